"""Build stable-baselines3's algorithms from `Settings`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import ActorCriticPolicy

from agents.networks.settings import Settings
from agents.training import sb3_internals
from agents.training.environment import weather_seed
from agents.training.soap import Soap
from agents.vec_env import GridVecEnv
from gridbalance_env import GridBalanceError


class SameWeatherBuffer(RolloutBuffer):
    """Judges an action against the other copies that had common random numbers.

    Their advantages share its exogenous noise and do not depend on it, so subtracting their mean
    removes most of the noise and adds no bias.
    """

    def __init__(self, *args: Any, group: int, common: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.group = group
        self.common = common

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        """The critic's targets keep the share `common` of a group's mean error."""
        super().compute_returns_and_advantage(last_values, dones)
        if self.group > 1:
            groups = self.advantages.reshape(self.buffer_size, -1, self.group)
            noise = groups.mean(axis=2).repeat(self.group, axis=1)
            self.advantages -= noise
            self.returns -= (1 - self.common) * noise


class BarrierPolicy(ActorCriticPolicy):
    """Gives PPO a log barrier, the mean log-probability of all actions, in place of the entropy.

    Most orders are costly in most states, so they soon become rare everywhere. An entropy bonus
    lets them vanish exponentially, and they are never tried where they would pay. A barrier keeps
    each one's probability in inverse proportion to its cost.

    Probabilities are laid out as (actions, batch). Torch is several times slower along a short
    last axis, and its `Categorical` would take a third of the training time.
    """

    def __init__(self, *args: Any, move_share: float = 1.0, **kwargs: Any) -> None:
        """The storage move's barrier is `move_share` of the order's, since less is at stake."""
        super().__init__(*args, **kwargs)
        self._move_share = move_share

    def _heads(self, obs: Any) -> tuple[list[torch.Tensor], torch.Tensor]:
        """The log-probabilities of the order and of the move, and the values."""
        actor, critic = self.mlp_extractor(obs)
        logits = self.action_net(actor).T.contiguous().split(self.action_space.nvec.tolist())  # type: ignore[attr-defined]
        return [head.log_softmax(dim=0) for head in logits], self.value_net(critic)

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Any, Any, Any]:
        """Actions, values and log-probabilities."""
        heads, values = self._heads(obs)
        if deterministic:
            picks = [head.argmax(dim=0) for head in heads]
        else:
            picks = [
                (head[:-1].exp().cumsum(dim=0) <= torch.rand(len(obs))).sum(dim=0) for head in heads
            ]
        actions = torch.stack(picks, dim=1)
        return actions, values, _log_probability(heads, actions)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[Any, Any, Any]:
        """Values, log-probabilities and the bonus."""
        heads, values = self._heads(obs)
        return (
            values,
            _log_probability(heads, actions.long()),
            heads[0].mean(dim=0) + self._move_share * heads[1].mean(dim=0),
        )


def _log_probability(heads: list[torch.Tensor], actions: torch.Tensor) -> Any:
    return sum(head.gather(0, picks[None])[0] for head, picks in zip(heads, actions.T, strict=True))


def build(
    algo: str, env: GridVecEnv, settings: Settings, seed: int, remaining: Callable[[], float]
) -> Any:
    """A new model. Its schedules follow `remaining`, which falls from 1 to 0 over the run."""
    policy: dict[str, Any] = {"net_arch": list(settings.layers), "activation_fn": torch.nn.ReLU}
    arguments = {"learning_rate": lambda _: settings.learning_rate * remaining(), **settings.sb3}
    if settings.optimiser == "soap":
        policy["optimizer_class"] = Soap
    elif algo != "dqn":
        policy["optimizer_kwargs"] = {"eps": 1e-5 if algo == "ppo" else 1e-8, "fused": True}
    if algo == "ppo":
        arguments["rollout_buffer_class"] = SameWeatherBuffer
        arguments["rollout_buffer_kwargs"] = {
            "group": settings.same_weather,
            "common": settings.critic_common,
        }
    kind = {"ppo": PPO, "dqn": DQN, "sac": SAC}[algo]
    network: Any = BarrierPolicy if settings.head == "menu" else "MlpPolicy"
    try:
        model = kind(
            network,
            env,
            policy_kwargs=policy | settings.policy,
            seed=seed,
            device="cpu",
            **arguments,
        )
    except (TypeError, ValueError, AssertionError, AttributeError, KeyError) as error:
        raise GridBalanceError(f"stable-baselines3 refused the settings: {error}") from error
    env.seed(weather_seed(seed))
    sb3_internals.ignore_episode_statistics(model)
    if algo == "dqn":
        sb3_internals.set_epsilon(model, lambda: settings.exploration * remaining())
    if settings.head == "menu":
        with torch.no_grad():
            holding = env.native.env.controls.holding
            sb3_internals.actor_layers(model)[-1].bias[holding] += settings.hold_bias
    return model

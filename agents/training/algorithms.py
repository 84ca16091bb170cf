"""Build stable-baselines3's algorithms from `Settings`, and take their weights out again."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import ActorCriticPolicy

from agents.training.shaping import TrainingEnv
from gridbalance_env import GridBalanceError
from gridbalance_env.support import sb3_internals


class SameWeatherBuffer(RolloutBuffer):
    """Judges an action against the other copies that met the same weather.

    Their advantages share its luck and do not depend on it, so subtracting their mean removes most
    of the noise and adds no bias.
    """

    def __init__(self, *args: Any, group: int, common: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.group, self.common = group, common

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        """The critic's targets keep the share `common` of a group's mean error."""
        super().compute_returns_and_advantage(last_values, dones)
        if self.group > 1:
            groups = self.advantages.reshape(self.buffer_size, -1, self.group)
            luck = groups.mean(axis=2).repeat(self.group, axis=1)
            self.advantages -= luck
            self.returns -= (1 - self.common) * luck


class BarrierPolicy(ActorCriticPolicy):
    """Gives PPO a log barrier, the mean log-probability of all actions, in place of the entropy.

    Most orders are costly in most states, so they soon become rare everywhere. An entropy bonus
    lets them vanish exponentially, and they are never tried where they would pay. A barrier keeps
    each one's chance in inverse proportion to its cost.
    """

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[Any, Any, Any]:
        """Values, log-probabilities and the bonus."""
        values, log_probability, _ = super().evaluate_actions(obs, actions)
        heads = sb3_internals.action_heads(self)
        return values, log_probability, sum(head.logits.mean(dim=1) for head in heads)


def build(algo: str, env: TrainingEnv, seed: int, remaining: Callable[[], float]) -> Any:
    """A new model. Its schedules follow `remaining`, which falls from 1 to 0 over the run."""
    settings = env.settings
    policy = {"net_arch": list(settings.layers), "activation_fn": torch.nn.ReLU}
    arguments = {"learning_rate": lambda _: settings.learning_rate * remaining(), **settings.sb3}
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
            policy_kwargs=dict(**policy, **settings.policy),
            seed=seed,
            device="cpu",
            **arguments,
        )
    except (TypeError, AssertionError) as error:
        raise GridBalanceError(f"stable-baselines3 refused the settings: {error}") from error
    if algo == "dqn":
        sb3_internals.set_epsilon(model, lambda: settings.exploration * remaining())
    if settings.head == "menu":
        with torch.no_grad():
            holding = np.flatnonzero(env.controls.orders == 0)
            sb3_internals.actor_layers(model)[-1].bias[holding] += settings.hold_bias
    return model


def actor_parameters(model: Any) -> dict[str, torch.Tensor]:
    """The weights and biases between features and outputs, named as an agent file names them."""
    return {
        f"{name}{n}": getattr(layer, name).detach()
        for n, layer in enumerate(sb3_internals.actor_layers(model))
        for name in ("weight", "bias")
    }

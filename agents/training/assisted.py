"""The assisted track's learner: stable-baselines3's algorithms, with our schedules and episodes."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy

from agents.neural.settings import Settings
from agents.training import sb3_internals
from agents.training.environment import regroup, training_env, weather_seed
from agents.training.learner import ShareAt, State
from agents.training.plans import Plan
from agents.training.soap import Soap
from agents.training.torch_support import as_arrays, as_tensors, torch_threads
from agents.vec_env import GridVecEnv
from gridbalance_env import GridBalanceError

_LONGEST_UPDATE = 64  # steps of each copy, for the algorithms that learn after every step
_LEAST_UPDATES = 100  # of a run; a short one is still followed closely
_TRIAL_STEPS = 32


class AssistedLearner(BaseCallback):
    """PPO, DQN or SAC, as a `Learner`."""

    model: Any

    def __init__(self, plan: Plan, share_at: ShareAt) -> None:
        super().__init__()
        assert plan.scenario and isinstance(plan.settings, Settings)
        self._plan = plan
        self._settings = settings = plan.settings
        self._share_at = share_at
        self._episode_end = settings.episode_periods  # in steps of each copy, since this start
        self._rewards: list[float] = []
        env = training_env(plan.scenario, plan.continuous, settings, plan.algo != "ppo")
        self.model = build(plan.algo, env, settings, plan.seed, lambda: 1 - self._share)
        self.model.set_logger(Logger(None, []))

    @property
    def steps(self) -> int:
        """The environment steps so far, over all copies."""
        return self.model.num_timesteps if hasattr(self, "model") else 0

    @property
    def first_update(self) -> int:
        """Until this many steps it has learnt nothing."""
        if self._plan.algo == "ppo":
            return self.model.n_steps * self._settings.envs
        return max(self.model.learning_starts, self._settings.envs)

    @property
    def _share(self) -> float:
        return self._share_at(self.steps)

    def running(self, threads: int) -> AbstractContextManager:
        """Give torch its threads."""
        return torch_threads(threads)

    def update(self) -> dict[str, float]:
        """One of PPO's rollouts, or some steps of the others."""
        steps = _LONGEST_UPDATE * self._settings.envs
        if self._plan.algo == "ppo":
            steps = 1  # it always finishes its rollout
        elif self._plan.step_limit:
            steps = min(steps, self._plan.step_limit // _LEAST_UPDATES + 1)
        self._rewards.clear()
        self.model.learn(steps, self, log_interval=None, reset_num_timesteps=False)
        reward = float(np.mean(self._rewards))
        return {**self.model.logger.name_to_value, "rollout/shaped_reward": reward}

    def _on_rollout_start(self) -> None:
        settings = self._settings
        if self._plan.algo == "ppo":
            sb3_internals.set_last_observation(self.model, self._next_starts())
            share_left = max(1 - self._share, settings.exploration_floor)
            self.model.ent_coef = settings.exploration * share_left
            if settings.last_log_std is not None:
                ends = settings.policy.get("log_std_init", 0.0), settings.last_log_std
                ceiling = np.interp(self._share, [0, 1], ends)
                self.model.policy.get_parameter("log_std").data.clamp_(max=ceiling)
        elif self._plan.algo == "sac":
            # Orders need a high temperature to be tried, and storage a low one to be precise.
            sb3_internals.set_temperature(self.model, settings.exploration * 0.02**self._share)

    def _next_starts(self) -> np.ndarray:
        """PPO's episodes end between its rollouts, where it bootstraps every copy anyway."""
        if self.n_calls < self._episode_end:
            return regroup(self.model.env, self._settings.same_weather)
        self._episode_end = self.n_calls + self._settings.episode_periods
        return self.model.env.reset()

    def _on_step(self) -> bool:
        self._rewards.append(self.locals["rewards"].mean())
        return self._share < 1

    def weights(self) -> dict[str, np.ndarray]:
        """The layers between features and outputs."""
        return {
            f"{name}{n}": getattr(layer, name).detach().numpy().copy()
            for n, layer in enumerate(sb3_internals.actor_layers(self.model))
            for name in ("weight", "bias")
        }

    def own_actions(self) -> tuple[np.ndarray, np.ndarray]:
        """What the model's own `predict` does through its wrappers, along some random play."""
        features = self.model.env.native
        menu = features.env
        features.action_space.seed(0)
        seen = features.reset(seed=0)[0]
        obs = []
        actions = []
        for _ in range(_TRIAL_STEPS):
            obs.append(features.unwrapped.observe())
            actions.append(menu.actions(self.model.predict(seen, deterministic=True)[0]))
            seen = features.step(features.action_space.sample())[0]
        return np.concatenate(obs), np.concatenate(actions)

    def state(self) -> State:
        """The weights, the optimisers and any replay buffer."""
        parameters = as_arrays(self.model.get_parameters())
        return {"parameters": parameters, **sb3_internals.unsaved_state(self.model)}

    def restore(self, state: State, steps: int) -> None:
        """Go on with new episodes and noise, and not those that the run began with."""
        self.model.set_parameters(as_tensors(state["parameters"]))
        self.model.num_timesteps = steps
        sb3_internals.restore_unsaved_state(self.model, state)
        seed = (self._plan.seed + steps) % 2**32
        self.model.set_random_seed(seed)
        self.model.env.seed(weather_seed(seed))


# Build stable-baselines3's algorithms from `Settings`.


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

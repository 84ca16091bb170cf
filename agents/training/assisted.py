"""The assisted track's learner: schedules and episodes around stable-baselines3's `learn`."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from agents.networks.settings import Settings
from agents.training import algorithms, sb3_internals
from agents.training.environment import regroup, training_env, weather_seed
from agents.training.learner import ShareAt, State
from agents.training.plans import Plan
from agents.training.torch_support import as_arrays, as_tensors, torch_threads
from gridbalance_env import Scenario

_LONGEST_UPDATE = 64  # steps of each copy, for the algorithms that learn after every step
_LEAST_UPDATES = 100  # of a run; a short one is still followed closely
_TRIAL_STEPS = 32


class AssistedLearner(BaseCallback):
    """PPO, DQN or SAC, as a `Learner`."""

    model: Any

    def __init__(self, plan: Plan, share_at: ShareAt) -> None:
        super().__init__()
        assert isinstance(plan.scenario, Scenario) and isinstance(plan.settings, Settings)
        self._plan = plan
        self._settings = settings = plan.settings
        self._share_at = share_at
        self._episode_end = settings.episode_periods  # in steps of each copy, since this start
        self._rewards: list[float] = []
        env = training_env(plan.scenario, plan.continuous, settings, plan.algo != "ppo")
        self.model = algorithms.build(plan.algo, env, settings, plan.seed, lambda: 1 - self._share)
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

"""A run on the assisted track: schedules and episodes around stable-baselines3's `learn`."""

from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from agents.networks.agent import Agent
from agents.networks.settings import Settings
from agents.training import algorithms, checkpoint, sb3_internals
from agents.training.environment import regroup, training_env, weather_seed
from agents.training.tracker import Tracker, share_done
from exact_dp.runtime.progress import Report
from exact_dp.scoring import Scorer
from gridbalance_env import Scenario


class Learner(BaseCallback):
    """One run. `record` holds its arguments, and gains its steps, seconds and curve."""

    model: Any

    def __init__(
        self,
        scenario: Scenario,
        record: dict[str, Any],
        out: Path | None = None,
        scorer: Scorer | None = None,
    ) -> None:
        super().__init__()
        self.scenario = scenario
        self.record = record
        self.out = out or Path()
        self.scorer = scorer
        self.settings = Settings(**record["settings"])
        env = training_env(scenario, record["continuous"], self.settings, record["algo"] != "ppo")
        self._episode_end = self.settings.episode_periods  # in steps of each copy, since this start
        self.model = algorithms.build(
            record["algo"], env, self.settings, record["seed"], lambda: 1 - self.share
        )
        if out and (out / checkpoint.NAME).exists():
            self.record = checkpoint.restore(out / checkpoint.NAME, self.model)
            # New episodes and noise, not those that the run began with.
            seed = (record["seed"] + self.record["steps"]) % 2**32
            self.model.set_random_seed(seed)
            env.seed(weather_seed(seed))

    @property
    def share(self) -> float:
        """How much of the run is done."""
        return share_done(self.record)

    def run(self, threads: int, report: Report) -> Agent:
        """Train to the limit."""
        self._tracker = Tracker(self.record, self.out, self.scorer, report, self.agent, self._save)
        self.model.set_logger(self._tracker.logger)
        with self._tracker.training(threads):
            self.model.learn(2**62, self, log_interval=None, reset_num_timesteps=False)
        self._tracker.check_result(self._weights(), self._first_update)
        return self.agent()

    @property
    def _first_update(self) -> int:
        if self.record["algo"] == "ppo":
            return self.model.n_steps * self.settings.envs
        return max(self.model.learning_starts, self.settings.envs)

    def _weights(self) -> dict[str, np.ndarray]:
        tensors = algorithms.actor_parameters(self.model)
        return {name: tensor.numpy().copy() for name, tensor in tensors.items()}

    def agent(self) -> Agent:
        """The network as it stands."""
        return Agent(self.scenario, self._weights(), self.record)

    def _save(self) -> None:
        checkpoint.save(self.out / checkpoint.NAME, self.model, self.record)

    def _on_rollout_start(self) -> None:
        if self.record["algo"] == "ppo":
            sb3_internals.set_last_observation(self.model, self._next_starts())
            share_left = max(1 - self.share, self.settings.exploration_floor)
            self.model.ent_coef = self.settings.exploration * share_left
        elif self.record["algo"] == "sac":
            # Orders need a high temperature to be tried, and storage a low one to be precise.
            sb3_internals.set_temperature(self.model, self.settings.exploration * 0.02**self.share)

    def _next_starts(self) -> np.ndarray:
        """PPO's episodes end between its rollouts, where it bootstraps every copy anyway."""
        if self.n_calls < self._episode_end:
            return regroup(self.model.env, self.settings.same_weather)
        self._episode_end = self.n_calls + self.settings.episode_periods
        return self.model.env.reset()

    def _on_step(self) -> bool:
        self._tracker.reached(self.num_timesteps, "shaped_reward", self.locals["rewards"].mean())
        return self.share < 1

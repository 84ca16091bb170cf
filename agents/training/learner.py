"""The training loop: schedules, progress, learning curve and checkpoints around `model.learn`."""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from agents.networks.agent import Agent
from agents.networks.settings import Settings
from agents.training import algorithms, checkpoint
from agents.training.environment import regroup, training_env, weather_seed
from exact_dp.scoring.scorer import Scorer
from gridbalance_env import GridBalanceError, Scenario
from gridbalance_env.support import sb3_internals
from gridbalance_env.support.progress import Report, silent

CHECKPOINT_NAME = "checkpoint.npz"
_CHECKPOINT_SECONDS = 30.0
_CURVE_SHARES = (0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


class Learner(BaseCallback):
    """One run. `record` holds its arguments, and gains its steps, seconds and curve.

    The scorer's figures are written down and never read: the last weights are the agent.
    """

    model: Any

    def __init__(
        self,
        scenario: Scenario,
        record: dict[str, Any],
        out: Path | None = None,
        scorer: Scorer | None = None,
    ) -> None:
        super().__init__()
        self.scenario, self.record, self.out, self.scorer = scenario, record, out or Path(), scorer
        self.settings = Settings(**record["settings"])
        env = training_env(scenario, record["continuous"], self.settings, record["algo"] != "ppo")
        self._episode_end = self.settings.episode_periods  # in steps of each copy, since this start
        self.model = algorithms.build(
            record["algo"], env, self.settings, record["seed"], lambda: 1 - self.share
        )
        if out and (out / CHECKPOINT_NAME).exists():
            self.record = checkpoint.restore(out / CHECKPOINT_NAME, self.model)
            # New episodes and noise, not those that the run began with.
            seed = (record["seed"] + self.record["steps"]) % 2**32
            self.model.set_random_seed(seed)
            env.seed(weather_seed(seed))
        self._last_step_at = self._save_at = self._log_at = 0.0
        self._due = [share for share in _CURVE_SHARES if share > self.share]  # points of the curve
        self._rewards: list[float] = []
        self._report: Report = silent

    @property
    def share(self) -> float:
        """How much of the run is done, by whichever limit is nearer."""
        steps, minutes = self.record["step_limit"], self.record["minute_limit"]
        by_steps = self.record["steps"] / steps if steps else 0.0
        return min(max(by_steps, self.record["seconds"] / 60 / minutes if minutes else 0.0), 1.0)

    def run(self, threads: int, report: Report) -> Agent:
        """Train to the limit."""
        logger = configure(str(self.out / "tensorboard"), ["tensorboard"])
        before = torch.get_num_threads()
        self.model.set_logger(logger)
        self._report, self._last_step_at = report, time.monotonic()
        torch.set_num_threads(threads)
        try:
            self.model.learn(2**62, self, log_interval=None, reset_num_timesteps=False)
        except KeyboardInterrupt:
            self._save()
            raise
        except (ValueError, TypeError, RuntimeError, ArithmeticError, AssertionError) as error:
            if isinstance(error, GridBalanceError):
                raise
            raise GridBalanceError(
                f"Training failed after {self.record['steps']:,} steps: {str(error)[:300]}. Check "
                "the settings, and train again in another folder."
            ) from error
        finally:
            torch.set_num_threads(before)
            logger.close()
        if not all(np.isfinite(weights).all() for weights in self._weights().values()):
            raise GridBalanceError(
                "Training diverged. Lower learning_rate, and train again in another folder."
            )
        if self.record["steps"] <= self._first_update:
            warnings.warn(
                f"The run ended after {self.record['steps']:,} steps, before its first update at "
                f"{self._first_update:,}, so the agent is untrained. Train for longer.",
                stacklevel=1,
            )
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
        checkpoint.save(self.out / CHECKPOINT_NAME, self.model, self.record)
        self._save_at = time.monotonic() + _CHECKPOINT_SECONDS

    def _on_rollout_start(self) -> None:
        if self.record["algo"] == "ppo":
            sb3_internals.set_last_observation(self.model, self._next_starts())
            self.model.ent_coef = self.settings.exploration * (1 - self.share)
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
        now, record = time.monotonic(), self.record
        record["steps"] = self.num_timesteps
        record["seconds"] += now - self._last_step_at
        self._last_step_at = now
        self._rewards.append(self.locals["rewards"].mean())
        if self.scorer and self._due and self.share >= self._due[0]:
            self._due = [share for share in self._due if share > self.share]
            regret = self.scorer.score("", self.agent()).regret_usd_per_day
            record["curve"].append([record["steps"], regret])
            self.logger.record("eval/regret_usd_per_day", regret)
            self._last_step_at, self._log_at = time.monotonic(), 0.0  # scoring is not training time
        if now >= self._log_at or self.share == 1:
            self.logger.record("rollout/shaped_reward", sum(self._rewards) / len(self._rewards))
            self.logger.record(
                "time/steps_per_second", record["steps"] / max(record["seconds"], 1e-9)
            )
            self.logger.dump(record["steps"])
            self._rewards, self._log_at = [], now + 2.0
            self._report(f"Training {record['algo']}: {record['steps']:,} steps", self.share)
        if now >= self._save_at:
            self._save()
        return self.share < 1

"""The training loop: schedules, progress, learning curve and checkpoints around `model.learn`."""

import time
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from agents.networks.agent import Agent
from agents.networks.settings import Settings
from agents.training import algorithms, checkpoint
from agents.training.shaping import TrainingEnv
from exact_dp.scoring.scorer import Scorer
from gridbalance_env import Scenario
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
        self, scenario: Scenario, record: dict[str, Any], out: Path, scorer: Scorer | None
    ) -> None:
        super().__init__()
        self.scenario, self.record, self.out, self.scorer = scenario, record, out, scorer
        self.settings = Settings(**record["settings"])
        env = TrainingEnv(scenario, record["continuous"], self.settings)
        self.model = algorithms.build(record["algo"], env, record["seed"], lambda: 1 - self.share)
        if (out / CHECKPOINT_NAME).exists():
            self.record = checkpoint.restore(out / CHECKPOINT_NAME, self.model)
            # New episodes and noise, not those that the run began with.
            self.model.set_random_seed((record["seed"] + self.record["steps"]) % 2**32)
        self._last_step_at = self._save_at = self._log_at = 0.0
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
        finally:
            torch.set_num_threads(before)
            logger.close()
        return self.agent()

    def agent(self) -> Agent:
        """The network as it stands."""
        tensors = algorithms.actor_parameters(self.model)
        weights = {name: tensor.numpy().copy() for name, tensor in tensors.items()}
        return Agent(self.scenario, weights, self.record)

    def _save(self) -> None:
        checkpoint.save(self.out / CHECKPOINT_NAME, self.model, self.record)
        self._save_at = time.monotonic() + _CHECKPOINT_SECONDS

    def _on_rollout_start(self) -> None:
        if self.record["algo"] == "ppo":
            sb3_internals.set_last_observation(self.model, self.model.env.regroup())
            self.model.ent_coef = self.settings.exploration * (1 - self.share)
        elif self.record["algo"] == "sac":
            # Orders need a high temperature to be tried, and storage a low one to be precise.
            sb3_internals.set_temperature(self.model, self.settings.exploration * 0.02**self.share)

    def _on_step(self) -> bool:
        now, record = time.monotonic(), self.record
        record["steps"] = self.num_timesteps
        record["seconds"] += now - self._last_step_at
        self._last_step_at = now
        self._rewards.append(self.locals["rewards"].mean())
        if (
            self.scorer
            and self.share >= _CURVE_SHARES[min(len(record["curve"]), len(_CURVE_SHARES) - 1)]
        ):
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

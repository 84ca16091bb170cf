"""A run on the plain track: the environment that the learner is given, and what is kept of it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import AutoresetMode

from agents.networks.agent import Agent
from agents.networks.family_agent import FamilyAgent
from agents.training import checkpoint
from agents.training.environment import weather_seed
from agents.training.plain.q_learner import QLearner
from agents.training.plain.settings import QSettings
from agents.training.tracker import Tracker, share_done
from exact_dp.runtime.progress import Report
from exact_dp.scoring import Scorer
from gridbalance_env import Scenario
from gridbalance_env.scenario.family import PARAMETERS
from gridbalance_env.support.memory import check_fits


class PlainRun:
    """One run. `record` holds its arguments, and gains its steps, seconds and curve.

    A run on the family has no scenario, and its record has that environment's arguments.
    """

    def __init__(
        self,
        scenario: Scenario | None,
        record: dict[str, Any],
        out: Path | None = None,
        scorer: Scorer | None = None,
    ) -> None:
        self._scenario = scenario
        self._record = record
        self._out = out or Path()
        self._scorer = scorer
        settings = QSettings(**record["settings"])
        self._rollout_steps = settings.envs * settings.rollout_steps
        check_fits(f"Training with {settings.envs:,} envs", 1000 * self._rollout_steps, "Use fewer")
        family = record.get("family")
        envs = gym.make_vec(
            "GridBalanceFamily-v0" if family else "GridBalance-v0",
            settings.envs,
            max_episode_steps=settings.episode_steps,
            autoreset_mode=AutoresetMode.DISABLED,
            **family or {"scenario": scenario},
        )
        context_size = len(PARAMETERS) if family and family["context"] else 0
        self._learner = QLearner(envs, settings, weather_seed(record["seed"]), context_size)
        if out and (out / checkpoint.NAME).exists():
            self._record = checkpoint.restore_state(out / checkpoint.NAME, self._learner.restore)

    def run(self, threads: int, report: Report) -> Agent:
        """Train to the limit, and never beyond a limit of steps."""
        record = self._record
        learner = self._learner
        tracker = Tracker(record, self._out, self._scorer, report, self.agent, self._save)
        with tracker.training(threads), _without_denormals():
            while share_done(record) < 1:
                steps_left = (record["step_limit"] or np.inf) - learner.steps
                if steps_left < self._rollout_steps:
                    tracker.finish()
                    break
                mean_reward = learner.train_once(share_done(record))
                tracker.reached(learner.steps, "reward", mean_reward)
        tracker.check_result(self._weights(), learner.warm_up_steps)
        return self.agent()

    def agent(self) -> Agent:
        """The network as it stands."""
        if self._scenario is None:
            return FamilyAgent(self._weights(), self._record)
        return Agent(self._scenario, self._weights(), self._record)

    def _weights(self) -> dict[str, np.ndarray]:
        weights = {}
        for n, (weight, bias) in enumerate(self._learner.acting_layers()):
            weights[f"weight{n}"] = weight
            weights[f"bias{n}"] = bias
        for n, (weight, bias) in enumerate(self._learner.acting_gates()):
            weights[f"gate_weight{n}"] = weight
            weights[f"gate_bias{n}"] = bias
        return weights

    def _save(self) -> None:
        checkpoint.save_state(self._out / checkpoint.NAME, self._learner.state(), self._record)


@contextlib.contextmanager
def _without_denormals() -> Iterator[None]:
    """An idle unit's running means decay into denormal numbers, on which a CPU is very slow."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)

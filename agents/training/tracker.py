"""A run's bookkeeping: how far it is, its learning curve, its log and when to save it."""

import contextlib
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import configure

from agents.networks.agent import Agent
from exact_dp.runtime.progress import Report
from exact_dp.scoring import Scorer
from gridbalance_env import GridBalanceError

_CHECKPOINT_SECONDS = 30.0
_LOG_SECONDS = 2.0
_CURVE_SHARES = (0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


def share_done(record: dict[str, Any]) -> float:
    """How much of a run is done, by whichever limit is nearer."""
    shares = [0.0]
    if record["step_limit"]:
        shares.append(record["steps"] / record["step_limit"])
    if record["minute_limit"]:
        shares.append(record["seconds"] / 60 / record["minute_limit"])
    return min(max(shares), 1.0)


class Tracker:
    """Adds a run's steps, seconds and curve to its `record`.

    The scorer's figures are written down and never read: the last weights are the agent.
    """

    def __init__(
        self,
        record: dict[str, Any],
        out: Path,
        scorer: Scorer | None,
        report: Report,
        agent: Callable[[], Agent],
        save: Callable[[], None],
    ) -> None:
        """`agent` gives the network as it stands, and `save` writes a checkpoint."""
        self.logger = configure(str(out / "tensorboard"), ["tensorboard"])
        self._record = record
        self._scorer = scorer
        self._report = report
        self._agent = agent
        self._save = save
        self._due = [share for share in _CURVE_SHARES if share > share_done(record)]
        self._rewards: list[float] = []
        self._last_step_at = time.monotonic()
        self._save_at = 0.0
        self._log_at = 0.0

    @contextlib.contextmanager
    def training(self, threads: int) -> Iterator[None]:
        """Around the whole run. Ctrl-C saves it, and a library's failure becomes a plain error."""
        threads_before = torch.get_num_threads()
        torch.set_num_threads(threads)
        try:
            yield
        except KeyboardInterrupt:
            self._save()
            raise
        except GridBalanceError:
            raise
        except (ValueError, TypeError, RuntimeError, ArithmeticError, AssertionError) as error:
            raise GridBalanceError(
                f"Training failed after {self._record['steps']:,} steps: {str(error)[:300]}. Check "
                "the settings, and train again in another folder."
            ) from error
        finally:
            torch.set_num_threads(threads_before)
            self.logger.close()

    def reached(self, steps: int, reward_name: str, reward: float) -> None:
        """Note that the run has made so many steps in all, the latest with this mean reward."""
        record = self._record
        now = time.monotonic()
        record["steps"] = steps
        record["seconds"] += now - self._last_step_at
        self._last_step_at = now
        self._rewards.append(reward)
        share = share_done(record)

        if self._scorer and self._due and share >= self._due[0]:
            self._due = [later for later in self._due if later > share]
            self._add_to_curve(self._scorer)
            self._last_step_at = time.monotonic()  # scoring is not training time
            self._log_at = 0.0
        if now >= self._log_at or share == 1:
            self.logger.record(f"rollout/{reward_name}", float(np.mean(self._rewards)))
            self.logger.record("time/steps_per_second", steps / max(record["seconds"], 1e-9))
            self.logger.dump(steps)
            self._rewards = []
            self._log_at = now + _LOG_SECONDS
            self._report(f"Training {record['algo']}: {steps:,} steps", share)
        if now >= self._save_at:
            self._save()
            self._save_at = time.monotonic() + _CHECKPOINT_SECONDS

    def finish(self) -> None:
        """End the curve of a run that stops just short of its limit."""
        curve = self._record["curve"]
        if self._scorer and not (curve and curve[-1][0] == self._record["steps"]):
            self._add_to_curve(self._scorer)
            self.logger.dump(self._record["steps"])

    def _add_to_curve(self, scorer: Scorer) -> None:
        regret = scorer.score("", self._agent()).regret_usd_per_day
        self._record["curve"].append([self._record["steps"], regret])
        self.logger.record("eval/regret_usd_per_day", regret)

    def check_result(self, weights: dict[str, np.ndarray], first_update: int) -> None:
        """Refuse weights that diverged, and warn of ones that were never updated."""
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise GridBalanceError(
                "Training diverged. Lower learning_rate, and train again in another folder."
            )
        if self._record["steps"] <= first_update:
            warnings.warn(
                f"The run ended after {self._record['steps']:,} steps, before its first update at "
                f"{first_update:,}, so the agent is untrained. Train for longer.",
                stacklevel=1,
            )

"""The training loop: update until the limit, and keep the curve, the log and the checkpoint."""

import contextlib
import dataclasses
import time
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from agents.neural.agent import PATHWISE, Agent
from agents.training import checkpoint
from agents.training.export import agent_of
from agents.training.learner import Learner, ShareAt
from agents.training.plans import PLAIN_ALGO, Plan
from exact_dp.runtime.progress import Report
from exact_dp.scoring import Scorer
from gridbalance_env import GridBalanceError
from gridbalance_env.support.errors import require
from gridbalance_env.support.versions import versions

_CHECKPOINT_SECONDS = 30.0
_LOG_SECONDS = 2.0
_CURVE_SHARES = (0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


@dataclasses.dataclass
class Progress:
    """How far a run is. An agent's record ends with these."""

    steps: int = 0
    seconds: float = 0.0
    curve: list[list[float]] = dataclasses.field(default_factory=list)  # of steps and regrets
    command: str | None = None
    versions: dict[str, str] = dataclasses.field(default_factory=dict)
    # A stored continuous curve without this was measured from the lattice's DP policy.
    curve_from_optimum: bool = True


def learner_for(plan: Plan, share_at: ShareAt) -> Learner:
    """A new learner. Only now is its library imported."""
    for module in ("stable_baselines3", "tensorboard"):
        require(module, "rl")
    if plan.algo == PATHWISE:
        require("jax", "jax")
        from agents.training.pathwise.learner import PathwiseLearner

        return PathwiseLearner(plan, share_at)
    if plan.algo == PLAIN_ALGO:
        from agents.training.plain.learner import PlainLearner

        return PlainLearner(plan, share_at)
    from agents.training.assisted import AssistedLearner

    return AssistedLearner(plan, share_at)


class Training:
    """One run in its folder. It goes on from the checkpoint there, if there is one.

    The scorer's figures are written down and never read: the last weights are the agent.
    """

    def __init__(
        self, plan: Plan, out: Path, scorer: Scorer | None = None, command: str | None = None
    ) -> None:
        self.plan = plan
        library = "jax" if plan.algo == PATHWISE else "stable-baselines3"
        self.progress = Progress(command=command, versions=versions(library, "torch"))
        self.learner = learner_for(plan, self._share_at)
        self._out = out
        self._scorer = scorer
        if (out / checkpoint.NAME).exists():
            record = checkpoint.restore(out / checkpoint.NAME, self.learner)
            record = {"curve_from_optimum": not record["curve"]} | record
            self.progress = Progress(*(record[each.name] for each in dataclasses.fields(Progress)))

    def run(self, threads: int, report: Report) -> Agent:
        """Train to the limit."""
        progress = self.progress
        log_at = save_at = 0.0
        with self._log(), self._guarded(), self.learner.running(threads):
            while (share := self._share_at(progress.steps)) < 1:
                began = time.monotonic()
                figures = self.learner.update()
                if figures is None:
                    break
                now = time.monotonic()
                progress.steps = self.learner.steps
                progress.seconds += now - began

                reached = self._share_at(progress.steps)
                if any(share < due <= reached for due in _CURVE_SHARES):
                    self._add_to_curve()
                if now >= log_at or reached == 1:
                    rate = progress.steps / max(progress.seconds, 1e-9)
                    self._write(figures | {"time/steps_per_second": rate})
                    report(f"Training {self.plan.algo}: {progress.steps:,} steps", reached)
                    log_at = now + _LOG_SECONDS
                if now >= save_at:
                    self.save()
                    save_at = time.monotonic() + _CHECKPOINT_SECONDS
            self._add_to_curve()

        if progress.steps <= self.learner.first_update:
            warnings.warn(
                f"The run ended after {progress.steps:,} steps, before its first update at "
                f"{self.learner.first_update:,}, so the agent is untrained. Train for longer.",
                stacklevel=1,
            )
        return agent_of(self.plan, self.learner, self._record())

    def save(self) -> None:
        """Write the checkpoint."""
        self.progress.steps = self.learner.steps
        checkpoint.save(self._out / checkpoint.NAME, self.learner.state(), self._record())

    def _share_at(self, steps: int) -> float:
        return self.plan.share_done(steps, self.progress.seconds)

    def _record(self) -> dict[str, Any]:
        return self.plan.terms() | dataclasses.asdict(self.progress)

    def _add_to_curve(self) -> None:
        curve = self.progress.curve
        if self._scorer and not (curve and curve[-1][0] == self.progress.steps):
            agent = agent_of(self.plan, self.learner, self._record())
            regret = self._scorer.score("", agent).regret_usd_per_day
            self._measure_curve_from_optimum(self._scorer)
            curve.append([self.progress.steps, regret])
            self._write({"eval/regret_usd_per_day": regret})

    def _measure_curve_from_optimum(self, scorer: Scorer) -> None:
        """Convert the points that a resumed run brought with it."""
        if not self.progress.curve_from_optimum:
            for name, dp in scorer.with_dp({}, progress=False).items():
                dp_usd = scorer.score(name, dp).regret_usd_per_day
                for point in self.progress.curve:
                    point[1] += dp_usd
            self.progress.curve_from_optimum = True

    def _log(self) -> contextlib.AbstractContextManager:
        """Open TensorBoard's file."""
        from tensorboard.summary.writer.event_file_writer import EventFileWriter

        self._writer = EventFileWriter(str(self._out / "tensorboard"))
        return contextlib.closing(self._writer)

    def _write(self, figures: Mapping[str, float]) -> None:
        from tensorboard.compat.proto.event_pb2 import Event

        event = Event(wall_time=time.time(), step=self.progress.steps)
        for tag, value in figures.items():
            event.summary.value.add(tag=tag, simple_value=float(value))
        self._writer.add_event(event)
        self._writer.flush()

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        """Ctrl-C saves the run, and a library's failure becomes a plain error."""
        try:
            yield
        except KeyboardInterrupt:
            self.save()
            raise
        except GridBalanceError:
            raise
        except (ValueError, TypeError, RuntimeError, ArithmeticError, AssertionError) as error:
            raise GridBalanceError(
                f"Training failed after {self.learner.steps:,} steps: {str(error)[:300]}. Check "
                "the settings, and train again in another folder."
            ) from error

"""A policy that is ready to be scored, replayed or recorded."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from exact_dp.evaluation.asking import BatchedPolicy
from exact_dp.policies.packed import RecordedPolicy
from exact_dp.runtime.progress import Report
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.simulation.probabilities import flat_actions
from gridbalance_env.simulation.rollout import Step, begin, run
from gridbalance_env.simulation.simulator import Simulator

UNREPEATABLE = "It does not always act alike on the same observation: it has memory or randomness."


class Actor:
    """One of GridBalance's own policies. `ExternalPolicy` does the same for anyone else's.

    Call `prepare` before any other method.

    Attributes:
        policy: a function, or an object with `predict`.
        external: whether it is anyone else's.
        assisted: whether it was given any wrapper of the suite's assisted track.
        statistics_file: the file beside its zip that holds its `VecNormalize`, if one does.
        trained_on: the scenario of a live model's environment.
        obstacle: why the observation alone does not decide its action; None if it does.
        knows_probabilities: whether it has no memory, and `action_probabilities` works. Only
            such a policy can be evaluated exactly.
        notes: all that its owner should know.
        reading: a sentence on how it is called, and through which wrappers.
        memory_periods: for how long its first days may be unlike its later ones.
    """

    external = False
    assisted = False
    statistics_file: Path | None = None
    trained_on: Scenario | None = None
    obstacle: str | None = None
    knows_probabilities = False
    reading = "GridBalance's own policy, in the environment as it is."
    memory_periods = 0

    def __init__(
        self,
        policy: Any,
        codec: Codec,
        deterministic: bool = True,
        cautions: Sequence[Warning] = (),
    ) -> None:
        """`cautions` say what may make its score wrong. Each becomes a warning and a note."""
        self.policy = policy
        self.codec = codec
        self.deterministic = deterministic
        self.notes: list[str] = []
        self._cautions = list(cautions)
        self._playing = policy

    @property
    def kind(self) -> str:
        """Either "baseline", for one of our policies that does not learn, or "agent"."""
        is_baseline = isinstance(self.policy, StatePolicy) and not self.policy.learned
        return "baseline" if is_baseline else "agent"

    def prepare(
        self, streams: int, periods: int | None = None, seed: int = 0, name: str = "The policy"
    ) -> Self:
        """Get ready for a run of this size. Without `periods`, that is the long run."""
        self.notes = []
        self._name = name
        for caution in self._cautions:
            self._warn(caution)
        self._examine(streams, periods, seed)
        return self

    def _warn(self, caution: Warning) -> None:
        self.notes.append(str(caution))
        warnings.warn(f"{self._name}: {caution}", type(caution), stacklevel=3)

    def _examine(self, streams: int, periods: int | None, seed: int) -> None:
        policy = self.policy if self.deterministic else self.policy.stochastic(seed)
        self._playing = policy.fresh()
        self.obstacle = None if policy.repeatable else UNREPEATABLE
        any_obs = self.codec.observation_space().low[None]
        has_table = policy.repeatable or policy.action_probabilities(any_obs) is not None
        self.knows_probabilities = has_table and not self.codec.continuous

    def actions(self, obs: np.ndarray) -> np.ndarray:
        """What a policy without an `obstacle` does on each of a batch of observations."""
        return self._playing.predict(obs)[0]

    def batched(self) -> BatchedPolicy:
        """A policy without an `obstacle`, as exact evaluation takes it."""
        if self.obstacle is not None:
            return BatchedPolicy(self.codec, self._drawn_probabilities, stochastic=True)
        recorded = self._playing if isinstance(self._playing, RecordedPolicy) else None
        thread_safe = not self.external and self._playing.thread_safe
        return BatchedPolicy(self.codec, self.actions, False, thread_safe, recorded)

    def _drawn_probabilities(self, obs: np.ndarray) -> np.ndarray:
        return self._playing.action_probabilities(obs)

    def probabilities(self, obs: np.ndarray, actions: np.ndarray) -> np.ndarray | None:
        """The probability of each of a batch of lattice actions that it took, if that is known."""
        if not self.knows_probabilities:
            return None
        if self.obstacle is None:
            return np.ones(len(obs))
        taken = flat_actions(actions, self.codec.action_space())
        return self._drawn_probabilities(obs)[np.arange(len(obs)), taken]

    def recheck(self) -> None:
        """After an exact evaluation, look again for memory. It may clear `knows_probabilities`."""

    def play(self, simulator: Simulator, periods: int) -> Iterator[Step]:
        """Run every stream of a simulator that has been started."""
        self._playing = self._playing.fresh()
        return run(self.actions, simulator, periods)

    def replay(
        self, simulator: Simulator, label: str, report: Report
    ) -> tuple[np.ndarray, np.ndarray]:
        """Play a whole record. Returns (periods, fields) observations and (keys, periods) info."""
        periods = len(simulator.source.fields) - 1
        observations = []
        rows = []
        begin(simulator, 0, {"period": 0})
        for obs, _, info in self.play(simulator, periods):
            observations.append(obs[0])
            rows.append(info[:, 0])
            report(label, len(rows) / periods)
        return np.array(observations), np.array(rows).T

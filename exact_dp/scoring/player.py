"""A policy that is ready to be scored, replayed or recorded."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from exact_dp.evaluation.asking import BatchedPolicy
from exact_dp.policies.packed import RecordedPolicy
from exact_dp.runtime.progress import Report
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.simulation.probabilities import flat_actions
from gridbalance_env.simulation.rollout import Step, begin, play
from gridbalance_env.simulation.simulator import Simulator

UNREPEATABLE = "It does not always act alike on the same observation: it has memory or randomness."


class Player:
    """All that scoring knows of a policy, with its wrappers. Call `prepare` before other methods.

    Attributes:
        policy: the object that was handed over, or that a zip held.
        external: whether it is anyone else's.
        assisted: whether it was given any wrapper of the suite's assisted track.
        statistics_file: the file beside its zip that holds its `VecNormalize`, if one does.
        trained_on: the scenario of a live model's environment.
        test_grids_met: the family's test grids in any copy of that environment.
        reward_wrappers: the names of its wrappers that may change the reward.
        markov: it as a function of the observation, if it is one. Exact evaluation needs that.
        obstacle: why it is not.
        assumption: what an exact result takes on trust, if the policy was not declared.
        notes: all that its owner should know.
        reading: a sentence on how it is called, and through which wrappers.
        memory_periods: for how long its first days may be unlike its later ones.
    """

    external = False
    assisted = False
    statistics_file: Path | None = None
    trained_on: Scenario | None = None
    test_grids_met: Sequence[int] = ()
    reward_wrappers: Sequence[str] = ()
    markov: BatchedPolicy | None = None
    obstacle = UNREPEATABLE
    assumption = ""
    reading = "GridBalance's own policy, in the environment as it is."
    memory_periods = 0

    def __init__(
        self,
        policy: object,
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
            self.warn(caution)
        self._prepare(streams, periods, seed)
        return self

    def _prepare(self, streams: int, periods: int | None, seed: int) -> None:
        raise NotImplementedError

    def play(self, simulator: Simulator, periods: int) -> Iterator[Step]:
        """Run every stream of a simulator that has been started."""
        raise NotImplementedError

    def still_markov(self) -> bool:
        """Whether an exact evaluation, which shows it rare states, woke no memory or randomness."""
        return self.markov is not None

    def warn(self, caution: Warning) -> None:
        """Warn once, and keep the warning as a note."""
        if str(caution) not in self.notes:
            self.notes.append(str(caution))
            warnings.warn(f"{self._name}: {caution}", type(caution), stacklevel=3)

    def probabilities(self, obs: np.ndarray, actions: np.ndarray) -> np.ndarray | None:
        """The probability of each of a batch of lattice actions that it took, if that is known."""
        if self.markov is None:
            return None
        if not self.markov.stochastic:
            return np.ones(len(obs))
        taken = flat_actions(actions, self.codec.action_space())
        return self.markov.function(obs)[np.arange(len(obs)), taken]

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


class OwnPlayer(Player):
    """One of GridBalance's own policies, which says itself what it is."""

    policy: StatePolicy

    def _prepare(self, streams: int, periods: int | None, seed: int) -> None:
        policy = (self.policy if self.deterministic else self.policy.stochastic(seed)).fresh()
        self._playing = policy
        if self.codec.continuous:
            return
        if policy.repeatable:
            recorded = policy if isinstance(policy, RecordedPolicy) else None
            self.markov = BatchedPolicy(
                self.codec, lambda obs: policy.predict(obs)[0], False, policy.thread_safe, recorded
            )
        elif policy.action_probabilities(self.codec.observation_space().low[None]) is not None:
            self.markov = BatchedPolicy(self.codec, self._table, stochastic=True)

    def _table(self, obs: np.ndarray) -> np.ndarray:
        table = self._playing.action_probabilities(obs)
        assert table is not None
        return table

    def play(self, simulator: Simulator, periods: int) -> Iterator[Step]:
        """Run every stream of a simulator that has been started."""
        return play(self._playing.fresh(), simulator, periods)

"""A solved scenario: its bounds, its policy, its Q-values and its file."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from exact_dp.policies import lattice
from exact_dp.policies.continuous import DPPolicy
from exact_dp.policies.lattice import OptimalPolicy
from exact_dp.policies.tables import CycleTables, periodic_terms
from exact_dp.store import read_table, write_table
from gridbalance_env.scenario.catalog import ScenarioLike
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.files import PathLike

_FILE = "solution", 1
_FIGURES = {"lower_usd_per_day": float, "upper_usd_per_day": float, "sweeps": int, "seconds": float}


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` returns. The optimal average cost lies between the two bounds.

    It holds one period's table. The first use of a policy or of Q-values rebuilds the rest, in one
    pass and about four bytes a state.

    Attributes:
        scenario: the scenario that was solved.
        lower_usd_per_day: no policy costs less in the long run.
        upper_usd_per_day: the solution's own policy costs no more.
        sweeps: how many passes over the cycle the solve took.
        seconds: how long it took.
    """

    scenario: Scenario
    lower_usd_per_day: float
    upper_usd_per_day: float
    sweeps: int
    seconds: float
    _table: np.ndarray = field(repr=False)

    @property
    def usd_per_day(self) -> float:
        """The optimal average cost, taken as the middle of the bounds."""
        return (self.lower_usd_per_day + self.upper_usd_per_day) / 2

    @property
    def states(self) -> int:
        """The size of the lattice."""
        return self.scenario.states

    @cached_property
    def policy(self) -> OptimalPolicy:
        """The optimal policy for `GridBalance-v0`."""
        return OptimalPolicy(self.scenario, self._tables)

    @cached_property
    def continuous_policy(self) -> DPPolicy:
        """The DP policy for `GridBalanceContinuous-v0`."""
        return DPPolicy(self.scenario, self._tables)

    def q_values(self, observation: Any) -> np.ndarray:
        """The long-run cost of each action, if the optimal policy follows it.

        Args:
            observation: one observation of `GridBalance-v0`, or a batch.

        Returns:
            Dollars, indexed like actions: (2N + 1, 2r + 1), or a batch of those. Lower is better,
            and only differences mean anything. An infeasible action has the value of the
            action that it is clipped to.
        """
        codec = self.policy.codec
        state = codec.decode(observation)
        values = lattice.q_values(codec.grid, self._tables.rebuilt.values, 1.0, state.period, state)
        values += self._weather_terms[state.period, state.weather, None, None]
        return values[0] if np.ndim(observation) == 1 else values

    def targets_gw(self, observation: Any) -> tuple[np.ndarray, np.ndarray]:
        """The two targets of the paper's Proposition 2.

        Args:
            observation: one observation of `GridBalance-v0`, or a batch.

        Returns:
            The capacity that should be starting, and the capacity that should be shutting down.
        """
        codec = self.policy.codec
        blocks = lattice.targets(codec.grid, self._tables.rebuilt.values, codec.decode(observation))
        up, down = (blocks[0] if np.ndim(observation) == 1 else blocks.T) * codec.grid.block_gw
        return up, down

    def save(self, path: PathLike) -> None:
        """Write one file to `path`, which `exact_dp.load` reads."""
        figures = {name: getattr(self, name) for name in _FIGURES}
        write_table(path, *_FILE, self.scenario, self._table, **figures)

    def __deepcopy__(self, memo: dict) -> "Solution":
        """A solution never changes, so copies of whatever holds one share its tables."""
        return self

    @cached_property
    def _tables(self) -> CycleTables:
        return CycleTables(self.scenario, self._table)

    @cached_property
    def _weather_terms(self) -> np.ndarray:
        return periodic_terms(self.policy.codec.weather, self._tables.rebuilt.shifts)


def load_solution(path: PathLike, scenario: ScenarioLike | None = None) -> Solution:
    """As `exact_dp.load`, for the long-run average's kind of file alone."""
    with read_table(path, *_FILE, scenario) as (meta, stored, table):
        figures = {name: convert(meta[name]) for name, convert in _FIGURES.items()}
        return Solution(stored, **figures, _table=table.astype(float, copy=False))

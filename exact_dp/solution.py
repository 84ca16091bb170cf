"""A solved scenario: its bounds, its policy, its Q-values and its file."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from exact_dp.base_solution import BaseSolution
from exact_dp.policies import lattice
from exact_dp.policies.continuous import DPPolicy
from exact_dp.policies.lattice import OptimalPolicy
from exact_dp.policies.tables import Tables, periodic_terms
from gridbalance_env.simulation.codec import State
from gridbalance_env.support.errors import GridBalanceError


@dataclass(frozen=True, eq=False)
class Solution(BaseSolution):
    """What `solve` returns. The optimal average cost lies between the two bounds.

    It holds one period's table. The first use of `policy` records its actions, in one pass and at
    most one byte a state. Q-values and `continuous_policy` rebuild every table, in four.

    Attributes:
        scenario: the scenario that was solved.
        lower_usd_per_day: no policy costs less in the long run.
        upper_usd_per_day: the solution's own policy costs no more.
        sweeps: how many passes over the cycle the solve took.
        seconds: how long it took.
    """

    _KIND = "solution"

    lower_usd_per_day: float
    upper_usd_per_day: float
    sweeps: int
    seconds: float
    _table: np.ndarray = field(repr=False)

    @property
    def usd_per_day(self) -> float:
        """The optimal average cost, taken as the middle of the bounds."""
        return (self.lower_usd_per_day + self.upper_usd_per_day) / 2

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
        values = lattice.q_values(codec.grid, self._tables.held.values, 1.0, state.period, state)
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
        state = codec.decode(observation)
        blocks = np.empty((len(state.period), 2))
        for period, table in self._tables.of_steps(state.period):
            chosen = state.period == period
            own = blocks[chosen]
            lattice.fill_targets(codec.grid, table, State(*(f[chosen] for f in state)), own)
            blocks[chosen] = own
        up, down = (blocks[0] if np.ndim(observation) == 1 else blocks.T) * codec.grid.block_gw
        return up, down

    @cached_property
    def _tables(self) -> Tables:
        return Tables(self.scenario, self._table)

    @cached_property
    def _weather_terms(self) -> np.ndarray:
        return periodic_terms(self.policy.codec.weather, self._tables.held.shifts)


def long_run_solution(given: BaseSolution) -> Solution:
    """Refuse a solution of another objective, whose policy need not be the best in the long run."""
    if isinstance(given, Solution):
        return given
    raise GridBalanceError(
        f"This is a {given._KIND}, and the lattice's solution for the long-run average cost is "
        "needed. Solve without `discount`, `horizon`, `continuous` or `limits`. To score this "
        "solution's policy, give its `.policy`."
    )

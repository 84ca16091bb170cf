"""The endless horizon with discounting: the problem that a learner with a gamma really solves."""

import math
import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from exact_dp.base_solution import BaseSolution
from exact_dp.iteration import ConvergenceError
from exact_dp.kernels.backward import BackwardPass, team_for
from exact_dp.policies import lattice
from exact_dp.policies.tables import Tables, discounted_terms
from exact_dp.runtime.progress import reporter
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.policy import StatePolicy

_DAMPING = 0.25


class DiscountedPolicy(StatePolicy):
    """The policy of least expected discounted cost in `GridBalance-v0`."""

    def __init__(self, scenario: Scenario, last: np.ndarray, discount: float) -> None:
        """`last` is the table of the cycle's last period."""
        super().__init__(Codec(scenario))
        self._tables = Tables(scenario, last, discount)

    @cached_property
    def _terms(self) -> np.ndarray:
        return discounted_terms(self.codec.weather, self._tables.held.shifts, self._tables.discount)

    def choose(self, state: State) -> np.ndarray:
        """The best order and move."""
        return self._tables.actions.choose(state)

    def q_values(self, observation: Any) -> np.ndarray:
        """Each action's expected discounted cost in dollars: (2N + 1, 2r + 1), or a batch."""
        state = self.codec.decode(observation)
        tables = self._tables.held.values
        values = lattice.q_values(
            self.codec.grid, tables, self._tables.discount, state.period, state
        )
        values += self._terms[state.period, state.weather, None, None]
        return values[0] if np.ndim(observation) == 1 else values


@dataclass(frozen=True, eq=False)
class DiscountedSolution(BaseSolution):
    """What `solve` returns when it is given a discount.

    Attributes:
        scenario: the scenario that was solved.
        discount: the factor for each period.
        expected_usd: the least expected discounted cost, from the environment's default start.
        error_usd: how far that, and any Q-value, may be from the truth, apart from round-off.
        sweeps: how many passes over the cycle the solve took.
        seconds: how long it took.
    """

    _KIND = "discounted solution"

    discount: float
    expected_usd: float
    error_usd: float
    sweeps: int
    seconds: float
    _table: np.ndarray = field(repr=False)

    @cached_property
    def policy(self) -> DiscountedPolicy:
        """The optimal policy. Its first use records its actions, in one pass."""
        return DiscountedPolicy(self.scenario, self._table, self.discount)

    def q_values(self, observation: Any) -> np.ndarray:
        """The expected discounted cost of each action, if the optimal policy follows it.

        Args:
            observation: one observation of `GridBalance-v0`, or a batch.

        Returns:
            Dollars, indexed like actions: (2N + 1, 2r + 1), or a batch of those.
        """
        return self.policy.q_values(observation)


def solve_discounted(
    scenario: Scenario,
    discount: float,
    tol: float,
    most_sweeps: int,
    threads: int | None,
    progress: bool | None,
) -> DiscountedSolution:
    """Value iteration, until no value can be wrong by `tol` times the cost of a day."""
    began = time.perf_counter()
    cycle_discount = discount**scenario.periods
    with team_for(scenario, threads) as team, reporter(progress) as report:
        backward = BackwardPass(scenario, np.float64, team, discount)
        weather = backward.weather
        old = backward.table()
        error_usd = math.inf
        step: np.ndarray | None = None
        for sweep in range(1, most_sweeps + 1):
            report(f"Solving: sweep {sweep}", 0.0)
            start_usd, new, shifts = _one_cycle(backward, old, scenario.periods)
            # Later sweeps repeat at most this change, discounted once more for each cycle.
            change_usd = abs(backward.change_range(old, new)).max()
            previous_usd, error_usd = error_usd, float(change_usd / (1 - cycle_discount))
            terms = discounted_terms(weather, shifts, discount)
            expected_usd = float(weather.stationary @ (start_usd + terms[0]))
            day_usd = expected_usd * (1 - discount**PERIODS_PER_DAY)
            if error_usd <= tol * max(abs(day_usd), 1000.0):
                seconds = time.perf_counter() - began
                figures = discount, expected_usd, error_usd, sweep, seconds
                return DiscountedSolution(scenario, *figures, old)
            is_slow = error_usd > 0.9 * previous_usd
            step = _speed_up(old, new, step, cycle_discount) if is_slow else None
            old = backward.converted(new)
    raise ConvergenceError(
        f"After {most_sweeps:,} sweeps a value may still be wrong by ${error_usd:,.2f}. Allow more "
        "sweeps or a looser tolerance."
    )


def _speed_up(
    old: np.ndarray, new: np.ndarray, last_step: np.ndarray | None, cycle_discount: float
) -> np.ndarray | None:
    """Move `new` nearer to the limit. Returns the step from `old`, for the next call.

    Under a periodic policy the tables oscillate, which damping ends. If it has several recurrent
    classes, such as its phases, the error between them shrinks only at the discount's own rate.
    Once the steps form a geometric series, Aitken's extrapolation adds all the rest at once.
    """
    step = (1 - _DAMPING) * (new - old)
    np.add(old, step, out=new)
    if last_step is None:
        return step
    slowest = 1 - (1 - _DAMPING) * (1 - cycle_discount)
    rate = min((step * last_step).sum() / np.square(last_step).sum(), slowest)
    if abs(step - rate * last_step).max() > 0.1 * (1 - rate) * abs(step).max():
        return step
    new += step * (rate / (1 - rate))
    return None


def _one_cycle(
    backward: BackwardPass, last: np.ndarray, periods: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start's values, the last period's table of the cycle before, and each period's shift."""
    shifts = []
    new = last
    for period in reversed(range(periods)):
        if period == 0:
            start_usd = backward.start_values(new)
        shifts.append(backward.shift(new))
        new = backward.step(period, new)
    return start_usd, new, np.array(shifts[::-1])

"""One point of the Lagrangian dual: an ordinary solve with prices on the limited keys.

A price is added to the cost of the environment's own dispatch. It must not change that dispatch, as
a carbon price would, since no agent can.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from exact_dp.evaluation.action_cache import OptimalActions
from exact_dp.evaluation.steady_state import optimal_steady_state
from exact_dp.kernels.backward import team_for
from exact_dp.kernels.flow import Choices, ForwardPass
from exact_dp.policies.packed import RecordedPolicy, quickest_record
from exact_dp.policies.tables import Tables
from exact_dp.runtime.progress import Report
from exact_dp.solution import Solution
from exact_dp.solver import solve_from
from gridbalance_env.model.costs import LIMITED_KEYS
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario
from gridbalance_env.simulation.info import INFO_KEYS

_PLACES = [INFO_KEYS.index(key) for key in LIMITED_KEYS]
_LEAST_TOLERANCE = 1e-5  # of a solve for the least mean
_LEAST_USD = 1e7  # what a usual mean costs a day in that solve


def means_in(flow: ForwardPass, periods: list[Choices]) -> np.ndarray:
    """The means of the keys over one cycle."""
    return np.mean(flow.measure(periods, lambda outcomes: outcomes.expected[_PLACES]), axis=0)


def as_vector(by_key: Mapping[str, float]) -> np.ndarray:
    """In the order of `LIMITED_KEYS`, with zero for a missing one."""
    return np.array([by_key.get(key, 0.0) for key in LIMITED_KEYS], float)


class Lagrangian(NamedTuple):
    """The least long-run mean of a day's cost plus `prices` times a period's keys."""

    prices: np.ndarray
    lower: float
    upper: float
    table: np.ndarray

    @property
    def objective(self) -> np.ndarray:
        """As `BackwardPass` takes it."""
        return np.append(1.0, self.prices / PERIODS_PER_DAY)


class Column(NamedTuple):
    """A policy that is optimal at some prices, with its long-run cost and means."""

    solved: Lagrangian
    usd_per_day: float
    means: np.ndarray


def long_run(
    scenario: Scenario,
    solved: Lagrangian,
    into: RecordedPolicy,
    threads: int | None,
    report: Report,
) -> tuple[list[Choices], np.ndarray]:
    """Record the greedy policy. Returns its long run by period, and the means of the keys."""
    Tables(scenario, solved.table, objective=solved.objective).record(into, threads)
    with team_for(scenario, threads) as team:
        flow = ForwardPass(scenario, team)
        answers = OptimalActions(flow, into)
        periods = optimal_steady_state(flow, answers, flow.start(), report, "evaluating").periods
        return periods, means_in(flow, periods)


class Pricing:
    """Finds the columns of one scenario.

    Attributes:
        columns: all so far.
        sweeps: the solver's, in all.
    """

    def __init__(self, scenario: Scenario, threads: int | None, report: Report) -> None:
        self.scenario = scenario
        self._threads = threads
        self._report = report
        self._record: RecordedPolicy | None = None
        self.columns: list[Column] = []
        self.sweeps = 0

    def add(self, prices: np.ndarray, tol: float, start: np.ndarray | None, label: str) -> Column:
        """Solve at these prices from a table, and evaluate the policy."""
        label = f"Solve {len(self.columns) + 1}{label}"
        self._report(label, 0.0)
        solved = self._solved(np.append(1.0, prices / PERIODS_PER_DAY), tol, start)
        self._record = quickest_record(self.scenario, self._record)
        _, means = long_run(
            self.scenario,
            solved := solved._replace(prices=prices),
            self._record,
            self._threads,
            lambda doing, share: self._report(f"{label}, {doing}", share),
        )
        # The solver's bound is far closer than the evaluator's sum of large costs.
        self.columns.append(Column(solved, solved.upper - prices @ means, means))
        return self.columns[-1]

    def least(self, weights: np.ndarray) -> float:
        """A proved lower bound on a weighted sum of the means, whatever that costs."""
        self._report("Finding the least that can be reached", 0.0)
        usual = weights @ self.columns[0].means
        if not usual > 0:
            return 0.0
        objective = np.append(0.0, weights * _LEAST_USD / usual / PERIODS_PER_DAY)
        return max(self._solved(objective, _LEAST_TOLERANCE, None).lower, 0.0) * usual / _LEAST_USD

    def _solved(self, objective: np.ndarray, tol: float, start: np.ndarray | None) -> Lagrangian:
        neighbour = None if start is None else Solution(self.scenario, 0, 0, 0, 0, start)
        found, _ = solve_from(
            self.scenario, tol, threads=self._threads, neighbour=neighbour, objective=objective
        )
        self.sweeps += found.sweeps
        bounds = found.lower_usd_per_day, found.upper_usd_per_day
        return Lagrangian(np.zeros(len(LIMITED_KEYS)), *bounds, found._table)

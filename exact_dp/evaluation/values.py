"""A policy's own values in every state of the lattice: discounted, or relative to its average."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from exact_dp.evaluation.asking import BatchedPolicy, answers_of
from exact_dp.evaluation.chain import PolicyChain
from exact_dp.evaluation.exact import forward_pass
from exact_dp.iteration import ConvergenceError
from exact_dp.kernels.layout import numbers_of
from exact_dp.kernels.threads import one_blas_thread
from exact_dp.policies import lattice as tables
from exact_dp.runtime.progress import Report
from exact_dp.solver import most_cycles
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.memory import check_fits

_MOST_ERROR = 1e-7  # of the largest value, or of a cycle's average cost
_RESTART = 60  # products of GMRES; each one is a pass over the cycle
_MOST_RESTARTS = 3


@dataclass(frozen=True, eq=False)
class PolicyValues:
    """What `policy_values` returns. Divide its dollars by -1e6 for the environment's rewards.

    Attributes:
        scenario: the scenario in which the policy was evaluated.
        discount: the factor for each period; None for relative values.
        error_usd: how far any discounted value or Q-value may be from the truth, apart from
            round-off. For relative values, the most by which they miss their equation over a cycle.
        usd_per_day: with relative values, the policy's average cost; otherwise None.
    """

    scenario: Scenario
    discount: float | None
    error_usd: float
    _codec: Codec = field(repr=False)
    _values: np.ndarray = field(repr=False)  # (periods, fleet states, levels, weather states)
    _future: np.ndarray = field(repr=False)  # their expectation, as the solver's tables hold it
    usd_per_day: float | None = None

    def values(self, observation: Any) -> np.ndarray:
        """The expected discounted cost of following the policy.

        A relative value is the sum of all future costs above the average. Its long-run mean is 0.

        Args:
            observation: one observation of `GridBalance-v0` itself, or a batch.

        Returns:
            Dollars, for each observation.
        """
        state = self._codec.decode_exactly(observation)
        numbers = numbers_of(self._codec.grid, self._values.shape[1:], state[:4], state.weather)
        values = self._values.reshape(len(self._values), -1)[state.period, numbers]
        return values[0] if np.ndim(observation) == 1 else values

    def q_values(self, observation: Any) -> np.ndarray:
        """The same for each action, if the policy follows it.

        Args:
            observation: one observation of `GridBalance-v0` itself, or a batch.

        Returns:
            Dollars, indexed like the environment's actions: (2N + 1, 2r + 1), or a batch of those.
        """
        codec = self._codec
        state = codec.decode_exactly(observation)
        values = tables.q_values(
            codec.grid, self._future, self.discount or 1.0, state.period, state
        )
        values -= (self.usd_per_day or 0.0) / PERIODS_PER_DAY
        return values[0] if np.ndim(observation) == 1 else values


class _Bellman:
    """A policy's Bellman operator, on flat arrays over all the states of a period.

    Attributes:
        usd: (periods, states): the expected costs.
    """

    def __init__(self, policy: BatchedPolicy, report: Report) -> None:
        self._weather = policy.codec.weather
        self._acting: list[sparse.csr_array] = []
        periods = policy.codec.scenario.periods
        usd = []
        with forward_pass(policy.codec, linear=True) as flow:
            chain = PolicyChain(flow, answers_of(policy, flow))
            states = chain.every_state()
            for period in range(periods):
                report("Asking the policy about every state", period / periods)
                chain.answers = answers_of(policy, flow)  # no answer is needed twice
                own_usd, matrix, after = chain.acting(period, states)
                if period == 0:
                    size = periods * (12 * matrix.nnz + 32 * len(states))
                    check_fits("The policy's transitions", size, "Use fewer levels")
                columns = np.searchsorted(states, after).astype(np.int32)[matrix.indices]
                entries = matrix.data, columns, matrix.indptr.astype(np.int32)
                self._acting.append(sparse.csr_array(entries, (len(states), len(states))))
                usd.append(own_usd)
        self.usd = np.array(usd)
        self._rounding = chain.rounding
        self.table_shape = (*flow.shape[:2], len(self._weather.stationary))

    def future(self, values: np.ndarray) -> np.ndarray:
        """The expectation of next period's values over the weather: (cells, weather states)."""
        return self._weather.expect(values.reshape(-1, self.table_shape[2]))

    def expect(self, period: int, values: np.ndarray) -> np.ndarray:
        """In each of a period's states, the expectation of values over the next period's."""
        return self._acting[period] @ (self._rounding @ self.future(values)).ravel()

    def cycle(self, values: np.ndarray, discount: float, usd: Any = ()) -> np.ndarray:
        """Period 0's values a cycle earlier, with each period's costs if they are given."""
        for period in reversed(range(len(self._acting))):
            values = discount * self.expect(period, values)
            if len(usd):
                values += usd[period]
        return values


def _solved(product: Callable[[np.ndarray], np.ndarray], target: np.ndarray) -> np.ndarray:
    """The best x that GMRES finds for product(x) = target. The caller must check its residual."""
    operator = linalg.LinearOperator((len(target), len(target)), product, dtype=float)
    with one_blas_thread():
        x, _ = linalg.gmres(operator, target, rtol=1e-12, restart=_RESTART, maxiter=_MOST_RESTARTS)
    return x


def _discounted(bellman: _Bellman, discount: float, cycles: int) -> tuple[np.ndarray, float]:
    """Period 0's values, and a bound on their error. Value iteration ends what GMRES leaves."""
    usd = bellman.cycle(np.zeros_like(bellman.usd[0]), discount, bellman.usd)
    values = _solved(lambda v: v - bellman.cycle(v, discount), usd)
    for _ in range(cycles):
        following = bellman.cycle(values, discount, bellman.usd)
        error_usd = float(abs(following - values).max() / (1 - discount ** len(bellman.usd)))
        if error_usd <= _MOST_ERROR * max(abs(values).max(), 1.0):
            return values, error_usd
        values = following
    raise ConvergenceError(
        f"A value may still be wrong by ${error_usd:,.2f}. Give a smaller `discount`."
    )


def _relative(bellman: _Bellman, usd: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Solve Poisson's equation for these costs: period 0's values, the mean cost and the residual.

    For any values, the least and the greatest change over a cycle bound its average cost from every
    start. They meet only if that cost is the same from every start.
    """
    cycle_usd = bellman.cycle(np.zeros_like(usd[0]), 1.0, usd)
    values = _solved(lambda v: v - bellman.cycle(v, 1.0) + v.mean(), cycle_usd)
    change = bellman.cycle(values, 1.0, usd) - values
    round_off = np.finfo(float).eps * len(usd) * abs(values).max()
    error_usd = float(np.ptp(change) + round_off)
    if not error_usd <= _MOST_ERROR * max(abs(cycle_usd).max(), 1.0):
        raise ConvergenceError(
            "It has no relative values: its average cost depends on the state that it starts in, "
            "or it forgets that state too slowly. Give a `discount`."
        )
    return values, float(change.mean()) / len(usd), error_usd


def values_of(policy: BatchedPolicy, discount: float | None, report: Report) -> PolicyValues:
    """Ask the policy about every state, and solve its Bellman equation."""
    codec = policy.codec
    bellman = _Bellman(policy, report)
    report("Solving for the policy's values", 0.0)
    mean_usd = 0.0
    if discount is None:
        following, mean_usd, error_usd = _relative(bellman, bellman.usd)
    else:
        following, error_usd = _discounted(bellman, discount, most_cycles(codec.scenario))

    values = np.empty_like(bellman.usd)
    future = np.empty_like(bellman.usd)
    for period in reversed(range(len(values))):
        future[period] = bellman.future(following).ravel()
        expected = (discount or 1.0) * bellman.expect(period, following)
        following = values[period] = bellman.usd[period] - mean_usd + expected

    usd_per_day = None
    if discount is None:
        usd_per_day = PERIODS_PER_DAY * mean_usd
        mean_value = _relative(bellman, values)[1]
        values -= mean_value
        future -= mean_value
    shape = len(values), *bellman.table_shape
    arrays = values.reshape(shape), future.reshape(shape)
    return PolicyValues(codec.scenario, discount, error_usd, codec, *arrays, usd_per_day)

"""A policy's own expected discounted costs, in every state of the lattice."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from exact_dp.evaluation.linear import approximate_solution
from exact_dp.evaluation.stochastic_chain import Probabilities, StochasticChain
from exact_dp.evaluation.transitions import Lattice
from exact_dp.iteration import ConvergenceError
from exact_dp.policies import lattice as tables
from exact_dp.runtime.progress import Report
from exact_dp.solver import most_cycles
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec

_MOST_ERROR = 1e-7  # of the largest value


@dataclass(frozen=True, eq=False)
class PolicyValues:
    """What `policy_values` returns. Divide its dollars by -1e6 for the environment's rewards.

    Attributes:
        scenario: the scenario in which the policy was evaluated.
        discount: the factor for each period.
        error_usd: how far any value or Q-value may be from the truth, apart from round-off.
    """

    scenario: Scenario
    discount: float
    error_usd: float
    _lattice: Lattice = field(repr=False)
    _values: np.ndarray = field(repr=False)  # (periods, cells, weather states)
    _future: np.ndarray = field(repr=False)  # their expectation, as the solver's tables hold it

    def values(self, observation: Any) -> np.ndarray:
        """The expected discounted cost of following the policy.

        Args:
            observation: one observation of `GridBalance-v0` itself, or a batch.

        Returns:
            Dollars, for each observation.
        """
        state = self._lattice.codec.decode_exactly(observation)
        values = self._values[state.period, self._lattice.cells_of(state), state.weather]
        return values[0] if np.ndim(observation) == 1 else values

    def q_values(self, observation: Any) -> np.ndarray:
        """The expected discounted cost of each action, if the policy follows it.

        Args:
            observation: one observation of `GridBalance-v0` itself, or a batch.

        Returns:
            Dollars, indexed like the environment's actions: (2N + 1, 2r + 1), or a batch of those.
        """
        codec = self._lattice.codec
        state = codec.decode_exactly(observation)
        values = tables.q_values(codec.grid, self._future, self.discount, state.period, state)
        return values[0] if np.ndim(observation) == 1 else values


def _first_values(chain: StochasticChain, discount: float) -> tuple[np.ndarray, float]:
    """Period 0's values, and a bound on their error. Value iteration ends what GMRES leaves."""
    cycle_discount = discount ** len(chain.steps)
    usd = chain.back_up_cycle(np.zeros(chain.steps[0].usd.size), discount, costs=True)
    values = approximate_solution(lambda v: v - chain.back_up_cycle(v, discount, False), usd)
    for _ in range(most_cycles(chain.lattice.codec.scenario)):
        following = chain.back_up_cycle(values, discount, costs=True)
        error_usd = float(abs(following - values).max() / (1 - cycle_discount))
        if error_usd <= _MOST_ERROR * max(abs(values).max(), 1.0):
            return values, error_usd
        values = following
    raise ConvergenceError(
        f"A value may still be wrong by ${error_usd:,.2f}. Give a smaller `discount`."
    )


def values_of(codec: Codec, policy: Probabilities, discount: float, report: Report) -> PolicyValues:
    """Ask the policy about every state, and solve its Bellman equation."""
    chain = StochasticChain(codec, policy)
    chain.ask_everywhere(report)
    report("Solving for the policy's values", 0.0)
    first, error_usd = _first_values(chain, discount)

    shape = len(chain.steps), *chain.steps[0].usd.shape
    values = np.empty(shape)
    future = np.empty(shape)
    following = first.reshape(shape[1:])
    for period in reversed(range(len(values))):
        future[period] = codec.weather.expect(following)
        following = values[period] = chain.steps[period].usd + discount * chain.expect(
            period, following
        )
    future = future.reshape(shape[0], -1, chain.lattice.levels, shape[2])
    return PolicyValues(codec.scenario, discount, error_usd, chain.lattice, values, future)

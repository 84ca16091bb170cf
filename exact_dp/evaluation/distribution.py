"""Where a policy spends its time in the long run."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from exact_dp.evaluation.asking import BatchedPolicy, answers_of, states_of
from exact_dp.evaluation.exact import forward_pass, limit_of, visits_of
from exact_dp.kernels.layout import fleets_of, numbers_of, table_shape
from exact_dp.runtime.progress import Report
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import whole_number
from gridbalance_env.support.memory import check_fits


@dataclass(frozen=True, eq=False)
class StateDistribution:
    """What `state_distribution` returns: the share of all steps that each state gets.

    Attributes:
        scenario: the scenario in which the policy was evaluated.
        probabilities: (states,), for the states that it visits. They add up to 1.
        error: an estimate of the total variation from the true limit; 0 after a direct solve.
    """

    scenario: Scenario = field(repr=False)
    probabilities: np.ndarray
    error: float
    _numbers: np.ndarray = field(repr=False)  # sorted, and counted through all periods' tables

    @functools.cached_property
    def observations(self) -> np.ndarray:
        """Those states as `GridBalance-v0` shows them, one in each row."""
        size = (48 + 4 * self._codec.size) * len(self._numbers)
        check_fits("The list of observations", size, "Draw some with `sample`")
        return self._shown(self._numbers)

    def probability(self, observation: Any) -> np.ndarray:
        """The share of all steps that are spent in a state.

        Args:
            observation: one observation of `GridBalance-v0` itself, or a batch.

        Returns:
            A probability for each observation.
        """
        state = self._codec.decode_exactly(observation)
        shape = table_shape(self.scenario)
        numbers = numbers_of(self._codec.grid, shape, state[:4], state.weather)
        numbers += state.period * np.prod(shape)
        places = np.searchsorted(self._numbers, numbers).clip(max=len(self._numbers) - 1)
        found = np.where(self._numbers[places] == numbers, self.probabilities[places], 0.0)
        return found[0] if np.ndim(observation) == 1 else found

    def sample(self, count: int, seed: int = 0) -> np.ndarray:
        """Draw states independently.

        Args:
            count: how many.
            seed: for the draws.

        Returns:
            Their observations, (count, fields).
        """
        generator = np.random.default_rng(whole_number("seed", seed, 0))
        size = whole_number("count", count, 1)
        return self._shown(generator.choice(self._numbers, size, p=self.probabilities))

    @functools.cached_property
    def _codec(self) -> Codec:
        return Codec(self.scenario)

    def _shown(self, numbers: np.ndarray) -> np.ndarray:
        shape = table_shape(self.scenario)
        period, within = np.divmod(numbers, np.prod(shape))
        plants, weather = states_of(fleets_of(self._codec.grid), shape, within)
        return self._codec.encode(plants, period, weather)


def distribution_of(policy: BatchedPolicy, report: Report) -> StateDistribution:
    """The long run that follows the default start."""
    codec = policy.codec
    with forward_pass(codec) as flow:
        settled = limit_of(flow, answers_of(policy, flow), flow.start(), report, "Evaluating")
    numbers = []
    probabilities = []
    for period, choices in enumerate(settled.periods):
        visits = visits_of(codec, choices, 1 / len(settled.periods))
        states, place = np.unique(visits.states, return_inverse=True)
        weights = np.bincount(place, visits.weights)
        numbers.append(states[weights > 0] + period * np.prod(flow.shape))
        probabilities.append(weights[weights > 0])
    joined = np.concatenate(probabilities), settled.distance, np.concatenate(numbers)
    return StateDistribution(codec.scenario, *joined)

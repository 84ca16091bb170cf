"""A policy's limiting distribution from the default start, whatever its recurrent classes.

The classes are always found on the states themselves, in the cheapest way that proves them:

1. If few states can be reached, `direct` solves for the limit.
2. Otherwise `coupling` usually proves that the whole lattice has one class, and we iterate.
3. Otherwise every state that can be reached is visited, which gives the classes among them. A
   class is iterated only if the coupling shows that it mixes quickly, and else solved directly.

Where none of those succeeds, `ConvergenceError` says why, and the policy has no exact score.
"""

import math

import numpy as np

from exact_dp.evaluation import direct
from exact_dp.evaluation.action_cache import Answers
from exact_dp.evaluation.chain import PolicyChain, StateSet
from exact_dp.evaluation.coupling import survivors
from exact_dp.evaluation.steady_state import (
    SteadyState,
    affordable_cycles,
    check_progress,
    run_cycle,
    steady_state,
)
from exact_dp.iteration import ConvergenceError
from exact_dp.kernels.flow import Distribution, ForwardPass
from exact_dp.runtime.progress import Report
from gridbalance_env.scenario.schema import PERIODS_PER_DAY

_SLOWEST_WEATHER_DAYS = 100  # the iteration would take slower weather for a steady state
_MOST_UNABSORBED = 1e-6  # of probability, whether still transient or dropped as too unlikely


class LongRun:
    """The search for one policy's limit."""

    def __init__(self, flow: ForwardPass, answers: Answers, report: Report, label: str) -> None:
        self._flow = flow
        self._answers = answers
        self._chain = PolicyChain(flow, answers)
        self._progress = report, label
        self._start = self._chain.states_of(flow.start())

    def limit(self, later: Distribution) -> SteadyState:
        """`later` is the distribution some cycles after the start, which saves iterating to it."""
        chain = self._chain
        if few := chain.reachable(self._start[0], direct.MOST_STATES, *self._progress):
            return self._cycle_from(*direct.limit(chain, few, *self._start), distance=0.0)
        if self._has_one_class_everywhere():
            return self._iterated(later)

        ends = survivors(chain, self._closure(self._start[0]).numbers(0))
        if len(ends) == 1:
            return self._iterated(later)
        classes = self._recurrent_classes(ends)
        weights, distance = self._absorption(classes)
        states = []
        probabilities = []
        for members, weight in zip(classes, weights, strict=True):
            numbers, stationary, error = self._stationary(members, members.holds(ends).sum() == 1)
            states.append(numbers)
            probabilities.append(weight * stationary)
            distance += weight * error
        return self._cycle_from(np.concatenate(states), np.concatenate(probabilities), distance)

    def _has_one_class_everywhere(self) -> bool:
        try:
            return len(survivors(self._chain)) == 1
        except Exception:  # in states that it never meets, a policy may fail, or have too many
            return False

    def _closure(self, numbers: np.ndarray) -> StateSet:
        found = self._chain.reachable(numbers, math.inf, *self._progress)
        assert found
        return found

    def _recurrent_classes(self, ends: np.ndarray) -> list[StateSet]:
        """Every state leads to one of the `ends`, so every class is all that follows one of them.

        An end is recurrent if each end that it leads to leads back to it.
        """
        closures = [self._closure(ends[[n]]) for n in range(len(ends))]
        leads = np.array([closure.holds(ends) for closure in closures])
        is_recurrent = (leads <= leads.T).all(axis=1)
        firsts = np.unique(leads[is_recurrent].argmax(axis=1))
        return [closures[n] for n in firsts]

    def _absorption(self, classes: list[StateSet]) -> tuple[np.ndarray, float]:
        """The probability of ending in each class, and how much is not accounted for."""
        if len(classes) == 1:
            return np.ones(1), 0.0
        flow = ForwardPass(self._flow.scenario, self._flow.team, linear=True)
        chain = PolicyChain(flow, self._answers)
        numbers, probabilities = self._start
        weights = np.zeros(len(classes))
        remaining: list[float] = []
        while True:
            for n, members in enumerate(classes):
                is_in = members.holds(numbers)
                weights[n] += probabilities[is_in].sum()
                numbers, probabilities = numbers[~is_in], probabilities[~is_in]
            remaining.append(probabilities.sum())
            if remaining[-1] < _MOST_UNABSORBED / 10:
                break
            cycles_left = affordable_cycles(flow, self._answers) - len(remaining)
            check_progress(remaining, _MOST_UNABSORBED / 10, cycles_left)
            _, end = run_cycle(flow, self._answers, chain.distribution(numbers, probabilities))
            numbers, probabilities = chain.states_of(end)
        missing = abs(1 - weights.sum())
        if missing > _MOST_UNABSORBED:
            raise ConvergenceError("It could not be found which recurrent class it ends in.")
        return weights / weights.sum(), missing

    def _stationary(
        self, members: StateSet, mixes_quickly: bool
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """One class's states in period 0, their stationary probabilities, and the error."""
        chain = self._chain
        numbers = members.numbers(0)
        weather = numbers % chain.width
        even = self._flow.weather.stationary[weather] / np.bincount(weather)[weather]
        if not mixes_quickly:
            if members.counts.max() > direct.MOST_STATES:
                raise ConvergenceError(
                    "It forgets its past too slowly to iterate, and it reaches too many states for "
                    "a direct solve."
                )
            return *direct.limit(chain, members, numbers, even), 0.0
        found = self._iterated(chain.distribution(numbers, even))
        numbers, probabilities = chain.states_of(found.start)
        return numbers, probabilities / probabilities.sum(), found.distance

    def _iterated(self, start: Distribution) -> SteadyState:
        for matrix in self._flow.weather.matrices:
            decay = np.sort(np.linalg.eigvals(matrix).real)[:-1]
            if (decay > 1 - 1 / (_SLOWEST_WEATHER_DAYS * PERIODS_PER_DAY)).any():
                raise ConvergenceError(
                    f"It reaches too many states for a direct solve, and the weather takes over "
                    f"{_SLOWEST_WEATHER_DAYS} days to forget its past."
                )
        return steady_state(self._flow, self._answers, start, *self._progress)

    def _cycle_from(
        self, numbers: np.ndarray, probabilities: np.ndarray, distance: float
    ) -> SteadyState:
        is_held = probabilities > 0
        start = self._chain.distribution(numbers[is_held], probabilities[is_held])
        return SteadyState(start, run_cycle(self._flow, self._answers, start)[0], distance)

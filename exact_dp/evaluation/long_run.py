"""A policy's limiting distribution from the default start, whatever its recurrent classes.

The classes are always found on the states themselves, in the cheapest way that proves them:

1. If few states can be reached, `direct_limit` solves for the limit.
2. Otherwise a coupling usually proves that the whole lattice has one class, and we iterate.
3. Otherwise every state that can be reached is visited, which gives the classes among them. A
   class is iterated only if the coupling shows that it mixes quickly, and else solved directly.

Where none of those succeeds, `ConvergenceError` says why, and the policy has no exact score.
"""

import functools
import itertools
import math
import operator

import numpy as np
from scipy import sparse

from exact_dp.evaluation import markov
from exact_dp.evaluation.action_cache import Answers
from exact_dp.evaluation.chain import PolicyChain, StateSet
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
from gridbalance_env.model.weather import drawn, transitions_of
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
        if few := chain.reachable(self._start[0], MOST_STATES, *self._progress):
            return self._cycle_from(*direct_limit(chain, few, *self._start), distance=0.0)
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
            if members.counts.max() > MOST_STATES:
                raise ConvergenceError(
                    "It forgets its past too slowly to iterate, and it reaches too many states for "
                    "a direct solve."
                )
            return *direct_limit(chain, members, numbers, even), 0.0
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


# A policy's limiting distribution by direct solves, where it reaches few enough states.

MOST_STATES = 4096  # in any one period; a dense matrix of a cycle then takes 134 MB
_ROWS_AT_ONCE = 64  # of that matrix, which then stay in cache through the cycle


def direct_limit(
    chain: PolicyChain, closed: StateSet, start: np.ndarray, start_probabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The states of period 0 and their limiting probabilities, from a start within `closed`."""
    periods = chain.flow.scenario.periods
    states = [closed.numbers(period) for period in range(periods)]
    steps = []  # two for each period, since their product has many more entries
    for period in range(periods):
        acting = chain.acting(period, states[period])
        steps += [acting.matrix, chain.chance(acting.after, states[(period + 1) % periods])]
    first = np.zeros(len(states[0]))
    first[np.searchsorted(states[0], start)] = start_probabilities
    return states[0], _limit_of(steps, first)


def _limit_of(steps: list[sparse.csr_array], first: np.ndarray) -> np.ndarray:
    """The limit of period 0's distribution, given the transition matrices of one cycle.

    Each recurrent class has its stationary distribution, times the probability of absorption in it.
    """
    periods = range(len(steps))
    labels = _labels(steps)
    probabilities = np.zeros_like(first)
    with np.errstate(all="ignore"):
        for label, weight in enumerate(_absorption(steps, labels, first)):
            members = [np.flatnonzero(each == label) for each in labels]
            within = [steps[t][members[t]][:, members[(t + 1) % len(steps)]] for t in periods]
            probabilities[members[0]] = weight * _stationary_of(within)
    if not abs(probabilities.sum() - 1) < 1e-9:
        raise ConvergenceError("Its long run depends on probabilities too small for a float.")
    return probabilities


def _labels(steps: list[sparse.csr_array]) -> list[np.ndarray]:
    """Before each step, each state's recurrent class, or -1 for a transient state."""
    # Block t leads to block t + 1, and the last block to the first.
    sizes = [step.shape[0] for step in steps]
    firsts = (np.cumsum(sizes) % sum(sizes)).astype(np.int32)  # of the states that each leads to
    columns = np.concatenate([step.indices + at for step, at in zip(steps, firsts, strict=True)])
    ends = np.concatenate([[0], *(np.diff(step.indptr) for step in steps)]).cumsum()
    entries = np.concatenate([step.data for step in steps])
    labels = markov.recurrent_labels(sparse.csr_array((entries, columns, ends), 2 * (sum(sizes),)))
    return np.split(labels, np.cumsum(sizes)[:-1])


def _stationary_of(steps: list[sparse.csr_array]) -> np.ndarray:
    """One class's distribution in period 0. It is solved for where the cycle has fewest states."""
    first = int(np.argmin([step.shape[0] for step in steps]))
    cycle = _through_cycle(steps[first:] + steps[:first], np.arange(steps[first].shape[0]))
    return functools.reduce(operator.matmul, steps[first:], markov.stationary_distribution(cycle))


def _through_cycle(steps: list[sparse.csr_array], sources: np.ndarray) -> np.ndarray:
    """These rows of the product of all the steps."""
    later = [step.T.tocsr() for step in steps[1:]]
    rows = []
    for some in np.array_split(sources, math.ceil(len(sources) / _ROWS_AT_ONCE)):
        reached = steps[0][some].T.toarray(order="C")
        for step in later:
            reached = step @ reached
        rows.append(reached.T)
    return np.vstack(rows)


def _absorption(
    steps: list[sparse.csr_array], labels: list[np.ndarray], first: np.ndarray
) -> np.ndarray:
    """The probability of ending in each recurrent class."""
    classes = labels[0].max() + 1
    if classes == 1:
        return np.ones(1)
    membership = (labels[0][:, None] == np.arange(classes)).astype(float)
    transient = np.flatnonzero(labels[0] < 0)
    if len(transient):
        cycle = _through_cycle(steps, transient)
        entering = cycle @ membership
        within = cycle[:, transient]
        membership[transient] = markov.total_before_exit(within, entering.sum(axis=1), entering)
    return first @ membership


# Find the recurrent classes of a large chain, without visiting all its states.
#
# No action affects the weather, so every recurrent class has a state in period 0 with the commonest
# weather. We start a run from every state of the plant at that moment, and drive all the runs with
# common random numbers. Runs that meet stay together, and those still apart at the end *survive*.
#
# So every state of the lattice can reach a survivor. If one run survives, that proves that there is
# one recurrent class. It also shows that the chain forgets its start within the days that it took,
# since the weather was an ordinary sample. This is the grand coupling of Propp and Wilson (1996).

_QUIET_DAYS = 32  # the runs end once none have met for so long


def survivors(chain: PolicyChain, among: np.ndarray | None = None) -> np.ndarray:
    """The states of period 0 in which the runs end.

    `among` limits the runs to a closed set, and gives its states in period 0.
    """
    flow = chain.flow
    weather = int(flow.weather.stationary.argmax())
    if among is None:
        cells = np.arange(flow.shape[0] * flow.shape[1])
    else:
        cells = among[among % chain.width == weather] // chain.width
    generator = np.random.default_rng(0)
    transitions = transitions_of(chain.weather)
    quiet_periods = 0
    for period in itertools.cycle(range(flow.scenario.periods)):
        if period == 0 and (len(cells) == 1 or quiet_periods > _QUIET_DAYS * PERIODS_PER_DAY):
            break
        following = chain.drawn_cells(period, cells * chain.width + weather, generator.random(2))
        quiet_periods = quiet_periods + 1 if len(following) == len(cells) else 0
        cells = following
        weather = int(drawn(transitions, weather, np.float64(generator.random())))
    return cells * chain.width + weather

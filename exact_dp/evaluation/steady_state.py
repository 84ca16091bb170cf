"""The stationary distribution of one recurrent class, by iteration.

The distribution is propagated until it repeats from one cycle to the next. Most policies get there
within a few dozen cycles. Aggregation speeds up the others.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Any

import numpy as np
from scipy import sparse

from exact_dp.evaluation import markov
from exact_dp.evaluation.action_cache import Answers, OptimalActions
from exact_dp.iteration import ConvergenceError
from exact_dp.kernels.backward import team_for
from exact_dp.kernels.flow import Choices, Distribution, ForwardPass, Outcomes, side_by_side
from exact_dp.kernels.lanes import LANES
from exact_dp.policies.packed import RecordedPolicy
from exact_dp.runtime.progress import Report
from exact_dp.solver import most_cycles
from gridbalance_env.support.compiling import Floats, Ints, kernel

_TREND_CYCLES = 20  # over which the speed of settling is judged
_SLOW_RATE = 0.7  # a policy whose change shrinks by less than this in a cycle is worth a jump
_CYCLES_BETWEEN_JUMPS = 3  # for the weather and the pending blocks to adjust
_MOST_JUMPS = 100
_CHAIN_SLACK = 20  # aggregation magnifies what is left of the quick changes, by up to about this
_MOST_STEPS = 1e9  # of strips, some minutes' work; a policy that settles more slowly is sampled


@dataclass(frozen=True)
class SteadyState:
    """A distribution that repeats, through the periods of one cycle."""

    start: Distribution
    periods: list[Choices]
    distance: float  # an estimate of the total variation between this and the true limit


def run_cycle(
    flow: ForwardPass, answers: Answers, start: Distribution
) -> tuple[list[Choices], Distribution]:
    """Each period of one cycle, and the distribution that follows it."""
    periods = []
    now = start
    for period in range(flow.scenario.periods):
        periods.append(answers.choices(flow, period, now))
        now = flow.advance(periods[-1])
    answers.choices(flow, 0, now)  # drops the states that `start` has had dropped
    return periods, now


def total_variation(flow: ForwardPass, first: Distribution, second: Distribution) -> float:
    """The probability that would have to move to turn one distribution into the other."""
    strips, (one, other) = side_by_side(first, second)
    return float((abs(one - other) * flow.weather_probabilities(strips)).sum()) / 2


def check_progress(changes: list[float], goal: float, cycles_left: float) -> None:
    """Raise `ConvergenceError` if a shrinking quantity cannot reach its goal at its recent rate."""
    needed = 0.0
    if len(changes) > 2 * _TREND_CYCLES:
        rate = (changes[-1] / changes[-1 - _TREND_CYCLES]) ** (1 / _TREND_CYCLES)
        needed = math.log(goal * (1 - rate) / changes[-1], rate) if rate < 1 else math.inf
    if needed >= cycles_left:
        raise ConvergenceError("Its distribution over states converges too slowly.")


def affordable_cycles(flow: ForwardPass, answers: Answers) -> float:
    """How many cycles an iteration may take."""
    return min(most_cycles(flow.scenario), _MOST_STEPS / max(answers.strips, 1))


def _iterations(
    flow: ForwardPass,
    answers: Answers,
    start: Distribution,
    goal: float,
    rough_probabilities: Sequence[float] = (),
) -> Iterator[tuple[SteadyState, list[float]]]:
    """Yield each cycle, with the change that it and each earlier one made.

    The first cycles drop the states below the `rough_probabilities`.
    """
    noise = flow.precision.noise
    floors = list(rough_probabilities)
    changes = [1.0]
    while True:
        is_rough = bool(floors)
        flow.floor = flow.floor_for(floors.pop(0) if floors else flow.precision.least_probability)
        periods, end = run_cycle(flow, answers, start)
        change = total_variation(flow, start, end)
        # The changes still to come are taken to shrink as the last did, in a geometric series.
        rate = min(change / changes[-1], 0.9999)
        distance = change / (1 - rate)
        if change < noise:
            distance = min(distance, goal)
        changes.append(max(change, noise))
        yield SteadyState(start, periods, 1.0 if is_rough else distance), changes

        if rate > 0.9 and len(changes) > 3:
            # Averaging keeps the limit, and settles a policy that repeats every few cycles.
            strips, shares = side_by_side(start, end)
            end = Distribution(strips, shares.mean(axis=0))
        start = end


def steady_state(
    flow: ForwardPass,
    answers: Answers,
    start: Distribution,
    report: Report,
    label: str,
) -> SteadyState:
    """Iterate from a distribution in period 0.

    The caller must have shown that all of it ends in one class, and that the chain mixes quickly.
    Otherwise a small change from one cycle to the next would be no sign of convergence.

    Raises:
        ConvergenceError: the distribution does not converge.
        TooManyStatesError: it does not fit the memory budget.
    """
    goal = flow.precision.goal
    groups = Groups(flow)
    cycles = 0
    jumped_from = np.zeros(groups.count)
    for _ in range(_MOST_JUMPS):
        for found, changes in _iterations(flow, answers, start, goal):
            cycles += 1
            report(f"{label}: cycle {cycles}", math.log(max(changes[-1], goal), goal))
            is_steady = found.distance <= goal
            check_progress(changes, goal, affordable_cycles(flow, answers) - cycles)
            is_slow = changes[-1] > _SLOW_RATE * changes[-2]
            if not is_steady and not (is_slow and len(changes) % _CYCLES_BETWEEN_JUMPS == 0):
                continue

            # A drift can hide beneath quicker changes, so a steady distribution is checked too.
            chain = GroupChain(groups, found.periods)
            if chain.stationary is None:
                if is_steady:
                    return found
                continue
            drift = abs(chain.stationary - chain.probabilities).sum() / 2
            # If the policy undid the last jump, what looked like a drift was round-off.
            is_back = abs(chain.probabilities - jumped_from).sum() / 2 < goal
            if is_steady and (drift < _CHAIN_SLACK * goal or is_back):
                return found
            if drift >= _CHAIN_SLACK * goal:
                jumped_from = chain.probabilities
                start = groups.scaled(found.start, chain.factors())
                break
    raise ConvergenceError("Its distribution over states converges too slowly.")


def optimal_steady_state(
    flow: ForwardPass, answers: OptimalActions, start: Distribution, report: Report, label: str
) -> SteadyState:
    """The optimal policy's. All its recurrent classes cost the same, so none need be found."""
    goal = flow.precision.optimum_goal
    iterations = _iterations(flow, answers, start, goal, flow.precision.rough_probabilities)
    for cycle, (found, changes) in enumerate(islice(iterations, most_cycles(flow.scenario)), 1):
        report(f"{label}: cycle {cycle}", math.log(max(changes[-1], goal), goal))
        if found.distance <= goal:
            return found
    raise ConvergenceError("Its distribution over states converges too slowly.")


def measure_optimum(
    optimum: RecordedPolicy,
    function: Callable[[Outcomes], Any],
    report: Report,
    threads: int | None = None,
) -> list[Any]:
    """What the function makes of each period of the optimal policy's long run.

    Raises as `steady_state` does.
    """
    scenario = optimum.codec.scenario
    with team_for(scenario, threads) as team:
        flow = ForwardPass(scenario, team)
        answers = OptimalActions(flow, optimum)
        settled = optimal_steady_state(flow, answers, flow.start(), report, "Evaluating")
        return flow.measure(settled.periods, function)


# Speed up the iteration towards the stationary distribution of one recurrent class.
#
# Weather and pending blocks forget their past within days. Committed blocks and stored energy need
# not: a policy that changes them only in rare weather can drift for centuries. So states are put in
# *groups* by those two, and one cycle's flows give the probabilities of moving between groups. Each
# group is then rescaled to its stationary probability in that small chain. This is the iterative
# aggregation of Koury, McAllister and Stewart (1984).
#
# A group can mix states of different classes, so this is valid within a single class only.

_MOST_GROUPS = 2000  # beyond this, neighbouring storage levels share a group
# A group counts once it is this much likelier than the states that are dropped. A rarer one may
# have lost the very states by which the policy leaves it, and would look like a recurrent class.
_MARGIN = 1000


class Groups:
    """The groups of one scenario's states."""

    def __init__(self, flow: ForwardPass) -> None:
        self.flow = flow
        _, self._levels, width = flow.shape
        self._strips_per_cell = width // LANES
        dispatchable, up, down = flow.fleets.blocks.T
        self._committed = dispatchable + up - down  # by row
        commitments = flow.scenario.fleet.levels
        self._level_bins = min(self._levels, max(_MOST_GROUPS // commitments, 1))
        self.count = commitments * self._level_bins

    def of(self, now: Distribution | Choices) -> np.ndarray:
        """Each strip's group."""
        return self._number(*self._plants(now))

    def probabilities(self, now: Choices) -> np.ndarray:
        """The probability of being in each group."""
        by_strip = (now.shares * self.flow.weather_probabilities(now.strips)).sum(axis=1)
        return np.bincount(self.of(now), by_strip, self.count)

    def scaled(self, now: Distribution, factors: np.ndarray) -> Distribution:
        """A distribution with each group multiplied by its factor."""
        factor = factors[self.of(now)].astype(now.shares.dtype)
        kept = factor > 0
        return Distribution(now.strips[kept], now.shares[kept] * factor[kept, None])

    def moves(self, now: Choices) -> sparse.csr_array:
        """The probability that this period leads from one group to another: (to, from)."""
        committed, level = self._plants(now)
        actions = self.flow.codes.table
        flows = np.zeros((self.flow.scenario.fleet.levels, self._levels, len(actions)))
        _add_flows(committed, level, now, self.flow.weather_by_strip, flows)

        committed, level, code = np.nonzero(flows)
        flow = flows[committed, level, code]
        orders, moves = actions[code].T
        source = self._number(committed, level)
        target = self._number(committed + orders, np.minimum(level + moves, self._levels - 1))
        probability = flow / np.bincount(source, flow)[source]
        return sparse.csr_array((probability, (target, source)), shape=(self.count, self.count))

    def _plants(self, now: Distribution | Choices) -> tuple[np.ndarray, np.ndarray]:
        """Each strip's committed blocks and state of charge."""
        row, level = np.divmod(now.strips // self._strips_per_cell, self._levels)
        return self._committed[row], level

    def _number(self, committed: np.ndarray, level: np.ndarray) -> np.ndarray:
        return committed * self._level_bins + level * self._level_bins // self._levels


@kernel
def _add_flows(
    committed: Annotated[Ints, "rows"],
    level: Annotated[Ints, "strips"],
    now: Choices,
    weather_probabilities: Annotated[Floats, "width / lanes, lanes"],
    flows: Annotated[Floats, "N + 1, levels, codes"],
) -> None:
    """Add each state's probability to `flows`, which is (committed, level, action code)."""
    for n, strip in enumerate(now.strips):
        probabilities = weather_probabilities[strip % len(weather_probabilities)]
        for lane in range(LANES):
            if now.shares[n, lane] > 0:
                flows[committed[n], level[n], now.codes[n, lane]] += (
                    now.shares[n, lane] * probabilities[lane]
                )


class GroupChain:
    """How one cycle moved a distribution between groups.

    Attributes:
        probabilities: of each group, as the cycle began.
        stationary: of each group in the long run. It is None while the distribution is still
            spreading into new groups, and if the moves between some groups are too rare to be seen.
    """

    def __init__(self, groups: Groups, cycle: list[Choices]) -> None:
        self.probabilities = groups.probabilities(cycle[0])
        least = _MARGIN * groups.flow.precision.least_probability
        is_known = self.probabilities > least
        known = np.flatnonzero(is_known)
        reached = np.eye(groups.count)[:, known]
        for now in cycle:
            reached = groups.moves(now) @ reached

        self.stationary: np.ndarray | None = None
        spreading = reached[~is_known].sum(axis=0) @ self.probabilities[known]
        labels = markov.recurrent_labels(sparse.csr_array(reached[known].T))
        if spreading < _MARGIN * least and labels.max() == 0:
            members = known[labels == 0]
            self.stationary = np.zeros(groups.count)
            transition = reached[members][:, labels == 0].T
            self.stationary[members] = markov.stationary_distribution(transition)

    def factors(self) -> np.ndarray:
        """What each group must be multiplied by, to have its stationary probability."""
        assert self.stationary is not None
        is_held = self.probabilities > 0
        return np.divide(self.stationary, self.probabilities, out=is_held * 0.0, where=is_held)

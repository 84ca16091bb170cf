"""The stationary distribution of one recurrent class, by iteration.

The distribution is propagated until it repeats from one cycle to the next. Most policies get there
within a few dozen cycles. `aggregation` speeds up the others.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from exact_dp.evaluation.action_cache import Answers, OptimalActions
from exact_dp.evaluation.aggregation import GroupChain, Groups
from exact_dp.iteration import ConvergenceError
from exact_dp.kernels.backward import team_for
from exact_dp.kernels.flow import Choices, Distribution, ForwardPass, Outcomes, side_by_side
from exact_dp.policies.packed import RecordedPolicy
from exact_dp.runtime.progress import Report
from exact_dp.solver import most_cycles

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

"""Push a policy's state distribution forward until it repeats from one cycle to the next."""

import math
from dataclasses import dataclass

import numpy as np

from exact_dp.kernels.backward import team_for
from exact_dp.kernels.flow import Distribution, ForwardPass
from exact_dp.kernels.lanes import LANES
from exact_dp.policies.packed import RecordedPolicy
from exact_dp.scoring.answers import Answers, OptimalAnswers
from exact_dp.solver import ConvergenceError, most_cycles
from gridbalance_env.support.progress import Report

_TREND_CYCLES = 20  # over which the speed of settling is judged
_FAR_CYCLES = 500


@dataclass(frozen=True)
class SteadyState:
    """A policy's long run from the default start."""

    periods: list[tuple[Distribution, np.ndarray]]  # each with its actions, in `ActionCodes`
    info: np.ndarray  # (periods, keys): expected values
    distance: float  # an estimate of the total variation between this and the true limit


def _side_by_side(first: Distribution, second: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """The strips of either distribution, and the (2, strips, lanes) shares that each gives them."""
    strips = np.sort(np.concatenate([first.strips, second.strips]), kind="stable")
    strips = strips[np.append(True, np.diff(strips) > 0)]
    shares = np.zeros((2, len(strips), LANES), first.shares.dtype)
    for side, each in zip(shares, (first, second), strict=True):
        side[np.searchsorted(strips, each.strips)] = each.shares
    return strips, shares


def _cycles_to_go(changes: list[float], goal: float) -> float:
    """How many more cycles the recent trend needs; none until there is a trend."""
    if len(changes) <= 2 * _TREND_CYCLES:
        return 0.0
    rate = (changes[-1] / changes[-1 - _TREND_CYCLES]) ** (1 / _TREND_CYCLES)
    return math.log(goal * (1 - rate) / changes[-1], rate) if rate < 1 else math.inf


def _receding(changes: list[float], goal: float) -> bool:
    """Whether settling is far off, and gets further off faster than the cycles go by.

    That is the mark of a policy which only ever drifts one way, in ever rarer weather.
    """
    now, before = _cycles_to_go(changes, goal), _cycles_to_go(changes[:-5], goal)
    return before > _FAR_CYCLES and now > before + 5


def steady_state(
    flow: ForwardPass,
    answers: Answers,
    report: Report,
    label: str,
    most_steps: float = math.inf,
) -> SteadyState:
    """The long run of the policy that `answers` speaks for.

    Where the optimal policy starts changes nothing in its long-run cost. On a large lattice its
    first cycles therefore follow only the likelier states, and its goal is looser.

    With `most_steps`, give up once the strips still to be stepped look like being more than that.

    Raises:
        ConvergenceError: the distribution does not settle.
        TooManyStatesError: it does not fit the memory budget.
    """
    scenario = flow.scenario
    most = most_cycles(scenario)
    optimal, precision = isinstance(answers, OptimalAnswers), flow.precision
    goal = precision.optimum_goal if optimal else precision.goal
    rough = list(precision.rough_chances) if optimal else []
    start, changes = flow.start(), [1.0]
    for cycle in range(most):
        report(f"{label}: cycle {cycle + 1}", abs(math.log(max(changes[-1], goal), goal)))
        flow.floor = flow.floor_for(rough[cycle] if cycle < len(rough) else precision.least_chance)
        periods, now = [], start
        for period in range(scenario.periods):
            codes = answers.codes(period, now)
            periods.append((now, codes))
            now = flow.advance(now, codes)

        answers.codes(0, now)  # drops what `start` has had dropped
        strips, (before, after) = _side_by_side(start, now)
        change = float((abs(after - before) * flow.weather_chances(strips)).sum()) / 2
        # The changes still to come are taken to shrink as the last did, in a geometric series.
        rate = min(change / changes[-1], 0.9999)
        distance = change / (1 - rate)
        if cycle >= len(rough) and (distance < goal or change < precision.noise):
            return SteadyState(periods, flow.expected_info(periods), min(distance, goal))
        changes.append(max(change, precision.noise))
        cycles_allowed = min(most - cycle, most_steps / answers.strips)
        hopeless = _cycles_to_go(changes, goal) > cycles_allowed or _receding(changes, goal)
        if math.isfinite(most_steps) and hopeless:
            break
        # Averaging keeps the limit, and settles a policy that repeats only every few cycles.
        start = Distribution(strips, (before + after) / 2) if rate > 0.9 and cycle > 1 else now
    raise ConvergenceError(
        f"Its state distribution had not settled after {len(changes) - 1:,} cycles: it still moved "
        f"by {changes[-1]:.1e} in one."
    )


def optimal_steady_state(
    optimum: RecordedPolicy,
    report: Report,
    label: str,
    threads: int | None = None,
    most_steps: float = math.inf,
) -> SteadyState:
    """The long run of the optimal policy. Raises as `steady_state` does."""
    scenario = optimum.codec.scenario
    with team_for(scenario, threads) as team:
        flow = ForwardPass(scenario, team)
        return steady_state(flow, OptimalAnswers(flow, optimum), report, label, most_steps)

"""A policy's long run: the state distribution that repeats from one cycle to the next.

Most policies get there within a few dozen cycles. One that drifts is carried to its limit by jumps,
each of which gives the groups of a `PlantChain` their long-run chances.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from exact_dp.iteration import ConvergenceError
from exact_dp.kernels.backward import team_for
from exact_dp.kernels.flow import Cycle, Distribution, ForwardPass, Outcomes, side_by_side
from exact_dp.policies.packed import RecordedPolicy
from exact_dp.scoring.action_cache import ActionCache, OptimalActions
from exact_dp.scoring.plant_chain import Groups, PlantChain
from exact_dp.solver import most_cycles
from gridbalance_env.support.progress import Report

_TREND_CYCLES = 20  # over which the speed of settling is judged
_SLOW_RATE = 0.7  # a policy whose change shrinks by less than this in a cycle is worth a jump
_CYCLES_BETWEEN_JUMPS = 3  # for the weather and the pending blocks to adjust
_MOST_JUMPS = 100
_CHAIN_SLACK = 20  # the chain magnifies what is left of the quick changes, by up to about this


@dataclass(frozen=True)
class SteadyState:
    """A policy's long run from the default start."""

    periods: Cycle
    distance: float  # an estimate of the total variation between this and the true limit
    drift_cycles: float = 0.0  # about how long the policy itself takes over what was jumped


def run_cycle(
    flow: ForwardPass, answers: ActionCache, start: Distribution
) -> tuple[Cycle, Distribution]:
    """Each period of one cycle, and the distribution that follows it."""
    periods = []
    now = start
    for period in range(flow.scenario.periods):
        codes = answers.codes(flow, period, now)
        periods.append((now, codes))
        now = flow.advance(now, codes)
    answers.codes(flow, 0, now)  # drops the states that `start` has had dropped
    return periods, now


def _cycles_to_go(changes: list[float], goal: float) -> float:
    """How many more cycles the recent trend needs; none until there is a trend."""
    if len(changes) <= 2 * _TREND_CYCLES:
        return 0.0
    rate = (changes[-1] / changes[-1 - _TREND_CYCLES]) ** (1 / _TREND_CYCLES)
    if rate >= 1:
        return math.inf
    return math.log(goal * (1 - rate) / changes[-1], rate)


class _Settling:
    """One attempt to reach the limit.

    Where the optimal policy starts changes nothing in its long-run cost. It therefore needs no
    jumps, and its goal is looser.
    """

    def __init__(
        self, flow: ForwardPass, answers: ActionCache, report: Report, label: str, most_steps: float
    ) -> None:
        self._flow = flow
        self._answers = answers
        self._report = report
        self._label = label
        self._most_steps = most_steps
        self._optimal = isinstance(answers, OptimalActions)
        self._goal = flow.precision.optimum_goal if self._optimal else flow.precision.goal
        self._groups = Groups(flow)
        self._cycles = 0
        self._drift_cycles = 0.0
        self._jumped_from: np.ndarray | None = None  # the groups' chances before the last jump
        self.jumps = 0
        self.traps = 1  # how many the limit is shared among

    def run(self, start: Distribution, rough_chances: tuple[float, ...] = ()) -> SteadyState:
        """Go on from `start`. The first cycles drop states below the `rough_chances`."""
        flow = self._flow
        noise = flow.precision.noise
        floors = list(rough_chances)
        changes = [1.0]  # since the last jump
        while True:
            rough = bool(floors)
            flow.floor = flow.floor_for(floors.pop(0) if rough else flow.precision.least_chance)
            periods, end = self._cycle(start, changes)
            strips, (before, after) = side_by_side(start, end)
            change = float((abs(after - before) * flow.weather_chances(strips)).sum()) / 2
            # The changes still to come are taken to shrink as the last did, in a geometric series.
            rate = min(change / changes[-1], 0.9999)
            distance = change / (1 - rate)
            steady = not rough and (distance < self._goal or change < noise)
            changes.append(max(change, noise))

            # A drift can hide beneath quicker changes, so a steady distribution is checked too.
            slow = rate > _SLOW_RATE and len(changes) % _CYCLES_BETWEEN_JUMPS == 0
            if (steady or slow) and not self._optimal:
                chain = PlantChain(self._groups, periods)
                self.traps = len(chain.traps)
                limit = chain.limit() if chain.complete else chain.chances
                drift = float(abs(limit - chain.chances).sum()) / 2
                if drift > _CHAIN_SLACK * self._goal and not (steady and self._is_back(chain)):
                    if drift > 0.01:
                        self._drift_cycles = max(
                            self._drift_cycles, drift / max(change, 1e-12), chain.passing_cycles()
                        )
                    start = self._jump(start, chain, limit)
                    changes = [1.0]
                    continue
            if steady:
                return SteadyState(periods, min(distance, self._goal), self._drift_cycles)

            start = end
            if rate > 0.9 and len(changes) > 3:
                # Averaging keeps the limit, and settles a policy that repeats every few cycles.
                start = Distribution(strips, (before + after) / 2)

    def _cycle(self, start: Distribution, changes: list[float]) -> tuple[Cycle, Distribution]:
        """Run one more cycle, unless that is hopeless."""
        cycles_left = most_cycles(self._flow.scenario) - self._cycles
        needed = 0.0
        if math.isfinite(self._most_steps):
            affordable = self._most_steps / max(self._answers.strips, 1) - self._cycles
            cycles_left = min(cycles_left, int(affordable))
            needed = _cycles_to_go(changes, self._goal)
        if needed >= cycles_left or self.jumps > _MOST_JUMPS:
            raise ConvergenceError(
                f"Its state distribution had not settled after {self._cycles:,} cycles."
            )
        self._cycles += 1
        done = abs(math.log(max(changes[-1], self._goal), self._goal))
        self._report(f"{self._label}: cycle {self._cycles}", done)
        return run_cycle(self._flow, self._answers, start)

    def _is_back(self, chain: PlantChain) -> bool:
        """Whether the policy undid the last jump. What looked like a drift was then round-off."""
        if self._jumped_from is None:
            return False
        return float(abs(chain.chances - self._jumped_from).sum()) / 2 < self._goal

    def _jump(self, start: Distribution, chain: PlantChain, limit: np.ndarray) -> Distribution:
        self.jumps += 1
        self._jumped_from = chain.chances
        undecided = chain.chances[chain.passing].sum() > self._goal
        if self._flow.linear and len(chain.traps) > 1 and undecided:
            return self._drained(start, chain.passing)
        return self._groups.scaled(start, chain.factors(limit))

    def _drained(self, start: Distribution, passing: np.ndarray) -> Distribution:
        """`start`, with all that is in the `passing` groups moved to where it first leaves them.

        The cycles spent in each passing state solve `stays = source + (one cycle of stays)`. We
        iterate on that, and let the chain set each group's total.
        """
        groups = self._groups
        inside = np.zeros(groups.count)
        inside[passing] = 1
        source = groups.scaled(start, inside)
        arriving = groups.chances(source)
        stays = source
        exits = np.zeros(groups.count)
        while True:
            for _ in range(_CYCLES_BETWEEN_JUMPS):
                periods, end = self._cycle(stays, [1.0])
                stays = _added(source, groups.scaled(end, inside))
            left = groups.scaled(end, 1 - inside)
            previous_exits = exits
            exits = groups.chances(left)
            if abs(exits - previous_exits).sum() < self._goal * exits.sum():
                whole = np.full(groups.count, arriving.sum() / exits.sum())
                return _added(groups.scaled(start, 1 - inside), groups.scaled(left, whole))
            chain = PlantChain(groups, periods)
            totals = chain.chances.copy()
            members = np.intersect1d(passing, np.flatnonzero(chain.leaves))
            totals[members] = chain.cycles_within(members, arriving)
            stays = groups.scaled(periods[0][0], chain.factors(totals))


def _added(first: Distribution, second: Distribution) -> Distribution:
    strips, shares = side_by_side(first, second)
    return Distribution(strips, shares[0] + shares[1])


def steady_state(
    flow: ForwardPass,
    answers: ActionCache,
    start: Distribution,
    report: Report,
    label: str,
    most_steps: float,
) -> SteadyState:
    """The long run of the policy that `answers` speaks for, from a distribution in period 0.

    It gives up once the strips to be stepped look like being more than `most_steps`.

    Raises:
        ConvergenceError: the distribution does not settle.
        TooManyStatesError: it does not fit the memory budget.
    """
    settling = _Settling(flow, answers, report, label, most_steps)
    settled = settling.run(start)
    if not settling.jumps or settling.traps == 1:
        return settled
    # With one trap, any way there will do. With several, the jumps must share the chances out
    # exactly, which takes a slower flow.
    linear = ForwardPass(flow.scenario, flow.team, linear=True)
    precise_start = Distribution(start.strips, start.shares.astype(float))
    return _Settling(linear, answers, report, label, most_steps).run(precise_start)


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
        settling = _Settling(flow, OptimalActions(flow, optimum), report, "Evaluating", math.inf)
        settled = settling.run(flow.start(), flow.precision.rough_chances)
        return flow.measure(settled.periods, function)

"""A policy's long run: the state distribution that repeats from one cycle to the next.

Most policies get there within a few dozen cycles. One that drifts is carried to its limit by jumps,
each of which gives the groups of a `PlantChain` their stationary probabilities.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from exact_dp.evaluation.action_cache import ActionCache, OptimalActions
from exact_dp.evaluation.passing import CYCLES_BETWEEN_JUMPS, drained, is_recurrent
from exact_dp.evaluation.plant_chain import Groups, PlantChain
from exact_dp.iteration import ConvergenceError
from exact_dp.kernels.backward import team_for
from exact_dp.kernels.flow import Cycle, Distribution, ForwardPass, Outcomes, side_by_side
from exact_dp.policies.packed import RecordedPolicy
from exact_dp.solver import most_cycles
from gridbalance_env.support.progress import Report

_TREND_CYCLES = 20  # over which the speed of settling is judged
_SLOW_RATE = 0.7  # a policy whose change shrinks by less than this in a cycle is worth a jump
_MOST_JUMPS = 100
_ROUGH_EXITS = 1e-4  # enough to see that no recurrent class was missed
_CHAIN_SLACK = 20  # the chain magnifies what is left of the quick changes, by up to about this


@dataclass(frozen=True)
class SteadyState:
    """A policy's long run from the default start."""

    periods: Cycle
    distance: float  # an estimate of the total variation between this and the true limit
    drift_cycles: float = 0.0  # about how long the policy itself takes over what was jumped


def run_cycle(
    flow: ForwardPass, answers: ActionCache, start: Distribution, is_part: bool = False
) -> tuple[Cycle, Distribution]:
    """Each period of one cycle, and the distribution that follows it."""
    periods = []
    now = start
    for period in range(flow.scenario.periods):
        codes = answers.codes(flow, period, now)
        periods.append((now, codes))
        now = flow.advance(now, codes, is_part)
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

    Given the `known_classes` that an earlier attempt ended in, it shares the probabilities among
    them exactly. That needs a linear flow.
    """

    def __init__(
        self,
        flow: ForwardPass,
        answers: ActionCache,
        report: Report,
        label: str,
        most_steps: float,
        known_classes: Sequence[np.ndarray] = (),
    ) -> None:
        self._flow = flow
        self._answers = answers
        self._report = report
        self._label = label
        self._most_steps = most_steps
        self._known_classes = known_classes
        self._optimal = isinstance(answers, OptimalActions)
        self._goal = flow.precision.optimum_goal if self._optimal else flow.precision.goal
        self._groups = Groups(flow)
        self._cycles = 0
        self._drift_cycles = 0.0
        self._jumped_from: np.ndarray | None = (
            None  # the groups' probabilities before the last jump
        )
        self.jumps = 0
        self.recurrent: list[np.ndarray] = []  # those that the limit is shared among

    def run(self, start: Distribution, rough_probabilities: tuple[float, ...] = ()) -> SteadyState:
        """Go on from `start`. The first cycles drop states below the `rough_probabilities`."""
        flow = self._flow
        noise = flow.precision.noise
        floors = list(rough_probabilities)
        changes = [1.0]  # since the last jump
        while True:
            rough = bool(floors)
            flow.floor = flow.floor_for(
                floors.pop(0) if rough else flow.precision.least_probability
            )
            periods, end = self._cycle(start, changes)
            strips, (before, after) = side_by_side(start, end)
            change = float((abs(after - before) * flow.weather_probabilities(strips)).sum()) / 2
            # The changes still to come are taken to shrink as the last did, in a geometric series.
            rate = min(change / changes[-1], 0.9999)
            distance = change / (1 - rate)
            steady = not rough and (distance < self._goal or change < noise)
            changes.append(max(change, noise))

            # A drift can hide beneath quicker changes, so a steady distribution is checked too.
            slow = rate > _SLOW_RATE and len(changes) % CYCLES_BETWEEN_JUMPS == 0
            if (steady or slow) and not self._optimal:
                chain = self._chain(periods)
                self.recurrent = chain.recurrent
                drift = chain.drift()
                if drift > _CHAIN_SLACK * self._goal and not (steady and self._is_back(chain)):
                    if drift > 0.01:
                        self._drift_cycles = max(
                            self._drift_cycles, drift / max(change, 1e-12), chain.passing_cycles()
                        )
                    start = self._jump(start, chain)
                    changes = [1.0]
                    continue
            if steady:
                return SteadyState(periods, min(distance, self._goal), self._drift_cycles)

            start = end
            if rate > 0.9 and len(changes) > 3:
                # Averaging keeps the limit, and settles a policy that repeats every few cycles.
                start = Distribution(strips, (before + after) / 2)

    def _cycle(
        self, start: Distribution, changes: list[float], is_part: bool = False
    ) -> tuple[Cycle, Distribution]:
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
        return run_cycle(self._flow, self._answers, start, is_part)

    def _cycle_of_part(self, part: Distribution) -> tuple[Cycle, Distribution]:
        return self._cycle(part, [1.0], is_part=True)

    def _chain(self, periods: Cycle) -> PlantChain:
        """The cycle's chain. Before a jump, the recurrent classes that it hides are found."""
        chain = PlantChain(self._groups, periods)
        if chain.drift() > _CHAIN_SLACK * self._goal:
            for transient in chain.transient_classes():
                if is_recurrent(self._groups, self._cycle_of_part, periods[0][0], transient):
                    chain.close(transient)
        return chain

    def _is_back(self, chain: PlantChain) -> bool:
        """Whether the policy undid the last jump. What looked like a drift was then round-off."""
        if self._jumped_from is None:
            return False
        return float(abs(chain.probabilities - self._jumped_from).sum()) / 2 < self._goal

    def _jump(self, start: Distribution, chain: PlantChain) -> Distribution:
        self.jumps += 1
        self._jumped_from = chain.probabilities
        if self._probability_outside(start, self._known_classes) > _CHAIN_SLACK * self._goal:
            return self._drained(start, self._known_classes, self._goal)
        limit = chain.limit()
        for members in self._known_classes:
            # The chain may take two recurrent classes for one. Nothing really passes between them.
            if limit[members].any():
                limit[members] *= chain.probabilities[members].sum() / limit[members].sum()
        return self._groups.scaled(start, chain.factors(limit))

    def check_that_all_arrives(self, start: Distribution) -> None:
        """Raise `ConvergenceError` unless all of `start` ends in the classes that `run` found."""
        if self._probability_outside(start, self.recurrent) > _CHAIN_SLACK * self._goal:
            self._drained(start, self.recurrent, _ROUGH_EXITS)

    def _outside(self, classes: Sequence[np.ndarray]) -> np.ndarray:
        return np.setdiff1d(np.arange(self._groups.count), np.concatenate(classes))

    def _probability_outside(self, now: Distribution, classes: Sequence[np.ndarray]) -> float:
        """Nothing, if no recurrent class is known."""
        if not classes:
            return 0.0
        return float(self._groups.probabilities(now)[self._outside(classes)].sum())

    def _drained(
        self, start: Distribution, classes: Sequence[np.ndarray], goal: float
    ) -> Distribution:
        return drained(self._groups, self._cycle_of_part, start, self._outside(classes), goal)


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
    if not settling.jumps:
        return settled
    if len(settling.recurrent) == 1:
        # Any way there will do, unless a jump passed over another recurrent class.
        settling.check_that_all_arrives(start)
        return settled
    # With several recurrent classes, the jumps must share the probabilities out exactly, which
    # takes a slower flow.
    linear = ForwardPass(flow.scenario, flow.team, linear=True)
    precise_start = Distribution(start.strips, start.shares.astype(float))
    return _Settling(linear, answers, report, label, most_steps, settling.recurrent).run(
        precise_start
    )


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
        settled = settling.run(flow.start(), flow.precision.rough_probabilities)
        return flow.measure(settled.periods, function)

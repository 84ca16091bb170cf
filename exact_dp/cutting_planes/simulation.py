"""The statistical upper bound: the greedy policy's long-run cost, by simulation.

A simulation that has not settled can live off its store, and so cost less than any long run. So
pairs of streams first show how soon the policy forgets its start. If it does not forget a store or
a fleet, each stream is charged the most that the change in it could be worth.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from exact_dp.cutting_planes import cuts
from exact_dp.cutting_planes import stage as stages
from exact_dp.cutting_planes.cuts import Cuts, Plant, Plants, Successors, successors_of, values_at
from exact_dp.cutting_planes.paths import WeatherDraws
from exact_dp.cutting_planes.policy import Choice, GreedyPolicy, choose
from exact_dp.cutting_planes.stage import Future, Power, Stage
from exact_dp.kernels.threads import Team
from exact_dp.runtime.progress import Report
from gridbalance_env.model.convex_cost import price_range
from gridbalance_env.model.step import Action, Noise, step
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.support.compiling import (
    Floats,
    Ints,
    kernel,
    large_kernel,
    load_all,
    store_all,
)
from gridbalance_env.support.intervals import mean_and_interval

_PAIRS = 8
_MET = 0.02  # of a store's or a fleet's size: the pairs' mean distance, once they have met
_LONGEST_BURN_IN_DAYS = 16
_STREAMS = 64
_STREAMS_IF_UNSETTLED = 16  # the charge falls with a stream's length, and not with their number
_LEAST_DAYS, _MOST_DAYS = 256, 16_384  # of all streams together


class Upper(NamedTuple):
    """The result of a simulation."""

    usd_per_day: float  # the mean, without any charge
    low: float  # the ends of the 95% interval; the upper one includes the charge
    high: float
    charge_usd_per_day: float
    work: float


@large_kernel
def _played(stage: Stage, plant: Plant, choice: Choice, power_gw: Power) -> float:
    """Take the plants through the environment's step, and return its cost in dollars."""
    zones = len(stage.grids)
    usd = 0.0
    for zone in range(zones):
        export_gw = 0.0
        for line in range(len(stage.line_gw)):
            export_gw += stage.incidence[zone, line] * choice[2 * zones + line]
        action = Action(choice[2 * zone], choice[2 * zone + 1], 0.0, export_gw)
        noise = Noise(power_gw[zone, 0], power_gw[zone, 1], 0.0, 0.0, 0.0)
        after, info = step(
            stages.grid_in(stage, zone), load_all(plant[4 * zone :], 4), action, noise
        )
        store_all(plant[4 * zone :], after)
        usd += info.cost_usd
    return usd


@kernel
def _play_cycles(
    stage: Stage,
    known: Cuts,
    successors: Successors,
    power_gw: Annotated[Floats, "periods, weather, zones, 2"],
    shifts: Annotated[Floats, "periods, weather"],
    weather: Annotated[Ints, "streams, steps"],
    plants: Plants,
    totals: Annotated[Floats, "streams, 2"],
) -> None:
    """Add up each stream's work, and its `controlled_costs_usd` but for the mean shift."""
    solver = stages.new_solver(stage)
    search = solver.search
    periods, size = shifts.shape
    choice = np.zeros(2 * len(stage.grids) + len(stage.line_gw))
    for time in range(weather.shape[1]):
        period = time % periods
        offset = (period + 1) % periods * size
        for stream in range(len(plants)):
            plant = plants[stream]
            now = weather[stream, time]
            search.work[0] = 0.0
            value = cuts.value_at(known, period * size + now, plant, search) + shifts[period, now]
            stages.turn_to(stage, solver, power_gw[period, now])
            choose(stage, Future(known, successors, now, offset), solver, plant, choice)
            usd = _played(stage, plant, choice, power_gw[period, now])
            cuts.expected(known, successors, now, offset, plant, search)
            totals[stream, 0] += usd + stage.unit_usd * (cuts.height(search.cut, plant) - value)
            totals[stream, 1] += search.work[0]


class _Streams:
    """Streams of the policy, which are always at the start of a cycle."""

    def __init__(
        self, policy: GreedyPolicy, weather: np.ndarray, plants: np.ndarray, draws: WeatherDraws
    ) -> None:
        """With fewer `weather` states than `plants`, streams share their weather in turn."""
        self._policy = policy
        self._draws = draws
        self.weather = weather.copy()
        self.plants = plants.copy()
        self.totals = np.zeros((len(plants), 2))

    def play(self, cycles: int, team: Team) -> None:
        policy = self._policy
        steps = []
        for _ in range(cycles * len(policy.shifts)):
            steps.append(self.weather)
            self.weather = self._draws.after(self.weather)
        weather = np.tile(np.transpose(steps), (len(self.plants) // len(self.weather), 1))
        model = policy.stage, policy.cuts, successors_of(policy.transition), policy.system.power_gw

        def work(member: int) -> None:
            part = team.share(member, len(weather))
            own = np.ascontiguousarray(weather[part]), self.plants[part], self.totals[part]
            _play_cycles(*model, policy.shifts, *own)

        team.run(work)


def _charge_usd(
    policy: GreedyPolicy, start: np.ndarray, end: _Streams, is_unsettled: np.ndarray
) -> np.ndarray:
    """The most that each stream's change in these fields could cost, beyond the cuts' figure."""
    used = (start - end.plants) * is_unsettled
    usd = np.zeros(len(start))
    restored = end.plants.copy()
    for zone, grid in enumerate(policy.system.grids):
        lowest, highest = price_range(grid)
        # Energy that is missing is bought at the highest price. Energy that was gained can only
        # harm a store that stops when it is full, by taking up room.
        usd += highest * grid.release_gw * used[:, 4 * zone + 3].clip(0)
        usd += grid.stops_when_full * lowest * grid.charge_gw * used[:, 4 * zone + 3].clip(None, 0)
        usd += grid.start_usd * max(used[:, 4 * zone].mean(), 0.0)
        restored[:, 4 * zone + 3] += used[:, 4 * zone + 3]
    counted, uncounted = (values_at(policy.cuts, end.weather, p) for p in (end.plants, restored))
    return usd - policy.unit_usd * (counted - uncounted)


def upper_bound(
    policy: GreedyPolicy,
    starts: tuple[np.ndarray, np.ndarray],
    budget: float,
    generator: np.random.Generator,
    team: Team,
    report: Report,
) -> Upper:
    """Simulate for about a `budget` of work, from these weather states and plants of period 0."""
    label = "Simulating the continuous policy"
    limits = policy.system.limits
    cycle_days = len(policy.shifts) / PERIODS_PER_DAY
    day = math.ceil(1 / cycle_days)  # in cycles
    draws = WeatherDraws(policy.transition.toarray(), generator)
    weather, plants = starts

    report(label, 0.0)
    full = limits * np.resize([1, 0, 0, 1], len(limits))
    pairs = _Streams(policy, weather[:_PAIRS], np.repeat([0 * full, full], _PAIRS, axis=0), draws)
    burn_in = 0
    while True:
        pairs.play(day, team)
        burn_in += day
        is_unsettled = abs(pairs.plants[:_PAIRS] - pairs.plants[_PAIRS:]).mean(0) > _MET * full
        is_unsettled &= full > 0
        if not is_unsettled.any() or burn_in * cycle_days >= _LONGEST_BURN_IN_DAYS:
            break
    pairs_work = pairs.totals[:, 1].sum()

    count = _STREAMS_IF_UNSETTLED if is_unsettled.any() else _STREAMS
    days = np.clip(budget / pairs_work * 2 * _PAIRS * burn_in * cycle_days, _LEAST_DAYS, _MOST_DAYS)
    rounds = math.ceil(days / count / cycle_days / day)
    streams = _Streams(policy, weather[:count], plants[:count], draws)
    streams.play(-(-burn_in // 2), team)  # they begin far nearer to the long run than the pairs did
    start = streams.plants.copy()
    streams.totals[:, 0] = 0.0
    for done in range(rounds):
        report(label, done / rounds)
        streams.play(day, team)

    days = rounds * day * cycle_days
    usd = streams.totals[:, 0] / days + PERIODS_PER_DAY * policy.mean_shift_usd
    charge = _charge_usd(policy, start, streams, is_unsettled) / days
    mean, (low, _) = mean_and_interval(usd)
    high = mean_and_interval(usd + charge)[1][1]
    return Upper(mean, low, high, float(charge.mean()), pairs_work + streams.totals[:, 1].sum())

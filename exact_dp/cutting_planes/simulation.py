"""The statistical upper bound: the greedy policy's long-run cost, by simulation.

A simulation that has not settled can live off its store, and so cost less than any long run. So
pairs of streams first show how soon the policy forgets its start. If it does not forget a store or
a fleet, each stream is charged the most that the change in it could be worth.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from exact_dp.cutting_planes.cuts import values_at
from exact_dp.cutting_planes.policy import GreedyPolicy
from exact_dp.kernels.threads import Team
from exact_dp.runtime.progress import Report
from gridbalance_env.model.convex_cost import price_range
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.dynamics import STEP_STREAM, WEATHER
from gridbalance_env.simulation.info import COST
from gridbalance_env.simulation.rollout import run
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.intervals import mean_and_interval

_PAIRS = 8
_MET = 0.02  # of a store's or a fleet's size: the pairs' mean distance, once they have met
_LONGEST_BURN_IN_DAYS = 16
_STREAMS = 64
_STREAMS_IF_UNSETTLED = 16  # the charge falls with a stream's length, and not with their number
_LEAST_DAYS, _MOST_DAYS = 256, 16_384  # of all streams together
_STEP_WORK = 1500.0  # what the simulator and the control variate add to one program


class Upper(NamedTuple):
    """The result of a simulation."""

    usd_per_day: float  # the mean, without any charge
    low: float  # the ends of the 95% interval; the upper one includes the charge
    high: float
    charge_usd_per_day: float
    work: float
    loss_usd_per_day: float  # because no fleet may start and stop blocks in one period


class _Streams:
    """Streams of the policy in the environment, which are always at the start of a cycle.

    Attributes:
        totals: (3, streams): the sums of the controlled costs, the work and the programs' losses.
    """

    def __init__(
        self,
        policy: GreedyPolicy,
        weather: np.ndarray,
        plants: np.ndarray,
        generator: np.random.Generator,
    ) -> None:
        """With fewer `weather` states than `plants`, streams share their weather in turn."""
        self._policy = policy
        self._simulator = simulator = Simulator(len(plants), True, policy.codec)
        keys = generator.integers(2**64, size=len(weather), dtype=np.uint64)
        simulator.exogenous[STEP_STREAM] = np.resize(keys, len(plants))
        simulator.exogenous[WEATHER] = np.resize(weather, len(plants))
        self.plants = simulator.plant.T
        self.plants[:] = plants
        self.totals = np.zeros((3, len(plants)))

    @property
    def weather(self) -> np.ndarray:
        return self._simulator.exogenous[WEATHER].astype(np.int64)

    def play(self, cycles: int, team: Team) -> None:
        team.run(lambda member: self._play(cycles, team.share(member, len(self.plants))))

    def _play(self, cycles: int, part: slice) -> None:
        if part.start == part.stop:
            return
        policy = self._policy
        own = self._simulator.copies(part)
        periods = np.tile(np.arange(len(policy.shifts)), cycles)
        reach = np.where(policy.codec.reach > 0, policy.codec.reach, 1.0)
        weather, plants = [], []
        efforts: list[tuple[Any, Any]] = []

        def act(_: np.ndarray) -> np.ndarray:
            weather.append(own.exogenous[WEATHER].astype(np.int64))
            plants.append(own.plant.T.copy())
            found = policy.decide(periods[len(efforts)], weather[-1], plants[-1])
            efforts.append((found.work + _STEP_WORK, found.losses))
            return found.choices / reach

        usd = np.concatenate([info[COST] for _, _, info in run(act, own, len(periods))])
        nodes = periods.repeat(own.size), np.concatenate(weather)
        usd += policy.control_usd(*nodes, np.vstack(plants), np.vstack([*plants[1:], own.plant.T]))
        by_step = np.concatenate([usd.reshape(-1, 1, own.size), efforts], axis=1)
        self.totals[:, part] += by_step.sum(axis=0)
        self._simulator.plant[:, part] = own.plant
        self._simulator.exogenous[:, part] = own.exogenous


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
    weather, plants = starts

    full = limits * np.resize([1, 0, 0, 1], len(limits))
    opposite = np.repeat([0 * full, full], _PAIRS, axis=0)
    pairs = _Streams(policy, weather[:_PAIRS], opposite, generator)
    burn_in = 0
    while True:
        report(label, 0.0)
        pairs.play(day, team)
        burn_in += day
        is_unsettled = abs(pairs.plants[:_PAIRS] - pairs.plants[_PAIRS:]).mean(0) > _MET * full
        is_unsettled &= full > 0
        if not is_unsettled.any() or burn_in * cycle_days >= _LONGEST_BURN_IN_DAYS:
            break
    pairs_work = pairs.totals[1].sum()

    count = _STREAMS_IF_UNSETTLED if is_unsettled.any() else _STREAMS
    days = np.clip(budget / pairs_work * 2 * _PAIRS * burn_in * cycle_days, _LEAST_DAYS, _MOST_DAYS)
    rounds = math.ceil(days / count / cycle_days / day)
    streams = _Streams(policy, weather[:count], plants[:count], generator)
    streams.play(-(-burn_in // 2), team)  # they begin far nearer to the long run than the pairs did
    start = streams.plants.copy()
    streams.totals[::2] = 0.0
    for done in range(rounds):
        report(label, done / rounds)
        streams.play(day, team)

    days = rounds * day * cycle_days
    usd = streams.totals[0] / days
    charge = _charge_usd(policy, start, streams, is_unsettled) / days
    mean, (low, _) = mean_and_interval(usd)
    high = mean_and_interval(usd + charge)[1][1]
    loss = policy.unit_usd * float(streams.totals[2].mean()) / days
    return Upper(mean, low, high, float(charge.mean()), pairs_work + streams.totals[1].sum(), loss)

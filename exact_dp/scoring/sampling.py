"""Run any policy on simulated weather, and tell whether it has reached its long run."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from exact_dp.runtime.progress import Report
from exact_dp.scoring.environment import started
from exact_dp.scoring.player import Player
from gridbalance_env.model import costs
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.info import COST
from gridbalance_env.simulation.simulator import EPISODE_PERIODS, Simulator
from gridbalance_env.support.errors import whole_number
from gridbalance_env.support.memory import check_fits

DAYS = 2048
BURN_IN_DAYS = 2
_LONGEST_BURN_IN_DAYS = 128
_MOST_BATCHES = 32  # of a long run; longer batches are more nearly independent
_FALSE_ALARM = 0.001  # the probability of one, for each quantity; it only costs a longer burn-in
_LEAST_CHANGE = 1e-3  # of a block or a storage move; less is round-off


@dataclass
class Sample:
    """One policy's simulated streams. Every estimator works from this record.

    Attributes:
        observations: (scored periods + 1, streams, fields).
        actions: (scored periods, streams, action).
        means: (keys, streams): each stream's mean `info` over those periods.
        episode_usd: each stream's cost over the default episode; None if the run was shorter.
        average_day: (keys, periods of the cycle): the mean `info`.
        burn_in: the periods before the scored ones.
        settled: False if the plant still drifted at the end.
        starts: if the streams are batches of one long run, a simulator at each one's start.
    """

    observations: np.ndarray
    actions: np.ndarray
    means: np.ndarray
    episode_usd: np.ndarray | None
    average_day: np.ndarray
    sample_day: np.ndarray
    burn_in: int
    settled: bool
    starts: Simulator | None = None

    @property
    def mean_info(self) -> np.ndarray:
        """The mean over all scored periods."""
        return self.average_day.mean(axis=1)

    def in_period(self, codec: Codec, period: int) -> tuple[State, np.ndarray]:
        """The states and actions of one period of the cycle, with the streams changing fastest."""
        chosen = slice(period, len(self.actions), codec.scenario.periods)
        obs, actions = (np.concatenate(each[chosen]) for each in (self.observations, self.actions))
        return codec.decode(obs), actions


class DriftWatch:
    """Follows each stream's committed blocks and stored energy, which can drift for years."""

    def __init__(self, streams: int, codec: Codec, early: range, late: range) -> None:
        """`early` and `late` are equally many whole cycles, as step numbers."""
        zones = codec.zones
        # A zone's store is one step, of which a period moves only a part.
        self._units = np.append(np.ones(zones), codec.reach[1 : 2 * zones : 2].clip(1e-9, 1))[
            :, None
        ]
        self._early = early
        self._late = late
        self._shift = np.zeros((2 * zones, streams))  # the late mean less the early one
        self._rose = np.zeros(2 * zones, bool)
        self._fell = np.zeros(2 * zones, bool)
        self._before: np.ndarray | None = None

    def see(self, step: int, state: State) -> None:
        """Take in one period of every stream."""
        if step < self._early.start:
            return
        now = np.vstack([state.committed.T, state.level.T]) / self._units
        if step in self._early:
            self._shift -= now / len(self._early)
        if step in self._late:
            self._shift += now / len(self._late)
        if self._before is not None:
            self._rose |= (now > self._before + _LEAST_CHANGE).any(axis=1)
            self._fell |= (now < self._before - _LEAST_CHANGE).any(axis=1)
        self._before = now

    def drifts(self) -> bool:
        """Whether any quantity only ever moved one way, or shifted more than noise explains."""
        if (self._rose != self._fell).any():
            return True
        streams = self._shift.shape[1]
        error = self._shift.std(axis=1, ddof=1) / math.sqrt(streams)
        by_probability = special.stdtrit(streams - 1, 1 - _FALSE_ALARM / 2) * error
        return bool((abs(self._shift.mean(axis=1)) > by_probability + _LEAST_CHANGE).any())


class Sampling:
    """One protocol: so many streams of weather, each with a burn-in and then whole cycles."""

    def __init__(self, codec: Codec, seed: int, days: int, stream_days: int = 16) -> None:
        self.codec = codec
        self.seed = whole_number("seed", seed, 0)
        days = whole_number("days", days, 8)
        check_fits(
            f"Sampling {days:,} days", 20 * codec.size * days * PERIODS_PER_DAY, "Sample fewer days"
        )
        self.streams = min(max(days // stream_days, 8), 128)
        self.periods = self._whole_cycles(days * PERIODS_PER_DAY / self.streams)
        self.burn_in = self._whole_cycles(BURN_IN_DAYS * PERIODS_PER_DAY)
        self.days = self.streams * self.periods / PERIODS_PER_DAY

    def sample_day(self, player: Player) -> np.ndarray:
        """The first stream's first scored day, as (keys, periods)."""
        steps = player.play(self._started(1), self.burn_in + PERIODS_PER_DAY)
        return np.hstack([info for _, _, info in steps][self.burn_in :])

    def run(self, player: Player, label: str, report: Report) -> Sample:
        """Sample a policy. If it still drifts, begin again with a longer burn-in."""
        if player.one_run:
            return self._long_run(player, label, report)
        burn_in = self.burn_in
        while True:
            sample = self.play(player, burn_in, label, report)
            if sample.settled or 4 * burn_in > PERIODS_PER_DAY * _LONGEST_BURN_IN_DAYS:
                return sample
            burn_in *= 4

    def _whole_cycles(self, periods: float) -> int:
        cycle = self.codec.scenario.periods
        return cycle * math.ceil(periods / cycle)

    def _by_period(self, info: np.ndarray) -> np.ndarray:
        """The mean cycle of (steps, keys) values."""
        return info.reshape(-1, self.codec.scenario.periods, info.shape[1]).mean(axis=0).T

    def _started(self, streams: int) -> Simulator:
        return started(self.codec, streams, self.seed)

    def _drift_watch(self, burn_in: int) -> DriftWatch:
        """It compares the last quarter of the scored days with as many earlier ones."""
        width = self._whole_cycles(self.periods / 4)
        first = max(self.burn_in, self._whole_cycles(burn_in / 2))
        end = burn_in + self.periods
        early, late = range(first, first + width), range(end - width, end)
        return DriftWatch(self.streams, self.codec, early, late)

    def play(self, player: Player, burn_in: int, label: str, report: Report) -> Sample:
        """One sample. Those with the same burn-in have the same weather."""
        length = burn_in + self.periods
        watch = self._drift_watch(burn_in)
        simulator = self._started(self.streams)
        cycle = self.codec.scenario.periods
        by_period = np.zeros((len(simulator.info_keys), cycle))
        episode_usd = np.zeros(self.streams)
        sums = np.zeros((len(by_period), self.streams))
        day, observations, taken = [], [], []
        for step, (obs, actions, info) in enumerate(player.play(simulator, length)):
            report(label, step / length)
            watch.see(step, self.codec.decode(obs))
            if step < EPISODE_PERIODS:
                episode_usd += info[COST]
            if 0 <= step - self.burn_in < PERIODS_PER_DAY:
                day.append(info[:, 0])
            if step >= burn_in:
                observations.append(obs)
                taken.append(actions)
                sums += info
                by_period[:, step % cycle] += info.mean(axis=1)
        return Sample(
            observations=np.array([*observations, simulator.observe()]),
            actions=np.array(taken),
            means=sums / self.periods,
            episode_usd=episode_usd if length >= EPISODE_PERIODS else None,
            average_day=by_period * cycle / self.periods,
            sample_day=np.array(day).T,
            burn_in=burn_in,
            settled=not watch.drifts(),
        )

    def _long_run(self, player: Player, label: str, report: Report) -> Sample:
        """One run, whose batches stand for streams. It has an eighth as many days of burn-in."""
        batches = min(self.streams, _MOST_BATCHES) // 2 * 2
        length = self._whole_cycles(self.streams * self.periods / batches)
        burn_in = max(self.burn_in, self._whole_cycles(batches * length / 8))
        total = burn_in + batches * length
        simulator, starts = self._started(1), self._started(batches)
        observations, taken, infos = [], [], []
        for step, (obs, actions, info) in enumerate(player.play(simulator, total)):
            report(label, step / total)
            observations.append(obs[0])
            taken.append(actions[0])
            infos.append(info[:, 0])
            batch, within = divmod(step + 1 - burn_in, length)
            if within == 0 and 0 <= batch < batches:
                starts.plant[:, batch] = simulator.plant[:, 0]
                starts.exogenous[:, batch] = simulator.exogenous[:, 0]
        steps = burn_in + np.arange(length + 1)[:, None] + length * np.arange(batches)
        seen = np.array([*observations, simulator.observe()[0]])[steps]
        by_step = np.array(infos)
        scored = by_step[steps[:-1]]

        # Each batch of the first half is set against one of the second.
        watch = DriftWatch(batches // 2, self.codec, range(length), range(length, 2 * length))
        for step, obs in enumerate(np.concatenate(np.split(seen[:-1], 2, axis=1))):
            watch.see(step, self.codec.decode(obs))
        return Sample(
            observations=seen,
            actions=np.array(taken)[steps[:-1]],
            means=scored.mean(axis=0).T,
            episode_usd=None,
            average_day=self._by_period(scored.mean(axis=1)),
            sample_day=by_step[self.burn_in :][:PERIODS_PER_DAY].T,
            burn_in=burn_in,
            settled=not watch.drifts(),
            starts=starts,
        )

    def beside(self, sample: Sample, player: Player) -> Sample:
        """Another policy in each batch of a long run, from its state and on its weather."""
        assert sample.starts
        simulator = sample.starts.copies(slice(None))
        steps = player.play(simulator, len(sample.actions))
        observations, actions, info = map(np.array, zip(*steps, strict=True))
        return replace(
            sample,
            observations=np.concatenate([observations, simulator.observe()[None]]),
            actions=actions,
            means=info.mean(axis=0),
            average_day=self._by_period(info.mean(axis=2)),
        )


def worst_usd_per_day(codec: Codec) -> float:
    """A long-run cost that no policy exceeds."""
    system = codec.system
    most_export_gw = abs(system.wiring.incidence) @ system.line_gw
    total_usd = 0.0
    for grid, weather, export_gw in zip(system.grids, system.weathers, most_export_gw, strict=True):
        dearest_usd = np.zeros(weather.demand_gw.shape)
        for blocks, move, sent_gw in itertools.product(
            range(int(grid.blocks) + 1),
            np.linspace(-grid.max_move, grid.max_move, 2 * math.ceil(grid.max_move) + 1),
            {-export_gw, export_gw},
        ):
            power_gw = weather.demand_gw + sent_gw, weather.renewable_gw
            move = move if grid.in_network else np.maximum(move, -power_gw[0] / grid.release_gw)
            usd = costs.dispatch_usd(grid, blocks * grid.block_gw, move, *power_gw)
            dearest_usd = np.maximum(dearest_usd, usd)
        by_period = dearest_usd @ weather.stationary + costs.cycling_usd(grid, grid.blocks)
        total_usd += float(by_period.mean())
    return PERIODS_PER_DAY * total_usd

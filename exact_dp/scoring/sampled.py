"""Run any policy over streams of simulated weather, the same for all."""

import math
from dataclasses import dataclass

import numpy as np

from exact_dp.runtime.progress import Report
from exact_dp.scoring.drift import DriftWatch
from exact_dp.scoring.player import Player
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.info import COST
from gridbalance_env.simulation.network_simulator import simulator_for
from gridbalance_env.simulation.rollout import begin
from gridbalance_env.simulation.simulator import EPISODE_PERIODS, Simulator
from gridbalance_env.support.errors import whole_number
from gridbalance_env.support.memory import check_fits

DAYS = 2048
BURN_IN_DAYS = 2
_LONGEST_BURN_IN_DAYS = 128


@dataclass
class Sample:
    """One policy's simulated streams. Every estimator works from this record.

    Attributes:
        observations: (scored periods + 1, streams, fields).
        actions: (scored periods, streams, action).
        usd_per_day: each stream's plain cost over those periods.
        episode_usd: each stream's cost over the default episode; None if the run was shorter.
        burn_in: the periods before the scored ones.
        settled: False if the plant still drifted at the end.
    """

    observations: np.ndarray
    actions: np.ndarray
    usd_per_day: np.ndarray
    episode_usd: np.ndarray | None
    mean_info: np.ndarray
    sample_day: np.ndarray
    burn_in: int
    settled: bool

    def in_period(self, codec: Codec, period: int) -> tuple[State, np.ndarray]:
        """The states and actions of one period of the cycle, with the streams changing fastest."""
        chosen = slice(period, len(self.actions), codec.scenario.periods)
        obs, actions = (np.concatenate(each[chosen]) for each in (self.observations, self.actions))
        return codec.decode(obs), actions


class Sampling:
    """One protocol: so many streams of weather, each with a burn-in and then whole cycles."""

    def __init__(self, codec: Codec, seed: int, days: int) -> None:
        self.codec = codec
        self.seed = whole_number("seed", seed, 0)
        days = whole_number("days", days, 8)
        check_fits(
            f"Sampling {days:,} days", 20 * codec.size * days * PERIODS_PER_DAY, "Sample fewer days"
        )
        self.streams = min(max(days // 16, 8), 128)
        self.periods = self._whole_cycles(days * PERIODS_PER_DAY / self.streams)
        self.burn_in = self._whole_cycles(BURN_IN_DAYS * PERIODS_PER_DAY)
        self.days = self.streams * self.periods / PERIODS_PER_DAY

    def sample_day(self, player: Player) -> np.ndarray:
        """The first stream's first scored day, as (keys, periods)."""
        steps = player.play(self._started(1), self.burn_in + PERIODS_PER_DAY)
        return np.hstack([info for _, _, info in steps][self.burn_in :])

    def run(self, player: Player, label: str, report: Report) -> Sample:
        """Sample a policy. If it still drifts, begin again with a longer burn-in."""
        burn_in = max(self.burn_in, self._whole_cycles(player.memory_periods))
        while True:
            sample = self.play(player, burn_in, label, report)
            if sample.settled or 4 * burn_in > PERIODS_PER_DAY * _LONGEST_BURN_IN_DAYS:
                return sample
            burn_in *= 4

    def _whole_cycles(self, periods: float) -> int:
        cycle = self.codec.scenario.periods
        return cycle * math.ceil(periods / cycle)

    def _started(self, streams: int) -> Simulator:
        simulator = simulator_for(self.codec.scenario, streams, self.codec.continuous)
        begin(simulator, self.seed)
        return simulator

    def _drift_watch(self, burn_in: int) -> DriftWatch:
        """It compares the last quarter of the scored days with as many earlier ones."""
        width = self._whole_cycles(self.periods / 4)
        first = max(self.burn_in, self._whole_cycles(burn_in / 2))
        end = burn_in + self.periods
        early, late = range(first, first + width), range(end - width, end)
        return DriftWatch(self.streams, self.codec.zones, early, late)

    def play(self, player: Player, burn_in: int, label: str, report: Report) -> Sample:
        """One sample. Those with the same burn-in have the same weather."""
        length = burn_in + self.periods
        watch = self._drift_watch(burn_in)
        simulator = self._started(self.streams)
        totals = np.zeros((len(simulator.info_keys), self.streams))
        episode_usd = np.zeros(self.streams)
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
                totals += info
        return Sample(
            observations=np.array([*observations, simulator.observe()]),
            actions=np.array(taken),
            usd_per_day=totals[COST] * PERIODS_PER_DAY / self.periods,
            episode_usd=episode_usd if length >= EPISODE_PERIODS else None,
            mean_info=totals.mean(axis=1) / self.periods,
            sample_day=np.array(day).T,
            burn_in=burn_in,
            settled=not watch.drifts(),
        )

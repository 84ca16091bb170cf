"""Run any policy over streams of simulated weather, the same for all."""

import math
from collections.abc import Callable

import numpy as np

from exact_dp.evaluation.asking import codes_of
from exact_dp.evaluation.charging import Charges, Itinerary, Visits
from exact_dp.evaluation.runs import Run
from exact_dp.kernels.layout import ActionCodes, numbers_of, table_shape
from exact_dp.runtime.progress import Report
from exact_dp.scoring.actor import Actor
from exact_dp.scoring.drift import DriftWatch
from exact_dp.scoring.setting import Setting
from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.info import COST, info_keys
from gridbalance_env.simulation.rollout import begin
from gridbalance_env.simulation.simulator import EPISODE_PERIODS, Simulator
from gridbalance_env.support.errors import whole_number
from gridbalance_env.support.intervals import mean_and_interval
from gridbalance_env.support.memory import check_fits

DAYS = 2048
BURN_IN_DAYS = 2
_LONGEST_BURN_IN_DAYS = 128


class Sampling:
    """One protocol: so many streams of weather, each with a burn-in and then whole cycles."""

    def __init__(self, codec: Codec, seed: int, days: int) -> None:
        self.codec = codec
        self.seed = whole_number("seed", seed, 0)
        days = whole_number("days", days, 8)
        check_fits(f"Sampling {days:,} days", 40 * days * PERIODS_PER_DAY, "Sample fewer days")
        self.streams = min(max(days // 16, 8), 128)
        self.periods = self._whole_cycles(days * PERIODS_PER_DAY / self.streams)
        self.burn_in = self._whole_cycles(BURN_IN_DAYS * PERIODS_PER_DAY)
        self.days = self.streams * self.periods / PERIODS_PER_DAY

    def sample_day(self, actor: Actor) -> np.ndarray:
        """The first stream's first scored day, as (keys, periods)."""
        steps = actor.play(self._started(1), self.burn_in + PERIODS_PER_DAY)
        return np.hstack([info for _, _, info in steps][self.burn_in :])

    def run(self, actor: Actor, setting: Setting, label: str, report: Report) -> Run:
        """Sample a policy. If it still drifts, begin again with a longer burn-in."""
        burn_in = max(self.burn_in, self._whole_cycles(actor.memory_periods))
        longest = PERIODS_PER_DAY * _LONGEST_BURN_IN_DAYS
        while True:
            if setting.continuous:
                run = self._continuous_run(actor, setting, burn_in, label, report)
            else:
                run = self._lattice_run(actor, burn_in, label, report)
            if run.settled or 4 * burn_in > longest:
                return run
            burn_in *= 4

    def _lattice_run(self, actor: Actor, burn_in: int, label: str, report: Report) -> Run:
        """Keep each visit, to be charged later."""
        codec = self.codec
        cycle = codec.scenario.periods
        shape = table_shape(codec.scenario)
        codes = ActionCodes(codec.grid)
        states = np.empty((self.periods, self.streams), np.int64)
        done = np.empty(states.shape, codes.dtype)

        def keep(step: int, state: State, actions: np.ndarray) -> None:
            states[step] = numbers_of(codec.grid, shape, state[:4], state.weather)
            done[step] = codes_of(codec, codes, np.array(state[:4]), state.demand_gw, actions)

        def visits(period: int) -> Visits:
            numbers = states[period::cycle].ravel()
            weights = np.full(len(numbers), 1 / self.days)
            streams = np.arange(len(numbers)) % self.streams
            return Visits(numbers, weights, done[period::cycle].ravel(), streams)

        run = self._play(actor, burn_in, keep, label, report)
        run.itinerary = Itinerary(visits, self.streams)
        return run

    def _continuous_run(
        self, actor: Actor, setting: Setting, burn_in: int, label: str, report: Report
    ) -> Run:
        """Charge each step at once, on the DP policy's interpolated tables and on any planes."""
        codec = self.codec
        reference = setting.solution().continuous_policy
        controlled_usd = np.zeros(self.streams)
        cycle, size = codec.weather.demand_gw.shape
        charges = Charges(np.zeros((self.streams, 2)), np.zeros(cycle), np.zeros(size))

        def charge(step: int, state: State, actions: np.ndarray) -> None:
            choice = codec.decode_action(actions)
            if setting.optimum:
                controlled_usd[:] += setting.optimum.policy.controlled_costs_usd(state, choice)
            usd = reference.advantages(state, choice) / self.days
            charges.by_stream += usd
            charges.by_period[step % cycle] += usd.sum()
            np.add.at(charges.by_weather, state.weather, usd.sum(axis=1))

        run = self._play(actor, burn_in, charge, label, report)
        run.charges = charges
        if setting.optimum:
            run.controlled_usd_per_day = controlled_usd * PERIODS_PER_DAY / self.periods
        return run

    def _whole_cycles(self, periods: float) -> int:
        cycle = self.codec.scenario.periods
        return cycle * math.ceil(periods / cycle)

    def _started(self, streams: int) -> Simulator:
        simulator = Simulator(streams, self.codec.continuous, self.codec.scenario)
        begin(simulator, self.seed)
        return simulator

    def _drift_watch(self, burn_in: int) -> DriftWatch:
        """It compares the last quarter of the scored days with as many earlier ones."""
        width = self._whole_cycles(self.periods / 4)
        first = max(self.burn_in, self._whole_cycles(burn_in / 2))
        end = burn_in + self.periods
        return DriftWatch(self.streams, range(first, first + width), range(end - width, end))

    def _play(
        self,
        actor: Actor,
        burn_in: int,
        scored: Callable[[int, State, np.ndarray], None],
        label: str,
        report: Report,
    ) -> Run:
        """Call `scored` on each step after the burn-in."""
        length = burn_in + self.periods
        watch = self._drift_watch(burn_in)
        total = np.zeros(len(info_keys(self.codec.scenario.has_market)))
        episode_usd = np.zeros(self.streams)
        day = []
        steps = actor.play(self._started(self.streams), length)
        for step, (obs, actions, info) in enumerate(steps):
            report(label, step / length)
            state = self.codec.decode(obs)
            watch.see(step, state)
            if step < EPISODE_PERIODS:
                episode_usd += info[COST]
            if 0 <= step - self.burn_in < PERIODS_PER_DAY:
                day.append(info[:, 0])
            if step >= burn_in:
                scored(step - burn_in, state, actions)
                total += info.sum(axis=1)

        run = Run("sampled", total / (self.streams * self.periods), np.array(day).T)
        run.settled = not watch.drifts()
        if burn_in > self.burn_in:
            run.longer_burn_in_days = burn_in / PERIODS_PER_DAY
        if length >= EPISODE_PERIODS:
            returns = REWARD_PER_USD * episode_usd
            run.episode_return, run.episode_return_ci95 = mean_and_interval(returns)
        return run

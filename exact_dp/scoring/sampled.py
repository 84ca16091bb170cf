"""Run any policy over streams of simulated weather, the same for all."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from exact_dp.kernels.layout import ActionCodes, numbers_of, table_shape
from exact_dp.policies.continuous import DPPolicy
from exact_dp.scoring.adapters.entrant import Entrant
from exact_dp.scoring.charging import Charges, Itinerary, Visits
from exact_dp.scoring.runs import Run, codes_of
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.dynamics import INFO_KEYS
from gridbalance_env.simulation.rollout import begin
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.errors import whole_number
from gridbalance_env.support.memory import check_fits
from gridbalance_env.support.progress import Report

DAYS = 2048
BURN_IN_DAYS = 2


class Sampling:
    """One protocol: so many streams of weather, each with a burn-in and then whole cycles."""

    def __init__(self, codec: Codec, seed: int, days: int) -> None:
        self.codec, self.seed = codec, whole_number("seed", seed, 0)
        days, cycle = whole_number("days", days, 8), codec.scenario.periods
        check_fits(f"Sampling {days:,} days", 40 * days * PERIODS_PER_DAY, "Sample fewer days")
        self.streams = min(max(days // 16, 8), 128)
        self.periods = cycle * math.ceil(days * PERIODS_PER_DAY / self.streams / cycle)
        self.burn_in = cycle * math.ceil(BURN_IN_DAYS * PERIODS_PER_DAY / cycle)
        self.days = self.streams * self.periods / PERIODS_PER_DAY

    def sample_day(self, entrant: Entrant) -> np.ndarray:
        """The first stream's first scored day, as (keys, periods)."""
        steps = entrant.play(self._started(1), self.burn_in + PERIODS_PER_DAY)
        return np.hstack([info for _, _, info in steps][self.burn_in :])

    def lattice_run(self, entrant: Entrant, label: str, report: Report) -> Run:
        """Keep each visit, to be charged later."""
        codec, cycle = self.codec, self.codec.scenario.periods
        shape, codes = table_shape(codec.scenario), ActionCodes(codec.grid)
        states = np.empty((self.periods, self.streams), np.int64)
        done = np.empty(states.shape, codes.dtype)

        def keep(step: int, state: State, actions: np.ndarray) -> None:
            states[step] = numbers_of(codec.grid, shape, state[:4], state.weather)
            done[step] = codes_of(codec, codes, state[:4], state.demand_gw, actions)

        def visits(period: int) -> Visits:
            numbers = states[period::cycle].ravel()
            weights, streams = (
                np.full(len(numbers), 1 / self.days),
                np.arange(len(numbers)) % self.streams,
            )
            return Visits(numbers, weights, done[period::cycle].ravel(), streams)

        return Run(
            "sampled", *self._play(entrant, keep, label, report), Itinerary(visits, self.streams)
        )

    def continuous_run(
        self, entrant: Entrant, reference: DPPolicy, label: str, report: Report
    ) -> Run:
        """Charge each step at once, on the DP policy's interpolated tables."""
        codec, (cycle, size) = self.codec, self.codec.weather.demand_gw.shape
        charges = Charges(np.zeros((self.streams, 2)), np.zeros(cycle), np.zeros(size))

        def charge(step: int, state: State, actions: np.ndarray) -> None:
            usd = reference.advantages(state, codec.decode_action(actions)) / self.days
            charges.by_stream += usd
            charges.by_period[step % cycle] += usd.sum()
            np.add.at(charges.by_weather, state.weather, usd.sum(axis=1))

        return Run("sampled", *self._play(entrant, charge, label, report), charges=charges)

    def _started(self, streams: int) -> Simulator:
        simulator = Simulator(streams, self.codec.continuous, self.codec.scenario)
        begin(simulator, self.seed)
        return simulator

    def _play(
        self,
        entrant: Entrant,
        scored: Callable[[int, State, np.ndarray], None],
        label: str,
        report: Report,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Call `scored` on each step after the burn-in. Returns the mean `info`, and one day."""
        total, day = np.zeros(len(INFO_KEYS)), []
        length = self.burn_in + self.periods
        steps = entrant.play(self._started(self.streams), length)
        for step, (obs, actions, info) in enumerate(steps, start=-self.burn_in):
            report(label, (self.burn_in + step) / length)
            if step >= 0:
                scored(step, self.codec.decode(obs), actions)
                total += info.sum(axis=1)
                day += [info[:, 0]] if step < PERIODS_PER_DAY else []
        return total / (self.streams * self.periods), np.array(day).T


def mean_and_interval(samples: np.ndarray) -> tuple[float, tuple[float, float]]:
    """The mean of independent samples, and Student's 95% interval."""
    mean, count = float(samples.mean()), len(samples)
    half = float(special.stdtrit(count - 1, 0.975) * samples.std(ddof=1) / math.sqrt(count))
    return mean, (mean - half, mean + half)


def through_record(
    entrant: Entrant, simulator: Simulator, label: str, report: Report
) -> tuple[np.ndarray, np.ndarray]:
    """Play a whole record. Returns (periods, fields) observations and (keys, periods) `info`."""
    periods, observations, rows = len(simulator.source.fields) - 1, [], []
    begin(simulator, 0, {"period": 0})
    for obs, _, info in entrant.play(simulator, periods):
        observations.append(obs[0])
        rows.append(info[:, 0])
        report(label, len(rows) / periods)
    return np.array(observations), np.array(rows).T

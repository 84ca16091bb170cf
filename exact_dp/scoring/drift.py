"""Tell whether a sampled policy has reached its long run, and bound that run if it has not."""

import itertools
import math

import numpy as np
from scipy import special

from gridbalance_env.model import costs
from gridbalance_env.model.system import system_of
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.codec import Codec, State

_FALSE_ALARM = 0.001  # the probability of one, for each quantity; it only costs a longer burn-in
_LEAST_CHANGE = 1e-3  # of a block or a storage step; less is round-off


class DriftWatch:
    """Follows each stream's committed blocks and stored energy, which can drift for years."""

    def __init__(self, streams: int, zones: int, early: range, late: range) -> None:
        """`early` and `late` are equally many whole cycles, as step numbers."""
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
        now = np.vstack([state.committed.T, state.level.T])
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


def worst_usd_per_day(codec: Codec) -> float:
    """A long-run cost that no policy exceeds."""
    system = system_of(codec.scenario)
    most_export_gw = abs(system.incidence) @ system.line_gw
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

"""Judge each block of plant on its own: what starting it, and what keeping it, is expected to gain.

A block is off, starting, on or stopping, and finishes a ramp with the fleet's rate as its chance.
It is credited with what it saves if every block below it runs too. That small problem is solved
backward over a day and more of the weather chains. It ignores the water level, and how blocks
that ramp together affect each other.
"""

import functools
from typing import NamedTuple

import numpy as np

from gridbalance_env.model import physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.weather import Weather
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.support.compiling import inner_kernel, kernel


class Corrections(NamedTuple):
    """Allowances for what judging a block alone leaves out."""

    log_min_gen: float = 0.0  # the min-gen penalty is multiplied by e to this power
    pump_share: float = 1.0  # how much of the storage's power to count on for absorbing output
    pump_value: float = 0.3  # what that water is worth, as a share of the peaking price
    log_stop_speed: float = 0.3  # a fleet sheds its worst excess sooner than one block would


@inner_kernel
def _judged_usd(
    grid: Grid, gw: float, demand_gw: float, renewable_gw: float, extra: float
) -> float:
    """The production cost at this capacity, with `extra` times the min-gen penalty on top."""
    total = physics.output_gw(grid, gw, demand_gw, renewable_gw)
    return physics.production_usd(grid, total, gw) + extra * physics.min_gen_usd(grid, total, gw)


@kernel
def _savings(
    grid: Grid, demand_gw: np.ndarray, renewable_gw: np.ndarray, c: Corrections
) -> np.ndarray:
    """What each block saves in a period: (periods, weather states, blocks)."""
    out = np.empty((*demand_gw.shape, int(grid.blocks)), np.float32)
    move, cost = (
        max(c.pump_share, 0.0) * grid.max_move,
        np.empty((int(grid.blocks) + 1, demand_gw.shape[1])),
    )
    water_usd = c.pump_value * grid.peaking_price * grid.release_gw * move
    pump_gw, extra = physics.storage_gw(grid, move), np.exp(c.log_min_gen) - 1
    for t in range(len(out)):
        for j in range(len(cost)):
            for w in range(cost.shape[1]):
                demand, renewable = demand_gw[t, w], renewable_gw[t, w]
                idle = _judged_usd(grid, j * grid.block_gw, demand, renewable, extra)
                pumping = _judged_usd(grid, j * grid.block_gw, demand + pump_gw, renewable, extra)
                cost[j, w] = min(idle, pumping - water_usd)
        for w in range(cost.shape[1]):
            for j in range(len(cost) - 1):
                out[t, w, j] = cost[j, w] - cost[j + 1, w]
    return out


class _Diagonals(NamedTuple):
    """The chains' matrices by their diagonals, over a flat axis of weather states and blocks."""

    chain_end: np.ndarray  # (chains,): where each chain's diagonals end
    offset: np.ndarray  # (diagonals,): how far away the next state lies
    chance: np.ndarray  # (diagonals, weather states * blocks)


@functools.lru_cache(maxsize=2)
def _diagonals(weather: Weather, blocks: int) -> _Diagonals:
    size = stride = len(weather.stationary) * blocks
    ends, offsets, chances = [], [], []
    for matrix in weather.matrices:
        stride //= len(matrix)
        level = np.arange(size) // stride % len(matrix)
        now, then = np.nonzero(matrix)
        for jump in np.unique(then - now):
            diagonal = np.pad(np.diagonal(matrix, jump), (max(-jump, 0), max(jump, 0)))
            offsets.append(jump * stride)
            chances.append(diagonal[level])
        ends.append(len(offsets))
    chance = np.array(chances, np.float32).reshape(-1, size)
    return _Diagonals(np.array(ends, np.int64), np.array(offsets, np.int64), chance)


@inner_kernel
def _expect(diagonals: _Diagonals, values: np.ndarray, spare: np.ndarray) -> None:
    """Replace `values` by their expectation over the next weather."""
    first = 0
    for end in diagonals.chain_end:
        for n in range(len(values)):
            spare[n], values[n] = values[n], 0
        for diagonal in range(first, end):
            offset = diagonals.offset[diagonal]
            low, high = max(-offset, 0), len(values) - max(offset, 0)
            chance, source = diagonals.chance[diagonal][low:high], spare[low + offset :]
            target = values[low:high]
            for n in range(len(target)):
                target[n] += chance[n] * source[n]
        first = end


@kernel
def _gains(grid: Grid, savings: np.ndarray, diagonals: _Diagonals, down: float) -> np.ndarray:
    periods, size = len(savings), savings[0].size
    out, worth = np.empty((2, periods, size), np.float32), np.zeros((4, size), np.float32)
    if_off, if_starting, if_on, if_stopping = worth[0], worth[1], worth[2], worth[3]
    spare, up, start_usd = np.empty(size, np.float32), grid.startup_rate, grid.start_usd
    for time in range(periods + PERIODS_PER_DAY - 1, -1, -1):
        for phase in range(len(worth)):
            _expect(diagonals, worth[phase], spare)
        saving = savings[time % periods].ravel()
        start_gain, keep_gain = out[0, time % periods], out[1, time % periods]
        for n in range(size):
            off, on = if_off[n], saving[n] + if_on[n]
            starting = up * on + (1 - up) * if_starting[n]
            stopping = down * off + (1 - down) * (saving[n] + if_stopping[n])
            start_gain[n], keep_gain[n] = starting - off, on - stopping
            if_off[n], if_on[n] = max(off, starting - start_usd), max(on, stopping)
            if_starting[n], if_stopping[n] = starting, stopping
    return out.reshape((2, *savings.shape))


def block_gains(grid: Grid, weather: Weather, corrections: Corrections) -> np.ndarray:
    """The gain from starting each block, before its cycling cost, and from keeping it running.

    The result is (2, periods, weather states, blocks), in dollars.
    """
    down = 1 - (1 - grid.shutdown_rate) ** np.exp(corrections.log_stop_speed)
    savings = _savings(grid, weather.demand_gw, weather.renewable_gw, corrections)
    return _gains(grid, savings, _diagonals(weather, int(grid.blocks)), down)


@kernel
def blocks_that_gain(gains: np.ndarray, hurdle_usd: float) -> np.ndarray:
    """How many blocks gain more than the hurdle, with the last interpolated: (periods, weather)."""
    out = np.full(gains.shape[:2], float(gains.shape[2]))
    for t, w in np.ndindex(out.shape):
        for block in range(gains.shape[2]):
            gain = gains[t, w, block] - hurdle_usd
            if gain <= 0:
                before = gains[t, w, block - 1] - hurdle_usd
                out[t, w] = block - 0.5 + before / (before - gain) if block else 0.0
                break
    return out

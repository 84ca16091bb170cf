"""Judge each block of plant on its own: what starting it, and what keeping it, is expected to gain.

A block is off, starting, on or stopping, and finishes a ramp with the fleet's rate as its
probability. It is credited with what it saves if every block below it runs too. That small problem
is solved backward over a day and more of the weather chains. It ignores the state of charge, and
how blocks that ramp together affect each other.
"""

import functools
from typing import Annotated, NamedTuple

import numpy as np

from gridbalance_env.model import costs, physics, reference_prices
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.weather import Diagonals, Weather, diagonals_of, expect_in_place
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.support.compiling import Floats, inner_kernel, kernel


class Corrections(NamedTuple):
    """Allowances for what judging a block alone leaves out."""

    log_min_gen: float = 0.0  # the min-gen penalty is multiplied by e to this power
    pump_share: float = 1.0  # how much of the storage's power to count on for absorbing output
    pump_value: float = 0.3  # what that stored energy is worth, as a share of the backup price
    log_stop_speed: float = 0.3  # a fleet sheds its worst excess sooner than one block would


@inner_kernel
def _judged_usd(
    grid: Grid, gw: float, demand_gw: float, renewable_gw: float, extra: float
) -> float:
    """The production cost at this capacity, with `extra` times the min-gen penalty on top."""
    dispatch = costs.dispatch(grid, gw, demand_gw, renewable_gw, 0.0)
    return dispatch.usd + extra * dispatch.min_gen_usd


@kernel
def _savings(
    grid: Grid,
    demand_gw: Annotated[Floats, "periods, weather"],
    renewable_gw: Annotated[Floats, "periods, weather"],
    c: Corrections,
) -> np.ndarray:
    """What each block saves in a period: (periods, weather states, blocks)."""
    out = np.empty((*demand_gw.shape, int(grid.blocks)), np.float32)
    move = max(c.pump_share, 0.0) * grid.max_move
    cost = np.empty((int(grid.blocks) + 1, demand_gw.shape[1]))
    storage_step_usd = c.pump_value * reference_prices.storage_step_usd(grid) * move
    pump_gw = physics.storage_gw(grid, move)
    extra = np.exp(c.log_min_gen) - 1
    for t in range(len(out)):
        for j in range(len(cost)):
            for w in range(cost.shape[1]):
                demand = demand_gw[t, w]
                renewable = renewable_gw[t, w]
                idle = _judged_usd(grid, j * grid.block_gw, demand, renewable, extra)
                pumping = _judged_usd(grid, j * grid.block_gw, demand + pump_gw, renewable, extra)
                cost[j, w] = min(idle, pumping - storage_step_usd)
        for w in range(cost.shape[1]):
            for j in range(len(cost) - 1):
                out[t, w, j] = cost[j, w] - cost[j + 1, w]
    return out


@functools.lru_cache(maxsize=2)
def _diagonals(weather: Weather, blocks: int) -> Diagonals:
    return diagonals_of(weather.matrices, blocks, np.float32)


@kernel
def _gains(
    grid: Grid,
    savings: Annotated[Floats, "periods, weather, blocks"],
    diagonals: Diagonals,
    down: float,
) -> np.ndarray:
    periods = len(savings)
    size = savings[0].size
    out = np.empty((2, periods, size), np.float32)
    worth = np.zeros((4, size), np.float32)
    if_off = worth[0]
    if_starting = worth[1]
    if_on = worth[2]
    if_stopping = worth[3]
    spare = np.empty(size, np.float32)
    up = grid.startup_rate
    start_usd = grid.start_usd
    for time in range(periods + PERIODS_PER_DAY - 1, -1, -1):
        for phase in range(len(worth)):
            expect_in_place(diagonals, worth[phase], spare)
        saving = savings[time % periods].ravel()
        start_gain = out[0, time % periods]
        keep_gain = out[1, time % periods]
        for n in range(size):
            off = if_off[n]
            on = saving[n] + if_on[n]
            starting = up * on + (1 - up) * if_starting[n]
            stopping = down * off + (1 - down) * (saving[n] + if_stopping[n])
            start_gain[n] = starting - off
            keep_gain[n] = on - stopping
            if_off[n] = max(off, starting - start_usd)
            if_on[n] = max(on, stopping)
            if_starting[n] = starting
            if_stopping[n] = stopping
    return out.reshape((2, *savings.shape))


def block_gains(grid: Grid, weather: Weather, corrections: Corrections) -> np.ndarray:
    """The gain from starting each block, before its cycling cost, and from keeping it running.

    The result is (2, periods, weather states, blocks), in dollars.
    """
    down = 1 - (1 - grid.shutdown_rate) ** np.exp(corrections.log_stop_speed)
    savings = _savings(grid, weather.demand_gw, weather.renewable_gw, corrections)
    return _gains(grid, savings, _diagonals(weather, int(grid.blocks)), down)


@kernel
def blocks_that_gain(
    gains: Annotated[Floats, "periods, weather, blocks"], hurdle_usd: float
) -> np.ndarray:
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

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
from gridbalance_env.support.compiling import Floats, kernel


class Corrections(NamedTuple):
    """Allowances for what judging a block alone leaves out."""

    log_min_gen: float = 0.0  # the min-gen penalty is multiplied by e to this power
    pump_share: float = 1.0  # how much of the storage's power to count on for absorbing output
    pump_value: float = 0.3  # what that stored energy is worth, as a share of the backup price
    log_stop_speed: float = 0.3  # a fleet sheds its worst excess sooner than one block would


@kernel
def _judged_usd(
    grid: Grid, gw: float, demand_gw: float, renewable_gw: float, extra: float
) -> float:
    """The production cost at this capacity, with `extra` times the min-gen penalty on top."""
    dispatch = costs.dispatch(grid, gw, demand_gw, renewable_gw, 0.0)
    return dispatch.usd + extra * dispatch.min_gen_usd


@kernel
def _fill_savings(
    grid: Grid,
    demand_gw: Annotated[Floats, "periods, weather"],
    renewable_gw: Annotated[Floats, "periods, weather"],
    c: Corrections,
    cost: Annotated[Floats, "blocks + 1, weather"],
    out: Annotated[Floats, "periods, weather, blocks"],
) -> None:
    """What each block saves in a period. `cost` is room to work in."""
    move = max(c.pump_share, 0.0) * grid.max_move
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


@functools.lru_cache(maxsize=2)
def _diagonals(weather: Weather, blocks: int) -> Diagonals:
    return diagonals_of(weather.matrices, blocks, np.float32)


@kernel
def _fill_gains(
    grid: Grid,
    savings: Annotated[Floats, "periods, weather x blocks"],
    diagonals: Diagonals,
    down: float,
    worth: Annotated[Floats, "5, weather x blocks"],
    out: Annotated[Floats, "2, periods, weather x blocks"],
) -> None:
    """`worth` begins as zeros. It has a row for each phase of a block, and a spare one."""
    periods, size = savings.shape
    if_off = worth[0]
    if_starting = worth[1]
    if_on = worth[2]
    if_stopping = worth[3]
    spare = worth[4]
    up = grid.startup_rate
    start_usd = grid.start_usd
    for time in range(periods + PERIODS_PER_DAY - 1, -1, -1):
        for phase in range(4):
            expect_in_place(diagonals, worth[phase], spare)
        saving = savings[time % periods]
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


def block_gains(grid: Grid, weather: Weather, corrections: Corrections) -> np.ndarray:
    """The gain from starting each block, before its cycling cost, and from keeping it running.

    The result is (2, periods, weather states, blocks), in dollars.
    """
    down = 1 - (1 - grid.shutdown_rate) ** np.exp(corrections.log_stop_speed)
    periods, states = weather.demand_gw.shape
    blocks = int(grid.blocks)
    savings = np.empty((periods, states, blocks), np.float32)
    cost = np.empty((blocks + 1, states))
    _fill_savings(grid, weather.demand_gw, weather.renewable_gw, corrections, cost, savings)

    worth = np.zeros((5, states * blocks), np.float32)
    gains = np.empty((2, periods, states * blocks), np.float32)
    _fill_gains(grid, savings.reshape(periods, -1), _diagonals(weather, blocks), down, worth, gains)
    return gains.reshape(2, *savings.shape)


@kernel
def _count_gaining(
    gains: Annotated[Floats, "nodes, blocks"], hurdle_usd: float, out: Annotated[Floats, "nodes"]
) -> None:
    for node in range(len(out)):
        for block in range(gains.shape[1]):
            gain = gains[node, block] - hurdle_usd
            if gain <= 0:
                before = gains[node, block - 1] - hurdle_usd
                out[node] = block - 0.5 + before / (before - gain) if block else 0.0
                break


def blocks_that_gain(
    gains: Annotated[Floats, "periods, weather, blocks"], hurdle_usd: float
) -> np.ndarray:
    """How many blocks gain more than the hurdle, with the last interpolated: (periods, weather)."""
    out = np.full(gains.shape[:2], float(gains.shape[2]))
    _count_gaining(gains.reshape(out.size, -1), hurdle_usd, out.reshape(-1))
    return out

"""The plant and its limits over one period. `costs` says what that period costs.

Numbers in brackets are equations of Wu and Kapuscinski (2011). Fleet quantities are in blocks and
state of charge in storage steps: whole numbers on the lattice, any number in the continuous model.
Renewable power is wind and solar together, and stands where the paper has wind.
"""

from typing import NamedTuple

import numpy as np

from gridbalance_env.model.merit_order import (
    MWH_PER_GW_PERIOD,
    Market,
    market_of,
    peaking_price,
    production_prices,
)
from gridbalance_env.scenario.schema import PERIOD_HOURS, Scenario
from gridbalance_env.support.compiling import inner_kernel


class Grid(NamedTuple):
    """A scenario's plant as kernels take it.

    Prices include carbon, and are in dollars for one GW held over one period.
    """

    blocks: float
    block_gw: float
    min_load: float
    startup_rate: float
    shutdown_rate: float
    start_usd: float  # for one block
    no_load_price: float  # a, b and c of C(Q, K) = aK + bQ + cQ^2/K
    linear_price: float
    quadratic_price: float
    min_gen_price: float
    peaking_price: float
    top_level: float
    max_move: float
    step_gw: float  # the power that moves the state of charge by one step in one period
    charge_gw: float  # what the grid supplies for that step
    release_gw: float  # what it gets back
    stops_when_full: bool
    economic: bool
    market: Market | None  # None under the paper's rule of dispatch


def grid_of(scenario: Scenario) -> Grid:
    """Convert a scenario's units to the kernels'."""
    fleet = scenario.fleet
    storage = scenario.storage
    block_gw = fleet.capacity_gw / (fleet.levels - 1)
    # Without storage the store has one level, and no move is possible.
    top_level = max_move = 0
    step_gw = charge_gw = release_gw = 1.0
    if storage:
        top_level = storage.levels - 1
        max_move = storage.max_steps
        step_gw = storage.step_gwh / PERIOD_HOURS
        charge_gw = step_gw / storage.charge_efficiency
        release_gw = step_gw * storage.discharge_efficiency
    a, b, c = production_prices(scenario)
    start_carbon_usd_per_mw = scenario.carbon_usd_per_t * fleet.start_co2_t_per_mw
    return Grid(
        blocks=float(fleet.levels - 1),
        block_gw=block_gw,
        min_load=fleet.min_load,
        startup_rate=fleet.startup_rate,
        shutdown_rate=fleet.shutdown_rate,
        start_usd=1000 * block_gw * (fleet.cycling_usd_per_mw + start_carbon_usd_per_mw),
        no_load_price=a,
        linear_price=b,
        quadratic_price=c,
        min_gen_price=MWH_PER_GW_PERIOD * fleet.min_gen_usd_per_mwh,
        peaking_price=peaking_price(scenario),
        top_level=float(top_level),
        max_move=float(max_move),
        step_gw=step_gw,
        charge_gw=charge_gw,
        release_gw=release_gw,
        stops_when_full=bool(storage and storage.stops_when_full),
        economic=scenario.curtailment == "economic",
        market=market_of(scenario) if scenario.has_market else None,
    )


@inner_kernel
def clip(value: float, low: float, high: float) -> float:
    """The nearest point of [low, high]."""
    return min(max(value, low), high)


@inner_kernel
def order_range(grid: Grid, committed: float, up: float, down: float) -> tuple[float, float]:
    """The feasible orders: pending blocks can be neither stopped nor restarted [9, 10]."""
    return min(up - committed, 0.0), max(grid.blocks - committed - down, 0.0)


@inner_kernel
def ramp(
    grid: Grid, committed: float, up: float, down: float, order: float
) -> tuple[float, float, float]:
    """This period's dispatchable GW [8], and the blocks still pending up and down [6, 7]."""
    next_up = (1.0 - grid.startup_rate) * (up + max(order, 0.0))
    next_down = (1.0 - grid.shutdown_rate) * (down + max(-order, 0.0))
    return max(committed + order - next_up + next_down, 0.0) * grid.block_gw, next_up, next_down


@inner_kernel
def max_release(grid: Grid, level: float, demand_gw: float) -> float:
    """The most steps that can be released: the rate, the charge and the demand each limit it."""
    # The slack keeps a release that equals the demand feasible despite round-off.
    return min(grid.max_move, level, demand_gw * ((1.0 + 1e-12) / grid.release_gw))


@inner_kernel
def max_charge(grid: Grid, level: float) -> float:
    """The most steps that can be drawn: the rate limits it, and the room left may."""
    if grid.stops_when_full:
        return min(grid.max_move, grid.top_level - level)
    return grid.max_move


@inner_kernel
def feasible(
    grid: Grid,
    plant: tuple[float, float, float, float],
    demand_gw: float,
    order: float,
    move: float,
    whole: bool,
) -> tuple[float, float]:
    """The feasible order and storage move nearest to those asked for."""
    committed, up, down, level = plant
    low, high = order_range(grid, committed, up, down)
    release = max_release(grid, level, demand_gw)
    release = np.floor(release) if whole else release
    return clip(order, low, high), clip(move, -release, max_charge(grid, level))


@inner_kernel
def storage_gw(grid: Grid, move: float) -> float:
    """What a move of the state of charge draws from the grid; negative when it supplies."""
    return max(move, 0.0) * grid.charge_gw + min(move, 0.0) * grid.release_gw


@inner_kernel
def move_for(grid: Grid, draw_gw: float) -> float:
    """The inverse of `storage_gw`."""
    gw_per_step = grid.charge_gw if draw_gw > 0 else grid.release_gw
    return draw_gw / gw_per_step


@inner_kernel
def next_level(grid: Grid, level: float, move: float) -> float:
    """Charging past full wastes the rest [24]."""
    return min(level + move, grid.top_level)

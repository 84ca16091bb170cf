"""The plant and its limits over one period. `costs` says what that period costs.

Numbers in brackets are equations of Wu and Kapuscinski (2011). Fleet quantities are in blocks and
state of charge in storage steps: whole numbers on the lattice, any number in the continuous model.
Renewable power is wind and solar together, and stands where the paper has wind.
"""

from typing import NamedTuple

import numpy as np

from gridbalance_env.model.merit_order import Place
from gridbalance_env.support.elementwise import Number, clip, floor, maximum, minimum, pure, where

Plant = tuple[Number, Number, Number, Number]  # committed, pending up, pending down, stored


class Grid(NamedTuple):
    """The step's parameters. A flag is 1.0 or 0.0, so that grids stack into arrays of floats.

    Prices include carbon, and are in dollars for one GW held over one period.
    """

    whole: float  # the flag of the lattice
    blocks: float
    block_gw: float
    min_load: float
    startup_rate: float
    shutdown_rate: float
    start_usd: float  # for one block
    start_co2_t: float
    no_load_price: float  # a, b and c of C(Q, K) = aK + bQ + cQ^2/K
    linear_price: float
    quadratic_price: float
    fleet_co2_t_per_usd: float  # the fleet's emissions follow its fuel
    min_gen_price: float
    peaking_price: float
    peaking_co2_t: float
    top_level: float
    max_move: float
    step_gw: float  # the power that moves the state of charge by one step in one period
    charge_gw: float  # what the grid supplies for that step
    release_gw: float  # what it gets back
    stops_when_full: float
    in_network: float  # the flag of a zone, whose own demand sets no limit to a release
    economic: float  # the flag that lets renewables be curtailed to save money
    curtailment_price: float
    export_gw: float  # all exports at their limits
    export_usd: float  # what those would earn
    backup_price: float  # the usual price of the power that storage replaces, for heuristics alone
    minimum_place: Place  # of the fleet's output up to minimum load
    renewables_place: Place
    peakers_place: Place
    steps: np.ndarray | None  # a market's supply and exports, as `merit_order` tabulates them


@pure
def order_range(grid: Grid, committed: Number, up: Number, down: Number) -> tuple[Number, Number]:
    """The feasible orders: pending blocks can be neither stopped nor restarted [9, 10]."""
    return minimum(up - committed, 0.0), maximum(grid.blocks - committed - down, 0.0)


@pure
def ramp(
    grid: Grid, committed: Number, up: Number, down: Number, order: Number
) -> tuple[Number, Number, Number]:
    """This period's dispatchable GW [8], and the blocks still pending up and down [6, 7]."""
    next_up = (1.0 - grid.startup_rate) * (up + maximum(order, 0.0))
    next_down = (1.0 - grid.shutdown_rate) * (down + maximum(-order, 0.0))
    running = maximum(committed + order - next_up + next_down, 0.0)
    return running * grid.block_gw, next_up, next_down


@pure
def max_release(grid: Grid, level: Number, demand_gw: Number) -> Number:
    """The most steps that can be released: the rate, the charge and the demand each limit it."""
    # The slack keeps a release that equals the demand feasible despite round-off.
    by_demand = demand_gw * ((1.0 + 1e-12) / grid.release_gw)
    return minimum(minimum(grid.max_move, level), where(grid.in_network, level, by_demand))


@pure
def max_charge(grid: Grid, level: Number) -> Number:
    """The most steps that can be drawn: the rate limits it, and the room left may."""
    with_room = minimum(grid.max_move, grid.top_level - level)
    return where(grid.stops_when_full, with_room, grid.max_move)


@pure
def feasible(
    grid: Grid, plant: Plant, demand_gw: Number, order: Number, move: Number
) -> tuple[Number, Number]:
    """The feasible order and storage move nearest to those asked for."""
    committed, up, down, level = plant
    low, high = order_range(grid, committed, up, down)
    release = max_release(grid, level, demand_gw)
    release = where(grid.whole, floor(release), release)
    return clip(order, low, high), clip(move, -release, max_charge(grid, level))


@pure
def storage_gw(grid: Grid, move: Number) -> Number:
    """What a move of the state of charge draws from the grid; negative when it supplies."""
    return maximum(move, 0.0) * grid.charge_gw + minimum(move, 0.0) * grid.release_gw


@pure
def move_for(grid: Grid, draw_gw: Number) -> Number:
    """The inverse of `storage_gw`."""
    return draw_gw / where(draw_gw > 0, grid.charge_gw, grid.release_gw)


@pure
def next_level(grid: Grid, level: Number, move: Number) -> Number:
    """Charging past full wastes the rest [24]."""
    return minimum(level + move, grid.top_level)


@pure
def rounded(grid: Grid, pending: Number, draw: Number) -> Number:
    """On the lattice, a neighbouring whole number. A `draw` in [0, 1) picks it without bias."""
    return where(grid.whole, floor(pending + draw), pending)


@pure
def default_start(grid: Grid, net_gw: Number) -> Plant:
    """What the net demand fills is committed, nothing is pending, and the store is half full.

    A single grid starts on its lattice, also in the continuous model.
    """
    nothing = 0.0 * abs(net_gw)
    blocks, level = clip(net_gw / grid.block_gw, 0.0, grid.blocks), nothing + grid.top_level / 2
    return (
        where(grid.in_network, blocks, floor(blocks)),
        nothing,
        nothing,
        where(grid.in_network, level, floor(level)),
    )

"""What the slow plants and the peakers cost at a given output, however that was chosen.

Numbers in brackets are equations of Wu and Kapuscinski (2011).
"""

from typing import NamedTuple

from gridbalance_env.model.physics import Grid
from gridbalance_env.support.compiling import inner_kernel


class Dispatch(NamedTuple):
    """How one period is balanced, and what that costs. The last six are a market's."""

    usd: float  # the sum of all the parts in dollars
    fuel_usd: float  # the fleet's and the peakers' output, at the fleet's full-load price
    part_load_usd: float
    min_gen_usd: float
    peaking_premium_usd: float
    curtailed_gw: float
    fleet_gw: float
    peaking_gw: float
    price: float  # of one more GW of demand
    co2_t: float
    supply_gw: float
    export_gw: float
    supply_usd: float
    export_usd: float  # a cost, and so minus what the exports earn
    curtailment_usd: float


@inner_kernel
def full_load_price(grid: Grid) -> float:
    """The fleet's average price at full load, the paper's c^I."""
    return grid.no_load_price + grid.linear_price + grid.quadratic_price


@inner_kernel
def fleet_usd(grid: Grid, fleet_gw: float, capacity_gw: float) -> float:
    """C(Q, K) [4], held at its minimum-load value below minimum load [1]."""
    burning_gw = max(fleet_gw, grid.min_load * capacity_gw)
    curvature = grid.quadratic_price / max(capacity_gw, 1e-100)
    return (
        grid.no_load_price * capacity_gw + (grid.linear_price + curvature * burning_gw) * burning_gw
    )


@inner_kernel
def min_gen_usd(grid: Grid, output_gw: float, capacity_gw: float) -> float:
    """The penalty for running below minimum load [3]."""
    return grid.min_gen_price * max(grid.min_load * capacity_gw - output_gw, 0.0)


@inner_kernel
def fleet_price(grid: Grid, load: float) -> float:
    """The slope of C(Q, K) in Q, at a share of capacity from minimum load up."""
    return grid.linear_price + 2 * grid.quadratic_price * load

"""Tangent planes of a period's cost, in the dispatchable capacity and the draw.

The draw is the storage's, and in a zone its net exports too.

The cost is convex, except under priority dispatch where the draw decides whether renewables are in
surplus. There it is relaxed: as much may be curtailed as the chord of the surplus over the range of
draws. The planes also lie below the paper's rule where that passes over cheaper peakers.

A plane is the Lagrangian dual of the power balance at one price. So it lies below the cost whatever
that price is, and it touches the cost where the price is that of `costs.dispatch`.
"""

import numpy as np

from gridbalance_env.model import costs
from gridbalance_env.model.merit_order import PRICE, SIZE_GW
from gridbalance_env.model.physics import Grid, storage_gw
from gridbalance_env.model.system import System
from gridbalance_env.support.compiling import kernel
from gridbalance_env.support.elementwise import Number, clip, pure, where


@pure
def surplus_ends_gw(grid: Grid, demand_gw: Number, renewable_gw: Number) -> Number:
    """The draw below which renewables with priority are in surplus. The cost is concave there."""
    return where(grid.economic, -np.inf, renewable_gw - demand_gw - grid.export_gw)


@kernel
def _curtailable_gw(
    grid: Grid, power_gw: tuple[float, float], draws_gw: tuple[float, float]
) -> tuple[float, float]:
    """What may be curtailed, as an intercept and a slope in the draw."""
    demand_gw, renewable_gw = power_gw
    if grid.economic:
        return renewable_gw, 0.0
    low_gw, high_gw = draws_gw
    ends_gw = surplus_ends_gw(grid, demand_gw, renewable_gw)
    if ends_gw <= low_gw:
        return 0.0, 0.0
    if ends_gw >= high_gw:
        return ends_gw, -1.0
    slope = (low_gw - ends_gw) / (high_gw - low_gw)
    return -slope * high_gw, slope


@kernel
def _steps_rent(steps: np.ndarray | None, price: float) -> float:
    """What a market's steps earn above their costs, at a price."""
    usd = 0.0
    if steps is not None:
        for n in range(len(steps)):
            usd += max(price - steps[n, PRICE], 0.0) * steps[n, SIZE_GW]
    return usd


@kernel
def _capacity_price(grid: Grid, price: float) -> float:
    """What one GW of running capacity costs less what it earns, at its best output for a price."""
    load = (price - grid.linear_price) / max(2 * grid.quadratic_price, 1e-100)
    load = clip(load, grid.min_load, 1.0)
    idling = costs.fleet_usd(grid, 0.0, 1.0) + grid.min_gen_price * grid.min_load
    return min(costs.fleet_usd(grid, load, 1.0) - price * load, idling)


@kernel
def tangent(
    grid: Grid,
    power_gw: tuple[float, float],
    draws_gw: tuple[float, float],
    capacity_gw: float,
    draw_gw: float,
) -> tuple[float, float, float]:
    """The plane at one capacity and draw: dollars, and dollars for one GW of each.

    `power_gw` is the demand and the renewables. The plane lies below the dispatch's cost for every
    capacity, and for every draw between the two `draws_gw`.
    """
    demand_gw, renewable_gw = power_gw
    intercept_gw, slope = _curtailable_gw(grid, power_gw, draws_gw)
    curtailable_gw = max(intercept_gw + slope * draw_gw, 0.0)
    needed_gw = demand_gw + draw_gw + grid.export_gw - (renewable_gw - curtailable_gw)
    cleared = costs.clear(grid, costs.Balance(needed_gw, capacity_gw, curtailable_gw), 0.0)
    price = min(cleared.price, grid.peaking_price)

    per_curtailable = min(price + grid.curtailment_price, 0.0)
    usd = price * (demand_gw + grid.export_gw - renewable_gw) - grid.export_usd
    return (
        usd - _steps_rent(grid.steps, price) + per_curtailable * intercept_gw,
        _capacity_price(grid, price),
        price + per_curtailable * slope,
    )


def price_range(grid: Grid) -> tuple[float, float]:
    """The least and the most that one more GW of demand can cost. They lie either side of zero."""
    prices = costs.price_levels(grid)
    return min(prices[0], 0.0), max(grid.peaking_price, costs.fleet_price(grid, 1.0))


def relaxed_features(system: System) -> list[str]:
    """What makes a system's problem non-convex, in words. Empty for a convex one."""
    features = []
    for grid, weather in zip(system.grids, system.weathers, strict=True):
        ends_gw = surplus_ends_gw(grid, weather.demand_gw, weather.renewable_gw)
        low_gw, high_gw = (storage_gw(grid, sign * grid.max_move) for sign in (-1, 1))
        if ((np.maximum(low_gw, -weather.demand_gw) < ends_gw) & (ends_gw < high_gw)).any():
            features.append("renewables have priority even when they are in surplus")
        if grid.stops_when_full:
            features.append("the store stops when it is full")
        if grid.steps is None and grid.peaking_price < costs.fleet_price(grid, 1.0):
            features.append("the peakers are cheaper than the fleet's last MWh")
    return list(dict.fromkeys(features))

"""Tangent planes of a period's cost, in the dispatchable capacity and the storage's draw.

The cost is that of the merit order, of which the paper's rule is the case without trade. It is
convex, except under priority dispatch where the draw decides whether renewables are in surplus.
There it is relaxed: as much may be curtailed as the chord of the surplus over the range of draws.

A plane is the Lagrangian dual of the power balance at one price. So it lies below the cost whatever
that price is, and it touches the cost where the price clears the market.
"""

import numpy as np

from gridbalance_env.model import clearing
from gridbalance_env.model.merit_order import (
    FIXED_GW,
    FLEET_SHARE,
    PRICE,
    RENEWABLE_SHARE,
    RISES,
    Market,
    market_of,
)
from gridbalance_env.model.physics import Grid, grid_of, storage_gw
from gridbalance_env.model.production import fleet_price, fleet_usd, min_gen_usd
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.compiling import inner_kernel


def with_merit_order(scenario: Scenario) -> tuple[Grid, Market]:
    """The first two arguments of the functions below. They have one type for every scenario."""
    return grid_of(scenario)._replace(market=None), market_of(scenario)


@inner_kernel
def surplus_ends_gw(grid: Grid, market: Market, demand_gw: float, renewable_gw: float) -> float:
    """The draw below which renewables with priority are in surplus. The cost is concave there."""
    if grid.economic:
        return -np.inf
    return renewable_gw - demand_gw - market.export_gw


@inner_kernel
def _curtailable_gw(
    grid: Grid, market: Market, power_gw: tuple[float, float], draws_gw: tuple[float, float]
) -> tuple[float, float]:
    """What may be curtailed, as an intercept and a slope in the draw."""
    demand_gw, renewable_gw = power_gw
    if grid.economic:
        return renewable_gw, 0.0
    low_gw, high_gw = draws_gw
    ends_gw = surplus_ends_gw(grid, market, demand_gw, renewable_gw)
    if ends_gw <= low_gw:
        return 0.0, 0.0
    if ends_gw >= high_gw:
        return ends_gw, -1.0
    slope = (low_gw - ends_gw) / (high_gw - low_gw)
    return -slope * high_gw, slope


@inner_kernel
def _rents(grid: Grid, market: Market, price: float) -> tuple[float, float, float]:
    """What the tranches earn above their costs at a price.

    That is: the tranches of fixed size together, one GW of the fleet, and one GW of renewables.
    """
    tranches = market.tranches
    fixed = fleet = renewable = 0.0
    n = 0
    while tranches[n, PRICE] < price:  # the peakers end it at the latest
        margin = price - tranches[n, PRICE]
        curvature = tranches[n, RISES] * grid.quadratic_price
        share = tranches[n, FLEET_SHARE]
        if 2 * curvature * share > margin:
            share = margin / (2 * curvature)
        fixed += margin * tranches[n, FIXED_GW]
        fleet += (margin - curvature * share) * share
        renewable += margin * tranches[n, RENEWABLE_SHARE]
        n += 1
    return fixed, fleet, renewable


@inner_kernel
def tangent(
    grid: Grid,
    market: Market,
    power_gw: tuple[float, float],
    draws_gw: tuple[float, float],
    capacity_gw: float,
    draw_gw: float,
) -> tuple[float, float, float]:
    """The plane at one capacity and draw: dollars, and dollars for one GW of each.

    `power_gw` is the demand and the renewables. The plane lies below `costs.serving_usd` for every
    capacity, and for every draw between the two `draws_gw`.
    """
    demand_gw, renewable_gw = power_gw
    intercept_gw, slope = _curtailable_gw(grid, market, power_gw, draws_gw)
    optional_gw = max(intercept_gw + slope * draw_gw, 0.0)
    renewables = clearing.Renewables(renewable_gw - optional_gw, optional_gw, 0.0)
    cleared = clearing.dispatch(grid, market, capacity_gw, demand_gw + draw_gw, renewables)
    price = min(cleared.price, grid.peaking_price)

    fixed_rent, fleet_rent, renewable_rent = _rents(grid, market, price)
    per_curtailable = price + market.curtailment_price - renewable_rent
    usd = price * (demand_gw + market.export_gw - renewable_gw) - market.export_usd - fixed_rent
    idling_price = fleet_usd(grid, 0.0, 1.0) + min_gen_usd(grid, 0.0, 1.0)
    return (
        usd + per_curtailable * intercept_gw,
        idling_price - fleet_rent,
        price + per_curtailable * slope,
    )


def relaxed_features(scenario: Scenario) -> list[str]:
    """What makes a scenario's problem non-convex, in words. Empty for a convex one."""
    grid, market = with_merit_order(scenario)
    weather = weather_of(scenario)
    features = []
    if not grid.economic and grid.max_move:
        ends_gw = -weather.net_gw - market.export_gw  # as `surplus_ends_gw`
        low_gw, high_gw = (storage_gw(grid, sign * grid.max_move) for sign in (-1, 1))
        if ((np.maximum(low_gw, -weather.demand_gw) < ends_gw) & (ends_gw < high_gw)).any():
            features.append("renewables have priority even when they are in surplus")
    if grid.stops_when_full:
        features.append("the store stops when it is full")
    if not scenario.has_market and grid.peaking_price < fleet_price(grid, 1.0):
        features.append("the peakers are cheaper than the fleet's last MWh")
    return features

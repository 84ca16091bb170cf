"""The dispatch of format 3: walk up the merit order until the demand is met.

`merit_order` explains the tranches. A demand includes the storage's. Renewables come in two parts:
those that must be taken if they can be used or exported, and those that compete on price.
"""

from typing import Annotated, NamedTuple

import numpy as np

from gridbalance_env.model.merit_order import (
    CO2,
    EXPORT,
    FIXED_GW,
    FLEET,
    FLEET_SHARE,
    KIND,
    NUMBER,
    PEAKERS,
    PRICE,
    RENEWABLE_SHARE,
    RENEWABLES,
    RISES,
    SUPPLY,
    Market,
)
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.production import Dispatch, fleet_usd, full_load_price, min_gen_usd
from gridbalance_env.support.arrays import Floats
from gridbalance_env.support.compiling import inner_kernel

_ROUND_OFF = 1e-11  # a tranche that is full but for this share of the demand sets no price


class Renewables(NamedTuple):
    """Wind and solar, in GW."""

    must_take: float
    optional: float
    withheld: float  # by hand; they are curtailed whatever the price


@inner_kernel
def offered(grid: Grid, renewable_gw: float) -> Renewables:
    """Renewables under the scenario's curtailment policy."""
    if grid.economic:
        return Renewables(0.0, renewable_gw, 0.0)
    return Renewables(renewable_gw, 0.0, 0.0)


@inner_kernel
def _size_gw(
    tranches: Annotated[Floats, "tranches, columns"], n: int, capacity_gw: float, optional_gw: float
) -> float:
    return (
        tranches[n, FIXED_GW]
        + tranches[n, FLEET_SHARE] * capacity_gw
        + tranches[n, RENEWABLE_SHARE] * optional_gw
    )


@inner_kernel
def _left_gw(market: Market, demand_gw: float, renewables: Renewables) -> float:
    """What the tranches must supply."""
    return demand_gw + market.export_gw - renewables.must_take


@inner_kernel
def _opening_usd(
    grid: Grid, market: Market, capacity_gw: float, left_gw: float, renewables: Renewables
) -> float:
    """The walk begins with the fleet idling, everything exported and nothing supplied."""
    unused_gw = renewables.optional + renewables.withheld + max(-left_gw, 0.0)
    idling_usd = fleet_usd(grid, 0.0, capacity_gw) + min_gen_usd(grid, 0.0, capacity_gw)
    return idling_usd + market.curtailment_price * unused_gw - market.export_usd


@inner_kernel
def least_usd(
    grid: Grid, market: Market, capacity_gw: float, demand_gw: float, renewables: Renewables
) -> float:
    """The cost alone."""
    tranches = market.tranches
    curvature = grid.quadratic_price / max(capacity_gw, 1e-100)
    left_gw = _left_gw(market, demand_gw, renewables)
    usd = _opening_usd(grid, market, capacity_gw, left_gw, renewables)
    n = 0
    while left_gw > 0:  # the peakers end it at the latest
        taken_gw = min(left_gw, _size_gw(tranches, n, capacity_gw, renewables.optional))
        usd += taken_gw * (tranches[n, PRICE] + tranches[n, RISES] * curvature * taken_gw)
        left_gw -= taken_gw
        n += 1
    return usd


@inner_kernel
def fill_least_usd(
    grid: Grid,
    market: Market,
    capacity_gw: float,
    draw_gw: float,
    power_gw: Annotated[Floats, "2, states"],
    out: Annotated[Floats, "2, states"],
) -> None:
    """`least_usd` in many weather states, with the arrays of `costs.fill_dispatch_usd`.

    All states take each tranche together, so the compiler can use vector instructions.
    """
    usd = out[0]
    left_gw = out[1]
    for w in range(len(usd)):
        renewables = offered(grid, power_gw[1, w])
        left = _left_gw(market, power_gw[0, w] + draw_gw, renewables)
        usd[w] = _opening_usd(grid, market, capacity_gw, left, renewables)
        left_gw[w] = max(left, 0.0)

    curvature = grid.quadratic_price / max(capacity_gw, 1e-100)
    for n in range(len(market.tranches)):
        price = market.tranches[n, PRICE]
        slope = market.tranches[n, RISES] * curvature
        own_gw = _size_gw(market.tranches, n, capacity_gw, 0.0)
        share = market.tranches[n, RENEWABLE_SHARE] * offered(grid, 1.0).optional
        for w in range(len(usd)):
            taken_gw = min(left_gw[w], own_gw + share * power_gw[1, w])
            usd[w] += taken_gw * (price + slope * taken_gw)
            left_gw[w] -= taken_gw


@inner_kernel
def dispatch(
    grid: Grid, market: Market, capacity_gw: float, demand_gw: float, renewables: Renewables
) -> Dispatch:
    """The same walk, with an account of where the power and the money go."""
    tranches = market.tranches
    curvature = grid.quadratic_price / max(capacity_gw, 1e-100)
    left_gw = _left_gw(market, demand_gw, renewables)
    round_off_gw = _ROUND_OFF * (demand_gw + market.export_gw)

    curtailed_gw = renewables.optional + renewables.withheld + max(-left_gw, 0.0)
    export_gw = market.export_gw
    export_usd = -market.export_usd
    fleet_gw = peaking_gw = supply_gw = supply_usd = co2_t = 0.0
    price = -market.curtailment_price  # if even the renewables that must be taken are too many
    n = 0
    while left_gw >= -round_off_gw:
        size_gw = _size_gw(tranches, n, capacity_gw, renewables.optional)
        taken_gw = min(max(left_gw, 0.0), size_gw)
        kind = tranches[n, KIND]
        if kind == RENEWABLES:
            curtailed_gw -= taken_gw
        elif kind == FLEET:
            fleet_gw += taken_gw
        elif kind == EXPORT:
            export_gw -= taken_gw
            export_usd += taken_gw * tranches[n, PRICE]
        elif kind == SUPPLY:
            supply_gw += taken_gw
            supply_usd += taken_gw * tranches[n, PRICE]
            co2_t += taken_gw * tranches[n, CO2]
        elif kind == PEAKERS:
            peaking_gw += taken_gw
            co2_t += taken_gw * tranches[n, CO2]
        price = tranches[n, PRICE] + 2 * tranches[n, RISES] * curvature * taken_gw
        left_gw -= size_gw
        n += 1

    burnt_usd = fleet_usd(grid, fleet_gw, capacity_gw)
    fuel_price = full_load_price(grid)
    penalty_usd = 0.0
    if fleet_gw < grid.min_load * capacity_gw - round_off_gw:
        penalty_usd = min_gen_usd(grid, fleet_gw, capacity_gw)
    curtailment_usd = market.curtailment_price * curtailed_gw
    plants_usd = burnt_usd + penalty_usd + grid.peaking_price * peaking_gw
    return Dispatch(
        usd=plants_usd + supply_usd + export_usd + curtailment_usd,
        fuel_usd=fuel_price * (fleet_gw + peaking_gw),
        part_load_usd=burnt_usd - fuel_price * fleet_gw,
        min_gen_usd=penalty_usd,
        peaking_premium_usd=(grid.peaking_price - fuel_price) * peaking_gw,
        curtailed_gw=curtailed_gw,
        fleet_gw=fleet_gw,
        peaking_gw=peaking_gw,
        price=price,
        co2_t=co2_t + market.fleet_co2_t_per_usd * burnt_usd,
        supply_gw=supply_gw,
        export_gw=max(export_gw, 0.0),
        supply_usd=supply_usd,
        export_usd=export_usd,
        curtailment_usd=curtailment_usd,
    )


@inner_kernel
def kink_gw(market: Market, capacity_gw: float, renewables: Renewables, number: int) -> float:
    """The demand at which a tranche begins."""
    demand_gw = renewables.must_take - market.export_gw
    for n in range(number):
        demand_gw += _size_gw(market.tranches, n, capacity_gw, renewables.optional)
    return demand_gw


def by_step(market: Market, kind: int, total_gw: np.ndarray) -> np.ndarray:
    """Share a dispatch's supply, or its exports, among the scenario's steps: (steps, ...).

    The cheapest supply is used first, and the dearest buyer is served first.
    """
    tranches = market.tranches[market.tranches[:, KIND] == kind]
    shares_gw = np.empty((len(tranches), *np.shape(total_gw)))
    left_gw = np.array(total_gw)
    for tranche in tranches if kind == SUPPLY else tranches[::-1]:
        taken_gw = left_gw.clip(0, tranche[FIXED_GW])
        shares_gw[int(tranche[NUMBER])] = taken_gw
        left_gw -= taken_gw
    return shares_gw

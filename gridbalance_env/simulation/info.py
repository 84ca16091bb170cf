"""One period's costs and flows, as the environments report them."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np

from gridbalance_env.model import costs, physics
from gridbalance_env.model.merit_order import MWH_PER_GW_PERIOD, Market
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.production import Dispatch
from gridbalance_env.scenario.schema import PERIOD_HOURS
from gridbalance_env.support.arrays import Floats
from gridbalance_env.support.compiling import inner_kernel, store_all


class Info(NamedTuple):
    """The environments' `info`, in order."""

    cost_usd: float
    fuel_usd: float
    cycling_usd: float
    part_load_usd: float
    min_gen_usd: float
    peaking_premium_usd: float
    demand_gw: float
    wind_gw: float
    curtailed_gw: float
    fleet_gw: float
    peaking_gw: float
    storage_gw: float
    storage_loss_gw: float
    capacity_gw: float
    stored_gwh: float
    solar_gw: float
    # Only a scenario with a market reports the rest.
    price_usd_per_mwh: float
    co2_t: float
    supply_gw: float
    export_gw: float
    supply_usd: float
    export_usd: float
    curtailment_usd: float


INFO_KEYS = Info._fields
COST = INFO_KEYS.index("cost_usd")
PRICE = INFO_KEYS.index("price_usd_per_mwh")
COST_PARTS = (
    "fuel_usd",
    "cycling_usd",
    "part_load_usd",
    "min_gen_usd",
    "peaking_premium_usd",
    "supply_usd",
    "export_usd",
    "curtailment_usd",
)


def info_keys(grid: Grid) -> tuple[str, ...]:
    """The keys that this grid reports."""
    return INFO_KEYS[:PRICE] if grid.market is None else INFO_KEYS


def by_key(values: Iterable[Any]) -> dict[str, Any]:
    """Name the rows of `info`, however many a grid has."""
    return dict(zip(INFO_KEYS, values))  # noqa: B905


def used_share(info: Mapping[str, np.ndarray]) -> np.ndarray:
    """The share of wind, and of solar, that is used. The model curtails only their sum."""
    return 1 - info["curtailed_gw"] / np.maximum(info["wind_gw"] + info["solar_gw"], 1e-300)


def spilt_gw(grid: Grid, info: Mapping[str, np.ndarray]) -> np.ndarray:
    """What was pumped into a full store. The model allows that [24], and no battery can do it."""
    if grid.max_move == 0:
        return np.zeros_like(info["storage_gw"])
    gained_gw = info["storage_gw"] - info["storage_loss_gw"]
    needed_gw = gained_gw * grid.charge_gw / grid.step_gw
    return np.where(info["storage_gw"] > 0, np.maximum(info["storage_gw"] - needed_gw, 0), 0.0)


@inner_kernel
def period_info(
    grid: Grid,
    power_gw: tuple[float, float, float],
    level: float,
    order: float,
    move: float,
    capacity_gw: float,
    dispatch: Dispatch,
) -> Info:
    """The costs and flows of a feasible action, given the capacity and the dispatch that follow."""
    demand, wind, solar = power_gw
    stored = physics.next_level(grid, level, move)
    draw = physics.storage_gw(grid, move)
    cycling = costs.cycling_usd(grid, order)
    return Info(
        cost_usd=dispatch.usd + cycling,
        fuel_usd=dispatch.fuel_usd,
        cycling_usd=cycling,
        part_load_usd=dispatch.part_load_usd,
        min_gen_usd=dispatch.min_gen_usd,
        peaking_premium_usd=dispatch.peaking_premium_usd,
        demand_gw=demand,
        wind_gw=wind,
        curtailed_gw=dispatch.curtailed_gw,
        fleet_gw=dispatch.fleet_gw,
        peaking_gw=dispatch.peaking_gw,
        storage_gw=draw,
        storage_loss_gw=draw - (stored - level) * grid.step_gw,
        capacity_gw=capacity_gw,
        stored_gwh=stored * grid.step_gw * PERIOD_HOURS,
        solar_gw=solar,
        price_usd_per_mwh=dispatch.price / MWH_PER_GW_PERIOD,
        co2_t=dispatch.co2_t + costs.cycling_co2_t(grid, order),
        supply_gw=dispatch.supply_gw,
        export_gw=dispatch.export_gw,
        supply_usd=dispatch.supply_usd,
        export_usd=dispatch.export_usd,
        curtailment_usd=dispatch.curtailment_usd,
    )


@inner_kernel
def store_info(market: Market | None, column: Annotated[Floats, "keys"], info: Info) -> None:
    """Write the values of `info_keys`. The compiler drops the work on those that are left out."""
    if market is None:
        store_all(column, info[:PRICE])
    else:
        store_all(column, info[:])

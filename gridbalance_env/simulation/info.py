"""One period's costs and flows, as the environments report them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gridbalance_env.model.physics import Grid
from gridbalance_env.model.step import Info
from gridbalance_env.scenario.network import Network

INFO_KEYS = Info._fields
COST = INFO_KEYS.index("cost_usd")
PRICE = INFO_KEYS.index("price_usd_per_mwh")
SURPLUS = INFO_KEYS.index("surplus_gw")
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
_ZONE_KEYS = (
    "cost_usd",
    "demand_gw",
    "wind_gw",
    "solar_gw",
    "curtailed_gw",
    "fleet_gw",
    "peaking_gw",
    "storage_gw",
    "capacity_gw",
    "stored_gwh",
    "surplus_gw",
)


def info_keys(has_market: bool) -> tuple[str, ...]:
    """The keys that a single grid reports."""
    return INFO_KEYS[: SURPLUS if has_market else PRICE]


def total_keys(has_market: bool) -> tuple[str, ...]:
    """Those that a network reports as sums over its zones. Prices have no sum."""
    return *(key for key in info_keys(has_market) if key != INFO_KEYS[PRICE]), INFO_KEYS[SURPLUS]


def zone_keys(has_market: bool) -> tuple[str, ...]:
    """Those that it reports for each zone."""
    return _ZONE_KEYS + ("co2_t", "supply_gw", "export_gw") * has_market


def network_keys(network: Network) -> tuple[str, ...]:
    """All that a network reports: the sums, each zone's dispatch, and each line's flow."""
    own = zone_keys(network.has_market)
    return (
        *total_keys(network.has_market),
        *(f"zone.{zone.name}.{key}" for zone in network.zones for key in own),
        *(f"line.{name}.flow_gw" for name in network.line_names),
    )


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

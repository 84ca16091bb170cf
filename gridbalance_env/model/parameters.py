"""Convert a scenario to the step's parameters. The conversion also runs on JAX's arrays."""

import functools
from typing import Any, NamedTuple

import numpy as np

from gridbalance_env.model import costs, merit_order
from gridbalance_env.model.merit_order import MWH_PER_GW_PERIOD, MeritOrder
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import PERIOD_HOURS, Scenario
from gridbalance_env.support.elementwise import Number, floor, library, maximum, where


class GridParams(NamedTuple):
    """A plant and its prices, under a scenario's own keys. None is derived from another.

    `supply` has a row of `capacity_gw`, `usd_per_mwh` and `co2_t_per_mwh` for each step, and
    `export` a row of the first two. `stops_when_full` and `economic` are flags: 1.0 or 0.0. A grid
    without storage has no use for the storage's numbers.
    """

    capacity_gw: Number
    min_load: Number
    startup_rate: Number
    shutdown_rate: Number
    cycling_usd_per_mw: Number
    min_gen_usd_per_mwh: Number
    production_usd_per_mwh: Number
    peaking_usd_per_mwh: Number
    co2_t_per_mwh: Number
    start_co2_t_per_mw: Number
    peaking_co2_t_per_mwh: Number
    energy_gwh: Number
    rate_gw: Number
    charge_efficiency: Number
    discharge_efficiency: Number
    stops_when_full: Number
    economic: Number
    curtailment_usd_per_mwh: Number
    carbon_usd_per_t: Number
    supply: Number
    export: Number


class Levels(NamedTuple):
    """How a plant is counted. A zone has one block and one step of storage, or none."""

    blocks: Number
    top_level: Number
    whole: float = 0.0  # as in a `Grid`
    in_network: float = 0.0


_FLEET_KEYS = GridParams._fields[: GridParams._fields.index("energy_gwh")]
_NO_STORAGE = {
    "energy_gwh": PERIOD_HOURS,
    "rate_gw": 0.0,
    "charge_efficiency": 1.0,
    "discharge_efficiency": 1.0,
    "stops_when_full": 0.0,
}


def params_of(tables: Any, fleet: Any, economic: bool, carbon_usd_per_t: float) -> GridParams:
    """Those of a scenario's or a zone's `tables`, with this fleet."""
    storage = tables.storage
    supply = [(s.capacity_gw, s.usd_per_mwh, s.co2_t_per_mwh) for s in tables.supply]
    return GridParams(
        **{key: getattr(fleet, key) for key in _FLEET_KEYS},
        **{key: 1.0 * getattr(storage, key, none) for key, none in _NO_STORAGE.items()},
        economic=float(economic),
        curtailment_usd_per_mwh=tables.curtailment_usd_per_mwh,
        carbon_usd_per_t=carbon_usd_per_t,
        supply=np.reshape(supply, (-1, 3)),
        export=np.reshape([(s.capacity_gw, s.usd_per_mwh) for s in tables.export], (-1, 2)),
    )


def scenario_params(scenario: Scenario, continuous: bool) -> tuple[GridParams, Levels]:
    """A single grid's."""
    economic = scenario.curtailment == "economic"
    top_level = scenario.storage.levels - 1.0 if scenario.storage else 0.0
    levels = Levels(scenario.fleet.levels - 1.0, top_level, whole=float(not continuous))
    return params_of(scenario, scenario.fleet, economic, scenario.carbon_usd_per_t), levels


def _price(p: GridParams, usd_per_mwh: Number, co2_t_per_mwh: Number = 0.0) -> Number:
    """A price in the model's unit, with its carbon."""
    return MWH_PER_GW_PERIOD * (usd_per_mwh + p.carbon_usd_per_t * co2_t_per_mwh)


def _market(p: GridParams, linear_price: Number, quadratic_price: Number) -> MeritOrder:
    xp = library(p.supply, p.min_load)

    def offers(kind: int, usd_per_mwh: Number, co2_t_per_mwh: Number, gw: Number) -> Number:
        price = xp.atleast_1d(_price(p, usd_per_mwh, co2_t_per_mwh))
        columns = price, MWH_PER_GW_PERIOD * co2_t_per_mwh, kind, xp.arange(len(price)), gw
        return xp.column_stack([xp.broadcast_to(column, price.shape) for column in columns])

    sources = [
        offers(merit_order.MINIMUM, -p.min_gen_usd_per_mwh, 0.0, 0.0),
        offers(merit_order.RENEWABLES, -p.curtailment_usd_per_mwh, 0.0, 0.0),
        offers(merit_order.PEAKERS, p.peaking_usd_per_mwh, p.peaking_co2_t_per_mwh, np.inf),
        offers(merit_order.EXPORT, p.export[:, 1], 0.0, p.export[:, 0]),
        offers(merit_order.SUPPLY, p.supply[:, 1], p.supply[:, 2], p.supply[:, 0]),
    ]
    fleet = linear_price, quadratic_price, MWH_PER_GW_PERIOD * p.co2_t_per_mwh
    return merit_order.least_cost_order(xp.concatenate(sources), p.min_load, fleet)


def derived_grid(p: GridParams, levels: Levels, has_market: bool) -> Grid:
    """The step's parameters."""
    block_gw = p.capacity_gw / maximum(levels.blocks, 1.0)
    step_gw = p.energy_gwh / maximum(levels.top_level, 1.0) / PERIOD_HOURS
    max_move = where(levels.top_level, p.rate_gw / step_gw, 0.0)
    max_move = where(levels.whole, floor(max_move + 0.5), max_move)

    # A carbon price scales a, b and c of the fleet's cost alike.
    fuel_usd_per_mwh = sum(p.production_usd_per_mwh)
    per_fuel = where(fuel_usd_per_mwh > 0, fuel_usd_per_mwh, 1.0)
    factor = 1.0 + p.carbon_usd_per_t * p.co2_t_per_mwh / per_fuel
    a, b, c = (MWH_PER_GW_PERIOD * factor * price for price in p.production_usd_per_mwh)
    start_usd_per_mw = p.cycling_usd_per_mw + p.carbon_usd_per_t * p.start_co2_t_per_mw
    peaking_price = _price(p, p.peaking_usd_per_mwh, p.peaking_co2_t_per_mwh)
    order = _market(p, b, c) if has_market else merit_order.fixed_order(p.min_load)
    return Grid(
        whole=levels.whole,
        blocks=levels.blocks,
        block_gw=block_gw,
        min_load=p.min_load,
        startup_rate=p.startup_rate,
        shutdown_rate=p.shutdown_rate,
        start_usd=1000 * block_gw * start_usd_per_mw,
        start_co2_t=1000 * block_gw * p.start_co2_t_per_mw,
        no_load_price=a,
        linear_price=b,
        quadratic_price=c,
        fleet_co2_t_per_usd=p.co2_t_per_mwh / (factor * per_fuel),
        min_gen_price=_price(p, p.min_gen_usd_per_mwh),
        peaking_price=peaking_price,
        peaking_co2_t=MWH_PER_GW_PERIOD * p.peaking_co2_t_per_mwh,
        top_level=levels.top_level,
        max_move=max_move,
        step_gw=step_gw,
        charge_gw=step_gw / p.charge_efficiency,
        release_gw=step_gw * p.discharge_efficiency,
        stops_when_full=1.0 * (p.stops_when_full > 0.5),
        in_network=levels.in_network,
        economic=1.0 * (p.economic > 0.5),
        curtailment_price=_price(p, p.curtailment_usd_per_mwh),
        export_gw=p.export[:, 0].sum(),
        export_usd=(_price(p, p.export[:, 1]) * p.export[:, 0]).sum(),
        backup_price=peaking_price,
        **order._asdict(),
    )


def plain(grid: Grid) -> Grid:
    """With Python's floats in place of NumPy's, whose types numba looks up more slowly."""

    def converted(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(converted, value))
        return float(value) if isinstance(value, np.generic) else value

    return Grid(*map(converted, grid))


def grid_of(scenario: Scenario, continuous: bool = False) -> Grid:
    """The parameters of the lattice, or of the continuous model."""
    grid = _converted(scenario)._replace(whole=float(not continuous))  # a move is whole steps
    if scenario.has_market:
        return grid._replace(backup_price=_going_price(scenario))
    return grid


def _converted(scenario: Scenario) -> Grid:
    return plain(derived_grid(*scenario_params(scenario, False), scenario.has_market))


def flexible_grid(scenario: Scenario) -> Grid:
    """A market whose fleet follows the demand freely, and so always runs at its full-load price."""
    changes = {
        "min_load": 0.0,
        "production_usd_per_mwh": (0.0, sum(scenario.fleet.production_usd_per_mwh), 0.0),
    }
    fleet = scenario.fleet.model_copy(update=changes)
    return _converted(scenario.model_copy(update={"fleet": fleet}))


def flexible_prices(scenario: Scenario) -> Number:
    """That market's price with idle storage and economic curtailment: (periods, weather states)."""
    weather = weather_of(scenario)
    grid = flexible_grid(scenario)._replace(economic=1.0)
    capacity_gw = scenario.fleet.capacity_gw
    return costs.dispatch(grid, capacity_gw, weather.demand_gw, weather.renewable_gw).price


@functools.lru_cache(maxsize=8)
def _going_price(scenario: Scenario) -> float:
    """The mean size of those prices. A market's peakers may be a last resort, and far dearer."""
    mean_price = (abs(flexible_prices(scenario)) @ weather_of(scenario).stationary).mean()
    return max(float(mean_price), MWH_PER_GW_PERIOD)

"""Convert a scenario to the step's parameters."""

import functools

from gridbalance_env.model import costs
from gridbalance_env.model.merit_order import (
    MWH_PER_GW_PERIOD,
    merit_order_of,
    price_of,
    production_prices,
)
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import PERIOD_HOURS, Scenario
from gridbalance_env.support.elementwise import Number


def grid_of(scenario: Scenario, continuous: bool = False) -> Grid:
    """The parameters of the lattice, or of the continuous model."""
    grid = _converted(scenario)._replace(whole=float(not continuous))
    if scenario.has_market:
        return grid._replace(backup_price=_going_price(scenario))
    return grid


def _converted(scenario: Scenario) -> Grid:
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
    peaking_price = price_of(scenario, fleet.peaking_usd_per_mwh, fleet.peaking_co2_t_per_mwh)
    earned_usd = [price_of(scenario, s.usd_per_mwh) * s.capacity_gw for s in scenario.export]
    return Grid(
        whole=1.0,
        blocks=float(fleet.levels - 1),
        block_gw=block_gw,
        min_load=fleet.min_load,
        startup_rate=fleet.startup_rate,
        shutdown_rate=fleet.shutdown_rate,
        start_usd=1000 * block_gw * (fleet.cycling_usd_per_mw + start_carbon_usd_per_mw),
        start_co2_t=1000 * block_gw * fleet.start_co2_t_per_mw,
        no_load_price=a,
        linear_price=b,
        quadratic_price=c,
        fleet_co2_t_per_usd=MWH_PER_GW_PERIOD * fleet.co2_t_per_mwh / max(a + b + c, 1e-300),
        min_gen_price=price_of(scenario, fleet.min_gen_usd_per_mwh),
        peaking_price=peaking_price,
        peaking_co2_t=MWH_PER_GW_PERIOD * fleet.peaking_co2_t_per_mwh,
        top_level=float(top_level),
        max_move=float(max_move),
        step_gw=step_gw,
        charge_gw=charge_gw,
        release_gw=release_gw,
        stops_when_full=float(bool(storage and storage.stops_when_full)),
        in_network=0.0,
        economic=float(scenario.curtailment == "economic"),
        curtailment_price=price_of(scenario, scenario.curtailment_usd_per_mwh),
        export_gw=float(sum(sale.capacity_gw for sale in scenario.export)),
        export_usd=float(sum(earned_usd)),
        backup_price=peaking_price,
        **merit_order_of(scenario)._asdict(),
    )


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

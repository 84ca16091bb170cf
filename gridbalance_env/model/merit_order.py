"""A market's sources in the order in which they are used, as a table that kernels can walk.

Everything that can balance a period is a *tranche*: so many GW at one price.

- Selling less abroad is a source like any other. The walk begins with every export at its limit,
  and an export's tranche gives that sale up, at its price.
- Using wind and solar saves the payment for curtailing them, so their price is minus that payment.
- The fleet's output up to minimum load saves the penalty. Above that its price rises in a straight
  line, which is cut into a tranche between each two prices of other sources.
- The peakers have no limit.

Prices include carbon, and are in dollars for one GW held over one period.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import PERIOD_HOURS, Scenario

MWH_PER_GW_PERIOD = 1000 * PERIOD_HOURS

# The kinds of tranche. Of two at one price with the same emissions, the earlier kind is used first.
RENEWABLES, FLEET, EXPORT, SUPPLY, PEAKERS = range(5)


class Tranche(NamedTuple):
    """One row of the table. Its size is the sum of a fixed part and two shares."""

    price: float  # of its first GW
    rises: float  # 1 if the price rises along it, as the fleet's does
    co2_t: float  # for one GW over one period
    kind: float
    number: float = 0.0  # its place in the scenario's list of supply or of exports
    fixed_gw: float = 0.0
    fleet_share: float = 0.0  # of the dispatchable capacity
    renewable_share: float = 0.0


PRICE, RISES, CO2, KIND, NUMBER, FIXED_GW, FLEET_SHARE, RENEWABLE_SHARE = range(8)


class Market(NamedTuple):
    """What a scenario of format 3 adds to its `Grid`."""

    tranches: np.ndarray  # (tranches, fields of `Tranche`), cheapest first
    export_gw: float  # all exports at their limits
    export_usd: float  # what those would earn
    curtailment_price: float
    fleet_co2_t_per_usd: float  # the fleet's emissions follow its fuel
    start_co2_t: float  # for one block
    outlet_gw: float  # what the fleet may serve beyond the demand, rather than pay the penalty
    fleet_displaces_renewables: bool  # whether curtailing is allowed, and cheaper than the penalty
    going_price: float  # the mean size of the price, if the fleet could follow the demand freely


def production_prices(scenario: Scenario) -> tuple[float, float, float]:
    """a, b and c of the fleet's cost. A carbon price scales them alike."""
    fleet = scenario.fleet
    carbon_usd_per_mwh = scenario.carbon_usd_per_t * fleet.co2_t_per_mwh
    factor = 1.0
    if carbon_usd_per_mwh:
        factor += carbon_usd_per_mwh / sum(fleet.production_usd_per_mwh)
    a, b, c = (MWH_PER_GW_PERIOD * factor * price for price in fleet.production_usd_per_mwh)
    return a, b, c


def peaking_price(scenario: Scenario) -> float:
    """The peakers' price."""
    fleet = scenario.fleet
    return _price(scenario, fleet.peaking_usd_per_mwh, fleet.peaking_co2_t_per_mwh)


def _price(scenario: Scenario, usd_per_mwh: float, co2_t_per_mwh: float) -> float:
    return MWH_PER_GW_PERIOD * (usd_per_mwh + scenario.carbon_usd_per_t * co2_t_per_mwh)


def _quick_tranches(scenario: Scenario) -> list[Tranche]:
    """All but the fleet's."""
    renewable_price = -MWH_PER_GW_PERIOD * scenario.curtailment_usd_per_mwh
    peaking_co2_t = MWH_PER_GW_PERIOD * scenario.fleet.peaking_co2_t_per_mwh
    tranches = [
        Tranche(renewable_price, 0, 0, RENEWABLES, renewable_share=1),
        Tranche(peaking_price(scenario), 0, peaking_co2_t, PEAKERS, fixed_gw=np.inf),
    ]
    for number, sale in enumerate(scenario.export):
        price = MWH_PER_GW_PERIOD * sale.usd_per_mwh
        tranches.append(Tranche(price, 0, 0, EXPORT, number, sale.capacity_gw))
    for number, step in enumerate(scenario.supply):
        price = _price(scenario, step.usd_per_mwh, step.co2_t_per_mwh)
        co2_t = MWH_PER_GW_PERIOD * step.co2_t_per_mwh
        tranches.append(Tranche(price, 0, co2_t, SUPPLY, number, step.capacity_gw))
    return tranches


def _fleet_tranches(scenario: Scenario, other_prices: list[float]) -> list[Tranche]:
    fleet = scenario.fleet
    _, linear, quadratic = production_prices(scenario)
    penalty = MWH_PER_GW_PERIOD * fleet.min_gen_usd_per_mwh
    tranches = [Tranche(-penalty, 0, 0, FLEET, fleet_share=fleet.min_load)]
    lowest = linear + 2 * quadratic * fleet.min_load
    highest = linear + 2 * quadratic
    if highest == lowest:
        # These emissions only break ties. The fleet's true ones follow from its whole output.
        co2_t = MWH_PER_GW_PERIOD * fleet.co2_t_per_mwh
        return [*tranches, Tranche(lowest, 0, co2_t, FLEET, fleet_share=1 - fleet.min_load)]
    cuts = {price for price in other_prices if lowest < price < highest}
    for begin, end in itertools.pairwise([lowest, *sorted(cuts), highest]):
        tranches.append(Tranche(begin, 1, 0, FLEET, fleet_share=(end - begin) / (2 * quadratic)))
    return tranches


def _table(tranches: list[Tranche]) -> np.ndarray:
    return np.array(sorted(tranches), float)


def flexible_tranches(scenario: Scenario) -> np.ndarray:
    """The table if the fleet could follow the demand freely, and so always ran at full load."""
    full_load = Tranche(sum(production_prices(scenario)), 0, 0, FLEET, fleet_share=1)
    return _table([*_quick_tranches(scenario), full_load])


def flexible_prices(scenario: Scenario) -> np.ndarray:
    """The price under `flexible_tranches` with idle storage: (periods, weather states)."""
    weather = weather_of(scenario)
    left_gw = weather.demand_gw + sum(sale.capacity_gw for sale in scenario.export)
    prices = np.full(left_gw.shape, np.nan)
    for row in flexible_tranches(scenario):
        tranche = Tranche(*row)
        left_gw -= tranche.fixed_gw + tranche.fleet_share * scenario.fleet.capacity_gw
        left_gw -= tranche.renewable_share * weather.renewable_gw
        prices[np.isnan(prices) & (left_gw < 0)] = tranche.price
    return prices


def market_of(scenario: Scenario) -> Market:
    """Tabulate a scenario of format 3."""
    fleet = scenario.fleet
    quick = _quick_tranches(scenario)
    tranches = _table(quick + _fleet_tranches(scenario, [tranche.price for tranche in quick]))
    exports = [tranche for tranche in quick if tranche.kind == EXPORT]
    export_gw = float(sum(sale.fixed_gw for sale in exports))

    penalty = MWH_PER_GW_PERIOD * fleet.min_gen_usd_per_mwh
    ahead_of_fleet_gw = sum(tranche.fixed_gw for tranche in quick if tranche.price < -penalty)
    curtailing_pays = scenario.curtailment_usd_per_mwh <= fleet.min_gen_usd_per_mwh

    full_load_price = max(sum(production_prices(scenario)), 1e-300)
    block_mw = 1000 * fleet.capacity_gw / (fleet.levels - 1)
    mean_price = (abs(flexible_prices(scenario)) @ weather_of(scenario).stationary).mean()
    return Market(
        tranches=tranches,
        export_gw=export_gw,
        export_usd=float(sum(sale.price * sale.fixed_gw for sale in exports)),
        curtailment_price=MWH_PER_GW_PERIOD * scenario.curtailment_usd_per_mwh,
        fleet_co2_t_per_usd=MWH_PER_GW_PERIOD * fleet.co2_t_per_mwh / full_load_price,
        start_co2_t=block_mw * fleet.start_co2_t_per_mw,
        outlet_gw=export_gw - ahead_of_fleet_gw,
        fleet_displaces_renewables=scenario.curtailment == "economic" and curtailing_pays,
        going_price=max(float(mean_price), MWH_PER_GW_PERIOD),
    )

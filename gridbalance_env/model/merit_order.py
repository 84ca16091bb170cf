"""The order in which sources are used to meet a period's demand.

Each source has a *place*: what is used ahead of it. `costs.dispatch` needs nothing else, and so
serves both ways of dispatch:

- The paper's rule has a fixed order. The fleet runs up to minimum load, then come renewables, the
  rest of the fleet, and the peakers.
- A market adds *steps* of supply and of exports, and sorts all sources by price.

Three conventions make everything a source:

- The dispatch begins with every export at its limit. An export's step gives that sale up.
- Using wind and solar saves the payment for curtailing them, so their price is minus that payment.
- The fleet's output up to minimum load saves the penalty, so its price is minus that penalty.

Prices include carbon, and are in dollars for one GW held over one period.
"""

from typing import NamedTuple

import numpy as np

from gridbalance_env.scenario.schema import PERIOD_HOURS, Scenario

MWH_PER_GW_PERIOD = 1000 * PERIOD_HOURS

# What is used ahead of a source: so many GW, a share of the running fleet, and a share of the
# renewables that may be curtailed.
Place = tuple[float, float, float]

# The kinds of source. Of two at one price with the same emissions, the earlier kind is used first.
RENEWABLES, MINIMUM, FLEET, EXPORT, SUPPLY, PEAKERS = range(6)
# The columns of the table of steps: those of an `_Offer`, and then the three of its place.
PRICE, CO2, KIND, NUMBER, SIZE_GW, PLACE = range(6)


class _Offer(NamedTuple):
    """A source at one price. Offers sort into a market's merit order."""

    price: float
    co2_t: float  # for one GW over one period
    kind: int
    number: int = 0  # its position in the scenario's list of supply or of exports
    size_gw: float = 0.0


class MeritOrder(NamedTuple):
    """The last four fields of a `Grid`."""

    minimum_place: Place
    renewables_place: Place
    peakers_place: Place
    steps: np.ndarray | None  # (steps, columns), cheapest first; None under the paper's rule


def price_of(scenario: Scenario, usd_per_mwh: float, co2_t_per_mwh: float = 0.0) -> float:
    """A price in the model's unit, with its carbon."""
    return MWH_PER_GW_PERIOD * (usd_per_mwh + scenario.carbon_usd_per_t * co2_t_per_mwh)


def production_prices(scenario: Scenario) -> tuple[float, float, float]:
    """a, b and c of the fleet's cost. A carbon price scales them alike."""
    fleet = scenario.fleet
    carbon_usd_per_mwh = scenario.carbon_usd_per_t * fleet.co2_t_per_mwh
    factor = 1.0
    if carbon_usd_per_mwh:
        factor += carbon_usd_per_mwh / sum(fleet.production_usd_per_mwh)
    a, b, c = (MWH_PER_GW_PERIOD * factor * price for price in fleet.production_usd_per_mwh)
    return a, b, c


def _offers(scenario: Scenario) -> list[_Offer]:
    """All but the fleet's output above minimum load."""
    fleet = scenario.fleet

    def offer(usd_per_mwh: float, co2: float, kind: int, number: int = 0, gw: float = 0) -> _Offer:
        price = price_of(scenario, usd_per_mwh, co2)
        return _Offer(price, MWH_PER_GW_PERIOD * co2, kind, number, gw)

    offers = [
        offer(-scenario.curtailment_usd_per_mwh, 0, RENEWABLES),
        offer(-fleet.min_gen_usd_per_mwh, 0, MINIMUM),
        offer(fleet.peaking_usd_per_mwh, fleet.peaking_co2_t_per_mwh, PEAKERS, gw=np.inf),
    ]
    for number, sale in enumerate(scenario.export):
        offers.append(offer(sale.usd_per_mwh, 0, EXPORT, number, sale.capacity_gw))
    for number, step in enumerate(scenario.supply):
        offers.append(offer(step.usd_per_mwh, step.co2_t_per_mwh, SUPPLY, number, step.capacity_gw))
    return offers


def _rest_of_fleet_ahead(scenario: Scenario, offer: _Offer) -> float:
    """The share of the running fleet, above minimum load, that is cheaper than an offer."""
    fleet = scenario.fleet
    _, linear, quadratic = production_prices(scenario)
    if quadratic:
        load = (offer.price - linear) / (2 * quadratic)
        return min(max(load, fleet.min_load), 1.0) - fleet.min_load
    is_cheaper = _Offer(linear, MWH_PER_GW_PERIOD * fleet.co2_t_per_mwh, FLEET) < offer
    return 1 - fleet.min_load if is_cheaper else 0.0


def merit_order_of(scenario: Scenario) -> MeritOrder:
    """Each source's place."""
    min_load = scenario.fleet.min_load
    if not scenario.has_market:
        return MeritOrder((0.0, 0.0, 0.0), (0.0, min_load, 0.0), (0.0, 1.0, 1.0), None)

    places = {}
    steps = []
    ahead_gw = minimum_share = renewable_share = 0.0
    for offer in sorted(_offers(scenario)):
        place = ahead_gw, minimum_share + _rest_of_fleet_ahead(scenario, offer), renewable_share
        places[offer.kind] = place
        ahead_gw += offer.size_gw
        if offer.kind == MINIMUM:
            minimum_share = min_load
        elif offer.kind == RENEWABLES:
            renewable_share = 1.0
        elif offer.kind != PEAKERS:
            steps.append((*offer, *place))
    table = np.array(steps, float).reshape(-1, PLACE + 3)
    return MeritOrder(places[MINIMUM], places[RENEWABLES], places[PEAKERS], table)


def by_step(steps: np.ndarray | None, kind: int, total_gw: np.ndarray) -> np.ndarray:
    """Share a dispatch's supply, or its exports, among the scenario's steps: (steps, ...).

    The cheapest supply is used first, and the dearest buyer is served first.
    """
    own = [] if steps is None else list(steps[steps[:, KIND] == kind])
    shares_gw = np.empty((len(own), *np.shape(total_gw)))
    left_gw = np.array(total_gw)
    for step in own if kind == SUPPLY else own[::-1]:
        taken_gw = left_gw.clip(0, step[SIZE_GW])
        shares_gw[int(step[NUMBER])] = taken_gw
        left_gw -= taken_gw
    return shares_gw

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

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridbalance_env.scenario.schema import PERIOD_HOURS
from gridbalance_env.support.elementwise import Number, clip, library, where

MWH_PER_GW_PERIOD = 1000 * PERIOD_HOURS

# What is used ahead of a source: so many GW, a share of the running fleet, and a share of the
# renewables that may be curtailed.
Place = tuple[float, float, float]
Fleet = tuple[
    Number, Number, Number
]  # b and c of its cost, and its tonnes for one GW over a period

# The kinds of source. Of two at one price with the same emissions, the earlier kind is used first.
RENEWABLES, MINIMUM, FLEET, EXPORT, SUPPLY, PEAKERS = range(6)
# The columns of the table of steps: a step's price, its tonnes for one GW over one period, its
# kind, its position in the scenario's list, its size, and then the three of its place.
PRICE, CO2, KIND, NUMBER, SIZE_GW, PLACE = range(6)


class MeritOrder(NamedTuple):
    """The last four fields of a `Grid`."""

    minimum_place: Place
    renewables_place: Place
    peakers_place: Place
    steps: np.ndarray | None  # (steps, columns), cheapest first; None under the paper's rule


def fixed_order(min_load: Number) -> MeritOrder:
    """The places under the paper's rule."""
    return MeritOrder((0.0, 0.0, 0.0), (0.0, min_load, 0.0), (0.0, 1.0, 1.0), None)


def _rest_of_fleet_ahead(offers: Number, min_load: Number, fleet: Fleet) -> Number:
    """The share of the running fleet, above minimum load, that is cheaper than each offer."""
    linear, quadratic, co2_t = fleet
    price, co2, kind = offers[:, PRICE], offers[:, CO2], offers[:, KIND]
    load = (price - linear) / (2 * where(quadratic > 0, quadratic, 1.0))
    is_cleaner = (co2_t < co2) | ((co2_t == co2) & (kind > FLEET))
    is_cheaper = (linear < price) | ((linear == price) & is_cleaner)
    return (
        where(quadratic > 0, clip(load, min_load, 1.0), where(is_cheaper, 1.0, min_load)) - min_load
    )


def least_cost_order(offers: Number, min_load: Number, fleet: Fleet) -> MeritOrder:
    """The places in a market. It runs on NumPy's arrays and on JAX's.

    `offers` has the first five columns of the table of steps, for all sources but the fleet's
    output above minimum load. Its first three rows are the minimum, renewables and the peakers.
    """
    xp = library(offers)
    order = xp.lexsort([offers[:, column] for column in (NUMBER, KIND, CO2, PRICE)])
    ranked = offers[order]

    def ahead(sizes: Number) -> Number:
        return xp.concatenate([xp.zeros(1), xp.cumsum(sizes[:-1])])

    fleet_share = min_load * ahead(ranked[:, KIND] == MINIMUM)
    fleet_share = fleet_share + _rest_of_fleet_ahead(ranked, min_load, fleet)
    shares = fleet_share, ahead(ranked[:, KIND] == RENEWABLES)
    table = xp.column_stack([ranked, ahead(ranked[:, SIZE_GW]), *shares])
    rank = xp.argsort(order)
    minimum, renewables, peakers = (tuple(table[rank[n], PLACE:]) for n in range(3))
    return MeritOrder(minimum, renewables, peakers, table[xp.sort(rank[3:])])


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


def stacked_steps(tables: Sequence[np.ndarray | None]) -> np.ndarray | None:
    """Several grids' steps as (grids, steps, columns). Steps of no size fill up the shorter."""
    lengths = [len(table) for table in tables if table is not None]
    if not lengths:
        return None
    stacked = np.zeros((len(tables), max(lengths), PLACE + 3))
    for rows, table in zip(stacked, tables, strict=True):
        if table is not None:
            rows[: len(table)] = table
    return stacked

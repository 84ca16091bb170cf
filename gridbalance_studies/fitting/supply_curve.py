"""Steps of supply and exports that give a record's prices at its demands.

Prices and demands are matched by rank: the dearest hundredth of the hours sets the price of the
highest hundredth of the demand. A regression would give the mean price at each demand, and so lose
the spread from which storage earns.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

# The shares of the hours at which one step ends and the next begins. The ends are finer.
_CUTS = np.array([0.01, 0.03, 0.06, 0.1, 0.15, 0.22, 0.32, 0.45, 0.6, 0.73, 0.84, 0.92, 0.97, 0.99])
_MIDDLE_RANKS = np.linspace(0.15, 0.85, 15)  # without the spikes and the negative prices
_CAPACITY_SHARES = np.linspace(1, 0.3, 15)
_PRICE_TOLERANCE = 0.03  # of the mean price; the capacity is cut only to gain more than this
_HEADROOM = 0.15  # of the demand's range, which the last step adds for weeks with more


class FleetPrices(NamedTuple):
    """The slow plants' marginal cost, which rises in a straight line from no output to full."""

    first: float
    last: float

    def share_at(self, prices: np.ndarray) -> np.ndarray:
        """The share of their capacity that is worth running."""
        return ((prices - self.first) / (self.last - self.first)).clip(0, 1)


class Step(NamedTuple):
    """A stretch of the demand that is left after the slow plants. Below zero it is exported."""

    from_gw: float
    to_gw: float
    price: float


def fleet_prices(output_gw: pd.Series | None, capacity_gw: float, price: pd.Series) -> FleetPrices:
    """Match the share of their capacity that ran to the price. Without it, take the middle half."""
    load_share = None if output_gw is None else (output_gw / capacity_gw).clip(upper=1)
    least_rise = 0.05 * float(price.abs().mean())
    if load_share is None or load_share.quantile(_MIDDLE_RANKS).std() == 0:
        first, last = price.quantile([0.25, 0.75])
    else:
        ranks = _MIDDLE_RANKS * (load_share.dropna() < 1).mean()  # of the hours below capacity
        rise, _ = np.polyfit(load_share.quantile(ranks), price.quantile(ranks), deg=1)
        rise = max(rise, least_rise)
        first = _first_for_mean(float(load_share.mean()), price.to_numpy(), rise)
        last = first + rise
    first = max(first, 0.0)  # fuel is never paid for being burnt
    return FleetPrices(float(first), float(max(last, first + least_rise)))


def _first_for_mean(mean_share: float, prices: np.ndarray, rise: float) -> float:
    """Where the line must begin for the plants to run as much as they did."""

    def excess(first: float) -> float:
        return float(FleetPrices(first, first + rise).share_at(prices).mean()) - target

    target = min(max(mean_share, 0.001), 0.999)
    return optimize.brentq(excess, prices.min() - rise, prices.max())


def matched_steps(
    demand_gw: pd.Series, price: pd.Series, fleet: FleetPrices, fleet_gw: float, lowest_gw: float
) -> list[Step]:
    """The steps from `lowest_gw` up which, with the slow plants, meet each demand at its price."""
    ranked = np.sort(price.dropna())
    prices = [part.mean() for part in np.split(ranked, _places(len(ranked)))]
    cuts = _places(len(ranked)) / len(ranked)
    slow_gw = fleet_gw * fleet.share_at(np.quantile(ranked, cuts))
    ends_gw = demand_gw.quantile(cuts).to_numpy() - slow_gw
    highest_gw = demand_gw.max() - fleet_gw + _HEADROOM * (demand_gw.max() - demand_gw.min())
    # Where the slow plants alone rise faster than the demand, a step has no room.
    edges_gw = np.maximum.accumulate([lowest_gw, *ends_gw, highest_gw])
    return [
        Step(float(begin), float(end), float(step_price))
        for (begin, end), step_price in zip(itertools.pairwise(edges_gw), prices, strict=True)
        if end > begin
    ]


def straight_part_gw(
    demand_gw: pd.Series,
    price: pd.Series,
    output_gw: pd.Series | None,
    capacity_gw: float,
    lowest_gw: float,
) -> float:
    """How much of the slow plants' capacity a straight line of cost can stand for.

    Where prices rise steeply while those plants still have room, the line would undercut every
    step, and lose the scarcity prices. The top of the capacity is then left to the steps.
    """
    demands = np.sort(demand_gw)
    prices = np.sort(price)
    sizes_gw = capacity_gw * _CAPACITY_SHARES
    errors = []
    for size_gw in sizes_gw:
        fleet = fleet_prices(output_gw, size_gw, price)
        steps = matched_steps(demand_gw, price, fleet, size_gw, lowest_gw)
        offers = np.sort(np.concatenate([prices, np.linspace(*fleet), [s.price for s in steps]]))
        supplied_gw = lowest_gw + size_gw * fleet.share_at(offers)
        for step in steps:
            supplied_gw += (offers >= step.price) * (step.to_gw - step.from_gw)
        cleared = offers[np.searchsorted(supplied_gw, demands).clip(max=len(offers) - 1)]
        errors.append(abs(cleared - prices).mean())
    is_good = np.array(errors) <= min(errors) + _PRICE_TOLERANCE * abs(prices).mean()
    return float(sizes_gw[is_good.argmax()])


def _places(hours: int) -> np.ndarray:
    """The cuts as numbers of hours, with at least one hour between each two."""
    return np.unique((_CUTS * hours).round().astype(int).clip(1, hours - 1))


def market_tables(steps: list[Step], co2_t_per_mwh: float) -> dict[str, list[dict]]:
    """A scenario's `supply` and `export`. A step that crosses zero is in both."""
    supply: list[dict] = []
    exports: list[dict] = []
    for step in steps:
        price = round(step.price, 2)
        if (capacity_gw := _rounded(step.to_gw - max(step.from_gw, 0))) > 0:
            name = f"supply {len(supply) + 1}"
            row = {"name": name, "capacity_gw": capacity_gw, "usd_per_mwh": price}
            supply.append(row | {"co2_t_per_mwh": co2_t_per_mwh})
    for step in reversed(steps):
        price = round(step.price, 2)
        if (capacity_gw := _rounded(min(step.to_gw, 0) - step.from_gw)) > 0:
            name = f"export {len(exports) + 1}"
            exports.append({"name": name, "capacity_gw": capacity_gw, "usd_per_mwh": price})
    return {"supply": supply, "export": exports}


def _rounded(gw: float) -> float:
    return float(f"{gw:.4g}")

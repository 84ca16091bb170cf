"""A shift of the load for each hour of the day, which stands for scheduled trade and hydro.

Prices have a daily shape that net load does not explain, and storage earns from that shape. Each
hour's shift is chosen so that the supply curve gives that hour's mean price. The curve is then
fitted again to the shifted demand, and the two steps take turns.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridbalance_studies.series import GridSeries

_TURNS = 30
_SPIKES = 0.01  # the share of the hours at each end whose prices are cut back to the rest's range
_CANDIDATES = 201
_MOST_OF_LOAD = 0.8  # the shifted load must stay positive


def hourly_shift_gw(demand_gw: pd.Series, price: pd.Series, least_load_gw: float) -> np.ndarray:
    """24 shifts with a mean of zero, from hourly series."""
    known = demand_gw.notna() & price.notna()
    demand = demand_gw[known].to_numpy()
    hours = demand_gw.index[known].hour.to_numpy()
    prices = price[known].clip(*price.quantile([_SPIKES, 1 - _SPIKES])).to_numpy()
    reach_gw = min(np.ptp(demand), _MOST_OF_LOAD * max(least_load_gw, 0.0))
    candidates = np.linspace(-reach_gw, reach_gw, _CANDIDATES)

    shift = np.zeros(24)
    for _ in range(_TURNS):
        curve = np.sort(demand + shift[hours]), np.sort(prices)
        for hour in np.unique(hours):
            own = hours == hour
            mean_prices = np.interp(demand[own, None] + candidates, *curve).mean(axis=0)
            shift[hour] = np.interp(prices[own].mean(), mean_prices, candidates)
        shift = (shift - shift.mean()).clip(-reach_gw, reach_gw)
    return shift.round(6)


def with_more_load(series: GridSeries, more_gw: np.ndarray) -> GridSeries:
    """The series with some load added in each of its intervals."""
    return replace(series, frame=series.frame.assign(load_gw=series.frame["load_gw"] + more_gw))


def shifted(series: GridSeries, shift_gw: np.ndarray) -> GridSeries:
    """The series with each hour's shift added to its load."""
    return with_more_load(series, shift_gw[series.frame.index.hour])

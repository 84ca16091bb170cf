"""What a battery earns from prices that it does not move. None of this needs the model.

Flows are in GW at the grid connection for each 15-minute period, and positive when it charges.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from gridbalance_env import GridBalanceError
from gridbalance_env.model.merit_order import MWH_PER_GW_PERIOD
from gridbalance_env.scenario.schema import PERIOD_HOURS, PERIODS_PER_DAY, PERIODS_PER_HOUR
from gridbalance_studies.series import PRICE, GridSeries
from gridbalance_studies.valuation.battery import Battery

_WINDOW_DAYS = 28
_MOST_WINDOWS = 39  # the latest three years
_LONGEST_GAP = 2 * PERIODS_PER_HOUR  # in the recorded prices; a shorter one is bridged


def per_kw_year(usd_per_gw_day: float) -> float:
    """The same rate in another unit. It says nothing of the days that were not seen."""
    return usd_per_gw_day * 365.25 / 1e6


def bridged(price: pd.Series) -> pd.Series:
    """Prices by the period, with short gaps filled."""
    return price.interpolate(limit=_LONGEST_GAP, limit_direction="both")


def earned_usd(drawn_gw: np.ndarray, price: pd.Series) -> float:
    """A day's sales less purchases."""
    return float(-PERIODS_PER_DAY * MWH_PER_GW_PERIOD * np.mean(drawn_gw * price.to_numpy()))


def best_schedule(battery: Battery, price: np.ndarray) -> np.ndarray:
    """The flows of 1 GW that earn most from these prices, and end as charged as they begin."""
    count = len(price)
    # The variables are each period's charging and discharging, and the deliverable energy after it.
    one = sparse.eye(count)
    change = one - sparse.eye(count, k=-1) - sparse.eye(count, k=count - 1)
    best = optimize.linprog(
        np.concatenate([price, -price, np.zeros(count)]),
        A_ub=sparse.hstack([one, one, 0 * one]),  # a period may be shared between the two
        b_ub=np.ones(count),
        A_eq=sparse.hstack([-battery.round_trip * PERIOD_HOURS * one, PERIOD_HOURS * one, change]),
        b_eq=np.zeros(count),
        bounds=[(0, 1)] * (2 * count) + [(0, battery.hours)] * count,
    )
    if not best.success:
        raise GridBalanceError(
            f"No best schedule was found for prices from {price.min():g} to {price.max():g} "
            f"({best.message}). Check the prices and their unit."
        )
    return best.x[:count] - best.x[count : 2 * count]


def hindsight_usd(battery: Battery, price: pd.Series) -> float:
    """The most that 1 GW could earn a day, if it knew these prices."""
    return earned_usd(best_schedule(battery, price.to_numpy()), price)


def fixed_schedule_usd(battery: Battery, fitted: GridSeries, price: pd.Series) -> float | None:
    """What 1 GW earns a day on the schedule that is best for the fitted days' mean day.

    `price` covers whole days. The result is None if the fitted days lack prices for some time of
    day.
    """
    if PRICE not in fitted.plant:
        return None
    known = fitted.plant[PRICE].resample("15min").mean()
    known = known.ffill(limit=max(fitted.step_minutes // 15 - 1, 1))
    periods = PERIODS_PER_HOUR * known.index.hour + known.index.minute // 15
    mean_day = known.groupby(periods).mean().dropna()
    if len(mean_day) < PERIODS_PER_DAY:
        return None
    return earned_usd(np.resize(best_schedule(battery, mean_day.to_numpy()), len(price)), price)


def by_window(battery: Battery, record: GridSeries) -> list[dict[str, Any]]:
    """What a kW earns in each four weeks with prices, on the schedule of the four weeks before."""
    if PRICE not in record.plant:
        return []
    price = record.plant[PRICE].resample("15min").mean()
    step = pd.Timedelta(minutes=record.step_minutes)
    end = (record.frame.index[-1] + step).normalize()
    window = pd.Timedelta(days=_WINDOW_DAYS)
    rows = []
    for back in range(
        min((end - record.frame.index[0].normalize()) // window - 1, _MOST_WINDOWS), 0, -1
    ):
        start = end - back * window
        own = price.reindex(pd.date_range(start, start + window, freq="15min", inclusive="left"))
        own = bridged(own.ffill(limit=max(record.step_minutes // 15 - 1, 1)))
        fixed_usd = fixed_schedule_usd(battery, record.between(start - window, start), own)
        if fixed_usd is not None and own.notna().all():
            rows.append(
                {
                    "start": f"{start:%Y-%m-%d}",
                    "days": _WINDOW_DAYS,
                    "fixed_schedule_usd_per_kw_year": per_kw_year(fixed_usd),
                    "hindsight_usd_per_kw_year": per_kw_year(hindsight_usd(battery, own)),
                }
            )
    return rows


def ending_as_it_began(drawn_gw: np.ndarray, battery: Battery, power_gw: float) -> np.ndarray:
    """These flows, but for the last hours, in which it returns to its first state of charge.

    So it is never credited with energy that it did not buy, and hindsight is a true bound.
    """
    gained_gwh = PERIOD_HOURS * np.cumsum(np.minimum(drawn_gw, battery.round_trip * drawn_gw))
    hours_left = PERIOD_HOURS * np.arange(len(drawn_gw))[::-1]
    gained_gwh = gained_gwh.clip(-battery.round_trip * power_gw * hours_left, power_gw * hours_left)
    filling_gw = np.diff(gained_gwh, prepend=0) / PERIOD_HOURS
    return np.maximum(filling_gw, filling_gw / battery.round_trip)

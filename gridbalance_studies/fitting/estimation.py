"""Profiles, variances and persistence from a record (the paper's section 6.1)."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from gridbalance_env.support.errors import GridBalanceError

_WIND_LAGS = np.arange(1, 25)  # hours
_LONGEST_LAG = 168  # hours, for the load
_SLOW_SHARE = 0.9  # of the wind's variance, where the data cannot tell
_LEAST_INDEPENDENT = 4.0  # with fewer, Student's predictive distribution has no variance
_NIGHT_SHARE = 0.002  # of the solar profile's peak
_BRIGHT_SHARE = 0.3
_PERSISTENCE = 1e-3, 0.9995  # the range of one hour's autocorrelation that a chain is given


class Component(NamedTuple):
    """A mean-reverting process: X an hour later is (1 - reversion) X plus noise."""

    variance_gw2: float
    reversion_per_hour: float

    @property
    def noise_gw(self) -> float:
        """The standard deviation of an hour's noise."""
        return math.sqrt(self.variance_gw2 * (1 - (1 - self.reversion_per_hour) ** 2))


def decompose(gw: pd.Series, weekdays: bool) -> tuple[np.ndarray, pd.Series]:
    """Regress on time-of-day and, if asked, weekday dummies: the hourly profile and the residual.

    The weekday effects average zero, so the profile keeps the mean of the data.
    """
    minute = gw.index.hour * 60 + gw.index.minute
    day = gw.index.day_of_week
    weekday = pd.Series(0.0, gw.index)
    # Backfitting converges to least squares, in one round if every day is complete.
    for _ in range(200 if weekdays else 0):
        rest = gw - (gw - weekday).groupby(minute).transform("mean")
        before = weekday
        weekday = rest.groupby(day).transform("mean").fillna(0)
        if abs(weekday - before).max() < 1e-10:
            break
    rest = gw - weekday
    profile = rest.groupby(minute // 60).mean().reindex(range(24))
    if profile.isna().any():
        raise GridBalanceError(
            f"{gw.name} never has a value in hour {profile.isna().idxmax()}. Give whole days."
        )
    return profile.to_numpy(), rest - rest.groupby(minute).transform("mean")


def autocorrelation(residual: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """At lags in rows, over the pairs that no gap spoils."""
    pairs = [(residual[:-lag], residual[lag:]) for lag in lags]
    with np.errstate(invalid="ignore"):
        return np.array([np.nansum(a * b) / np.nansum(a * a + 0 * b) for a, b in pairs])


def one_component(residual: np.ndarray, rows_per_hour: int) -> Component:
    """Least squares of each value on the one an hour before."""
    slope = np.nan_to_num(autocorrelation(residual, np.array([rows_per_hour]))[0])
    return Component(float(np.nanvar(residual)), 1 - float(np.clip(slope, *_PERSISTENCE)))


def at_fastest_lag(component: Component, residual: np.ndarray, rows_per_hour: int) -> Component:
    """The same variance, with the noise of the lag at which the record wanders fastest.

    Real load is smooth: it keeps going the way that it went. Noise that is fitted one hour apart
    then understates the changes over a night or a day, on which a start's worth depends. Lags
    count until the autocorrelation has fallen to 1/e, beyond which it is mostly probability.
    """
    reversion = component.reversion_per_hour
    for hours in range(2, min(_LONGEST_LAG, len(residual) // rows_per_hour // 2)):
        lag = hours * rows_per_hour
        squared_change = np.nanmean((residual[lag:] - residual[:-lag]) ** 2)
        correlation = 1 - squared_change / (2 * component.variance_gw2)
        if not correlation > 1 / math.e:
            break
        reversion = max(reversion, 1 - float(correlation) ** (1 / hours))
    return component._replace(reversion_per_hour=reversion)


def two_components(residual: np.ndarray, rows_per_hour: int) -> tuple[Component, Component]:
    """A slow and a fast process whose sum has the data's mean squared change over 1 to 24 hours.

    The fit is in logarithms, so that the short lags, which alone show the fast process, count.
    """
    variance = float(np.nanvar(residual))
    lags = _WIND_LAGS * rows_per_hour
    changes = [np.nanmean((residual[lag:] - residual[:-lag]) ** 2) for lag in lags]
    seen = np.maximum(np.nan_to_num(changes) / (2 * variance + 1e-300), 1e-9)  # 1 - autocorrelation

    def misfit(point: np.ndarray) -> np.ndarray:
        share, slow, ratio = point
        model = share * slow**_WIND_LAGS + (1 - share) * (slow * ratio) ** _WIND_LAGS
        # Where one process fits as well as two the share is arbitrary, and the last term fixes it.
        return np.append(np.log((1 - model) / seen) / _WIND_LAGS**0.5, 1e-3 * (share - _SLOW_SHARE))

    bounds = [0.2, _PERSISTENCE[0], _PERSISTENCE[0]], [0.98, _PERSISTENCE[1], 1.0]
    tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-14)
    best = optimize.least_squares(misfit, [_SLOW_SHARE, 0.95, 0.7], bounds=bounds, **tight)
    share, slow, ratio = best.x.tolist()
    if ratio > 0.999:
        # Real wind is often smoother from hour to hour than any such sum. The first lags would
        # then overstate its persistence, so one rate is fitted to all of them alike.
        one = optimize.least_squares(
            lambda rate: rate**_WIND_LAGS - (1 - seen), slow, bounds=_PERSISTENCE, **tight
        )
        share = _SLOW_SHARE
        slow = float(one.x[0])
        ratio = 1.0
    return Component(share * variance, 1 - slow), Component(
        (1 - share) * variance, 1 - slow * ratio
    )


def revert_alike(slow: Component, fast: Component) -> bool:
    """Whether `two_components` found only one process."""
    return math.isclose(slow.reversion_per_hour, fast.reversion_per_hour, rel_tol=0.01)


def solar_profile(solar_gw: pd.Series) -> np.ndarray:
    """The hourly means, with the night's traces (such as meters' offsets) set to zero."""
    profile, _ = decompose(solar_gw, weekdays=False)
    return np.where(profile < _NIGHT_SHARE * profile.max(), 0.0, profile)


def independent_days(residual: pd.Series) -> float:
    """How many independent observations a record's daily means are worth.

    Weather lasts, so it is far fewer than the days. A short record also understates the correlation
    from day to day, by about (1 + 3 rho) / days (Kendall, 1954).
    """
    daily = residual.resample("D").mean().to_numpy()
    days = np.count_nonzero(~np.isnan(daily))
    seen = float(np.nan_to_num(autocorrelation(daily - np.nanmean(daily), np.array([1]))[0]))
    rho = float(np.clip(seen + (1 + 3 * seen) / days, 0, 0.99))
    return max(days * (1 - rho) / (1 + rho), _LEAST_INDEPENDENT)


def cloudiness(solar_gw: pd.Series, rows_per_hour: int) -> Component:
    """The variance of the factor on solar's profile, and its reversion by day, from bright hours.

    Each hour counts by the square of its usual output, so that the variance in GW is right.
    """
    usual = solar_gw.groupby(solar_gw.index.time).transform("mean")
    deviation = (solar_gw - usual).to_numpy()
    variance = float(np.nanmean(deviation**2) / max(np.mean(usual**2), 1e-300))
    factor = (solar_gw / usual - 1).where(usual > _BRIGHT_SHARE * usual.max()).to_numpy()
    lags = np.arange(1, 4)
    seen = np.nan_to_num(autocorrelation(factor, lags * rows_per_hour)).clip(*_PERSISTENCE)
    return Component(variance, 1 - float(np.exp(lags @ np.log(seen) / (lags @ lags))))

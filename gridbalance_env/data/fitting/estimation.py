"""Profiles, variances and persistence from a record, and chains that match them (section 6.1)."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from gridbalance_env.scenario.schema import PERIODS_PER_HOUR
from gridbalance_env.support.errors import GridBalanceError

_WIND_LAGS = np.arange(1, 25)  # hours
_SLOW_SHARE = 0.9  # of the wind's variance, where the data cannot tell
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
    minute, day = gw.index.hour * 60 + gw.index.minute, gw.index.day_of_week
    weekday = pd.Series(0.0, gw.index)
    # Backfitting converges to least squares, in one round if every day is complete.
    for _ in range(200 if weekdays else 0):
        rest = gw - (gw - weekday).groupby(minute).transform("mean")
        before, weekday = weekday, rest.groupby(day).transform("mean").fillna(0)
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


def two_components(residual: np.ndarray, rows_per_hour: int) -> tuple[Component, Component]:
    """A slow and a fast process whose sum has the data's mean squared change over 1 to 24 hours.

    The fit is in logarithms, so that the short lags, which alone show the fast process, count.
    """
    variance, lags = float(np.nanvar(residual)), _WIND_LAGS * rows_per_hour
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
        share, slow, ratio = _SLOW_SHARE, float(one.x[0]), 1.0
    return Component(share * variance, 1 - slow), Component(
        (1 - share) * variance, 1 - slow * ratio
    )


def chain_for(component: Component, levels: int) -> dict[str, Any]:
    """A chain on even levels with the component's variance and its autocorrelation at every lag.

    It moves one level at a time where it can, which keeps the solver fast.
    """
    persistence = (1 - component.reversion_per_hour) ** (1 / PERIODS_PER_HOUR)
    top, flip = levels - 1, (1 - persistence) / 2
    level = np.arange(levels)
    weights = special.comb(top, level) / 2**top
    if levels == 3 and persistence >= 0.5:
        # Equally likely regimes spread least, so that the low one seldom goes below zero.
        weights, moves = np.full(3, 1 / 3), np.eye(3, k=1) + np.eye(3, k=-1)
        matrix = (1 - persistence) * moves
    elif top * flip <= 1:  # Ehrenfest's urn: at most one of `top` coins turns over
        matrix = flip * (np.diag(top - level[:-1], 1) + np.diag(level[1:], -1))
    else:  # Rouwenhorst's chain: each coin turns over on its own
        coin = np.polynomial.Polynomial
        heads = [coin([flip, 1 - flip]) ** n * coin([1 - flip, flip]) ** (top - n) for n in level]
        matrix = np.array([polynomial.coef for polynomial in heads])
    matrix = np.round(matrix * (1 - np.eye(levels)), 8)
    matrix += np.diag(np.maximum(1 - matrix.sum(axis=1), 0))
    centred = level - top / 2
    spacing = math.sqrt(component.variance_gw2 / (weights @ centred**2))
    return {
        "levels_gw": np.round(spacing * centred, 6).tolist(),
        "transition": matrix.round(8).tolist(),
    }

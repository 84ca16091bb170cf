"""One saving, by the model and by the replay, and what the replay says of the model's."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

CONFIRMED = "confirmed"
CONTRADICTED = "contradicted"
TOO_LITTLE_DATA = "too little data"
NO_SAVING = "no saving"
MISFIT = "model does not fit"
UNTESTED = "model not tested"

_FIGURES = "model_usd_per_day", "replay_usd_per_day", "replay_ci95", "agree"
_TOLERANCE = 2e-6  # of the grid's cost: the solver's own, on both sides of a difference
_SMALL = 0.01  # of the grid's cost; a saving below this may come from a few days a year
_LEAST_ACTIVE_DAYS = 4


class Saving(NamedTuple):
    """In dollars a day."""

    model_usd: float
    replay_usd: float
    half_usd: float  # of the replay's 95% interval
    cost_usd: float  # the size of the grid's cost, to measure the saving by
    active_days: int  # those on which the replay saved or lost anything

    @property
    def agrees(self) -> bool:
        """Whether the model's figure lies in the replay's interval."""
        return abs(self.model_usd - self.replay_usd) <= self.half_usd + _TOLERANCE * self.cost_usd

    @property
    def verdict(self) -> str:
        """To be confirmed, a saving must be told apart from none, and from twice as much."""
        nothing_usd = _TOLERANCE * self.cost_usd
        if abs(self.model_usd) <= nothing_usd and self.active_days == 0:
            return NO_SAVING
        is_small = abs(self.model_usd) < _SMALL * self.cost_usd
        if is_small and self.active_days < _LEAST_ACTIVE_DAYS:
            return TOO_LITTLE_DATA
        if not self.agrees:
            return CONTRADICTED
        farthest_usd = abs(self.model_usd - self.replay_usd) + self.half_usd
        return CONFIRMED if farthest_usd < abs(self.model_usd) else TOO_LITTLE_DATA

    def row(self) -> dict[str, Any]:
        """As users get it."""
        interval = self.replay_usd - self.half_usd, self.replay_usd + self.half_usd
        figures = self.model_usd, self.replay_usd, interval, self.agrees
        return dict(zip(_FIGURES, figures, strict=True)) | {"verdict": self.verdict}


def withheld_row(fits: bool | None) -> dict[str, Any]:
    """In place of a `Saving.row`. The replay pays the model's prices, so it too needs a fit."""
    return dict.fromkeys(_FIGURES) | {"verdict": UNTESTED if fits is None else MISFIT}


def saving_of(model_usd: float, without_usd: np.ndarray, with_usd: np.ndarray) -> Saving:
    """From the model's figure, and each replayed day's cost without the thing and with it."""
    saved_usd = without_usd - with_usd
    cost_usd = float(abs(without_usd).mean())
    low, high = mean_interval(saved_usd)
    active_days = int(np.count_nonzero(abs(saved_usd) > _TOLERANCE * cost_usd))
    return Saving(
        float(model_usd), float(saved_usd.mean()), (high - low) / 2, cost_usd, active_days
    )


def over_seasons(savings: Sequence[Saving], weights: np.ndarray) -> Saving:
    """The weighted mean. The seasons' errors are taken as independent."""
    model_usd, replay_usd, half_usd, cost_usd, active_days = np.array(savings).T
    return Saving(
        model_usd=float(weights @ model_usd),
        replay_usd=float(weights @ replay_usd),
        half_usd=float(np.linalg.norm(weights * half_usd)),
        cost_usd=float(weights @ cost_usd),
        active_days=int(active_days.sum()),
    )


# An interval for the mean of days that resemble their neighbours.

# The correlations from one day to the next that are thought possible, each as likely as another.
_CORRELATIONS = np.linspace(0.0, 0.98, 50)


def mean_interval(daily: np.ndarray) -> tuple[float, float]:
    """A 95% interval for the long-run mean, centred on the days' own.

    The days are taken as a first-order autoregression. For a known correlation, the mean's error
    is Student's. A few weeks leave the correlation very uncertain, and an interval built on one
    estimate of it is far too narrow. So the errors of all correlations are mixed, each by its
    likelihood.
    """
    mean = float(daily.mean())
    if not np.ptp(daily) > 0:
        return mean, mean
    fits = np.array([_given_correlation(daily - mean, rho) for rho in _CORRELATIONS])
    log_likelihoods, errors = fits.T
    weights = special.softmax(log_likelihoods)

    def shortfall(half: float) -> float:
        return float(weights @ special.stdtr(len(daily) - 1, half / errors)) - 0.975

    half = optimize.brentq(shortfall, 0.0, 100 * errors.max())
    return mean - half, mean + half


def _given_correlation(daily: np.ndarray, rho: float) -> tuple[float, float]:
    """The restricted log-likelihood of one correlation, and the mean's standard error under it."""
    count = len(daily)

    def whitened(values: np.ndarray) -> np.ndarray:
        return np.append(np.sqrt(1 - rho**2) * values[0], values[1:] - rho * values[:-1])

    level = whitened(np.ones(count))
    shocks = whitened(daily)
    shocks -= level * (level @ shocks) / (level @ level)
    shock_variance = shocks @ shocks / (count - 1)
    log_likelihood = (
        np.log(1 - rho**2) - np.log(level @ level) - (count - 1) * np.log(shock_variance)
    ) / 2

    lags = np.arange(1, count)
    inflation = 1 + 2 * (1 - lags / count) @ rho**lags
    mean_variance = shock_variance / (1 - rho**2) * inflation / count
    return log_likelihood, np.sqrt(mean_variance)

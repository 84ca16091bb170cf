"""An interval for the mean of days that resemble their neighbours."""

import numpy as np
from scipy import optimize, special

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

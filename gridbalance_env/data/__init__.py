"""Read recorded load and wind, and fit scenarios to them."""

from gridbalance_env.data.fitting.fitter import Fit, fit
from gridbalance_env.data.reading.reader import read_series
from gridbalance_env.data.series import GridSeries

__all__ = ["Fit", "GridSeries", "fit", "read_series"]

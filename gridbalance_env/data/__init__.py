"""Read recorded load, wind and solar, and fit scenarios to them."""

from gridbalance_env.data.fitting.fitter import Fit, fit
from gridbalance_env.data.reading.reader import read_series
from gridbalance_env.data.sampling import sample_record
from gridbalance_env.data.series import GridSeries

__all__ = ["Fit", "GridSeries", "fit", "read_series", "sample_record"]

"""Recorded load, wind and solar on one regular clock."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from gridbalance_env.support.errors import GridBalanceError

_PERIOD = pd.Timedelta(minutes=15)


@dataclass(frozen=True, eq=False)
class GridSeries:
    """What `read_series` returns.

    Attributes:
        frame: `load_gw`, `wind_gw` and any `solar_gw`, by the start of each interval. Long gaps
            are NaN.
        filled: like `frame`, true where a short gap was interpolated.
        step_minutes: the length of an interval.
        notes: what the reader chose and did.
        warnings: what a user should look into.
    """

    frame: pd.DataFrame
    filled: pd.DataFrame
    step_minutes: int
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def days(self) -> float:
        """The span, gaps included."""
        return len(self.frame) * self.step_minutes / 1440

    @property
    def mean_load_gw(self) -> float:
        """Over the intervals that have a value."""
        return float(self.frame["load_gw"].mean())

    @property
    def mean_wind_gw(self) -> float:
        """Over the intervals that have a value."""
        return float(self.frame["wind_gw"].mean())

    @property
    def mean_solar_gw(self) -> float:
        """Over the intervals that have a value; 0 without solar."""
        return float(self.frame["solar_gw"].mean()) if "solar_gw" in self.frame else 0.0

    def between(self, start: Any = None, end: Any = None) -> "GridSeries":
        """Return the part from the time `start` up to, and without, the time `end`."""
        times = self.frame.index
        kept = (times >= pd.Timestamp(start or times[0])) & (
            end is None or times < pd.Timestamp(end)
        )
        return replace(self, frame=self.frame[kept], filled=self.filled[kept])

    def periods(self) -> pd.DataFrame:
        """Return what each 15-minute period newly shows; NaN in one that brings no new record.

        Interpolated values are left out, since they were made from later ones.
        """
        if (gaps := self.frame.isna().any(axis=1)).any():
            raise GridBalanceError(
                f"The record has a long gap from {gaps.idxmax():%Y-%m-%d %H:%M}. Choose a stretch "
                "without it by --start and --end, or bridge it by --max-gap-hours."
            )
        recorded = self.frame.mask(self.filled)
        recorded.iloc[0] = self.frame.iloc[0]
        end = self.frame.index[-1] + pd.Timedelta(minutes=self.step_minutes)
        times = pd.date_range(
            self.frame.index[0].floor(_PERIOD), end, freq=_PERIOD, inclusive="left"
        )
        return recorded.resample(_PERIOD).mean().reindex(times)

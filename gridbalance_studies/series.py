"""Recorded load, wind and solar on one regular clock, with what is known of the plant."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from gridbalance_env.support.errors import GridBalanceError

FUELS = ("coal", "lignite", "gas", "oil", "nuclear", "hydro", "biomass", "other")
PRICE = "price_per_mwh"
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
        plant: by the same times, whichever the files have of: each fuel, as `coal_gw`;
            `storage_gw`, which is positive when it charges; `export_gw`, less imports;
            `curtailed_gw`, which the wind and solar include; and `price_per_mwh`. Any may be NaN.
        currency: the code of the prices' currency, if known.
        plant_notes: as `notes`, for the plant.
        plant_warnings: as `warnings`, for the plant.
        columns: a row for every column of numbers in the files: its `name`, `file`, `mean`, the
            `unit` of that mean, and its `role`, which may be "unused".
        balance: None without fuels. Otherwise the means of `load_gw`, `generation_gw`,
            `net_imports_gw`, `storage_output_gw` and `surplus_gw`; the mean hourly `mismatch` as a
            share of the load; and `closes`, which is true if that is at most 8%.
    """

    frame: pd.DataFrame
    filled: pd.DataFrame
    step_minutes: int
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    plant: pd.DataFrame = field(default_factory=pd.DataFrame)
    currency: str | None = None
    plant_notes: tuple[str, ...] = ()
    plant_warnings: tuple[str, ...] = ()
    columns: tuple[dict[str, Any], ...] = ()
    balance: dict[str, Any] | None = None

    @property
    def net_gw(self) -> pd.Series:
        """Load less wind and solar."""
        return self.frame["load_gw"] - self.frame["wind_gw"] - self.frame.get("solar_gw", 0.0)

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

    def column_lines(self) -> list[str]:
        """Return `columns` as lines for people."""
        lines = ["Columns of numbers, with their means and roles:"] if self.columns else []
        for row in self.columns:
            mean = "no value" if row["mean"] is None else f"{row['mean']:,.5g} {row['unit']}"
            lines.append(f"  '{row['name']}' in {row['file']}: {mean}, {row['role']}")
        return lines

    def between(self, start: Any = None, end: Any = None) -> "GridSeries":
        """Return the part from the time `start` up to, and without, the time `end`."""
        times = self.frame.index
        kept = (times >= pd.Timestamp(start or times[0])) & (
            end is None or times < pd.Timestamp(end)
        )
        plant = self.plant.reindex(times[kept])
        return replace(self, frame=self.frame[kept], filled=self.filled[kept], plant=plant)

    def periods(self) -> pd.DataFrame:
        """Return what each 15-minute period newly shows; NaN in one that brings no new record.

        Interpolated values are left out, since they were made from later ones.
        """
        if (gaps := self.frame.isna().any(axis=1)).any():
            raise GridBalanceError(
                f"The record has a long gap from {gaps.idxmax():%Y-%m-%d %H:%M}. Choose a stretch "
                "without it by `start` and `end`, or bridge it by `max_gap_hours`."
            )
        recorded = self.frame.mask(self.filled)
        recorded.iloc[0] = self.frame.iloc[0]
        end = self.frame.index[-1] + pd.Timedelta(minutes=self.step_minutes)
        times = pd.date_range(
            self.frame.index[0].floor(_PERIOD), end, freq=_PERIOD, inclusive="left"
        )
        return recorded.resample(_PERIOD).mean().reindex(times)

"""Read further columns onto the clock of the load, wind and solar, without ever cutting those."""

from collections.abc import Collection, Iterable

import pandas as pd

from gridbalance_studies.reading import zones
from gridbalance_studies.reading.cleaning import Log, join_parts
from gridbalance_studies.reading.long_tables import Column
from gridbalance_studies.reading.options import Options
from gridbalance_studies.reading.roles import Readings
from gridbalance_studies.reading.values import Reader
from gridbalance_studies.series import GridSeries

REPEATED = "but left out as a repeat"


class PlantColumnReader:
    """Reads columns beside a series. A time for which a column has no value gets NaN.

    Attributes:
        net_gw: the series' load less its wind and solar.
        roles: what each column that has been read is used as.
        tables: all that have been read from, with their clocks.
    """

    def __init__(
        self, series: GridSeries, readings: dict[str, Readings], reader: Reader, options: Options
    ) -> None:
        self._series = series
        self._reader = reader
        self._options = options
        self.net_gw = series.net_gw
        self.roles = {column: role for role, found in readings.items() for column in found}
        self._readings = readings
        self.tables = {
            column.table: reader.clocks[column.table]
            for found in readings.values()
            for column in found
        }

    @property
    def whole_net_gw(self) -> pd.Series:
        """Load less wind and solar by the hour over all of the files, whatever days were chosen."""
        parts: dict[tuple[str, str], list[pd.Series]] = {}
        for role, found in self._readings.items():
            for column, reading in found.items():
                gw = reading.gw if role == "load" else -reading.gw
                parts.setdefault((role, column.name), []).append(gw)
        joined = [pd.concat(pieces).resample("h").mean() for pieces in parts.values()]
        return pd.concat(joined, axis=1, sort=True).sum(axis=1, skipna=False).dropna()

    def hourly(self, columns: Iterable[Column]) -> pd.Series:
        """One price's parts as they stand, by the hour over all of the files."""
        return (
            pd.concat([self._reader.rough(each, is_price=True) for each in columns])
            .resample("h")
            .mean()
        )

    def note_repeats(self, names: Collection[str]) -> None:
        """The columns of these names turned out to say again what others say."""
        for column, role in self.roles.items():
            if column.name in names:
                self.roles[column] = f"{role}, {REPEATED}"

    def power_gw(self, role: str, columns: Iterable[Column], log: Log) -> dict[str, pd.Series]:
        """Columns of power, by name."""
        parts: dict[str, list[pd.Series]] = {}
        for column in columns:
            self._admit(column)
            own = Log([])
            reading = self._reader.read(role, column, own)
            log.notes.append(f"{role}: {column}, in {reading.unit}")  # the clock's were said before
            log.warnings += own.warnings
            self.roles.setdefault(column, role)
            on_clock = self._on_clock(reading.gw, reading.step_minutes)
            parts.setdefault(column.name, []).append(on_clock)
        return self._joined(role, parts, log)

    def power_of(self, role: str, column: Column, log: Log) -> pd.Series:
        """One column of power."""
        return self.power_gw(role, [column], log)[column.name]

    def as_written(self, role: str, columns: Iterable[Column], log: Log) -> dict[str, pd.Series]:
        """Columns of plain numbers, by name."""
        parts: dict[str, list[pd.Series]] = {}
        for column in columns:
            self._admit(column)
            values, step_minutes = self._reader.as_written(column, log)
            parts.setdefault(column.name, []).append(self._on_clock(values, step_minutes))
        return self._joined(role, parts, log)

    def _admit(self, column: Column) -> None:
        tables = self.tables | {column.table: self._reader.clocks[column.table]}
        zones.check_same_zone(tables, self._options)
        self.tables = tables

    def _on_clock(self, values: pd.Series, step_minutes: int) -> pd.Series:
        times = self._series.frame.index
        if step_minutes <= self._series.step_minutes:
            return values.resample(f"{self._series.step_minutes}min").mean().reindex(times)
        within_interval = pd.Timedelta(minutes=step_minutes - 1)
        return values.reindex(times, method="ffill", tolerance=within_interval)

    def _joined(
        self, role: str, parts: dict[str, list[pd.Series]], log: Log
    ) -> dict[str, pd.Series]:
        times = self._series.frame.index
        return {
            name: join_parts(role, name, pieces, log).reindex(times)
            for name, pieces in parts.items()
        }

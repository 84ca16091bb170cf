"""Read one series in GW, with one value for each time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading import long_tables, plant_words, signs, steps
from gridbalance_studies.reading.cleaning import Log, one_for_each_time, repeats_differ
from gridbalance_studies.reading.long_tables import Column
from gridbalance_studies.reading.options import Options
from gridbalance_studies.reading.quantities import (
    UNITS,
    gw_per_unit,
    multiple_in,
    read_numbers,
    units_in,
)
from gridbalance_studies.reading.tables import Table
from gridbalance_studies.reading.times import Clock
from gridbalance_studies.reading.vocabulary import ROLES

_SUM_TOLERANCE = 0.03


class Reading(NamedTuple):
    """A series by the start of each interval."""

    gw: pd.Series
    step_minutes: int
    unit: str


def is_sum(whole: pd.Series, parts: pd.Series) -> bool:
    """Whether one series is another, the sum of some parts, to within a few per cent throughout."""
    return bool((whole - parts).abs().mean() < _SUM_TOLERANCE * whole.abs().mean())


def _unit(
    role: str, column: Column, step: int, options: Options, fallback: str | None
) -> tuple[str, float]:
    """The role's own option; else the unit in the name, in the shared option or in the title.

    The second value is any multiple of it that the same text states.
    """
    stated = units_in(column.name)
    shared = options.unit
    role = role if role in ROLES else "plant"  # all other columns share one option
    if own := options.units[role]:
        return own, 1.0
    if (
        shared
        and stated
        and gw_per_unit(shared, step) not in [gw_per_unit(u, step) for u in stated]
    ):
        raise GridBalanceError(
            f"`unit={shared!r}` contradicts the column {column}. Use `{role}_unit`."
        )
    if shared:
        return shared, multiple_in(column.name)
    for text in column.name, column.table.title:
        if len(units := units_in(text)) == 1:
            return units.pop(), multiple_in(text)
    if fallback:
        return fallback, 1.0
    raise GridBalanceError(
        f"The column {column} states no unit. Give it with `unit`, or `{role}_unit` for the {role} "
        f"alone: one of {', '.join(UNITS)}. An energy is that of one row's interval."
    )


class Reader:
    """Reads columns of tables whose clocks are known."""

    def __init__(self, clocks: Mapping[Table, Clock], options: Options) -> None:
        self.clocks = clocks
        self._options = options
        self._parsed: dict[Column, tuple[np.ndarray, list[str]]] = {}
        self._zero_filled: dict[Column, pd.Series] = {}  # as `rough` gives them

    def rough(self, column: Column, is_price: bool = False) -> pd.Series:
        """The column by time, for weighing it against others. Empty if unreadable.

        Unless it is a price, it is summed over any zones that the options name.
        """
        if column in self._zero_filled:
            return self._zero_filled[column]
        clock = self.clocks[column.table]
        lines = column.lines(clock)
        try:
            values, _ = self._numbers(column)
        except GridBalanceError:
            return pd.Series(dtype=float)
        keys = [] if is_price or plant_words.is_price(column.name) else self._keys(column.table)
        groups = [clock.starts[lines], *(column.table.text(key)[lines] for key in keys)]
        by_zone = pd.Series(values * self._size(column), lines).groupby(groups).mean()
        return (by_zone.groupby(level=0).sum(min_count=1) if keys else by_zone).rename_axis(None)

    def _size(self, column: Column) -> float:
        """The MW in one unit of a column; 1 if its name does not say."""
        units = units_in(column.name)
        step = self.clocks[column.table].step_minutes
        return gw_per_unit(units.pop(), step) * 1000 if len(units) == 1 else 1.0

    def _keys(self, table: Table) -> list[str]:
        """A table's columns of zones to add up."""
        return [
            name
            for text in self._options.sum_over
            if (name := long_tables.column_called(table, text))
        ]

    def read(
        self, role: str, column: Column, log: Log, fallback_unit: str | None = None
    ) -> Reading:
        """The column in GW, summed over any zones that the options name."""
        rows = self._rows(column, log)
        if role == "load" and (rows["value"] <= 0).mean() < 0.05:
            rows["value"] = self._without_zeros(rows["value"], column, log)
        rows, step = self._on_own_step(column, rows, log)
        unit, multiple = _unit(role, column, step, self._options, fallback_unit)
        written_in = unit if multiple == 1 else f"{multiple:g} {unit}"
        log.notes.append(f"{role}: {column}, in {written_in}")
        may_be_off = role not in ROLES and step == self.clocks[column.table].step_minutes
        total = self._summed(column, rows, log, may_be_off and not self._numbers(column)[1])
        return Reading(total * multiple * gw_per_unit(unit, step), step, unit)

    def as_written(self, column: Column, log: Log) -> tuple[pd.Series, int]:
        """A column that is no power, and so is never summed over zones; and its step in minutes."""
        rows, step = self._on_own_step(column, self._rows(column, log), log)
        return self._one_zone(column, rows, log), step

    def _numbers(self, column: Column) -> tuple[np.ndarray, list[str]]:
        """Parsing is slow, and several checks look at each column."""
        if column not in self._parsed:
            lines = column.lines(self.clocks[column.table])
            decimal = self._options.decimal
            self._parsed[column] = read_numbers(column.table, column.source, lines, decimal)
        return self._parsed[column]

    def _rows(self, column: Column, log: Log) -> pd.DataFrame:
        clock = self.clocks[column.table]
        lines = column.lines(clock)
        values, marks = self._numbers(column)
        if marks:
            log.warnings.append(
                f"{column}: cells with {', '.join(map(repr, marks[:5]))} count as missing."
            )
        return pd.DataFrame({"time": clock.starts[lines], "value": values})

    def _on_own_step(
        self, column: Column, rows: pd.DataFrame, log: Log
    ) -> tuple[pd.DataFrame, int]:
        """A column may fill only every few rows of its table."""
        table_step = self.clocks[column.table].step_minutes
        step = steps.step_of_values(rows.dropna()["time"], table_step)
        if step != table_step:
            log.notes.append(f"{column} has a value every {step} minutes")
            rows = rows.dropna().assign(time=lambda kept: kept["time"].dt.floor(f"{step}min"))
        return rows, step

    def _without_zeros(self, values: pd.Series, column: Column, log: Log) -> pd.Series:
        """A zone's lost reading would not show in the sum of all zones."""
        lost = (values <= 0) & ~signs.gradual_dips(values, values <= 0)
        if count := int(lost.sum()):
            log.warnings.append(
                f"{count:,} impossible load values in {column} were treated as missing."
            )
        return values.mask(lost)

    def _summed(self, column: Column, rows: pd.DataFrame, log: Log, may_be_off: bool) -> pd.Series:
        """With `may_be_off`, a part that seems to be left blank when it is off counts as 0 then."""
        table = column.table
        times = np.unique(self.clocks[table].starts)
        off = []

        def with_zeros(parts: dict[str, pd.Series]) -> dict[str, pd.Series]:
            for name, part in parts.items():
                if may_be_off and signs.is_blank_when_off(whole := part.reindex(times)):
                    parts[name] = whole.fillna(0)
                    off.append(name)
            return parts

        def noted(total: pd.Series) -> pd.Series:
            if off:
                self._zero_filled[column] = total * self._size(column)
                which = f" for {long_tables.listed(pd.Series(off))}" if any(off) else ""
                log.warnings.append(
                    f"{column} is often blank{which}, and never 0. So a blank is taken to mean "
                    "that the plant is off. If those readings were lost, mark them with a word."
                )
            return total

        if not (keys := self._keys(table)):
            return noted(with_zeros({"": self._one_zone(column, rows, log)})[""])
        zones = rows.groupby([table.text(key)[rows.index] for key in keys])
        quiet = Log([])
        parts = {
            " ".join(zone): self._one_zone(column, own, quiet)
            for zone, own in zones
            if own["value"].notna().any()
        }
        frame = pd.concat(with_zeros(parts), axis=1, sort=True)
        total = frame.sum(axis=1, skipna=False)
        largest = frame.mean().idxmax()
        if len(parts) > 2 and is_sum(frame[largest], total - frame[largest]):
            raise GridBalanceError(
                f"{column}: {largest} is the total of the others, so `sum_over` would count them "
                f"twice. Use `where='{keys[-1]}={largest}'` instead."
            )
        log.notes.append(f"{column}: added up {long_tables.listed(pd.Series(list(parts)))}")
        return noted(total)

    def _one_zone(self, column: Column, rows: pd.DataFrame, log: Log) -> pd.Series:
        series = pd.Series(rows["value"].to_numpy(), rows["time"].to_numpy())
        table = column.table
        if repeats_differ(series):
            labels = long_tables.label_columns(table, self.clocks[table])
            texts = {name: table.text(name)[rows.index] for name in labels}
            varying = {
                n: text
                for n, text in texts.items()
                if text.groupby(rows["time"]).nunique().mean() > 1.2
            }
            if varying:
                choices = "".join(
                    f"\n  {name}: {long_tables.listed(text)}" for name, text in varying.items()
                )
                raise GridBalanceError(
                    f"{column} has several rows for each time. Choose with `where='COLUMN=VALUE'`, "
                    f"or add them up with `sum_over='COLUMN'`:{choices}"
                )
        return one_for_each_time(series, str(column), log)

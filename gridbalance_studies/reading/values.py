"""Read columns of numbers: each in GW, with one value for each time."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading import columns, long_tables, plant_words, shapes, steps
from gridbalance_studies.reading.cleaning import join_parts, one_for_each_time, repeats_differ
from gridbalance_studies.reading.log import Log, UnclearError
from gridbalance_studies.reading.long_tables import Column
from gridbalance_studies.reading.options import Options
from gridbalance_studies.reading.quantities import (
    UNITS,
    are_nines,
    gw_per_unit,
    multiple_in,
    read_numbers,
    units_in,
)
from gridbalance_studies.reading.tables import Table
from gridbalance_studies.reading.times import Clock
from gridbalance_studies.reading.vocabulary import ROLES
from gridbalance_studies.series import GridSeries


class Reading(NamedTuple):
    """A series by the start of each interval."""

    gw: pd.Series
    step_minutes: int


class _Parsed(NamedTuple):
    values: np.ndarray
    marks: list[str]  # the unusual words that were taken for missing values
    unclear: str | None = None  # where its decimal mark is


def _unit(role: str, column: Column, step: int, options: Options, log: Log) -> tuple[str, float]:
    """The role's own option; else the unit in the name, in the shared option or in the title.

    The second value is any multiple of it that the same text states.
    """
    stated = units_in(column.name)
    role = role if role in ROLES else "plant"  # all other columns share one option
    if own := options.units[role]:
        return own, 1.0
    if shared := options.unit:
        if stated and gw_per_unit(shared, step) not in [gw_per_unit(u, step) for u in stated]:
            log.assume(f"`unit={shared!r}` contradicts this. Use `{role}_unit`:", [column])
        return shared, multiple_in(column.name)
    for text in column.name, column.table.title:
        if len(units := units_in(text)) == 1:
            return units.pop(), multiple_in(text)
    if role == "solar" and options.units["wind"]:
        return options.units["wind"], 1.0
    log.assume(
        f"Each of these states no unit. Give one of {', '.join(UNITS)} with `unit`, or with the "
        "option beside it. An energy is that of one row's interval:",
        [f"{column}: `{role}_unit`"],
    )
    return "MW", 1.0


class Reader:
    """Reads columns of tables whose clocks are known.

    Attributes:
        every_column: all columns of numbers.
        numeric: those that are not ignored.
        roles: what each column that has been read is used as.
    """

    def __init__(
        self, clocks: Mapping[Table, Clock], options: Options, ignored: Sequence[str], log: Log
    ) -> None:
        self.clocks = clocks
        self.options = options
        self._parsed: dict[Column, _Parsed] = {}
        self._zero_filled: dict[Column, pd.Series] = {}  # as `rough` gives them
        asked = [text for texts in options.columns.values() for text in texts]
        self.every_column = [
            column
            for table, clock in clocks.items()
            for column in long_tables.columns_of(table, clock, asked, options.sum_over)
        ]
        self.roles: dict[Column, str] = {}
        for text in ignored:
            with log.asking():
                found = columns.named("ignore", self.every_column, [text])
                self.roles |= dict.fromkeys(found, "ignored")
        self.numeric = [column for column in self.every_column if column not in self.roles]
        for table, clock in clocks.items():
            named = {long_tables.column_called(table, text) or "" for text in asked}
            texts = named.intersection(long_tables.label_columns(table, clock))
            for name in texts - {column.name for column in self.numeric}:
                raise GridBalanceError(
                    f"The column '{name}' in {table.name} was named, but its cells are not plain "
                    f"numbers, as in {max(table.text(name), key=len)[:40]!r}. Write them as in "
                    "-1234.5."
                )

    @property
    def unused(self) -> list[Column]:
        """The columns that have no role so far."""
        return [column for column in self.numeric if column not in self.roles]

    @property
    def used_clocks(self) -> dict[Table, Clock]:
        """Those of the tables that have been read from."""
        return {c.table: self.clocks[c.table] for c in self.roles if c in self.numeric}

    def of(self, role: str) -> list[Column]:
        """The columns that have been read for a role."""
        return [column for column, own in self.roles.items() if own == role]

    def rough(self, column: Column, is_price: bool = False) -> pd.Series:
        """The column by time, for weighing it against others. Empty if unreadable.

        Unless it is a price, it is summed over any zones that the options name.
        """
        if column in self._zero_filled:
            return self._zero_filled[column]
        clock = self.clocks[column.table]
        lines = column.lines(clock)
        try:
            values = self._numbers(column).values
        except GridBalanceError:
            return pd.Series(dtype=float)
        is_price = is_price or plant_words.is_price(column.name)
        keys = [] if is_price else self._keys(column.table)
        if not is_price:
            values = np.where(are_nines(values), np.nan, values)
        groups = [clock.starts[lines], *(column.table.text(key)[lines] for key in keys)]
        by_zone = (
            pd.Series(values * (1.0 if is_price else self._size(column)), lines)
            .groupby(groups)
            .mean()
        )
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
            for text in self.options.sum_over
            if (name := long_tables.column_called(table, text))
        ]

    def read(self, role: str, column: Column, log: Log, is_named: bool = False) -> Reading:
        """The column in GW, summed over any zones that the options name. A price stays as it is."""
        self.roles.setdefault(column, role)
        rows = self._rows(column, log)
        if role == "price":
            rows, step = self._on_own_step(column, rows, log)
            return Reading(self._one_zone(column, rows, log), step)
        lost = are_nines(rows["value"].to_numpy())
        if role == "load" and (low := rows["value"] <= 0).mean() < 0.05:
            # A zone's lost reading would not show in the sum of all zones.
            lost = lost | (low & ~shapes.gradual_dips(rows["value"], low))
        if lost.any():
            log.warnings.append(
                f"{lost.sum():,} impossible {role} values in {column} were treated as missing."
            )
        rows, step = self._on_own_step(column, rows.assign(value=rows["value"].mask(lost)), log)
        is_idle = role not in ROLES and not rows["value"].abs().max() > 0  # in any unit
        unit, multiple = _unit(role, column, step, self.options, Log() if is_idle else log)
        log.notes.append(
            f"{role}: {column}, in {unit if multiple == 1 else f'{multiple:g} {unit}'}"
        )
        may_be_off = role not in ROLES and step == self.clocks[column.table].step_minutes
        may_be_off = may_be_off and not self._numbers(column).marks
        total = self._summed(column, rows, log, may_be_off, is_named)
        return Reading(total * multiple * gw_per_unit(unit, step), step)

    def beside(
        self,
        series: GridSeries,
        role: str,
        chosen: Iterable[Column],
        log: Log,
        named: Collection[Column] = (),
    ) -> dict[str, pd.Series]:
        """Columns by name, on a series' own times. A time without a value gets NaN."""
        times = series.frame.index
        parts: dict[str, list[pd.Series]] = {}
        for column in chosen:
            own = log.apart()
            values, step = self.read(role, column, own, column in named)
            log.notes += [note for note in own.notes if note.startswith(role)]  # none on the clock
            log.warnings += own.warnings
            if step <= series.step_minutes:
                values = values.resample(f"{series.step_minutes}min").mean().reindex(times)
            else:
                within_interval = pd.Timedelta(minutes=step - 1)
                values = values.reindex(times, method="ffill", tolerance=within_interval)
            parts.setdefault(column.name, []).append(values)
        return {
            name: join_parts(role, name, own, log).reindex(times) for name, own in parts.items()
        }

    def _numbers(self, column: Column) -> _Parsed:
        """Parsing is slow, and several checks look at each column."""
        if column not in self._parsed:
            place = column.table, column.source, column.lines(self.clocks[column.table])
            try:
                self._parsed[column] = _Parsed(*read_numbers(*place, self.options.decimal))
            except UnclearError as error:
                self._parsed[column] = _Parsed(*read_numbers(*place, error.stand_in), str(error))
        return self._parsed[column]

    def _rows(self, column: Column, log: Log) -> pd.DataFrame:
        clock = self.clocks[column.table]
        values, marks, unclear = self._numbers(column)
        if unclear:
            log.assume(
                "Is the mark in these numbers decimal, or does it group thousands? Give the "
                "decimal mark with `decimal='.'` or `decimal=','`:",
                [unclear],
            )
        if marks:
            log.warnings.append(
                f"{column}: cells with {', '.join(map(repr, marks[:5]))} count as missing."
            )
        return pd.DataFrame({"time": clock.starts[column.lines(clock)], "value": values})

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

    def _summed(
        self, column: Column, rows: pd.DataFrame, log: Log, may_be_off: bool, is_named: bool
    ) -> pd.Series:
        """A part that may be blank when it is off counts as 0 then, if an option named it."""
        table = column.table
        times = np.unique(self.clocks[table].starts)
        off = []

        def with_zeros(parts: dict[str, pd.Series]) -> dict[str, pd.Series]:
            for name, part in parts.items():
                if may_be_off and shapes.is_blank_when_off(whole := part.reindex(times)):
                    parts[name] = whole.fillna(0)
                    off.append(name)
            return parts

        def noted(total: pd.Series) -> pd.Series:
            if off:
                self._zero_filled[column] = total * self._size(column)
                which = f" for {long_tables.listed(pd.Series(off))}" if any(off) else ""
                if not is_named:
                    log.assume(
                        "These are often blank, and never 0. If a blank means that the plant is "
                        "off, name each with `fuel_columns`, `import_columns` or `export_columns`. "
                        "If those readings were lost, mark them with a word:",
                        [f"{column}{which}"],
                    )
                log.notes.append(f"{self.roles[column]}: {column} counts as 0 where it is blank")
            return total

        if not (keys := self._keys(table)):
            return noted(with_zeros({"": self._one_zone(column, rows, log)})[""])
        zones = rows.groupby([table.text(key)[rows.index] for key in keys])
        quiet = log.apart()
        parts = {
            " ".join(zone): self._one_zone(column, own, quiet)
            for zone, own in zones
            if own["value"].notna().any()
        }
        frame = pd.concat(with_zeros(parts), axis=1, sort=True)
        total = frame.sum(axis=1, skipna=False)
        largest = frame.mean().idxmax()
        if len(parts) > 2 and columns.is_sum(frame[largest], total - frame[largest]):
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
                log.assume(
                    f"{table.name} has several rows for each time. Choose with "
                    "`where='COLUMN=VALUE'`, or add them up with `sum_over='COLUMN'`:",
                    (f"{name}: {long_tables.listed(text)}" for name, text in varying.items()),
                )
                return series.groupby(level=0).mean()
        return one_for_each_time(series, str(column), log)

"""Tables with a row for each zone, fuel or series: choose rows, and tell the series apart."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading import vocabulary
from gridbalance_studies.reading.quantities import has_numbers, units_in
from gridbalance_studies.reading.tables import Table
from gridbalance_studies.reading.times import Clock

_MOST_SERIES = 200


class Column(NamedTuple):
    """One series of numbers: a table's column or, in a long table, some of that column's rows."""

    table: Table
    name: str
    source: str  # the table's column
    labels: tuple[tuple[str, str], ...] = ()  # the columns and values that pick the rows

    def __str__(self) -> str:
        return f"'{self.name}' in {self.table.name}"

    def lines(self, clock: Clock) -> pd.Index:
        """The dated lines that hold it."""
        lines = clock.starts.index
        for column, value in self.labels:
            lines = lines[self.table.text(column)[lines] == value]
        return lines


def listed(values: pd.Series) -> str:
    """The different values of a column, for a message."""
    distinct = sorted(set(values) - {""})
    return ", ".join(distinct[:40]) + (f" and {len(distinct) - 40} more" if distinct[40:] else "")


def column_called(table: Table, text: str) -> str | None:
    """A table's column of this name, which may begin with `file:`."""
    wanted = " ".join(text.split()).casefold()
    named = (
        name
        for name in table.cells
        if wanted in (name.casefold(), f"{table.name}:{name}".casefold())
    )
    return next(named, None)


def check_named(tables: Sequence[Table], option: str, names: Sequence[str]) -> None:
    """Refuse an option whose column is in none of the tables."""
    for name in names:
        if not any(column_called(table, name) for table in tables):
            known = dict.fromkeys(column for table in tables for column in table.cells)
            raise GridBalanceError(
                f"{option} names no column with '{name}'. Choose from: {', '.join(known)}."
            )


def without_texts(tables: Sequence[Table], names: Sequence[str]) -> tuple[list[Table], list[str]]:
    """The tables without the named columns of text, such as of times; and the other names."""
    left = dict.fromkeys(names)
    kept = []
    for table in tables:
        own = {name: column_called(table, name) for name in names}
        texts = {name: c for name, c in own.items() if c and not has_numbers(table, c)}
        kept.append(dataclasses.replace(table, cells=table.cells.drop(columns=[*texts.values()])))
        left = {name: None for name in left if name not in texts}
    return kept, list(left)


def rows_where(table: Table, where: Mapping[str, Sequence[str]]) -> Table:
    """The rows that have one of the wanted values in each named column that the table has."""
    for name, wanted in where.items():
        if (column := column_called(table, name)) is None:
            continue
        values = table.text(column)
        folded = values.str.casefold()
        if absent := [value for value in wanted if not (folded == value.casefold()).any()]:
            raise GridBalanceError(
                f"`where='{name}={absent[0]}'` matches no row of {table.name}. Its values are: "
                f"{listed(values)}. To name one file's column, write FILE:COLUMN=VALUE."
            )
        table = dataclasses.replace(
            table, cells=table.cells[folded.isin([v.casefold() for v in wanted])]
        )
    return table


def label_columns(table: Table, clock: Clock) -> list[str]:
    """The columns of text, which may tell rows of the same time apart."""
    return [
        name for name in table.cells if name not in clock.columns and not has_numbers(table, name)
    ]


def _names_series(name: str, values: set[str], asked: Sequence[str]) -> bool:
    """Whether a column's values are fuels or series, as opposed to zones."""
    if len(values) > _MOST_SERIES:
        return False
    if {value.casefold() for value in values} & {text.casefold() for text in asked}:
        return True
    labels = [vocabulary.words(value) for value in values]
    timing = any(
        vocabulary.FORECAST.search(label) or vocabulary.ACTUAL.search(label) for label in labels
    )
    is_called_so = len(values) > 1 and bool(vocabulary.SERIES.search(vocabulary.words(name)))
    return timing or is_called_so or any(map(vocabulary.roles_in, values))


def columns_of(
    table: Table, clock: Clock, asked: Sequence[str], summed: Sequence[str]
) -> list[Column]:
    """A table's series. Those of a long table are named like "Wind [Gen MW]"."""
    summed = [name for text in summed if (name := column_called(table, text))]
    numeric = [
        name
        for name in table.cells
        if name not in (*clock.columns, *summed) and has_numbers(table, name)
    ]
    lines = clock.starts.index
    texts = {
        name: table.text(name)[lines] for name in label_columns(table, clock) if name not in summed
    }
    values = {name: set(text) - {""} for name, text in texts.items()}
    is_long = len(lines) > 1.5 * clock.starts.nunique()
    # Where each time has one row, a label that varies is a flag, and names no series.
    telling = [name for name in texts if values[name] and (is_long or len(values[name]) == 1)]
    keys = [name for name in telling if _names_series(name, values[name], asked)]
    if not is_long and any(map(vocabulary.roles_in, numeric)):
        keys = []
    units = [name for name in telling if name not in keys and all(map(units_in, values[name]))]
    if not keys + units:
        return [Column(table, name, name) for name in numeric]
    found = []
    for row in (
        pd.DataFrame({name: texts[name] for name in keys + units}).drop_duplicates().to_numpy()
    ):
        series = " ".join(row[: len(keys)])
        unit = " ".join(row[len(keys) :])
        for name in numeric:
            full = f"{series} [{f'{name} {unit}'.strip()}]" if keys else f"{name} [{unit}]"
            found.append(Column(table, full, name, tuple(zip(keys + units, row, strict=True))))
    return found

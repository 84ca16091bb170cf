"""Find the table in a text file or a sheet: its separator, its header and its first row."""

import collections
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading.dates import plain_clock, split_stamp
from gridbalance_studies.reading.plant_words import currency_in
from gridbalance_studies.reading.vocabulary import roles_in

HEAD_ROWS = 350  # the table must begin within these
_RUN = 6  # rows in a row that make a table, as opposed to a title block with dates in it
_SEPARATORS = "\t;|,"  # a comma comes last, since it may be decimal
_UNIT_CELL = re.compile(r"[\[(]?(in )?[kmg]wh?[\])]?", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(?i)[kmg]wh?[\])]?$")
# A year, a spreadsheet's day number, or Unix time.
_NUMERIC_TIME = re.compile(r"(19|20)\d\d(\.0)?|[34]\d{4}([.,]\d+)?|1\d{9}(\d{3})?")
_TIME_OF_DAY = re.compile(r"(?i)(he|hour)? ?\d{1,3}(\.0|[x*]|([:h]\d\d){1,2})?( ?- ?[\d:]{1,5})?")


@dataclass(frozen=True, eq=False)
class Table:
    """Cells as text, or as numbers where the source typed them. The index holds line numbers."""

    name: str
    cells: pd.DataFrame
    title: str = ""  # the lines above the header
    separator: str = ""
    overlong: tuple[int, ...] = ()  # lines with more cells than the table has columns
    undated: bool = False  # whether it holds one day, whose date is in no row
    _texts: dict[str, pd.Series] = field(default_factory=dict, init=False, repr=False)

    def text(self, column: str) -> pd.Series:
        """A column as stripped strings."""
        if column not in self._texts:
            self._texts[column] = pd.Series(
                [*map(_text, self.cells[column])], self.cells.index, object
            )
        return self._texts[column]

    def bad_time(self, column: str, line: int) -> GridBalanceError:
        """The error for a cell that should hold a date or a time."""
        return GridBalanceError(
            f"{self.name}, line {line}: cannot read '{str(self.cells.loc[line, column])[:40]}' in "
            f"column '{column}' as a date or time. Write it like 2024-03-31 14:00, or remove the "
            "line."
        )

    def read_times(
        self, column: str, texts: pd.Series, read: Callable[[list[str]], list], dtype: Any = float
    ) -> np.ndarray:
        """Parse texts from a column. `read` gets each only once, and gives None for a bad one."""
        codes, distinct = pd.factorize(texts)
        answers = read(list(distinct))
        if None in answers:
            raise self.bad_time(column, texts.index[np.argmax(codes == answers.index(None))])
        return np.array(answers, dtype)[codes]


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return " ".join((cell if cell.isascii() else plain_clock(cell)).split())
    if pd.isna(cell):
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    """A DataFrame, with its times in its index or in columns."""
    names = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in frame.columns]
    cells = frame.set_axis(_distinct(names), axis=1)
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        cells = cells.reset_index(allow_duplicates=True)
        cells.columns = _distinct([str(column) for column in cells.columns])
    return Table(name, cells.set_axis(range(1, len(cells) + 1)))


def from_text(text: str, name: str) -> Table | None:
    """The table in a CSV or TSV file, if it has one."""
    separator = _separator(text)
    if separator == " ":
        text = re.sub(r"(?m) +$", "", text)
    rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return from_rows(name, rows, separator)
    except csv.Error as error:
        raise GridBalanceError(
            f"{name}, near line {rows.line_num}: {error}. Look for an unclosed quote."
        ) from None


def _separator(text: str) -> str:
    """By the header and a row of data, or else by that row. Titles and footers would mislead."""
    lines = [line for line in text[:100_000].split("\n") if re.search(r"\w", line)]
    data = [n for n, line in enumerate(lines) if sum(map(str.isdigit, line)) > 4]
    if not data:
        return " "
    middle = data[len(data) // 2]
    header = [lines[n] for n in sorted(set(range(middle)) - set(data))[-1:]]
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_SEPARATORS)
    for sample in [*header, lines[middle]], [lines[middle]]:
        with contextlib.suppress(csv.Error):
            return sniffer.sniff(re.sub(r'"[^"\n]*"', "", "\n".join(sample)), _SEPARATORS).delimiter
    return " "


def _counts_one_day(head: list[list[str]], column: int, first: int) -> bool:
    """Whether a column, from a row on, goes through the hours or periods of no more than a day."""
    cells = [
        row[column]
        for row in head[first:]
        if len(row) > column and _TIME_OF_DAY.fullmatch(row[column])
    ]
    starts = [int(re.findall(r"\d+", cell)[0]) for cell in cells]
    rises = np.diff(starts[:-1])  # the last may be midnight again
    return starts[0] <= 1 and 22 <= max(starts) <= 300 and set(rises.tolist()) <= {0, 1, 2}


def _first_row(head: list[list[str]], whole_file: bool) -> tuple[int, bool] | None:
    """Where a run of rows with a time in one column begins, and whether they lack dates."""
    filled = [n for n, row in enumerate(head) if any(row)]
    for looks_timed in (split_stamp, _TIME_OF_DAY.fullmatch, _NUMERIC_TIME.fullmatch):
        undated = looks_timed == _TIME_OF_DAY.fullmatch
        timed = [{c for c, cell in enumerate(head[n]) if looks_timed(cell)} for n in filled]
        for at in range(len(filled) - _RUN + 1):
            columns = set.intersection(*timed[at : at + _RUN])
            if undated:
                if whole_file and 0 in columns and _counts_one_day(head, 0, filled[at]):
                    return filled[at], True
            elif columns:
                # A damaged row must not push the start past good rows and their header.
                rows = zip(filled[: at + 1], timed, strict=False)
                widths = [_width(head[n]) for n in filled[at : at + _RUN]]
                alike = (n for n, d in rows if d & columns and _width(head[n]) >= min(widths))
                unworded = (n for n in alike if not _worded(head[n], head[filled[at]]))
                return next(unworded, filled[at]), False
    return None


def _worded(row: list[str], model: list[str]) -> bool:
    """Whether a row has words where a row of data has none."""
    pairs = zip(row, model, strict=False)
    return any(re.search("[A-Za-z]{3}", a) and not re.search("[A-Za-z]", b) for a, b in pairs)


def _width(row: Sequence[str]) -> int:
    return max((n for n, cell in enumerate(row, 1) if cell), default=0)


def _is_under_names(row: list[str], upper: list[str], width: int) -> bool:
    """Whether a row only adds to the names above it, as letters, units or regions do."""
    is_full = _width(upper) >= width and all(upper[1:width])
    # Quantities, such as "Power (MW)", repeat or leave the time out. Names do neither.
    has_units = all(_WITH_UNIT.search(cell) for cell in row[1:width])
    is_quantities = has_units and (not row[0] or len(set(row[1:width])) < width - 1)
    return is_full and (is_quantities or any(map(roles_in, upper))) and not any(map(roles_in, row))


def _title_and_header(rows: list[list[str]], width: int) -> tuple[str, list[str]]:
    """Of the lines above the data, the last is a header if it fills most of the width."""
    above = [row for row in rows if re.search(r"[\w€£$¥]", "".join(row))]
    header = []
    if len(above) > 1 and any(map(_UNIT_CELL.fullmatch, above[-1])):
        named = [cell for cell in above[-1] if cell and not _UNIT_CELL.fullmatch(cell)]
        if not named or (_width(above[-2]) >= width and all(above[-2][1:width])):
            header = above.pop()  # a row of units under the names
    elif len(above) > 1 and _is_under_names(above[-1], above[-2], width):
        header = [cell if re.search(r"[^\W\d]{2}|[€£$¥]", cell) else "" for cell in above.pop()]
    if above and sum(map(bool, above[-1])) >= 0.6 * (width - 1) and _width(above[-1]) >= 2:
        pairs = itertools.zip_longest(above.pop(), header, fillvalue="")
        header = [" ".join(pair).strip() for pair in pairs]
    if header and above and any(map(currency_in, above[-1][1:width])):  # it is over its price
        pairs = itertools.zip_longest(header, above[-1][:width], fillvalue="")
        header = [f"{name} {cell}" if currency_in(cell) else name for name, cell in pairs]
    return "\n".join(" ".join(row) for row in above), header


def _times_of(row: list[Any], date_column: int) -> bool:
    """Whether the cell after the date's is a time of day."""
    return len(row) > date_column + 1 and bool(_TIME_OF_DAY.fullmatch(_text(row[date_column + 1])))


def _column_of_rare_dates(head: list[list[Any]]) -> int | None:
    """Where a date is written once, and the rows of its later times leave the cell blank."""
    for start, row in enumerate(head):
        for column, cell in enumerate(row[:3]):
            if not _times_of(row, column) or not split_stamp(_text(cell)):
                continue
            later = head[start + 1 : start + _RUN]
            if later and all(_times_of(own, column) and not _text(own[column]) for own in later):
                return column
    return None


def _dates_carried_down(rows: Iterable[list[Any]], column: int) -> Iterator[list[Any]]:
    date = ""
    for row in rows:
        if _times_of(row, column):
            date = _text(row[column]) or date
            row = [*row[:column], date, *row[column + 1 :]]
        yield row


def from_rows(name: str, source: Iterable[list[Any]], separator: str) -> Table | None:
    """The table in rows of cells, if they hold one."""
    rows = iter(source)
    raw = list(itertools.islice(rows, HEAD_ROWS))
    if (sparse := _column_of_rare_dates(raw)) is not None:
        rows = _dates_carried_down(itertools.chain(raw, rows), sparse)
        raw = list(itertools.islice(rows, HEAD_ROWS))
    head = [[_text(cell) for cell in row] for row in raw]
    if (found := _first_row(head, len(head) < HEAD_ROWS)) is None:
        return None
    first, undated = found
    # Most rows may hold only their time, so the width is the greatest that is at all common.
    widths = collections.Counter(_width(row) for row in head[first:] if any(row))
    width = max(n for n, count in widths.items() if count >= max(widths.values()) / 15)
    title, header = _title_and_header(head[:first], width)
    if header and _width(header) < width:
        raise GridBalanceError(
            f"{name}: the header has {_width(header)} names, but line {first + 1} has {width} "
            "cells. Name every column, and quote numbers or dates that contain the separator."
        )
    width = max(width, _width(header)) if header else max(map(_width, head[first : first + 50]))
    columns: list[list[Any]] = [[] for _ in range(width)]
    lines = []
    overlong = []
    blank = [""] * width
    for line, row in enumerate(itertools.chain(raw[first:], rows), start=first + 1):
        if row.count("") == len(row):
            continue  # one stray cell can put a million of these into a sheet
        lines.append(line)
        if len(row) != width:
            if any(map(_text, row[width:])):
                overlong.append(line)
            row = (row + blank)[:width]
        for column, cell in zip(columns, row, strict=True):
            column.append(cell)
    names = _distinct([label.lstrip("# ") for label in (header + blank)[:width]])
    cells = pd.DataFrame(dict(zip(names, columns, strict=True)), index=lines, dtype=object)
    return Table(name, cells, title, separator, tuple(overlong), undated)


def _distinct(names: list[str]) -> list[str]:
    """A column without a name is called by its number, and a repeated name gains it."""
    numbered = enumerate(names, start=1)
    return [f"{s} #{n}" if s and names.count(s) > 1 else s or str(n) for n, s in numbered]

"""Times of day that a table gives as numbered hours or periods."""

import re

import numpy as np
import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading.tables import Table
from gridbalance_studies.reading.vocabulary import words

STEPS_MINUTES = (5, 6, 10, 12, 15, 20, 30, 60)
ENDING = re.compile(r"\b(end|ending|ended|ends|he|bis|ende|fin|until|to)\b|hourending")
_HOUR = re.compile(r"\b(hours?|hr|he|hh|hourending|stunde|heure|hora|time|zeit|uhrzeit)\b")
_SLOT = re.compile(r"\b(period|interval|quarter|slot|sp|ptu|isp|minutes?|min)\b")


def _counter(table: Table, column: str, lines: pd.Index) -> pd.Series:
    """A column of hour or period numbers, such as 7, HE07 or 2X."""

    def read(texts: list[str]) -> list[int | None]:
        found = (
            re.fullmatch(r"(?i)[a-z ]{0,12}(\d{1,4})(?:[.,]0+)? ?[a-z*]{0,3}", t) for t in texts
        )
        return [int(match[1]) if match else None for match in found]

    return pd.Series(table.read_times(column, table.text(column)[lines], read, int), lines)


def _counts_through_day(cells: pd.Series) -> bool:
    numbers = pd.to_numeric(cells, errors="coerce")
    return bool(numbers.between(0, 300).mean() > 0.9 and (numbers.diff().abs() == 1).mean() > 0.8)


def is_named_so(column: str) -> bool:
    """Whether a column's name says that it counts hours or periods."""
    return any(pattern.search(words(column)) for pattern in (_HOUR, _SLOT))


def find(sample: dict[str, pd.Series]) -> list[str]:
    """The column that numbers the hours or periods, and any that numbers the parts of an hour."""
    named = [name for pattern in (_HOUR, _SLOT) for name in sample if pattern.search(words(name))]
    named = [name for name in dict.fromkeys(named) if sample[name].nunique() > 1][:2]
    if len(named) == 2 and sample[named[1]].nunique() <= 12:
        return named
    through = [name for name in named or sample if _counts_through_day(sample[name])]
    return through[:1] or named[:1]


def minutes_of(table: Table, columns: list[str], days: pd.Series) -> tuple[pd.Series, bool]:
    """Minutes since midnight from numbered hours or periods, and whether they mark the end."""
    numbers = _counter(table, columns[0], days.index)
    label = words(columns[0])
    last = numbers.groupby(days).transform("max")
    if last.median() >= 2300:  # clock times without a colon
        return numbers // 100 * 60 + numbers % 100, bool(
            ENDING.search(label) or numbers.max() == 2400
        )
    first = int(numbers.min() > 0)
    slots = int(last.mode().max()) + 1 - first
    if slots not in [1440 // step for step in STEPS_MINUTES]:
        raise GridBalanceError(
            f"{table.name}: column '{columns[0]}' counts {slots} intervals a day, which is no step "
            "from 5 to 60 minutes. Give whole days of data, or a column of time stamps."
        )
    step = 1440 // slots
    minutes = (numbers - first) * step
    extra = (last + 1 - first - slots) * step
    # Periods are counted straight through a clock change: at 02:00, or 03:00 in Europe's October.
    changing = (days.dt.day_of_week == 6) & days.dt.month.isin([3, 4, 9, 10])
    complete = numbers.groupby(days).transform("nunique") == last + 1 - first
    shift = np.where((extra == 60) | ((extra == -60) & changing & complete), extra, 0)
    minutes -= shift * (minutes >= np.where(days.dt.month == 10, 180, 120))
    if (minutes >= 1440).any():
        raise table.bad_time(columns[0], minutes.idxmax())
    if not first and ENDING.search(label) and len(columns) == 1:
        return minutes, True
    if len(columns) > 1:
        within = _counter(table, columns[1], days.index)
        if within.max() > 12:
            return minutes + within, within.max() == 60
        minutes += (within - within.min()) * (60 // within.nunique())
    return minutes, False

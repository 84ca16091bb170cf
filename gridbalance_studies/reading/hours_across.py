"""Turn a table with a row for each day, and a column for each hour into one with hourly rows."""

import dataclasses
import re

import numpy as np

from gridbalance_studies.reading.counters import STEPS_MINUTES, is_named_so
from gridbalance_studies.reading.dates import plain_clock
from gridbalance_studies.reading.quantities import has_numbers
from gridbalance_studies.reading.tables import Table
from gridbalance_studies.reading.times import is_date_part

_TIME = re.compile(
    r"(?i)(?P<word>hour(?: ending)?|hr?|he|hora|heure|stunde|period|sp|q)?[ _.]?"
    r"(?P<time>\d{1,3}(?P<minutes>:\d\d)?)(?::00)?(?: ?- ?[\d:]+|h)?"
)


def by_rows(table: Table) -> Table:
    """Any other table is returned as it is. Its lines are then counted anew."""
    times = {name: found for name in table.cells if (found := _TIME.fullmatch(plain_clock(name)))}
    if table.undated or not _go_through_a_day(list(times.values())):
        return table
    # Any other numbers are of the whole day, such as its total.
    others = [name for name in table.cells if name not in times]
    kept = others[:1] + [
        name for name in others[1:] if is_date_part(name) or not has_numbers(table, name)
    ]
    if not others or any(_has_times_of_day(table, name) for name in others):
        return table  # its columns are numbered zones or plants

    first = next(iter(times.values()))
    is_ending = (first["word"] or "").lower() in ("he", "hour ending")
    cells = table.cells[kept].loc[table.cells.index.repeat(len(times))]
    name = "hour ending" if is_ending else "time of day" if first["minutes"] else "period"
    cells[name] = np.tile([found["time"] for found in times.values()], len(table.cells))
    cells["value"] = table.cells[list(times)].to_numpy().ravel()
    return dataclasses.replace(table, cells=cells.set_axis(range(1, len(cells) + 1)), overlong=())


def _has_times_of_day(table: Table, name: str) -> bool:
    texts = table.text(name).head(100)
    is_counter = is_named_so(name) and has_numbers(table, name) and texts.nunique() > 1
    return is_counter or texts.str.extract(r"(\d:\d\d)")[0].nunique() > 2


def _go_through_a_day(times: list[re.Match[str]]) -> bool:
    """Whether these count the hours or periods of a day, with perhaps an hour more for autumn."""
    counts = [1440 // step + extra * 60 // step for step in STEPS_MINUTES for extra in (0, 1)]
    if len(times) not in counts:
        return False
    starts = [int(found["time"].partition(":")[0]) for found in times]
    return starts[0] <= 1 and set(np.diff(starts[:-1]).tolist()) <= {0, 1}

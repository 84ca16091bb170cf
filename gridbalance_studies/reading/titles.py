"""Give a table of one day the date that only its title or its file name has."""

import dataclasses
import datetime
import re

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading import counters, dates
from gridbalance_studies.reading.log import UnclearError
from gridbalance_studies.reading.tables import Table

DATE_COLUMN = "the date in the title or the name"
_ABOUT_THE_FILE = re.compile(
    r"(?i)(publi|creat|generated|updated|printed|retriev|issued|as of)\D*$"
)
_ABOUT_A_REPORT = re.compile(r"(?i)report(ed|ing)? (date|on)|date of (the )?report")
_ABOUT_THE_DAY_BEFORE = re.compile(
    r"(?i)day before|(previous|prior|preceding) day|yesterday|vortag"
)


def date_texts(line: str) -> list[str]:
    """The dates in a line of text, but for those that say when the file was made."""
    found = []
    position = 0
    for start in (match.start() for match in re.finditer(r"(?<!\d)\d|(?<![^\W\d_])[^\W\d_]", line)):
        rest = re.sub(r"^(\d{8})(?=[^\dT])", r"\1 ", line[start:])
        if start >= position and (split := dates.split_stamp(rest)) and _readings(split[0], None):
            position = start + max(line[start:].find(split[0]), 0) + len(split[0])
            if not _ABOUT_THE_FILE.search(line[:position].removesuffix(split[0])):
                found.append(split[0])
    return found


def _readings(text: str, order: str | None) -> set[datetime.date]:
    found = (dates.dates_of([text], each)[0] for each in ([order] if order else dates.ORDERS[:2]))
    return {date for date in found if date}


def _earlier_in_name(
    table: Table, in_title: set[datetime.date], in_name: set[datetime.date]
) -> set[datetime.date]:
    """A report comes out after its readings, so a title's date may be that of the report."""
    earlier = {day for day in in_name for later in in_title if 0 < (later - day).days <= 7}
    if earlier and _ABOUT_A_REPORT.search(table.title):
        return earlier
    if earlier or (in_title and _ABOUT_THE_DAY_BEFORE.search(table.title)):
        raise GridBalanceError(
            f"{table.name} has the date {min(in_title)} in its title, and its readings may be of "
            "an earlier day. Give the day of the readings in its name, as in 2024-03-31.csv, and "
            "no other in its title."
        )
    return set()


def with_date(table: Table, order: str | None) -> Table:
    """The table with its day in a new first column.

    The title counts before the name, which is often that of the day of publication. The name
    settles what the title leaves open, and is not overruled by a slightly later title.
    """
    first = table.cells.columns[0]
    timed = table.text(first).str.contains(r"^\D{0,5}\d")
    if not (
        23 <= timed.sum() <= 25
        or counters.is_named_so(first)
        or table.text(first).str.contains(":").any()
    ):
        raise GridBalanceError(
            f"{table.name} has no column of dates, and its rows are only numbered. Add a column of "
            "time stamps, such as 2024-03-31 14:00."
        )
    titled = [text for line in table.title.splitlines() for text in date_texts(line)]
    named = date_texts(re.sub(r"(?<=\d)_(?=\d\d(?!\d))", "-", table.name))
    in_title, in_name = (
        {d for text in texts for d in _readings(text, order)} for texts in (titled, named)
    )
    days = in_title & in_name or _earlier_in_name(table, in_title, in_name) or in_title or in_name
    if len(days) > 1 and len(set(titled or named)) == 1:
        raise UnclearError(
            f"{table.name}: it is unclear whether the day or the month comes first in "
            f"'{(titled or named)[0]}'. Say which with `date_order='dmy'` or `date_order='mdy'`.",
            "dmy",
        )
    if len(days) != 1:
        raise GridBalanceError(
            f"{table.name} has times of day, but {'several dates' if days else 'no date'} in its "
            "title or name and none in its rows. Put the day in its name, as in 2024-03-31.csv."
        )
    cells = table.cells[timed].copy()
    cells.insert(0, DATE_COLUMN, str(days.pop()))
    return dataclasses.replace(table, cells=cells, undated=False)

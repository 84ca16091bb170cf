"""Work out when each row of a table begins, by the clock that the table is written in."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading import counters, dates, steps, titles
from gridbalance_studies.reading.counters import ENDING
from gridbalance_studies.reading.log import Log
from gridbalance_studies.reading.options import Options
from gridbalance_studies.reading.quantities import units_in
from gridbalance_studies.reading.tables import Table
from gridbalance_studies.reading.vocabulary import words

_PARTS = {
    "year": "year|yr|yyyy|jahr",
    "month": "month|mo|mon|mm|monat",
    "day": "day|dy|dd|tag",
}
_LOCAL = re.compile(r"\b(lo[ck]al\w*|ortszeit)")
_TIMES_IN_UTC = re.compile(
    r"\b(time\w*|stamps?|dates?|hours?|zeit\w*)\W+((are|is|given|in|sind)\W+)*"
    r"(utc|gmt)\b(?! ?[+-] ?\d)"
)
_SAMPLE_ROWS = 1000  # a long table has many rows for each time


@dataclass(frozen=True, eq=False)
class Clock:
    """The start of each dated line's interval, and how that was found."""

    starts: pd.Series  # by line number
    step_minutes: int
    columns: list[str]
    ending: bool  # whether the table marks each interval by its end
    zones: frozenset[str]  # the time zones that the table names, if it was not converted
    options_used: frozenset[str]  # which of "timezone" and "utc" bore on it
    strays: int  # rows that were dropped for lying off the step
    outliers: pd.Series  # and those that lie far from all others
    stated_ending: bool | None = None  # what its own header or title says of that, if anything

    @property
    def open_to_option(self) -> bool:
        """Whether the table leaves it to `stamps` what its stamps mark."""
        return self.stated_ending is None


def is_date_part(name: str) -> bool:
    """Whether a column is named as the year, the month or the day."""
    return any(re.fullmatch(pattern, words(name)) for pattern in _PARTS.values())


def _is_utc(table: Table, column: str) -> bool:
    """By a column's name or, unless that calls it local, by the title."""
    name = words(column)
    if "utc" in name or "gmt" in name:
        return True
    return bool(_TIMES_IN_UTC.search(words(table.title))) and not _LOCAL.search(name)


def _is_stamp(cells: pd.Series) -> bool:
    filled = [cell for cell in cells if cell]
    return sum(map(bool, map(dates.split_stamp, filled))) > len(filled) / 2


def _is_clock(cells: pd.Series) -> bool:
    filled = [cell for cell in cells if cell]
    timed = [
        cell for cell in filled if re.match(r"(?i)\d\d?([:h]\d\d|\s*[ap]\.?m|\s*-\s*\d\d?$)", cell)
    ]
    return len(timed) > len(filled) / 2


def _dated_lines(table: Table, column: str, dated: pd.Series) -> pd.Index:
    """The lines to read. Footers, blank lines, notes and repeated headers fall away."""
    if not dated.any():
        raise table.bad_time(column, dated.index[0])
    lines = dated.index[dated]
    for line in dated.index[~dated & (dated.index < lines[-1])]:
        cells = [str(cell).strip() for cell in table.cells.loc[line].dropna()]
        numbers = [cell for cell in cells if re.fullmatch(r"[-\d., ]*\d", cell)]
        if set(numbers) - set(table.cells.columns):
            raise table.bad_time(column, line)
    if clash := lines.intersection(table.overlong).tolist():
        raise GridBalanceError(
            f"{table.name}, line {clash[0]} has more cells than the table has columns. Quote "
            "numbers that contain the separator, or remove the extra cells."
        )
    return lines


def _minutes(table: Table, column: str, texts: pd.Series) -> np.ndarray:
    """Rows of minutes since midnight, offsets from UTC, and marks of intervals."""
    read = table.read_times(column, texts, lambda distinct: [*map(dates.parse_clock, distinct)])
    return read.T


def _days(table: Table, sample: dict[str, pd.Series], order: str | None, want_utc: bool) -> tuple:
    """The date columns, each dated line's date, and the text that follows it in the same cell."""
    names = {name: words(name) for name in sample}
    stamped = [name for name in sample if _is_stamp(sample[name])]
    parts = [next((n for n in names if re.fullmatch(p, names[n])), "") for p in _PARTS.values()]
    if stamped:
        # Prefer a full stamp to a date, local time to UTC unless UTC is to be converted, and an
        # interval's start to its end.
        most = max(sample[name].nunique() for name in stamped)

        def rank(name: str) -> tuple[bool, ...]:
            utc = _is_utc(table, name) or sample[name].iloc[0].endswith(("Z", "+00:00"))
            return (
                sample[name].nunique() < most / 4,
                utc != want_utc,
                bool(ENDING.search(names[name])),
                not _LOCAL.search(names[name]),
            )

        columns = [min(stamped, key=rank)]
        text = table.text(columns[0])
    elif all(parts):
        columns = parts
        text = table.text(parts[0]) + "-" + table.text(parts[1]) + "-" + table.text(parts[2])
    else:
        columns, text = _numeric_stamps(table, names)
    found = [dates.split_stamp(cell) or ("", "") for cell in text]
    split = pd.DataFrame(found, text.index, ["date", "rest"], dtype=object)
    split = split.loc[_dated_lines(table, columns[0], split["date"] != "")]
    place = f"{table.name}, column '{columns[0]}'"
    parse = functools.partial(dates.parse_dates, order=order, place=place)
    days = table.read_times(columns[0], split["date"], parse, "datetime64[s]")
    return columns, pd.Series(days, split.index), split["rest"]


def _numeric_stamps(table: Table, names: dict[str, str]) -> tuple[list[str], pd.Series]:
    """Unix time or a spreadsheet's day numbers, in a column that is named as a time."""
    for name, label in names.items():
        if re.search(r"date|time|stamp|datum|epoch", label):
            values = pd.to_numeric(table.text(name).str.replace(",", "."), errors="coerce")
            middle = values.median()
            mark = "Z"
            if 20_000 < middle < 80_000:
                values = (values - 25_569) * 86_400  # from 1899-12-30 to 1970-01-01
                mark = ""
            elif 1e11 < middle < 1e13:
                values = values / 1000
            elif not 1e8 < middle < 1e10:
                continue
            stamps = pd.to_datetime(values.round(), unit="s", errors="coerce")
            return [name], stamps.dt.strftime(f"%Y-%m-%d %H:%M:%S{mark}").fillna("")
    raise GridBalanceError(
        f"{table.name} has no column of dates. Give dates such as 2024-03-31, or columns named "
        f"Year, Month and Day. Its columns are: {', '.join(names)}."
    )


def date_texts(table: Table) -> list[str]:
    """The dates in a table's title and in some of its rows, which may show their order."""
    cells = table.cells.iloc[:: max(len(table.cells) // 200, 1)].to_numpy().ravel()
    splits = (dates.split_stamp(cell) for cell in set(cells) if isinstance(cell, str))
    titled = [text for line in table.title.splitlines() for text in titles.date_texts(line)]
    return titled if table.undated else [split[0] for split in splits if split]


def read_clock(table: Table, options: Options, log: Log, insist: bool = False) -> Clock:
    """Find the time columns and read them. With `insist`, `stamps` overrules the table's header."""
    stamps, timezone = options.stamps, options.timezone
    head = Table(table.name, table.cells.head(_SAMPLE_ROWS))
    sample = {name: head.text(name) for name in table.cells}
    columns, days, rest = _days(table, sample, options.date_order, want_utc=bool(timezone))
    others = {name: sample[name] for name in sample if name not in columns and not units_in(name)}
    minutes, offset, interval = _minutes(table, columns[0], rest)
    ending = None
    if np.ptp(minutes) == 0:  # a date alone, or midnight throughout
        if clocks := [name for name in others if _is_clock(sample[name])]:
            columns.append(min(clocks, key=lambda name: bool(ENDING.search(words(name)))))
            rest = table.text(columns[-1])[days.index]
            minutes, offset, interval = _minutes(table, columns[-1], rest)
        elif counting := counters.find(others):
            columns += counting
            numbered, ending = counters.minutes_of(table, counting, days)
            minutes = numbered.to_numpy(float)
    if _midnight_closes(days, minutes):
        minutes = np.where(minutes == 0, 1440, minutes)
    times = days + pd.to_timedelta(np.round(minutes), unit="min")
    outlying = steps.outlying(times)
    outliers = times[outlying]
    times = times[~outlying]
    offset = offset[~outlying]
    step = steps.step_of(table, times)
    zones = _zones(columns, rest) or ({"UTC"} if _is_utc(table, columns[0]) else set())
    if not zones and np.isnan(offset).all() and not _LOCAL.search(words(columns[0])):
        _ask_which_clock(table, sample, columns[0], step, log)
    stated = ending
    if ending is None:
        stated = False if interval.any() else _states_ends(table, columns[-1], minutes.max())
        if stamps and (insist or stated is None):
            ending = stamps == "end"
        elif stated is None:
            _ask_about_ends(table, times, step, counter_of_closing_stamps(sample, step), log)
        ending = bool(stated if ending is None else ending)
    times -= pd.Timedelta(minutes=step * ending)
    times, zones, used = _in_zone(times, offset, zones, timezone, options.utc)
    starts = steps.on_grid(table, times, step)
    return Clock(
        starts,
        step,
        columns,
        ending,
        frozenset(zones),
        frozenset(used),
        len(times) - len(starts),
        outliers,
        stated,
    )


def _midnight_closes(days: pd.Series, minutes: np.ndarray) -> bool:
    """Whether 00:00 stands for 24:00: most dates' rows run from their first time to midnight.

    They may run that way forward or backward. Rows in no order show nothing.
    """
    clock = pd.Series(minutes, days.index)
    by_date = clock.groupby(days)
    others = clock.where(clock > 0).groupby(days)
    first = by_date.first()
    last = by_date.last()
    earliest = others.min()
    closing = ((first == earliest) & (last == 0)) | ((first == 0) & (last == earliest))
    telling = (by_date.min() == 0) & (others.max() > earliest)
    return bool(closing[telling].sum() > telling.sum() / 2)


def _in_zone(
    times: pd.Series, offset: np.ndarray, zones: set[str], timezone: str | None, utc: bool
) -> tuple[pd.Series, set[str], set[str]]:
    """The times on the wanted clock, the zones that they are then in, and the options used."""
    if (zones and zones <= {"UTC", "GMT"}) or (utc and not zones):
        offset = np.nan_to_num(offset)
    if np.isnan(offset).any():
        # Such names are not converted, since CST and the like stand for several zones.
        seasons = pd.DatetimeIndex(["2020-01-15", "2020-07-15"], tz=timezone or "UTC")
        names = {*seasons.strftime("%Z")}
        names |= {name[0] + ending for name in names for ending in ("T", "PT")}
        return (times, set(), {"timezone"}) if zones and zones <= names else (times, zones, set())
    used = set() if offset.any() else {"utc"}
    if not timezone:
        return (
            times,
            {f"UTC{hours:+g}" if hours else "UTC" for hours in np.unique(offset) / 60},
            used,
        )
    universal = (times - pd.to_timedelta(offset, unit="min")).dt.tz_localize("UTC")
    return universal.dt.tz_convert(timezone).dt.tz_localize(None), set(), used | {"timezone"}


def _zones(columns: list[str], rest: pd.Series) -> set[str]:
    written = " ".join([*columns, *rest.unique()[:2000]]).replace("_", " ")
    lower = re.findall(r"\b(utc|gmt|cet|[ecmp][sp]t)\b", words(columns[-1]))
    return {zone.upper() for zone in [*dates.ZONE.findall(written), *lower]}


def overruled(clocks: Mapping[Table, Clock], stamps: str | None) -> list[Table]:
    """The tables whose own header contradicts `stamps`."""
    return [t for t, clock in clocks.items() if stamps and clock.stated_ending is (stamps != "end")]


def stamp_warnings(clocks: Mapping[Table, Clock], stamps: str | None) -> list[str]:
    """Of the files for which `stamps` may not have been meant."""
    warnings = []
    for table in overruled(clocks, stamps):
        says = "end" if clocks[table].stated_ending else "start"
        is_moved = clocks[table].ending != clocks[table].stated_ending
        outcome = "overrules that" if is_moved else "is not applied to it"
        warnings.append(
            f"{table.name} says that its stamps mark the {says} of each interval, and "
            f"`stamps='{stamps}'` {outcome}."
        )
    moved = {tuple(t.cells): t.name for t, c in clocks.items() if c.open_to_option and c.ending}
    if len(moved) > 1:
        warnings.append(
            f"`stamps='end'` moves files of several layouts: {', '.join(moved.values())}. If one "
            "of them marks starts, add the word start to the name of its column of times."
        )
    return warnings


def _states_ends(table: Table, column: str, latest: float) -> bool | None:
    """Whether stamps close their intervals, if the name or the title says, or 24:00 occurs."""
    if re.search(r"\b(start\w*|begin\w*|from|von)\b", words(column)):
        return False
    titled = re.search(r"(?i)\b(hours?|intervals?|periods?)[- ]end", table.title)
    return True if ENDING.search(words(column)) or titled or latest >= 1440 else None


def _ask_about_ends(
    table: Table, times: pd.Series, step: int, counter: str | None, log: Log
) -> None:
    """Ask, if the stamps look like ends. `counter` is any column whose numbers suggest it."""
    edges = times.min() - pd.Timedelta(minutes=step), times.max()
    if counter:
        sign = f"the column '{counter}' numbers each row as the interval before its stamp"
    elif all(edge == edge.normalize() for edge in edges):
        sign = f"it runs from {times.min():%H:%M} on its first day to midnight after its last"
    else:
        return
    log.assume(
        "Does each stamp close its interval? Say which with `stamps='end'` or `stamps='start'`:",
        [f"{table.name}: {sign}"],
    )


# Two columns that both tell the time must agree.

_NEARLY_ALL = 0.9  # a clock change upsets a day's count


def _ask_which_clock(
    table: Table, sample: dict[str, pd.Series], chosen: str, step: int, log: Log
) -> None:
    """Two columns of stamps that lie hours apart are on two clocks, and one name must say which."""
    own = _minutes_of_day(sample[chosen])
    for name in sample:
        is_told = _is_utc(table, name) or ENDING.search(words(name)) or "Z" in sample[name].iloc[0]
        if name == chosen or is_told or not _is_stamp(sample[name]):
            continue
        apart = (_minutes_of_day(sample[name]) - own) % 1440
        usual = apart.median()
        if usual % 30 == 0 and usual not in (0, step) and (apart == usual).mean() > 0.5:
            log.assume(
                f"Which of these columns of {table.name} has the local time? Name the other with "
                "`ignore_columns`:",
                map(repr, (chosen, name)),
            )


def counter_of_closing_stamps(sample: dict[str, pd.Series], step: int) -> str | None:
    """A column that numbers hours or periods, and shows that the stamps close their intervals.

    Hour 1 is the first of its day. If its stamp is 01:00, that is when it ends.
    """
    local = [name for name in sample if not {"utc", "gmt"} & set(words(name).split())]
    stamps = [
        _minutes_of_day(sample[name]) for name in local if not counters.ENDING.search(words(name))
    ]
    stamps = [minutes for minutes in stamps if minutes.nunique() > 2]
    if not stamps:
        return None
    for name in filter(counters.is_named_so, local):
        numbers = pd.to_numeric(sample[name], errors="coerce")
        if numbers.nunique() < 12:
            continue
        from_zero = numbers - min(numbers.min(), 1)
        for counted_minutes in step, 60:
            if_opening = (from_zero == stamps[0] // counted_minutes).mean()
            if_closing = (from_zero == (stamps[0] - step) % 1440 // counted_minutes).mean()
            if if_closing > max(if_opening, _NEARLY_ALL):
                return name
    return None


def _minutes_of_day(cells: pd.Series) -> pd.Series:
    """The time of day in each stamp or clock time. NaN for any other cell."""

    def of(cell: str) -> float:
        if ":" not in cell:
            return np.nan
        split = dates.split_stamp(cell)
        clock = dates.parse_clock(split[1] if split else cell)
        return np.nan if clock is None else clock[0]

    return cells.map(of).astype(float)

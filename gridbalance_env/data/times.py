"""Work out when each row of a table begins, by the clock that the table is written in."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridbalance_env.data import dates
from gridbalance_env.data.quantities import units_in, words
from gridbalance_env.data.tables import Table
from gridbalance_env.errors import GridBalanceError

STEPS_MINUTES = (5, 6, 10, 12, 15, 20, 30, 60)
_ENDING = re.compile(r"\b(end|ending|ended|ends|he|bis|ende|fin|until|to)\b|hourending")
_PARTS = {
    "year": "year|yr|yyyy|jahr", "month": "month|mo|mon|mm|monat", "day": "day|dy|dd|tag",
}  # fmt: skip
_HOUR = re.compile(r"\b(hours?|hr|he|hh|hourending|stunde|heure|hora|time|zeit|uhrzeit)\b")
_SLOT = re.compile(r"\b(period|interval|quarter|slot|sp|ptu|isp|minutes?|min)\b")
_MOST_YEARS = 50


@dataclass(frozen=True, eq=False)
class Clock:
    """The start of each dated line's interval, and how that was found."""

    starts: pd.Series  # by line number
    step_minutes: int
    columns: list[str]
    ending: bool  # whether the table marks each interval by its end
    zones: frozenset[str]  # the time zones that the table names


def _is_stamp(cells: pd.Series) -> bool:
    filled = [cell for cell in cells if cell]
    return sum(map(bool, map(dates.STAMP.match, filled))) > len(filled) / 2


def _is_clock(cells: pd.Series) -> bool:
    filled = [cell for cell in cells if cell]
    timed = [cell for cell in filled if re.match(r"(?i)\d\d?(:\d\d|\s*[ap]\.?m)", cell)]
    return len(timed) > len(filled) / 2


def _refuse(table: Table, column: str, line: int) -> GridBalanceError:
    return GridBalanceError(
        f"{table.name}, line {line}: cannot read '{str(table.cells.loc[line, column])[:40]}' in "
        f"column '{column}' as a date or time. Write it like 2024-03-31 14:00, or remove the line."
    )


def _dated_lines(table: Table, column: str, dated: pd.Series) -> pd.Index:
    """The lines to read. Footers, blank lines, notes and repeated headers fall away."""
    if not dated.any():
        raise _refuse(table, column, dated.index[0])
    lines = dated.index[dated]
    for line in dated.index[~dated & (dated.index < lines[-1])]:
        cells = [str(cell).strip() for cell in table.cells.loc[line].dropna()]
        numbers = [cell for cell in cells if re.fullmatch(r"[-\d., ]*\d", cell)]
        if set(numbers) - set(table.cells.columns):
            raise _refuse(table, column, line)
    if clash := lines.intersection(table.overlong).tolist():
        raise GridBalanceError(
            f"{table.name}, line {clash[0]} has more cells than the table has columns. Quote "
            "numbers that contain the separator, or remove the extra cells."
        )
    return lines


def _by_distinct(table: Table, column: str, texts: pd.Series, read: object) -> list:
    """`read` is given the distinct texts. Returns the codes and its answers, none of them None."""
    codes, distinct = pd.factorize(texts)
    answers = read(list(distinct))  # type: ignore[operator]
    if None in answers:
        raise _refuse(table, column, texts.index[np.argmax(codes == answers.index(None))])
    return [codes, answers]


def _minutes(table: Table, column: str, texts: pd.Series) -> np.ndarray:
    """Rows of minutes since midnight, offsets from UTC, and marks of intervals."""
    codes, read = _by_distinct(table, column, texts, lambda all_: [*map(dates.parse_clock, all_)])
    return np.array(read, float)[codes].T


def _days(table: Table, sample: dict[str, pd.Series], order: str | None) -> tuple:
    """The date columns, each dated line's date, and the text that follows it in the same cell."""
    names = {name: words(name) for name in sample}
    stamped = [name for name in sample if _is_stamp(sample[name])]
    parts = [next((n for n in names if re.fullmatch(p, names[n])), "") for p in _PARTS.values()]
    if stamped:
        # Prefer a full stamp to a date, an interval's start to its end, and local time to UTC.
        def rank(name: str) -> tuple[bool, bool, bool]:
            utc = "utc" in names[name] or "gmt" in names[name] or sample[name].iloc[0][-1:] == "Z"
            return (
                sample[name].nunique() < len(sample[name]) / 4,
                utc,
                bool(_ENDING.search(names[name])),
            )

        columns = [min(stamped, key=rank)]
        text = table.text(columns[0])
    elif all(parts):
        columns = parts
        text = table.text(parts[0]) + "-" + table.text(parts[1]) + "-" + table.text(parts[2])
    else:
        columns, text = _numeric_stamps(table, names)
    found = [match.groups() if (match := dates.STAMP.match(cell)) else ("", "") for cell in text]
    split = pd.DataFrame(found, text.index, ["date", "rest"], dtype=object)
    split = split.loc[_dated_lines(table, columns[0], split["date"] != "")]
    place = f"{table.name}, column '{columns[0]}'"
    codes, days = _by_distinct(
        table, columns[0], split["date"], lambda texts: dates.parse_dates(texts, order, place)
    )
    return columns, pd.Series(np.array(days, "datetime64[s]")[codes], split.index), split["rest"]


def _numeric_stamps(table: Table, names: dict[str, str]) -> tuple[list[str], pd.Series]:
    """Unix time or a spreadsheet's day numbers, in a column that is named as a time."""
    for name, label in names.items():
        if re.search(r"date|time|stamp|datum|epoch", label):
            values = pd.to_numeric(table.text(name).str.replace(",", "."), errors="coerce")
            middle, mark = values.median(), "Z"
            if 20_000 < middle < 80_000:
                values, mark = (values - 25_569) * 86_400, ""  # from 1899-12-30 to 1970-01-01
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


def _counter(table: Table, column: str, lines: pd.Index) -> pd.Series:
    """A column of hour or period numbers, such as 7, HE07 or 2X."""

    def read(texts: list[str]) -> list[int | None]:
        found = (
            re.fullmatch(r"(?i)[a-z ]{0,12}(\d{1,4})(?:[.,]0+)? ?[a-z*]{0,3}", t) for t in texts
        )
        return [int(match[1]) if match else None for match in found]

    codes, numbers = _by_distinct(table, column, table.text(column)[lines], read)
    return pd.Series(np.array(numbers)[codes], lines)


def _counts_through_day(cells: pd.Series) -> bool:
    numbers = pd.to_numeric(cells, errors="coerce")
    return bool(numbers.between(0, 300).mean() > 0.9 and (numbers.diff().abs() == 1).mean() > 0.8)


def _numbered(table: Table, columns: list[str], days: pd.Series) -> tuple[pd.Series, bool]:
    """Minutes since midnight from numbered hours or periods, and whether they mark the end."""
    numbers, label = _counter(table, columns[0], days.index), words(columns[0])
    last = numbers.groupby(days).transform("max")
    if last.median() >= 2300:  # clock times without a colon
        return numbers // 100 * 60 + numbers % 100, bool(
            _ENDING.search(label) or numbers.max() == 2400
        )
    first = int(numbers.min() > 0)
    slots = int(last.mode().max()) + 1 - first
    if slots not in [1440 // step for step in STEPS_MINUTES]:
        raise GridBalanceError(
            f"{table.name}: column '{columns[0]}' counts {slots} intervals a day, which is no step "
            "from 5 to 60 minutes. Give whole days of data, or a column of time stamps."
        )
    step = 1440 // slots
    minutes, extra = (numbers - first) * step, (last + 1 - first - slots) * step
    # Periods are counted straight through a clock change, which is taken to be at 02:00.
    changing = (days.dt.dayofweek == 6) & days.dt.month.isin([3, 4, 9, 10])
    complete = numbers.groupby(days).transform("nunique") == last + 1 - first
    shift = np.where((extra == 60) | ((extra == -60) & changing & complete), extra, 0)
    minutes -= shift * (minutes >= 120)
    if (minutes >= 1440).any():
        raise _refuse(table, columns[0], minutes.idxmax())
    if not first and _ENDING.search(label) and len(columns) == 1:
        return minutes, True
    if len(columns) > 1:
        within = _counter(table, columns[1], days.index)
        if within.max() > 12:
            return minutes + within, within.max() == 60
        minutes += (within - within.min()) * (60 // within.nunique())
    return minutes, False


def read_clock(table: Table, order: str | None, stamps: str | None, timezone: str | None) -> Clock:
    """Find the time columns and read them. The last three arguments are `read_series`'s."""
    head = Table(table.name, table.cells.head(200))
    sample = {name: head.text(name) for name in table.cells}
    columns, days, rest = _days(table, sample, order)
    others = [name for name in sample if name not in columns and not units_in(name)]
    minutes, offset, interval = _minutes(table, columns[0], rest)
    ending = None
    if np.ptp(minutes) == 0:  # a date alone, or midnight throughout
        clocks = [name for name in others if _is_clock(sample[name])]
        named = [n for pattern in (_HOUR, _SLOT) for n in others if pattern.search(words(n))]
        named = [n for n in dict.fromkeys(named) if sample[n].nunique() > 1][:2]
        counting = named or [name for name in others if _counts_through_day(sample[name])][:1]
        if clocks:
            columns.append(min(clocks, key=lambda name: bool(_ENDING.search(words(name)))))
            rest = table.text(columns[-1])[days.index]
            minutes, offset, interval = _minutes(table, columns[-1], rest)
        elif counting:
            if _counter(table, counting[-1], days.index).max() > 60 or _counts_through_day(
                sample[counting[0]]
            ):
                counting = [
                    next(n for n in counting if n == counting[-1] or _counts_through_day(sample[n]))
                ]
            columns += counting
            numbered, ending = _numbered(table, counting, days)
            minutes = numbered.to_numpy(float)
    label = words(columns[-1])
    if ending is None:
        titled = re.search(r"(?i)\b(hours?|intervals?|periods?)[- ]end", table.title)
        starting = interval.any() or re.search(r"\b(start|begin\w*|from|von)\b", label)
        ending = not starting and bool(_ENDING.search(label) or titled or minutes.max() >= 1440)
        ending = ending if stamps is None else stamps == "end"

    times = days + pd.to_timedelta(np.round(minutes), unit="min")
    zones = set(dates.ZONE.findall(" ".join([*columns, *rest.unique()[:2000]]).replace("_", " ")))
    zones |= {zone.upper() for zone in re.findall(r"\b(utc|gmt|cet|[ecmp]st)\b", label)}
    if zones and zones <= {"UTC", "GMT"}:
        offset = np.where(np.isnan(offset), 0, offset)
    if timezone and not np.isnan(offset).any():
        utc = (times - pd.to_timedelta(offset, unit="min")).dt.tz_localize("UTC")
        step = _step(table, utc)
        times = (
            (utc - pd.Timedelta(minutes=step * ending)).dt.tz_convert(timezone).dt.tz_localize(None)
        )
        return Clock(_on_grid(table, times, step), step, columns, ending, frozenset())
    if not np.isnan(offset).any():
        zones = {f"UTC{hours:+g}" if hours else "UTC" for hours in np.unique(offset) / 60}
    step = _step(table, times)
    times -= pd.Timedelta(minutes=step * ending)
    return Clock(_on_grid(table, times, step), step, columns, ending, frozenset(zones))


def _step(table: Table, times: pd.Series) -> int:
    if (times.max() - times.min()).days > 366 * _MOST_YEARS:
        raise GridBalanceError(
            f"{table.name} runs from {times.min():%Y-%m-%d} (line {times.idxmin()}) to "
            f"{times.max():%Y-%m-%d} (line {times.idxmax()}), over {_MOST_YEARS} years. Check both."
        )
    gaps = times.drop_duplicates().sort_values().diff().dropna()
    step = round(gaps.mode().min().total_seconds() / 60) if len(gaps) else 0
    if step not in STEPS_MINUTES:
        raise GridBalanceError(
            f"{table.name} has rows {step:,} minutes apart. Give one row for each time, at a step "
            f"of {', '.join(map(str, STEPS_MINUTES))} minutes, with the time of day or hour number."
        )
    return step


def _on_grid(table: Table, times: pd.Series, step: int) -> pd.Series:
    """Round away a minute's jitter. Stamps that all sit inside their interval go to its start."""
    size = pd.Timedelta(minutes=step)
    phase = (times - times.dt.floor(size)).mode().iloc[0]
    phase -= size * int(size - phase <= pd.Timedelta(minutes=1))
    starts = (times - phase).dt.round(size)
    if (off := (times - phase - starts).abs() > pd.Timedelta(minutes=1)).any():
        raise GridBalanceError(
            f"{table.name}, line {off.idxmax()}: {times[off.idxmax()]} is off the table's step of "
            f"{step} minutes. If the step changes, split the file there and give both parts."
        )
    return starts

"""Read load and wind from files as grid operators publish them. `docs/data.md` has the rules."""

import math
import os
import zoneinfo
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gridbalance_env.data import columns
from gridbalance_env.data.columns import Column
from gridbalance_env.data.dates import ORDERS
from gridbalance_env.data.quantities import UNITS, gw_per_unit, has_numbers, read_numbers
from gridbalance_env.data.series import GridSeries
from gridbalance_env.data.tables import Table, from_frame, read_tables
from gridbalance_env.data.times import Clock, read_clock
from gridbalance_env.errors import GridBalanceError
from gridbalance_env.files import PathLike

Source: TypeAlias = PathLike | pd.DataFrame | pd.Series


def read_series(
    *sources: Source,
    load_columns: str | Sequence[str] = (),
    wind_columns: str | Sequence[str] = (),
    unit: str | None = None,
    load_unit: str | None = None,
    wind_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    stamps: str | None = None,
    timezone: str | None = None,
    start: Any = None,
    end: Any = None,
    max_gap_hours: float = 2.0,
) -> GridSeries:
    """Read load and wind from CSV, TSV or xlsx files, or DataFrames, over the span they share.

    Every keyword settles something that a file may leave unclear. Errors name them as the command
    line does: `--load-column` is `load_columns`.

    Args:
        sources: one or more paths or DataFrames.
        load_columns: the columns to add up, by name, part of a name, pattern or `file:name`.
        wind_columns: likewise.
        unit: "kW", "MW" or "GW", or "kWh", "MWh" or "GWh" for each row's interval.
        load_unit: the same for the load alone, whatever its header says.
        wind_unit: likewise.
        date_order: "dmy", "mdy" or "ymd".
        decimal: "." or ",".
        stamps: whether a time stamp marks the "start" or the "end" of its interval.
        timezone: a name such as "Europe/Berlin", to convert stamps in UTC or with offsets to.
        start: the first day to keep, as YYYY-MM-DD.
        end: the last day to keep.
        max_gap_hours: the longest gap to interpolate.
    """
    shared, *own = (_option("unit", text, UNITS) for text in (unit, load_unit, wind_unit))
    date_order = _option("date-order", date_order, ORDERS)
    decimal, stamps = _option("decimal", decimal, ".,"), _option("stamps", stamps, ("start", "end"))
    if timezone and timezone not in zoneinfo.available_timezones():
        raise GridBalanceError(f"Unknown --timezone {timezone!r}. Give a name like Europe/Berlin.")
    if not 0 <= max_gap_hours < math.inf:
        raise GridBalanceError(f"--max-gap-hours must be 0 or more, not {max_gap_hours!r}.")
    clocks = {table: read_clock(table, date_order, stamps, timezone) for table in _tables(sources)}
    numeric = [
        Column(table, name)
        for table, clock in clocks.items()
        for name in table.cells
        if name not in clock.columns and has_numbers(table, name)
    ]
    chosen = {
        role: columns.choose(role, numeric, [asked] if isinstance(asked, str) else asked)
        for role, asked in (("load", load_columns), ("wind", wind_columns))
    }
    if both := set(chosen["load"]) & set(chosen["wind"]):
        raise GridBalanceError(
            f"The column {both.pop()} cannot be both load and wind. Name each as file:column."
        )
    used = {column.table: clocks[column.table] for group in chosen.values() for column in group}
    _check_zones(used, timezone)
    log = _Log([_describe(table, clock) for table, clock in used.items()])
    step = math.lcm(*(clock.step_minutes for clock in used.values()))
    totals = {}
    for (role, group), own_unit in zip(chosen.items(), own, strict=True):
        parts: dict[str, list[pd.Series]] = {}
        for column in group:
            clock = clocks[column.table]
            found = columns.unit_of(role, column, clock.step_minutes, shared, own_unit)
            log.notes.append(f"{role}: {column}, in {found}")
            if columns.is_forecast(column):
                log.warnings.append(f"The {role} column {column} looks like a forecast.")
            values = read_numbers(column.table, column.name, clock.starts.index, decimal)
            gw = pd.Series(values * gw_per_unit(found, clock.step_minutes), clock.starts.to_numpy())
            gw = _one_for_each_time(gw, str(column), log)
            parts.setdefault(column.name, []).append(gw.resample(f"{step}min").mean())
        joined = [_joined(role, name, pieces, log) for name, pieces in parts.items()]
        total = pd.concat(joined, axis=1, sort=True).sum(axis=1, skipna=False)
        totals[f"{role}_gw"] = _plausible(role, total, log)
    return _assemble(totals, step, start, end, max_gap_hours, log)


class _Log:
    def __init__(self, notes: list[str]) -> None:
        self.notes = notes
        self.warnings: list[str] = []


def _option(name: str, value: str | None, choices: Sequence[str]) -> str | None:
    matches = [choice for choice in choices if choice.lower() == str(value).lower()]
    if value is not None and not matches:
        raise GridBalanceError(f"--{name} cannot be {value!r}. Choose from: {' '.join(choices)}")
    return matches[0] if matches else None


def _tables(sources: Sequence[Any]) -> list[Table]:
    flat = [s for item in sources for s in (item if isinstance(item, list | tuple) else [item])]
    tables = []
    for number, source in enumerate(flat, start=1):
        if isinstance(source, pd.DataFrame | pd.Series) and len(source):
            tables.append(from_frame(pd.DataFrame(source), f"DataFrame {number}"))
        elif isinstance(source, str | os.PathLike):
            tables += read_tables(source)
        else:
            raise GridBalanceError(f"Source {number} must be a path or a DataFrame with rows.")
    if not tables:
        raise GridBalanceError("Give at least one file or DataFrame of load and wind.")
    return tables


def _describe(table: Table, clock: Clock) -> str:
    skipped = len(table.cells) - len(clock.starts)
    return (
        f"{table.name}: {len(clock.starts):,} rows, {clock.step_minutes} minutes apart, timed by "
        + " and ".join(f"'{name}'" for name in clock.columns)
        + (" (the end of each interval)" if clock.ending else "")
        + (f"; lines dropped for want of a date: {skipped:,}" if skipped else "")
    )


def _check_zones(clocks: dict[Table, Clock], timezone: str | None) -> None:
    """Tables on different clocks would line up hours apart."""
    first, *others = clocks
    for other in others:
        one, two = clocks[first].zones, clocks[other].zones
        if not one & two and ((one and two) or (not timezone and {"UTC"} in (one, two))):
            raise GridBalanceError(
                f"{first.name} is timed in {'/'.join(sorted(one)) or 'an unnamed zone'} and "
                f"{other.name} in {'/'.join(sorted(two)) or 'an unnamed zone'}. Give the local "
                "zone with --timezone, which converts stamps in UTC or with offsets."
            )


def _one_for_each_time(gw: pd.Series, what: str, log: _Log, most_share: float = 0.01) -> pd.Series:
    """Drop repeated rows, and average the hour that a clock change repeats."""
    if not gw.index.has_duplicates:
        return gw.sort_index()
    groups = gw.groupby(level=0)
    differing = groups.max() > groups.min()
    if differing.sum() > max(most_share * len(differing), 12):
        raise GridBalanceError(
            f"{what} has different values for the same time {differing.sum():,} times, first at "
            f"{differing.idxmax():%Y-%m-%d %H:%M}. Give one series in each column, and name "
            "columns that several files share as file:column."
        )
    log.notes.append(
        f"{what}: repeated rows merged: {len(gw) - len(differing):,}, of which averaged because "
        f"they differ (as at a clock change): {differing.sum():,}"
    )
    return groups.mean()


def _joined(role: str, name: str, pieces: list[pd.Series], log: _Log) -> pd.Series:
    if len(pieces) == 1:
        return pieces[0]
    return _one_for_each_time(pd.concat(pieces).dropna(), f"The {role} column '{name}'", log)


def _plausible(role: str, gw: pd.Series, log: _Log) -> pd.Series:
    """Publishers mark a lost reading by 0 load, by -999 or by a huge number."""
    high = gw.quantile(0.95)
    bad = gw <= 0.05 * gw.median() if role == "load" else gw < -0.02 * high
    bad |= (gw > (4 if role == "load" else 20) * high) & (high > 0)
    if bad.any():
        log.warnings.append(
            f"{bad.sum():,} impossible {role} values were treated as missing, first "
            f"{gw[bad].iloc[0]:g} GW at {bad.idxmax():%Y-%m-%d %H:%M}."
        )
    return gw.mask(bad).clip(lower=0)


def _day(name: str, value: Any) -> pd.Timestamp:
    try:
        return pd.to_datetime(str(value), format="ISO8601").tz_localize(None).normalize()
    except (ValueError, AttributeError):
        raise GridBalanceError(f"--{name} must be a date like 2024-03-31, not {value!r}.") from None


def _assemble(
    totals: dict[str, pd.Series], step: int, start: Any, end: Any, max_gap_hours: float, log: _Log
) -> GridSeries:
    frame = pd.concat(totals, axis=1, sort=True).asfreq(f"{step}min")
    kept = frame.notna().all(axis=1)
    if start is not None:
        kept &= frame.index >= _day("start", start)
    if end is not None:
        kept &= frame.index < _day("end", end) + pd.Timedelta(days=1)
    if not kept.any():
        spans = "; ".join(
            f"{key[:4]} runs from {gw.first_valid_index()} to {gw.last_valid_index()}"
            for key, gw in totals.items()
        )
        raise GridBalanceError(
            f"No time has both load and wind: {spans}. Check the files, --start and --end."
        )
    whole, frame = len(frame), frame.loc[kept.idxmax() : kept[::-1].idxmax()].copy()
    if whole > len(frame):
        log.notes.append(f"rows dropped outside the shared or chosen span: {whole - len(frame):,}")
    filled = pd.DataFrame(False, frame.index, frame.columns)
    for key in frame:
        missing = frame[key].isna()
        hours = missing.groupby((~missing).cumsum()).transform("sum") * step / 60
        filled[key] = missing & (hours <= max_gap_hours)
        frame[key] = frame[key].interpolate().where(~missing | filled[key])
        if filled[key].mean() > 0.2:
            raise GridBalanceError(
                f"{filled[key].mean():.0%} of the {key[:4]} rows are missing, first at "
                f"{missing.idxmax():%Y-%m-%d %H:%M}. If the step changes there, split the file and "
                "give both parts, or choose one with --start and --end."
            )
        if filled[key].any():
            log.notes.append(f"{key[:4]}: rows filled in short gaps: {filled[key].sum():,}")
        if (left := missing & ~filled[key]).any():
            log.warnings.append(
                f"{left.sum():,} {key[:4]} rows in gaps longer than {max_gap_hours:g} hours are "
                f"left empty, first at {left.idxmax():%Y-%m-%d %H:%M}; the longest is "
                f"{hours.max():g} hours."
            )
    load_gw, wind_gw = np.array(frame.mean())
    if not load_gw * 1e-4 < (wind_gw or load_gw) < load_gw * 10:
        raise GridBalanceError(
            f"Mean wind is {wind_gw:.3g} GW and mean load {load_gw:.3g} GW, so a unit or a column "
            "must be wrong. Check them with --load-unit, --wind-unit and the column options."
        )
    log.notes.append(
        f"{frame.index[0]:%Y-%m-%d %H:%M} to {frame.index[-1]:%Y-%m-%d %H:%M} in steps of {step} "
        f"minutes: mean load {load_gw:.3f} GW, mean wind {wind_gw:.3f} GW"
    )
    return GridSeries(frame, filled, step, tuple(log.notes), tuple(log.warnings))

"""Read load and wind from files as grid operators publish them. `docs/data.md` has the rules."""

import math
import os
import zoneinfo
from collections.abc import Sequence
from typing import Any, TypeAlias

import pandas as pd

from gridbalance_env.data.reading import columns
from gridbalance_env.data.reading.cleaning import (
    Log,
    assemble,
    join_parts,
    one_for_each_time,
    plausible,
)
from gridbalance_env.data.reading.columns import Column
from gridbalance_env.data.reading.dates import ORDERS
from gridbalance_env.data.reading.quantities import UNITS, gw_per_unit, has_numbers, read_numbers
from gridbalance_env.data.reading.tables import Table, from_frame, read_tables
from gridbalance_env.data.reading.times import Clock, read_clock
from gridbalance_env.data.series import GridSeries
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.files import PathLike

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
    log = Log([_describe(table, clock) for table, clock in used.items()])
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
            gw = one_for_each_time(gw, str(column), log)
            parts.setdefault(column.name, []).append(gw.resample(f"{step}min").mean())
        joined = [join_parts(role, name, pieces, log) for name, pieces in parts.items()]
        total = pd.concat(joined, axis=1, sort=True).sum(axis=1, skipna=False)
        totals[f"{role}_gw"] = plausible(role, total, log)
    return assemble(totals, step, start, end, max_gap_hours, log)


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

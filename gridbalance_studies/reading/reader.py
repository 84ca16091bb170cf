"""Read load, wind and solar as grid operators publish them. `docs/data.md` has the rules."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.files import PathLike
from gridbalance_studies.reading import dates, hours_across, long_tables, times, titles, zones
from gridbalance_studies.reading.accounting import Accounts
from gridbalance_studies.reading.containers import read_tables
from gridbalance_studies.reading.log import Log, UnclearError
from gridbalance_studies.reading.options import Options, by_fuel, conditions, day, one_of, texts
from gridbalance_studies.reading.plant_columns import PlantColumns
from gridbalance_studies.reading.prices import PRICE_UNITS
from gridbalance_studies.reading.quantities import UNITS
from gridbalance_studies.reading.roles import read_weather
from gridbalance_studies.reading.tables import Table, from_frame
from gridbalance_studies.reading.times import Clock
from gridbalance_studies.reading.values import Reader
from gridbalance_studies.series import GridSeries

Source: TypeAlias = PathLike | pd.DataFrame | pd.Series

PLAIN_LAYOUT = (
    "A plain CSV file is always read: the columns time, load_mw, wind_mw and any solar_mw, "
    "coal_mw, gas_mw and price_eur_per_mwh, with times like 2024-03-31 14:00. 'gridbalance sample' "
    "writes one, and docs/data.md lists every column."
)


def read_series(
    *sources: Source,
    load_columns: str | Sequence[str] = (),
    wind_columns: str | Sequence[str] = (),
    solar_columns: str | Sequence[str] = (),
    solar: bool = True,
    where: Mapping[str, Any] | Sequence[str] | None = None,
    sum_over: str | Sequence[str] = (),
    unit: str | None = None,
    load_unit: str | None = None,
    wind_unit: str | None = None,
    solar_unit: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    stamps: str | None = None,
    timezone: str | None = None,
    utc: bool = False,
    start: Any = None,
    end: Any = None,
    max_gap_hours: float = 2.0,
    fuel_columns: Mapping[str, Any] | Sequence[str] | None = None,
    price_column: str | None = None,
    export_columns: str | Sequence[str] = (),
    import_columns: str | Sequence[str] = (),
    curtailment_columns: str | Sequence[str] = (),
    plant_unit: str | None = None,
    currency: str | None = None,
    price_unit: str | None = None,
    ignore_columns: str | Sequence[str] = (),
) -> GridSeries:
    """Read load, wind and any solar from files or DataFrames, over the span they share.

    Fuels, storage, trade, curtailment and prices are read too, where the files have them.

    Every keyword settles something that a file may leave unclear. What is unclear and would change
    the result is refused, in one message that lists every question.

    Args:
        sources: DataFrames, or paths of text files, workbooks or Parquet files, plain or packed.
        load_columns: the columns to add up, by name, part of a name, pattern or `file:name`.
        wind_columns: the columns of wind to add up, named in any of those ways.
        solar_columns: the columns of solar to add up, named in any of those ways.
        solar: False leaves solar out.
        where: in a table with a row for each zone, the rows to keep, as `{"area": "RTO"}`.
        sum_over: in such a table, the column of zones to add up.
        unit: "kW", "MW" or "GW", or "kWh", "MWh" or "GWh" for each row's interval.
        load_unit: the load's unit, whatever its header says.
        wind_unit: the wind's unit, whatever its header says.
        solar_unit: the solar's unit, whatever its header says.
        encoding: such as "cp932", for text files.
        date_order: "dmy", "mdy" or "ymd".
        decimal: "." or ",".
        stamps: whether a time stamp marks the "start" or the "end" of its interval. A file whose
            header says which is believed, unless every file's does.
        timezone: a name such as "Europe/Berlin", to convert stamps in UTC or with offsets to.
        utc: whether stamps that name no zone are in UTC.
        start: the first day to keep, as YYYY-MM-DD.
        end: the last day to keep.
        max_gap_hours: the longest gap to interpolate.
        fuel_columns: the columns of a fuel, as `{"coal": ["A", "B"]}`. A "storage" is positive
            for its output unless its name says otherwise, and a "charging" for its draw.
        price_column: the grid's own wholesale price.
        export_columns: the columns that are positive for exports.
        import_columns: those that are positive for imports.
        curtailment_columns: the wind and solar that were curtailed.
        plant_unit: the unit of all those columns of power, whatever their headers say.
        currency: the prices' currency, such as "EUR", if the file does not name it.
        price_unit: what a price is for: "MWh", "kWh" or "cents/kWh".
        ignore_columns: the columns to leave out.

    Returns:
        The `GridSeries`. Its `notes` say what was chosen, and its `warnings` what to look into.

    Example:
        >>> import pandas as pd
        >>> from gridbalance_studies import read_series
        >>> times = pd.date_range("2030-01-01", periods=48, freq="h", name="time")
        >>> table = pd.DataFrame({"Demand (MW)": 900, "Wind (MW)": 250}, times)
        >>> read_series(table).mean_wind_gw
        0.25
    """
    named = {
        "load": load_columns,
        "wind": wind_columns,
        "solar": solar_columns,
        "price": price_column or (),
        "export": export_columns,
        "import": import_columns,
        "curtailment": curtailment_columns,
        "ignore": ignore_columns,
    }
    own_units = {"load": load_unit, "wind": wind_unit, "solar": solar_unit, "plant": plant_unit}
    options = Options(
        columns={role: texts(names) for role, names in named.items()} | by_fuel(fuel_columns),
        units={role: one_of(f"{role}_unit", own, UNITS) for role, own in own_units.items()},
        unit=one_of("unit", unit, UNITS),
        solar=solar,
        where=conditions(where),
        sum_over=texts(sum_over),
        encoding=encoding,
        date_order=one_of("date_order", date_order, dates.ORDERS),
        decimal=one_of("decimal", decimal, ".,"),
        stamps=one_of("stamps", stamps, ("start", "end")),
        timezone=timezone,
        utc=utc,
        start=day("start", start),
        end=day("end", end),
        max_gap_hours=max_gap_hours,
        currency=None if currency is None else str(currency).upper(),
        price_unit=one_of("price_unit", price_unit, list(PRICE_UNITS)),
    )
    log = Log()
    with log.asking():
        series = _read(sources, options, log)
    if log.questions:
        raise GridBalanceError(f"{log.refusal()}\n{PLAIN_LAYOUT}")
    return series


def _read(sources: Sequence[Any], options: Options, log: Log) -> GridSeries:
    tables = _tables(sources, options, log)
    ignored = options.columns["ignore"]
    tables, ignored = long_tables.without_texts(tables, ignored)
    clocks = _clocks(tables, options, log)
    if not any(clock.open_to_option for clock in clocks.values()) and times.overruled(
        clocks, options.stamps
    ):  # the option can be meant for no other file
        clocks = _clocks(tables, options, log, insist=True)
    log.warnings += times.stamp_warnings(clocks, options.stamps)
    reader = Reader(clocks, options, ignored, log)
    series = read_weather(reader, log)
    for table, clock in reversed(reader.used_clocks.items()):
        log.notes.insert(0, _describe(table, clock))
        for line, time in clock.outliers.items():
            log.warnings.append(
                f"{table.name}, line {line} is left out: {time} is far from all other rows."
            )

    of_plant = log.apart()
    series = PlantColumns(series, reader, of_plant).read()
    zones.check(reader.used_clocks, options, log)
    accounts = Accounts(series, reader)
    accounts.check(of_plant)
    return dataclasses.replace(
        series,
        notes=tuple(log.notes),
        warnings=tuple(log.warnings),
        plant_notes=tuple(of_plant.notes),
        plant_warnings=tuple(of_plant.warnings),
        columns=accounts.rows,
        balance=accounts.balance,
    )


def _tables(sources: Sequence[Any], options: Options, log: Log) -> list[Table]:
    flat = [s for item in sources for s in (item if isinstance(item, list | tuple) else [item])]
    tables = []
    for number, source in enumerate(flat, start=1):
        if isinstance(source, pd.DataFrame | pd.Series) and len(source):
            tables.append(from_frame(pd.DataFrame(source), f"DataFrame {number}"))
        elif isinstance(source, str | os.PathLike):
            found, passed_over = read_tables(source, options.encoding)
            tables += found
            log.notes += [f"{name} holds no table, and is passed over" for name in passed_over]
        else:
            raise GridBalanceError(f"Source {number} must be a path or a DataFrame with rows.")
    if not tables:
        raise GridBalanceError("Give at least one file or DataFrame of load and wind.")
    tables = [hours_across.by_rows(table) for table in tables]
    long_tables.check_named(tables, "`where`", list(options.where))
    long_tables.check_named(tables, "`sum_over`", options.sum_over)
    return [long_tables.rows_where(table, options.where) for table in tables]


def _clocks(
    tables: Sequence[Table], options: Options, log: Log, insist: bool = False
) -> dict[Table, Clock]:
    def read(table: Table, own: Options) -> tuple[Table, Clock]:
        try:
            dated = titles.with_date(table, own.date_order) if table.undated else table
            return dated, times.read_clock(dated, own, log, insist)
        except UnclearError as error:
            # Files of a day each leave the order open until the 13th, so their like decide it.
            alike = [other for other in tables if other.cells.columns.equals(table.cells.columns)]
            order = dates.order_shown_by([text for t in alike for text in times.date_texts(t)])
            if order is None:
                log.assume(str(error))
            return read(table, dataclasses.replace(own, date_order=order or error.stand_in))

    return dict(read(table, options) for table in tables)


def _describe(table: Table, clock: Clock) -> str:
    skipped = len(table.cells) - len(clock.starts) - clock.strays - len(clock.outliers)
    timed_by = " and ".join(f"'{name}'" for name in clock.columns)
    text = f"{table.name}: {len(clock.starts):,} rows, {clock.step_minutes} minutes apart"
    text += f", timed by {timed_by}"
    if clock.ending:
        text += " (the end of each interval)"
    if skipped:
        text += f"; lines dropped for want of a date: {skipped:,}"
    if clock.strays:
        text += f"; rows dropped for lying off the step: {clock.strays:,}"
    return text

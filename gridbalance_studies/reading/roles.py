"""Find and read the load, the wind and the solar, and put them on one clock."""

import dataclasses
import math

import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading import columns, shapes, vocabulary
from gridbalance_studies.reading.cleaning import assemble, join_parts, plausible
from gridbalance_studies.reading.log import Log
from gridbalance_studies.reading.long_tables import Column
from gridbalance_studies.reading.quantities import units_in
from gridbalance_studies.reading.values import Reader, Reading
from gridbalance_studies.reading.vocabulary import CURTAILED, qualifiers, roles_in, words
from gridbalance_studies.series import GridSeries

Readings = dict[Column, Reading]
_LEAST_SOLAR_COVER = 0.8  # of the other series' days; solar that was not named must not cut more
_ON_OFFER = vocabulary.any_of(r"availab\w+|potential|unconstrained|uncurtailed")
_RENEWABLES = {"renewable", "renewables", "res", "vre", "energy"}


def read_weather(reader: Reader, log: Log) -> GridSeries:
    """The series without its plant, but for what was curtailed."""
    options = reader.options
    found = {"load": _read("load", reader, log)}
    for role in ("wind", "solar") if options.solar else ("wind",):
        found[role] = {}
        with log.asking():
            found[role] = _read(role, reader, log)
    if solar := found.get("solar"):
        if not any((reading.gw > 0).any() for reading in solar.values()):
            log.notes.append(f"solar: {next(iter(solar))} is never above zero, and is left out")
            del found["solar"]
        elif not options.columns["solar"]:
            _check_solar(found, reader, log)
    if not found["wind"]:
        if options.units["wind"] or not found.get("solar"):
            log.doubt(*columns.none_named("wind", reader.unused))
        log.warnings.append("The files have no wind, so the grid has solar alone.")

    step = math.lcm(*(each.step_minutes for own in found.values() for each in own.values()))
    totals = {f"{role}_gw": _total(role, own, step, log) for role, own in found.items() if own}
    totals = {"load_gw": totals["load_gw"], "wind_gw": 0 * totals["load_gw"].fillna(0)} | totals
    series = assemble(totals, step, options.start, options.end, options.max_gap_hours, log)
    return _with_curtailment(series, reader, log)


def _read(role: str, reader: Reader, log: Log) -> Readings:
    options = reader.options
    if asked := options.columns[role]:
        chosen = columns.named(role, reader.numeric, asked)
        if both := [column for column in chosen if column in reader.roles]:
            raise GridBalanceError(
                f"The column {both[0]} cannot be both {reader.roles[both[0]]} and {role}. Name "
                "each as file:column."
            )
        log.warnings += [
            f"The {role} column {column} looks like a forecast, and is read as you asked."
            for column in filter(columns.is_forecast, chosen)
        ]
    else:
        chosen = columns.choose(role, reader.numeric, reader.rough, reader.of("load"), log)
        chosen += _curtailed_parts(role, chosen, reader, log)
    if role != "load" and not options.units[role]:
        load = reader.rough(reader.of("load")[0])
        for column in chosen:
            if shapes.looks_like_shares(reader.rough(column), load, bool(units_in(column.name))):
                log.assume(
                    f"The {role} stays between 0 and 1, as a share of capacity does. Multiply it "
                    f"by the capacity; or, if it is power, give its unit with `{role}_unit`:",
                    [column],
                )
    return {column: reader.read(role, column, log) for column in chosen}


def _curtailed_parts(role: str, chosen: list[Column], reader: Reader, log: Log) -> list[Column]:
    """The model does its own curtailing, so it needs all that was on offer."""
    if role == "load" or reader.options.columns["curtailment"]:
        return []
    regions = {qualifiers(column.name) for column in chosen}
    parts = []
    for column in reader.unused:
        bare, count = CURTAILED.subn(" ", words(column.name))
        if not (count and role in roles_in(bare) and columns.is_power(column, bare)):
            continue
        is_alike = roles_in(bare) == [role] and qualifiers(bare) in regions
        is_beside = column.table in {used.table for used in chosen}
        if is_alike and is_beside and reader.rough(column).notna().mean() > 0.95:
            parts.append(column)
            log.notes.append(f"{column} is added to the {role}, to give all that was on offer")
        else:
            log.ask(
                "Is this what was curtailed of the wind and solar that are read? Name it with "
                "`curtailment_columns` to add it to them, or with `ignore_columns`:",
                [column],
            )
    return parts


def _check_solar(found: dict[str, Readings], reader: Reader, log: Log) -> None:
    """Of solar that nobody named: whether it has the other series' days, and their clock."""

    def days(readings: Readings) -> set:
        every = pd.concat([reading.gw.dropna() for reading in readings.values()]).index.normalize()
        return set(every.unique().sort_values().to_series()[options.start : options.end])

    options = reader.options
    column, reading = next(iter(found["solar"].items()))
    others = set.intersection(
        *(days(own) for role, own in found.items() if own and role != "solar")
    )
    if (shared := len(days(found["solar"]) & others)) < _LEAST_SOLAR_COVER * len(others):
        log.doubt(
            f"{column} covers only {shared} of the {len(others)} days. Name it with "
            "`solar_columns` to keep just those, or give `solar=False`."
        )
    is_apart = column.table not in {own.table for own in found["load"]}
    hour = shapes.brightest_hour(reading.gw)
    if is_apart and hour not in shapes.NOON_HOURS and not reader.clocks[column.table].zones:
        log.doubt(
            f"{column} is highest at {hour}:00, so its file may have another clock than the "
            "load's. If it is in UTC, add UTC to the name of its column of times, and give "
            "`timezone`; if all files are, add `utc=True`. If its times are right, name it with "
            "`solar_columns`."
        )


def _total(role: str, readings: Readings, step: int, log: Log) -> pd.Series:
    """Join each name's parts from several files, and add the names up."""
    parts: dict[str, list[pd.Series]] = {}
    for column, reading in readings.items():
        parts.setdefault(column.name, []).append(reading.gw.resample(f"{step}min").mean())
    joined = [join_parts(role, name, pieces, log) for name, pieces in parts.items()]
    total = pd.concat(joined, axis=1, sort=True).sum(axis=1, skipna=False)
    return plausible(role, total.asfreq(f"{step}min"), log)


def _with_curtailment(series: GridSeries, reader: Reader, log: Log) -> GridSeries:
    """The series with its plant's `curtailed_gw`, and with that counted in its wind and solar."""
    outputs = [*reader.of("wind"), *reader.of("solar")]
    counted = [column for column in outputs if CURTAILED.search(words(column.name))]
    others = [] if counted else list(filter(_names_curtailment_alone, reader.unused))
    if asked := reader.options.columns["curtailment"]:
        others = [
            c for c in columns.named("curtailment", reader.numeric, asked) if c not in outputs
        ]
    parts = reader.beside(series, "curtailment", counted, log.apart())
    uncounted = reader.beside(series, "curtailment", others, log)

    frame = series.frame.copy()
    if not any(_ON_OFFER.search(words(column.name)) for column in outputs):
        for name, gw in uncounted.items():
            _add(frame, name, gw.abs().fillna(0))
            log.notes.append(f"'{name}' is added to the output, to give all that was on offer")
    plant = pd.DataFrame(index=frame.index)
    if parts or uncounted:
        plant["curtailed_gw"] = sum(gw.abs() for gw in (parts | uncounted).values())
    return dataclasses.replace(series, frame=frame, plant=plant)


def _names_curtailment_alone(column: Column) -> bool:
    """One that names wind or solar has been dealt with, and any other word may mean load."""
    bare, count = CURTAILED.subn(" ", words(column.name))
    is_bare = not roles_in(bare) and qualifiers(bare) <= _RENEWABLES
    return bool(count and is_bare and columns.is_power(column, f"plant {bare}"))


def _add(frame: pd.DataFrame, name: str, curtailed_gw: pd.Series) -> None:
    """To the source that the name says, or else to both by their output."""
    solar_share: pd.Series | float = 0.0
    if "solar_gw" in frame and roles_in(name) != ["wind"]:
        solar_share = (frame["solar_gw"] / (frame["solar_gw"] + frame["wind_gw"])).fillna(0)
        if roles_in(name) == ["solar"]:
            solar_share = 1.0
        frame["solar_gw"] += solar_share * curtailed_gw
    frame["wind_gw"] += (1 - solar_share) * curtailed_gw

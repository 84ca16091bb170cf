"""Account for every column of numbers, since no list of names is complete."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from gridbalance_studies.reading import columns, plant_words, vocabulary
from gridbalance_studies.reading.long_tables import Column
from gridbalance_studies.reading.quantities import units_in
from gridbalance_studies.reading.times import is_date_part
from gridbalance_studies.reading.values import Reader
from gridbalance_studies.reading.vocabulary import words
from gridbalance_studies.series import PRICE, GridSeries

_LARGE = 0.02  # of the load
_PRICE_LIKE = 0.3  # the rank correlation with the net load
_MOST_NAMED = 12
_IDENTIFIER = re.compile(r"(?:\b|(?<=[a-z]))(?:id|code|index|unnamed)\b")


class Account(NamedTuple):
    """One column, with its parts from all files.

    Attributes:
        values: over the record's days, by the hour; in MW if its name has a unit, else as written.
        role: None if it is not used.
    """

    column: Column
    values: pd.Series
    role: str | None

    def row(self) -> dict[str, Any]:
        """As `GridSeries.columns` has it."""
        mean = self.values.mean()
        is_power = len(units_in(self.column.name)) == 1
        return {
            "name": self.column.name,
            "file": self.column.table.name,
            "mean": None if pd.isna(mean) else float(mean),
            "unit": "MW" if is_power else "as written",
            "role": self.role or "unused",
        }


def accounts_of(
    series: GridSeries, numeric: Sequence[Column], roles: Mapping[Column, str], reader: Reader
) -> list[Account]:
    """In the files' order. Columns of one name and one role are the parts of one."""
    parts: dict[tuple[str, str | None], list[Column]] = {}
    for column in dict.fromkeys([*numeric, *roles]):
        parts.setdefault((column.name, roles.get(column)), []).append(column)
    hours = series.frame.index.floor("h").unique()
    accounts = []
    for (_, role), own in parts.items():
        values = pd.Series(float("nan"), hours)
        if pieces := [piece for each in own if len(piece := reader.rough(each, role == "price"))]:
            values = pd.concat(pieces).resample("h").mean().reindex(hours)
        accounts.append(Account(own[0], values, role))
    return accounts


def unexplained(series: GridSeries, accounts: Sequence[Account]) -> dict[Column, pd.Series]:
    """The unused columns whose names do not say what they are, in GW as if they were power.

    One that states no unit is taken to have the load's.
    """
    written_load = sum(each.values.mean() for each in accounts if each.role == "load")
    found = {}
    for column, values, role in accounts:
        name = words(column.name)
        is_explained = (
            vocabulary.roles_in(name)
            or not columns.is_power(column)
            or plant_words.is_price(name)
            or plant_words.NOT_A_FLOW.search(name)
            or _IDENTIFIER.search(name)
            or is_date_part(name)
        )
        if role is None and not is_explained and values.notna().any():
            gw_each = 1e-3 if units_in(name) else series.mean_load_gw / written_load
            found[column] = values * gw_each
    if series.balance:  # many files give the total of the fuels too
        total_gw = series.balance["generation_gw"]
        found = {c: gw for c, gw in found.items() if abs(gw.mean() / total_gw - 1) > _LARGE}
    return found


def unused_warnings(series: GridSeries, unknown: Mapping[Column, pd.Series]) -> list[str]:
    """Of the `unexplained` columns that are large beside the load, or that may be the price."""
    shares = {column: gw.abs().mean() / series.mean_load_gw for column, gw in unknown.items()}
    large = sorted((c for c in shares if shares[c] >= _LARGE), key=shares.__getitem__, reverse=True)
    warnings = []
    if large:
        listed = _listed([f"{column} ({shares[column]:.0%})" for column in large])
        warnings.append(
            f"These columns are not used, and are large beside the load: {listed}. If one is a "
            "fuel or trade, name it with `fuel_columns`, `import_columns` or `export_columns`."
        )
    net_gw = series.net_gw.resample("h").mean()
    price_like = [
        str(column)
        for column, gw in unknown.items()
        if column not in large
        and not units_in(column.name)
        and gw.std() > 0
        and gw.rank().corr(net_gw.rank()) > _PRICE_LIKE
    ]
    if price_like and PRICE not in series.plant:
        warnings.append(
            f"No price was found, but these unused columns rise with the net load: "
            f"{_listed(price_like)}. If one is the price, name it with `price_column`."
        )
    return warnings


def forecast_warnings(accounts: Sequence[Account]) -> list[str]:
    """Of the columns of power that only their file's title or name marks as forecasts."""
    dropped = [
        str(column)
        for column, _, role in accounts
        if role is None
        and (units_in(column.name) or plant_words.fuel_in(column.name))
        and not plant_words.is_price(column.name)
        and columns.is_forecast(column)
        and not vocabulary.FORECAST.search(words(column.name))
    ]
    if not dropped:
        return []
    return [
        f"These columns are left out, since their file's title or name speaks of a forecast: "
        f"{_listed(dropped)}. If they are actual, name each in full with an option such as "
        "`fuel_columns`."
    ]


def idle_file_warnings(files: Sequence[str], roles: Mapping[Column, str]) -> list[str]:
    """Of the `files` from which no column is used."""
    used = {column.table.name for column in roles}
    idle = [name for name in dict.fromkeys(files) if name not in used]
    if not idle:
        return []
    return [f"Nothing is read from {_listed(idle)}. Name its columns, or leave it out."]


def _listed(items: Sequence[str]) -> str:
    more = f" and {len(items) - _MOST_NAMED} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(items[:_MOST_NAMED]) + more

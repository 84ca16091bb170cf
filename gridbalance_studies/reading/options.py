"""The reader's options, checked before any file is opened."""

import codecs
import math
import re
import zoneinfo
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.series import FUELS


@dataclass(frozen=True)
class Options:
    """The keywords of `read_series`, in one form each."""

    columns: dict[str, list[str]]  # by role
    units: dict[str, str | None]
    unit: str | None
    solar: bool
    where: dict[str, list[str]]
    sum_over: list[str]
    encoding: str | None
    date_order: str | None
    decimal: str | None
    stamps: str | None
    timezone: str | None
    utc: bool
    start: pd.Timestamp | None
    end: pd.Timestamp | None
    max_gap_hours: float
    price_unit: str | None
    currency: str | None

    def __post_init__(self) -> None:
        if self.timezone is not None and self.timezone not in zoneinfo.available_timezones():
            raise GridBalanceError(
                f"Unknown `timezone` {self.timezone!r}. Give a name like Europe/Berlin."
            )
        if not 0 <= self.max_gap_hours < math.inf:
            raise GridBalanceError(
                f"`max_gap_hours` must be 0 or more, not {self.max_gap_hours!r}."
            )
        if not self.solar and (self.columns["solar"] or self.units["solar"]):
            raise GridBalanceError(
                "`solar=False` contradicts `solar_columns` and `solar_unit`. Leave one out."
            )
        if self.currency is not None and not re.fullmatch("[A-Z]{3}", self.currency):
            raise GridBalanceError(f"`currency` takes a code like EUR, not {self.currency!r}.")
        if self.start is not None and self.end is not None and self.end < self.start:
            raise GridBalanceError("`end` is before `start`. Swap them.")
        try:
            if self.encoding is not None:
                b"".decode(codecs.lookup(self.encoding).name)
                "x".encode(self.encoding)
        except (LookupError, ValueError):
            raise GridBalanceError(
                f"Unknown `encoding` {self.encoding!r}. Give a name like cp932 or gb18030."
            ) from None


def one_of(name: str, value: str | None, choices: Sequence[str]) -> str | None:
    """The choice that a value spells, in any case."""
    matches = [choice for choice in choices if choice.lower() == str(value).lower()]
    if value is not None and not matches:
        raise GridBalanceError(f"`{name}` cannot be {value!r}. Choose from: {' '.join(choices)}")
    return matches[0] if matches else None


def texts(value: Any) -> list[str]:
    """One name or several, as a list."""
    return [str(item) for item in (value if isinstance(value, list | tuple | set) else [value])]


def conditions(
    where: Mapping[str, Any] | Sequence[str] | str | None,
    option: str = "`where`",
    form: str = "COLUMN=VALUE",
) -> dict[str, list[str]]:
    """Values by key, from a mapping or from KEY=VALUE texts."""
    if isinstance(where, Mapping):
        return {str(column): texts(values) for column, values in where.items()}
    found: dict[str, list[str]] = {}
    for text in texts(where or []):
        column, equals, value = (part.strip() for part in text.partition("="))
        if not (column and equals and value):
            raise GridBalanceError(f"{option} '{text}' must look like {form}.")
        found.setdefault(column, []).append(value)
    return found


def by_fuel(named: Mapping[str, Any] | Sequence[str] | None) -> dict[str, list[str]]:
    """The columns that were named for each fuel, and for the storage."""
    found: dict[str, list[str]] = {fuel: [] for fuel in (*FUELS, "storage", "charging")}
    for fuel, names in conditions(named, "`fuel_columns`", "FUEL=NAME").items():
        if fuel.lower() not in found:
            raise GridBalanceError(
                f"`fuel_columns` knows no fuel {fuel!r}. Choose from: {' '.join(found)}"
            )
        found[fuel.lower()] += names
    return found


def day(name: str, value: Any) -> pd.Timestamp | None:
    """The midnight that begins a day."""
    if value is None:
        return None
    try:
        return pd.to_datetime(str(value), format="ISO8601").tz_localize(None).normalize()
    except (ValueError, AttributeError):
        raise GridBalanceError(f"{name} must be a date like 2024-03-31, not {value!r}.") from None

"""Choose the columns that hold actual load and actual wind output."""

import fnmatch
import re
from collections.abc import Sequence
from typing import NamedTuple

from gridbalance_env.data.reading.quantities import UNITS, gw_per_unit, units_in, words
from gridbalance_env.data.reading.tables import Table
from gridbalance_env.support.errors import GridBalanceError

_ROLES = {
    "load": re.compile(r"load\b|demand|consum|netzlast|\blast\b|verbrauch|consommation"),
    "wind": re.compile(r"\bwind(?!ow)|[eé]oli[ceq]"),
}
_FORECAST = re.compile(
    r"forecast|fcst|\bfc\b|prognos|predict|pr[eé]vis|day.?ahead|\bda\b|intraday|schedul|planned|expected"
)
_ACTUAL = re.compile(r"actual|realis|observed|measured|metered")
_NOT_POWER = re.compile(
    r"install|capacit|kapazit|nameplate|%|percent|\bpct\b|share|factor|profile|change|delta|ramp"
    r"|error|price|cost|speed|m/s|direction|curtail|availab|potential|residual|net ?(load|demand)"
    r"|base ?load|pump|storage|shed|response|\b(max|min|peak|flag)\b"
)


class Column(NamedTuple):
    """A column of numbers in one table."""

    table: Table
    name: str

    def __str__(self) -> str:
        return f"'{self.name}' in {self.table.name}"


def _listed(columns: Sequence[Column]) -> str:
    return "".join(f"\n  {column}" for column in columns[:40]) or " none"


def _about(role: str, table: Table) -> bool:
    """Whether a table's title, or else its file name, speaks of this role and not the other."""
    for text in (table.title, table.name.rpartition(":")[2]):
        if roles := [name for name, pattern in _ROLES.items() if pattern.search(words(text))]:
            return roles == [role]
    return False


def is_forecast(column: Column) -> bool:
    """By the column's name or, if that does not say, by the table's title and file name."""
    name, around = words(column.name), words(f"{column.table.title} {column.table.name}")
    if _FORECAST.search(name):
        return True
    return bool(_FORECAST.search(around)) and not _ACTUAL.search(f"{name} {around}")


def choose(role: str, numeric: Sequence[Column], asked: Sequence[str]) -> list[Column]:
    """The columns to add up. A name that several files share stands for consecutive parts."""
    if asked:
        return list(dict.fromkeys(c for text in asked for c in _named(role, numeric, str(text))))
    other = _ROLES["wind" if role == "load" else "load"]
    plain = [c for c in numeric if not (_NOT_POWER.search(words(c.name)) or is_forecast(c))]
    plain = [c for c in plain if not other.search(words(c.name))]
    found = [c for c in plain if _ROLES[role].search(words(c.name))]
    if not found:  # a file about load may call its one column "MW" or "value"
        found = [c for c in plain if _about(role, c.table)]
        generic = r"(\W|\d|[kmg]wh?|value|wert|total|actual|power|output|generation)*"
        if len(found) == 1 and not re.fullmatch(generic, words(found[0].name)):
            found = []
    names = {words(column.name) for column in found}
    shores = {re.sub(r"o(n|ff).?shore", "", name) for name in names if "shore" in name}
    if len(names) == 1 or (
        len(names) == 2 and len(shores) == 1 and all("shore" in n for n in names)
    ):
        return found
    if found:
        raise GridBalanceError(
            f"Several columns could be the {role}. Name one with --{role}-column, or repeat that "
            f"option to add several up:{_listed(found)}"
        )
    raise GridBalanceError(
        f"No column is clearly the actual {role} (forecasts and capacities do not count). Add the "
        f"file that has it, or name it with --{role}-column. Columns of numbers:{_listed(numeric)}"
    )


def _named(role: str, numeric: Sequence[Column], text: str) -> list[Column]:
    wanted = " ".join(text.split()).casefold()
    tests = (
        lambda c: wanted in (c.name.casefold(), f"{c.table.name}:{c.name}".casefold()),
        lambda c: wanted == re.split(r"\s*[\[(]", c.name.casefold())[0],
        lambda c: "*" in wanted and fnmatch.fnmatchcase(c.name.casefold(), wanted),
        lambda c: not wanted.isdigit() and wanted in c.name.casefold(),
    )
    for loose, test in enumerate(tests):
        found = [column for column in numeric if test(column)]
        if loose:  # only its exact name selects a forecast or a capacity
            found = [
                c
                for c in found
                if not re.search(f"{_FORECAST.pattern}|install|capacit|%", words(c.name))
            ]
        found = [column for column in found if _about(role, column.table)] or found
        if found and ("*" in wanted or len({column.name for column in found}) == 1):
            return found
        if found:
            raise GridBalanceError(
                f"--{role}-column '{text}' fits several columns. Give a whole name:{_listed(found)}"
            )
    raise GridBalanceError(
        f"--{role}-column '{text}' matches no column of numbers. Choose from:{_listed(numeric)}"
    )


def unit_of(role: str, column: Column, step: int, shared: str | None, own: str | None) -> str:
    """The role's own option; else the unit in the name, in the shared option or in the title."""
    stated = units_in(column.name)
    if own:
        return own
    if (
        shared
        and stated
        and gw_per_unit(shared, step) not in [gw_per_unit(u, step) for u in stated]
    ):
        raise GridBalanceError(
            f"--unit {shared} contradicts the column {column}. Use --load-unit or --wind-unit."
        )
    for units in ({shared} if shared else set(), stated, units_in(column.table.title)):
        if len(units) == 1:
            return str(units.pop())
    raise GridBalanceError(
        f"The column {column} states no unit. Give it with --unit, or --{role}-unit for the {role} "
        f"alone: one of {', '.join(UNITS)}. An energy is that of one row's interval."
    )

"""Choose the columns that hold the actual load, wind and solar output."""

import fnmatch
import re
from collections.abc import Callable, Sequence

import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading import plant_words, vocabulary
from gridbalance_studies.reading.log import Log, listed
from gridbalance_studies.reading.long_tables import Column
from gridbalance_studies.reading.tables import Table
from gridbalance_studies.reading.vocabulary import FORECAST, qualifiers, roles_in, words

_SUM_TOLERANCE = 0.03
Rough = Callable[[Column], pd.Series]  # a column's values, for weighing it against others


def is_sum(whole: pd.Series, parts: pd.Series, tolerance: float = _SUM_TOLERANCE) -> bool:
    """Whether one series is another, the sum of some parts, to within a few per cent throughout."""
    return bool((whole - parts).abs().mean() < tolerance * whole.abs().mean())


def _about(role: str, table: Table) -> bool:
    """Whether a table's title, or else its file name, speaks of this role and no other."""
    for text in (table.title, table.name.rpartition(":")[2]):
        if roles := roles_in(text):
            return roles == [role]
    return False


def _announces_forecasts(line: str) -> bool:
    """Whether a line of a title, or a file's name, says that the file's power is forecast.

    "Day ahead" and the like also name markets, which a line on prices or on a licence may mention.
    """
    text = words(line)
    if vocabulary.TERMS_OF_USE.search(text) or (plant_words.is_price(line) and not roles_in(line)):
        text = vocabulary.MARKETS.sub(" ", text)
    return bool(FORECAST.search(text))


def is_forecast(column: Column) -> bool:
    """By the column's name or, if that does not say, by the table's title and file name."""
    name = words(column.name)
    if FORECAST.search(name):
        return True
    around = [*column.table.title.splitlines(), column.table.name]
    is_actual = vocabulary.ACTUAL.search(words(" ".join([name, *around])))
    return any(map(_announces_forecasts, around)) and not is_actual


def is_power(column: Column, name: str | None = None) -> bool:
    """Whether a column may hold actual power, going by its own name or by the one given."""
    return not (vocabulary.NOT_POWER.search(words(name or column.name)) or is_forecast(column))


def _candidates(role: str, numeric: Sequence[Column]) -> list[Column]:
    plain = [column for column in numeric if is_power(column)]
    if found := [column for column in plain if roles_in(column.name) == [role]]:
        return found
    # A file about load may call its one column "MW" or "value", or have one for each region.
    found = [column for column in plain if _about(role, column.table) and not roles_in(column.name)]
    names = {column.name for column in found}
    return [] if len(names) == 1 and any(map(str.isalpha, qualifiers(names.pop()))) else found


def _groups(found: Sequence[Column]) -> list[list[Column]]:
    """Columns that belong together: one name in several files, or onshore with offshore."""
    groups: dict[tuple[str, bool], list[Column]] = {}
    for column in found:
        name, shores = re.subn(r"o(n|ff).?shore", "", words(column.name))
        groups.setdefault((name, shores > 0), []).append(column)
    return list(groups.values())


def _total(group: Sequence[Column], rough: Rough) -> pd.Series:
    parts: dict[str, list[pd.Series]] = {}
    for column in group:
        parts.setdefault(column.name, []).append(rough(column))
    joined = [pd.concat(pieces).groupby(level=0).mean() for pieces in parts.values()]
    return pd.concat(joined, axis=1, sort=True).sum(axis=1, skipna=False)


def _of_several(
    groups: list[list[Column]], load: Sequence[Column], whole_grid: bool, rough: Rough
) -> list[Column] | None:
    """The group of the load's own region; else, for the whole grid, the one that sums the rest."""
    region: frozenset[str] = frozenset()
    if load:
        region = frozenset.intersection(*(qualifiers(column.name) for column in load))
    own = [group for group in groups if (names := qualifiers(group[0].name)) and names <= region]
    own.sort(key=lambda group: -len(qualifiers(group[0].name)))
    if own and all(qualifiers(other[0].name) < qualifiers(own[0][0].name) for other in own[1:]):
        return own[0]
    if not whole_grid:
        return None
    totals = pd.concat([_total(group, rough) for group in groups], axis=1, sort=True)
    totals.columns = range(len(groups))
    largest = int(totals.mean().fillna(0).idxmax())
    parts = totals.drop(columns=largest).sum(axis=1, skipna=False)
    in_parts = len(groups) > 2 or len({column.name for column in groups[1 - largest]}) > 1
    return groups[largest] if in_parts and is_sum(totals[largest], parts) else None


def _doubt(column: Column, numeric: Sequence[Column], rough: Rough) -> str | None:
    """Why the one column that is named like the load may be only a part of it."""
    others = [other for other in numeric if other.table is column.table and other != column]
    shared = {word for other in others if roles_in(other.name) for word in qualifiers(other.name)}
    if not qualifiers(column.name) - shared:
        return None  # it has no region or purpose of its own in its name
    own = rough(column)
    for other in filter(is_power, others):
        is_other_kind = "wind" in roles_in(other.name) or other.source.lower().endswith("id")
        if not is_other_kind and rough(other).std() > 0 and rough(other).mean() > 3 * own.mean():
            return f"it is much smaller than '{other.name}'"
    return "it varies far more than a grid's load does" if own.std() > 0.6 * own.mean() else None


def none_named(role: str, numeric: Sequence[Column]) -> tuple[str, Sequence[Column]]:
    """The question for a role that no column has, and its candidates."""
    question = (
        f"No column is clearly the actual {role} (forecasts, capacities and reductions do not "
        f"count). Add the file that has it, or name it with `{role}_columns`"
    )
    if role == "solar":
        question += ", or give `solar=False`"
    return question + (":" if numeric else "."), numeric


def choose(
    role: str, numeric: Sequence[Column], rough: Rough, load: Sequence[Column], log: Log
) -> list[Column]:
    """The columns to add up, where the user named none. `load` holds those chosen for the load."""
    option = f"`{role}_columns`"
    left = [column for column in numeric if column not in load]
    groups = _groups(found := _candidates(role, left))
    if len(groups) == 1:
        if role == "load" and (doubt := _doubt(found[0], numeric, rough)):
            question = f"Only {found[0]} is named like the load, but {doubt}."
            log.assume(f"{question} Name the right one with {option}:", numeric)
        return found
    if groups:
        loads = _groups(_candidates("load", numeric))
        whole_load = (
            loads[0] if len(loads) == 1 else load and loads and _of_several(loads, (), True, rough)
        )
        whole_grid = (
            not load
            or not loads
            or set(load) in (set(whole_load or ()), {c for g in loads for c in g})
        )
        if chosen := _of_several(groups, load, whole_grid, rough):
            return chosen
        log.assume(
            f"Which is the {role}? Name one with {option}, or several to add them up:", found
        )
        return groups[0]
    if role == "load":
        question, candidates = none_named(role, left)
        if not (unnamed := [column for column in left if not roles_in(column.name)]):
            raise GridBalanceError(question + listed(candidates))  # nothing can stand in for it
        log.assume(question, candidates)
        return [max(unnamed, key=lambda column: rough(column).fillna(0).sum())]
    # A forecast of it, or its capacity, shows that the grid has some.
    is_of_role = (
        role in roles_in(c.name) and not vocabulary.WEATHER.search(words(c.name)) for c in left
    )
    if any(is_of_role):
        log.assume(*none_named(role, left))
    return []


def named(role: str, numeric: Sequence[Column], asked: Sequence[str]) -> list[Column]:
    """The columns that the user named. A name that several files share stands for all its parts."""
    return list(dict.fromkeys(column for text in asked for column in _named(role, numeric, text)))


def _named(role: str, numeric: Sequence[Column], text: str) -> list[Column]:
    wanted = " ".join(text.split()).casefold()
    option = "`price_column`" if role == "price" else f"`{role}_columns`"

    def exactly(column: Column) -> bool:
        names = column.name, f"{column.table.name}:{column.name}"
        return wanted in [name.casefold() for name in names]

    def but_for_its_unit(column: Column) -> bool:
        return wanted == re.split(r"\s*[\[(]", column.name.casefold())[0]

    def as_a_pattern(column: Column) -> bool:
        return "*" in wanted and fnmatch.fnmatchcase(column.name.casefold(), wanted)

    def as_a_label(column: Column) -> bool:
        return wanted in [value.casefold() for _, value in column.labels]

    def in_part(column: Column) -> bool:
        return not wanted.isdigit() and wanted in column.name.casefold()

    for test in (exactly, but_for_its_unit, as_a_pattern, as_a_label, in_part):
        found = list(filter(test, numeric))
        # Only its exact name selects a forecast or a capacity. A day-ahead price is no forecast.
        if test is not exactly and role not in ("price", "ignore"):
            found = [
                c
                for c in found
                if not (FORECAST.search(words(c.name)) or vocabulary.CAPACITY.search(words(c.name)))
            ]
        found = [column for column in found if _about(role, column.table)] or found
        if found and ("*" in wanted or len(_groups(found)) == 1):
            return found
        if found:
            raise GridBalanceError(
                f"{option} '{text}' fits several columns. Give a whole name:{listed(found)}"
            )
    fix = (
        f"Choose from:{listed(numeric)}"
        if numeric
        else "None is left, so add the file that has it."
    )
    raise GridBalanceError(f"{option} '{text}' matches no column of numbers. {fix}")

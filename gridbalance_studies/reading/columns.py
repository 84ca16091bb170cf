"""Choose the columns that hold the actual load, wind and solar output."""

import fnmatch
import re
from collections.abc import Callable, Sequence

import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading import plant_words, vocabulary
from gridbalance_studies.reading.long_tables import Column
from gridbalance_studies.reading.tables import Table
from gridbalance_studies.reading.values import is_sum
from gridbalance_studies.reading.vocabulary import FORECAST, qualifiers, roles_in, words

Rough = Callable[[Column], pd.Series]  # a column's values, for weighing it against others


class NoColumnError(GridBalanceError):
    """Nothing in the files is named like this role, not even a forecast of it."""


def _listed(columns: Sequence[Column]) -> str:
    by_name = {column.name: column for column in reversed(columns)}
    return "".join(f"\n  {column}" for column in list(by_name.values())[::-1][:40]) or " none"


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


def _doubt(
    role: str, group: Sequence[Column], numeric: Sequence[Column], rough: Rough
) -> str | None:
    """Why the one column named like the role may still be only a part of it, or something else."""
    column = group[0]
    others = [other for other in numeric if other.table is column.table and other not in group]
    shared = {word for other in others if roles_in(other.name) for word in qualifiers(other.name)}
    if not qualifiers(column.name) - shared:
        return None  # it has no region or purpose of its own in its name
    own = rough(column)
    for other in filter(is_power, others):
        theirs = rough(other).reindex(own.index)
        if not (theirs.std() > 0 and own.std() > 0) or other.source.lower().endswith("id"):
            continue
        if role == "load" and theirs.mean() > 3 * own.mean() and "wind" not in roles_in(other.name):
            return f"it is much smaller than '{other.name}'"
        explained = roles_in(other.name) or vocabulary.SUPPLY.search(words(other.name))
        if not explained and theirs.mean() > 1.05 * own.mean() and own.corr(theirs) > 0.8:
            return f"'{other.name}' has the same shape and is larger"
    if role == "load" and own.std() > 0.6 * own.mean():
        return "it varies far more than a grid's load does"
    return None


def choose(
    role: str, numeric: Sequence[Column], rough: Rough, load: Sequence[Column] = ()
) -> list[Column]:
    """The columns to add up, where the user named none. `load` holds those chosen for the load."""
    option = f"`{role}_columns`"
    groups = _groups(found := _candidates(role, [c for c in numeric if c not in load]))
    if len(groups) == 1:
        if doubt := _doubt(role, found, numeric, rough):
            raise GridBalanceError(
                f"Only {found[0]} is named like the {role}, but {doubt}. Name the right one with "
                f"{option}. Columns of numbers:{_listed(numeric)}"
            )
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
        raise GridBalanceError(
            f"Several columns could be the {role}. Name one with {option}, or name several "
            f"to add them up:{_listed(found)}"
        )
    mentioned = any(role in roles_in(column.name) for column in numeric)
    raise (GridBalanceError if mentioned else NoColumnError)(
        f"No column is clearly the actual {role} (forecasts, capacities and reductions do not "
        f"count). Add the file that has it, or name it with {option}. Columns of numbers:"
        f"{_listed(numeric)}"
    )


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
        if test is not exactly and role != "price":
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
                f"{option} '{text}' fits several columns. Give a whole name:{_listed(found)}"
            )
    fix = (
        f"Choose from:{_listed(numeric)}"
        if numeric
        else "None is left, so add the file that has it."
    )
    raise GridBalanceError(f"{option} '{text}' matches no column of numbers. {fix}")

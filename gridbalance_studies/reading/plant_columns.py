"""Find and read what a record says about the plant: fuels, storage, trade and prices."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gridbalance_studies.reading import columns, plant_words, prices, vocabulary
from gridbalance_studies.reading.columns import is_sum
from gridbalance_studies.reading.log import Log
from gridbalance_studies.reading.long_tables import Column, label_columns
from gridbalance_studies.reading.values import Reader
from gridbalance_studies.reading.vocabulary import words
from gridbalance_studies.series import FUELS, PRICE, GridSeries

_MOST_GENERATION = 2.0  # times the load; more means a wrong unit, or other grids' plant
_MOST_LABELS = 20  # a column with fewer different texts may name zones or products
_NOTABLE_BLANKS = 0.05
_WILDEST = 5.0  # times the peak load; a larger value marks a lost reading
# The options that name a flow, with the sign that each gives it: 1 if it takes from the grid.
_NAMED_FLOWS = {"storage": {"storage": -1, "charging": 1}, "trade": {"export": 1, "import": -1}}
_WHICH_WAY = {
    "storage": "Which way does this storage flow? Name it with `fuel_columns='storage=NAME'` if "
    "it is positive for output, with `fuel_columns='charging=NAME'` if for charging, or with "
    "`ignore_columns`:",
    "trade": "Which way does this trade flow? Name it with `export_columns` if it is positive for "
    "exports, with `import_columns` if for imports, or with `ignore_columns`:",
}

Flows = dict[int, dict[str, pd.Series]]  # by the sign that makes them a draw, or 0; then by name


class PlantColumns:
    """Adds the `plant` to a series, from the columns that it has left."""

    def __init__(self, series: GridSeries, reader: Reader, log: Log) -> None:
        self._series = series
        self._reader = reader
        self._log = log
        self._named: dict[Column, str] = {}
        for key in (*FUELS, "storage", "charging", "export", "import"):
            with log.asking():
                option = key if key in _NAMED_FLOWS["trade"] else "fuel"
                found = columns.named(option, reader.unused, reader.options.columns[key])
                self._named |= dict.fromkeys(found, key)

    def read(self) -> GridSeries:
        """The series with its plant."""
        found = self._fuels()
        flows = {"storage": self._storage(), "trade": self._trade()}
        signs = self._signs_by_balance(found, flows)
        for role, key in ("storage", "storage_gw"), ("trade", "export_gw"):
            parts = {
                name if role == "trade" else f"{name} {sign}": (sign or signs[role]) * gw
                for sign, own in flows[role].items()
                for name, gw in own.items()
            }
            if (total := self._total(parts)) is not None:
                found[key] = total
        currency = None
        with self._log.asking():
            if price := prices.read_price(self._series, self._reader, self._log):
                found[PRICE], currency = price
        self._ask_about_texts()
        return replace(self._series, plant=self._series.plant.assign(**found), currency=currency)

    def _columns_of(self, fuel: str) -> list[Column]:
        """Those that an option names; or, without one, those whose own names say so."""
        keys = _NAMED_FLOWS.get(fuel, [fuel])
        if named := [column for column, key in self._named.items() if key in keys]:
            return named
        left = [column for column in self._reader.unused if column not in self._named]
        return _trade_columns(left) if fuel == "trade" else [c for c in left if _fuel_of(c) == fuel]

    def _gw(self, role: str, chosen: Sequence[Column]) -> dict[str, pd.Series]:
        with self._log.asking():
            return self._reader.beside(self._series, role, chosen, self._log, self._named)
        return {}

    def _fuels(self) -> dict[str, pd.Series]:
        totals = {fuel: self._total(self._gw(fuel, self._columns_of(fuel))) for fuel in FUELS}
        found = {f"{fuel}_gw": gw.clip(lower=0) for fuel, gw in totals.items() if gw is not None}
        generated_gw = sum(gw.mean() for gw in found.values())
        if generated_gw > _MOST_GENERATION * self._series.mean_load_gw:
            self._log.doubt(
                f"The fuels average {generated_gw:.3g} GW and the load "
                f"{self._series.mean_load_gw:.3g} GW, so a unit or a column must be wrong. Check "
                "them with `plant_unit`, `fuel_columns` and `ignore_columns`."
            )
        return found

    def _storage(self) -> Flows:
        signs = {column: self._storage_sign(column) for column in self._columns_of("storage")}
        flows = self._flows("storage", signs)
        for name, gw in flows[1].items():  # some write all that is drawn negative
            flows[1][name] = gw if gw.max() > 0 else gw.abs()
        return flows

    def _storage_sign(self, column: Column) -> int:
        """By an option, by its name, or by the file that it is in. 0 if none of those says."""
        key = self._named.get(column)
        lines = [line for line in column.table.title.splitlines() if plant_words.fuel_in(line)]
        stated = plant_words.stated_draw(" ".join([column.name, *lines]))
        stated = stated or plant_words.named_draw(column.name)
        if key or stated:
            return 1 if key == "charging" else stated or -1
        if column.name.lower() == "storage_mw":  # as the plain layout defines it
            return -1
        if of_file := plant_words.named_draw(column.table.name):
            return of_file
        values = self._reader.rough(column)
        has_fuels = any(c.table is column.table for fuel in FUELS for c in self._reader.of(fuel))
        return -1 if has_fuels and not values.min() < 0 < values.max() else 0

    def _trade(self) -> Flows:
        signs = {}
        for column in self._columns_of("trade"):
            named = _NAMED_FLOWS["trade"].get(self._named.get(column, ""))
            signs[column] = named or plant_words.trade_sign(column.name)
        flows = self._flows("trade", signs)
        for sign in (1, -1) if len({column.name for column in signs}) > 1 else ():
            # Beside the exports, some write all imports negative, or the reverse.
            flows[sign] = {n: gw if gw.max() > 0 else gw.abs() for n, gw in flows[sign].items()}
        return flows

    def _flows(self, role: str, signs: Mapping[Column, int]) -> Flows:
        return {way: self._gw(role, [c for c in signs if signs[c] == way]) for way in (1, -1, 0)}

    def _signs_by_balance(
        self, fuels: dict[str, pd.Series], flows: dict[str, Flows]
    ) -> dict[str, int]:
        """The sign of the storage and of the trade whose names do not give it.

        Generation equals the load and these flows. That settles a sign if the other one leaves
        twice the error. One publisher's links share a sign.
        """
        nothing = 0 * self._series.net_gw

        def total(role: str, sign: int) -> pd.Series:
            return sum((gw.fillna(0) for gw in flows[role][sign].values()), nothing)

        surplus_gw = sum(fuels.values(), nothing) - self._series.net_gw
        surplus_gw -= self._series.plant.get("curtailed_gw", nothing).fillna(0)
        surplus_gw -= sum(sign * total(role, sign) for role in flows for sign in (1, -1))
        errors = {
            signs: (surplus_gw - signs[0] * total("storage", 0) - signs[1] * total("trade", 0))
            .resample("h")
            .mean()
            .diff()
            .abs()
            .mean()
            for signs in itertools.product((1, -1), repeat=2)
        }
        best = min(errors, key=errors.__getitem__)
        for role, other in ("storage", (-best[0], best[1])), ("trade", (best[0], -best[1])):
            if total(role, 0).any() and not (fuels and 2 * errors[best] < errors[other]):
                self._log.assume(_WHICH_WAY[role], map(repr, flows[role][0]))
        return dict(zip(flows, best, strict=True))

    def _total(self, parts: Mapping[str, pd.Series]) -> pd.Series | None:
        """The sum of some columns by name, each quantity once. None if all are empty."""
        limit_gw = _WILDEST * self._series.frame["load_gw"].max()
        if huge := [repr(name) for name, gw in parts.items() if gw.abs().median() >= limit_gw]:
            self._log.doubt(
                "This is many times the load, so its unit must be wrong. Correct it in the "
                "column's name, or give it with `plant_unit`:",
                huge,
            )
        tame = {n: gw.where(gw.abs() < limit_gw) for n, gw in parts.items() if gw.abs().max() > 0}
        kept = without_repeats(tame)
        for column, role in self._reader.roles.items():
            if column.name in tame.keys() - kept.keys():
                self._reader.roles[column] = f"{role}, but left out as a repeat"
        any_has_value = np.any([gw.notna() for gw in kept.values()], axis=0)
        for name, gw in kept.items():
            if (share := (gw.isna() & any_has_value).mean()) > _NOTABLE_BLANKS:
                self._log.warnings.append(
                    f"'{name}' is blank in {share:.0%} of the rows, so the sum that it belongs to "
                    "is missing there too."
                )
        return pd.concat(kept, axis=1).sum(axis=1, skipna=False) if kept else None

    def _ask_about_texts(self) -> None:
        """The plant's columns whose figures are not plain numbers, such as "about 14"."""
        for table, clock in self._reader.clocks.items():
            for name in label_columns(table, clock):
                column = Column(table, name, name)
                if not (plant_words.is_price(name) or _fuel_of(column) or _trade_columns([column])):
                    continue
                cells = table.text(name)[clock.starts.index]
                figures = cells[cells.str.contains(r"\d")]
                if figures.nunique() > _MOST_LABELS and not vocabulary.SERIES.search(words(name)):
                    self._log.ask(
                        f"The cells of {column} are not plain numbers, as in "
                        f"{max(figures, key=len)!r}. Write them as in -1234.5, or name it with "
                        "`ignore_columns`."
                    )


def _is_flow(column: Column) -> bool:
    """Whether a column may hold power that is neither load, wind nor solar."""
    name = words(column.name)
    if plant_words.STORAGE.search(name):
        name = plant_words.CONSUMED.sub(" ", plant_words.STORAGE.sub("plant", name))
    if vocabulary.roles_in(name) or plant_words.is_price(name):
        return False
    return columns.is_power(column, name) and not plant_words.NOT_A_FLOW.search(name)


def _fuel_of(column: Column) -> str | None:
    return plant_words.fuel_in(column.name) if _is_flow(column) else None


def _trade_columns(unused: Sequence[Column]) -> list[Column]:
    """Any total alone, or else each link."""
    named = [column for column in unused if plant_words.TRADE.search(words(column.name))]
    flows = [c for c in named if _is_flow(c) and not plant_words.fuel_in(c.name)]
    return [column for column in flows if plant_words.WHOLE.search(words(column.name))] or flows


# Tell the parts of a quantity, which are added up, from the same quantity written again.

_SPARSE = 0.5  # of the rows that its fuller twin has


def without_repeats(parts: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
    """Columns by name, less any second version of one, and less the parts of any total."""
    kept = dict(parts)
    for first, second in itertools.combinations(parts, 2):
        if first in kept and second in kept and _are_versions(first, second, parts):
            del kept[min(second, first, key=lambda name: parts[name].count())]
    if len(kept) > 2:
        largest = max(kept, key=lambda name: kept[name].abs().mean())
        if is_sum(kept[largest], sum(gw for name, gw in kept.items() if name != largest)):
            return {largest: kept[largest]}
    return kept


def _are_versions(first: str, second: str, parts: Mapping[str, pd.Series]) -> bool:
    """Alike values are not enough, since twin reactors have them. The names must agree too."""
    one, other = parts[first], parts[second]
    if one.std() > 0 and (one - other).abs().max() < 1e-9:
        return True  # no two plants vary exactly alike
    own, theirs = (set(re.findall(r"\w+", words(name))) for name in (first, second))
    if own <= theirs or theirs <= own:  # such as "Coal" and "Coal (Imputed)"
        fewer, more = sorted([one.count(), other.count()])
        return fewer < _SPARSE * more or is_sum(one, other)
    is_total = any(plant_words.WHOLE.fullmatch(word) for word in own ^ theirs)
    return is_total and is_sum(one, other)

"""Find and read what a record says about the plant: fuels, storage, trade and prices.

Nothing here stops the reading unless an option asked for it. It is left out with a warning.
"""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading import columns, plant_words, prices, vocabulary
from gridbalance_studies.reading.beside import PlantColumnReader
from gridbalance_studies.reading.cleaning import Log
from gridbalance_studies.reading.long_tables import Column, label_columns
from gridbalance_studies.reading.options import Options
from gridbalance_studies.reading.tables import Table
from gridbalance_studies.reading.times import Clock
from gridbalance_studies.reading.values import is_sum
from gridbalance_studies.reading.vocabulary import words
from gridbalance_studies.series import FUELS, PRICE, GridSeries

_MOST_GENERATION = 2.0  # times the load; more means a wrong unit, or other grids' plant
_MOST_LABELS = 20  # a column with fewer different texts may name zones or products
_NOTABLE_BLANKS = 0.05
_WILDEST = 5.0  # times the peak load; a larger value marks a lost reading


class PlantColumns:
    """Adds the `plant` to a series, from the columns that it has left."""

    def __init__(
        self,
        series: GridSeries,
        unused: Sequence[Column],
        beside: PlantColumnReader,
        options: Options,
    ) -> None:
        self._series = series
        self._unused = unused
        self._beside = beside
        self._options = options
        self._log = Log([])
        self._found: dict[str, pd.Series] = {}
        self._currency: str | None = None

    def read(self) -> GridSeries:
        """The series with its plant."""
        asked = self._options.columns
        self._attempt("Fuels are", self._read_fuels, any(asked[fuel] for fuel in FUELS))
        self._attempt("Storage is", self._read_storage, bool(asked["storage"]))
        self._attempt("Trade is", self._read_trade, bool(asked["export"] or asked["import"]))
        self._attempt(
            "Prices are",
            self._read_price,
            bool(asked["price"] or self._options.currency or self._options.price_unit),
        )
        return replace(
            self._series,
            plant=self._series.plant.assign(**self._found),
            currency=self._currency,
            plant_notes=tuple(self._log.notes),
            plant_warnings=tuple(self._log.warnings),
        )

    def _attempt(self, subject: str, read: Callable[[Log], None], is_asked_for: bool) -> None:
        log = Log([])
        roles = dict(self._beside.roles)
        try:
            read(log)
        except GridBalanceError as error:
            if is_asked_for:
                raise
            self._beside.roles = roles
            self._log.warnings.append(f"{subject} left out. {error}")
        else:
            self._log.notes += log.notes
            self._log.warnings += log.warnings

    def _columns_of(self, fuel: str) -> list[Column]:
        asked = self._options.columns
        if asked[fuel]:
            return columns.named("fuel", self._unused, asked[fuel])
        texts = [text for other in (*FUELS, "storage") for text in asked[other]]
        taken = columns.named("fuel", self._unused, texts)
        return [c for c in self._unused if c not in taken and _fuel_of(c) == fuel]

    def _read_fuels(self, log: Log) -> None:
        found = {}
        for fuel in FUELS:
            parts = self._beside.power_gw(fuel, self._columns_of(fuel), log)
            if (total := self._total(parts)) is not None:
                found[f"{fuel}_gw"] = total.clip(lower=0)
        generated_gw = sum(gw.mean() for gw in found.values())
        if generated_gw > _MOST_GENERATION * self._series.mean_load_gw:
            raise GridBalanceError(
                f"The fuels average {generated_gw:.3g} GW and the load "
                f"{self._series.mean_load_gw:.3g} GW, so a unit or a column must be wrong. Check "
                "them with `plant_unit` and `fuel_columns`."
            )
        self._found |= found

    def _read_storage(self, log: Log) -> None:
        """Publishers differ in signs and names, but storage charges when the net load is low."""
        drawn = []
        for column in self._columns_of("storage"):
            gw = self._beside.power_of("storage", column, log)
            if gw.std() > 0:
                sign = -1 if gw.corr(self._beside.net_gw) > 0 else 1
                drawn.append((sign * gw).rename((column.name, sign)))
        if not drawn:
            return
        # One column's consecutive parts, from several files, have one name and one sign.
        joined = pd.concat(drawn, axis=1).T.groupby(level=[0, 1]).mean().T
        names = [name for name, _ in joined]
        parts = {f"{n} {s}" if names.count(n) > 1 else n: joined[n, s] for n, s in joined}
        if (total := self._total(parts)) is not None:
            self._found["storage_gw"] = total

    def _read_trade(self, log: Log) -> None:
        asked = self._options.columns
        if asked["export"] or asked["import"]:
            signs = dict.fromkeys(columns.named("export", self._unused, asked["export"]), 1)
            signs |= dict.fromkeys(columns.named("import", self._unused, asked["import"]), -1)
        else:
            signs = _trade_columns(self._unused)
        sign_of = {column.name: sign for column, sign in signs.items()}
        flows = {}
        read = self._beside.power_gw("trade", signs, log)
        # One publisher's links share a sign, and only their sum need follow the balance.
        unsigned = {name: gw.fillna(0) for name, gw in read.items() if not sign_of[name]}
        for name, gw in read.items():
            is_gross = len(sign_of) > 1 and not gw.max() > 0  # some write all imports negative
            sign = sign_of[name] or self._sign_by_balance(name, sum(unsigned.values()))
            flows[name] = sign * (gw.abs() if is_gross else gw)
        if (total := self._total(flows)) is not None:
            self._found["export_gw"] = total

    def _sign_by_balance(self, name: str, gw: pd.Series) -> int:
        """Exports rise with what is generated beyond the load."""
        fuels = [self._found[key] for fuel in FUELS if (key := f"{fuel}_gw") in self._found]
        agreement = gw.corr(sum(fuels) - self._beside.net_gw) if fuels and gw.std() > 0 else 0.0
        if not abs(agreement) > 0.5:
            raise GridBalanceError(
                f"It is unclear which way '{name}' flows. Name it with `export_columns` if it is "
                "positive for exports, or else with `import_columns`."
            )
        return 1 if agreement > 0 else -1

    def _read_price(self, log: Log) -> None:
        if found := prices.read_price(self._unused, self._beside, self._options, log):
            self._found[PRICE], self._currency = found
        elif self._options.currency:
            raise GridBalanceError(
                "`currency` needs prices, and the files have none: assumed costs are in dollars. "
                "Name the prices with `price_column`, or leave it out."
            )

    def _total(self, parts: Mapping[str, pd.Series]) -> pd.Series | None:
        """The sum of some columns by name, each quantity once. None if all are empty."""
        limit_gw = _WILDEST * self._series.frame["load_gw"].max()
        if any(gw.abs().median() >= limit_gw for gw in parts.values()):
            raise GridBalanceError(
                "A column is many times the load, so its unit must be wrong. Correct it in the "
                "column's name, or give it with `plant_unit`."
            )
        tame = {
            name: gw.where(gw.abs() < limit_gw) for name, gw in parts.items() if gw.abs().max() > 0
        }
        kept = without_repeats(tame)
        self._beside.note_repeats(tame.keys() - kept.keys())
        any_has_value = np.any([gw.notna() for gw in kept.values()], axis=0)
        for name, gw in kept.items():
            if (share := (gw.isna() & any_has_value).mean()) > _NOTABLE_BLANKS:
                self._log.warnings.append(
                    f"'{name}' is blank in {share:.0%} of the rows, so the sum that it belongs to "
                    "is missing there too. If a blank means that it is off, write 0."
                )
        return pd.concat(kept, axis=1).sum(axis=1, skipna=False) if kept else None


def unreadable_warnings(clocks: Mapping[Table, Clock]) -> tuple[str, ...]:
    """One for each of the plant's columns whose figures are not plain numbers, such as "(14)"."""
    warnings = []
    for table, clock in clocks.items():
        for name in label_columns(table, clock):
            column = Column(table, name, name)
            if not (plant_words.is_price(name) or _fuel_of(column) or _trade_columns([column])):
                continue
            cells = table.text(name)[clock.starts.index]
            figures = cells[cells.str.contains(r"\d")]
            if figures.nunique() > _MOST_LABELS:
                warnings.append(
                    f"{column} is left out, since its cells are not plain numbers, as in "
                    f"{max(figures, key=len)!r}. Write them as in -1234.5."
                )
    return tuple(warnings)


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


def _trade_columns(unused: Sequence[Column]) -> dict[Column, int]:
    """Each with 1 for exports, -1 for imports, or 0 if its name does not say."""
    signs = {}
    for column in unused:
        name = words(column.name)
        exports = bool(plant_words.EXPORTS.search(name))
        imports = bool(plant_words.IMPORTS.search(name))
        is_trade = exports or imports or plant_words.EXCHANGE.search(name)
        if is_trade and _is_flow(column) and not plant_words.fuel_in(name):
            signs[column] = exports - imports
    wholes = {c: sign for c, sign in signs.items() if plant_words.WHOLE.search(words(c.name))}
    return wholes or signs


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

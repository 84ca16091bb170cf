"""Account for every column of numbers, and check that supply adds up to the load.

No list of names is complete. So a column whose name says nothing is asked about if it could change
the result, and the energy balance finds what names hide.
"""

import re
from typing import Any, NamedTuple

import pandas as pd

from gridbalance_studies.reading import columns, plant_words, shapes, vocabulary
from gridbalance_studies.reading.log import Log
from gridbalance_studies.reading.long_tables import Column
from gridbalance_studies.reading.quantities import units_in
from gridbalance_studies.reading.times import is_date_part
from gridbalance_studies.reading.values import Reader
from gridbalance_studies.reading.vocabulary import words
from gridbalance_studies.series import FUELS, PRICE, GridSeries

# As shares of the load:
_NOTICEABLE = 0.01
_LARGE = 0.02  # for a column that does not say that it is power
_MOST_MISMATCH = 0.08  # losses and small plants explain less than this
_PRICE_LIKE = 0.3  # the rank correlation with the net load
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
        is_power = len(units_in(self.column.name)) == 1 and not plant_words.is_price(
            self.column.name
        )
        return {
            "name": self.column.name,
            "file": self.column.table.name,
            "mean": None if pd.isna(mean) else float(mean),
            "unit": "MW" if is_power else "as written",
            "role": self.role or "unused",
        }


class Accounts:
    """Of one series. Columns of one name and one role are the parts of one.

    Attributes:
        rows: `GridSeries.columns`.
        balance: `GridSeries.balance`.
    """

    def __init__(self, series: GridSeries, reader: Reader) -> None:
        self._series = series
        self._reader = reader
        parts: dict[tuple[str, str | None], list[Column]] = {}
        for column in reader.every_column:
            parts.setdefault((column.name, reader.roles.get(column)), []).append(column)
        hours = series.frame.index.floor("h").unique()
        self._accounts = []
        for (_, role), own in parts.items():
            values = pd.Series(float("nan"), hours)
            if pieces := [piece for c in own if len(piece := reader.rough(c, role == "price"))]:
                values = pd.concat(pieces).resample("h").mean().reindex(hours)
            self._accounts.append(Account(own[0], values, role))
        self.rows = tuple(account.row() for account in self._accounts)
        self._written_load = sum(a.values.mean() for a in self._accounts if a.role == "load")
        self._hours = series.frame.resample("h").mean()
        self._terms = _terms_gw(series)
        self._is_whole = False
        self.balance = None
        if self._terms is not None:
            keys = "load_gw", "generation_gw", "net_imports_gw", "storage_output_gw"
            means = self._terms.mean().to_dict()
            self.balance = {key: means.get(key) for key in (*keys, "surplus_gw")}
            self.balance |= {"mismatch": self._mismatch(), "closes": self._closes()}

    def _gw(self, account: Account) -> pd.Series:
        """As if it were power. One that states no unit is taken to have the load's."""
        if units_in(account.column.name):
            return account.values / 1000
        return account.values * self._series.mean_load_gw / self._written_load

    def _mismatch(self, more_gw: pd.Series | None = None) -> float:
        """The mean hour's gap between supply and load, as a share of the load."""
        assert self._terms is not None
        surplus_gw = self._terms["surplus_gw"]
        if more_gw is not None:
            surplus_gw = surplus_gw + more_gw.reindex(surplus_gw.index).fillna(0)
        return float(surplus_gw.abs().mean() / self._terms["load_gw"].mean())

    def _closes(self) -> bool:
        return self._terms is not None and self._mismatch() <= _MOST_MISMATCH

    def check(self, log: Log) -> None:
        """Ask about all that could change the result."""
        self._is_whole = self._closes() and not log.assumed
        if self._terms is not None:
            self._check_balance(log)
        for account in self._accounts:
            if account.role is None and account.values.abs().max() > 0:
                self._check_unused(account, log)
        used = {column.table.name for column in self._reader.roles}
        if idle := sorted({table.name for table in self._reader.clocks} - used):
            log.warnings.append(f"No column of {', '.join(idle)} has a role, so none is read.")

    def _check_balance(self, log: Log) -> None:
        mismatch = self._mismatch()
        solar_gw = self._hours.get("solar_gw")
        may_be_net = solar_gw is not None and not self._reader.options.columns["solar"]
        if may_be_net and mismatch > max(_NOTICEABLE, 2 * self._mismatch(-solar_gw)):
            log.doubt(
                "The fuels and the trade add up to the load without the solar, so the load is "
                "already net of solar, which would count twice. Give `solar=False`. To subtract it "
                "all the same, name it with `solar_columns`."
            )
        if self._closes():
            return
        for each in self._accounts:
            may_be_other = each.role in FUELS and not units_in(each.column.name)
            is_free = may_be_other and not self._reader.options.columns[str(each.role)]
            if is_free and self._mismatch(-self._gw(each)) < _MOST_MISMATCH / 4:
                log.doubt(
                    f"Supply adds up to the load only without {each.column}, so that may be no "
                    "power. Name it with `ignore_columns`, or name that fuel's columns with "
                    "`fuel_columns`."
                )
        log.warnings.append(
            f"The record's supply and load differ by {mismatch:.0%} of the load in an average "
            f"hour. It lacks {'a fuel' if 'export_gw' in self._series.plant else 'trade or a fuel'}"
            ", so a plant that is fitted to it cannot be checked."
        )

    def _check_unused(self, account: Account, log: Log) -> None:
        column = account.column
        name = words(column.name)
        has_unit = bool(units_in(name))
        if _is_explained(column):
            return
        if columns.is_forecast(column):
            if has_unit or plant_words.fuel_in(name):
                log.ask(
                    "The title or the name of these columns' file speaks of a forecast. Name each "
                    "with `ignore_columns`, or with an option such as `fuel_columns` if it is "
                    "actual:",
                    [column],
                )
        elif shapes.looks_like_solar(account.values):
            if self._reader.options.solar and not self._is_a_total(account):
                log.ask(
                    "This looks like solar: it is zero every night and peaks at noon. Name every "
                    "column of solar with `solar_columns`, or this with `ignore_columns`:",
                    [column],
                )
        elif self._is_a_total(account):
            return
        elif self._matters_as_power(account):
            log.ask(
                "What do these columns hold? Name each with `load_columns`, `wind_columns`, "
                "`solar_columns`, `fuel_columns='FUEL=NAME'`, `import_columns`, `export_columns`, "
                "`price_column` or `ignore_columns`. Give any unit that its name lacks with "
                "`unit`, `plant_unit` or `price_unit`:",
                [column],
            )
        elif PRICE not in self._series.plant and not has_unit and self._is_like_a_price(account):
            log.ask(
                "No column is named as a price. Is it one of these? Name it with `price_column`, "
                "and give its `price_unit`. Name any other with `ignore_columns`:",
                [column],
            )

    def _is_a_total(self, account: Account) -> bool:
        """Whether its name or its values show it to be made of the columns that are read."""
        column = account.column
        is_beside = any(used.table is column.table for used in self._reader.roles)
        if is_beside and vocabulary.names_a_total(column.name):
            return True
        load_gw = self._hours["load_gw"]
        renewables_gw = self._hours.drop(columns="load_gw").sum(axis=1)
        sums = [load_gw - renewables_gw, renewables_gw]
        sums += [] if self._terms is None else [self._terms["generation_gw"]]
        return any(columns.is_sum(self._gw(account), each_gw, 0.001) for each_gw in sums)

    def _matters_as_power(self, account: Account) -> bool:
        gw = self._gw(account)
        least = _NOTICEABLE if units_in(account.column.name) else _LARGE
        if units_in(account.column.name) and not self._reader.of("wind"):
            return True
        if gw.abs().mean() < least * self._series.mean_load_gw:
            return False
        # A balance that closes, and would be worse with it, has no room for it.
        return not self._is_whole or min(map(self._mismatch, (gw, -gw))) < self._mismatch()

    def _is_like_a_price(self, account: Account) -> bool:
        net_gw = self._series.net_gw.resample("h").mean()
        values = account.values
        if values.nunique() <= 31:  # it counts something
            return False
        return account.column.name.isupper() or values.rank().corr(net_gw.rank()) > _PRICE_LIKE


def _is_explained(column: Column) -> bool:
    """Whether an unused column's own name says that it is not wanted, or lost to another."""
    name = words(column.name)
    patterns = (
        vocabulary.NOT_POWER,
        vocabulary.FORECAST,
        vocabulary.OTHER_QUANTITIES,
        plant_words.NOT_A_FLOW,
        plant_words.NOT_THE_PRICE,
        _IDENTIFIER,
    )
    if vocabulary.roles_in(name) or plant_words.is_price(name) or is_date_part(name):
        return True
    is_of_the_plant = plant_words.fuel_in(name) or plant_words.TRADE.search(name)
    return any(each.search(name) for each in patterns) or bool(
        is_of_the_plant and not columns.is_forecast(column)
    )


def _terms_gw(series: GridSeries) -> pd.DataFrame | None:
    """By the hour: the load, all that supplies it, and the surplus. None without fuels."""
    plant = series.plant.reindex(series.frame.index)
    # A series with few values would leave few hours to check.
    plant = plant.loc[:, plant.notna().mean() > 0.5]
    fuels = [key for fuel in FUELS if (key := f"{fuel}_gw") in plant]
    if not fuels:
        return None
    renewables = series.frame.drop(columns="load_gw").sum(axis=1, skipna=False)
    if "curtailed_gw" in plant:
        renewables -= plant["curtailed_gw"].fillna(0)
    terms = {"generation_gw": plant[fuels].sum(axis=1, skipna=False) + renewables}
    for key, name in ("export_gw", "net_imports_gw"), ("storage_gw", "storage_output_gw"):
        if key in plant:
            terms[name] = -plant[key]
    load_gw = series.frame["load_gw"]
    terms |= {"load_gw": load_gw, "surplus_gw": sum(terms.values()) - load_gw}
    hours = pd.DataFrame(terms).resample("h").mean().dropna()
    return hours if len(hours) else None

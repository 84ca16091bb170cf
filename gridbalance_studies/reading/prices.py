"""Find the grid's own price, with its unit and its currency."""

import re

import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading import columns, plant_words
from gridbalance_studies.reading.log import Log
from gridbalance_studies.reading.long_tables import Column
from gridbalance_studies.reading.options import Options
from gridbalance_studies.reading.quantities import money_in, units_in
from gridbalance_studies.reading.values import Reader
from gridbalance_studies.reading.vocabulary import qualifiers, words
from gridbalance_studies.series import GridSeries

PRICE_UNITS = {"MWh": 1.0, "kWh": 1000.0, "cents/kWh": 10.0}  # the factor to a price for a MWh
_USUAL_FOR_A_MWH = 30.0, 500.0  # in these currencies:
_NEAR_A_DOLLAR = (None, "AUD", "CAD", "CHF", "EUR", "GBP", "NZD", "USD")
_NINES = [-999, -999.9, -9999, -9999.9, -99_999, 9999, 99_999, 999_999]  # some are real limits


def read_price(series: GridSeries, reader: Reader, log: Log) -> tuple[pd.Series, str | None] | None:
    """The price of a MWh, and its currency. None if the files have no price."""
    options = reader.options
    asked = options.columns["price"]
    found = list(filter(_may_be_the_price, reader.unused))
    if asked:
        found = columns.named("price", reader.unused, asked)
    prices = reader.beside(series, "price", found, log.apart())
    names = [name for name, price in prices.items() if price.notna().any()]
    if asked and not names:
        raise GridBalanceError(f"{found[0]} has no value on these days. Check the files.")
    if len(names) > 1:
        names = _of_the_loads_region(names, reader.of("load")) or names
    if len(names) > 1:
        log.ask("Which is this grid's own price? Name one with `price_column`:", names)
    reader.roles = {
        c: role for c, role in reader.roles.items() if c not in found or c.name in names
    }
    if not names:
        if options.currency or options.price_unit:
            log.doubt(
                "`currency` and `price_unit` need prices, and the files name none: assumed costs "
                "are in dollars. Name the prices with `price_column`, or leave those out."
            )
        return None

    column = next(column for column in found if column.name == names[0])
    price = prices[column.name]
    marks = price[price.isin(_NINES)]
    if not asked and (marks.abs() > 1.5 * price.drop(marks.index).abs().max()).any():
        log.ask(
            f"Is {marks.iloc[0]:g} in {column} a price, or a mark for a missing one? Name the "
            "column with `price_column` to keep it, or empty those cells."
        )
    currency = _currency(column, options, log)
    unit = _unit(column, reader.rough(column, is_price=True), currency, options, log)
    log.notes.append(f"price: {column}, for a {unit}".replace("for a cents/", "in cents a "))
    return PRICE_UNITS[unit] * price, currency


def _may_be_the_price(column: Column) -> bool:
    name = column.name
    if plant_words.NOT_THE_PRICE.search(words(name)) or plant_words.fuel_in(name):
        return False
    if plant_words.is_price(name):
        return True
    is_about_prices = plant_words.is_price(f"{column.table.title} {column.table.name}")
    return is_about_prices and words(name) in ("value", "wert") and not units_in(name)


def _of_the_loads_region(names: list[str], load: list[Column]) -> list[str]:
    """Those whose names differ from the others' only by words of the load's name."""
    region = frozenset.intersection(*(qualifiers(column.name) for column in load))
    own = {name: set(re.findall(r"\w+", words(name))) for name in names}
    shared = set.intersection(*own.values())
    return [name for name in names if set() < own[name] - shared <= region]


def _unit(
    column: Column, price: pd.Series, currency: str | None, options: Options, log: Log
) -> str:
    """`unit="MW"` covers a price too, unless the price's size casts doubt on that."""
    if (
        unit := options.price_unit
        or _stated_unit(_label(column))
        or _stated_unit(column.table.title)
    ):
        return unit
    is_usual = _USUAL_FOR_A_MWH[0] <= price.abs().mean() <= _USUAL_FOR_A_MWH[1]
    if not (options.unit in ("MW", "MWh") and is_usual and currency in _NEAR_A_DOLLAR):
        log.ask(
            f"The price {column} states no unit, and averages {price.mean():,.3g}. Give it with "
            f"`price_unit`: one of {', '.join(PRICE_UNITS)}."
        )
    return "MWh"


def _label(column: Column) -> str:
    """A price's name, with any currency and unit that its cells are written with."""
    marks = money_in(column.table, column.source)
    if len({mark.lower() for mark in marks}) > 1:
        raise GridBalanceError(
            f"{column} has prices in {' and '.join(sorted(marks))}, and nothing is converted. "
            "Write them all alike."
        )
    return " ".join([column.name, *marks])


def _stated_unit(label: str) -> str | None:
    if plant_words.CENTS.search(words(label)):
        return "cents/kWh"
    found = plant_words.PER_ENERGY.search(words(label))
    if plant_words.is_price(label) and not units_in(label) - {"MWh", "kWh"}:
        found = found or plant_words.ENERGY.search(words(label))
    return found and {"m": "MWh", "k": "kWh"}[found[1]]


def _currency(column: Column, options: Options, log: Log) -> str | None:
    stated = plant_words.currency_in(_label(column)) or plant_words.currency_in(column.table.title)
    if options.currency is None and stated is None:
        log.warnings.append(
            f"{column} names no currency. Sums are in its own, and are shown with a dollar sign. "
            "Name it with `currency`."
        )
    is_bare_dollar_sign = stated == "USD" and "usd" not in words(_label(column))
    if options.currency and stated not in (None, options.currency) and not is_bare_dollar_sign:
        log.ask(
            f"`currency` {options.currency} contradicts {column}, and nothing is converted. "
            "Leave it out."
        )
    return options.currency or stated

"""Find the grid's own price among those that a file has, with its unit and its currency."""

from collections.abc import Sequence

import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading import columns, plant_words
from gridbalance_studies.reading.beside import PlantColumnReader
from gridbalance_studies.reading.cleaning import Log
from gridbalance_studies.reading.long_tables import Column
from gridbalance_studies.reading.options import Options
from gridbalance_studies.reading.quantities import money_in, units_in
from gridbalance_studies.reading.vocabulary import words

_CLEAR_LEAD = 0.1  # in the correlation with the net load
_MOST_DAYS_TO_CHOOSE = 28
PRICE_UNITS = {"MWh": 1.0, "kWh": 1000.0, "cents/kWh": 10.0}  # the factor to a price for a MWh
# Usual prices in dollars a MWh. Without a unit, one below the middle figure may be cents for a kWh.
_LOWEST_USD, _LOWEST_WITHOUT_UNIT_USD, _HIGHEST_USD = 1.0, 8.0, 1500.0
_DOUBTFUL_USD = 30.0, 500.0  # without a unit, a mean outside these draws a warning
# Roughly how many of a currency a dollar buys, where that is far from one.
_PER_USD = {
    **dict.fromkeys(["BRL", "PLN", "RON"], 4.5),
    **dict.fromkeys(["CNY", "DKK", "NOK", "SEK"], 8.0),
    **dict.fromkeys(["CZK", "MXN", "TRY", "ZAR"], 20.0),
    "INR": 80.0,
    "JPY": 130.0,
    "HUF": 350.0,
    "KRW": 1300.0,
}
_NEAR_A_DOLLAR = ("AUD", "CAD", "CHF", "EUR", "GBP", "NZD", "USD")


def read_price(
    numeric: Sequence[Column], beside: PlantColumnReader, options: Options, log: Log
) -> tuple[pd.Series, str | None] | None:
    """The price of a MWh, and its currency. None if the files have no price."""
    if asked := options.columns["price"]:
        candidates = columns.named("price", numeric, asked)
    else:
        candidates = list(filter(_may_be_the_price, numeric))
    prices = beside.as_written("price", candidates, Log([]))
    prices = {name: price for name, price in prices.items() if price.notna().any()}
    if not prices:
        if candidates:
            raise GridBalanceError(f"{candidates[0]} has no value on these days. Check the files.")
        return None
    if asked and len(prices) > 1:
        raise GridBalanceError(f"`price_column` fits {', '.join(prices)}. Name one alone.")

    parts = {name: [column for column in candidates if column.name == name] for name in prices}
    name = _of_this_grid(parts, beside, options, log)
    column = parts[name][0]
    currency = _currency(column, options, log)
    log.notes.append(f"price: {column}")
    factor = _per_mwh(column, prices[name], currency, options, log)
    beside.roles |= dict.fromkeys(parts[name], "price")
    return prices[name] * factor, currency


def _may_be_the_price(column: Column) -> bool:
    name = column.name
    if plant_words.NOT_THE_PRICE.search(words(name)) or plant_words.fuel_in(name):
        return False
    if plant_words.is_price(name):
        return True
    is_about_prices = plant_words.is_price(f"{column.table.title} {column.table.name}")
    return is_about_prices and words(name) in ("value", "wert") and not units_in(name)


def _of_this_grid(
    prices: dict[str, list[Column]], beside: PlantColumnReader, options: Options, log: Log
) -> str:
    """A file often has the neighbours' prices too. The grid's own follows its net load best.

    Only early days are compared, so that those which `value` replays have no say in its fit.
    Which days those are depends on the files, and not on the last day that was chosen.
    """
    first, *others = prices
    if not others:
        return first
    net_gw = beside.whole_net_gw.loc[options.start :]
    table = pd.DataFrame({name: beside.hourly(parts) for name, parts in prices.items()})
    table = table.reindex(net_gw.index).dropna(how="all")
    half = (table.index[-1] - table.index[0]) / 2
    early = table.index < table.index[0] + min(half, pd.Timedelta(days=_MOST_DAYS_TO_CHOOSE))
    table = table[early]
    varying = table.loc[:, table.std() > 0]
    fits = varying.corrwith(net_gw, method="spearman").dropna()  # by rank, as prices have spikes
    close = list(fits.index[fits >= fits.max() - _CLEAR_LEAD])
    if len(close) == 1:
        log.notes.append(
            f"Of {len(prices)} prices, '{close[0]}' follows the net load best by far. "
            "`price_column` names another."
        )
        return close[0]
    if first in close:
        log.warnings.append(
            f"Of {len(prices)} prices the file's first is taken, '{first}'. None follows the net "
            "load clearly better. Confirm it, or name another, with `price_column`."
        )
        return first
    listed = "".join(f"\n  {name}" for name in close or prices)
    raise GridBalanceError(f"Several could be this grid's. Name one with `price_column`:{listed}")


def _per_mwh(
    column: Column, price: pd.Series, currency: str | None, options: Options, log: Log
) -> float:
    """The factor that makes a price one for a MWh. The result must be plausible."""
    if options.price_unit:
        return PRICE_UNITS[options.price_unit]
    unit = _stated_unit(_label(column)) or _stated_unit(column.table.title)
    usual = PRICE_UNITS[unit or "MWh"] * price.abs().mean() / _PER_USD.get(currency or "", 1.0)
    question = f"Give its unit with `price_unit`: one of {', '.join(PRICE_UNITS)}."
    if unit is None and usual < _LOWEST_WITHOUT_UNIT_USD:
        raise GridBalanceError(
            f"{column} states no unit, and is too small to be for a MWh. {question}"
        )
    is_known = currency in (*_PER_USD, *_NEAR_A_DOLLAR)
    if usual < _LOWEST_USD or (usual > _HIGHEST_USD and (is_known or unit == "kWh")):
        raise GridBalanceError(
            f"{column} would average {PRICE_UNITS[unit or 'MWh'] * price.mean():,.4g} "
            f"{currency or 'dollars'} a MWh, which is implausible. Check its currency. {question}"
        )
    if unit is None and not _DOUBTFUL_USD[0] <= usual <= _DOUBTFUL_USD[1]:
        log.warnings.append(
            f"The price {column} states no unit, and is taken to be for a MWh. But it averages "
            f"{price.mean():,.3g}, which could be in another unit, such as cents a kWh. {question}"
        )
    return PRICE_UNITS[unit or "MWh"]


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
    if plant_words.is_price(label):
        found = found or plant_words.ENERGY.search(words(label))
    return found and {"m": "MWh", "k": "kWh"}[found[1]]


def _currency(column: Column, options: Options, log: Log) -> str | None:
    stated = plant_words.currency_in(_label(column)) or plant_words.currency_in(column.table.title)
    if options.currency is None and stated is None:
        log.warnings.append(
            f"{column} names no currency, so sums are shown as dollars. Name it with `currency`."
        )
    is_bare_dollar_sign = stated == "USD" and "usd" not in words(_label(column))
    if options.currency and stated not in (None, options.currency) and not is_bare_dollar_sign:
        raise GridBalanceError(
            f"`currency` {options.currency} contradicts {column}, and nothing is converted. "
            "Leave it out."
        )
    return options.currency or stated

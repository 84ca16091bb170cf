"""Find the grid's own price among those that a file has, with its unit and its currency."""

from collections.abc import Sequence

import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading import columns, plant_words
from gridbalance_studies.reading.beside import PlantColumnReader
from gridbalance_studies.reading.cleaning import Log
from gridbalance_studies.reading.long_tables import Column
from gridbalance_studies.reading.options import Options
from gridbalance_studies.reading.quantities import units_in
from gridbalance_studies.reading.vocabulary import words

_CLEAR_LEAD = 0.1  # in the correlation with the net load
_MOST_DAYS_TO_CHOOSE = 28
_LEAST_USUAL_PRICE = 2.0  # for a MWh; a lower one with no unit is more likely for a kWh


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

    name = _of_this_grid(prices, beside.net_gw, log)
    column = next(column for column in candidates if column.name == name)
    currency = _currency(column, options, log)
    log.notes.append(f"price: {column}")
    return prices[name] * _per_mwh(column, prices[name]), currency


def _may_be_the_price(column: Column) -> bool:
    name = column.name
    if plant_words.NOT_THE_PRICE.search(words(name)) or plant_words.fuel_in(name):
        return False
    if plant_words.is_price(name):
        return True
    is_about_prices = plant_words.is_price(f"{column.table.title} {column.table.name}")
    return is_about_prices and words(name) in ("value", "wert") and not units_in(name)


def _of_this_grid(prices: dict[str, pd.Series], net_gw: pd.Series, log: Log) -> str:
    """A file often has the neighbours' prices too. The grid's own follows its net load best.

    Only early days are compared, so that those which `value` replays have no say in its fit.
    """
    first, *others = prices
    if not others:
        return first
    table = pd.DataFrame(prices).dropna(how="all")
    half = (net_gw.index[-1] - net_gw.index[0]) / 2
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


def _per_mwh(column: Column, price: pd.Series) -> float:
    """The factor that makes a price one for a MWh."""
    for text in words(column.name), words(column.table.title):
        if unit := plant_words.PER_ENERGY.search(text):
            if unit[1] == "m":
                return 1.0
            return 10.0 if plant_words.CENTS.search(text) else 1000.0
    if price.abs().median() < _LEAST_USUAL_PRICE:
        raise GridBalanceError(
            f"{column} states no unit, and is too small to be for a MWh. Put its unit in its "
            "name, such as EUR/kWh."
        )
    return 1.0


def _currency(column: Column, options: Options, log: Log) -> str | None:
    stated = plant_words.currency_in(column.name) or plant_words.currency_in(column.table.title)
    if options.currency is None and stated is None:
        log.warnings.append(
            f"{column} names no currency, so sums are shown as dollars. Name it with `currency`."
        )
    is_bare_dollar_sign = stated == "USD" and "usd" not in words(column.name)
    if options.currency and stated not in (None, options.currency) and not is_bare_dollar_sign:
        raise GridBalanceError(
            f"`currency` {options.currency} contradicts {column}, and nothing is converted. "
            "Leave it out."
        )
    return options.currency or stated

"""Check `value` against what happened, over eight-week windows of Germany, Spain and Denmark.

FOLDER holds each publisher's files: SMARD's in `smard` and `smard_prices`, ENTSO-E's and Red
Eléctrica's in `spain`, and Energinet's in `denmark`.
"""

import argparse
import datetime
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gridbalance_studies


class Market(NamedTuple):
    """Where a market's record is, how to read it, and the first day of each window."""

    files: str
    reading: dict[str, Any]
    first_days: tuple[str, ...]


MARKETS = {
    "Germany": Market(
        "smard*/*.csv",
        {"price_column": "Deutschland/Luxemburg"},
        ("2024-03-04", "2024-04-29", "2024-06-24", "2024-08-19"),
    ),
    "Spain": Market(
        "spain/*",
        {"unit": "MW", "currency": "EUR", "price_column": "price day ahead"},
        ("2015-04-06", "2016-07-04", "2017-10-02", "2018-01-08"),
    ),
    "Denmark": Market(
        "denmark/*.csv", {"unit": "MW", "price_column": "SpotPriceEUR"}, ("2024-09-02",)
    ),
}
COLUMNS = ("Model's price", "Isotonic price", "Slow plants", "Model's battery", "Fixed schedule")
_BATTERY_SHARE = 0.02  # of the mean load


def figures(folder: Path, market: Market, first_day: str) -> tuple[list[float], bool]:
    """Three hourly correlations, and two batteries' earnings as shares of hindsight's.

    Also whether the model fits.
    """
    start = datetime.date.fromisoformat(first_day)
    end = start + datetime.timedelta(days=55)
    files = sorted(folder.glob(market.files))
    series = gridbalance_studies.read_series(*files, start=start, end=end, **market.reading)
    power_gw = float(f"{_BATTERY_SHARE * series.mean_load_gw:.1g}")
    found = gridbalance_studies.value(series, battery=gridbalance_studies.Battery([power_gw] * 2))
    (battery,) = found.battery
    earnings = (
        battery["earnings_at_recorded_prices_usd_per_day"],
        battery["fixed_schedule_usd_per_day"],
    )
    return [
        found.check["price"]["correlation"],
        found.check["price"]["isotonic_correlation"],
        fleet["correlation"] if (fleet := found.check["fleet"]) else math.nan,
        *(usd / battery["hindsight_usd_per_day"] for usd in earnings),
    ], found.check["fits"]


def print_row(name: str, numbers: list[float], fits: str) -> None:
    cells = [name, *("-" if math.isnan(number) else f"{number:.2f}" for number in numbers), fits]
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    folder = parser.parse_args().folder
    for market in MARKETS.values():
        if not any(folder.glob(market.files)):
            parser.error(f"{folder} has no {market.files}")

    print(f"| Market and first day | {' | '.join(COLUMNS)} | Fits |")
    print("|---|" + "--:|" * len(COLUMNS) + "---|")
    rows = []
    for name, market in MARKETS.items():
        for first_day in market.first_days:
            numbers, fits = figures(folder, market, first_day)
            rows.append(numbers)
            print_row(
                f"{name}, {first_day}", numbers, {True: "yes", False: "no", None: "untested"}[fits]
            )
    print_row("Median", np.nanmedian(rows, axis=0).tolist(), "")


if __name__ == "__main__":
    main()

"""Check `value` against what happened, over four eight-week windows of Germany in 2024.

FOLDER holds SMARD's CSV files: load and generation in `smard`, and prices in `smard_prices`.
"""

import argparse
import datetime
import statistics
from pathlib import Path

import gridbalance_studies

FIRST_DAYS = ("2024-03-04", "2024-04-29", "2024-06-24", "2024-08-19")
EARNINGS = {
    "Battery, at recorded prices": "earnings_at_recorded_prices_usd_per_day",
    "At the model's": "earnings_at_model_prices_usd_per_day",
    "At the model's, unmoved": "earnings_at_unmoved_prices_usd_per_day",
}
COLUMNS = ("Price", "Slow plants", *EARNINGS)


def figures(files: list[Path], first_day: str) -> list[float]:
    """Two hourly correlations, and a 1 GW, 2 GWh battery's earnings as shares of hindsight's."""
    start = datetime.date.fromisoformat(first_day)
    end = start + datetime.timedelta(days=55)
    found = gridbalance_studies.value(
        *files, start=start, end=end, battery=gridbalance_studies.Battery([1, 2], hours=2)
    )
    battery = found.battery[0]
    hindsight = battery["hindsight_usd_per_day"]
    return [
        found.check["price"]["correlation"],
        found.check["fleet"]["correlation"],
        *(battery[key] / hindsight for key in EARNINGS.values()),
    ]


def print_row(name: str, numbers: list[float]) -> None:
    cells = [name, *(f"{number:.2f}" for number in numbers)]
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    folder = parser.parse_args().folder
    files = sorted([*folder.glob("smard/*.csv"), *folder.glob("smard_prices/*.csv")])
    if not files:
        parser.error(f"{folder} has no smard/*.csv")

    print(f"| First day | {' | '.join(COLUMNS)} |")
    print("|---|" + "--:|" * len(COLUMNS))
    rows = []
    for first_day in FIRST_DAYS:
        rows.append(figures(files, first_day))
        print_row(first_day, rows[-1])
    print_row("Median", [statistics.median(column) for column in zip(*rows, strict=True)])


if __name__ == "__main__":
    main()

"""Fit four weeks of a real grid, and replay the next four: the DP policy against tuned MPC.

FOLDER holds a folder of CSV files for each grid, as `docs/fitting.md` lists them.
"""

import argparse
import datetime
from pathlib import Path
from typing import Any, NamedTuple

import agents
import gridbalance_studies
from gridbalance_studies import fit, read_series

DAYS = 28
SEASONS = ("01-15", "04-15", "07-15")


class Grid(NamedTuple):
    """A record, how to read it, and the first day of each backtest."""

    name: str
    files: str
    reading: dict[str, Any]
    first_days: list[str]


def seasons(year: int) -> list[str]:
    return [f"{year}-{day}" for day in SEASONS]


GRIDS = [
    Grid("MISO", "miso/miso_*.csv", {}, ["2011-01-02"]),
    Grid("ERCOT", "ercot/*.csv", {}, seasons(2018)),
    Grid("Germany", "germany_2019/*.csv", {"unit": "MW"}, seasons(2019)),
    Grid("Finland", "entsoe/*.csv", {}, seasons(2021)),
    Grid("ERCOT", "ercot_2023/*.csv", {"utc": True, "timezone": "America/Chicago"}, seasons(2023)),
    Grid("PJM", "pjm_2025/*.csv", {}, seasons(2025)),
]


def backtest(
    files: list[Path], reading: dict[str, Any], first_day: str, chains: str
) -> list[float]:
    """The bound, and how far above it the DP policy and MPC end, in dollars a day."""

    def weeks(skip_days: int) -> Any:
        start = datetime.date.fromisoformat(first_day) + datetime.timedelta(skip_days)
        return read_series(*files, start=start, end=start + datetime.timedelta(DAYS - 1), **reading)

    scenario = fit(weeks(0), chains=chains, plant="template").scenario
    mpc = agents.baseline("mpc", scenario, continuous=True)
    result = gridbalance_studies.replay(weeks(DAYS), {"mpc": mpc}, scenario)
    if (bound := result.bound_usd_per_day) is None:
        raise RuntimeError(f"The bound failed for the backtest from {first_day}.")
    costs = {score.name: score.cost_usd_per_day for score in result.scores}
    return [bound, costs["dp"] - bound, costs["mpc"] - bound]


def print_row(name: str, first_day: str, usd_per_day: list[float]) -> None:
    cells = [name, first_day, *(f"{usd / 1000:,.0f}" for usd in usd_per_day)]
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--chains", default="forecast", help="forecast, record or paper")
    arguments = parser.parse_args()
    files = {grid.files: sorted(arguments.folder.glob(grid.files)) for grid in GRIDS}
    if absent := [pattern for pattern, found in files.items() if not found]:
        parser.error(f"{arguments.folder} has no {', '.join(absent)}")

    print("In thousands of dollars a day:\n")
    print("| Grid | First day | Bound | DP policy above it | MPC above it |\n|---|---|--:|--:|--:|")
    rows = []
    for grid in GRIDS:
        for first_day in grid.first_days:
            rows.append(backtest(files[grid.files], grid.reading, first_day, arguments.chains))
            print_row(grid.name, first_day, rows[-1])
    print_row("Sum", "", [sum(column) for column in zip(*rows, strict=True)])


if __name__ == "__main__":
    main()

"""`gridbalance sample`."""

import csv
from pathlib import Path
from typing import Annotated

from typer import Option

from gridbalance_cli import options
from gridbalance_cli.options import Chosen, grid_options, with_options

_PLANT_KEYS = ("fleet", "storage", "curtailment", "baseload_gw")


@with_options(chosen=grid_options)
def sample(
    chosen: Chosen,
    out: Annotated[Path, Option(metavar="FILE.csv", help="The record to write.")] = Path(
        "grid.csv"
    ),
    days: Annotated[int, Option(help="Its length.")] = 56,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Write a made-up record of load, wind and solar; for a market, with fuels and prices."""
    import exact_dp
    from exact_dp.reports import output
    from gridbalance_env.support.outputs import save_csv
    from gridbalance_studies import sample_record

    if not chosen.scenario.has_market:
        plant = (key for key in chosen.options if key.partition(".")[0] in _PLANT_KEYS)
        chosen.refuse(plant, "this record holds the weather alone")
    output.check_outputs(output.with_suffixes(out, ".csv"), [chosen.source])
    policy = None
    if chosen.scenario.has_market:
        policy = exact_dp.solve(chosen.scenario, progress=True).continuous_policy
    record = sample_record(chosen.scenario, days, seed, policy)
    lines = record.to_csv(date_format="%Y-%m-%d %H:%M").splitlines()
    save_csv(out, list(csv.reader(lines)))
    if as_json:
        output.print_json({"scenario": chosen.label, "out": str(out), "days": days, "seed": seed})
    else:
        print(f"Wrote {days} days of {chosen.label} to {out}")

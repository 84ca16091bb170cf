"""`gridbalance paper`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gridbalance_cli import options
from gridbalance_cli.options import Chosen, scenario_options, with_options

_ABOUT = {
    "miso-coal": "The paper's stated parameters. Nothing is fitted to its results.",
    "miso-coal-fitted": "The baseload and five chain parameters are fitted to Table 1, so only "
    "Table 2 is a test.",
}
# The paper's rows: a label, and how to print the value.
_LINES = {
    "extra_priority_usd_per_day": ("Extra cost, priority dispatch ($ million a day)", 1e-6, ".3f"),
    "extra_economic_usd_per_day": (
        "Extra cost, economic curtailment ($ million a day)",
        1e-6,
        ".3f",
    ),
    "reduction_usd_per_day": ("Cost reduction ($ million a day)", 1e-6, ".3f"),
    "curtailed_share_priority": ("Wind curtailed, priority dispatch (%)", 100, ".3f"),
    "curtailed_share_economic": ("Wind curtailed, economic curtailment (%)", 100, ".2f"),
    "reduction_usd_per_mwh": ("Reduction for each further MWh curtailed ($)", 1, ".1f"),
    "reduction_kept_with_storage": ("Reduction with storage over that without (%)", 100, ".1f"),
}


@with_options(chosen=scenario_options)
def paper(
    chosen: Chosen,
    out: Annotated[
        Path, Option(metavar="FILE.html", help="The page. FILE.csv and FILE.jobs go beside it.")
    ] = Path("paper.html"),
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Redo the study of Wu and Kapuscinski (2011) on any grid.

    Without SCENARIO the page shows miso-coal and miso-coal-fitted. The study sets the fleet, the
    wind scale and the curtailment policy itself. An interrupted run keeps its finished cases.
    """
    import exact_dp
    from gridbalance_cli.reports import output
    from gridbalance_cli.reports.plots import embedded
    from gridbalance_cli.reports.plots import study as plots
    from gridbalance_env import load_scenario
    from gridbalance_env.support.versions import versions

    output.check_outputs(output.with_suffixes(out, ".html", ".csv"), [chosen.source])
    scenarios = {chosen.label: chosen.scenario}
    if chosen.source is None and chosen.scenario == load_scenario():
        scenarios["miso-coal-fitted"] = load_scenario("miso-coal-fitted")
    studies: list[dict[str, Any]] = []
    for label, scenario in scenarios.items():
        folder = out.with_suffix(".jobs")
        study = exact_dp.paper(scenario, folder=folder, scheduler=scheduler, progress=True)
        studies.append(vars(study) | {"scenario": label})
    rows = ({"scenario": study["scenario"]} | row for study in studies for row in study["rows"])
    output.write_csv(out.with_suffix(".csv"), rows)
    sections = [
        study
        | {
            "about": _ABOUT.get(
                study["scenario"], "The published values are for the paper's grid."
            ),
            "toml": scenarios[study["scenario"]].to_toml(),
            "pictures": {n: embedded(png) for n, png in plots.figures(study["rows"]).items()},
        }
        for study in studies
    ]
    output.write_page(out, "paper.html", studies=sections, lines=_LINES, versions=versions())
    output.tell(f"Wrote {out} and {out.with_suffix('.csv')}")
    if as_json:
        output.print_json(studies[0] | {"studies": studies, "versions": versions()})
        return
    keys = list(_LINES)[:2]
    for each in studies:
        print(f"{each['scenario']}: extra cost of wind, in million dollars a day")
        output.print_table(
            ["table", "fleet", "wind", "priority", "(paper)", "economic", "(paper)"],
            (
                [row["table"], row["fleet"], f"x{row['wind_scale']}"]
                + [f"{side[key] / 1e6:.3f}" for key in keys for side in (row, row["published"])]
                for row in each["rows"]
            ),
            labels=3,
        )
        for table, error in each["errors"].items():
            print(f"Table {table}: RMS error {error['rms']:.1%}, median {error['median']:.1%}")
        held = sum(finding["holds"] for finding in each["findings"])
        print(f"{held} of the paper's {len(each['findings'])} findings hold in every case.\n")

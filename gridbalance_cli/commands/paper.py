"""`gridbalance paper`."""

import itertools
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gridbalance_cli import options
from gridbalance_cli.options import Chosen, grid_options, with_options
from gridbalance_cli.reports import TEMPLATES


@with_options(chosen=grid_options)
def paper(
    chosen: Chosen,
    out: Annotated[
        Path, Option(metavar="FILE.html", help="The page. FILE.csv and FILE.jobs go beside it.")
    ] = Path("paper.html"),
    scheduler: options.Scheduler = None,
    figures: options.Figures = None,
    as_json: options.Json = False,
) -> None:
    """Redo the study of Wu and Kapuscinski (2011) on any grid.

    Without SCENARIO the page shows miso-paper, and beside it the stated parameters of miso-coal.
    An interrupted run keeps its finished cases.
    """
    import gridbalance_studies
    from exact_dp.reports import output
    from gridbalance_cli.reports import study
    from gridbalance_cli.reports.plots.study import charts
    from gridbalance_env import load_scenario
    from gridbalance_env.support.versions import versions

    chosen.refuse(
        ["fleet", "wind.scale", "curtailment"], "the study tries each of its values itself"
    )
    output.check_figures(figures)
    output.check_outputs(output.with_suffixes(out, ".html", ".csv"), [chosen.source])
    scenarios = {chosen.label: chosen.scenario}
    if chosen.source is None and not chosen.options:
        scenarios = {"miso-paper": load_scenario("miso-paper")} | scenarios
    jobs: dict[str, Any] = {
        "folder": out.with_suffix(".jobs"),
        "scheduler": scheduler,
        "progress": True,
    }
    reports = [
        study.StudyReport(label, gridbalance_studies.paper(s, **jobs))
        for label, s in scenarios.items()
    ]
    rows = ({"scenario": report.label} | row for report in reports for row in report.study.rows)
    output.write_csv(out.with_suffix(".csv"), rows)
    pictures = [charts(report.study.rows) for report in reports]
    output.write_page(
        out,
        TEMPLATES / "paper.html",
        reports=reports,
        charts=pictures,
        overview=study.overview(reports),
        terms=study.TERMS,
    )
    prefixes = [f"scenario-{n}-" if len(pictures) > 1 else "" for n in range(1, len(pictures) + 1)]
    for prefix, own in zip(prefixes, pictures, strict=True):
        output.write_figures(figures, {f"{prefix}figure-{n}": chart for n, chart in own.items()})
    output.tell(f"Wrote {out} and {out.with_suffix('.csv')}")
    if as_json:
        studies = [vars(report.study) | {"scenario": report.label} for report in reports]
        output.print_json(studies[0] | {"studies": studies, "versions": versions()})
        return
    for report in reports:
        print(report.conclusion())
        if report.study.models_paper_grid:
            print("The paper's values are in brackets, and * marks a cell that was fitted.")
        for number, fleet in itertools.product(report.study.errors, report.study.technologies):
            output.print_table(report.table(number, fleet))

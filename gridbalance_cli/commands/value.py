"""`gridbalance value`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gridbalance_cli import options
from gridbalance_cli.options import with_options
from gridbalance_cli.reading_options import Records, plant_options, reading_options


@with_options(plant=plant_options, reading=reading_options)
def value(
    files: Records,
    plant: dict[str, Any],
    reading: dict[str, Any],
    out: Annotated[
        Path, Option(metavar="FILE.html", help="The page. FILE.csv and FILE.jobs go beside it.")
    ] = Path("value.html"),
    replay_days: Annotated[
        int | None,
        Option(help="Days at the end to keep from the fit, and replay; by default, half."),
    ] = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Price curtailment and storage on a record, and check the price on days the fit never saw."""
    import exact_dp
    from gridbalance_cli.reports import output, plots
    from gridbalance_cli.reports.plots.value import savings, sensitivity
    from gridbalance_cli.reports.valuation import ValuationReport, span
    from gridbalance_env.support.versions import versions

    output.check_outputs(output.with_suffixes(out, ".html", ".csv"), files)
    jobs: dict[str, Any] = {
        "folder": out.with_suffix(".jobs"),
        "scheduler": scheduler,
        "progress": True,
    }
    found = exact_dp.value(*files, replay_days=replay_days, **jobs, **plant, **reading)
    report = ValuationReport(found)
    label = ", ".join(file.name for file in files[:3])
    varied = {
        f"model_usd_per_day[{row['key']}={row['value']:.6g}]": row["savings_usd_per_day"]
        for row in found.sensitivity
    }
    rows = (
        row | {key: saved[row["name"]] for key, saved in varied.items()} for row in found.savings
    )
    output.write_csv(out.with_suffix(".csv"), rows)
    charts = {
        "savings": plots.chart(savings, found),
        "sensitivity": plots.chart(sensitivity, found),
    }
    output.write_page(out, "value.html", report=report, label=label, charts=charts)
    output.tell(
        "\n".join([*found.fit.series.notes, *(f"Warning: {text}" for text in found.warnings)])
    )
    output.tell(f"Wrote {out} and {out.with_suffix('.csv')}")
    if as_json:
        result = {
            "savings": found.savings,
            "sensitivity": found.sensitivity,
            "fitted": span(found.fit.series),
            "replayed": span(found.replayed),
            "assumed": found.fit.assumed,
            "notes": found.fit.series.notes,
            "warnings": found.warnings,
            "versions": versions("pandas"),
        }
        output.print_json(result)
        return
    print(report.conclusion())
    for table in report.savings(), report.plant(), report.sensitivity():
        output.print_table(table)

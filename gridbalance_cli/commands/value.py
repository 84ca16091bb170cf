"""`gridbalance value`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gridbalance_cli import options
from gridbalance_cli.options import with_options
from gridbalance_cli.reading_options import Records, plant_options, reading_options
from gridbalance_cli.reports import TEMPLATES

if TYPE_CHECKING:
    from gridbalance_studies import Battery, Valuation


def battery_options(
    battery_gw: Annotated[
        list[float] | None,
        Option(help="Size a new battery of this power, its half and its double; or repeat it."),
    ] = None,
    battery_hours: Annotated[float | None, Option(help="Its hours; by default 2.")] = None,
    battery_round_trip: Annotated[
        float | None, Option(help="Its efficiency; by default 0.85.")
    ] = None,
    battery_years: Annotated[float | None, Option(help="Its life; by default 15.")] = None,
    battery_interest: Annotated[
        float | None, Option(help="Its real cost of capital; by default 0.07.")
    ] = None,
) -> "Battery | None":
    """The battery, if any of its options is given."""
    given = {
        name.removeprefix("battery_"): number
        for name, number in dict(locals()).items()
        if number is not None
    }
    from gridbalance_studies import Battery

    return Battery(given.pop("gw", ()), **given) if given else None


@with_options(battery=battery_options, plant=plant_options, reading=reading_options)
def value(
    files: Records,
    battery: "Battery | None",
    plant: dict[str, Any],
    reading: dict[str, Any],
    out: Annotated[
        Path, Option(metavar="FILE.html", help="The page. FILE.csv and FILE.jobs go beside it.")
    ] = Path("value.html"),
    replay_days: Annotated[
        int | None,
        Option(help="Days at the end to keep from the fit, and replay; by default, half."),
    ] = None,
    periods: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write a row for each replayed period.")
    ] = None,
    scheduler: options.Scheduler = None,
    figures: options.Figures = None,
    as_json: options.Json = False,
) -> None:
    """Price curtailment, storage and a new battery on a record, and check that on unseen days."""
    import gridbalance_studies
    from exact_dp.reports import currency, output
    from gridbalance_cli.reports.valuation import ValuationReport

    outputs = [*output.with_suffixes(out, ".html", ".csv"), *output.with_suffixes(periods, ".csv")]
    output.check_figures(figures)
    output.check_outputs(outputs, files)
    found = gridbalance_studies.value(
        *files,
        replay_days=replay_days,
        battery=battery,
        folder=out.with_suffix(".jobs"),
        scheduler=scheduler,
        progress=True,
        **plant,
        **reading,
    )
    currency.use(found.currency)
    report = ValuationReport(found, battery)

    output.write_csv(out.with_suffix(".csv"), _saving_rows(found))
    if periods:
        output.write_csv(periods, _period_rows(found))
    label = ", ".join(file.name for file in files[:3])
    output.write_page(
        out, TEMPLATES / "value.html", report=report, label=label, charts=_charts(found)
    )
    output.write_figures(figures, _charts(found))
    output.tell("\n".join([*found.fit.notes, *(f"Warning: {text}" for text in report.warnings)]))
    output.tell(f"Wrote {', '.join(map(str, outputs[:-1]))} and {outputs[-1]}")
    if as_json:
        output.print_json(_result(found))
        return
    print(report.conclusion())
    print(report.likeness())
    if report.balance:
        print(report.balance)
    for table in report.tables():
        output.print_table(table)


def _charts(found: "Valuation") -> dict[str, Any]:
    from exact_dp.reports import plots
    from gridbalance_cli.reports.plots import value as drawings

    charts = {}
    if found.check["fits"]:
        charts["savings"] = plots.chart(drawings.savings, found)
        charts["sensitivity"] = plots.chart(drawings.sensitivity, found)
    if found.check["price"] or found.check["fleet"]:
        charts["likeness"] = plots.chart(drawings.against_record, found)
    if found.battery and found.check["fits"]:
        charts["battery"] = plots.chart(drawings.battery, found)
    return charts


def _saving_rows(found: "Valuation") -> list[dict[str, Any]]:
    """The savings with their variations, and then the batteries."""
    rows = []
    for saving in found.savings:
        row = dict(saving)
        for varied in found.sensitivity:
            column = f"model_usd_per_day[{varied['key']}={varied['value']:.6g}]"
            row[column] = varied["savings_usd_per_day"][saving["name"]]
        rows.append(row)
    rows += [{"name": f"battery of {row['power_gw']:g} GW"} | row for row in found.battery]
    return [row | {"currency": found.currency} for row in rows]


def _period_rows(found: "Valuation") -> list[dict[str, Any]]:
    rows = []
    for time, row in found.periods.to_dict("index").items():
        known = {key: None if math.isnan(number) else number for key, number in row.items()}
        rows.append({"time": time.isoformat()} | known | {"currency": found.currency})
    return rows


def _figures(found: "Valuation") -> dict[str, Any]:
    from gridbalance_cli.reports.valuation import span

    return {
        "savings": found.savings,
        "sensitivity": found.sensitivity,
        "battery": found.battery,
        "check": found.check,
        "days": found.days,
        "fitted": span(found.fit.series),
        "replayed": span(found.replayed),
        "measured": found.fit.measured,
        "assumed": found.fit.assumed,
    }


def _result(found: "Valuation") -> dict[str, Any]:
    from gridbalance_env.support.versions import versions

    return _figures(found) | {
        "currency": found.currency,
        "windows": found.windows,
        "seasons": [_figures(season) for season in found.seasons],
        "columns": found.fit.series.columns,
        "balance": found.fit.series.balance,
        "notes": found.fit.notes,
        "warnings": found.warnings,
        "versions": versions("pandas"),
    }

"""`gridbalance fit`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gridbalance_cli import options
from gridbalance_cli.options import with_options
from gridbalance_cli.reading_options import Records, plant_options, reading_options


@with_options(plant=plant_options, reading=reading_options)
def fit(
    files: Records,
    plant: dict[str, Any],
    reading: dict[str, Any],
    out: Annotated[Path, Option(metavar="FILE.toml", help="The scenario to write.")],
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Draw the record against the model.")
    ] = None,
    chains: Annotated[
        str,
        Option(
            help="forecast allows for later weeks, and is the one to plan with. record has the "
            "record's own variances. paper has the paper's 7, 3 and 5 levels."
        ),
    ] = "forecast",
    hourly_shift: Annotated[
        bool,
        Option(
            "--hourly-shift",
            help="Shift each hour's load to give any prices their daily shape, as value does.",
        ),
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Fit a scenario to recorded load, wind and solar, and to any fuels and prices."""
    import gridbalance_studies
    from exact_dp.reports import output
    from gridbalance_cli.reports import record

    output.check_outputs([out, *output.with_suffixes(plot, ".png")], files)
    fitted = gridbalance_studies.fit(
        *files, chains=chains, hourly_shift=hourly_shift, **plant, **reading
    )
    fitted.save(out)
    if plot:
        from exact_dp.reports.plots import picture
        from gridbalance_cli.reports.plots.fit import data_against_model

        output.write_png(plot, picture(data_against_model, fitted))
    (output.tell if as_json else print)("\n".join(fitted.describe()))
    if balance := record.balance_sentence(fitted.series):
        output.tell(balance)
    for warning in fitted.warnings:
        output.tell(f"Warning: {warning}")
    output.tell(f"Wrote {out}")
    if as_json:
        of_record = (
            "mean_load_gw",
            "mean_wind_gw",
            "mean_solar_gw",
            "days",
            "step_minutes",
            "columns",
            "balance",
        )
        of_fit = "notes", "estimates", "measured", "assumed", "warnings", "chains"
        result = {key: getattr(fitted.series, key) for key in of_record}
        result |= {key: getattr(fitted, key) for key in (*of_fit, "independent_days")}
        output.print_json(result | {"currency": fitted.scenario.currency or "USD"})

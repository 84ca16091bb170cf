"""`gridbalance fit`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gridbalance_cli import options
from gridbalance_cli.options import reading_options, with_options


@with_options(reading=reading_options)
def fit(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="CSV, TSV or xlsx files.")],
    reading: dict[str, Any],
    out: Annotated[Path, Option(metavar="FILE.toml", help="The scenario to write.")],
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Draw data against model.")
    ] = None,
    fleet: options.Fleet = None,
    capacity_gw: Annotated[float | None, Option(help="The slow plants' capacity.")] = None,
    baseload_gw: Annotated[float | None, Option(help="The output that never changes.")] = None,
    storage_gwh: options.StorageSize = None,
    storage_gw: Annotated[float | None, Option(help="The storage's power.")] = None,
    changes: options.Changes = None,
    as_json: options.Json = False,
) -> None:
    """Fit a scenario to recorded load and wind."""
    from gridbalance_cli.reports import output
    from gridbalance_env import data

    output.check_outputs([out, *output.with_suffixes(plot, ".png")], files)
    fitted = data.fit(
        *files,
        fleet=fleet,
        capacity_gw=capacity_gw,
        baseload_gw=baseload_gw,
        storage_gwh=storage_gwh,
        storage_gw=storage_gw,
        changes=options.pairs(changes),
        **reading,
    )
    fitted.save(out)
    if plot:
        from gridbalance_cli.reports.plots.fit import data_against_model

        output.write_png(plot, data_against_model(fitted))
    (output.tell if as_json else print)("\n".join(fitted.describe()))
    for warning in fitted.warnings:
        output.tell(f"Warning: {warning}")
    output.tell(f"Wrote {out}")
    if as_json:
        keys = "mean_load_gw", "mean_wind_gw", "days", "step_minutes", "notes"
        figures = {key: getattr(fitted, key) for key in ("estimates", "assumed", "warnings")}
        output.print_json({key: getattr(fitted.series, key) for key in keys} | figures)

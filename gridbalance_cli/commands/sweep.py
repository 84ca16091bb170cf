"""`gridbalance sweep`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gridbalance_cli import options
from gridbalance_cli.options import Chosen, scenario_options, with_options


def _values(text: str) -> list[Any]:
    listed = options.value_of(f"[{text}]")
    return listed if isinstance(listed, list) else [*map(options.value_of, text.split(","))]


@with_options(chosen=scenario_options)
def sweep(
    chosen: Chosen,
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY=A,B,...",
            help="Values of wind_scale, storage_gwh, curtailment, fleet, or a key such as "
            "fleet.cycling_usd_per_mw. Repeatable; the first is the plot's horizontal axis.",
        ),
    ],
    out: Annotated[
        Path, Option(metavar="FILE.csv", help="The table. FILE.png and FILE.jobs go beside it.")
    ] = Path("sweep.csv"),
    tol: options.Tolerance = 1e-6,
    breakdown: Annotated[
        bool, Option(help="Add the cost components and the wind curtailed.")
    ] = True,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Solve every combination of values. A rerun does only what is missing."""
    import exact_dp
    from gridbalance_cli.reports import output
    from gridbalance_cli.reports.plots.sweep import sweep_lines
    from gridbalance_env import GridBalanceError

    output.check_outputs(output.with_suffixes(out, ".csv", ".png"), [chosen.source])
    grid = {key.replace("-", "_"): values for key, values in options.pairs(vary, _values).items()}
    rows = exact_dp.sweep(
        chosen.scenario,
        vary=grid,
        tol=tol,
        breakdown=breakdown,
        folder=out.with_suffix(".jobs"),
        scheduler=scheduler,
        progress=True,
    )
    output.write_csv(out, ({"scenario": chosen.label} | row for row in rows))
    output.write_png(out.with_suffix(".png"), sweep_lines(rows, list(grid), chosen.label))
    output.tell(f"Wrote {out} and {out.with_suffix('.png')}")
    done, failed = [r for r in rows if not r["error"]], [r for r in rows if r["error"]]
    if as_json:
        output.print_json({"scenario": chosen.label, "rows": rows})
    elif done:
        output.print_table(
            [*grid, "$ a day", "saving on the first", "wind curtailed"],
            (
                [
                    *(row[key] for key in grid),
                    output.dollars(row["usd_per_day"]),
                    output.dollars(done[0]["usd_per_day"] - row["usd_per_day"]),
                    f"{row['curtailed_share']:.2%}" if breakdown else "-",
                ]
                for row in done
            ),
            labels=len(grid),
        )
    if failed:
        raise GridBalanceError(
            f"{len(failed)} of {len(rows)} cases failed; see the error column of {out}. The others "
            f"are kept, and the same command retries only these. The first: {failed[0]['error']}"
        )

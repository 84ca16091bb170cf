"""`gridbalance sweep`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gridbalance_cli import options
from gridbalance_cli.options import Chosen, scenario_options, with_options

if TYPE_CHECKING:
    from exact_dp.reports.tables import Table

# The keys that take a list.
_LISTS = (
    "production_usd_per_mwh",
    "hourly_gw",
    "profile_gw",
    "noise",
    "transition",
    "supply",
    "export",
)


def _values(text: str) -> list[Any]:
    listed = options.value_of(f"[{text}]")
    return listed if isinstance(listed, list) else [*map(options.value_of, text.split(","))]


def _varied(texts: list[str], chosen: Chosen) -> dict[str, list[Any]]:
    """The values by key. Brackets round them all are dropped, unless the key takes a list."""
    from gridbalance_env.scenario.catalog import SHORTHANDS

    same_spelling = [
        re.sub(r"^[^=.]*|[^=.]*(?==)", lambda part: part[0].replace("-", "_"), text, count=2)
        for text in texts
    ]
    varied = options.pairs(same_spelling, _values)
    for key, values in varied.items():
        takes_list = key.rpartition(".")[2] in _LISTS or re.fullmatch(
            r"(chain\..*|solar\.cloudiness)\.levels", key
        )
        if len(values) == 1 and isinstance(values[0], list) and not takes_list:
            varied[key] = values[0]
    chosen.refuse((SHORTHANDS.get(key, key) for key in varied), "--vary gives the same value")
    return varied


def _brackets_table(rows: list[dict[str, Any]], keys: list[str]) -> "Table":
    """A network's optimum is known within a bracket, and so is each saving."""
    from exact_dp.reports import currency
    from exact_dp.reports.tables import Table, with_range

    first = rows[0]
    lines = []
    for row in rows:
        low, high = row["lower_usd_per_day"], row["upper_usd_per_day"]
        ends = first["lower_usd_per_day"] - high, first["upper_usd_per_day"] - low
        saving = with_range(
            first["usd_per_day"] - row["usd_per_day"], None if row is first else ends
        )
        lines.append([*(row[key] for key in keys), f"{low:,.0f} to {high:,.0f}", *saving])
    return Table([*keys, currency.a_day(), "saving on the first", "range"], lines, len(keys))


def _table(rows: list[dict[str, Any]], keys: list[str], chosen: Chosen) -> "Table":
    from exact_dp.reports import currency
    from exact_dp.reports.tables import Table, dollars
    from gridbalance_env.simulation.render import units_of

    if chosen.is_network:
        return _brackets_table(rows, keys)
    units = units_of(chosen.scenario)
    headings = [*keys, currency.a_day(), "saving on the first", "curtailed"]
    has_market = any("co2_t_per_day" in row for row in rows)
    if has_market:
        headings += ["mean price", "CO2, t a day", f"started, {units.power} a day"]
    lines = []
    for row in rows:
        cells = [row[key] for key in keys]
        cells.append(dollars(row["usd_per_day"]))
        cells.append(dollars(rows[0]["usd_per_day"] - row["usd_per_day"]))
        cells.append(f"{row['curtailed_share']:.2%}" if "curtailed_share" in row else "-")
        if has_market:
            cells.append(dollars(row["mean_price_usd_per_mwh"]))
            cells.append(dollars(row.get("co2_t_per_day")))
            cells.append(dollars(units.per_gw * row["started_gw_per_day"]))
        lines.append(cells)
    return Table(headings, lines, len(keys))


@with_options(chosen=scenario_options)
def sweep(
    chosen: Chosen,
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY=A,B,...",
            help="Values of wind_scale, solar_scale, storage, storage_gwh, curtailment, fleet, "
            "or a key such as fleet.cycling_usd_per_mw or line.NAME.capacity_gw. Repeatable; the "
            "first is the plot's horizontal axis.",
        ),
    ],
    out: Annotated[
        Path, Option(metavar="FILE.csv", help="The table. FILE.png and FILE.jobs go beside it.")
    ] = Path("sweep.csv"),
    tol: options.Tolerance = None,
    breakdown: Annotated[
        bool, Option(help="Add the cost components, the energy curtailed, the price and any CO2.")
    ] = True,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Solve every combination of values. A rerun does only what is missing."""
    import gridbalance_studies
    from exact_dp.reports import output
    from exact_dp.reports.plots import picture
    from gridbalance_cli.reports.plots.sweep import sweep_lines
    from gridbalance_env import GridBalanceError

    output.check_outputs(output.with_suffixes(out, ".csv", ".png"), [chosen.source])
    grid = _varied(vary, chosen)
    rows = gridbalance_studies.sweep(
        chosen.scenario,
        vary=grid,
        changes=chosen.changes,
        tol=tol,
        breakdown=breakdown,
        folder=out.with_suffix(".jobs"),
        scheduler=scheduler,
        progress=True,
    )
    done = [r for r in rows if not r["error"]]
    failed = [r for r in rows if r["error"]]
    output.write_csv(
        out, ({"scenario": chosen.label} | row for row in rows), incomplete=bool(failed)
    )
    drawn = picture(sweep_lines, rows, list(grid), chosen.label)
    output.write_png(out.with_suffix(".png"), drawn, incomplete=bool(failed))
    output.tell(f"Wrote {out} and {out.with_suffix('.png')}")
    if as_json:
        output.print_json({"scenario": chosen.label, "rows": rows})
    elif done:
        output.print_table(_table(done, list(grid), chosen))
    if failed:
        raise GridBalanceError(
            f"{len(failed)} of {len(rows)} cases failed; see the error column of {out}. The others "
            f"are kept, and the same command retries only these. The first: {failed[0]['error']}"
        )

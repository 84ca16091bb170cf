"""`gridbalance suite`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gridbalance_cli import options
from gridbalance_cli.own_agents import needs_agents


def _entries(
    sources: Sequence[str], grids: Sequence[str], name: str | None, **about: Any
) -> list[Any]:
    """An entry for each folder, and one for all the GRID=AGENT pairs together."""
    from agents import Entry
    from gridbalance_env import GridBalanceError

    found: list[tuple[str, dict[str, list[Any]]]] = []
    paired: dict[str, list[Any]] = {}
    for source in sources:
        grid, equals, agent = source.partition("=")
        if equals and not Path(source).exists():
            paired.setdefault(grid, []).append(agent)
            continue
        places = {
            g: [Path(source, Path(g).name + ending) for ending in ("", ".zip", ".npz")]
            for g in grids
        }
        inside = {
            g: own for g, paths in places.items() if (own := [p for p in paths if p.exists()])
        }
        if not inside:
            raise GridBalanceError(
                f"--agent {source} has nothing named after a grid. Give a folder that holds one "
                f"such as {Path(source, Path(grids[0]).name)}, or write GRID=AGENT."
            )
        found.append((Path(source).resolve().name, inside))
    found += [("mine", paired)] if paired else []
    if name and len(found) != 1:
        raise GridBalanceError(
            "--name is for a single entry. Leave it out, and folders name theirs."
        )
    return [Entry(name or own, agents, **about) for own, agents in found]


def _env(sources: Sequence[str]) -> Any:
    """What `--env` gives an entry: one function, or one for each grid."""
    from agents.by_name import imported

    if len(sources) == 1 and "=" not in sources[0]:
        return imported(sources[0], "environment")
    return options.pairs(sources, lambda source: imported(source, "environment")) or None


@needs_agents
def suite(
    agent: Annotated[
        list[str] | None,
        Option(
            metavar="DIR",
            help="An entry: a folder with a folder of runs or zips for each grid. Or GRID=AGENT, "
            "with any agent that compare takes. Repeatable.",
        ),
    ] = None,
    name: Annotated[str | None, Option(help="The entry's name; by default, its folder's.")] = None,
    track: Annotated[
        str | None, Option(help="plain or assisted; by default, what the agents show.")
    ] = None,
    steps: Annotated[
        int | None,
        Option(min=0, help="The steps that each agent trained for, over all its runs."),
    ] = None,
    env: Annotated[
        list[str] | None,
        Option(
            metavar="MODULE:NAME",
            help="A function from a grid's name to your agents' own wrapped environment. Or "
            "GRID=MODULE:NAME, repeated, for functions without an argument.",
        ),
    ] = None,
    stochastic: options.Stochastic = False,
    assisted: options.Assisted = False,
    continuous: options.Continuous = False,
    baseline: options.Baselines = None,
    shipped: Annotated[bool, Option(help="List our shipped agents of each track.")] = True,
    grid: Annotated[
        list[str] | None,
        Option(metavar="SCENARIO", help="For a trial, score these grids instead. Repeatable."),
    ] = None,
    out: Annotated[
        Path, Option(metavar="FILE.html", help="The page. FILE.json and FILE.jobs go beside it.")
    ] = Path("suite.html"),
    scheduler: options.Scheduler = None,
    figures: options.Figures = None,
    as_json: options.Json = False,
) -> None:
    """Score agents on the benchmark's five grids. A rerun does only what is missing."""
    import agents
    from agents.by_name import QUICK_BASELINES
    from agents.leaderboard.standings import SUITE_GRIDS
    from gridbalance_cli.reports import output, plots, standings
    from gridbalance_cli.reports.plots.suite import ratios
    from gridbalance_env import GridBalanceError
    from gridbalance_env.support.versions import versions

    output.check_figures(figures)
    output.check_outputs(output.with_suffixes(out, ".html", ".json"), grid or ())
    described = {
        "--name": name,
        "--track": track,
        "--steps": steps,
        "--env": env or None,
        "--stochastic": stochastic or None,
        "--assisted": assisted or None,
    }
    if not agent and (given := [flag for flag, value in described.items() if value is not None]):
        raise GridBalanceError(f"{given[0]} describes an entry. Give one with --agent.")
    entries = _entries(
        agent or (),
        grid or SUITE_GRIDS,
        name,
        track=track,
        steps=steps,
        wrapped=assisted,
        env=_env(env or ()),
        deterministic=not stochastic,
    )
    found = agents.suite(
        entries,
        grids=grid or SUITE_GRIDS,
        baselines=baseline or QUICK_BASELINES,
        shipped=shipped,
        folder=out.with_suffix(".jobs"),
        scheduler=scheduler,
        progress=True,
        continuous=continuous,
    )
    result = vars(found) | {"versions": versions()}
    output.write_json(out.with_suffix(".json"), result)
    parts = (
        standings.measure,
        standings.conclusion,
        standings.leaderboard,
        standings.terms,
        standings.grids,
        standings.runs,
        standings.remarks,
    )
    page = {part.__name__: part(found) for part in parts}
    chart = plots.chart(ratios, found, standings.measure(found))
    output.write_page(out, "suite.html", standings=found, chart=chart, **page)
    output.write_figures(figures, {"ratios": chart})
    output.tell(f"Wrote {out} and {out.with_suffix('.json')}")
    if as_json:
        output.print_json(result)
    else:
        units = f"Each {standings.measure(found)} over the rule's, and in dollars a day:"
        print(standings.conclusion(found), units)
        output.print_table(standings.leaderboard(found))
        for remark in standings.remarks(found):
            print(remark)

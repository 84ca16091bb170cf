"""`gridbalance suite`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gridbalance_cli import options
from gridbalance_cli.own_agents import needs_agents
from gridbalance_cli.reports import TEMPLATES


def _by_grid(sources: Sequence[str], grids: Sequence[str]) -> list[tuple[str, Any]]:
    """A name and agents for each folder, and for all the GRID=AGENT pairs together."""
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
    return [*found, ("mine", paired)] if paired else found


def _entries(found: Sequence[tuple[str, Any]], name: str | None, **about: Any) -> list[Any]:
    from agents import Entry
    from gridbalance_env import GridBalanceError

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
            "with any agent that compare takes. With --family, just that agent, or a folder of "
            "its seeds. Repeatable.",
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
    method: Annotated[
        str | None,
        Option(help="sampled plays each of your agents in one long run, and assumes nothing."),
    ] = None,
    assisted: options.Assisted = False,
    continuous: options.Continuous = False,
    family: options.Family = False,
    training_grids: options.TrainingGrids = None,
    context: options.Context = True,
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
    """Score agents on the benchmark's grids. A rerun does only what is missing."""
    import agents
    from agents.by_name import QUICK_BASELINES
    from agents.leaderboard.standings import SUITE_GRIDS
    from exact_dp.reports import output, plots
    from gridbalance_cli.reports import standings
    from gridbalance_cli.reports.plots.suite import by_parameter, ratios
    from gridbalance_env import GridBalanceError
    from gridbalance_env.support.versions import versions

    output.check_figures(figures)
    output.check_outputs(output.with_suffixes(out, ".html", ".json"), grid or ())
    described = {
        "--name": name,
        "--track": track,
        "--steps": steps,
        "--method": method,
        "--env": env or None,
        "--stochastic": stochastic or None,
        "--assisted": assisted or None,
        "--training-grids": training_grids,
        "--no-context": None if context else True,
    }
    if not agent and (given := [flag for flag, value in described.items() if value is not None]):
        raise GridBalanceError(f"{given[0]} describes an entry. Give one with --agent.")
    if family:
        named = [(Path(source).resolve().stem, source) for source in agent or ()]
    else:
        named = _by_grid(agent or (), grid or SUITE_GRIDS)
    entries = _entries(
        named,
        name,
        track=track,
        steps=steps,
        method=method,
        wrapped=assisted,
        env=_env(env or ()),
        deterministic=not stochastic,
        context=context,
        training_grids=range(training_grids) if training_grids else None,
    )
    found = agents.suite(
        entries,
        grids=grid or None,
        baselines=baseline or QUICK_BASELINES,
        shipped=shipped,
        folder=out.with_suffix(".jobs"),
        scheduler=scheduler,
        progress=True,
        continuous=continuous,
        family=family,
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
    charts = {"ratios": plots.chart(ratios, found, standings.measure(found))}
    if family:
        charts["parameters"] = plots.chart(by_parameter, found)
    output.write_page(out, TEMPLATES / "suite.html", standings=found, charts=charts, **page)
    output.write_figures(figures, charts)
    output.tell(f"Wrote {out} and {out.with_suffix('.json')}")
    if as_json:
        output.print_json(result)
    else:
        units = f"Each {standings.measure(found)} over the rule's, and in dollars a day:"
        print(standings.conclusion(found), units)
        output.print_table(standings.leaderboard(found))
        for remark in standings.remarks(found):
            print(remark)

"""`gridbalance train`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from gridbalance_cli import options
from gridbalance_cli.options import Chosen, scenario_options, with_options
from gridbalance_cli.own_agents import needs_agents


@with_options(chosen=scenario_options)
@needs_agents
def train(
    chosen: Chosen,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run's folder; runs/ALGO-SEED by default.")
    ] = None,
    track: Annotated[
        str | None,
        Option(help="assisted, by default; or plain, to learn through Gymnasium's API alone."),
    ] = None,
    algo: Annotated[
        str | None,
        Option(
            help="On the assisted track: ppo, by default, dqn (lattice), sac (continuous), or "
            "pathwise, which uses the simulator's gradients. All but dqn take a network."
        ),
    ] = None,
    continuous: options.Continuous = False,
    family: options.Family = False,
    training_grids: options.TrainingGrids = None,
    context: options.Context = True,
    seed: Annotated[
        list[int] | None, Option(help="0 by default. Repeat it to train several, in DIR/seed-N.")
    ] = None,
    steps: Annotated[int | None, Option(help="Stop after this many steps.")] = None,
    minutes: Annotated[float | None, Option(help="Stop after this much training time.")] = None,
    setting: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="Change a setting, as sb3.gamma=0.99. Repeatable."),
    ] = None,
    curve: Annotated[
        bool, Option("--curve", help="Record the true regret along the way, for the report.")
    ] = False,
    threads: Annotated[int, Option(min=1, max=1024, help="For torch.")] = 1,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Train an agent. The same command again resumes it."""
    from agents.training import plans, runs, seeds
    from exact_dp.reports import output

    algo = plans.chosen_algo(algo, track, family)
    numbers = list(dict.fromkeys(seed or [0]))
    out = out or Path("runs", "-".join(["family" if family else algo, *map(str, numbers)]))
    alone = len(numbers) == 1 and not scheduler
    is_named = chosen.source is not None or chosen.options
    planned = [
        plans.plan_of(
            chosen.scenario if is_named else None,
            algo,
            out=out if alone else seeds.seed_folder(out, number),
            continuous=continuous or None,
            seed=number,
            steps=steps,
            minutes=minutes,
            settings=options.pairs(setting),
            family=family,
            training_grids=range(training_grids) if training_grids else None,
            context=context,
        )
        for number in numbers
    ]
    command = shlex.join(["gridbalance", *sys.argv[1:]])
    if alone:
        trained = [runs.train_by_plan(planned[0], out, curve, threads, command, progress=True)]
    else:
        trained = seeds.train_seeds(planned, out, curve, threads, command, scheduler, progress=True)
    records = [{key: a.record[key] for key in ("seed", "steps", "seconds")} for a in trained]
    totals = {key: sum(run[key] for run in records) for key in ("steps", "seconds")}
    if as_json:
        output.print_json({"algo": algo, "out": str(out), **totals, "runs": records})
    else:
        scoring = "'gridbalance compare' the same scenario and"
        if family:
            scoring = "'gridbalance suite --family'"
        print(
            f"{algo} trained for {totals['steps']:,} steps in {totals['seconds']:,.0f} s. To score "
            f"it, give {scoring} --agent {shlex.quote(str(out))}"
        )

"""`gridbalance compare`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from gridbalance_cli import options
from gridbalance_cli.options import Chosen, scenario_options, with_options
from gridbalance_cli.own_agents import needs_agents

_MPC_DAYS = 256


@with_options(chosen=scenario_options)
@needs_agents
def compare(
    chosen: Chosen,
    agent: options.Agents = None,
    baseline: options.Baselines = None,
    continuous: options.Continuous = False,
    seed: options.Seed = 0,
    days: Annotated[
        int | None, Option(min=8, help="Days to score: 2048 by default, 256 with mpc.")
    ] = None,
    solution: Annotated[Path | None, Option(help="A file from 'solve --out' to reuse.")] = None,
    out: options.Report = None,
    as_json: options.Json = False,
) -> None:
    """Score policies against the optimum, on the same weather."""
    import dataclasses

    import agents
    import exact_dp
    from agents import by_name
    from agents.training import seeds
    from exact_dp.policies.tables import check_tables_fit
    from exact_dp.scoring import sampled
    from gridbalance_cli.reports import output, ranking
    from gridbalance_env.support.versions import versions

    output.check_outputs(output.with_suffixes(out, ".html", ".csv"), [chosen.source, solution])
    check_tables_fit(chosen.scenario)
    stored = exact_dp.load(solution, chosen.scenario) if solution else None
    continuous = continuous or by_name.all_continuous(agent or ())
    names = baseline or by_name.QUICK_BASELINES
    policies = by_name.gather(chosen.scenario, continuous, names, agent or (), progress=True)
    solved = sampled.solved(stored or chosen.scenario, progress=True)
    days = days or (_MPC_DAYS if "mpc" in names else sampled.DAYS)
    scores = agents.compare(
        policies, solved, continuous=continuous, seed=seed, days=days, progress=True
    )
    result = {
        "scenario": chosen.label,
        "environment": "GridBalanceContinuous-v0" if continuous else "GridBalance-v0",
        "states": solved.states,
        "optimum_usd_per_day": solved.usd_per_day,
        "seed": seed,
        "days": days,
        "policies": [score.to_dict() for score in scores],
        "seed_groups": [dataclasses.asdict(s) for s in seeds.summarise_seeds(policies, scores)],
        "versions": versions(),
    }
    ranking.present(result, scores, policies, chosen.scenario, out, as_json)

"""`gridbalance export`."""

from typing import Annotated

from typer import Option

from gridbalance_cli import options
from gridbalance_cli.options import Chosen, scenario_options, with_options
from gridbalance_cli.own_agents import needs_agents


@with_options(chosen=scenario_options)
@needs_agents
def export(
    chosen: Chosen,
    dataset: Annotated[str, Option(metavar="ID", help="Such as gridbalance/optimal-v0.")],
    policy: Annotated[str, Option(help="optimal, dp, a baseline, or an agent.")] = "optimal",
    continuous: options.Continuous = False,
    episodes: Annotated[int, Option(min=1, help="Of seven days each.")] = 100,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Record a policy's trajectories as a Minari dataset."""
    import agents
    from agents import by_name, offline
    from exact_dp.scoring import sampled
    from gridbalance_cli.reports import output
    from gridbalance_env import Policy

    folder = offline.check_new(dataset)
    actor: Policy
    if policy in ("optimal", "dp"):
        continuous = continuous or policy == "dp"
        solution = sampled.solved(chosen.scenario, progress=True)
        actor = solution.continuous_policy if continuous else solution.policy
    elif policy in agents.BASELINES:
        actor = agents.baseline(policy, chosen.scenario, continuous=continuous)
    else:
        continuous = continuous or by_name.all_continuous([policy])
        actor = by_name.agents_at(policy, chosen.scenario, continuous)[0][1]
    made = agents.export_dataset(
        actor, dataset, chosen.scenario, continuous=continuous, episodes=episodes, seed=seed
    )
    if as_json:
        counts = {"episodes": int(made.total_episodes), "steps": int(made.total_steps)}
        output.print_json({"dataset": dataset, "folder": str(folder), **counts})
    else:
        print(f"Wrote {made.total_steps:,} steps to {folder}")

"""`gridbalance export`."""

from dataclasses import replace
from typing import Annotated, Any

from typer import Option

from gridbalance_cli import options
from gridbalance_cli.options import Chosen, grid_options, with_options
from gridbalance_cli.own_agents import needs_agents


@with_options(chosen=grid_options)
@needs_agents
def export(
    chosen: Chosen,
    dataset: Annotated[str, Option(metavar="ID", help="Such as gridbalance/optimal-v0.")],
    policy: Annotated[str, Option(help="optimal, dp, a baseline, or an agent.")] = "optimal",
    env: options.Env = None,
    stochastic: options.Stochastic = False,
    vecnormalize: options.Statistics = None,
    assisted: options.Assisted = False,
    continuous: options.Continuous = False,
    flat: Annotated[
        bool, Option("--flat", help="Record one Discrete action, as FlatAction has.")
    ] = False,
    episodes: Annotated[int, Option(min=1, help="Of seven days each.")] = 100,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Record a policy's trajectories as a Minari dataset."""
    import agents
    import exact_dp
    from agents import by_name, offline
    from exact_dp.reports import output
    from gridbalance_env import GridBalanceError

    built_in = policy in ("optimal", "dp", *agents.BASELINES)
    continuous = continuous or policy == "dp" or (not built_in and by_name.all_continuous([policy]))
    terms = options.terms_for([] if built_in else [policy], assisted, env, stochastic)
    chosen = chosen.for_agents([] if built_in else [policy], terms, env)
    continuous = continuous or terms.is_continuous
    folder = offline.check_export(dataset, episodes, continuous, flat)
    statistics = by_name.statistics_for([policy], vecnormalize or ())
    terms = replace(terms, vecnormalize=statistics.get(policy))
    model: Any = chosen.scenario
    if policy in ("optimal", "dp"):
        model = exact_dp.solve(chosen.scenario, progress=True)
        actor = model.continuous_policy if continuous else model.policy
    elif built_in:
        actor = agents.baseline(policy, model, continuous=continuous, progress=True)
    else:
        (_, actor), *others = found = by_name.agents_at(policy, model, continuous, terms)
        if others:
            names = ", ".join(name for name, _ in found)
            raise GridBalanceError(
                f"--policy {policy} holds several agents: {names}. Give one's file."
            )
    made = agents.export_dataset(
        actor,
        dataset,
        model,
        continuous=continuous,
        episodes=episodes,
        seed=seed,
        flat=flat,
    )
    if as_json:
        counts = {"episodes": int(made.total_episodes), "steps": int(made.total_steps)}
        output.print_json({"dataset": dataset, "folder": str(folder), **counts})
    else:
        print(f"Wrote {made.total_steps:,} steps to {folder}")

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
    env: options.Env = None,
    stochastic: options.Stochastic = False,
    baseline: options.Baselines = None,
    vecnormalize: options.Statistics = None,
    assisted: options.Assisted = False,
    continuous: options.Continuous = False,
    method: Annotated[
        str | None,
        Option(
            help="auto is exact where a policy allows it, and is the default without --seed and "
            "--days. exact refuses to sample. sampled plays each of your agents in one long run."
        ),
    ] = None,
    seed: Annotated[
        int | None, Option(min=0, help="Chooses the sampled weather; 0 by default.")
    ] = None,
    days: Annotated[
        int | None,
        Option(
            min=8,
            help="Days to sample: 2048 by default, 512 in a network or with --method sampled, "
            "256 with mpc.",
        ),
    ] = None,
    limit: options.Limit = None,
    task: options.Task = None,
    solution: Annotated[Path | None, Option(help="A file from 'solve --out' to reuse.")] = None,
    out: options.Report = None,
    figures: options.Figures = None,
    as_json: options.Json = False,
) -> None:
    """Score policies against the optimum."""

    from agents import by_name
    from agents.score_cache import compare_with_cache
    from agents.training import seeds
    from exact_dp import ContinuousSolution, load, solve
    from exact_dp.evaluation.action_cache import MOST_STATES
    from exact_dp.reports import output, ranking
    from exact_dp.scoring import Scorer, Setting, kept_curves, over_seeds
    from gridbalance_env import GridBalanceError

    output.check_figures(figures)
    output.check_outputs(
        output.with_suffixes(out, ".html", ".csv"), [chosen.source, solution, *(agent or ())]
    )
    if method == "exact" and days is not None:
        raise GridBalanceError("--days is for sampling. Leave it out with --method exact.")
    terms = options.terms_for(agent, assisted, env, stochastic)
    chosen, limits = chosen.limited(limit, task)
    chosen = chosen.for_agents(agent, terms, env)
    usual = by_name.NETWORK_BASELINES if chosen.is_network else by_name.QUICK_BASELINES
    names = baseline or usual
    continuous = continuous or chosen.is_network
    if method == "exact" and not (baseline or continuous) and chosen.scenario.states > MOST_STATES:
        names = [name for name in names if name != "random"]
        output.tell("The random baseline is left out, since on this grid it can only be sampled.")
    stored = load(solution, chosen.scenario) if solution else None
    continuous = continuous or by_name.all_continuous(agent or ())
    continuous = continuous or terms.is_continuous or isinstance(stored, ContinuousSolution)
    if limits and stored and getattr(stored, "limits", None) != limits:
        raise GridBalanceError(f"{solution} was not solved under these limits. Leave it out.")
    if limits and not stored:
        stored = solve(chosen.scenario, limits=limits, continuous=continuous, progress=True)
    setting = Setting(stored or chosen.scenario, continuous)
    scorer = Scorer(setting, method, seed, days, _MPC_DAYS if "mpc" in names else None)
    policies = by_name.gather(
        chosen.scenario, continuous, names, agent or (), vecnormalize or (), terms, progress=True
    )
    if continuous:
        setting.find_optimum(progress=True)
    scores = compare_with_cache(scorer, policies)
    summaries = seeds.summarise_seeds(policies, scores)
    methods = {f"{s.members[0]} and {len(s.members) - 1} more": s.members for s in summaries}
    curves = over_seeds(kept_curves(policies, setting, scores), methods)
    drawn = bool(out or figures)
    report = ranking.ranking_of(chosen.label, scorer, scores, policies, summaries, curves, drawn)
    report.present(out, figures, as_json)

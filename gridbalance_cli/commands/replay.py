"""`gridbalance replay`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gridbalance_cli import options
from gridbalance_cli.options import with_options
from gridbalance_cli.own_agents import needs_agents
from gridbalance_cli.reading_options import Records, reading_options

_SWEEPS = 16  # of the continuous solver; more would refine it only in the model's own weather


@with_options(reading=reading_options)
@needs_agents
def replay(
    files: Records,
    reading: dict[str, Any],
    scenario: Annotated[
        str | None,
        Option(help="The plant, and the model that policies plan with. By default, a fit to FILE."),
    ] = None,
    agent: options.Agents = None,
    env: options.Env = None,
    stochastic: options.Stochastic = False,
    baseline: options.Baselines = None,
    vecnormalize: options.Statistics = None,
    assisted: options.Assisted = False,
    out: options.Report = None,
    figures: options.Figures = None,
    as_json: options.Json = False,
) -> None:
    """Run policies over recorded history, beside a perfect-foresight bound."""
    import gridbalance_studies
    from agents import by_name
    from exact_dp import solve
    from exact_dp.policies.tables import check_tables_fit
    from exact_dp.reports import output, ranking
    from gridbalance_env import load_scenario
    from gridbalance_env.support.versions import versions
    from gridbalance_studies import replaying

    output.check_figures(figures)
    output.check_outputs(output.with_suffixes(out, ".html", ".csv"), [*files, scenario])
    names = baseline or by_name.QUICK_BASELINES
    terms = options.terms_for(agent, assisted, env, stochastic)
    for name in names:
        by_name.check_baseline(name)
    given = None if scenario is None else load_scenario(scenario)
    if terms.env:
        given = terms.setting(given).scenario
    series = gridbalance_studies.read_series(*files, **reading)
    model = given or gridbalance_studies.fit(series, plant="template").scenario
    notes = [*series.notes, *(f"Warning: {warning}" for warning in series.warnings)]
    if given is None:
        notes.append("The model was fitted to these same days, with an assumed fleet and storage.")
    elif abs((model_gw := model.load.periods_gw.mean()) - series.mean_load_gw) > 0.25 * model_gw:
        notes.append(f"Warning: the scenario's mean load is {model_gw:.4g} GW. Is it this grid's?")
    output.tell("\n".join(notes))
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserWarning)
        replaying.check_record(series, model)
    notes += [f"Warning: {warning.message}" for warning in raised]
    check_tables_fit(model)
    policies = by_name.gather(
        model, True, names, agent or (), vecnormalize or (), terms, progress=True
    )
    optimum = solve(model, continuous=True, max_sweeps=_SWEEPS, progress=True)
    found = gridbalance_studies.replay(series, policies, optimum, progress=True)
    if found.bound_usd_per_day is None:
        notes.append("Warning: the perfect-foresight bound could not be found, and is left out.")
    if found.beyond_model_share > 0.01:
        notes.append(
            f"Warning: in {found.beyond_model_share:.0%} of periods the demand lies beyond the "
            "model's range. The solvers' policies and the rule can then do badly."
        )
        output.tell(notes[-1])
    result = {
        "scenario": Path(scenario).name if scenario else env or "fitted to the record",
        "environment": "GridBalanceContinuous-v0",
        "days": found.days,
        "bound_usd_per_day": found.bound_usd_per_day,
        "beyond_model_share": found.beyond_model_share,
        "sample_date": found.sample_date,
        "policies": [score.to_dict() for score in found.scores],
        "notes": notes,
        "versions": versions("clarabel", "highspy", "pandas"),
    }
    report = ranking.Ranking(result, found.scores, policies, model, found.weather_shares)
    if (out or figures) and model.has_market:
        from exact_dp.reports.plots import chart, market

        replayed = found.prices_usd_per_mwh.items()
        durations = {name: market.duration_of(prices) for name, prices in replayed}
        report.prices = chart(market.price_durations, durations)
    report.present(out, figures, as_json)

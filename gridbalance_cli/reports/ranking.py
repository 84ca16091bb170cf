"""Show scored policies: the table, the JSON, the page and the CSV of `compare` and `replay`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agents import Agent, Score
from gridbalance_cli.reports import output
from gridbalance_cli.reports.output import dollars
from gridbalance_env import Policy, Scenario


def present(
    result: dict[str, Any],
    scores: Sequence[Score],
    policies: Mapping[str, Policy],
    scenario: Scenario,
    out: Path | None,
    as_json: bool,
) -> None:
    """Write the report if one is asked for, and print the result."""
    measure = "regret" if result["environment"] == "GridBalance-v0" else "above the DP policy"
    if out:
        from gridbalance_cli.reports.plots import embedded
        from gridbalance_cli.reports.plots import scores as plots

        keys = "scenario", "environment", "seed", "days", "bound_usd_per_day"
        context = {key: result[key] for key in keys if key in result}
        output.write_csv(out.with_suffix(".csv"), (row | context for row in result["policies"]))
        records = {name: p.record for name, p in policies.items() if isinstance(p, Agent)}
        pictures = plots.all_pictures(scores, records, scenario, measure)
        output.write_page(
            out,
            "compare.html",
            result=result,
            measure=measure,
            records=records,
            toml=scenario.to_toml(),
            pictures={name: embedded(picture) for name, picture in pictures.items()},
        )
        output.tell(f"Wrote {out} and {out.with_suffix('.csv')}")
    if as_json:
        output.print_json(result)
    else:
        _print(result, scores, measure)


def _print(result: dict[str, Any], scores: Sequence[Score], measure: str) -> None:
    print(f"{result['scenario']}, {result['environment']}. Dollars a day:")
    bound = result.get("bound_usd_per_day")
    rows = []
    for score in scores:
        if bound is None:
            detail = " to ".join(map(dollars, score.regret_ci95 or ()))
        else:
            detail = dollars(score.cost_usd_per_day - bound)
        kind = "solver" if score.kind == "optimal" else score.kind
        regret, cost = dollars(score.regret_usd_per_day), dollars(score.cost_usd_per_day)
        rows.append((score.name, kind, score.method, regret, detail, cost))
    third = "range" if bound is None else "above the bound"
    output.print_table(["policy", "kind", "method", measure, third, "cost"], rows, labels=3)
    output.print_table(
        ["policy", "fuel", "cycling", "part-load", "min-gen", "peaking\npremium", "curtailed\nGWh"],
        (
            (
                s.name,
                *map(dollars, s.cost_parts_usd_per_day.values()),
                f"{s.curtailed_gwh_per_day:.2f}",
            )
            for s in scores
        ),
    )
    if any(score.method == "exact" for score in scores):
        print("An exact score's range bounds its numerical error.")
    if any(score.method == "sampled" for score in scores):
        print(f"A sampled score's range is a 95% interval, from {result['days']:,.0f} days.")
    for score in scores:
        for note in score.notes:
            print(f"{score.name}: {note}")
    for group in result.get("seed_groups", ()):
        print(
            f"{group['name']}, {len(group['seeds'])} seeds: median "
            f"{dollars(group['median_usd_per_day'])}, interquartile mean "
            f"{dollars(group['iqm_usd_per_day'])} ({' to '.join(map(dollars, group['iqm_ci95']))})"
        )
    if bound is None:
        optimum = dollars(result["optimum_usd_per_day"])
        print(f"The optimum over {result['states']:,} lattice states is ${optimum} a day.")
    else:
        print(f"With perfect foresight, no policy could cost less than ${dollars(bound)} a day.")

"""One solved and evaluated scenario as a flat row, and a sweep of them over a grid of values."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from exact_dp.scoring.charging import check_scoring_fits
from exact_dp.scoring.evaluation import evaluate
from exact_dp.solver import solve
from gridbalance_env import GridBalanceError, Scenario, load_scenario
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike
from gridbalance_env.support.files import PathLike
from gridbalance_env.support.jobs import Job, run_jobs

SHORTHANDS = ("fleet", "wind_scale", "storage", "storage_gwh", "curtailment")
_MOST_CASES = 100_000


def solve_case(scenario: dict[str, Any], tol: float, breakdown: bool) -> dict[str, Any]:
    """The job behind `sweep` and `paper`. Kept results are filed under this function's name."""
    if breakdown:
        check_scoring_fits(load_scenario(scenario))
    solution = solve(scenario, tol, progress=False)
    keys = "states", "usd_per_day", "lower_usd_per_day", "upper_usd_per_day"
    row = {key: getattr(solution, key) for key in keys}
    if breakdown:
        result = evaluate(solution, progress=False)
        row |= {f"{name}_usd_per_day": usd for name, usd in result.components_usd_per_day.items()}
        row["curtailed_gwh_per_day"] = result.curtailed_gwh_per_day
        row["curtailed_share"] = result.curtailed_share
    return row


def case_job(name: str, scenario: Scenario, tol: float = 1e-6, breakdown: bool = True) -> Job:
    """The job that solves one scenario."""
    return Job(
        name, solve_case, {"scenario": scenario.to_dict(), "tol": tol, "breakdown": breakdown}
    )


def sweep(
    scenario: ScenarioLike = DEFAULT,
    *,
    vary: Mapping[str, Sequence[Any]],
    tol: float = 1e-6,
    breakdown: bool = True,
    folder: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> list[dict[str, Any]]:
    """Solve every combination of values, and return one row for each.

    Args:
        scenario: the scenario to vary.
        vary: values by key: a keyword of `load_scenario`, such as "wind_scale", or a dotted key.
        tol: as for `solve`.
        breakdown: whether to add the cost components and the wind curtailed.
        folder: where finished cases are kept, so that a rerun does only what is missing.
        scheduler: a Dask scheduler's address; by default, cases run in this process.
        progress: whether to show progress; by default, in a terminal.

    A row has the varied values, the results, and `error`: None, or why that case failed.
    """
    base, count = load_scenario(scenario), 1
    for key, values in vary.items():
        if isinstance(values, str) or not len(values):
            raise GridBalanceError(f"Give a list of one or more values for '{key}'.")
        count *= len(values)
    if count > _MOST_CASES:
        raise GridBalanceError(f"That is {count:,} cases. Sweep at most {_MOST_CASES:,} at a time.")
    points = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    jobs = []
    for point in points:
        short = {key: value for key, value in point.items() if key in SHORTHANDS}
        dotted = {key: value for key, value in point.items() if key not in SHORTHANDS}
        name = ", ".join(f"{key}={value}" for key, value in point.items())
        jobs.append(case_job(name, load_scenario(base, dotted, **short), tol, breakdown))
    outcome = run_jobs(jobs, folder, scheduler, progress)
    return [
        point | outcome.results.get(job.key, {}) | {"error": outcome.failures.get(job.key)}
        for point, job in zip(points, jobs, strict=True)
    ]

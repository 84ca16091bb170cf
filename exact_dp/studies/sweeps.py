"""One solved and evaluated scenario as a flat row, and a sweep of them over a grid of values."""

import itertools
import threading
from collections.abc import Mapping, Sequence, Sized
from typing import Any

from exact_dp.kernels.layout import table_shape
from exact_dp.policies.packed import RecordedPolicy, quickest_record
from exact_dp.scoring.charging import check_scoring_fits
from exact_dp.scoring.evaluation import Evaluation, evaluate, evaluate_recorded
from exact_dp.solution import Solution
from exact_dp.solver import check_tolerance, solve_from
from exact_dp.support.jobs import Job, Outcome, run_jobs
from gridbalance_env import GridBalanceError, Scenario, load_scenario
from gridbalance_env.scenario.catalog import DEFAULT, SHORTHANDS, ScenarioLike
from gridbalance_env.scenario.schema import from_dict
from gridbalance_env.scenario.storage_levels import levels_for
from gridbalance_env.support.cores import default_threads
from gridbalance_env.support.files import PathLike
from gridbalance_env.support.memory import budget_bytes
from gridbalance_env.support.progress import silent

_MOST_CASES = 100_000
_FIGURES = (
    "curtailed_gwh_per_day",
    "curtailed_share",
    "mean_price_usd_per_mwh",
    "started_gw_per_day",
    "storage_earnings_usd_per_day",
)
_SLOW_SWEEPS = 12
_MOST_CASE_BYTES = 3e9  # for a case of 500 million states, with its mixing


class _Neighbours(threading.local):
    """What this thread's last case leaves to its next: its memory for actions, and its solution.

    The solution is kept only if it took many sweeps. A case that is quick from the usual start
    gains nothing from a neighbour's table.
    """

    slow: Solution | None = None
    actions: RecordedPolicy | None = None

    def solve(
        self, scenario: Scenario, tol: float, pack: bool
    ) -> tuple[Solution, RecordedPolicy | None]:
        alike = self.slow is not None and table_shape(self.slow.scenario) == table_shape(scenario)
        neighbour = self.slow if alike else None
        self.slow = None
        self.actions = quickest_record(scenario, spent=self.actions) if pack else None
        solution, recorded = solve_from(scenario, tol, neighbour=neighbour, actions=self.actions)
        self.slow = solution if neighbour or solution.sweeps >= _SLOW_SWEEPS else None
        return solution, self.actions if recorded else None


_NEIGHBOURS = _Neighbours()


def _at_once(jobs: Sequence[Job]) -> int:
    """One case on each core is quicker than all cores on each case, where there are many.

    The cases must be large enough to spend their time in compiled code, and small enough that
    Ctrl-C need not wait long for them.
    """
    cores = default_threads()
    if len(jobs) < 8 * cores:
        return 1
    largest = max(from_dict(job.arguments["scenario"]).states for job in jobs)
    suits = 5e6 < largest < 5e8 and cores * _MOST_CASE_BYTES < budget_bytes()
    return cores if suits else 1


def run_cases(
    jobs: Sequence[Job], folder: PathLike | None, scheduler: str | None, progress: bool | None
) -> Outcome:
    """As `run_jobs`. One study's last case is never the next study's start."""
    try:
        return run_jobs(jobs, folder, scheduler, progress, at_once=_at_once(jobs))
    finally:
        _NEIGHBOURS.slow = _NEIGHBOURS.actions = None


def solve_case(scenario: dict[str, Any], tol: float, breakdown: bool) -> dict[str, Any]:
    """The job behind every study. Kept results are filed under this function's name."""
    model = load_scenario(scenario)
    if breakdown:
        check_scoring_fits(model)
    solution, actions = _NEIGHBOURS.solve(model, tol, pack=breakdown)
    keys = "states", "usd_per_day", "lower_usd_per_day", "upper_usd_per_day"
    row = {key: getattr(solution, key) for key in keys}
    if breakdown:
        result = (
            evaluate_recorded(actions, silent) if actions else evaluate(solution, progress=False)
        )
        row |= {f"{name}_usd_per_day": usd for name, usd in result.components_usd_per_day.items()}
        row |= {key: getattr(result, key) for key in _FIGURES}
        if model.has_market:
            row |= _market_figures(result)
    return row


def _market_figures(result: Evaluation) -> dict[str, Any]:
    row = {"co2_t_per_day": result.co2_t_per_day}
    for table in (
        "energy_gwh_per_day",
        "supply_gwh_per_day",
        "export_gwh_per_day",
        "capture_usd_per_mwh",
    ):
        row |= {f"{table}.{name}": value for name, value in getattr(result, table).items()}
    return row


def case_job(name: str, scenario: Scenario, tol: float = 1e-6, breakdown: bool = True) -> Job:
    """The job that solves one scenario."""
    return Job(
        name, solve_case, {"scenario": scenario.to_dict(), "tol": tol, "breakdown": breakdown}
    )


def _levels_for_power(scenario: Scenario, edits: Mapping[str, Any]) -> dict[str, Any]:
    """A new power keeps the store's size, and takes other levels unless those are given."""
    if scenario.storage is None or "storage.levels" in edits:
        return {}
    if edits["storage.rate_gw"] == 0:
        return {"storage": None}
    energy_gwh = edits.get("storage.energy_gwh", scenario.storage.energy_gwh)
    levels = levels_for(scenario.storage, energy_gwh, edits["storage.rate_gw"])
    return {"storage.levels": levels}


def sweep(
    scenario: ScenarioLike = DEFAULT,
    *,
    vary: Mapping[str, Sequence[Any]],
    changes: Mapping[str, Any] | None = None,
    tol: float = 1e-6,
    breakdown: bool = True,
    folder: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> list[dict[str, Any]]:
    """Solve every combination of values.

    Args:
        scenario: the scenario to vary.
        vary: values by key: a keyword of `load_scenario`, such as "wind_scale", or a dotted key.
        changes: values by dotted key that hold in every case, also where "fleet" is varied.
        tol: as for `solve`.
        breakdown: whether to add the cost components, the energy curtailed, the price and any CO2.
        folder: where finished cases are kept, so that a rerun does only what is missing.
        scheduler: a Dask scheduler's address; by default, cases run in this process.
        progress: whether to show progress; by default, in a terminal.

    Returns:
        A row for each case: the varied values, the results, and `error`: None, or why it failed.

    Example:
        >>> import exact_dp
        >>> bare, stored = exact_dp.sweep("small", vary={"storage": [False, True]})
        >>> bare["usd_per_day"] > stored["usd_per_day"]
        True
    """
    changes = dict(changes or {})
    base = load_scenario(scenario, changes)
    count = 1
    check_tolerance(tol)
    keys = [*(SHORTHANDS.get(key, key) for key in vary), *changes]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise GridBalanceError(f"{twice[0]} is both varied and set, or varied twice. Give it once.")
    for key, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Sized) or not len(values):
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
        varied = load_scenario(base, **short)
        # A case without storage has no use for the storage's other values.
        edits = {
            k: v
            for k, v in (changes | dotted).items()
            if varied.storage or not base.storage or not k.startswith("storage.")
        }
        if "storage_gwh" in short:  # it has chosen the levels and the rate, from the changed ones
            edits = {k: v for k, v in edits.items() if k in dotted or not k.startswith("storage.")}
        edits |= _levels_for_power(varied, edits) if "storage.rate_gw" in dotted else {}
        jobs.append(case_job(name, load_scenario(varied, edits), tol, breakdown))
    outcome = run_cases(jobs, folder, scheduler, progress)
    return [
        point | outcome.results.get(job.key, {}) | {"error": outcome.failures.get(job.key)}
        for point, job in zip(points, jobs, strict=True)
    ]

"""The job behind every study: solve one scenario, and evaluate its optimal policy."""

import contextlib
import threading
from collections.abc import Sequence
from typing import Any

from exact_dp.evaluation.breakdown import evaluate, evaluate_recorded
from exact_dp.evaluation.charging import check_scoring_fits
from exact_dp.iteration import ConvergenceError
from exact_dp.kernels.layout import table_shape
from exact_dp.policies.packed import RecordedPolicy, quickest_record
from exact_dp.runtime.cores import cases_at_once, default_threads
from exact_dp.runtime.jobs import Job, Outcome, run_jobs
from exact_dp.runtime.progress import silent
from exact_dp.scoring import operation
from exact_dp.solution import Solution
from exact_dp.solver import solve_from
from exact_dp.solving import solve
from gridbalance_env import Network, Scenario, load_network, load_scenario
from gridbalance_env.scenario.catalog import Model
from gridbalance_env.scenario.schema import from_dict
from gridbalance_env.support.files import PathLike

_BOUNDS = ("states", "usd_per_day", "lower_usd_per_day", "upper_usd_per_day")
_FIGURES = (
    "components_usd_per_day",
    "curtailed_gwh_per_day",
    "curtailed_share",
    "mean_price_usd_per_mwh",
    "started_gw_per_day",
    "storage_earnings_usd_per_day",
)
_MARKET_FIGURES = (
    "co2_t_per_day",
    "energy_gwh_per_day",
    "supply_gwh_per_day",
    "export_gwh_per_day",
    "capture_usd_per_mwh",
)
_SLOW_SWEEPS = 12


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
    """One case on each core is quicker than all cores on each case, where there are many."""
    if len(jobs) < 8 * default_threads() or "network" in jobs[0].arguments:
        return 1
    return cases_at_once(max(from_dict(job.arguments["scenario"]).states for job in jobs))


def run_cases(
    jobs: Sequence[Job], folder: PathLike | None, scheduler: str | None, progress: bool | None
) -> Outcome:
    """Run cases through `run_jobs`. One study's last case is never the next study's start."""
    try:
        return run_jobs(jobs, folder, scheduler, progress, at_once=_at_once(jobs))
    finally:
        _NEIGHBOURS.slow = _NEIGHBOURS.actions = None


def solve_case(scenario: dict[str, Any], tol: float, breakdown: bool) -> dict[str, Any]:
    """A `Solution`'s bounds and, with `breakdown`, figures of its `Evaluation`, by their names."""
    model = load_scenario(scenario)
    if breakdown:
        check_scoring_fits(model)
    solution, actions = _NEIGHBOURS.solve(model, tol, pack=breakdown)
    figures = {key: getattr(solution, key) for key in _BOUNDS}
    if not breakdown:
        return figures
    found = evaluate_recorded(actions, silent) if actions else evaluate(solution, progress=False)
    keys = (*_FIGURES, *_MARKET_FIGURES) if model.has_market else _FIGURES
    return figures | {key: getattr(found, key) for key in keys}


def solve_network_case(network: dict[str, Any], tol: float, breakdown: bool) -> dict[str, Any]:
    """A network's bracket and, with `breakdown`, the figures of its `Operation` if it has any."""
    solution = solve(load_network(network), tol, continuous=True, progress=False)
    figures = {key: getattr(solution, key) for key in _BOUNDS[1:]}
    if breakdown:
        with contextlib.suppress(ConvergenceError):
            found = operation(solution, progress=False)
            figures |= {f"zone.{name}": own for name, own in found.zones.items()}
            figures |= {f"line.{name}": own for name, own in found.lines.items()}
    return figures


def case_job(name: str, model: Model, tol: float = 1e-6, breakdown: bool = True) -> Job:
    """The job that solves one scenario or network."""
    terms = {"tol": tol, "breakdown": breakdown}
    if isinstance(model, Network):
        return Job(name, solve_network_case, {"network": model.to_dict(), **terms})
    return Job(name, solve_case, {"scenario": model.to_dict(), **terms})

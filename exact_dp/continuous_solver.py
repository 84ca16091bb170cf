"""Solve the continuous model, or take its solution from the user's cache."""

import contextlib
import dataclasses
import math
import time
import warnings

from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.cutting_planes.bracketing import Limits, bracket
from exact_dp.cutting_planes.sweeps import cut_bytes, most_cuts
from exact_dp.kernels.threads import Team, one_blas_thread, thread_count
from exact_dp.runtime.cache import CacheEntry
from exact_dp.runtime.progress import reporter
from gridbalance_env.model.system import system_of
from gridbalance_env.scenario.catalog import Model
from gridbalance_env.support.digests import code_digest
from gridbalance_env.support.errors import GridBalanceError, whole_number
from gridbalance_env.support.files import atomic
from gridbalance_env.support.memory import check_fits

TOLERANCE = 1e-5
_TYPICAL_CUTS = 60  # at a node, for each zone


def limits_for(tol: float, max_sweeps: int | None, time_limit: float | None) -> Limits:
    """Check the user's limits."""
    if time_limit is not None and not time_limit > 0:
        raise GridBalanceError(f"`time_limit` must be above 0 seconds, not {time_limit!r}.")
    sweeps = math.inf if max_sweeps is None else whole_number("max_sweeps", max_sweeps, 1)
    return Limits(tol, sweeps, time_limit or math.inf)


def solve_continuous(
    scenario: Model, limits: Limits, seed: int, threads: int | None, progress: bool | None
) -> ContinuousSolution:
    """Solve anew."""
    began = time.perf_counter()
    system = system_of(scenario)
    nodes = system.weathers[0].demand_gw.size
    node_bytes = cut_bytes(system) * min(most_cuts(system), _TYPICAL_CUTS * len(system.grids))
    advice = "Use fewer weather levels, or a shorter cycle"
    check_fits("Solving the continuous model", node_bytes * nodes, advice)
    team = Team(thread_count(threads, 1000 * nodes * len(system.grids) ** 2))
    with team, one_blas_thread(), reporter(progress) as report:
        found = bracket(scenario, limits, seed, team, report)
    seconds = time.perf_counter() - began
    solution = ContinuousSolution(scenario, seconds=seconds, seed=seed, **found._asdict())
    if solution.stopped_by == "contradiction":
        warnings.warn(solution.notes[0], stacklevel=4)
    return solution


def solve_or_recall(
    scenario: Model, limits: Limits, seed: int, threads: int | None, progress: bool | None
) -> ContinuousSolution:
    """As `solve_continuous`, through the cache.

    What a time limit cut short is not kept, nor is a contradiction. The key holds a digest of the
    code, so no solution of other code is ever recalled.
    """
    given = str(limits.max_sweeps), math.isinf(limits.seconds)
    about = code_digest(__name__), scenario.to_dict(), limits.tol, *given, seed
    path = CacheEntry("continuous", *about).path.with_suffix(".npz")
    with contextlib.suppress(GridBalanceError):  # a missing or damaged file is made again
        return dataclasses.replace(ContinuousSolution._read(path, scenario), cached=True)
    solution = solve_continuous(scenario, limits, seed, threads, progress)
    if solution.stopped_by not in ("time_limit", "contradiction"):
        with contextlib.suppress(GridBalanceError), atomic(path) as file:  # as in `CacheEntry`
            solution._write(file)
    return solution

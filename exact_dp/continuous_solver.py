"""Solve the continuous model, or take its solution from the user's cache."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock

from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.cutting_planes.bracketing import Limits, bracket
from exact_dp.kernels.threads import Team, one_blas_thread, thread_count
from exact_dp.runtime.cache import CacheEntry
from exact_dp.runtime.progress import reporter
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario
from gridbalance_env.support.digests import code_digest
from gridbalance_env.support.errors import GridBalanceError, whole_number
from gridbalance_env.support.memory import check_fits

TOLERANCE = 1e-5
_SWEEPS = 42  # or so many days' worth, if the cycle is shorter than a day
_NODE_BYTES = 25_000  # for about a hundred planes and their anchors, with their copies


def limits_for(
    scenario: Scenario, tol: float, max_sweeps: int | None, time_limit: float | None
) -> Limits:
    """Check the user's limits, and fill in the rest."""
    if max_sweeps is None:
        max_sweeps = max(_SWEEPS, _SWEEPS * PERIODS_PER_DAY // scenario.periods)
    if time_limit is not None and not time_limit > 0:
        raise GridBalanceError(f"`time_limit` must be above 0 seconds, not {time_limit!r}.")
    return Limits(tol, whole_number("max_sweeps", max_sweeps, 1), time_limit or math.inf)


def solve_continuous(
    scenario: Scenario, limits: Limits, seed: int, threads: int | None, progress: bool | None
) -> ContinuousSolution:
    """Solve anew."""
    began = time.perf_counter()
    nodes = weather_of(scenario).demand_gw.size
    advice = "Use fewer weather levels, or a shorter cycle"
    check_fits("Solving the continuous model", _NODE_BYTES * nodes, advice)
    team = Team(thread_count(threads, 1000 * nodes))
    with team, one_blas_thread(), reporter(progress) as report:
        found = bracket(scenario, limits, seed, team, report)
    seconds = time.perf_counter() - began
    return ContinuousSolution(scenario, seconds=seconds, seed=seed, **found._asdict())


def solve_or_recall(
    scenario: Scenario, limits: Limits, seed: int, threads: int | None, progress: bool | None
) -> ContinuousSolution:
    """As `solve_continuous`, through the cache. What a time limit cut short is not kept."""
    about = code_digest(__name__), scenario.to_dict(), limits.tol, limits.max_sweeps, seed
    path = CacheEntry("continuous", *about).path.with_suffix(".npz")
    with _in_turn(path, wait=math.isinf(limits.seconds)):
        with contextlib.suppress(GridBalanceError):  # a missing or damaged file is made again
            return dataclasses.replace(ContinuousSolution._read(path, scenario), cached=True)
        solution = solve_continuous(scenario, limits, seed, threads, progress)
        if solution.stopped_by != "time_limit":
            with contextlib.suppress(OSError, GridBalanceError):
                path.unlink(missing_ok=True)
                solution.save(path)
    return solution


@contextlib.contextmanager
def _in_turn(path: Path, wait: bool) -> Iterator[None]:
    """Wait for another process that is making the same file, such as a job of the suite."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):  # then both make it
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock"), timeout=-1 if wait else 0))
        yield

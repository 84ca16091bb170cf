"""Drive the solvers, with the lattice's checkpoints and the continuous model's cache."""

import contextlib
import dataclasses
import math
import time
from pathlib import Path

import numpy as np

from exact_dp.base_solution import stored_table, table_in
from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.cutting_planes.bracketing import Limits, bracket
from exact_dp.cutting_planes.sweeps import cut_bytes, most_cuts
from exact_dp.iteration import ConvergenceError, Iteration, coarse_table
from exact_dp.kernels.backward import check_room, team_for
from exact_dp.kernels.layout import aligned, table_shape
from exact_dp.kernels.threads import Team, one_blas_thread, thread_count
from exact_dp.policies.packed import RecordedPolicy
from exact_dp.runtime.archives import read_archive, write_archive
from exact_dp.runtime.cache import CacheEntry
from exact_dp.runtime.progress import on_interrupt, reporter
from exact_dp.solution import Solution
from gridbalance_env.model.system import system_of
from gridbalance_env.scenario.catalog import (
    Model,
    stored_scenario,
)
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario
from gridbalance_env.support.digests import code_digest
from gridbalance_env.support.errors import GridBalanceError, whole_number
from gridbalance_env.support.files import PathLike, atomic, check_writable
from gridbalance_env.support.memory import check_fits

_CHECKPOINT = "solver checkpoint", 1
_CHECKPOINT_SECONDS = 2.0
_FLOAT32_STATES = 5_000_000  # below this, compiling a second kernel costs more than it saves


def default_tolerance(continuous: bool) -> float:
    """How close the bounds must be, relative to the cost, unless the user says."""
    return 1e-5 if continuous else 1e-6


def check_tolerance(tol: float) -> None:
    """Refuse a gap that means nothing, or that round-off would never let the bounds close."""
    if not 1e-12 <= tol < 1:
        raise GridBalanceError(f"tol must be at least 1e-12 and below 1, not {tol!r}.")


def most_cycles(scenario: Scenario) -> int:
    """When an iteration gives up by default."""
    return max(2000 * PERIODS_PER_DAY // scenario.periods, 200)


def checked_sweeps(scenario: Scenario, tol: float, max_sweeps: int | None) -> int:
    """Refuse a solve that cannot be done. Returns how many sweeps it may take."""
    check_tolerance(tol)
    if max_sweeps is None:
        max_sweeps = most_cycles(scenario)
    most = whole_number("max_sweeps", max_sweeps, 1)
    check_room(scenario, "Solving")
    return most


def solve_from(
    scenario: Scenario,
    tol: float,
    max_sweeps: int | None = None,
    threads: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = False,
    neighbour: Solution | None = None,
    actions: RecordedPolicy | None = None,
    objective: np.ndarray | None = None,
) -> tuple[Solution, bool]:
    """As `solve`, from any `neighbour`'s table of the same shape, and under any `objective`.

    A large solve records its last pass's policy in `actions`, if it sees that pass coming. Returns
    the solution, and whether it did.
    """
    began = time.perf_counter()
    most = checked_sweeps(scenario, tol, max_sweeps)
    wanted = actions is not None and scenario.states > _FLOAT32_STATES

    def kept() -> str | None:
        if checkpoint and Path(checkpoint).exists():
            return f"A recent sweep is kept in {checkpoint}. The same command resumes from it."
        return None

    with team_for(scenario, threads) as team, reporter(progress) as report, on_interrupt(kept):
        report("Solving", 0.0)
        own = _stamp(checkpoint)
        start = neighbour._table if neighbour else None
        now = _begin(scenario, checkpoint, start, team, objective)
        last = now.passes + most
        save_at = 0.0
        while True:
            if not now.precise and (now.float32_is_done(tol) or now.passes + 1 == last):
                now.refine()
            recording = wanted and now.precise and now.nearly(tol)
            now.advance(tol, report, actions if recording else None)
            if now.precise and now.gap <= tol:
                break
            if checkpoint and (time.monotonic() >= save_at or now.passes == last):
                meta = {"scenario": scenario.to_dict(), "sweeps": now.passes}
                with atomic(checkpoint) as file:
                    write_archive(file, *_CHECKPOINT, meta, stored_table(scenario, now.table))
                own = _stamp(checkpoint)
                save_at = time.monotonic() + _CHECKPOINT_SECONDS
            if now.passes == last:
                raise ConvergenceError(
                    f"The bounds did not meet in {most:,} sweeps: the optimum lies between "
                    f"${now.lower:,.2f} and ${now.upper:,.2f} a day, a gap of {now.gap:.1e} "
                    f"against tol = {tol:g}. Allow more sweeps or a looser tolerance."
                )
    if checkpoint and own and _stamp(checkpoint) == own:  # else the file there is someone else's
        Path(checkpoint).unlink(missing_ok=True)
    now.table[..., math.prod(len(chain.values) for chain in scenario.chains) :] = 0  # as if loaded
    seconds = time.perf_counter() - began
    return Solution(scenario, now.lower, now.upper, now.passes, seconds, now.table), recording


def _stamp(checkpoint: PathLike | None) -> tuple[int, int] | None:
    """What tells a file from any that replaces it. None if there is no file."""
    if not checkpoint or not Path(checkpoint).is_file():
        return None
    status = Path(checkpoint).stat()
    return status.st_ino, status.st_mtime_ns


def _begin(
    scenario: Scenario,
    checkpoint: PathLike | None,
    start: np.ndarray | None,
    team: Team,
    objective: np.ndarray | None,
) -> Iteration:
    if checkpoint:
        check_writable(checkpoint)
        if Path(checkpoint).exists():
            with read_archive(checkpoint, *_CHECKPOINT) as (meta, arrays):
                table = table_in(arrays, stored_scenario(meta, checkpoint, scenario))
                passes = int(meta["sweeps"])
            return Iteration(scenario, team, table, passes)
    large = scenario.states > _FLOAT32_STATES
    if large and start is None:
        return Iteration(
            scenario, team, coarse_table(scenario, team, objective), objective=objective
        )
    table = aligned(table_shape(scenario), np.float32 if large else np.float64)
    if start is not None:
        table[:] = start
    return Iteration(scenario, team, table, objective=objective)


# Solve the continuous model, or take its solution from the user's cache.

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
        raise ConvergenceError(solution.notes[0])
    return solution


def solve_or_recall(
    scenario: Model, limits: Limits, seed: int, threads: int | None, progress: bool | None
) -> ContinuousSolution:
    """As `solve_continuous`, through the cache.

    What a time limit cut short is not kept. The key holds a digest of the
    code, so no solution of other code is ever recalled.
    """
    given = str(limits.max_sweeps), math.isinf(limits.seconds)
    about = code_digest(__name__), scenario.to_dict(), limits.tol, *given, seed
    path = CacheEntry("continuous", *about).path.with_suffix(".npz")
    with contextlib.suppress(GridBalanceError):  # a missing or damaged file is made again
        return dataclasses.replace(ContinuousSolution._read(path, scenario), cached=True)
    solution = solve_continuous(scenario, limits, seed, threads, progress)
    if solution.stopped_by != "time_limit":
        with contextlib.suppress(GridBalanceError), atomic(path) as file:  # as in `CacheEntry`
            solution._write(file)
    return solution

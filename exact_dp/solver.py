"""Average-cost value iteration, with bounds on the optimum (Puterman, section 8.5).

One backward pass over the cycle is one iteration. `Solution.sweeps` and `max_sweeps` count them.
"""

import math
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from exact_dp.kernels.backward import BackwardPass, check_room, team_for
from exact_dp.kernels.layout import aligned, table_shape
from exact_dp.kernels.threads import Team
from exact_dp.policies.warm_start import coarse_table
from exact_dp.solution import Solution
from exact_dp.store import read_table, write_table
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike, load_scenario
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario
from gridbalance_env.support.errors import GridBalanceError, whole_number
from gridbalance_env.support.files import PathLike, check_writable
from gridbalance_env.support.progress import Report, on_interrupt, reporter

_CHECKPOINT = "solver checkpoint", 1
_CHECKPOINT_SECONDS = 2.0
_FLOAT32_STATES = 5_000_000  # below this, compiling a second kernel costs more than it saves
_FLOAT32_GAP = 3e-7  # about the best that float32 reaches


class ConvergenceError(GridBalanceError, RuntimeError):
    """The bounds did not meet."""


@dataclass
class _Iterate:
    table: np.ndarray
    passes: int = 0
    lower: float = 0.0
    upper: float = math.inf
    previous_gap: float = math.inf

    @property
    def gap(self) -> float:
        """Relative to the cost, or to $1,000 a day if the grid runs for less."""
        return (self.upper - self.lower) / max(abs(self.lower), 1000.0)

    def nearly(self, tol: float) -> bool:
        """Whether float32 has done its part: the next pass may be the last, or it has stalled."""
        if math.isinf(self.previous_gap):
            return False
        rate = self.gap / max(self.previous_gap, 1e-300)
        return self.gap * rate <= max(tol, _FLOAT32_GAP) or rate > 0.9


def check_tolerance(tol: float) -> None:
    """Refuse a gap that means nothing, or that round-off would never let the bounds close."""
    if not 1e-12 <= tol < 1:
        raise GridBalanceError(f"tol must be at least 1e-12 and below 1, not {tol!r}.")


def most_cycles(scenario: Scenario) -> int:
    """When an iteration gives up by default."""
    return max(2000 * PERIODS_PER_DAY // scenario.periods, 200)


def solve(
    scenario: ScenarioLike = DEFAULT,
    tol: float = 1e-6,
    *,
    max_sweeps: int | None = None,
    threads: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Solution:
    """Find the policy of least long-run average cost.

    Args:
        scenario: a built-in name, a path or a `Scenario`.
        tol: stop once the bounds are this close, relative to the cost.
        max_sweeps: give up after this many cycles; by default, 2,000 days' worth.
        threads: by default numba's setting, which is every usable core.
        checkpoint: a file that is written as the solve goes, resumed from if it exists, and
            removed at the end.
        progress: whether to show progress on standard error; by default, in a terminal.

    Raises:
        ConvergenceError: the bounds did not meet. No unconverged solution is ever returned.
    """
    began = time.perf_counter()
    scenario = load_scenario(scenario)
    check_tolerance(tol)
    max_sweeps = most_cycles(scenario) if max_sweeps is None else max_sweeps
    whole_number("max_sweeps", max_sweeps, 1)
    check_room(scenario, "Solving")

    def kept() -> str | None:
        if checkpoint and Path(checkpoint).exists():
            return f"A recent sweep is kept in {checkpoint}. The same command resumes from it."
        return None

    with team_for(scenario, threads) as team, reporter(progress) as report, on_interrupt(kept):
        report("Solving", 0.0)
        now = _begin(scenario, checkpoint, team)
        last, save_at = now.passes + max_sweeps, 0.0
        backward_pass = BackwardPass(scenario, now.table.dtype.type, team)
        while True:
            if now.table.dtype == np.float32 and (now.nearly(tol) or now.passes + 1 == last):
                del backward_pass  # frees its tables first
                backward_pass = BackwardPass(scenario, np.float64, team)
                now.table = backward_pass.converted(now.table)
            _iterate(backward_pass, now, report)
            if now.table.dtype == np.float64 and now.gap <= tol:
                break
            if checkpoint and (time.monotonic() >= save_at or now.passes == last):
                write_table(checkpoint, *_CHECKPOINT, scenario, now.table, sweeps=now.passes)
                save_at = time.monotonic() + _CHECKPOINT_SECONDS
            if now.passes == last:
                raise ConvergenceError(
                    f"The bounds did not meet in {max_sweeps:,} sweeps: the optimum lies between "
                    f"${now.lower:,.2f} and ${now.upper:,.2f} a day, a gap of {now.gap:.1e} "
                    f"against tol = {tol:g}. Allow more sweeps or a looser tolerance."
                )
    if checkpoint:
        Path(checkpoint).unlink(missing_ok=True)
    seconds = time.perf_counter() - began
    return Solution(scenario, now.lower, now.upper, now.passes, seconds, now.table)


def _begin(scenario: Scenario, checkpoint: PathLike | None, team: Team) -> _Iterate:
    if checkpoint:
        check_writable(checkpoint)
        if Path(checkpoint).exists():
            with read_table(checkpoint, *_CHECKPOINT, scenario) as (meta, _, table):
                return _Iterate(table, int(meta["sweeps"]))
    if scenario.states > _FLOAT32_STATES:
        return _Iterate(coarse_table(scenario, team))
    return _Iterate(aligned(table_shape(scenario), np.float64))


def _iterate(backward_pass: BackwardPass, now: _Iterate, report: Report) -> None:
    """Go back one cycle, and bound the optimum by the change.

    Whatever the policy, a cycle that starts in weather w costs, future included, at least the
    least change in w; the greedy policy pays at most the greatest. Weather keeps its long-run
    distribution under every policy, so the averages of those two over it bound the optimum.
    """
    periods, old = len(backward_pass.weather.demand_gw), now.table
    label = f"Solving: sweep {now.passes + 1}"
    if math.isfinite(now.gap):
        label += f", gap {now.gap:.1e}"
    taken_off = np.zeros(len(backward_pass.weather.stationary))
    for done, new in enumerate(backward_pass.tables(old, range(periods - 1, -1, -1))):
        if done < periods:
            report(label, done / periods)
            taken_off += backward_pass.shift(new)
    bounds = (backward_pass.change_range(old, new) + taken_off) @ backward_pass.weather.stationary
    now.previous_gap = now.gap
    now.lower, now.upper = (bounds * PERIODS_PER_DAY / periods).tolist()
    if now.gap > 0.9 * now.previous_gap:
        # Averaging with the last iterate ends the oscillation of a periodic or noise-free case.
        new += old
        new *= 0.5
    backward_pass.exchange(new, old)
    now.table, now.passes = new, now.passes + 1

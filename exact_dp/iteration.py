"""Average-cost value iteration, with bounds on the optimum (Puterman, section 8.5).

One backward pass over the cycle is one iteration. `Solution.sweeps` and `max_sweeps` count them.
"""

import collections
import math
from typing import Annotated

import numpy as np
from scipy import sparse

from exact_dp.kernels.backward import BackwardPass
from exact_dp.kernels.bellman import TIE_USD
from exact_dp.kernels.layout import aligned, row_of, table_shape
from exact_dp.kernels.threads import Team, one_blas_thread
from exact_dp.policies.continuous import corner
from exact_dp.policies.packed import RecordedPolicy
from exact_dp.runtime.progress import Report
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.physics import Grid
from gridbalance_env.scenario.catalog import load_scenario
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario
from gridbalance_env.support.compiling import Floats, Ints, kernel
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.memory import budget_bytes

_FLOAT32_GAP = 3e-7  # about the best that float32 reaches
_PLAIN_PASSES = 3  # most scenarios are done, or nearly, by then


class ConvergenceError(GridBalanceError, RuntimeError):
    """The bounds did not meet."""


class Iteration:
    """The state of one solve. It begins in the precision of `table`, and ends in float64."""

    def __init__(
        self,
        scenario: Scenario,
        team: Team,
        table: np.ndarray,
        passes: int = 0,
        objective: np.ndarray | None = None,
    ) -> None:
        self._objective = objective
        self.scenario = scenario
        self.table = table
        self.passes = passes
        self.lower = 0.0
        self.upper = math.inf
        self._previous_gap = math.inf
        self._backward = BackwardPass(scenario, table.dtype.type, team, objective=objective)
        self._mixer: Mixer | None = None

    @property
    def gap(self) -> float:
        """Relative to the cost, or to $1,000 a day if the grid runs for less."""
        return (self.upper - self.lower) / max(abs(self.lower), 1000.0)

    @property
    def precise(self) -> bool:
        """Whether passes are in float64, as the one that gives the bounds must be."""
        return self.table.dtype == np.float64

    @property
    def _rate(self) -> float:
        return self.gap / max(self._previous_gap, 1e-300)

    def nearly(self, tol: float) -> bool:
        """Whether the next pass may be the last."""
        return math.isfinite(self._previous_gap) and self.gap * self._rate <= tol

    def float32_is_done(self, tol: float) -> bool:
        """Whether the next pass may be the last, or round-off may be what holds the gap open."""
        stalled = math.isfinite(self._previous_gap) and self._rate > 0.9
        return self.nearly(max(tol, _FLOAT32_GAP)) or stalled

    def refine(self) -> None:
        """Go on in float64."""
        team = self._backward.team
        self._mixer = None
        del self._backward  # frees its tables first
        self._backward = BackwardPass(self.scenario, np.float64, team, objective=self._objective)
        self.table = self._backward.converted(self.table)

    def advance(self, tol: float, report: Report, actions: RecordedPolicy | None = None) -> None:
        """Go back one cycle, and bound the optimum by the change. `actions` gets the greedy policy.

        Whatever the policy, a cycle that starts in weather w costs, future included, at least the
        least change in w; the greedy policy pays at most the greatest. Weather keeps its long-run
        distribution under every policy, so the averages of those two over it bound the optimum.
        """
        backward = self._backward
        periods = self.scenario.periods
        label = f"Solving: sweep {self.passes + 1}"
        if math.isfinite(self.gap):
            label += f", gap {self.gap:.1e}"
        old = new = self.table
        taken_off = np.zeros(len(backward.weather.stationary))
        decisions = backward.decisions() if actions else None
        for period in range(periods - 1, -1, -1):
            report(label, 1 - (period + 1) / periods)
            taken_off += backward.shift(new)
            if actions and decisions:
                with actions.recording(period, decisions, backward.team) as own:
                    new = backward.step(period, new, own, partial=period > 0)
            else:
                new = backward.step(period, new, partial=period > 0)
        bounds = (backward.change_range(old, new) + taken_off) @ backward.weather.stationary
        self._previous_gap = self.gap
        self.passes = self.passes + 1
        self.lower, self.upper = (bounds * PERIODS_PER_DAY / periods).tolist()
        if actions:  # among near ties, such a pass takes the action that does least
            self.lower -= PERIODS_PER_DAY * TIE_USD * (self.scenario.fleet.levels + old.shape[1])
        if self.gap > tol:
            self._guess(old, new)
        backward.exchange(new, old)
        self.table = new

    def _guess(self, old: np.ndarray, new: np.ndarray) -> None:
        """Turn the pass's result into the next pass's start."""
        if self.passes >= _PLAIN_PASSES:
            self._mixer = self._mixer or Mixer(new)
            # One thread sums in one order, so that the number of threads changes no result.
            with one_blas_thread():
                if self._mixer.mix(old, new, self.gap):
                    return
        if self._rate > 0.9:
            # Averaging with the last table ends the oscillation of a periodic or noise-free case.
            new += old
            new *= 0.5


# Anderson mixing, for value iteration that converges slowly, as it does with long storage.
#
# The next table is the blend of recent results whose changes cancel best (Walker and Ni, 2011). It
# is only a guess: the bounds come from a whole pass over it, and hold whatever table they start
# from.

_DEPTH = 30  # results that are remembered, where memory allows
_MOST_BYTES = 1.5e9
_PATIENCE = 100  # passes without a new best gap, after which mixing has a rest


class Mixer:
    """Remembers the last few results of a pass, and what each pass changed.

    Should mixing stall, it goes back to its best table and leaves the plain iteration, which always
    converges, to itself for ever longer.
    """

    def __init__(self, table: np.ndarray) -> None:
        room = min(_MOST_BYTES, budget_bytes() / 2) // table.nbytes
        depth = int(np.clip((room - 1) // 2, 0, _DEPTH))
        self._results, self._changes = np.empty((2, depth, table.size), table.dtype)
        self._products = np.zeros((depth, depth))
        self._count = self._stalled = self._resting = 0
        self._best = np.empty_like(table)
        self._best_gap = np.inf
        self._rest = _PATIENCE

    def mix(self, old: np.ndarray, new: np.ndarray, gap: float) -> bool:
        """Take in that a pass turned `old` into `new`. Returns whether it has seen to `new`."""
        if len(self._results) < 2 or self._resting:
            self._resting = max(self._resting - 1, 0)
            return False
        self._stalled += 1
        if gap < self._best_gap:
            self._best[:] = new
            self._best_gap = gap
            self._stalled = 0
        elif self._stalled >= _PATIENCE:
            new[:] = self._best
            self._count = self._stalled = 0
            self._resting = self._rest
            self._rest = 2 * self._rest
            return True
        self._blend(old.reshape(-1), new.reshape(-1))
        return True

    def _blend(self, old: np.ndarray, new: np.ndarray) -> None:
        slot = self._count % len(self._results)
        self._count = self._count + 1
        known = min(self._count, len(self._results))
        self._results[slot] = new
        np.subtract(new, old, out=self._changes[slot])
        products = self._changes[:known] @ self._changes[slot]
        self._products[slot, :known] = self._products[:known, slot] = products
        sizes = np.sqrt(np.diag(self._products)[:known])
        if known < 2 or not (sizes > 0).all():
            return
        # With each change scaled to length one, a small ridge suits them all.
        cosines = self._products[:known, :known] / np.outer(sizes, sizes)
        ridge = (1e-10 if new.dtype == np.float64 else 1e-5) * np.eye(known)
        weights = np.linalg.lstsq(cosines + ridge, 1 / sizes, rcond=None)[0] / sizes
        if np.isfinite(weights).all() and weights.sum() > 0:
            np.dot((weights / weights.sum()).astype(new.dtype), self._results[:known], out=new)


# A first table for value iteration, from a few passes over a lattice with fewer fleet levels.

_COARSER = 3  # a third of the blocks leaves about a sixteenth of the states
_PASSES = 2
_WIDE_WEATHER = 128  # so many weather states mix slowly, and repay more passes
_WIDE_PASSES = 6


@kernel
def _fill_corners(
    fine: Grid,
    coarse: Grid,
    rows: Annotated[Ints, "rows, 4"],
    weights: Annotated[Floats, "rows, 4"],
) -> None:
    """For each fine fleet state, the four coarse rows around it and their weights."""
    scale = coarse.blocks / fine.blocks
    for k in range(int(fine.blocks) + 1):
        for u in range(int(fine.blocks) - k + 1):
            for d in range(k + 1):
                row = row_of(fine, k, u, d)
                for n in range(4):
                    at = corner(coarse, scale * (k + u - d), scale * u, scale * d, n)
                    rows[row, n] = row_of(coarse, at[0], at[1], at[2])
                    weights[row, n] = at[3]


def coarse_table(scenario: Scenario, team: Team, objective: np.ndarray | None = None) -> np.ndarray:
    """A float32 table. It only saves passes: the bounds hold whatever the start."""
    blocks = max((scenario.fleet.levels - 1) // _COARSER, 1)
    coarse = load_scenario(scenario, {"fleet.levels": blocks + 1})
    backward_pass = BackwardPass(coarse, np.float32, team, objective=objective)
    passes = _WIDE_PASSES if table_shape(scenario)[2] > _WIDE_WEATHER else _PASSES
    periods = passes * list(range(scenario.periods - 1, -1, -1))
    (table,) = collections.deque(backward_pass.tables(backward_pass.table(), periods), maxlen=1)
    out = aligned(table_shape(scenario), np.float32)
    rows, weights = np.empty((len(out), 4), np.int64), np.empty((len(out), 4), np.float32)
    _fill_corners(grid_of(scenario), grid_of(coarse), rows, weights)
    starts = np.arange(0, rows.size + 1, 4)
    blend = sparse.csr_array((weights.ravel(), rows.ravel(), starts), (len(out), len(table)))

    def fill(member: int) -> None:
        part = team.share(member, len(out))
        out[part] = (blend[part] @ table.reshape(len(table), -1)).reshape(out[part].shape)

    team.run(fill)
    return out

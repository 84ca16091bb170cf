"""Average-cost value iteration, with bounds on the optimum (Puterman, section 8.5).

One backward pass over the cycle is one iteration. `Solution.sweeps` and `max_sweeps` count them.
"""

import math

import numpy as np

from exact_dp.kernels.backward import BackwardPass
from exact_dp.kernels.bellman import TIE_USD
from exact_dp.kernels.mixing import Mixer
from exact_dp.kernels.threads import Team, one_blas_thread
from exact_dp.policies.packed import RecordedPolicy
from exact_dp.runtime.progress import Report
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario
from gridbalance_env.support.errors import GridBalanceError

_FLOAT32_GAP = 3e-7  # about the best that float32 reaches
_PLAIN_PASSES = 3  # most scenarios are done, or nearly, by then


class ConvergenceError(GridBalanceError, RuntimeError):
    """The bounds did not meet."""


class Iteration:
    """The state of one solve. It begins in the precision of `table`, and ends in float64."""

    def __init__(self, scenario: Scenario, team: Team, table: np.ndarray, passes: int = 0) -> None:
        self.scenario = scenario
        self.table = table
        self.passes = passes
        self.lower = 0.0
        self.upper = math.inf
        self._previous_gap = math.inf
        self._backward = BackwardPass(scenario, table.dtype.type, team)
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
        self._backward = BackwardPass(self.scenario, np.float64, team)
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
            new = backward.step(period, new, decisions, partial=period > 0)
            if actions and decisions:
                actions.record(period, decisions.actions, backward.team)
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

"""Sweep until the optimum is bracketed closely enough, or until more work would buy too little."""

import math
import time
from collections import deque
from typing import NamedTuple

import numpy as np

from exact_dp.cutting_planes.policy import GreedyPolicy
from exact_dp.cutting_planes.simulation import Upper, upper_bound
from exact_dp.cutting_planes.sweeps import Sweeps
from exact_dp.kernels.threads import Team
from exact_dp.runtime.progress import Report
from gridbalance_env.model.convex_cost import relaxed_features
from gridbalance_env.model.system import System, system_of
from gridbalance_env.scenario.catalog import Model
from gridbalance_env.scenario.schema import PERIODS_PER_DAY

_RECENT_SWEEPS = 4  # whose estimates are averaged
_PROMISING = 0.8  # of the tolerance; an estimated width below this is worth a simulation
_LEAST_DAYS = 5
_PATIENCE = 1.5  # after a simulation that fell short, the sweeps must grow by this factor
_STALLED = 0.02  # of the width; the bound gained less in the latter half of the work
_CERTIFIED_GROWTH = 1.15  # the bound is certified whenever the sweeps have grown by this factor
_SIMULATED_SHARE, _HURRIED_SHARE = 0.1, 0.03  # of the work so far
_BRISK = 3.0  # a solve goes on beyond its budget while doubling the work divides the width by this
_OVERTIME = 1.5  # and at most to this multiple of the budget
_BUDGETS = 8e9, 44e9  # of the smallest and the largest single grid
_WIDE = 1e-4  # of the cost, times the zones squared; a wider bracket may have the following budgets
_BUDGETS_IF_WIDE = 60e9, 90e9
_ROUND_OFF = 1e-7  # of the cost
_LAST_DIGITS = 1e-12  # each end is rounded outwards by this share


class Limits(NamedTuple):
    """When to stop. Unless the sweeps or the seconds are limited, the work is."""

    tol: float
    max_sweeps: float = math.inf
    seconds: float = math.inf


class Bracket(NamedTuple):
    """The result. `ContinuousSolution` describes its figures."""

    policy: GreedyPolicy
    lower_usd_per_day: float
    upper_usd_per_day: float
    sweeps: int
    stopped_by: str
    charge_usd_per_day: float
    next_width_usd_per_day: float


def _work_budgets(system: System) -> tuple[float, float]:
    """What a default solve may spend in the unit of `Sweeps.work`: as a rule, and while wide."""
    zones = len(system.grids)
    size = min(system.weathers[0].demand_gw.size / 7200, 1.0) / zones**0.5
    usual, if_wide = (least + (most - least) * size for least, most in (_BUDGETS, _BUDGETS_IF_WIDE))
    return min(zones, 3) ** 2 * usual, if_wide


def _least_periods(system: System) -> float:
    """Over how many the values must be swept before the estimates mean much."""
    emptying = [grid.top_level / grid.max_move for grid in system.grids if grid.max_move]
    return max(_LEAST_DAYS * PERIODS_PER_DAY, 4 * max(emptying, default=0))


class _Progress:
    """The lower bound and the estimated width, against the work done."""

    def __init__(self) -> None:
        self._rows: list[tuple[float, float, float]] = []

    def add(self, sweeps: Sweeps, width: float) -> None:
        self._rows.append((sweeps.work, sweeps.lower, width))

    def _at_half_the_work(self) -> tuple[float, float, float]:
        return min(self._rows, key=lambda row: abs(row[0] - self._rows[-1][0] / 2))

    @property
    def gain(self) -> float:
        """What the latter half of the work added to the lower bound."""
        return self._rows[-1][1] - self._at_half_the_work()[1]

    @property
    def narrowing(self) -> float:
        """By what factor that half divided the estimated width."""
        before, now = self._at_half_the_work()[2], self._rows[-1][2]
        return before / now if 0 < now < before < math.inf else 1.0


def _upper_end(lower: float, found: Upper) -> tuple[float, bool]:
    """The statistical upper bound, and whether the simulation contradicts the lower bound.

    A mean just below the bound is noise, and the interval is then moved up to it.
    """
    margin = found.high - found.usd_per_day - found.charge_usd_per_day
    if found.high + margin + _ROUND_OFF * abs(lower) + 0.01 < lower:
        return found.high, True
    return max(found.high, lower + max(margin, 0.0)), False


def _is_relaxed(system: System, found: Upper, gap: float, allowed: float) -> bool:
    """Whether the policy costs this much above the program's estimate for want of convexity.

    Round-off and chance leave such gaps too, so there must be a cause.
    """
    return gap > allowed and (bool(relaxed_features(system)) or found.loss_usd_per_day > gap / 4)


def bracket(model: Model, limits: Limits, seed: int, team: Team, report: Report) -> Bracket:
    """Only the time limit can make the result depend on the machine."""
    began = time.monotonic()
    generator = np.random.default_rng(seed)
    label = "Solving the continuous model"

    def tell() -> None:
        timed = (time.monotonic() - began) / limits.seconds
        done = max(sweeps.count / limits.max_sweeps, sweeps.work / allowance, timed)
        report(label, min(done, 1.0))

    sweeps = Sweeps(model, generator, team, limits.tol, tell)
    system = system_of(model)
    is_limited = math.isfinite(min(limits.max_sweeps, limits.seconds))
    budget, budget_if_wide = (math.inf, math.inf) if is_limited else _work_budgets(system)
    estimates: deque[float] = deque([math.inf], maxlen=_RECENT_SWEEPS)
    progress = _Progress()
    certify_from = 0.0
    allowance = budget
    simulate_from = least_sweeps = _least_periods(system) / model.periods
    tell()
    while True:
        sweeps.backward()
        is_late = time.monotonic() - began >= limits.seconds
        is_last = sweeps.count == limits.max_sweeps
        if is_late or is_last or sweeps.work >= allowance or sweeps.count >= certify_from:
            certify_from = _CERTIFIED_GROWTH * sweeps.count
            sweeps.certify()
            lower = sweeps.lower
            estimate = sum(estimates) / len(estimates)
            progress.add(sweeps, estimate - lower)
            allowed = limits.tol * max(abs(lower), 1000.0)
            is_promising = (
                estimate - lower <= _PROMISING * allowed and sweeps.count >= simulate_from
            )
            is_brisk = progress.narrowing >= _BRISK and estimate - lower > 10 * allowed
            allowance = budget * (_OVERTIME if is_brisk else 1.0)
            is_wide = abs(estimate - lower) > _WIDE * len(system.grids) ** 2 * abs(lower)
            if is_wide or sweeps.count < least_sweeps:
                allowance = max(allowance, budget_if_wide)
            is_spent = sweeps.work >= allowance
            if is_promising or is_late or is_last or is_spent:
                sweeps.certify(thoroughly=True)
                lower = sweeps.lower
                policy = sweeps.policy()
                starts = sweeps.paths.weather, sweeps.paths.plants
                share = _HURRIED_SHARE if is_late else _SIMULATED_SHARE
                found = upper_bound(policy, starts, share * sweeps.work, generator, team, report)
                sweeps.work += found.work
                upper, is_contradicted = _upper_end(lower, found)
                is_stalled = progress.gain <= max(allowed, _STALLED * (upper - lower))
                reasons = {
                    "contradiction": is_contradicted,
                    "tolerance": upper - lower <= allowed,
                    "time_limit": is_late,
                    "max_sweeps": is_last,
                    "relaxation": is_stalled
                    and sweeps.count >= least_sweeps
                    and _is_relaxed(system, found, found.low - estimate, allowed),
                    "progress": is_spent,
                }
                for reason in filter(reasons.get, reasons):
                    closable = min(max(estimate - lower, 0.0), max(upper - lower, 0.0))
                    width = upper - lower - closable * (1 - 1 / min(progress.narrowing, 2.0))
                    charge = max(found.charge_usd_per_day, 0.0)
                    ends = lower - _LAST_DIGITS * abs(lower), upper + _LAST_DIGITS * abs(upper)
                    return Bracket(policy, *ends, sweeps.count, reason, charge, width)
                del policy
                simulate_from = _PATIENCE * sweeps.count
            label = (
                f"Solving the continuous model: sweep {sweeps.count}, at least {lower:,.0f} a day"
            )
        sweeps.forward()
        estimates.append(sweeps.estimate)

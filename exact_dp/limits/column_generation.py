"""The optimum of a constrained Markov decision process (Altman, 1999), by column generation.

A small linear program mixes the policies that have been found, and its duals are the next prices.
That mixture's cost bounds the optimum from above, and each solve at some prices from below.
"""

import contextlib
import dataclasses
import math
import numbers
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from exact_dp.evaluation.charging import check_scoring_fits
from exact_dp.iteration import ConvergenceError
from exact_dp.limits.lagrangian import Column, Pricing, as_vector
from exact_dp.limits.solution import ConstrainedSolution
from exact_dp.runtime.cache import CacheEntry
from exact_dp.runtime.progress import reporter
from gridbalance_env.limits import check_key
from gridbalance_env.model.costs import LIMITED_KEYS
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.digests import code_digest
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.files import atomic

_MOST_SOLVES = 80
_FIRST_PRICE = 0.03  # times the cost, for a key's whole mean without limits
_RISE = 4.0  # of a price, while no mixture meets its limit
_RISES_BEFORE_DOUBT = 3
_ROUGHEST = 1e-4  # the tolerance of the first solves
_OF_THE_EXTRA_COST = 1e-3  # the gap that settles the prices of limits that cost little
_ROUND_OFF = 1e-9  # of a key's mean without limits


class _Mixture(NamedTuple):
    weights: np.ndarray
    usd_per_day: float  # infinite if it breaks a limit
    prices: np.ndarray


def _checked(limits: Mapping[str, float], scenario: Scenario) -> dict[str, float]:
    if not isinstance(limits, Mapping) or not limits:
        raise GridBalanceError("Give `limits` as keys and numbers, such as {'curtailed_gw': 0.05}.")
    for key, limit in limits.items():
        check_key(key, scenario)
        if isinstance(limit, bool) or not (
            isinstance(limit, numbers.Real) and math.isfinite(limit)
        ):
            raise GridBalanceError(f"The limit on {key} must be a finite number, not {limit!r}.")
    return {key: float(limits[key]) for key in LIMITED_KEYS if key in limits}


class _Master:
    """The linear program over the columns, in units of the optimum without limits."""

    def __init__(self, limits: dict[str, float], first: Column) -> None:
        self._is_limited = as_vector(dict.fromkeys(limits, 1.0)) > 0
        self._usd = max(abs(first.usd_per_day), 1000.0)
        self._units = np.where(first.means > 0, first.means, 1.0)
        self._limits = (as_vector(limits) / self._units)[self._is_limited] + _ROUND_OFF
        self._caps = np.full(len(limits), _FIRST_PRICE)

    def best(self, columns: list[Column]) -> _Mixture:
        """The cheapest mixture. If none meets the limits, they may be broken at rising prices."""
        from scipy import optimize  # its import would slow every command

        usd = np.array([column.usd_per_day for column in columns]) / self._usd
        means = np.array([column.means / self._units for column in columns]).T[self._is_limited]
        count = len(self._caps)
        for most_excess in 0, None:
            found = optimize.linprog(
                np.append(usd, self._caps),
                np.hstack([means, -np.eye(count)]),
                self._limits,
                [[1] * len(columns) + [0] * count],
                [1],
                [(0, None)] * len(columns) + [(0, most_excess)] * count,
                options={
                    "primal_feasibility_tolerance": 1e-10,
                    "dual_feasibility_tolerance": 1e-10,
                },
            )
            if found.success:
                break
        else:
            raise ConvergenceError(f"The policies could not be mixed: {found.message}")
        weights, excess = np.split(found.x, [len(columns)])
        self._caps[excess > 0] *= _RISE
        prices = np.zeros(len(LIMITED_KEYS))
        prices[self._is_limited] = np.maximum(-found.ineqlin.marginals, 0.0)
        # Near the least mean a price can be so high that even round-off is worth money.
        beyond = np.maximum(means @ weights - (self._limits - _ROUND_OFF), 0.0)
        usd_per_day = self._usd * (found.fun + prices[self._is_limited] @ beyond)
        usd_per_day = usd_per_day if most_excess == 0 else math.inf
        return _Mixture(weights, usd_per_day, prices * self._usd / self._units)


def _refuse_if_out_of_reach(pricing: Pricing, limits: dict[str, float], prices: np.ndarray) -> None:
    if pricing.least(prices) <= prices @ as_vector(limits):
        return
    least = {key: pricing.least(as_vector({key: 1.0})) for key in limits}
    if alone := [key for key in limits if least[key] > limits[key]]:
        raise GridBalanceError(
            " ".join(
                f"No policy keeps the mean of {key} within {limits[key]:g}. The least that can be "
                f"reached is {least[key]:.5g}."
                for key in alone
            )
            + " Raise the limit."
        )
    each = ", ".join(f"{key} {mean:.5g}" for key, mean in least.items())
    raise GridBalanceError(
        f"No policy meets these limits together. Alone, the least that can be reached is: {each}. "
        "Raise one of them."
    )


def _optimum(pricing: Pricing, limits: dict[str, float], tol: float) -> tuple[_Mixture, Column]:
    """The best mixture, and the column whose prices give the best lower bound."""
    columns = pricing.columns
    first = pricing.add(np.zeros(len(LIMITED_KEYS)), tol / 10, None, ", without the limits")
    master = _Master(limits, first)
    bounds = as_vector(limits)
    usd = max(abs(first.usd_per_day), 1000.0)
    while True:
        mixture = master.best(columns)
        dual = max(columns, key=lambda column: column.solved.lower - column.solved.prices @ bounds)
        lower = dual.solved.lower - dual.solved.prices @ bounds
        gap = mixture.usd_per_day - lower
        goal = np.clip(_OF_THE_EXTRA_COST * (lower - first.solved.lower), tol * usd / 4, tol * usd)
        if _ROUND_OFF * dual.solved.prices @ first.means > 10 * tol * usd:
            _refuse_if_out_of_reach(pricing, limits, dual.solved.prices)
            raise ConvergenceError(
                "A limit is so near the least that can be reached that its cost depends on weather "
                "too rare to evaluate. Raise it a little."
            )
        if gap <= goal:
            return mixture, dual
        if math.isinf(gap) and len(columns) % _RISES_BEFORE_DOUBT == 0:
            _refuse_if_out_of_reach(pricing, limits, mixture.prices)
        is_stuck = any(np.array_equal(mixture.prices, c.solved.prices) for c in columns[-3:-2])
        if is_stuck or len(columns) == _MOST_SOLVES:
            raise ConvergenceError(
                f"The bounds did not meet in {len(columns)} solves. A limit may be at the very "
                "least that can be reached, so raise it a little, or loosen `tol`."
            )
        start: Any = sum(
            w * c.solved.table for w, c in zip(mixture.weights, columns, strict=True) if w
        )
        size = max(abs(lower + mixture.prices @ bounds), usd)  # of the solve's own objective
        own_tol = float(np.clip(gap / 200, goal / 3, _ROUGHEST * usd) / size)
        label = "" if math.isinf(gap) else f", gap {gap / usd:.1e}"
        pricing.add(mixture.prices, max(own_tol, 1e-12), start, label)


def solve_limited(
    scenario: Scenario,
    limits: Mapping[str, float],
    tol: float,
    threads: int | None,
    progress: bool | None,
    cache: bool,
) -> ConstrainedSolution:
    """Solve, or take the solution from the user's cache."""
    began = time.perf_counter()
    limits = _checked(limits, scenario)
    check_scoring_fits(scenario)
    about = code_digest(__name__), scenario.to_dict(), limits, tol
    path = CacheEntry("constrained", *about).path.with_suffix(".npz")
    if cache:
        with contextlib.suppress(GridBalanceError):  # a missing or damaged file is made again
            return dataclasses.replace(ConstrainedSolution._read(path, scenario), cached=True)

    with reporter(progress) as report:
        pricing = Pricing(scenario, threads, report)
        mixture, dual = _optimum(pricing, limits, tol)
    pairs = zip(mixture.weights.tolist(), pricing.columns, strict=True)
    kept = [(weight, column) for weight, column in pairs if weight > 0 or column is dual]
    kept.sort(key=lambda pair: pair[1] is not dual)
    lower = float(dual.solved.lower - dual.solved.prices @ as_vector(limits))
    solution = ConstrainedSolution(
        scenario,
        limits=limits,
        lower_usd_per_day=lower,
        upper_usd_per_day=max(float(mixture.usd_per_day), lower),
        unlimited_usd_per_day=(pricing.columns[0].solved.lower + pricing.columns[0].solved.upper)
        / 2,
        solves=len(pricing.columns),
        sweeps=pricing.sweeps,
        seconds=time.perf_counter() - began,
        _columns=kept,
    )
    if cache:
        with contextlib.suppress(GridBalanceError), atomic(path) as file:  # as in `CacheEntry`
            solution._write(file)
    return solution

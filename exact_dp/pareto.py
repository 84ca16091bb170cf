"""The Pareto front of the cost and one key.

It is convex and piecewise linear. A solve at the slope of the chord between two of its points finds
the point farthest below that chord, and so bounds the chord's error. This is the noninferior set
estimation of Cohon, Church and Sheer (1979).
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from exact_dp.evaluation.charging import check_scoring_fits
from exact_dp.limits.lagrangian import Column, Pricing, as_vector
from exact_dp.runtime.progress import reporter
from exact_dp.solver import check_tolerance
from gridbalance_env.limits import check_key
from gridbalance_env.model.costs import LIMITED_KEYS
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike, load_scenario
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.files import PathLike

_NEAR_THE_LEAST = 0.002  # of the way from the least mean to that without a limit
_MOST_RISES = 12


@dataclass(frozen=True, eq=False)
class ParetoFront:
    """What `pareto_front` returns. Its points run from the lowest mean to the optimum's own.

    Attributes:
        scenario: the scenario that was solved.
        key: the key of `info`.
        means: each point's long-run mean of that key, for one period.
        usd_per_day: the least cost with that mean.
        shadow_prices: what one more unit of a limit would save there, in dollars a day.
        error_usd_per_day: the most that the front lies below the straight lines between them.
        least: no policy has a lower mean.
    """

    scenario: Scenario
    key: str
    means: np.ndarray
    usd_per_day: np.ndarray
    shadow_prices: np.ndarray
    error_usd_per_day: float
    least: float

    def plot(self, path: PathLike, scores: Iterable[Any] = ()) -> None:
        """Draw it to the PNG file at `path`, with a point for each of the `scores`."""
        from exact_dp.reports.plots.front import write

        write(path, self, list(scores) if isinstance(scores, Iterable) else [scores])


def pareto_front(
    scenario: ScenarioLike = DEFAULT,
    key: str = "curtailed_gw",
    tol: float = 1e-4,
    *,
    threads: int | None = None,
    progress: bool | None = None,
) -> ParetoFront:
    """Find the least long-run cost for every limit on one key.

    Args:
        scenario: a built-in name, a path or a `Scenario`.
        key: "co2_t", "curtailed_gw", "peaking_gw" or "min_gen_usd".
        tol: how far the front may lie below the lines between its points, relative to the cost.
        threads: by default numba's setting, which is every usable core.
        progress: whether to show progress; by default, in a terminal.

    Returns:
        The `ParetoFront`.
    """
    model = load_scenario(scenario)
    check_key(key, model)
    check_tolerance(tol)
    check_scoring_fits(model)
    unit = as_vector({key: 1.0})
    at = LIMITED_KEYS.index(key)
    with reporter(progress) as report:
        pricing = Pricing(model, threads, report)
        first = pricing.add(0 * unit, tol / 100, None, " of the front")
        usd = max(abs(first.usd_per_day), 1000.0)
        least = pricing.least(unit)

        def column(price: float, start: np.ndarray) -> Column:
            own_tol = max(tol / 100 * usd / (usd + price * first.means[at]), 1e-12)
            found = pricing.add(price * unit, own_tol, start, " of the front")
            pricing.columns[-1] = found._replace(solved=found.solved._replace(table=np.empty(0)))
            return found

        ends = [first]
        near = least + _NEAR_THE_LEAST * (first.means[at] - least) + 1e-4 * least
        while ends[-1].means[at] > near and len(ends) <= _MOST_RISES:
            price = 0.01 * 4 ** len(ends) * usd / first.means[at]
            ends.append(column(price, ends[-1].solved.table))

        error_usd = 0.0
        waiting = list(itertools.pairwise(ends))
        while waiting:
            high, low = waiting.pop()
            if (error := _error_usd(high, low, at)) <= tol * max(abs(high.usd_per_day), usd):
                error_usd = max(error_usd, error)
                continue
            slope = (low.usd_per_day - high.usd_per_day) / (high.means[at] - low.means[at])
            middle = column(slope, (high.solved.table + low.solved.table) / 2)
            waiting += [(high, middle), (middle, low)]

    points = sorted((c.means[at], c.usd_per_day, c.solved.prices[at]) for c in pricing.columns)
    means, costs, prices = np.transpose(points)
    is_new = np.append(np.diff(means) > 1e-9 * means[-1], True)
    return ParetoFront(model, key, means[is_new], costs[is_new], prices[is_new], error_usd, least)


def _error_usd(high: Column, low: Column, at: int) -> float:
    """How far the chord between two points lies above the meeting of their tangents."""
    width = high.means[at] - low.means[at]
    gentle, steep = high.solved.prices[at], low.solved.prices[at]
    if not (width > 0 and steep > gentle):
        return 0.0
    slope = np.clip((low.usd_per_day - high.usd_per_day) / width, gentle, steep)
    return float(width * (slope - gentle) * (steep - slope) / (steep - gentle))

"""The summary of one method's training seeds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exact_dp.scoring.result import Score
from gridbalance_env.support.intervals import mean_and_interval


@dataclass(frozen=True)
class SeedSummary:
    """The regret of agents that differ in their training seed alone.

    Attributes:
        name: the method's.
        members: the names of its seeds' scores.
        seeds: their training seeds, or None where that is unknown.
        median_usd_per_day: the median of their regrets.
        iqm_usd_per_day: the mean without the lowest and the highest quarter.
        mean_usd_per_day: the mean.
        mean_ci95: Student's 95% interval for that mean; None for one seed.
    """

    name: str
    members: list[str]
    seeds: list[int | None]
    median_usd_per_day: float
    iqm_usd_per_day: float
    mean_usd_per_day: float
    mean_ci95: tuple[float, float] | None


def mean_regret(regrets: np.ndarray) -> tuple[float, tuple[float, float] | None]:
    """The mean over seeds and its interval, which stops at zero unless a regret lies below."""
    if len(regrets) == 1:
        return float(regrets[0]), None
    mean, (low, high) = mean_and_interval(regrets)
    return mean, (low if regrets.min() < 0 else max(low, 0.0), high)


def summary_of(name: str, scores: Sequence[Score], seeds: Sequence[int | None]) -> SeedSummary:
    """Summarise scores that have all settled."""
    from scipy import stats

    regrets = np.array([score.regret_usd_per_day for score in scores])
    middle = float(np.median(regrets)), float(stats.trim_mean(regrets, 0.25))
    members = [score.name for score in scores]
    return SeedSummary(name, members, list(seeds), *middle, *mean_regret(regrets))

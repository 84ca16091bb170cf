"""One policy's score, and the figures that every way of scoring shares."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from gridbalance_env.model.costs import LIMITED_KEYS
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.info import COST_PARTS, INFO_KEYS


def later(find: Callable[[], Any]) -> Any:
    """Stands in a `Score` for a figure that needs another solve, until it is first read."""
    return _Later(find)


@dataclass(frozen=True)
class _Later:
    find: Callable[[], Any]


@dataclass(frozen=True, eq=False)
class Score:
    """One policy's result. Money is in dollars a day, unless a name says otherwise.

    A figure that needs work of its own is found when it is first read: the episode regret, and
    in the continuous environment the regret by decision.

    Attributes:
        name: the policy's name.
        kind: "optimal" for the solver's policy, "baseline" or "agent".
        regret_usd_per_day: the long-run cost above the optimum of the environment that was played.
            A continuous optimum is the middle of its bracket, whose width the interval includes.
        regret_ci95: for an exact score, bounds on the numerical error. For a sampled one, the 95%
            interval. A replay, being one history, has None.
        cost_usd_per_day: the long-run cost if exact; otherwise the mean over the simulated days.
        cost_parts_usd_per_day: that cost as fuel, cycling, part_load, min_gen and peaking_premium;
            in a market also as supply, export and curtailment.
        curtailed_gwh_per_day: the renewable energy that is thrown away.
        regret_by_decision: the regret as "capacity" and "storage". If the paired rollout replaced
            the summed advantages, "foresight" has the difference. A network's is empty.
        regret_by_period: the regret by period of the cycle.
        regret_by_weather: the regret with an axis for each chain, lowest level first.
        sample_day: each key of `info` over one day, which is the same day for every policy.
        method: "exact", "sampled" or "replayed".
        days: how many days were simulated; None if exact.
        notes: why it was sampled, and anything else that the policy's owner should know.
        reading: a sentence on how the policy was called, and through which wrappers.
        episode_return: the expected sum of the environment's own rewards over the default episode.
            It is None for a replay, and for a sample of less than a week in each stream.
        episode_return_ci95: its 95% interval if it was sampled; otherwise None.
        settled: False if the long run was not reached. The regret is then that of the last days
            simulated, and `regret_ci95` is wide enough to hold any long run.
        co2_t_per_day: the emissions; None without a market.
        mean_price_usd_per_mwh: the mean price over time; None without a market, and in a network.
        cached: whether `gridbalance compare` took it from the cache of an earlier run.
        optimality_gap_usd_per_day: the regret, under another name; None for a replay.
        optimality_gap_ci95: likewise, its interval.
        episode_regret_usd: the expected cost of the default episode above the least possible, in
            dollars. It is None in the continuous environment, and where `episode_return` is.
        episode_regret_ci95: its 95% interval if it was sampled; otherwise None.
        means: the long-run mean for one period of each key that can be limited.
        violations: under limits, by how much each mean exceeds its limit, or 0. The regret then
            includes each at its shadow price, and its split has "slack" for what is left unused.
        meets_limits: False if a violation is over a thousandth of its limit.
    """

    name: str
    kind: str
    regret_usd_per_day: float
    regret_ci95: tuple[float, float] | None
    cost_usd_per_day: float
    cost_parts_usd_per_day: dict[str, float]
    curtailed_gwh_per_day: float
    regret_by_decision: dict[str, float]
    regret_by_period: np.ndarray = field(repr=False)
    regret_by_weather: np.ndarray = field(repr=False)
    sample_day: dict[str, np.ndarray] = field(repr=False)
    method: str = "sampled"
    days: float | None = None
    notes: tuple[str, ...] = ()
    reading: str = ""
    episode_return: float | None = None
    episode_return_ci95: tuple[float, float] | None = None
    settled: bool = True
    co2_t_per_day: float | None = None
    mean_price_usd_per_mwh: float | None = None
    cached: bool = False
    optimality_gap_usd_per_day: float | None = None
    optimality_gap_ci95: tuple[float, float] | None = None
    episode_regret_usd: float | None = None
    episode_regret_ci95: tuple[float, float] | None = None
    means: dict[str, float] = field(default_factory=dict)
    violations: dict[str, float] = field(default_factory=dict)
    meets_limits: bool = True

    if not TYPE_CHECKING:  # which would then allow any attribute

        def __getattribute__(self, name: str) -> Any:
            value = object.__getattribute__(self, name)
            if isinstance(value, _Later):
                object.__setattr__(self, name, value := value.find())
            return value

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def to_dict(self) -> dict[str, Any]:
        """Return the headline figures, ready for JSON: every attribute but the arrays."""
        arrays = "regret_by_period", "regret_by_weather", "sample_day"
        return {key: value for key, value in self.__getstate__().items() if key not in arrays}


def unused_name(name: str, taken: Container[str]) -> str:
    """The name for the solver's policy, beside policies that may have taken its usual one."""
    while name in taken:
        name += " (solver)"
    return name


def daily_figures(mean_info: np.ndarray, keys: Sequence[str] = INFO_KEYS) -> dict[str, Any]:
    """A `Score`'s cost, its parts and its flows, from a period's mean `info` values."""
    mean = dict(zip(keys, mean_info.tolist(), strict=False))
    reported = [key for key in COST_PARTS if key in mean]
    parts = {key.removesuffix("_usd"): PERIODS_PER_DAY * mean[key] for key in reported}
    figures = {
        "cost_usd_per_day": PERIODS_PER_DAY * mean["cost_usd"],
        "cost_parts_usd_per_day": parts,
        "curtailed_gwh_per_day": 24 * mean["curtailed_gw"],
        "means": {key: mean[key] for key in LIMITED_KEYS if key in mean},
    }
    if "co2_t" in mean:
        figures["co2_t_per_day"] = PERIODS_PER_DAY * mean["co2_t"]
        figures["mean_price_usd_per_mwh"] = mean.get("price_usd_per_mwh")
    return figures

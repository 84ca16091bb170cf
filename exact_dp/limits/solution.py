"""The optimum under limits: its bounds, its shadow prices, its policy and its file."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from exact_dp.base_solution import BaseSolution, stored_table, table_in
from exact_dp.evaluation.action_cache import MixedActions
from exact_dp.evaluation.steady_state import run_cycle
from exact_dp.kernels.backward import team_for
from exact_dp.kernels.flow import Distribution, ForwardPass
from exact_dp.limits.lagrangian import Column, Lagrangian, as_vector, long_run, means_in
from exact_dp.policies.mixed import MixedPolicy, Part
from exact_dp.policies.packed import PackedPolicy, quickest_record
from exact_dp.runtime.progress import silent
from gridbalance_env.model.costs import LIMITED_KEYS
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario

_PLAIN_STATES = 50_000_000  # a larger lattice's actions are compressed
_SETTLING_DAYS = 60
_MARGIN = 1e-3  # of a limit: the excess that still counts as meeting it


@dataclass(frozen=True, eq=False)
class ConstrainedSolution(BaseSolution):
    """What `solve` returns with `limits`. The optimal average cost lies between the two bounds.

    Attributes:
        scenario: the scenario that was solved.
        limits: the most that each key's long-run mean may be, for one period.
        lower_usd_per_day: no policy that meets the limits costs less in the long run.
        upper_usd_per_day: the cost of the solution's own mixture of policies.
        unlimited_usd_per_day: the optimum without the limits.
        solves: how many ordinary solves it took.
        sweeps: how many passes over the cycle those took.
        seconds: how long it took.
        cached: whether it came from the cache.
    """

    _KIND = "constrained solution"

    limits: dict[str, float]
    lower_usd_per_day: float
    upper_usd_per_day: float
    unlimited_usd_per_day: float
    solves: int
    sweeps: int
    seconds: float
    # Each with its weight in the mixture. The first one's prices gave the lower bound.
    _columns: list[tuple[float, Column]] = field(repr=False)
    cached: bool = False

    @property
    def usd_per_day(self) -> float:
        """The optimal average cost, taken as the middle of the bounds."""
        return (self.lower_usd_per_day + self.upper_usd_per_day) / 2

    @property
    def shadow_prices(self) -> dict[str, float]:
        """What one more unit of each limit would save, in dollars a day."""
        return self._by_key(self._dual.prices)

    @property
    def means(self) -> dict[str, float]:
        """The optimal policy's long-run mean of each limited key."""
        return self._by_key(sum(weight * column.means for weight, column in self._columns))

    @cached_property
    def policy(self) -> MixedPolicy:
        """The optimal policy for `GridBalance-v0`. It draws its action in some states."""
        parts = []
        for weight, column in self._columns:
            if weight:
                is_small = self.states < _PLAIN_STATES
                actions = (quickest_record if is_small else PackedPolicy)(self.scenario)
                periods, _ = long_run(self.scenario, column.solved, actions, None, silent)
                parts.append(Part(weight, actions, [Distribution(*each[:2]) for each in periods]))
        policy = MixedPolicy(parts)
        return policy if len(parts) == 1 or self._settles(policy) else MixedPolicy(parts, False)

    def _settles(self, policy: MixedPolicy) -> bool:
        """Whether it has the mixture's means within some weeks of the default start."""
        wanted = np.array([*self.means.values()])
        near_for = 0
        with team_for(self.scenario) as team:
            flow = ForwardPass(self.scenario, team)
            answers = MixedActions(flow, policy)
            now = flow.start()
            for _ in range(-(-_SETTLING_DAYS * PERIODS_PER_DAY // self.scenario.periods)):
                periods, now = run_cycle(flow, answers, now)
                means = np.array([*self._by_key(means_in(flow, periods)).values()])
                near_for = near_for + 1 if np.allclose(means, wanted, _MARGIN / 10, 1e-10) else 0
                if near_for == 3:
                    return True
        return False

    def to_dict(self) -> dict[str, Any]:
        """Return the figures, ready for JSON."""
        keys = "usd_per_day", "limits", "shadow_prices", "means"
        return {key: getattr(self, key) for key in keys} | super().to_dict()

    def _is_met(self, key: str, mean: float) -> bool:
        return mean <= self.limits[key] * (1 + _MARGIN) + 1e-6

    @property
    def _dual(self) -> Lagrangian:
        return self._columns[0][1].solved

    def _by_key(self, vector: Any) -> dict[str, float]:
        return {key: float(vector[LIMITED_KEYS.index(key)]) for key in self.limits}

    def _arrays(self) -> dict[str, np.ndarray]:
        figures = [
            [weight, usd, solved.lower, solved.upper, *solved.prices, *means]
            for weight, (solved, usd, means) in self._columns
        ]
        tables = (stored_table(self.scenario, column.solved.table) for _, column in self._columns)
        return {
            "limited": as_vector(dict.fromkeys(self.limits, 1.0)),
            "limits": as_vector(self.limits),
            "columns": np.array(figures),
            **{f"table{n}": each["table"] for n, each in enumerate(tables)},
        }

    @classmethod
    def _fields_from(cls, arrays: dict[str, np.ndarray], scenario: Scenario) -> dict[str, Any]:
        columns = []
        for n, (weight, usd, lower, upper, *rest) in enumerate(arrays["columns"].tolist()):
            prices, means = np.reshape(rest, (2, len(LIMITED_KEYS)))
            table = table_in({"table": arrays.pop(f"table{n}")}, scenario)
            columns.append((weight, Column(Lagrangian(prices, lower, upper, table), usd, means)))
        if not abs(sum(weight for weight, _ in columns) - 1) < 1e-6:
            raise ValueError("the weights do not add up")
        rows = zip(LIMITED_KEYS, arrays["limits"].tolist(), arrays["limited"], strict=True)
        return {"limits": {key: limit for key, limit, is_on in rows if is_on}, "_columns": columns}

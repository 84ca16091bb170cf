"""The optimum of the continuous model: its bracket, its policy, its values and its file."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from exact_dp.base_solution import BaseSolution
from exact_dp.cutting_planes.planes import TERMS, packed, unpacked
from exact_dp.cutting_planes.policy import GreedyPolicy
from exact_dp.policies.tables import periodic_terms
from gridbalance_env.model.convex_cost import relaxed_features
from gridbalance_env.model.merit_order import MWH_PER_GW_PERIOD
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.errors import GridBalanceError


@dataclass(frozen=True, eq=False)
class ContinuousSolution(BaseSolution):
    """What `solve` returns for `GridBalanceContinuous-v0`. The optimum lies in its bracket.

    Its values are lower approximations. They are close in the states that its policy visits, and
    can be much too low far from those.

    Attributes:
        scenario: the scenario that was solved.
        lower_usd_per_day: no policy costs less in the long run. This is proved.
        upper_usd_per_day: the top of the 95% interval of its own policy's simulated cost.
        stopped_by: "tolerance" if the bracket is as narrow as was asked. Otherwise "time_limit",
            "max_sweeps", or "relaxation" if more sweeps could not close it.
        sweeps: how many backward passes over the cycle the solve took.
        seconds: how long it took.
        seed: the seed of its simulations.
        policy: its policy for `GridBalanceContinuous-v0`.
        cached: whether `solve` took it from the cache of an earlier run.

    Example:
        >>> import exact_dp
        >>> solution = exact_dp.solve("small", continuous=True)
        >>> round(solution.lower_usd_per_day, -3), solution.stopped_by
        (1943000.0, 'tolerance')
    """

    _KIND = "continuous solution"

    lower_usd_per_day: float
    upper_usd_per_day: float
    stopped_by: str
    sweeps: int
    seconds: float
    seed: int
    policy: GreedyPolicy = field(repr=False)
    cached: bool = False

    @property
    def usd_per_day(self) -> float:
        """The optimal average cost, taken as the middle of the bracket."""
        return (self.lower_usd_per_day + self.upper_usd_per_day) / 2

    @property
    def notes(self) -> tuple[str, ...]:
        """Why the bracket may stay wide, if there is a reason."""
        features = relaxed_features(self.scenario)
        if not features and self.stopped_by != "relaxation":
            return ()
        reason = " and ".join(features) or "blocks cannot be started and stopped in one period"
        return (
            f"This problem is not convex, because {reason}. The lower bound is that of a convex "
            "relaxation, so the bracket may stay wide however long the solver runs.",
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the figures and the notes, ready for JSON."""
        return {"usd_per_day": self.usd_per_day, **super().to_dict(), "notes": list(self.notes)}

    def values(self, observation: Any) -> np.ndarray:
        """The relative value of a state: its long-run cost, if the optimal policy follows.

        Args:
            observation: one observation of `GridBalanceContinuous-v0`, or a batch.

        Returns:
            Dollars, for each observation. Lower is better, and only differences mean anything.
        """
        state = self.policy.codec.decode(observation)
        return _like(observation, self.policy.values_usd(state, self._terms_usd)[0])

    def q_values(self, observation: Any, action: Any) -> np.ndarray:
        """The long-run cost of an action, if the optimal policy follows it.

        Args:
            observation: one observation of `GridBalanceContinuous-v0`, or a batch.
            action: one action for each observation. It is clipped as the environment clips it.

        Returns:
            Dollars, on the scale of `values`. The best action's is close to the state's value.
        """
        codec = self.policy.codec
        state = codec.decode(observation)
        actions = np.asarray(action, float)
        if actions.shape != (*np.shape(observation)[:-1], 2) or not np.isfinite(actions).all():
            raise GridBalanceError(
                f"Give an `action` of two finite numbers for each observation; got {actions.shape}."
            )
        choice = codec.decode_action(actions.reshape(-1, 2))
        usd = self.policy.q_values_usd(state, choice, self._terms_usd)
        return _like(observation, usd - self.policy.mean_shift_usd)

    def storage_value_usd_per_mwh(self, observation: Any) -> np.ndarray:
        """The marginal value of stored energy.

        Args:
            observation: one observation of `GridBalanceContinuous-v0`, or a batch.

        Returns:
            What one more MWh in the store would save, before the losses of releasing it.
        """
        if self.scenario.storage is None:
            raise GridBalanceError("This scenario has no storage. Solve one that has.")
        codec = self.policy.codec
        slopes = self.policy.values_usd(codec.decode(observation), self._terms_usd)[1]
        return _like(observation, -slopes[:, 3] / (codec.grid.step_gw * MWH_PER_GW_PERIOD))

    def targets_gw(self, observation: Any) -> tuple[np.ndarray, np.ndarray]:
        """The two targets of the paper's Proposition 2.

        Args:
            observation: one observation of `GridBalanceContinuous-v0`, or a batch.

        Returns:
            The capacity that should be starting, and the capacity that should be shutting down.
        """
        codec = self.policy.codec
        up, down = codec.grid.block_gw * self.policy.targets(codec.decode(observation))
        return _like(observation, up), _like(observation, down)

    @cached_property
    def _terms_usd(self) -> np.ndarray:
        """What turns each node's planes into relative values."""
        shifts = self.policy.unit_usd * self.policy.shifts
        return shifts + periodic_terms(self.policy.codec.weather, shifts)

    def _arrays(self) -> dict[str, np.ndarray]:
        counts, rows = unpacked(self.policy.planes)
        policy = self.policy
        unit = np.array(policy.unit_usd)
        return {"counts": counts, "planes": rows, "shifts": policy.shifts, "unit_usd": unit}

    @classmethod
    def _fields_from(cls, arrays: dict[str, np.ndarray], scenario: Scenario) -> dict[str, Any]:
        counts = arrays["counts"]
        rows = arrays["planes"]
        shifts = arrays["shifts"]
        unit_usd = float(arrays["unit_usd"])
        fits = (
            shifts.shape == weather_of(scenario).demand_gw.shape
            and counts.shape == (shifts.size,)
            and counts.min() > 0
            and rows.shape == (counts.sum(), TERMS)
        )
        if not fits or not (np.isfinite(rows).all() and np.isfinite(shifts).all() and unit_usd > 0):
            raise ValueError("the planes do not match the scenario")
        return {"policy": GreedyPolicy(scenario, packed(counts, rows), shifts, unit_usd)}


def _like(observation: Any, values: np.ndarray) -> np.ndarray:
    return values[0] if np.ndim(observation) == 1 else values

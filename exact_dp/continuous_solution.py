"""The optimum of the continuous model: its bracket, its policy, its values and its file."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from exact_dp.base_solution import BaseSolution
from exact_dp.cutting_planes.cuts import packed, unpacked
from exact_dp.cutting_planes.policy import GreedyPolicy
from exact_dp.policies.tables import periodic_terms
from gridbalance_env.model.convex_cost import relaxed_features
from gridbalance_env.model.merit_order import MWH_PER_GW_PERIOD
from gridbalance_env.model.system import system_of
from gridbalance_env.scenario.network import Network
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import State
from gridbalance_env.support.errors import GridBalanceError

_NOTABLE = 0.05  # of the width
_WITHOUT_NEGATIVE_LOAD = (
    "It was stored in a format whose solver took a zone's negative load for zero. So its bracket "
    "is that of another network. Solve again."
)


@dataclass(frozen=True, eq=False)
class ContinuousSolution(BaseSolution):
    """What `solve` returns for `GridBalanceContinuous-v0`. The optimum lies in its bracket.

    Its values are lower approximations. They are close in the states that its policy visits, and
    can be much too low far from those.

    Attributes:
        scenario: the scenario or the network that was solved.
        lower_usd_per_day: no policy costs less in the long run. This is proved.
        upper_usd_per_day: the top of the 95% interval of its own policy's simulated long-run cost.
        stopped_by: "tolerance" if the bracket is as narrow as was asked. Otherwise "progress" if
            more work would have bought too little, "time_limit", "max_sweeps", or "relaxation" if
            more sweeps could not close it. An old file may have "contradiction".
        sweeps: how many backward passes over the cycle the solve took.
        seconds: how long it took.
        seed: the seed of its simulations.
        policy: its policy for `GridBalanceContinuous-v0` or `GridBalanceNetwork-v0`.
        cached: whether `solve` took it from the cache of an earlier run.
        charge_usd_per_day: what the upper bound includes for stores and fleets that the
            simulation did not see settle.
        next_width_usd_per_day: a forecast of the bracket's width after twice the work.

    Example:
        >>> import exact_dp
        >>> solution = exact_dp.solve("small", continuous=True)
        >>> round(solution.lower_usd_per_day, -3), round(solution.upper_usd_per_day, -3)
        (1943000.0, 1943000.0)
    """

    _KIND = "continuous solution"
    _FORMAT = 3

    scenario: Any  # a `Scenario` or a `Network`
    lower_usd_per_day: float
    upper_usd_per_day: float
    stopped_by: str
    sweeps: int
    seconds: float
    seed: int
    policy: GreedyPolicy = field(repr=False)
    cached: bool = False
    charge_usd_per_day: float = 0.0
    next_width_usd_per_day: float = 0.0
    _from_format: int = field(default=3, repr=False)

    @property
    def usd_per_day(self) -> float:
        """The optimal average cost, taken as the middle of the bracket."""
        return (self.lower_usd_per_day + self.upper_usd_per_day) / 2

    @property
    def _is_network(self) -> bool:
        return isinstance(self.scenario, Network)

    @property
    def states(self) -> int:
        """The size of the scenario's lattice; 0 for a network, which has none."""
        return 0 if self._is_network else self.scenario.states

    @property
    def notes(self) -> tuple[str, ...]:
        """Why the bracket is wide or in doubt, and what more time would buy."""
        width = self.upper_usd_per_day - self.lower_usd_per_day
        notes = []
        if self.stopped_by == "contradiction":
            notes.append(
                f"The policy's simulated cost lies {-width:,.0f} a day below the proved lower "
                "bound, which noise cannot explain. That is a bug in GridBalance, so trust neither "
                "figure. Please report it, with the scenario."
            )
        if self._from_format < 3 and self.policy.system.power_gw.min() < 0:
            notes.append(_WITHOUT_NEGATIVE_LOAD)
        features = relaxed_features(self.policy.system)
        if features or self.stopped_by == "relaxation":
            reason = " and ".join(features) or "blocks cannot be started and stopped in one period"
            notes.append(
                f"This problem is not convex, because {reason}. The lower bound is that of a "
                "convex relaxation, so the bracket may stay wide however long the solver runs."
            )
        if self.charge_usd_per_day > _NOTABLE * width > 0:
            notes.append(
                "The simulation did not see a store or a fleet settle. So the statistical upper "
                f"bound includes {self.charge_usd_per_day:,.0f} a day for what it may have used up."
            )
        if self.stopped_by == "progress":
            notes.append(
                f"Twice the time would narrow the bracket from {width:,.0f} to about "
                f"{self.next_width_usd_per_day:,.0f} a day, to judge by its progress so far. To "
                "solve for longer, give `time_limit`."
            )
        if self._from_format == 1 and self.stopped_by != "tolerance" and self.scenario.storage:
            notes.append(
                "This solution was stopped early and stored in format 1, whose statistical upper "
                "bound can be too low if the store had not settled. Solve again to be sure."
            )
        return tuple(notes)

    def check_usable(self) -> None:
        """Refuse a stored bracket that no score can be measured from."""
        if self.stopped_by == "contradiction" or _WITHOUT_NEGATIVE_LOAD in self.notes:
            raise GridBalanceError(f"This solution is unusable. {self.notes[0]}")

    def to_dict(self) -> dict[str, Any]:
        """Return the figures and the notes, ready for JSON."""
        figures = super().to_dict()
        figures["from_format"] = figures.pop("_from_format")
        return {"usd_per_day": self.usd_per_day, **figures, "notes": list(self.notes)}

    def values(self, observation: Any) -> np.ndarray:
        """The relative value of a state: its long-run cost, if the optimal policy follows.

        Args:
            observation: one observation of its environment, or a batch. An impossible one is
                refused.

        Returns:
            Dollars, for each observation. Lower is better, and only differences mean anything.
        """
        state = self._state(observation)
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
        state = self._state(observation)
        actions = np.asarray(action, float)
        parts = len(codec.reach)
        if actions.shape != (*np.shape(observation)[:-1], parts) or not np.isfinite(actions).all():
            raise GridBalanceError(
                f"Give an `action` of {parts} finite numbers for each observation; got "
                f"{actions.shape}."
            )
        choice = codec.decode_action(actions.reshape(-1, parts))
        usd = self.policy.q_values_usd(state, choice, self._terms_usd)
        return _like(observation, usd - self.policy.mean_shift_usd)

    def storage_value_usd_per_mwh(self, observation: Any) -> np.ndarray:
        """The marginal value of stored energy.

        Args:
            observation: one observation of `GridBalanceContinuous-v0`, or a batch.

        Returns:
            What one more MWh in the store would save, before the losses of releasing it. A network
            has a figure for each zone, which is NaN if the zone has no store.
        """
        grids = self.policy.system.grids
        if not any(grid.top_level for grid in grids):
            raise GridBalanceError("This scenario has no storage. Solve one that has.")
        slopes = self.policy.values_usd(self._state(observation), self._terms_usd)[1][:, 3::4]
        step_mwh = [MWH_PER_GW_PERIOD * g.step_gw if g.top_level else np.nan for g in grids]
        usd = -slopes / step_mwh
        return _like(observation, usd if self._is_network else usd[:, 0])

    def targets_gw(self, observation: Any) -> tuple[np.ndarray, np.ndarray]:
        """The two targets of the paper's Proposition 2.

        Args:
            observation: one observation of `GridBalanceContinuous-v0`, or a batch.

        Returns:
            The capacity that should be starting, and the capacity that should be shutting down.
        """
        if self._is_network:
            raise GridBalanceError(
                "A network's orders follow no targets. Ask its `policy` instead."
            )
        codec = self.policy.codec
        up, down = codec.grid.block_gw * self.policy.targets(self._state(observation))
        return _like(observation, up), _like(observation, down)

    def _state(self, observation: Any) -> State:
        return self.policy.codec.decode_possible(observation)

    @classmethod
    def _migrated(cls, meta: dict[str, Any]) -> dict[str, Any]:
        width = meta["upper_usd_per_day"] - meta["lower_usd_per_day"]
        lacking = {"charge_usd_per_day": 0.0, "next_width_usd_per_day": width}
        return lacking | {"_from_format": meta.get("from_format", meta["format"])} | meta

    @cached_property
    def _terms_usd(self) -> np.ndarray:
        """What turns each node's cuts into relative values."""
        shifts = self.policy.unit_usd * self.policy.shifts
        return shifts + periodic_terms(self.policy.codec.weather, shifts)

    def _arrays(self) -> dict[str, np.ndarray]:
        counts, rows = unpacked(self.policy.cuts)
        policy = self.policy
        unit = np.array(policy.unit_usd)
        return {"counts": counts, "planes": rows, "shifts": policy.shifts, "unit_usd": unit}

    @classmethod
    def _fields_from(cls, arrays: dict[str, np.ndarray], scenario: Scenario) -> dict[str, Any]:
        counts = arrays["counts"]
        rows = arrays["planes"]
        shifts = arrays["shifts"]
        unit_usd = float(arrays["unit_usd"])
        system = system_of(scenario)
        fits = (
            shifts.shape == system.weathers[0].demand_gw.shape
            and counts.shape == (shifts.size,)
            and counts.min() > 0
            and rows.shape == (counts.sum(), len(system.limits) + 1)
        )
        if not fits or not (np.isfinite(rows).all() and np.isfinite(shifts).all() and unit_usd > 0):
            raise ValueError("the cuts do not match the scenario")
        return {"policy": GreedyPolicy(scenario, packed(counts, rows), shifts, unit_usd)}


def _like(observation: Any, values: np.ndarray) -> np.ndarray:
    return values[0] if np.ndim(observation) == 1 else values

"""The dispatch problem over known demand and wind, relaxed to a linear program for HiGHS.

Whatever a policy can do in the continuous environment is feasible here, at no greater cost:

- tangent planes lie under the production cost;
- starts and shutdowns, and charging and releasing, may happen in the same period;
- under priority dispatch, wind may be curtailed up to what the largest release would force out.
"""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gridbalance_env import GridBalanceError
from gridbalance_env.model import physics
from gridbalance_env.model.physics import Grid

# One column for each period. Capacities are in GW and water in storage steps.
_COLUMNS = (
    "start",
    "stop",
    "up",
    "down",
    "capacity",
    "charge",
    "release",
    "level",
    "fleet",
    "peaking",
    "curtailed",
    "short",
    "fuel",
)


class Plan(NamedTuple):
    """The least cost, and the first period's order in blocks and move in steps."""

    cost_usd: float
    order: float
    move: float


class DispatchProgram:
    """A program of fixed length. Each solve starts from the last one's basis.

    At the end, committed capacity is worth `end_share` of its cycling cost, and water that share
    of the peakers' energy that it would replace.
    """

    def __init__(self, grid: Grid, periods: int, tangents: int, end_share: float = 0.0) -> None:
        self.grid, self.periods = grid, periods
        self._unit = max(grid.peaking_price, physics.full_load_price(grid), 1.0)  # for conditioning
        self._rows = self._constraints(tangents)
        matrix = sparse.block_array(
            [[row.get(name) for name in _COLUMNS] for row in self._rows.values()], format="csr"
        )
        cycling = grid.start_usd / grid.block_gw
        prices = {"start": cycling, "peaking": grid.peaking_price, "short": grid.min_gen_price}
        cost = np.outer(
            [(prices | {"fuel": self._unit}).get(n, 0.0) for n in _COLUMNS], np.ones(periods)
        )
        ends = {"capacity": cycling, "up": cycling, "down": -cycling}
        for name, usd in (ends | {"level": grid.peaking_price * grid.release_gw}).items():
            cost[_COLUMNS.index(name), -1] -= end_share * usd
        limits = {"charge": grid.max_move, "level": grid.top_level}
        upper = np.repeat([limits.get(name, np.inf) for name in _COLUMNS], periods)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        count, free = matrix.shape[1], np.full(matrix.shape[0], np.inf)
        self._highs.addVars(count, np.zeros(count), upper)
        self._highs.changeColsCost(count, np.arange(count), cost.ravel() / self._unit)
        self._highs.addRows(
            len(free), -free, free, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )

    def _constraints(self, tangents: int) -> dict[str, dict[str, sparse.sparray]]:
        grid, now = self.grid, sparse.eye_array(self.periods)
        before = sparse.eye_array(self.periods, k=-1)
        rise, fall = grid.startup_rate, grid.shutdown_rate
        rows = {
            # Equalities: [6], [7], [8] and the power balance.
            "up": {"up": now - (1 - rise) * before, "start": (rise - 1) * now},
            "down": {"down": now - (1 - fall) * before, "stop": (fall - 1) * now},
            "capacity": {
                "capacity": now - before,
                "up": -rise * before,
                "start": -rise * now,
                "down": fall * before,
                "stop": fall * now,
            },
            "balance": {
                "fleet": now,
                "peaking": now,
                "curtailed": -now,
                "charge": -grid.charge_gw * now,
                "release": grid.release_gw * now,
            },
            # Upper limits: [9], [10], [24], and the pieces of [13].
            "startable": {"start": now, "capacity": before, "up": before},
            "stoppable": {"stop": now, "capacity": -before, "down": before},
            "level": {"level": now - before, "charge": -now, "release": now},
            "fleet": {"fleet": now, "capacity": -now},
            "min_gen": {
                "capacity": grid.min_load * now,
                "fleet": -now,
                "peaking": -now,
                "short": -now,
            },
        }
        # C(Q, K) scales with (Q, K), so its tangent planes pass through the origin.
        floor = physics.fleet_usd(grid, 0.0, 1.0)
        planes = [(floor, 0.0)]
        for load in np.linspace(grid.min_load, 1, tangents):
            slope = grid.linear_price + 2 * grid.quadratic_price * load
            planes.append((physics.fleet_usd(grid, load, 1.0) - slope * load, slope))
        for n, (per_capacity, per_output) in enumerate(planes):
            rows[f"plane{n}"] = {
                "capacity": per_capacity / self._unit * now,
                "fleet": per_output / self._unit * now,
                "fuel": -now,
            }
        return rows

    def solve(
        self,
        plant: np.ndarray,
        demand_gw: np.ndarray,
        wind_gw: np.ndarray,
        reserve_gw: np.ndarray | float = 0.0,
    ) -> Plan:
        """Plan from (committed, up, down, level), staying `reserve_gw` above minimum load."""
        grid, names = self.grid, list(self._rows)
        committed, up, down = plant[:3] * grid.block_gw
        running, rise, fall = committed - up + down, grid.startup_rate, grid.shutdown_rate
        upper = np.zeros((len(names), self.periods))
        upper[names.index("balance")] = demand_gw - wind_gw
        upper[names.index("startable")] = grid.blocks * grid.block_gw
        upper[names.index("min_gen")] = -reserve_gw
        from_the_past = {
            "up": (1 - rise) * up,
            "down": (1 - fall) * down,
            "capacity": running + rise * up - fall * down,
            "startable": -running - up,
            "stoppable": running - down,
            "level": plant[3],
        }
        for name, value in from_the_past.items():
            upper[names.index(name), 0] += value
        lower = upper.copy()
        lower[names.index("balance") + 1 :] = -np.inf
        self._highs.changeRowsBounds(
            upper.size, np.arange(upper.size), lower.ravel(), upper.ravel()
        )
        release = np.minimum(grid.max_move, demand_gw / grid.release_gw)
        forced_gw = np.clip(wind_gw - demand_gw + release * grid.release_gw, 0, wind_gw)
        for name, limit in (
            ("release", release),
            ("curtailed", wind_gw if grid.economic else forced_gw),
        ):
            columns = _COLUMNS.index(name) * self.periods + np.arange(self.periods)
            self._highs.changeColsBounds(self.periods, columns, np.zeros(self.periods), limit)
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._highs.clearSolver()  # an old basis can be ill-conditioned
            self._highs.run()
        if (status := self._highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise GridBalanceError(
                f"HiGHS stopped with status {status.name}. Check the scenario for extreme prices."
            )
        first = dict(
            zip(_COLUMNS, self._highs.getSolution().col_value[:: self.periods], strict=True)
        )
        order = (first["start"] - first["stop"]) / grid.block_gw
        draw_gw = first["charge"] * grid.charge_gw - first["release"] * grid.release_gw
        move = draw_gw / (grid.charge_gw if draw_gw > 0 else grid.release_gw)
        return Plan(self._highs.getObjectiveValue() * self._unit, order, move)

"""The dispatch problem over known demand and renewables, relaxed to a linear program.

Whatever a policy can do in the continuous environment is feasible here, at no greater cost:

- tangent planes lie under the production cost;
- starts and shutdowns, and charging and releasing, may happen in the same period;
- under priority dispatch, as much may be curtailed as the largest release would force out.
"""

import numpy as np
from scipy import sparse

from gridbalance_env.model import physics
from gridbalance_env.model.physics import Grid

# One column for each period. Capacities are in GW and water in storage steps.
COLUMNS = (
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


class DispatchProgram:
    """Minimise `cost` @ x, for 0 <= x <= `column_limits` and `matrix` @ x within `row_limits`.

    The first `equalities` rows must meet their limits. Costs are in units of `unit_usd`. At the
    end, committed capacity is worth `end_share` of its cycling cost, and water that share of the
    peakers' energy that it would replace.
    """

    def __init__(self, grid: Grid, periods: int, tangents: int, end_share: float = 0.0) -> None:
        self.grid, self.periods = grid, periods
        self.unit_usd = max(grid.peaking_price, physics.full_load_price(grid), 1.0)
        rows = self._constraints(tangents)
        self._row = {name: n for n, name in enumerate(rows)}
        self.equalities = (self._row["balance"] + 1) * periods
        blocks = [[row.get(name) for name in COLUMNS] for row in rows.values()]
        self.matrix = sparse.block_array(blocks, format="csr")
        cycling = grid.start_usd / grid.block_gw
        prices = {
            "start": cycling,
            "peaking": grid.peaking_price,
            "short": grid.min_gen_price,
            "fuel": self.unit_usd,
        }
        cost = np.outer([prices.get(name, 0.0) for name in COLUMNS], np.ones(periods))
        assets = {
            "capacity": cycling,
            "up": cycling,
            "down": -cycling,
            "level": grid.peaking_price * grid.release_gw,
        }
        for name, usd in assets.items():
            cost[COLUMNS.index(name), -1] -= end_share * usd
        self.cost = cost.ravel() / self.unit_usd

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
                "capacity": per_capacity / self.unit_usd * now,
                "fleet": per_output / self.unit_usd * now,
                "fuel": -now,
            }
        return rows

    def row_limits(
        self, plant: np.ndarray, net_gw: np.ndarray, reserve_gw: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """From (committed, up, down, level), staying `reserve_gw` above minimum load."""
        grid = self.grid
        committed, up, down = plant[:3] * grid.block_gw
        running, rise, fall = committed - up + down, grid.startup_rate, grid.shutdown_rate
        limits = np.zeros((len(self._row), self.periods))
        limits[self._row["balance"]] = net_gw
        limits[self._row["startable"]] = grid.blocks * grid.block_gw
        limits[self._row["min_gen"]] = -reserve_gw
        from_the_past = {
            "up": (1 - rise) * up,
            "down": (1 - fall) * down,
            "capacity": running + rise * up - fall * down,
            "startable": -running - up,
            "stoppable": running - down,
            "level": plant[3],
        }
        for name, value in from_the_past.items():
            limits[self._row[name], 0] += value
        return limits.ravel()

    def column_limits(self, demand_gw: np.ndarray, renewable_gw: np.ndarray) -> np.ndarray:
        """Infinite where the rows alone limit a column."""
        grid = self.grid
        release = np.minimum(grid.max_move, demand_gw / grid.release_gw)
        forced_gw = np.clip(renewable_gw - demand_gw + release * grid.release_gw, 0, renewable_gw)
        limits = np.full((len(COLUMNS), self.periods), np.inf)
        limits[COLUMNS.index("charge")] = grid.max_move
        limits[COLUMNS.index("release")] = release
        limits[COLUMNS.index("level")] = grid.top_level
        limits[COLUMNS.index("curtailed")] = renewable_gw if grid.economic else forced_gw
        return limits.ravel()

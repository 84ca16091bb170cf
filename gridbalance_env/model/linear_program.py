"""The dispatch problem over known demand and renewables, relaxed to a linear program.

Whatever a policy can do in the continuous environment is feasible here, at no greater cost:

- tangent planes lie under the production cost;
- starts and shutdowns, and charging and releasing, may happen in the same period;
- under priority dispatch, as much may be curtailed as the largest release would force out.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridbalance_env.model import costs, physics, reference_prices
from gridbalance_env.model.merit_order import KIND, PRICE, SIZE_GW, SUPPLY
from gridbalance_env.model.physics import Grid

# Each is a column for every period, in GW and in storage steps. The cost's own columns follow.
FLEET_COLUMNS = ("start", "stop", "up", "down", "capacity")
_STORAGE_COLUMNS = ("charge", "release", "level")


class DispatchProgram:
    """Minimise `cost` @ x, for 0 <= x <= `column_limits` and `matrix` @ x within `row_limits`.

    The first `equalities` rows must meet their limits. Costs are in units of `unit_usd`. At the
    end, committed capacity is worth `end_share` of its cycling cost, and stored energy that share
    of the most that it can save.
    """

    def __init__(self, grid: Grid, periods: int, tangents: int, end_share: float = 0.0) -> None:
        self.grid = grid
        self.periods = periods
        self.pieces = LinearCost(grid, tangents)
        self.unit_usd = self.pieces.unit_usd
        self.columns = (*FLEET_COLUMNS, *_STORAGE_COLUMNS, *self.pieces.variables)
        rows = self._constraints()
        self._row = {name: n for n, name in enumerate(rows)}
        last_equality = "level" if grid.stops_when_full else "balance"
        self.equalities = (self._row[last_equality] + 1) * periods
        blocks = [[row.get(name) for name in self.columns] for row in rows.values()]
        self.matrix = sparse.block_array(blocks, format="csr")
        self.cost = self._cost_usd(end_share) / self.unit_usd

    def by_column(self, values: Mapping[str, Any], otherwise: float) -> np.ndarray:
        """(columns, periods), from a number or a series for some of the columns."""
        table = np.full((len(self.columns), self.periods), otherwise)
        for name, value in values.items():
            table[self.columns.index(name)] = value
        return table

    def rows_of(self, name: str) -> np.ndarray:
        """The numbers of one constraint's rows, by period."""
        return self._row[name] * self.periods + np.arange(self.periods)

    def _cost_usd(self, end_share: float) -> np.ndarray:
        usd_per_gw_started = costs.cycling_usd(self.grid, 1.0) / self.grid.block_gw
        prices = {name: variable.price for name, variable in self.pieces.variables.items()}
        cost = self.by_column(prices | {"start": usd_per_gw_started}, 0.0)
        assets = {
            "capacity": usd_per_gw_started,
            "up": usd_per_gw_started,
            "down": -usd_per_gw_started,
            "level": reference_prices.storage_step_usd(self.grid),
        }
        for name, usd in assets.items():
            cost[self.columns.index(name), -1] -= end_share * usd
        return cost.ravel()

    def _constraints(self) -> dict[str, dict[str, sparse.sparray]]:
        grid = self.grid
        now = sparse.eye_array(self.periods)
        before = sparse.eye_array(self.periods, k=-1)
        rise = grid.startup_rate
        fall = grid.shutdown_rate
        variables = self.pieces.variables.items()
        supply = {name: own.supply_gw * now for name, own in variables if own.supply_gw}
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
                **supply,
                "charge": -grid.charge_gw * now,
                "release": grid.release_gw * now,
            },
            # [24]. It is an upper limit if the store may waste what it draws.
            "level": {"level": now - before, "charge": -now, "release": now},
            # Upper limits: [9] and [10].
            "startable": {"start": now, "capacity": before, "up": before},
            "stoppable": {"stop": now, "capacity": -before, "down": before},
        }
        for name, factors in self.pieces.limits.items():
            rows[name] = {column: factor * now for column, factor in factors.items()}
        return rows

    def row_limits(
        self, plant: np.ndarray, net_gw: np.ndarray, reserve_gw: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """From (committed, up, down, level), staying `reserve_gw` above minimum load."""
        grid = self.grid
        committed, up, down = plant[:3] * grid.block_gw
        running = committed - up + down
        rise = grid.startup_rate
        fall = grid.shutdown_rate
        limits = np.zeros((len(self._row), self.periods))
        limits[self._row["balance"]] = net_gw
        limits[self._row["startable"]] = grid.blocks * grid.block_gw
        limits[self._row[MIN_GEN]] = -reserve_gw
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
        release = physics.max_release(grid, grid.max_move, demand_gw)
        limits = {"charge": grid.max_move, "release": release, "level": grid.top_level}
        limits |= self.pieces.bounds(demand_gw, renewable_gw, release * grid.release_gw)
        return self.by_column(limits, np.inf).ravel()


# A period's cost in linear pieces that lie under `costs.dispatch_usd`, for linear programs.

CAPACITY = "capacity"  # the one variable that the pieces take from the program around them
MIN_GEN = "min_gen"  # the limit that keeps the output above minimum load


class Variable(NamedTuple):
    """One of a period's variables. None is ever negative."""

    price: float  # in dollars for one unit
    supply_gw: float  # what one unit adds to the power balance


class LinearCost:
    """The least cost of the `variables` that meet the net demand and keep the `limits`.

    Attributes:
        unit_usd: the unit of the variable "fuel".
        variables: by name.
        limits: by name, the factors of a sum of variables that may not exceed zero.
    """

    def __init__(self, grid: Grid, tangents: int) -> None:
        self._grid = grid
        self.unit_usd = reference_prices.typical_price(grid)
        self.variables = {
            "fleet": Variable(0.0, 1.0),
            "peaking": Variable(grid.peaking_price, 1.0),
            "curtailed": Variable(grid.curtailment_price, -1.0),
            "short": Variable(grid.min_gen_price, 0.0),  # of minimum load
            "fuel": Variable(self.unit_usd, 0.0),
        }
        self.limits = {
            "fleet": {"fleet": 1.0, CAPACITY: -1.0},
            MIN_GEN: {CAPACITY: grid.min_load, "fleet": -1.0, "peaking": -1.0, "short": -1.0},
        }
        if grid.in_network:
            self.variables["surplus"] = Variable(grid.min_gen_price, -1.0)
        self._step_gw: dict[str, float] = {}  # the limits of a market's supply and exports
        if grid.steps is not None:
            self._add_market(grid.steps)
        for n, (per_capacity, per_output) in enumerate(_planes(grid, tangents)):
            self.limits[f"plane{n}"] = {
                CAPACITY: per_capacity / self.unit_usd,
                "fleet": per_output / self.unit_usd,
                "fuel": -1.0,
            }

    def _add_market(self, steps: np.ndarray) -> None:
        del self.limits[MIN_GEN]["peaking"]  # here the fleet's own output must reach minimum load
        for n, step in enumerate(steps):
            sign = 1.0 if step[KIND] == SUPPLY else -1.0
            self.variables[f"step{n}"] = Variable(sign * step[PRICE], sign)
            self._step_gw[f"step{n}"] = step[SIZE_GW]

    def bounds(
        self, demand_gw: np.ndarray, renewable_gw: np.ndarray, release_gw: np.ndarray
    ) -> dict[str, np.ndarray | float]:
        """The upper bounds of the variables that have one, given the largest release."""
        curtailed_gw = renewable_gw
        if not self._grid.economic:
            # Under priority dispatch, as much may go as the largest release would force out.
            surplus_gw = renewable_gw - demand_gw + release_gw - self._grid.export_gw
            curtailed_gw = np.clip(surplus_gw, 0, renewable_gw)
        return {"curtailed": curtailed_gw, **self._step_gw}

    def needed(self, most_demand_gw: np.ndarray) -> dict[str, np.ndarray | float]:
        """For each other variable, a value that no cheapest plan needs to exceed."""
        fleet_gw = self._grid.blocks * self._grid.block_gw
        return {
            "fleet": fleet_gw,
            "peaking": most_demand_gw + self._grid.export_gw,
            "short": fleet_gw,
            "fuel": costs.fleet_usd(self._grid, fleet_gw, fleet_gw) / self.unit_usd,
        }


def _planes(grid: Grid, tangents: int) -> list[tuple[float, float]]:
    """Prices for capacity and for output. C(Q, K) scales with (Q, K), so no plane has an offset."""
    planes = [(costs.fleet_usd(grid, 0.0, 1.0), 0.0)]
    for load in np.linspace(grid.min_load, 1, tangents):
        slope = costs.fleet_price(grid, load)
        planes.append((costs.fleet_usd(grid, load, 1.0) - slope * load, slope))
    return planes

"""A period's cost in linear pieces that lie under `costs.dispatch_usd`, for linear programs."""

from typing import NamedTuple

import numpy as np

from gridbalance_env.model import costs, yardsticks
from gridbalance_env.model.merit_order import KIND, PRICE, SIZE_GW, SUPPLY
from gridbalance_env.model.physics import Grid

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
        self.unit_usd = yardsticks.typical_price(grid)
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

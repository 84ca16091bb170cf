"""Sums of money that heuristics and wrappers measure by. No cost depends on them.

Under the paper's rule the peakers set them. A market's peakers may be a last resort at ten times
its usual price, so there they follow from the prices that a free-running fleet would see.
"""

from typing import Annotated

import numpy as np

from gridbalance_env.model import costs
from gridbalance_env.model.costs import full_load_price
from gridbalance_env.model.parameters import flexible_grid, flexible_prices, grid_of
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.system import system_of
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.catalog import Model
from gridbalance_env.scenario.network import Network
from gridbalance_env.scenario.schema import PERIODS_PER_HOUR, Scenario
from gridbalance_env.support.compiling import Floats, kernel
from gridbalance_env.support.elementwise import clip, pure

_LEAST_PREMIUM = 0.25  # of a market's going price
_MOST_STORAGE_HOURS = 24


@pure
def storage_step_usd(grid: Grid) -> float:
    """What one step of stored energy saves, at the usual price of the power that it replaces."""
    return grid.backup_price * grid.release_gw


def storage_shifts_usd(scenario: Scenario) -> np.ndarray:
    """How much more than `storage_step_usd` a step is worth, by period and weather state.

    In a market that follows the mean price to be expected while the store could empty twice.
    """
    weather = weather_of(scenario)
    grid = grid_of(scenario)
    if grid.steps is None or not grid.max_move:
        return np.zeros(weather.demand_gw.shape)
    periods = min(2 * grid.top_level / grid.max_move, _MOST_STORAGE_HOURS * PERIODS_PER_HOUR)
    ahead = weather.forecast(flexible_prices(scenario), 1 + max(round(periods), 1))[..., 1:]
    return ahead.mean(axis=-1) * grid.release_gw - storage_step_usd(grid)


def typical_price(grid: Grid) -> float:
    """A price of the right size to measure money by. It is never zero."""
    return max(grid.backup_price, full_load_price(grid), 1.0)


def premium_price(grid: Grid) -> float:
    """What a slow plant usually saves on the power that it replaces."""
    premium = grid.backup_price - full_load_price(grid)
    if grid.steps is None:
        return premium
    return max(premium, _LEAST_PREMIUM * grid.backup_price)


@kernel
def _fill_following_usd(
    grid: Grid,
    demand_gw: Annotated[Floats, "batch"],
    renewable_gw: Annotated[Floats, "batch"],
    out: Annotated[Floats, "batch"],
) -> None:
    for i in range(len(out)):
        capacity_gw = clip(demand_gw[i] - renewable_gw[i], 0.0, grid.blocks * grid.block_gw)
        out[i] = costs.dispatch_usd(grid, capacity_gw, 0.0, demand_gw[i], renewable_gw[i])


class UnavoidableCost:
    """What a period would cost if capacity could follow the net demand for nothing."""

    def __init__(self, model: Model) -> None:
        self._grid = None
        if isinstance(model, Network):
            # Lines may serve any zone's demand, so all of it counts at the fleets' mean price.
            system = system_of(model)
            prices = [full_load_price(grid) for grid in system.grids]
            self._price = system.fleet_gw @ prices / (system.fleet_gw.sum() or 1.0)
        else:
            # In a market only what the merit order calls for runs, and the rest is free.
            self._grid = flexible_grid(model) if model.has_market else grid_of(model)

    def usd(self, demand_gw: np.ndarray, renewable_gw: np.ndarray) -> np.ndarray:
        """For a batch."""
        if self._grid is None:
            return self._price * (demand_gw - renewable_gw).sum(axis=1)
        out = np.empty(len(demand_gw))
        _fill_following_usd(self._grid, demand_gw, renewable_gw, out)
        return out

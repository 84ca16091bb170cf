"""A reward that is easier to learn from, and ranks every policy's long run as the true one does."""

import numpy as np

from gridbalance_env.model import costs, physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.dynamics import COMMITTED, LEVEL
from gridbalance_env.support.compiling import kernel


@kernel
def _unavoidable_usd(grid: Grid, demand_gw: np.ndarray, renewable_gw: np.ndarray) -> np.ndarray:
    """What a period would cost if capacity could follow the net demand for nothing."""
    out = np.empty(len(demand_gw))
    for i in range(len(out)):
        capacity_gw = physics.clip(demand_gw[i] - renewable_gw[i], 0.0, grid.blocks * grid.block_gw)
        out[i] = costs.dispatch_usd(grid, capacity_gw, 0.0, demand_gw[i], renewable_gw[i])
    return out


class Shaping:
    """The arguments are those of `ShapedReward`."""

    def __init__(
        self, codec: Codec, cycling_at_shutdown: float, water_value: float, scale: float
    ) -> None:
        self.codec = codec
        grid = codec.grid
        price = costs.typical_price(grid)
        self.unit_usd = price * codec.scenario.fleet.capacity_gw / scale
        self._fleet_usd = cycling_at_shutdown * grid.start_usd * grid.blocks
        self._store_usd = water_value * costs.water_usd(grid) * grid.top_level

    def reward(self, before: np.ndarray, cost_usd: np.ndarray, after: np.ndarray) -> np.ndarray:
        """For a batch of steps, from the observations around them."""
        state = self.codec.decode(before)
        change = after.astype(float) - before
        assets_usd = self._fleet_usd * change[:, COMMITTED] + self._store_usd * change[:, LEVEL]
        unavoidable_usd = _unavoidable_usd(self.codec.grid, state.demand_gw, state.renewable_gw)
        return (assets_usd + unavoidable_usd - cost_usd) / self.unit_usd

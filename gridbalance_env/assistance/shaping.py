"""A reward that is easier to learn from, and ranks every policy's long run as the true one does."""

import numpy as np

from gridbalance_env.model import yardsticks
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.dynamics import COMMITTED, LEVEL


class Shaping:
    """The arguments are those of `ShapedReward`."""

    def __init__(
        self, codec: Codec, cycling_at_shutdown: float, water_value: float, scale: float
    ) -> None:
        self.codec = codec
        self._unavoidable = yardsticks.UnavoidableCost(codec.scenario)
        grid = codec.grid
        price = yardsticks.typical_price(grid)
        self.unit_usd = price * codec.scenario.fleet.capacity_gw / scale
        self._fleet_usd = cycling_at_shutdown * grid.start_usd * grid.blocks
        self._store_usd = water_value * yardsticks.storage_step_usd(grid) * grid.top_level

    def reward(self, before: np.ndarray, cost_usd: np.ndarray, after: np.ndarray) -> np.ndarray:
        """For a batch of steps, from the observations around them."""
        state = self.codec.decode(before)
        change = after.astype(float) - before
        assets_usd = self._fleet_usd * change[:, COMMITTED] + self._store_usd * change[:, LEVEL]
        unavoidable_usd = self._unavoidable.usd(state.demand_gw, state.renewable_gw)
        return (assets_usd + unavoidable_usd - cost_usd) / self.unit_usd

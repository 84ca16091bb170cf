"""A period's exact accounts: who supplies the power, and what it earns at the price."""

from typing import NamedTuple

import numpy as np

from exact_dp.kernels.flow import Outcomes
from gridbalance_env.model import costs
from gridbalance_env.model.merit_order import EXPORT, MWH_PER_GW_PERIOD, SUPPLY, by_step
from gridbalance_env.model.physics import Grid
from gridbalance_env.simulation.info import by_key, used_share


class Accounts(NamedTuple):
    """Expected values in one period. Stacked, each has a first axis of periods."""

    info: np.ndarray  # (keys,)
    started_gw: np.ndarray
    supply_gw: np.ndarray  # (steps of supply,)
    export_gw: np.ndarray  # (steps of exports,)
    used_gw: np.ndarray  # wind and solar, after curtailment
    earned_usd: np.ndarray  # by wind, solar and the storage
    price_probabilities: np.ndarray  # (price levels,)


class Accountant:
    """Keeps the accounts of one grid.

    Attributes:
        prices_usd_per_mwh: the levels to which prices are rounded for their distribution.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.prices_usd_per_mwh = costs.price_levels(grid) / MWH_PER_GW_PERIOD
        self._edges = (self.prices_usd_per_mwh[1:] + self.prices_usd_per_mwh[:-1]) / 2

    def __call__(self, outcomes: Outcomes) -> Accounts:
        """One period's accounts."""
        probabilities = outcomes.probabilities
        info = by_key(outcomes.info.T)
        price = info["price_usd_per_mwh"]
        used = used_share(info)
        sold_gw = np.array([used * info["wind_gw"], used * info["solar_gw"], -info["storage_gw"]])
        level = np.searchsorted(self._edges, price)
        return Accounts(
            info=outcomes.expected,
            started_gw=np.array(outcomes.started_blocks * self._grid.block_gw),
            supply_gw=self._by_step(SUPPLY, info["supply_gw"], probabilities),
            export_gw=self._by_step(EXPORT, info["export_gw"], probabilities),
            used_gw=(sold_gw[:2] * probabilities).sum(axis=1),
            earned_usd=MWH_PER_GW_PERIOD * (sold_gw * (price * probabilities)).sum(axis=1),
            price_probabilities=np.bincount(level, probabilities, len(self.prices_usd_per_mwh)),
        )

    def _by_step(self, kind: int, total_gw: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        return (by_step(self._grid.steps, kind, total_gw) * probabilities).sum(axis=1)

"""The solver's policies for the two environments."""

import numpy as np

from exact_dp import interpolation, lookahead
from gridbalance_env.codec import Codec, State
from gridbalance_env.policy import StatePolicy
from gridbalance_env.scenario import Scenario


class OptimalPolicy(StatePolicy):
    """The optimal policy of `GridBalance-v0`."""

    def __init__(self, scenario: Scenario, tables: np.ndarray) -> None:
        super().__init__(Codec(scenario))
        self._tables = tables

    def choose(self, state: State) -> np.ndarray:
        """The best order and move."""
        return lookahead.choices(self.codec.grid, self._tables, 1.0, state.period, state)

    def advantages(self, state: State, choice: np.ndarray) -> np.ndarray:
        """The long-run dollars that each order and each move costs beyond the best."""
        return lookahead.advantages(self.codec.grid, self._tables, state, choice)


class DPPolicy(StatePolicy):
    """One-step look-ahead in `GridBalanceContinuous-v0`. Good, but not provably optimal."""

    def __init__(self, scenario: Scenario, tables: np.ndarray) -> None:
        super().__init__(Codec(scenario, continuous=True))
        self._tables = tables

    def choose(self, state: State) -> np.ndarray:
        """The best continuous order and flow that a search finds."""
        corners = self.codec.corners(state)
        return interpolation.choices(self.codec.grid, self._tables, state, *corners)

    def advantages(self, state: State, choice: np.ndarray) -> np.ndarray:
        """Costs with the value function as control variate, relative to the lattice optimum."""
        # The tables were built on the chains' exact powers, which observations round to float32.
        weather, at = self.codec.weather, (state.period, state.weather)
        state = state._replace(demand_gw=weather.demand_gw[at], wind_gw=weather.wind_gw[at])
        return interpolation.advantages(self.codec.grid, self._tables, state, choice)

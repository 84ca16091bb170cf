"""Model-predictive control: a rolling linear program over the expected forecast."""

import copy
from typing import Any, Self

import numpy as np

from agents.baselines.linear_program import DispatchProgram
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.policy import StatePolicy


class ModelPredictive(StatePolicy):
    """Plan `horizon` periods ahead on expected demand and wind, and carry out the first period.

    Like an operator, it keeps a reserve above minimum load: `reserve` standard deviations of the
    forecast's error. Without one it would plan to run exactly where any surprise is fined.
    """

    repeatable = False  # among equally good plans, the solver's choice depends on its last basis

    def __init__(self, codec: Codec, horizon: int = 48, reserve: float = 1.0) -> None:
        super().__init__(codec)
        weather = codec.weather
        firm = weather.demand_gw - (0 if codec.grid.economic else weather.wind_gw)
        variance = weather.forecast(firm**2, horizon) - weather.forecast(firm, horizon) ** 2
        self._forecast = np.array(
            [
                weather.forecast(weather.demand_gw, horizon),
                weather.forecast(weather.wind_gw, horizon),
                reserve * np.sqrt(np.maximum(variance, 0)),
            ]
        )
        self._programs: list[DispatchProgram] = []  # one for each stream, to reuse its basis

    def __getstate__(self) -> dict[str, Any]:
        """A copy begins without programs, and so without bases."""
        return vars(self) | {"_programs": []}

    def fresh(self) -> Self:
        """A copy that has solved nothing yet."""
        return copy.copy(self)

    def choose(self, state: State) -> np.ndarray:
        """Solve one program for each state."""
        count, plants = len(state.period), np.array(state[:4]).T
        while len(self._programs) < count:
            horizon = self._forecast.shape[-1]
            self._programs.append(DispatchProgram(self.codec.grid, horizon, 2, end_share=0.6))
        weather_states, weights = self.codec.weather.corners(state.positions)
        choice = np.empty((count, 2))
        for i, program in enumerate(self._programs[:count]):
            demand, wind, reserve = (
                weights[i] @ self._forecast[:, state.period[i], weather_states[i]]
            )
            demand = np.maximum(demand + state.demand_gw[i] - demand[0], 0)
            wind = np.maximum(wind + state.wind_gw[i] - wind[0], 0)
            choice[i] = program.solve(plants[i], demand, wind, reserve)[1:]
        return choice

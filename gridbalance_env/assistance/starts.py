"""Start states that show a learner all of the problem, and rare weather more than its share."""

import numpy as np
from scipy import special

from gridbalance_env.simulation import dynamics
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.dynamics import COMMITTED, LEVEL, PERIOD, STEP_STREAM, WEATHER


class Scatter:
    """A `StartRule`. It draws from each copy's own stream, so a seed still fixes every episode."""

    def __init__(self, codec: Codec, temper: float, group: int) -> None:
        self._codec = codec
        self._group = group
        probabilities = codec.weather.stationary**temper
        self._cumulative = np.cumsum(probabilities / probabilities.sum())[:-1]

    def __call__(self, exogenous: np.ndarray, plant: np.ndarray, chosen: np.ndarray) -> None:
        """Any time, any state of charge, and a commitment around what the net demand needs."""
        grid = self._codec.grid
        weather = self._codec.weather
        exogenous[STEP_STREAM, chosen] = exogenous[STEP_STREAM, chosen // self._group * self._group]
        draws = np.empty((4, len(chosen)))
        dynamics.fill_uniform(exogenous, chosen, draws)
        period = (draws[0] * len(weather.net_gw)).astype(int)
        weather_state = np.searchsorted(self._cumulative, draws[1], side="right")
        needed = np.minimum(
            weather.net_gw[period, weather_state] / grid.block_gw, 1.1 * grid.blocks
        )
        spread = (0.15 * special.ndtri(draws[2]) - 0.1) * grid.blocks
        exogenous[PERIOD, chosen] = period
        exogenous[WEATHER, chosen] = weather_state
        plant[:, chosen] = 0
        plant[COMMITTED, chosen] = np.rint(needed + spread).clip(0, grid.blocks)
        plant[LEVEL, chosen] = np.floor(draws[3] * (grid.top_level + 1))

"""A scenario or a network as a tree of arrays."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gridbalance_env.model.physics import Grid
from gridbalance_env.scenario import chains
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.network_codec import NetworkCodec
from gridbalance_env.simulation.reset_options import default_start


class EnvParams(NamedTuple):
    """All that an environment's dynamics depend on. A network's have a last axis of zones.

    Attributes:
        grid: the plant and its prices. A price is in dollars for one GW over one period.
        power_gw: (periods, weather states, 3): the demand, the wind and the solar.
        power_scale_gw: what the observation divides them by.
        line_gw: each line's capacity.
        cumulative: for each chain, the cumulative probabilities of its next level from each of
            its levels. A last row is for an episode's start.
        start_plant: (weather states, 4): the plant that an episode starts with.
        max_steps_in_episode: after how many steps it is truncated.
    """

    grid: Grid
    power_gw: jax.Array
    power_scale_gw: jax.Array
    line_gw: jax.Array
    cumulative: tuple[jax.Array, ...]
    start_plant: jax.Array
    max_steps_in_episode: int

    def replace(self, **changes: Any) -> "EnvParams":
        """Return a copy with these `changes` to its fields."""
        return self._replace(**changes)


def params_of(codec: Codec, max_steps_in_episode: int) -> EnvParams:
    """The parameters of a codec's scenario or network."""
    weather = codec.weather
    if isinstance(codec, NetworkCodec):
        system = codec.system
        grid = jax.tree.map(lambda *zones: np.stack(zones), *system.grids)
        power_gw = np.stack([each.power_gw for each in system.weathers], axis=-1)
        line_gw = system.line_gw
        starts = system.start(0, np.arange(len(weather.stationary)))
        start_plant = starts.reshape(-1, codec.zones, 4).swapaxes(1, 2)
    else:
        grid, power_gw, line_gw = codec.grid, weather.power_gw, np.zeros(0)
        start_plant = default_start(grid, weather.net_gw[0]).T
    cumulative = tuple(
        np.vstack([matrix, chains.stationary(matrix)]).cumsum(axis=1)[:, :-1]
        for matrix in weather.matrices
    )
    fields = grid, power_gw, codec.power_scale_gw, line_gw, cumulative, start_plant
    arrays = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), fields)
    return EnvParams(*arrays, max_steps_in_episode)  # type: ignore[call-arg]

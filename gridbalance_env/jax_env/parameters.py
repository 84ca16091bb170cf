"""A scenario or a network as a tree of arrays, and what the step derives from those."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment

from gridbalance_env.model.parameters import GridParams, Levels, derived_grid, scenario_params
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.system import zone_params
from gridbalance_env.model.weather import Transitions, power_terms
from gridbalance_env.simulation.codec import Codec, power_scale_gw


class Structure(NamedTuple):
    """What an environment is compiled for. Parameters with another structure are refused."""

    kind_of_model: str
    periods: int
    levels_of_chains: tuple[int, ...]
    levels_of_plants: tuple[Levels, ...]
    storage_steps_in_a_period: float  # on the lattice
    way_of_dispatch: str
    solar: bool
    wiring: tuple[tuple[float, ...], ...]  # the incidence, and which lines have a reactance


@struct.dataclass(kw_only=True)
class EnvParams(environment.EnvParams):
    """All that an environment's dynamics depend on. No leaf is derived from another.

    Attributes:
        grid: the plant and its prices, under a scenario's keys. A network's have a first axis of
            zones.
        profile_gw: (periods, zones, 3): the demand, the wind and the solar, before any noise. The
            demand is the load less the baseload.
        noise_factor: (weather states, zones, 3): what each profile is multiplied by.
        noise_gw: the same shape: what is then added.
        transitions: each chain's matrix, with its levels in rising order.
        line_gw: each line's capacity.
        reactance: each line's. That of a controllable line has no effect.
        max_steps_in_episode: after how many steps it is truncated.
    """

    grid: GridParams
    profile_gw: jax.Array
    noise_factor: jax.Array
    noise_gw: jax.Array
    transitions: tuple[jax.Array, ...]
    line_gw: jax.Array
    reactance: jax.Array
    structure: Structure = struct.field(pytree_node=False)

    @property
    def _is_network(self) -> bool:
        return self.structure.kind_of_model == "network"

    def derived_grid(self) -> Grid:
        """The step's parameters. A network's have a last axis of zones."""
        has_market = self.structure.way_of_dispatch == "market"
        levels = self.structure.levels_of_plants
        if not self._is_network:
            return derived_grid(self.grid, levels[0], has_market)
        by_zone = jax.vmap(lambda *own: derived_grid(*own, has_market), out_axes=-1)
        return by_zone(self.grid, Levels(*np.transpose(levels)))

    def _power_gw(self, profile_gw: jax.Array, weather: Any) -> jax.Array:
        power_gw = profile_gw * self.noise_factor[weather] + self.noise_gw[weather]
        least_gw = np.array([-np.inf if self._is_network else 0.0, 0.0, 0.0])
        return jnp.where(power_gw < least_gw, 0.0, power_gw)

    def power_gw(self, period: Any, weather: Any) -> jax.Array:
        """The demand, the wind and the solar at one node: (zones, 3)."""
        return self._power_gw(self.profile_gw[period], weather)

    def power_scale_gw(self) -> jax.Array:
        """What the observation divides each zone's powers by."""
        ends_gw = jnp.stack([self.profile_gw.min(axis=0), self.profile_gw.max(axis=0)])
        largest_gw = abs(self._power_gw(ends_gw[:, None], slice(None))).max(axis=(0, 1, 3))
        has_fleet = np.array([levels.blocks > 0 for levels in self.structure.levels_of_plants])
        return power_scale_gw(has_fleet * self.grid.capacity_gw, largest_gw)


def transitions_of(matrix: jax.Array) -> Transitions:
    """A chain's, with its successors in their own order."""
    cumulative = matrix.cumsum(axis=1)
    successor = jnp.broadcast_to(jnp.arange(matrix.shape[1], dtype=jnp.int32), matrix.shape)
    return Transitions(successor, cumulative / cumulative[:, -1:])  # type: ignore[arg-type]


def stationary(matrix: jax.Array) -> jax.Array:
    """A chain's long-run distribution, as one row. Powers need no pivots, and never subtract."""

    def squared(_: int, power: jax.Array) -> jax.Array:
        power = jnp.matmul(power, power, precision="highest")
        return power / power.sum(axis=1, keepdims=True)

    # A chain that may also stay put has the same distribution, and is never periodic.
    return jax.lax.fori_loop(0, 40, squared, (matrix + jnp.eye(len(matrix))) / 2)[:1]


def _stacked(zones: tuple[GridParams, ...]) -> GridParams:
    """Steps of no size fill up the shorter tables."""

    def stack(leaves: tuple[Any, ...]) -> np.ndarray:
        if np.ndim(leaves[0]) < 2:
            return np.array(leaves)
        rows = max(map(len, leaves))
        return np.array([np.pad(leaf, [(0, rows - len(leaf)), (0, 0)]) for leaf in leaves])

    return GridParams(*map(stack, zip(*zones, strict=True)))


def params_of(codec: Codec, max_steps_in_episode: int) -> EnvParams:
    """The parameters of a codec's scenario or network."""
    model, system = codec.scenario, codec.system
    if codec.is_network:
        zones, levels = zip(*(zone_params(model, zone) for zone in model.zones), strict=True)
        grid = _stacked(zones)
    else:
        grid, own_levels = scenario_params(model, codec.continuous)
        levels = (own_levels,)
    wiring = np.vstack([system.wiring.incidence, system.reactance > 0])
    structure = Structure(
        "network" if codec.is_network else "continuous" if codec.continuous else "lattice",
        model.periods,
        codec.weather.shape,
        levels,
        0.0 if codec.continuous else codec.grid.max_move,
        "market" if model.has_market else "the paper's rule",
        codec.powers > 2,
        tuple(map(tuple, wiring.tolist())),
    )

    def floats(leaf: Any) -> jax.Array:
        return jnp.asarray(np.asarray(leaf, float), float)

    profile_gw, noise_factor, noise_gw = map(floats, power_terms(model))
    return EnvParams(
        max_steps_in_episode=max_steps_in_episode,
        grid=GridParams(*map(floats, grid)),
        profile_gw=profile_gw,
        noise_factor=noise_factor,
        noise_gw=noise_gw,
        transitions=tuple(map(floats, codec.weather.matrices)),
        line_gw=floats(system.line_gw),
        reactance=floats(system.reactance),
        structure=structure,
    )

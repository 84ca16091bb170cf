"""A scenario or a network as a tree of arrays, and what the step derives from those."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment

from gridbalance_env.model import power_flow
from gridbalance_env.model.parameters import GridParams, Levels, derived_grid, scenario_params
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.system import zone_params
from gridbalance_env.model.weather import power_terms
from gridbalance_env.simulation.codec import Codec, power_scale_gw
from gridbalance_env.support.elementwise import rank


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


def _row(table: jax.Array, index: Any) -> jax.Array:
    return jnp.take(table, index, axis=0, mode="clip")


class Derived(NamedTuple):
    """What a step works with. A compiler finds it once for parameters that do not change."""

    grid: Grid  # a network's numbers have a last axis of zones
    profile_gw: jax.Array
    noise: jax.Array  # (weather states, 2, zones, 3): the factors and the deviations
    least_gw: np.ndarray  # of each power
    power_scale_gw: jax.Array
    cumulative: tuple[jax.Array, ...]  # of each chain's rows
    line_gw: jax.Array
    factors: Any  # as from `power_flow.distribution_factors`

    def power_gw(self, period: Any, weather: Any) -> jax.Array:
        """The demand, the wind and the solar at one node: (zones, 3)."""
        factor, noise_gw = _row(self.noise, weather)
        return _floored(_row(self.profile_gw, period) * factor + noise_gw, self.least_gw)

    def next_levels(self, levels: list[jax.Array], uniforms: list[jax.Array]) -> list[jax.Array]:
        """Each chain's level in the next period."""
        chains = zip(self.cumulative, levels, uniforms, strict=False)
        return [rank(_row(table, level), uniform) for table, level, uniform in chains]


def _floored(power_gw: jax.Array, least_gw: np.ndarray) -> jax.Array:
    return jnp.where(power_gw < least_gw, 0.0, power_gw)


def cumulative(probabilities: jax.Array) -> jax.Array:
    """Added up along the last axis, to exactly one. That last number is left out."""
    sums = probabilities.cumsum(axis=-1)
    return sums[..., :-1] / sums[..., -1:]


def stationary(matrix: jax.Array) -> jax.Array:
    """A chain's long-run distribution. Powers need no pivots, and never subtract."""

    def squared(_: int, power: jax.Array) -> jax.Array:
        power = jnp.matmul(power, power, precision="highest")
        return power / power.sum(axis=1, keepdims=True)

    # A chain that may also stay put has the same distribution, and is never periodic.
    lazy = (jax.lax.stop_gradient(matrix) + jnp.eye(len(matrix))) / 2
    return jax.lax.fori_loop(0, 40, squared, lazy)[0]


def derived(params: EnvParams, wiring: power_flow.Wiring) -> Derived:
    """All that follows from the leaves."""
    structure = params.structure
    has_market = structure.way_of_dispatch == "market"
    levels = Levels(*np.transpose(structure.levels_of_plants))
    if is_network := structure.kind_of_model == "network":
        by_zone = jax.vmap(lambda *own: derived_grid(*own, has_market), out_axes=-1)
        grid = by_zone(params.grid, levels)
    else:
        grid = derived_grid(params.grid, structure.levels_of_plants[0], has_market)
    least_gw = np.array([-np.inf if is_network else 0.0, 0.0, 0.0])  # a zone's load has no floor
    ends_gw = jnp.stack([params.profile_gw.min(axis=0), params.profile_gw.max(axis=0)])
    extremes_gw = _floored(ends_gw[:, None] * params.noise_factor + params.noise_gw, least_gw)
    fleet_gw = (levels.blocks > 0) * params.grid.capacity_gw
    return Derived(
        grid=grid,
        profile_gw=params.profile_gw,
        noise=jnp.stack([params.noise_factor, params.noise_gw], axis=1),
        least_gw=least_gw,
        power_scale_gw=power_scale_gw(fleet_gw, abs(extremes_gw).max(axis=(0, 1, 3))),
        cumulative=tuple(map(cumulative, params.transitions)),
        line_gw=params.line_gw,
        factors=len(wiring.loops) and power_flow.distribution_factors(wiring, params.reactance),
    )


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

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
    # A step looks up few rows, since each takes as long as much of its arithmetic.
    by_period: jax.Array  # the profiles, and then the observation's fields of time
    by_weather: jax.Array  # the factors, the deviations, and then its fields of the chains
    cumulative: jax.Array  # by weather state, each chain's row of `cumulative` probabilities
    least_gw: np.ndarray  # of each power
    power_scale_gw: jax.Array
    line_gw: jax.Array
    factors: Any  # as from `power_flow.distribution_factors`

    def at(self, period: Any, weather: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
        """One node's fields of time, its (zones, 3) powers in GW, and its fields of the chains."""
        size = 3 * len(self.power_scale_gw)
        profile_gw, clock = jnp.split(_row(self.by_period, period), [size])
        factor, noise_gw, levels = jnp.split(_row(self.by_weather, weather), [size, 2 * size])
        power_gw = (profile_gw * factor + noise_gw).reshape(-1, 3)
        return clock, _floored(power_gw, self.least_gw), levels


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


def derived(params: EnvParams, codec: Codec) -> Derived:
    """All that follows from the leaves."""
    structure = params.structure
    has_market = structure.way_of_dispatch == "market"
    levels = Levels(*np.transpose(structure.levels_of_plants))
    if is_network := structure.kind_of_model == "network":
        by_zone = jax.vmap(lambda own, its: derived_grid(own, its, has_market), out_axes=-1)
        grid = by_zone(params.grid, levels)
    else:
        grid = derived_grid(params.grid, structure.levels_of_plants[0], has_market)
    least_gw = np.array([-np.inf if is_network else 0.0, 0.0, 0.0])  # a zone's load has no floor
    ends_gw = jnp.stack([params.profile_gw.min(axis=0), params.profile_gw.max(axis=0)])
    extremes_gw = _floored(ends_gw[:, None] * params.noise_factor + params.noise_gw, least_gw)
    fleet_gw = (levels.blocks > 0) * params.grid.capacity_gw
    wiring, positions = codec.system.wiring, codec.weather.positions
    clock = codec.clock(np.arange(structure.periods))
    noise = (each.reshape(len(positions), -1) for each in (params.noise_factor, params.noise_gw))
    rows = [
        cumulative(matrix)[at] for matrix, at in zip(params.transitions, positions.T, strict=True)
    ]
    return Derived(
        grid=grid,
        by_period=jnp.hstack([params.profile_gw.reshape(len(clock), -1), clock]),
        by_weather=jnp.hstack([*noise, codec.level_shares(positions)]),
        cumulative=jnp.hstack([jnp.zeros((len(positions), 0)), *rows]),
        least_gw=least_gw,
        power_scale_gw=power_scale_gw(fleet_gw, abs(extremes_gw).max(axis=(0, 1, 3))),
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

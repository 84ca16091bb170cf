"""Bind the model's one step to JAX: draw the weather, read the action and write the observation."""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.jax_env.parameters import EnvParams, params_of
from gridbalance_env.jax_env.spaces import Box, Discrete
from gridbalance_env.jax_env.threefry import random_words
from gridbalance_env.model.step import Action, Info, Noise, step
from gridbalance_env.scenario.catalog import (
    DEFAULT,
    DEFAULT_NETWORK,
    load_network,
    load_scenario,
)
from gridbalance_env.simulation.codec import PLANT_FIELDS, Codec
from gridbalance_env.simulation.network_codec import TOTAL_KEYS, ZONE_KEYS, NetworkCodec
from gridbalance_env.simulation.simulator import EPISODE_PERIODS
from gridbalance_env.support.errors import GridBalanceError, whole_number

_LATTICE, _CONTINUOUS, _NETWORK = _IDS = (
    "GridBalance-v0",
    "GridBalanceContinuous-v0",
    "GridBalanceNetwork-v0",
)


class EnvState(NamedTuple):
    """One copy's state.

    Attributes:
        plant: the committed, pending-up and pending-down blocks, and the stored steps. A network
            has a column for each zone, in shares.
        period: of the cycle.
        weather: the joint state of the chains.
        time: the steps since the episode began.
    """

    plant: jax.Array
    period: jax.Array
    weather: jax.Array
    time: jax.Array

    def replace(self, **changes: Any) -> "EnvState":
        """Return a copy with these `changes` to its fields."""
        return self._replace(**changes)


class _Words(NamedTuple):
    """The random words that decide a step."""

    rounding: jax.Array
    weather: list[jax.Array]  # one for each chain
    start: list[jax.Array]  # the same for a new episode


class Environment:
    """Pure functions of a key, a state, an action and the parameters. Get one from `make`.

    Attributes:
        name: its id.
        default_params: those of the scenario that it was made for.
        supports_transition_gradients: False on the lattice.
        transition_gradients_enabled: whether gradients pass through the next state.
    """

    transition_gradients_enabled = False

    def __init__(self, name: str, codec: Codec, params: EnvParams, flat_action: bool) -> None:
        self.name = name
        self.default_params = params
        self.supports_transition_gradients = codec.continuous
        self._codec = codec
        self._is_flat = flat_action
        self._levels = codec.weather.shape
        self._powers = (codec.size - 3 - len(self._levels)) // codec.zones - PLANT_FIELDS
        angles = np.linspace(0, 2 * np.pi, codec.scenario.periods, endpoint=False)
        self._clock = np.column_stack([angles / (2 * np.pi), np.sin(angles), np.cos(angles)])
        self._positions = codec.weather.positions.astype(np.int32)

    def with_transition_gradients(self) -> Self:
        """Return a copy whose next observations and states keep their gradients."""
        if not self.supports_transition_gradients:
            raise GridBalanceError(f"The lattice has no gradients. Use {_CONTINUOUS}.")
        keeping = copy.copy(self)
        keeping.transition_gradients_enabled = True
        return keeping

    def observation_space(self, params: EnvParams | None = None) -> Box:
        """Return the Gymnasium environment's bounds, which are the same for any `params`."""
        space = self._codec.observation_space()
        return Box(space.low, space.high, space.shape)

    def action_space(self, params: EnvParams | None = None) -> Box | Discrete:
        """Return the space of actions, which is the same for any `params`."""
        space: Any = self._codec.action_space()
        if self._codec.continuous:
            return Box(space.low, space.high, space.shape)
        return Discrete(int(space.nvec.prod())) if self._is_flat else Discrete(space.nvec, (2,))

    @property
    def num_actions(self) -> int:
        """How many flat actions the lattice has; otherwise, the length of an action."""
        space: Any = self._codec.action_space()
        return space.shape[0] if self._codec.continuous else int(space.nvec.prod())

    @functools.partial(jax.jit, static_argnums=0)
    def reset(self, key: jax.Array, params: EnvParams | None = None) -> tuple[jax.Array, EnvState]:
        """Return the observation and the state that start an episode, from `key` and `params`."""
        params = self._checked(params)
        chains = len(self._levels)  # it leaves the first words to `step`, which may get this key
        words = [random_words(key, 1 + chains + n)[0] for n in range(chains)]
        state = self._start(words, params)
        return self.get_obs(state, params), state

    @functools.partial(jax.jit, static_argnums=0)
    def step(
        self, key: jax.Array, state: EnvState, action: Any, params: EnvParams | None = None
    ) -> tuple[jax.Array, EnvState, jax.Array, jax.Array, jax.Array, dict[str, jax.Array]]:
        """Play one period, and start anew if the episode has ended.

        Args:
            key: decides the weather, and on the lattice the rounding.
            state: from `reset` or `step`.
            action: as in Gymnasium. On the lattice it may be flat, as `FlatAction` takes it.
            params: by default, `default_params`.

        Returns:
            `obs, state, reward, terminated, truncated, info`. `info` has Gymnasium's keys, both
            flags, and `final_observation`, which is the one before any reset.
        """
        params = self._checked(params)
        truncated = state.time + 1 >= params.max_steps_in_episode
        words = cond_on_any(truncated, functools.partial(self._words, key))

        def play(may_restart: bool) -> tuple[jax.Array, EnvState, dict[str, jax.Array]]:
            after, info = self._period(words, state, jnp.asarray(action), params)
            shown = params
            if not self.transition_gradients_enabled:
                after, shown = jax.lax.stop_gradient((after, params))
            info["final_observation"] = self.get_obs(after, shown)
            if may_restart:
                start = self._start(words.start, shown)
                after = jax.tree.map(functools.partial(jnp.where, truncated), start, after)
            return self.get_obs(after, shown), after, info

        obs, after, info = cond_on_any(truncated, play)
        terminated = jnp.zeros_like(truncated)
        info |= {"terminated": terminated, "truncated": truncated}
        return obs, after, REWARD_PER_USD * info["cost_usd"], terminated, truncated, info

    def get_obs(self, state: EnvState, params: EnvParams | None = None) -> jax.Array:
        """Return what the Gymnasium environment shows in a `state`, under these `params`."""
        params = self._checked(params)
        grid = params.grid
        sizes = jnp.stack([grid.blocks, grid.blocks, grid.blocks, jnp.maximum(grid.top_level, 1)])
        power_gw = params.power_gw[state.period, state.weather, : self._powers]
        levels = self._positions / np.maximum(np.array(self._levels) - 1, 1)
        parts = (
            (state.plant / sizes).T,
            jnp.asarray(self._clock)[state.period],
            (power_gw / params.power_scale_gw).T,
            jnp.asarray(levels)[state.weather],
        )
        return jnp.concatenate([part.ravel() for part in parts])

    def _checked(self, params: EnvParams | None) -> EnvParams:
        if params is None:
            return self.default_params
        given, own = (
            [leaf.shape for leaf in (each.power_gw, each.line_gw, *each.cumulative)]
            for each in (params, self.default_params)
        )
        if given != own:
            raise GridBalanceError(
                "Those parameters have other periods, chains, zones or lines than this "
                "environment. Make one for their scenario, and use jax.vmap for a batch."
            )
        return params

    def _words(self, key: jax.Array, may_restart: bool) -> _Words:
        pairs = [random_words(key, 1 + n) for n in range(len(self._levels))]
        start = [second if may_restart else jnp.uint32(0) for _, second in pairs]
        return _Words(random_words(key, 0)[0], [first for first, _ in pairs], start)

    def _period(
        self, words: _Words, state: EnvState, action: jax.Array, params: EnvParams
    ) -> tuple[EnvState, dict[str, jax.Array]]:
        """The rounding has 16 bits, so that float32 adds it to the blocks without carrying."""
        halves = words.rounding >> 16, words.rounding & 0xFFFF
        up, down = ((half + 0.5) * 2.0**-16 for half in halves)
        asked, flows_gw = self._asked(action, params)
        power_gw = params.power_gw[state.period, state.weather]
        noise = Noise(power_gw[0], power_gw[1], power_gw[2], up, down)
        plant, result = step(params.grid, tuple(state.plant), asked, noise)
        positions = jnp.asarray(self._positions)[state.weather]
        after = EnvState(
            jnp.stack(plant),
            (state.period + 1) % len(self._clock),
            self._next_weather(words.weather, positions, params),
            state.time + 1,
        )
        return after, self._info(result, flows_gw)

    def _next_weather(self, words: list[jax.Array], positions: Any, params: EnvParams) -> jax.Array:
        weather = jnp.int32(0)
        for n, cumulative in enumerate(params.cumulative):
            share = (words[n] >> 8) * 2.0**-24
            level = (share >= cumulative[positions[n]]).sum(dtype=jnp.int32)
            weather = weather * self._levels[n] + level
        return weather

    def _start(self, words: list[jax.Array], params: EnvParams) -> EnvState:
        weather = self._next_weather(words, self._levels, params)
        return EnvState(params.start_plant[weather], jnp.int32(0), weather, jnp.int32(0))

    def _asked(self, action: jax.Array, params: EnvParams) -> tuple[Action, jax.Array]:
        """What an action asks of each zone, and the lines' flows."""
        codec, grid = self._codec, params.grid
        if not codec.continuous and action.ndim == 0:
            action = jnp.stack(divmod(action, 2 * grid.max_move + 1))
        if action.shape != codec.reach.shape:
            raise GridBalanceError(
                f"An action of this environment is {len(codec.reach)} numbers; got shape "
                f"{action.shape}. Use jax.vmap for a batch."
            )
        flows_gw = action[2 * codec.zones :].clip(-1, 1) * params.line_gw
        if not codec.continuous:
            return Action(action[0] - grid.blocks, action[1] - grid.max_move), flows_gw
        orders, moves = action[: 2 * codec.zones].reshape(*jnp.shape(grid.blocks), 2).T
        export_gw = codec.system.incidence @ flows_gw if isinstance(codec, NetworkCodec) else 0.0
        return Action(orders * grid.blocks, moves * grid.max_move, 0.0, export_gw), flows_gw

    def _info(self, result: Info, flows_gw: jax.Array) -> dict[str, jax.Array]:
        values = list(result)
        if isinstance(self._codec, NetworkCodec):
            zones = range(self._codec.zones)
            values = [getattr(result, key).sum() for key in TOTAL_KEYS]
            values += [getattr(result, key)[zone] for zone in zones for key in ZONE_KEYS]
            values += list(flows_gw)
        return dict(zip(self._codec.info_keys, map(jnp.asarray, values), strict=False))


def make(
    id: str = _LATTICE,
    scenario: Any = None,
    *,
    flat_action: bool = False,
    max_episode_steps: int = EPISODE_PERIODS,
    **variation: Any,
) -> tuple[Environment, EnvParams]:
    """Make an environment and its parameters.

    Args:
        id: "GridBalance-v0", "GridBalanceContinuous-v0" or "GridBalanceNetwork-v0".
        scenario: a built-in name, a path, a `Scenario` or a `Network`; by default, Gymnasium's.
        flat_action: on the lattice, let the action space be one whole number.
        max_episode_steps: after how many steps an episode is truncated.
        **variation: for a single grid, the keywords of `load_scenario`.

    Returns:
        The `Environment` and its `EnvParams`.
    """
    if id not in _IDS:
        raise GridBalanceError(f"JAX has no environment {id!r}. Choose from {', '.join(_IDS)}.")
    if flat_action and id != _LATTICE:
        raise GridBalanceError(f"`flat_action` is for {_LATTICE}. Leave it out.")
    if id != _NETWORK:
        codec = Codec(load_scenario(scenario or DEFAULT, **variation), id == _CONTINUOUS)
    elif variation:
        raise GridBalanceError(f"Networks lack the option `{min(variation)}`. Leave it out.")
    else:
        codec = NetworkCodec(load_network(scenario or DEFAULT_NETWORK))
    params = params_of(codec, whole_number("max_episode_steps", max_episode_steps, 1))
    return Environment(id, codec, params, flat_action), params


# A branch that survives `vmap`, which turns a plain `cond` into running both sides.

Result = TypeVar("Result")


@jax.custom_batching.custom_vmap
def _in_any_copy(flag: jax.Array) -> jax.Array:
    return flag


@_in_any_copy.def_vmap
def _over_copies(size: int, is_batched: list[bool], flags: jax.Array) -> tuple[jax.Array, bool]:
    return _in_any_copy(flags.any()), False


def cond_on_any(flag: jax.Array, function: Callable[[bool], Result]) -> Result:
    """Call `function` with whether `flag` holds in any copy, so that it can skip needless work.

    XLA fuses nothing across the branch. On a CPU that is a gain in itself: a loop that also slices
    the inputs of a `scan`, or looks up a table, gets no vector instructions.
    """
    return jax.lax.cond(_in_any_copy(flag), lambda: function(True), lambda: function(False))

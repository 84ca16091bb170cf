"""Bind the model's one step to JAX: draw the weather, read the action and write the observation."""

import functools
from collections.abc import Callable
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment, spaces

from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.jax_env.parameters import (
    Derived,
    EnvParams,
    cumulative,
    derived,
    params_of,
    stationary,
)
from gridbalance_env.model import physics, power_flow
from gridbalance_env.model.step import Action, Noise, step
from gridbalance_env.model.system import step_zones
from gridbalance_env.scenario.catalog import (
    DEFAULT,
    DEFAULT_NETWORK,
    load_model,
    load_network,
    load_scenario,
)
from gridbalance_env.simulation.codec import Codec, plant_scales, weather_fields
from gridbalance_env.simulation.info import total_keys, zone_keys
from gridbalance_env.simulation.simulator import EPISODE_PERIODS
from gridbalance_env.support.elementwise import rank
from gridbalance_env.support.errors import GridBalanceError, whole_number

_LATTICE, _CONTINUOUS, _NETWORK = _IDS = (
    "GridBalance-v0",
    "GridBalanceContinuous-v0",
    "GridBalanceNetwork-v0",
)
_STEP_STREAM, _START_STREAM = 1, 2
_APART = 0x9E3779B9  # from a key that is of that generator itself

Step = tuple[jax.Array, "EnvState", jax.Array, jax.Array, jax.Array, dict[str, jax.Array]]


@struct.dataclass
class EnvState(environment.EnvState):
    """One copy's state.

    Attributes:
        time: the steps since the episode began.
        plant: the committed, pending-up and pending-down blocks, and the stored steps. A network
            has a column for each zone, in shares.
        period: of the cycle.
        weather: the joint state of the chains.
    """

    plant: jax.Array
    period: jax.Array
    weather: jax.Array


class _WholeBox(spaces.Box):
    """Whole numbers, each from 0 up to below its own `n`. gymnax's `Box` never draws its top."""

    def __init__(self, n: np.ndarray) -> None:
        super().__init__(np.zeros_like(n), n - 1, n.shape, jnp.int32)
        self.n = n

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.randint(key, self.shape, 0, self.n, self.dtype)


def _words(key: jax.Array, stream: int, count: int) -> list[jax.Array]:
    """So many random words of 32 bits, which tell nothing of whatever else is drawn with the key.

    They are those of new keys of JAX's Threefry-4x32. The default generator is a loop on a CPU,
    and two calls of that would take as long as all the rest of a step.
    """
    data = jnp.resize(jax.random.key_data(key), (4,)) ^ np.uint32(_APART)
    wide = jax.random.wrap_key_data(data, impl="threefry4x32")
    keys = (jax.random.fold_in(wide, stream + 3 * block) for block in range(-(-count // 4)))
    return [word for each in keys for word in jax.random.key_data(each)][:count]


class Environment(environment.Environment[EnvState, EnvParams]):
    """Pure functions of a key, a state, an action and the parameters. Get one from `make`.

    Attributes:
        codec: reads its observations and writes its actions, and has its `scenario`.
    """

    def __init__(self, name: str, codec: Codec, params: EnvParams, flat_action: bool) -> None:
        self.codec = codec
        self._name = name
        self._params = params
        self._is_flat = flat_action
        self._supports_transition_gradients = codec.continuous

    @property
    def name(self) -> str:
        """Its id."""
        return self._name

    @property
    def default_params(self) -> EnvParams:
        """Those of the scenario that it was made for."""
        return self._params

    def with_transition_gradients(self) -> Self:
        """Return a copy whose next observations and states keep their gradients."""
        if not self.supports_transition_gradients:
            raise GridBalanceError(f"The lattice has no gradients. Use {_CONTINUOUS}.")
        return super().with_transition_gradients()

    def observation_space(self, params: EnvParams | None = None) -> spaces.Box:
        """Return the Gymnasium environment's bounds, which are the same for any `params`."""
        space = self.codec.observation_space()
        return spaces.Box(space.low, space.high, space.shape)

    def action_space(self, params: EnvParams | None = None) -> spaces.Box | spaces.Discrete:
        """Return the space of actions, which is the same for any `params`."""
        space: Any = self.codec.action_space()
        if self.codec.continuous:
            return spaces.Box(space.low, space.high, space.shape)
        return spaces.Discrete(self.num_actions) if self._is_flat else _WholeBox(space.nvec)

    def state_space(self, params: EnvParams | None = None) -> spaces.Dict:
        """Return the bounds of an `EnvState`'s fields, under these `params`."""
        limits = self._by_zone(self.codec.system.limits.reshape(-1, 4).T)
        return spaces.Dict(
            {
                "time": spaces.Discrete(self._checked(params).max_steps_in_episode),
                "plant": spaces.Box(0 * limits, limits, limits.shape),
                "period": spaces.Discrete(self.codec.scenario.periods),
                "weather": spaces.Discrete(len(self.codec.weather.stationary)),
            }
        )

    @property
    def num_actions(self) -> int:
        """How many flat actions the lattice has; otherwise, the length of an action."""
        space: Any = self.codec.action_space()
        return space.shape[0] if self.codec.continuous else int(space.nvec.prod())

    def reset_env(self, key: jax.Array, params: EnvParams | None) -> tuple[jax.Array, EnvState]:
        """Return the observation and the state that start an episode, from `key` and `params`."""
        return self._start(key, self._checked(params), self.derived(params))

    def step_env(
        self, key: jax.Array, state: EnvState, action: Any, params: EnvParams | None
    ) -> tuple[jax.Array, EnvState, jax.Array, jax.Array, dict[str, jax.Array]]:
        """Return all that `step` does but `truncated`, with no time limit and no reset."""
        return self._period(self._step_words(key), state, action, self.derived(params))

    @functools.partial(jax.jit, static_argnums=0)
    def step(
        self, key: jax.Array, state: EnvState, action: Any, params: EnvParams | None = None
    ) -> Step:
        """Play one period, and start anew if the episode has ended.

        gymnax's own `step` would prepare a new episode every time, and take twice as long.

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
        truncated = jnp.asarray(state.time + 1 >= params.max_steps_in_episode)
        tables = self.derived(params)
        # The branch keeps the generator apart from the loops around it, and so vectorised.
        words = cond_on_any(truncated, lambda _: self._step_words(key))

        def play(may_restart: bool) -> Step:
            obs, after, reward, terminated, info = self._period(words, state, action, tables)
            info |= {"terminated": terminated, "truncated": truncated, "final_observation": obs}
            if may_restart:
                start = self._apply_transition_gradient_policy(*self._start(key, params, tables))
                obs, after = jax.tree.map(
                    functools.partial(jnp.where, truncated), start, (obs, after)
                )
            return obs, after, reward, terminated, truncated, info

        return cond_on_any(truncated, play)

    def get_obs(
        self, state: EnvState, params: EnvParams | None = None, key: Any = None
    ) -> jax.Array:
        """Return what the Gymnasium environment shows in a `state`, under these `params`."""
        return self._observe(state, self.derived(params))

    def derived(self, params: EnvParams | None = None) -> Derived:
        """Return what the step derives from `params`, such as the model's `grid`."""
        return derived(self._checked(params), self.codec)

    def _observe(self, state: EnvState, tables: Derived) -> jax.Array:
        codec = self.codec
        per_block, per_step = plant_scales(codec.grid)
        shares = state.plant.T * np.array([per_block, per_block, per_block, per_step])
        clock, power_gw, levels = tables.at(state.period, state.weather)
        powers = power_gw[:, : codec.powers] / tables.power_scale_gw[:, None]
        fields = weather_fields(clock, powers, levels)
        return jnp.concatenate([shares.ravel(), fields])

    def is_terminated(self, state: EnvState, params: EnvParams | None = None) -> jax.Array:
        """Return False, since no `state` ends an episode under any `params`."""
        return jnp.zeros_like(state.time, bool)

    def action_masks(self, state: EnvState, params: EnvParams | None = None) -> jax.Array:
        """Return which of the lattice's actions are feasible in a `state`, under these `params`.

        With `flat_action` there is one flag for each action. Otherwise the orders' come first, and
        then the storage moves', as in Gymnasium.
        """
        if self.codec.continuous:
            raise GridBalanceError(f"Only the lattice has action masks. Use {_LATTICE}.")
        tables = self.derived(params)
        asked = [jnp.arange(-reach, reach + 1) for reach in self.codec.reach]
        demand_gw = tables.at(state.period, state.weather)[1][0, 0]
        done = physics.feasible(tables.grid, tuple(state.plant), demand_gw, *asked)
        orders, moves = (one == other for one, other in zip(asked, done, strict=True))
        return jnp.outer(orders, moves).ravel() if self._is_flat else jnp.append(orders, moves)

    def choice(self, action: Any, params: EnvParams | None = None) -> jax.Array:
        """Return what an `action` asks for under `params`, in blocks, steps of storage and GW."""
        return self._choice(action, self.derived(params))

    def _choice(self, action: Any, tables: Derived) -> jax.Array:
        codec = self.codec
        action = jnp.asarray(action, float)
        if not codec.continuous:
            action = jnp.rint(action)
            if action.ndim == 0:
                action = jnp.stack(
                    divmod(action.clip(0, self.num_actions - 1), 2 * codec.reach[1] + 1)
                )
        if action.shape != codec.reach.shape:
            raise GridBalanceError(
                f"An action of this environment is {len(codec.reach)} numbers; got shape "
                f"{action.shape}. Use jax.vmap for a batch."
            )
        if not codec.continuous:
            return action - codec.reach
        by_zone = jnp.stack([tables.grid.blocks, tables.grid.max_move], axis=-1)
        return action * jnp.append(by_zone, tables.line_gw)

    def _checked(self, params: EnvParams | None) -> EnvParams:
        if params is None:
            return self._params
        own = self._params.structure
        given = getattr(params, "structure", [None] * len(own))
        if keys := [key for key, a, b in zip(own._fields, own, given, strict=True) if a != b]:
            raise GridBalanceError(
                f"Those parameters differ from this environment in the {keys[0].replace('_', ' ')}"
                ". Make an environment for their scenario."
            )
        if params.profile_gw.shape != self._params.profile_gw.shape:
            raise GridBalanceError("Those parameters are a batch. Use jax.vmap for a batch.")
        return params

    def _by_zone(self, values: Any) -> Any:
        """A single grid's numbers have no last axis of zones."""
        return values if self.codec.is_network else values[..., 0]

    def _step_words(self, key: jax.Array) -> list[jax.Array]:
        """One for each chain. On the lattice, the last bits of three also decide the rounding."""
        chains = len(self.codec.weather.shape)
        return _words(key, _STEP_STREAM, chains if self.codec.continuous else max(chains, 3))

    def _drawn_weather(self, rows: list[jax.Array], words: list[jax.Array]) -> jax.Array:
        """The joint state that the words pick, from a row of `cumulative` for each chain."""
        weather = jnp.int32(0)
        for size, row, word in zip(self.codec.weather.shape, rows, words, strict=False):
            uniform = ((word >> 11) + 0.5) * 2.0**-21  # which float32 holds exactly
            weather = weather * size + rank(row, uniform).astype(jnp.int32)
        return weather

    def _start(
        self, key: jax.Array, params: EnvParams, tables: Derived
    ) -> tuple[jax.Array, EnvState]:
        rows = [cumulative(stationary(matrix)) for matrix in params.transitions]
        weather = self._drawn_weather(rows, _words(key, _START_STREAM, len(rows)))
        demand_gw, wind_gw, solar_gw = self._by_zone(tables.at(0, weather)[1].T)
        plant = physics.default_start(tables.grid, demand_gw - (wind_gw + solar_gw))
        state = EnvState(jnp.int32(0), jnp.stack(plant), jnp.int32(0), weather)
        return self._observe(state, tables), state

    def _period(
        self, words: list[jax.Array], state: EnvState, action: Any, tables: Derived
    ) -> tuple[jax.Array, EnvState, jax.Array, jax.Array, dict[str, jax.Array]]:
        noise = Noise(*self._by_zone(tables.at(state.period, state.weather)[1].T))
        if not self.codec.continuous:
            # Each draw has 16 bits, so that float32 adds it to the blocks without carrying.
            bits = (words[0] & 0x7FF) | (words[1] & 0x7FF) << 11 | words[2] << 22
            up, down = ((half + 0.5) * 2.0**-16 for half in (bits >> 16, bits & 0xFFFF))
            noise = noise._replace(up_draw=up, down_draw=down)
        plant, info = self._dispatch(state.plant, self._choice(action, tables), noise, tables)
        ends = np.cumsum([size - 1 for size in self.codec.weather.shape], dtype=int)
        rows = jnp.split(jnp.take(tables.cumulative, state.weather, axis=0, mode="clip"), ends)
        after = EnvState(
            state.time + 1,
            jnp.stack(plant),
            (state.period + 1) % self.codec.scenario.periods,
            self._drawn_weather(rows, words),
        )
        obs, after = self._apply_transition_gradient_policy(self._observe(after, tables), after)
        return obs, after, REWARD_PER_USD * info["cost_usd"], self.is_terminated(state), info

    def _dispatch(
        self, plant: jax.Array, choice: jax.Array, noise: Noise, tables: Derived
    ) -> tuple[Any, dict[str, jax.Array]]:
        """The next plant, and `info`."""
        codec = self.codec
        grid = tables.grid
        action = Action(*self._by_zone(choice[: 2 * codec.zones].reshape(-1, 2).T))
        if not codec.is_network:
            after, result = step(grid, tuple(plant), action, noise)
            return after, dict(zip(codec.info_keys, map(jnp.asarray, result), strict=False))
        wiring = codec.system.wiring
        lines = tables.line_gw[:, None], choice[2 * codec.zones :, None]
        flows_gw = power_flow.physical_flows_gw(wiring, tables.factors, *lines)[:, 0]
        after, result = step_zones(grid, wiring, tuple(plant), action, flows_gw, noise)
        has_market = codec.scenario.has_market
        values = [getattr(result, key).sum() for key in total_keys(has_market)]
        shown = [getattr(result, key) for key in zone_keys(has_market)]
        values += [by_zone[zone] for zone in range(codec.zones) for by_zone in shown]
        return after, dict(zip(codec.info_keys, [*values, *flows_gw], strict=True))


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
        **variation: the keywords of `load_scenario`. A network takes `changes` alone.

    Returns:
        The `Environment` and its `EnvParams`.
    """
    if id not in _IDS:
        raise GridBalanceError(f"JAX has no environment {id!r}. Choose from {', '.join(_IDS)}.")
    if flat_action and id != _LATTICE:
        raise GridBalanceError(f"`flat_action` is for {_LATTICE}. Leave it out.")
    if id != _NETWORK:
        codec = Codec(load_scenario(scenario or DEFAULT, **variation), id == _CONTINUOUS)
    else:
        codec = Codec(load_model(load_network(scenario or DEFAULT_NETWORK), **variation))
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
    return jax.lax.cond(_in_any_copy(flag), *(_branch(function, each) for each in (True, False)))


def _branch(function: Callable[[bool], Result], flag: bool) -> Callable[[], Result]:
    return lambda: function(flag)

"""Translate between observations and actions, as policies meet them, and the model's quantities."""

import functools
from typing import Annotated, Any, NamedTuple

import numpy as np
from gymnasium import spaces

from gridbalance_env.model import physics
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.physics import Grid, Plant
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.info import info_keys
from gridbalance_env.support.compiling import Floats, Ints, inner_kernel, kernel
from gridbalance_env.support.elementwise import clip
from gridbalance_env.support.errors import GridBalanceError

PLANT_FIELDS = 4  # the observation's first values; the weather's follow
_FIELDS = (
    "committed",
    "pending_up",
    "pending_down",
    "storage_level",
    "time",
    "time_sin",
    "time_cos",
    "demand",
    "wind",
)
_TIME, DEMAND, WIND = map(_FIELDS.index, ("time", "demand", "wind"))
_SOLAR = len(_FIELDS)  # only a scenario with solar has this field; the chains' levels follow


class State(NamedTuple):
    """A batch of decoded observations. The fleet is in blocks, and the storage in its steps.

    In a network, the plant's fields and the powers have a column for each zone.
    """

    committed: np.ndarray
    pending_up: np.ndarray
    pending_down: np.ndarray
    level: np.ndarray
    period: np.ndarray
    weather: np.ndarray  # the nearest joint state of the chains
    positions: np.ndarray  # (batch, chains): level numbers, fractional on a recorded series
    demand_gw: np.ndarray
    renewable_gw: np.ndarray  # wind and solar

    @property
    def plants(self) -> np.ndarray:
        """The first four fields as (batch, 4), or in a network as (batch, 4 x zones)."""
        return np.stack(self[:PLANT_FIELDS], axis=-1).reshape(len(self.period), -1)


@inner_kernel
def _read(field: float, scale: float, whole: float) -> float:
    value = clip(np.float64(field), 0.0, 1.0) * scale
    return np.rint(value) if whole else value


@kernel
def _decode(
    plain_grid: tuple[Any, ...],
    demand_table: Annotated[Floats, "periods, weather"],
    renewable_table: Annotated[Floats, "periods, weather"],
    last_position: Annotated[Floats, "chains"],
    scale_gw: float,
    obs: Annotated[Floats, "batch, fields"],
) -> tuple:
    grid = Grid(*plain_grid)
    count = len(obs)
    periods = len(demand_table)
    committed = np.empty(count)
    up = np.empty(count)
    down = np.empty(count)
    level = np.empty(count)
    period = np.empty(count, np.int64)
    weather = np.zeros(count, np.int64)
    positions = np.empty((count, len(last_position)))
    demand = np.empty(count)
    renewable = np.empty(count)

    first_chain = obs.shape[1] - len(last_position)

    for i in range(count):
        committed[i] = _read(obs[i, 0], grid.blocks, grid.whole)
        up[i] = min(_read(obs[i, 1], grid.blocks, grid.whole), committed[i])
        down[i] = min(_read(obs[i, 2], grid.blocks, grid.whole), grid.blocks - committed[i])
        level[i] = _read(obs[i, 3], grid.top_level, grid.whole)
        period[i] = int(_read(obs[i, _TIME], periods, 1.0)) % periods
        for chain in range(len(last_position)):
            position = _read(obs[i, first_chain + chain], last_position[chain], 0.0)
            nearest = np.rint(position)
            positions[i, chain] = nearest if abs(position - nearest) < 1e-4 else position
            weather[i] = weather[i] * (int(last_position[chain]) + 1) + int(nearest)
        if not grid.whole:
            demand[i] = _read(obs[i, DEMAND], scale_gw, 0.0)
            renewable[i] = _read(obs[i, WIND], scale_gw, 0.0)
            if first_chain > _SOLAR:
                renewable[i] += _read(obs[i, _SOLAR], scale_gw, 0.0)
        else:
            demand[i] = demand_table[period[i], weather[i]]
            renewable[i] = renewable_table[period[i], weather[i]]
    return committed, up, down, level, period, weather, positions, demand, renewable


@inner_kernel
def plant_in(state: State, i: int) -> Plant:
    """One state's plant."""
    return state.committed[i], state.pending_up[i], state.pending_down[i], state.level[i]


@inner_kernel
def fill_observation(
    grid: Grid, plant: Plant, fields: Annotated[Floats, "weather"], out: Annotated[Floats, "fields"]
) -> None:
    """Write one observation, given the weather's part of it."""
    per_block = 1.0 / grid.blocks
    out[0] = plant[0] * per_block
    out[1] = plant[1] * per_block
    out[2] = plant[2] * per_block
    out[3] = plant[3] * (1.0 / max(grid.top_level, 1.0))
    for field in range(len(fields)):
        out[np.uint64(PLANT_FIELDS + field)] = fields[field]


@inner_kernel
def _fill_observations(
    plain_grid: tuple[Any, ...],
    fields: Annotated[Floats, "periods, weather, fields"],
    plants: Annotated[Floats, "4, batch"],
    period: Annotated[Ints, "batch"],
    weather: Annotated[Ints, "batch"],
    out: Annotated[Floats, "batch, fields"],
) -> None:
    grid = Grid(*plain_grid)
    for i in range(len(out)):
        plant = plants[0, i], plants[1, i], plants[2, i], plants[3, i]
        fill_observation(grid, plant, fields[period[i], weather[i]], out[i])


@inner_kernel
def fill_masks(grid: Grid, plant: Plant, demand_gw: float, out: Annotated[Ints, "masks"]) -> None:
    """Write which lattice orders are feasible in one state, and then which storage moves."""
    blocks = int(grid.blocks)
    reach = int(grid.max_move)
    lowest_order, lowest_move = physics.feasible(grid, plant, demand_gw, -np.inf, -np.inf)
    highest_order, highest_move = physics.feasible(grid, plant, demand_gw, np.inf, np.inf)
    for order in range(-blocks, blocks + 1):
        out[blocks + order] = lowest_order <= order <= highest_order
    for move in range(-reach, reach + 1):
        out[2 * blocks + 1 + reach + move] = lowest_move <= move <= highest_move


@inner_kernel
def _fill_all_masks(grid: Grid, state: State, out: Annotated[Ints, "batch, masks"]) -> None:
    for i in range(len(out)):
        fill_masks(grid, plant_in(state, i), state.demand_gw[i], out[i])


def power_scale_gw(scenario: Scenario, largest_gw: Any) -> Any:
    """What powers are divided by. Twice the largest leaves room for records that exceed it."""
    return 2 * np.maximum(largest_gw, scenario.fleet.capacity_gw)


def _as_array(observation: Any) -> np.ndarray:
    """A torch tensor may have a gradient, or lie on another device."""
    return np.asarray(observation.detach().cpu() if hasattr(observation, "detach") else observation)


def _refuse_if_different(given: np.ndarray, shown: np.ndarray) -> None:
    if (is_off := abs(shown - given) > 1e-5).any():
        row, field = np.argwhere(is_off)[0]
        raise GridBalanceError(
            f"No state of this scenario has that observation: field {field} cannot be "
            f"{given[row, field]:.6g} beside the others. Give one as the environment itself "
            "returns it, before any wrapper changes it."
        )


class Codec:
    """The spaces of one scenario's lattice or continuous environment, and their scaling."""

    zones = 1
    _time = _TIME  # where the observation has the time, and then its sine and cosine

    def __init__(self, scenario: Scenario, continuous: bool = False) -> None:
        self.scenario = scenario
        self.continuous = continuous
        self.grid = grid_of(scenario, continuous)
        self.weather = weather_of(scenario)
        self.power_scale_gw = power_scale_gw(scenario, self.weather.power_gw.max())
        self._powers = 3 if scenario.solar else 2
        self.size = DEMAND + self._powers + len(scenario.chains)
        self._last_position = np.array(self.weather.shape, float) - 1
        self.reach = np.array([self.grid.blocks, self.grid.max_move])
        self.info_keys = info_keys(scenario.has_market)
        self.mask_size = int(2 * self.reach.sum()) + 2

    def observation_space(self) -> spaces.Box:
        """Every value lies in [0, 1], but for the sine and cosine of time."""
        low = np.zeros(self.size, np.float32)
        low[[self._time + 1, self._time + 2]] = -1
        return spaces.Box(low, np.ones_like(low), dtype=np.float32)

    def action_space(self, manual: bool = False) -> spaces.Box | spaces.MultiDiscrete:
        """Order and storage move and, with manual curtailment, the share curtailed."""
        if self.continuous:
            return spaces.Box(-1, 1, (3 if manual else 2,), np.float32)
        return spaces.MultiDiscrete(2 * self.reach.astype(np.int64) + 1)

    def weather_fields(
        self, period: np.ndarray, power_gw: np.ndarray, positions: np.ndarray
    ) -> np.ndarray:
        """The part of the observation that no action affects, from demand, wind and solar."""
        time = period / self.scenario.periods
        powers = np.moveaxis(
            np.minimum(power_gw[..., : self._powers] / self.power_scale_gw, 1), -1, 0
        )
        noise = np.moveaxis(positions / np.maximum(self._last_position, 1), -1, 0)
        columns = time, np.sin(2 * np.pi * time), np.cos(2 * np.pi * time), *powers, *noise
        return np.stack(np.broadcast_arrays(*columns), axis=-1).astype(np.float32)

    @functools.cached_property
    def fields(self) -> np.ndarray:
        """That part under the chains' own weather: (periods, weather states, fields)."""
        period = np.arange(self.scenario.periods)[:, None]
        return self.weather_fields(period, self.weather.power_gw, self.weather.positions)

    def encode(self, plants: Any, period: Any, weather: np.ndarray) -> np.ndarray:
        """What the environment shows in a batch of states. `plants` is (4, batch)."""
        obs = np.empty((len(weather), self.size), np.float32)
        plants = np.ascontiguousarray(plants, float)
        periods = np.full(len(weather), period, np.int64)
        _fill_observations(tuple(self.grid), self.fields, plants, periods, weather, obs)
        return obs

    def decode(self, observation: Any) -> State:
        """Read one observation, or a batch, as a batch. On the lattice the result is exact."""
        tables = self.weather.demand_gw, self.weather.renewable_gw
        scales = self._last_position, self.power_scale_gw
        return State(*_decode(tuple(self.grid), *tables, *scales, self._batch(observation)))

    def _batch(self, observation: Any) -> np.ndarray:
        obs = _as_array(observation)
        if obs.dtype != np.float32:
            obs = obs.astype(float)
        if obs.ndim not in (1, 2) or obs.shape[-1] != self.size or not np.isfinite(obs).all():
            raise GridBalanceError(
                f"An observation of this scenario is {self.size} finite numbers, alone or in a "
                f"batch; got shape {obs.shape}. Use the environment that the policy was made for."
            )
        return np.ascontiguousarray(obs.reshape(-1, self.size))

    def decode_exactly(self, observation: Any) -> State:
        """As `decode`, but refuse what the environment never shows under the chains' weather."""
        state = self.decode(observation)
        shown = self.encode(state.plants.T, state.period, state.weather)
        _refuse_if_different(self._batch(observation), shown)
        return state

    def decode_possible(self, observation: Any) -> State:
        """As `decode_exactly`, but allow a record's weather, which lies between the chains'."""
        state = self.decode(observation)
        given = self._batch(observation)
        shown = self.encode(state.plants.T, state.period, state.weather)
        shown[:, self._time + 3 :] = given[:, self._time + 3 :].clip(0, 1)
        _refuse_if_different(given, shown)
        return state

    def is_raw(self, observation: Any) -> bool:
        """Whether these look as an environment gives them, and not normalised or rescaled."""
        obs = np.asarray(observation, float).reshape(-1, self.size)
        time, *circle_shown = obs[:, self._time : self._time + 3].T
        angle = 2 * np.pi * time
        space = self.observation_space()
        circle = np.sin(angle), np.cos(angle)
        inside = ((obs >= space.low - 1e-5) & (obs <= space.high + 1e-5)).all()
        return bool(inside) and np.allclose(circle_shown, circle, atol=1e-4)

    def action_masks(self, observation: Any) -> np.ndarray:
        """Feasible lattice orders, then feasible storage moves: (batch, 2N + 1 + 2r + 1)."""
        state = self.decode(observation)
        masks = np.empty((len(state.period), self.mask_size), bool)
        _fill_all_masks(self.grid, state, masks)
        return masks

    def corners(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The weather states, and their weights, by which a table is read at these states.

        A recorded demand can lie beyond all that the chains give. The load's widest chain is then
        extended to reach it.
        """
        if not self.continuous:
            return state.weather[:, None], np.ones((len(state.weather), 1))
        weather = self.weather
        positions = state.positions.copy()
        spans = [np.ptp(levels) for levels in weather.levels[: len(self.scenario.load.noise)]]
        if any(spans):
            chain = int(np.argmax(spans))
            beyond_gw = weather.beyond_gw(state.period, state.demand_gw)
            beyond = beyond_gw * self._last_position[chain] / spans[chain]
            positions[:, chain] += np.where(abs(beyond) > 1e-3, beyond, 0)
        return weather.corners(positions)

    def encode_action(self, choice: np.ndarray) -> np.ndarray:
        """Actions for (batch, 2) orders in blocks and storage moves in steps."""
        # In column order numpy's inner loops run along the batch, and not along a pair.
        choice = np.minimum(np.maximum(choice, -self.reach, order="F"), self.reach)
        if self.continuous:
            return (choice / np.where(self.reach > 0, self.reach, 1)).astype(np.float32, order="C")
        return (np.rint(choice) + self.reach).astype(np.int64, order="C")

    def decode_action(self, actions: np.ndarray) -> np.ndarray:
        """The (batch, 2) orders and storage moves that actions ask for."""
        return actions * self.reach if self.continuous else actions - self.reach

"""Translate between observations and actions, as policies meet them, and the model's quantities.

An observation has these parts, in order. A single grid is one zone.

    4 a zone   committed, pending-up and pending-down capacity and state of charge, as shares
    3          the time as a share of the cycle, and its sine and cosine
    2 a zone   demand and wind, over the zone's scale of power; 3 if any zone has solar
    1 a chain  its level, from 0 for its lowest to 1 for its highest

A *choice* is an action in the model's units: each zone's order in blocks and its storage move in
steps, and then each line's flow in GW.
"""

import functools
from typing import Annotated, Any, NamedTuple

import numpy as np
from gymnasium import spaces

from gridbalance_env.model import physics
from gridbalance_env.model.physics import Grid, Plant
from gridbalance_env.model.system import system_of
from gridbalance_env.scenario.catalog import Model
from gridbalance_env.scenario.network import Network
from gridbalance_env.simulation.info import info_keys, network_keys
from gridbalance_env.support.compiling import Floats, Ints, kernel, load_all, store_all
from gridbalance_env.support.elementwise import Number, clip, library, maximum, pure, where
from gridbalance_env.support.errors import GridBalanceError

PLANT_FIELDS = 4  # of each zone
_CLOCK_FIELDS = 3
DEMAND = PLANT_FIELDS + _CLOCK_FIELDS  # where a single grid's observation has it
WIND = DEMAND + 1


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


@kernel
def _read(field: float, scale: float, whole: float) -> float:
    value = clip(np.float64(field), 0.0, 1.0) * scale
    return np.rint(value) if whole else value


@kernel
def _decode(
    layout: tuple[Any, ...],
    obs: Annotated[Floats, "batch, fields"],
    by_zone: Annotated[Floats, "6, zones, batch"],
    nodes: Annotated[Ints, "2, batch"],
    positions: Annotated[Floats, "batch, chains"],
) -> None:
    """Fill in each zone's plant, demand and renewables, and the period and the weather state.

    Where the powers are `tabulated`, the chains' levels give them exactly.
    """
    sizes, power_gw, last_position, powers, whole, tabulated = layout
    periods = len(power_gw)
    time = PLANT_FIELDS * len(sizes)
    first_chain = obs.shape[1] - len(last_position)
    for i in range(len(obs)):
        period = int(_read(obs[i, time], periods, 1.0))
        nodes[0, i] = period if period < periods else 0
        weather = 0
        for chain in range(len(last_position)):
            position = _read(obs[i, first_chain + chain], last_position[chain], 0.0)
            nearest = np.rint(position)
            is_level = tabulated or abs(position - nearest) < 1e-4
            positions[i, chain] = nearest if is_level else position
            weather = weather * (int(last_position[chain]) + 1) + int(nearest)
        nodes[1, i] = weather
    for zone in range(len(sizes)):
        blocks, top_level, scale_gw = sizes[zone, 0], sizes[zone, 1], sizes[zone, 2]
        plant = PLANT_FIELDS * zone
        power = time + _CLOCK_FIELDS + powers * zone
        for i in range(len(obs)):
            by_zone[0, zone, i] = committed = _read(obs[i, plant], blocks, whole)
            by_zone[1, zone, i] = min(_read(obs[i, plant + 1], blocks, whole), committed)
            by_zone[2, zone, i] = min(_read(obs[i, plant + 2], blocks, whole), blocks - committed)
            by_zone[3, zone, i] = _read(obs[i, plant + 3], top_level, whole)
            if tabulated:
                by_zone[4, zone, i] = power_gw[nodes[0, i], nodes[1, i], zone, 0]
                by_zone[5, zone, i] = power_gw[nodes[0, i], nodes[1, i], zone, 1]
            else:
                by_zone[4, zone, i] = _read(obs[i, power], scale_gw, 0.0)
                by_zone[5, zone, i] = _read(obs[i, power + 1], scale_gw, 0.0)
                if powers > 2:
                    by_zone[5, zone, i] += _read(obs[i, power + 2], scale_gw, 0.0)


@kernel
def plant_in(state: State, i: int) -> Plant:
    """One state's plant."""
    return state.committed[i], state.pending_up[i], state.pending_down[i], state.level[i]


@pure
def plant_scales(grid: Grid) -> tuple[Number, Number]:
    """What turns blocks, and steps of storage, into shares. In a network both are one."""
    return 1.0 / maximum(grid.blocks, 1.0), 1.0 / maximum(grid.top_level, 1.0)


def weather_fields(clock: Number, power_shares: Number, level_shares: Number) -> Number:
    """The part of an observation that no action affects. `power_shares` ends in (zones, powers)."""
    powers = power_shares.reshape(*power_shares.shape[:-2], -1)
    xp = library(clock, powers, level_shares)
    parts = (
        xp.broadcast_to(p, (*powers.shape[:-1], p.shape[-1])) for p in (clock, powers, level_shares)
    )
    return xp.concatenate(list(parts), axis=-1)


@kernel
def fill_observation(
    scales: tuple[float, float],
    plants: Annotated[Floats, "4 x zones"],
    fields: Annotated[Floats, "weather"],
    out: Annotated[Floats, "fields"],
) -> None:
    """Write one observation, given the `plant_scales` and the `weather_fields`."""
    committed, up, down, level = load_all(plants, PLANT_FIELDS)
    store_all(out, (committed * scales[0], up * scales[0], down * scales[0], level * scales[1]))
    count = np.uint64(PLANT_FIELDS)
    while count < np.uint64(len(plants)):  # a network's are shares already
        store_all(out[count:], load_all(plants[count:], PLANT_FIELDS))
        count += np.uint64(PLANT_FIELDS)
    for field in range(np.uint64(len(fields))):
        out[count + field] = fields[field]


@kernel
def _fill_observations(
    scales: tuple[float, float],
    fields: Annotated[Floats, "periods, weather, fields"],
    plants: Annotated[Floats, "4 x zones, batch"],
    period: Annotated[Ints, "batch"],
    weather: Annotated[Ints, "batch"],
    out: Annotated[Floats, "batch, fields"],
) -> None:
    for i in range(len(out)):
        fill_observation(scales, plants[:, i], fields[period[i], weather[i]], out[i])


@kernel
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


@kernel
def _fill_all_masks(grid: Grid, state: State, out: Annotated[Ints, "batch, masks"]) -> None:
    for i in range(len(out)):
        fill_masks(grid, plant_in(state, i), state.demand_gw[i], out[i])


def power_scale_gw(fleet_gw: Number, largest_gw: Number) -> Number:
    """What powers are divided by. Twice the largest leaves room for records that exceed it."""
    scale_gw = 2 * maximum(largest_gw, fleet_gw)
    return where(scale_gw > 0, scale_gw, 1.0)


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
    """The spaces of the environment of one scenario or network, and their scaling.

    Attributes:
        grid: the first zone's, which is all of a single grid.
        weather: the first zone's. All zones have its chains.
        powers: how many of demand, wind and solar an observation has for each zone.
        reach: the greatest size of each part of a choice.
    """

    def __init__(self, scenario: Model, continuous: bool = False) -> None:
        self.scenario: Any = scenario
        self.is_network = isinstance(scenario, Network)
        self.continuous = continuous or self.is_network
        self.system = system = system_of(scenario, self.continuous)
        self.grid = system.grids[0]
        self.weather = system.weathers[0]
        self.zones = len(system.grids)
        largest_gw = np.array([abs(weather.power_gw).max() for weather in system.weathers])
        self.power_scale_gw = power_scale_gw(system.fleet_gw, largest_gw)
        self.reach = np.append([[g.blocks, g.max_move] for g in system.grids], system.line_gw)
        self.mask_size = int(2 * self.reach.sum()) + 2
        if isinstance(scenario, Network):
            self.info_keys = network_keys(scenario)
            self.powers = 3 if any(zone.solar for zone in scenario.zones) else 2
        else:
            self.info_keys = info_keys(scenario.has_market)
            self.powers = 3 if scenario.solar else 2
        self._time = PLANT_FIELDS * self.zones
        self._first_power = self._time + _CLOCK_FIELDS
        self.size = self._first_power + self.powers * self.zones + len(scenario.chains)
        self._last_position = np.array(self.weather.shape, float) - 1
        self._plant_scales = plant_scales(self.grid)

    def observation_space(self) -> spaces.Box:
        """Every value lies in [0, 1], but for the sine and cosine of time, and a negative load."""
        low = np.zeros(self.size, np.float32)
        low[[self._time + 1, self._time + 2]] = -1
        for zone, weather in enumerate(self.system.weathers):
            if weather.demand_gw.min() < 0:
                low[self._first_power + self.powers * zone] = -1
        return spaces.Box(low, np.ones_like(low), dtype=np.float32)

    def action_space(self, manual: bool = False) -> spaces.Box | spaces.MultiDiscrete:
        """A choice, scaled. With manual curtailment, the share curtailed follows."""
        if self.continuous:
            return spaces.Box(-1, 1, (len(self.reach) + manual,), np.float32)
        return spaces.MultiDiscrete(2 * self.reach.astype(np.int64) + 1)

    def clock(self, period: np.ndarray) -> np.ndarray:
        """The observation's three fields of time, on a last axis."""
        time = period / self.scenario.periods
        return np.stack([time, np.sin(2 * np.pi * time), np.cos(2 * np.pi * time)], axis=-1)

    def level_shares(self, positions: np.ndarray) -> np.ndarray:
        """Its fields of the chains."""
        return positions / np.maximum(self._last_position, 1)

    def weather_fields(
        self, period: np.ndarray, power_gw: np.ndarray, positions: np.ndarray
    ) -> np.ndarray:
        """All its fields that no action affects. `power_gw` ends in (zones, 3)."""
        shares = np.minimum(power_gw[..., : self.powers] / self.power_scale_gw[:, None], 1)
        fields = weather_fields(self.clock(period), shares, self.level_shares(positions))
        return fields.astype(np.float32, order="C")

    @functools.cached_property
    def fields(self) -> np.ndarray:
        """Those under the chains' own weather: (periods, weather states, fields)."""
        period = np.arange(self.scenario.periods)[:, None]
        power_gw = np.stack([weather.power_gw for weather in self.system.weathers], axis=2)
        return self.weather_fields(period, power_gw, self.weather.positions)

    def encode(self, plants: Any, period: Any, weather: Any) -> np.ndarray:
        """What the environment shows in a batch of states. `plants` is (4 x zones, batch)."""
        obs = np.empty((len(weather), self.size), np.float32)
        plants = np.ascontiguousarray(plants, float)
        nodes = np.full(len(weather), period, np.int64), np.ascontiguousarray(weather, np.int64)
        _fill_observations(self._plant_scales, self.fields, plants, *nodes, obs)
        return obs

    @functools.cached_property
    def _layout(self) -> tuple[Any, ...]:
        limits = self.system.limits
        sizes = np.column_stack(
            [limits[::PLANT_FIELDS], limits[3::PLANT_FIELDS], self.power_scale_gw]
        )
        tabulated = self.is_network or not self.continuous  # no record is played there
        tables = sizes, self.system.power_gw, self._last_position
        return *tables, self.powers, self.grid.whole, tabulated

    def decode(self, observation: Any) -> State:
        """Read one observation, or a batch, as a batch. On the lattice the result is exact."""
        obs = self._batch(observation)
        by_zone = np.empty((6, self.zones, len(obs)))
        nodes = np.empty((2, len(obs)), np.int64)
        positions = np.empty((len(obs), len(self._last_position)))
        _decode(self._layout, obs, by_zone, nodes, positions)
        own = by_zone.swapaxes(1, 2) if self.is_network else by_zone[:, 0]
        return State(own[0], own[1], own[2], own[3], nodes[0], nodes[1], positions, own[4], own[5])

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
        if self.is_network:
            return self.decode_exactly(observation)
        state = self.decode(observation)
        given = self._batch(observation)
        shown = self.encode(state.plants.T, state.period, state.weather)
        shown[:, DEMAND:] = given[:, DEMAND:].clip(0, 1)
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

    @functools.cached_property
    def _load_spans_gw(self) -> list[float]:
        return [np.ptp(levels) for levels in self.weather.levels[: len(self.scenario.load.noise)]]

    def corners(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The weather states, and their weights, by which a table is read at these states.

        A recorded demand can lie beyond all that the chains give. The load's widest chain is then
        extended to reach it.
        """
        if not self.continuous:
            return state.weather[:, None], np.ones((len(state.weather), 1))
        weather = self.weather
        positions = state.positions.copy()
        spans = self._load_spans_gw
        if any(spans):
            chain = spans.index(max(spans))
            beyond_gw = weather.beyond_gw(state.period, state.demand_gw)
            beyond = beyond_gw * self._last_position[chain] / spans[chain]
            positions[:, chain] += np.where(abs(beyond) > 1e-3, beyond, 0)
        return weather.corners(positions)

    def encode_action(self, choice: np.ndarray) -> np.ndarray:
        """The actions for a batch of choices."""
        # In column order numpy's inner loops run along the batch, and not along a pair.
        choice = np.minimum(np.maximum(choice, -self.reach, order="F"), self.reach)
        if self.continuous:
            return (choice / np.where(self.reach > 0, self.reach, 1)).astype(np.float32, order="C")
        return (np.rint(choice) + self.reach).astype(np.int64)

    def decode_action(self, actions: np.ndarray) -> np.ndarray:
        """The choices that a batch of actions asks for."""
        return actions * self.reach if self.continuous else actions - self.reach

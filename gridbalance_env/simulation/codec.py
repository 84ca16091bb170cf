"""Translate between observations and actions, as policies meet them, and the model's quantities."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from gridbalance_env.model.physics import grid_of
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import Scenario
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


class State(NamedTuple):
    """A batch of decoded observations. The fleet is in blocks and the water in storage steps."""

    committed: np.ndarray
    pending_up: np.ndarray
    pending_down: np.ndarray
    level: np.ndarray
    period: np.ndarray
    weather: np.ndarray  # the nearest joint state of the chains
    positions: np.ndarray  # (batch, chains): level numbers, fractional on a recorded series
    demand_gw: np.ndarray
    wind_gw: np.ndarray


class Codec:
    """The spaces of one scenario's lattice or continuous environment, and their scaling."""

    def __init__(self, scenario: Scenario, continuous: bool = False) -> None:
        self.scenario, self.continuous = scenario, continuous
        self.grid, self.weather = grid_of(scenario), weather_of(scenario)
        # Twice the model's largest power leaves room for recorded series that exceed it.
        self.power_scale_gw = 2 * max(
            self.weather.demand_gw.max(), self.weather.wind_gw.max(), scenario.fleet.capacity_gw
        )
        self.size = len(_FIELDS) + len(scenario.chains)
        self._last_position = np.array(self.weather.shape, float) - 1
        self._reach = np.array([self.grid.blocks, self.grid.max_move])

    def observation_space(self) -> spaces.Box:
        """Every value lies in [0, 1], but for the sine and cosine of time."""
        low = np.zeros(self.size, np.float32)
        low[[_FIELDS.index("time_sin"), _FIELDS.index("time_cos")]] = -1
        return spaces.Box(low, np.ones_like(low), dtype=np.float32)

    def action_space(self, manual: bool = False) -> spaces.Box | spaces.MultiDiscrete:
        """Order and storage move and, with manual curtailment, the share of wind curtailed."""
        if self.continuous:
            return spaces.Box(-1, 1, (3 if manual else 2,), np.float32)
        return spaces.MultiDiscrete(2 * self._reach.astype(np.int64) + 1)

    def weather_fields(
        self, period: np.ndarray, demand_gw: np.ndarray, wind_gw: np.ndarray, positions: np.ndarray
    ) -> np.ndarray:
        """The part of the observation that no action affects, on a new last axis."""
        time = period / self.scenario.periods
        powers = (np.minimum(power / self.power_scale_gw, 1) for power in (demand_gw, wind_gw))
        noise = np.moveaxis(positions / np.maximum(self._last_position, 1), -1, 0)
        columns = time, np.sin(2 * np.pi * time), np.cos(2 * np.pi * time), *powers, *noise
        return np.stack(np.broadcast_arrays(*columns), axis=-1).astype(np.float32)

    def decode(self, observation: Any) -> State:
        """Read one observation, or a batch, as a batch. On the lattice the result is exact."""
        grid, periods = self.grid, len(self.weather.demand_gw)
        obs = np.asarray(observation, dtype=float)
        if obs.ndim not in (1, 2) or obs.shape[-1] != self.size or not np.isfinite(obs).all():
            raise GridBalanceError(
                f"An observation of this scenario is {self.size} finite numbers, alone or in a "
                f"batch; got shape {obs.shape}. Use the environment that the policy was made for."
            )
        fields = np.ascontiguousarray(obs.reshape(-1, self.size).T).clip(0, 1)
        plant = fields[:PLANT_FIELDS] * np.array([[grid.blocks]] * 3 + [[grid.top_level]])
        committed, up, down, level = plant if self.continuous else np.rint(plant)
        period = np.rint(fields[_FIELDS.index("time")] * periods).astype(np.int64) % periods
        positions = np.ascontiguousarray(fields[len(_FIELDS) :].T * self._last_position)
        nearest = np.rint(positions)
        positions = np.where(abs(positions - nearest) < 1e-4, nearest, positions)
        weather = np.zeros(len(period), np.int64)
        for column, size in zip(nearest.T, self.weather.shape, strict=True):
            weather = weather * size + column.astype(np.int64)
        if self.continuous:
            demand, wind = fields[_FIELDS.index("demand") : len(_FIELDS)] * self.power_scale_gw
        else:
            demand = self.weather.demand_gw[period, weather]
            wind = self.weather.wind_gw[period, weather]
        up, down = np.minimum(up, committed), np.minimum(down, grid.blocks - committed)
        return State(committed, up, down, level, period, weather, positions, demand, wind)

    def corners(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The weather states, and their weights, by which a table is read at these states.

        A recorded demand can lie beyond all that the chains give. The load's widest chain is then
        extended to reach it.
        """
        weather, positions = self.weather, state.positions.copy()
        spans = [np.ptp(levels) for levels in weather.levels_gw[: len(self.scenario.load.noise)]]
        if any(spans):
            chain = int(np.argmax(spans))
            beyond_gw = weather.beyond_gw(state.period, state.demand_gw)
            beyond = beyond_gw * self._last_position[chain] / spans[chain]
            positions[:, chain] += np.where(abs(beyond) > 1e-3, beyond, 0)
        return weather.corners(positions)

    def encode_action(self, choice: np.ndarray) -> np.ndarray:
        """Actions for (batch, 2) orders in blocks and storage moves in steps."""
        choice = choice.clip(-self._reach, self._reach)
        if self.continuous:
            return (choice / np.maximum(self._reach, 1)).astype(np.float32)
        return (np.rint(choice) + self._reach).astype(np.int64)

    def decode_action(self, actions: np.ndarray) -> np.ndarray:
        """The (batch, 2) orders and storage moves that actions ask for."""
        return actions * self._reach if self.continuous else actions - self._reach

"""A network's observations, actions and `info`."""

import functools
from typing import Any

import numpy as np
from gymnasium import spaces

from gridbalance_env.model.system import system_of
from gridbalance_env.scenario.catalog import Model
from gridbalance_env.scenario.network import Network
from gridbalance_env.simulation.codec import PLANT_FIELDS, Codec, State
from gridbalance_env.simulation.info import info_keys

TOTAL_KEYS = info_keys(has_market=False)
ZONE_KEYS = (
    "cost_usd",
    "demand_gw",
    "wind_gw",
    "solar_gw",
    "curtailed_gw",
    "fleet_gw",
    "peaking_gw",
    "storage_gw",
    "capacity_gw",
    "stored_gwh",
)


class NetworkCodec(Codec):
    """As the continuous `Codec`. A choice is each zone's order and move, then each flow in GW."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.scenario: Any = network
        self.continuous = True
        self.system = system = system_of(network)
        self.weather = system.weathers[0]  # for its chains, which all zones share
        self.zones = len(system.grids)
        capacities_gw = [zone.fleet.capacity_gw for zone in network.zones]
        largest_gw = [weather.power_gw.max() for weather in system.weathers]
        self.power_scale_gw = 2 * np.maximum(capacities_gw, largest_gw)
        self._powers = 3 if any(zone.solar for zone in network.zones) else 2
        self._time = PLANT_FIELDS * self.zones
        self.size = self._time + 3 + self._powers * self.zones + len(network.chains)
        self._last_position = np.array(self.weather.shape, float) - 1
        self.reach = np.append([[g.blocks, g.max_move] for g in system.grids], system.line_gw)
        self.info_keys = (
            *TOTAL_KEYS,
            *(f"zone.{zone.name}.{key}" for zone in network.zones for key in ZONE_KEYS),
            *(f"line.{name}.flow_gw" for name in network.line_names),
        )

    def action_space(self, manual: bool = False) -> spaces.Box:
        """Each zone's order and storage move, and then each line's flow."""
        return spaces.Box(-1, 1, self.reach.shape, np.float32)

    @functools.cached_property
    def fields(self) -> np.ndarray:
        """The part of the observation that no action affects: (periods, weather states, fields)."""
        periods, states = self.weather.demand_gw.shape
        time = np.arange(periods)[:, None] / periods + np.zeros(states)
        columns = [time, np.sin(2 * np.pi * time), np.cos(2 * np.pi * time)]
        for weather, scale_gw in zip(self.system.weathers, self.power_scale_gw, strict=True):
            columns += list(np.moveaxis(weather.power_gw[..., : self._powers], -1, 0) / scale_gw)
        columns += list((self.weather.positions / np.maximum(self._last_position, 1)).T)
        return np.stack(np.broadcast_arrays(*columns), axis=-1).astype(np.float32)

    def encode(self, plants: Any, period: Any, weather: np.ndarray) -> np.ndarray:
        """What the environment shows in a batch of states. `plants` is (4 x zones, batch)."""
        return np.hstack([np.transpose(plants), self.fields[period, weather]], dtype=np.float32)

    def decode(self, observation: Any) -> State:
        """Read one observation, or a batch, as a batch. The chains' levels give the powers."""
        obs = self._batch(observation).astype(float)
        shares = obs[:, : self._time].clip(0, self.system.limits)
        committed, up, down, level = np.moveaxis(shares.reshape(len(obs), self.zones, 4), -1, 0)
        periods = self.network.periods
        period = np.rint(obs[:, self._time] * periods).astype(np.int64) % periods
        shown = obs[:, self.size - len(self._last_position) :].clip(0, 1)
        positions = np.rint(shown * self._last_position)
        weather = np.zeros(len(obs), np.int64)
        for position, size in zip(positions.T, self.weather.shape, strict=True):
            weather = weather * size + position.astype(np.int64)
        plant = committed, np.minimum(up, committed), np.minimum(down, 1 - committed), level
        demand_gw, renewable_gw = np.moveaxis(self.system.power_gw[period, weather], -1, 0)
        return State(*plant, period, weather, positions, demand_gw, renewable_gw)

    def decode_possible(self, observation: Any) -> State:
        """A network plays no records, so this is `decode_exactly`."""
        return self.decode_exactly(observation)


def codec_for(model: Model, continuous: bool) -> Codec:
    """A scenario's codec, or a network's, which is always continuous."""
    return NetworkCodec(model) if isinstance(model, Network) else Codec(model, continuous)

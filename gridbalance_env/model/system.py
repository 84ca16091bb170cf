"""A scenario or a network in one form: zones that each play the step, and the lines between them.

A single grid is one zone without lines.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridbalance_env.model import power_flow
from gridbalance_env.model.costs import full_load_price
from gridbalance_env.model.merit_order import KIND, PRICE, SIZE_GW, SUPPLY, stacked_steps
from gridbalance_env.model.parameters import (
    GridParams,
    Levels,
    derived_grid,
    grid_of,
    params_of,
    plain,
)
from gridbalance_env.model.physics import Grid, Plant, default_start
from gridbalance_env.model.power_flow import Wiring
from gridbalance_env.model.step import Action, Info, Noise, step
from gridbalance_env.model.weather import Weather, power_terms, sorted_chains, weather_of
from gridbalance_env.scenario.catalog import Model
from gridbalance_env.scenario.network import Network, Zone
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.elementwise import Number
from gridbalance_env.support.memory import check_fits

_LAST_RESORT = 3.0  # times the price at the peak; dearer peakers are no guide to a zone's prices


def step_zones(
    grids: Grid, wiring: Wiring, plant: Plant, action: Action, flows_gw: Number, noise: Noise
) -> tuple[Plant, Info]:
    """One period of all zones, which are on the first axis, given the lines' physical flows."""
    return step(grids, plant, action._replace(export_gw=wiring.incidence @ flows_gw), noise)


@dataclasses.dataclass(frozen=True, eq=False)
class System:
    """The parameters of all zones and lines.

    Attributes:
        grids: each zone's.
        weathers: each zone's. They have the same chains.
        fleet_gw: each zone's capacity of slow plant.
        wiring: how the lines are joined.
        line_gw: each line's capacity.
        reactance: each line's; zero for a controllable one.
    """

    grids: tuple[Grid, ...]
    weathers: tuple[Weather, ...]
    fleet_gw: np.ndarray
    wiring: Wiring
    line_gw: np.ndarray
    reactance: np.ndarray

    @functools.cached_property
    def power_gw(self) -> np.ndarray:
        """(periods, weather states, zones, 2): the demand, and the wind and solar together."""
        return np.stack([np.stack([w.demand_gw, w.renewable_gw], -1) for w in self.weathers], 2)

    @functools.cached_property
    def limits(self) -> np.ndarray:
        """The greatest value of each of the plants' fields: four for each zone."""
        return np.array([[grid.blocks] * 3 + [grid.top_level] for grid in self.grids]).ravel()

    @functools.cached_property
    def peak_price(self) -> float:
        """The price at the highest net demand, if lines had no limits. It is never zero."""
        offers = []
        for grid, fleet_gw in zip(self.grids, self.fleet_gw, strict=True):
            offers += [(full_load_price(grid), fleet_gw), (grid.peaking_price, np.inf)]
            if grid.steps is not None:
                offers += [(s[PRICE], s[SIZE_GW]) for s in grid.steps if s[KIND] == SUPPLY]
        prices, sizes_gw = np.transpose(sorted(offers))
        peak_gw = sum(weather.net_gw for weather in self.weathers).max()  # type: ignore[union-attr]
        return float(min(prices[(sizes_gw.cumsum() >= peak_gw) & (prices > 0)], default=1.0))

    @functools.cached_property
    def _factors(self) -> np.ndarray:
        return power_flow.distribution_factors(self.wiring, self.reactance)

    @functools.cached_property
    def _stacked(self) -> Grid:
        """The zones' grids as one, whose numbers are (zones, 1)."""
        *fields, tables = zip(*self.grids, strict=True)
        steps = stacked_steps(tables)
        columns: Any = (np.transpose(field)[..., None] for field in fields)
        return Grid(*columns, None if steps is None else np.moveaxis(steps, 0, -1)[..., None])  # type: ignore[call-arg]

    def flows_gw(self, asked_gw: np.ndarray) -> np.ndarray:
        """The physical flows for a (lines, batch) of those that are asked."""
        return power_flow.physical_flows_gw(
            self.wiring, self._factors, self.line_gw[:, None], asked_gw
        )

    def step(
        self, plants: np.ndarray, choice: np.ndarray, power_gw: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A batch's costs and next plants, given each zone's order and move, and then the flows."""
        zones = len(self.grids)
        plant: Any = tuple(plants.reshape(-1, zones, 4).T.copy())
        action = Action(*choice[:, : 2 * zones].reshape(-1, zones, 2).T.copy())
        flows_gw = self.flows_gw(choice[:, 2 * zones :].T)
        noise = Noise(*power_gw.T.copy(), solar_gw=0.0)  # type: ignore[misc]
        after, info = step_zones(self._stacked, self.wiring, plant, action, flows_gw, noise)
        return info.cost_usd.sum(axis=0), np.transpose(after).reshape(plants.shape)

    def start(self, period: np.ndarray | int, weather: np.ndarray) -> np.ndarray:
        """The `default_start` at a batch of nodes: (batch, 4 x zones)."""
        demand_gw, renewable_gw = self.power_gw[period, weather].T
        plant = default_start(self._stacked, demand_gw - renewable_gw)
        return np.transpose(plant).reshape(len(weather), -1)


def zone_params(network: Network, zone: Zone) -> tuple[GridParams, Levels]:
    """A zone's fleet is one block, or none, and its store is one step."""
    params = params_of(zone, network.fleet_of(zone), True, network.carbon_price_in(zone))
    return params, Levels(float(bool(zone.fleet)), float(bool(zone.storage)), in_network=1.0)


def _zone_weathers(network: Network) -> tuple[Weather, ...]:
    chains = sorted_chains(network.chains)
    nodes = network.periods * len(chains[2])
    check_fits("The weather", 200 * len(network.zones) * nodes, "Use a shorter cycle")
    profile_gw, factor, noise_gw = power_terms(network)
    power_gw = (profile_gw[:, None] * factor + noise_gw).transpose(2, 3, 0, 1).copy()
    return tuple(
        Weather(*chains, load, wind.clip(0), solar.clip(0)) for load, wind, solar in power_gw
    )


def _joined(model: Model, grids: Sequence[Grid], weathers: Sequence[Weather]) -> System:
    lines = model.lines if isinstance(model, Network) else ()
    incidence = np.zeros((len(grids), len(lines)))
    for number, zone in enumerate(model.zones if isinstance(model, Network) else ()):
        incidence[number] = [(line.origin == zone.name) - (line.to == zone.name) for line in lines]
    reactance = np.array([line.reactance or 0.0 for line in lines])
    return System(
        tuple(grids),
        tuple(weathers),
        np.array(model.fleets_gw),
        power_flow.wiring_of(incidence, reactance),
        np.array([line.capacity_gw for line in lines]),
        reactance,
    )


@functools.lru_cache(maxsize=8)
def system_of(model: Model, continuous: bool = True) -> System:
    """A network is always continuous. The result is shared: do not write to it."""
    if isinstance(model, Scenario):
        return _joined(model, [grid_of(model, continuous)], [weather_of(model)])
    grids = [
        plain(derived_grid(*zone_params(model, zone), model.has_market)) for zone in model.zones
    ]
    system = _joined(model, grids, _zone_weathers(model))
    most = _LAST_RESORT * system.peak_price
    usual = (grid._replace(backup_price=min(grid.peaking_price, most)) for grid in grids)
    return dataclasses.replace(system, grids=tuple(usual))

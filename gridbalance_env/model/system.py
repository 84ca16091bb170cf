"""A scenario or a network in one form: zones that each play the step, and the lines between them.

A single grid is one zone without lines.
"""

import functools
from dataclasses import dataclass

import numpy as np

from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.step import Action, Noise, step
from gridbalance_env.model.weather import Weather, sorted_chains, weather_of
from gridbalance_env.scenario.catalog import Model
from gridbalance_env.scenario.network import Network, Power, Zone
from gridbalance_env.scenario.schema import PERIOD_HOURS, Scenario, from_dict
from gridbalance_env.support.memory import check_fits


@dataclass(frozen=True, eq=False)
class System:
    """The continuous model's parameters.

    Attributes:
        grids: each zone's.
        weathers: each zone's. They have the same chains.
        incidence: (zones, lines): 1 where a line begins, and -1 where it ends.
        line_gw: each line's capacity.
    """

    grids: tuple[Grid, ...]
    weathers: tuple[Weather, ...]
    incidence: np.ndarray
    line_gw: np.ndarray

    @functools.cached_property
    def power_gw(self) -> np.ndarray:
        """(periods, weather states, zones, 2): the demand, and the wind and solar together."""
        return np.stack([np.stack([w.demand_gw, w.renewable_gw], -1) for w in self.weathers], 2)

    @functools.cached_property
    def limits(self) -> np.ndarray:
        """The greatest value of each of the plants' fields: four for each zone."""
        return np.array([[grid.blocks] * 3 + [grid.top_level] for grid in self.grids]).ravel()

    def step(
        self, plants: np.ndarray, choice: np.ndarray, power_gw: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A batch's costs and next plants, given each zone's order and move, and then the flows."""
        zones = len(self.grids)
        export_gw = choice[:, 2 * zones :].clip(-self.line_gw, self.line_gw) @ self.incidence.T
        cost_usd = np.zeros(len(plants))
        after = np.empty(plants.shape)
        for zone, grid in enumerate(self.grids):
            own = slice(4 * zone, 4 * zone + 4)
            action = Action(choice[:, 2 * zone], choice[:, 2 * zone + 1], 0.0, export_gw[:, zone])
            noise = Noise(power_gw[:, zone, 0], power_gw[:, zone, 1], solar_gw=0.0)
            after.T[own], info = step(grid, tuple(plants.T[own]), action, noise)
            cost_usd += info.cost_usd
        return cost_usd, after

    def start(self, period: np.ndarray | int, weather: np.ndarray) -> np.ndarray:
        """(batch, 4 x zones): each fleet meets its own net demand, and each store is half full."""
        plants = np.zeros((len(weather), len(self.grids), 4))
        for zone, (grid, own) in enumerate(zip(self.grids, self.weathers, strict=True)):
            plants[:, zone, 0] = (own.net_gw[period, weather] / grid.block_gw).clip(0, grid.blocks)
            plants[:, zone, 3] = grid.top_level / 2
        return plants.reshape(len(weather), -1)


def zone_alone(zone: Zone) -> Scenario:
    """A zone's plant as a scenario with one block and one step of storage, and no weather."""
    nothing = {"profile_gw": [0.0]}
    data: dict[str, object] = {
        "curtailment": "economic",
        "baseload_gw": 0.0,
        "load": nothing,
        "wind": nothing,
    }
    data["fleet"] = zone.fleet.model_dump() | {"levels": 2}
    if storage := zone.storage:
        whole_step = {"levels": 2, "rate_gw": storage.energy_gwh / PERIOD_HOURS}
        data["storage"] = storage.model_dump() | whole_step
    return from_dict(data, f"The zone {zone.name}")


def _zone_grid(zone: Zone) -> Grid:
    grid = grid_of(zone_alone(zone), continuous=True)._replace(in_network=1.0)
    return grid._replace(max_move=zone.storage.rate_gw / grid.step_gw) if zone.storage else grid


def _zone_weathers(network: Network) -> tuple[Weather, ...]:
    levels, matrices, stationary = sorted_chains(network.chains)
    shape = network.periods, len(stationary)
    check_fits("The weather", 200 * len(network.zones) * shape[0] * shape[1], "Use a shorter cycle")
    joint = (each.ravel() for each in np.meshgrid(*levels, indexing="ij"))
    level = dict(zip((chain.name for chain in network.chains), joint, strict=True))

    def table_gw(power: Power | None) -> np.ndarray:
        if power is None:
            return np.zeros(shape)
        factor = np.ones(shape) + sum(level[name] * x for name, x in power.noise_share.items())
        noise_gw = sum(level[name] * gw for name, gw in power.noise_gw.items())
        return np.maximum(power.periods_gw[:, None] * factor + noise_gw, 0.0)

    return tuple(
        Weather(levels, matrices, stationary, *map(table_gw, (zone.load, zone.wind, zone.solar)))
        for zone in network.zones
    )


@functools.lru_cache(maxsize=8)
def system_of(model: Model) -> System:
    """The result is shared: do not write to it."""
    if isinstance(model, Scenario):
        grid = grid_of(model, continuous=True)
        return System((grid,), (weather_of(model),), np.zeros((1, 0)), np.zeros(0))
    incidence = [
        [float(line.origin == zone.name) - float(line.to == zone.name) for line in model.lines]
        for zone in model.zones
    ]
    return System(
        tuple(map(_zone_grid, model.zones)),
        _zone_weathers(model),
        np.array(incidence, float).reshape(len(model.zones), len(model.lines)),
        np.array([line.capacity_gw for line in model.lines], float),
    )

"""Run the rule many times with common random numbers: the weather is drawn only once.

The result is the environment's. Only the cost is worked out, and in loops that the compiler can
vectorise, since tuning plays some forty million periods.
"""

from typing import Annotated, NamedTuple

import numpy as np

from agents.baselines.rule import Parameters, decide
from gridbalance_env.model import costs, physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.simulation import dynamics
from gridbalance_env.simulation.dynamics import (
    COMMITTED,
    DOWN,
    LEVEL,
    PERIOD,
    UP,
    WEATHER,
    Exogenous,
    Plant,
)
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.arrays import Floats
from gridbalance_env.support.compiling import kernel


class _Noise(NamedTuple):
    """All that no action changes. Each array is (periods, copies)."""

    place: np.ndarray  # the flat index of the period and the weather state
    demand_gw: np.ndarray
    renewable_gw: np.ndarray
    up_draw: np.ndarray
    down_draw: np.ndarray


@kernel
def _draw(source: dynamics.Source, exogenous: Exogenous, noise: _Noise) -> None:
    for step in range(len(noise.place)):
        for i in range(exogenous.shape[1]):
            period = int(exogenous[PERIOD, i])
            weather = int(exogenous[WEATHER, i])
            power_gw = source.power_gw[period, weather]
            noise.place[step, i] = period * source.power_gw.shape[1] + weather
            noise.demand_gw[step, i] = power_gw[0]
            noise.renewable_gw[step, i] = power_gw[1] + power_gw[2]
            noise.up_draw[step, i], noise.down_draw[step, i] = dynamics.rounding_draws(exogenous, i)
        dynamics.move_weather(source, exogenous)


@kernel
def _total_usd(
    grid: Grid,
    p: Parameters,
    plan: Annotated[Floats, "periods * weather, 5"],
    noise: _Noise,
    plant: Plant,
    whole: bool,
) -> np.ndarray:
    """Each copy's cost. `plant` is left in its last state."""
    size = plant.shape[1]
    total_usd = np.zeros(size)
    limits = np.empty((plan.shape[1], size))
    for step in range(len(noise.place)):
        for i in range(size):
            for n in range(len(limits)):
                limits[n, i] = plan[noise.place[step, i], n]
        demand_gw = noise.demand_gw[step]
        renewable_gw = noise.renewable_gw[step]
        choice = decide(grid, p, limits, plant, demand_gw, renewable_gw, whole)
        for i in range(size):
            now = plant[COMMITTED, i], plant[UP, i], plant[DOWN, i], plant[LEVEL, i]
            committed = now[COMMITTED]
            order = choice[0, i]
            move = choice[1, i]
            total_usd[i] += costs.period_usd(grid, now, order, move, demand_gw[i], renewable_gw[i])
            _, up, down = physics.ramp(grid, committed, now[UP], now[DOWN], order)
            plant[COMMITTED, i] = physics.clip(committed + order, 0.0, grid.blocks)
            plant[UP, i] = up
            plant[DOWN, i] = down
            plant[LEVEL, i] = physics.next_level(grid, plant[LEVEL, i], move)
        for i in range(size if whole else 0):
            plant[UP, i] = np.floor(plant[UP, i] + noise.up_draw[step, i])
            plant[DOWN, i] = np.floor(plant[DOWN, i] + noise.down_draw[step, i])
    return total_usd


class FixedWeather:
    """The next `periods` of a simulator that has been started. The simulator stays as it is."""

    def __init__(self, simulator: Simulator, periods: int) -> None:
        self._codec = simulator.codec
        self._start = simulator.plant.copy("C")
        shape = periods, simulator.size
        self._noise = _Noise(np.empty(shape, np.uint64), *np.empty((4, *shape)))
        _draw(simulator.source, simulator.exogenous.copy("F"), self._noise)

    def mean_usd(self, parameters: Parameters, plan: np.ndarray) -> float:
        """The cost a period, with cycling charged at shutdown so that the end is not favoured.

        `plan` is what `rule.planner` makes of the parameters.
        """
        grid = self._codec.grid
        whole = not self._codec.continuous
        plant = self._start.copy()
        flat_plan = plan.reshape(-1, plan.shape[-1])
        total_usd = _total_usd(grid, parameters, flat_plan, self._noise, plant, whole).sum()
        still_running = (plant[COMMITTED] - self._start[COMMITTED]).sum()
        return (total_usd - grid.start_usd * still_running) / self._noise.place.size

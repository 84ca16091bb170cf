"""Run the rule many times with common random numbers: the weather is drawn only once.

The result is the environment's. Only the cost is kept, and the loops are ones that the compiler can
vectorise, since tuning plays some forty million periods.
"""

from typing import Annotated

import numpy as np

from agents.baselines.rule import Parameters, decide
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.step import Action, Noise, step
from gridbalance_env.simulation import dynamics
from gridbalance_env.simulation.dynamics import COMMITTED, Exogenous, Model, Plants, plant_of
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.arrays import Floats, Ints
from gridbalance_env.support.compiling import inner_kernel, kernel, store_all

Nodes = Annotated[Ints, "periods, copies"]  # the flat index of the period and the weather state
Noises = Annotated[Floats, "periods, fields of Noise, copies"]


@inner_kernel
def _draw(model: Model, exogenous: Exogenous, nodes: Nodes, noises: Noises) -> None:
    member = dynamics.member_in(model, 0)
    for time in range(len(nodes)):
        for i in range(exogenous.shape[1]):
            nodes[time, i] = dynamics.node_of(member, exogenous, i)
            store_all(noises[time, :, i], dynamics.noise_of(member, exogenous, i)[:])
        dynamics.move_weather(model, exogenous)


@kernel
def _total_usd(
    grid: Grid,
    p: Parameters,
    plan: Annotated[Floats, "nodes, 5"],
    nodes: Nodes,
    noises: Noises,
    plants: Plants,
) -> tuple[np.ndarray, np.ndarray]:
    """Each copy's cost, and the last plants."""
    size = plants.shape[1]
    total_usd = np.zeros(size)
    limits = np.empty((plan.shape[1], size))
    for time in range(len(nodes)):
        for i in range(size):
            for n in range(len(limits)):
                limits[n, i] = plan[nodes[time, i], n]
        now = noises[time]
        choice = decide(grid, p, limits, plants, now[0], now[1] + now[2])

        after = np.empty((4, size))
        for i in range(size):
            action = Action(choice[0, i], choice[1, i], 0.0, 0.0)
            noise = Noise(now[0, i], now[1, i], now[2, i], now[3, i], now[4, i])
            plant, info = step(grid, plant_of(plants, i), action, noise)
            after[0, i], after[1, i], after[2, i], after[3, i] = plant
            total_usd[i] += info.cost_usd
        plants = after
    return total_usd, plants


class FixedWeather:
    """The next `periods` of a simulator that has been started. The simulator stays as it is."""

    def __init__(self, simulator: Simulator, periods: int) -> None:
        self._grid = simulator.grid
        self._start = simulator.plant.copy("C")
        self._nodes = np.empty((periods, simulator.size), np.uint64)
        self._noises = np.empty((periods, len(Noise._fields), simulator.size))
        _draw(simulator.model, simulator.exogenous.copy("F"), self._nodes, self._noises)

    def mean_usd(self, parameters: Parameters, plan: np.ndarray) -> float:
        """The cost a period, with cycling charged at shutdown so that the end is not favoured.

        `plan` is what `rule.planner` makes of the parameters.
        """
        by_node = plan.reshape(-1, plan.shape[-1])
        usd, end = _total_usd(
            self._grid, parameters, by_node, self._nodes, self._noises, self._start
        )
        still_running = (end[COMMITTED] - self._start[COMMITTED]).sum()
        return (usd.sum() - self._grid.start_usd * still_running) / self._nodes.size

"""Tune the baselines by simulation, once for each scenario and environment."""

import functools
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Annotated

import numpy as np

from agents.baselines.rule import LookAheadRule, Parameters, decide, planner
from exact_dp.runtime.cache import CacheEntry
from exact_dp.runtime.cores import default_threads, thread_pool
from exact_dp.runtime.progress import Report
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.step import Action, Noise, step
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation import dynamics
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.dynamics import COMMITTED, Exogenous, Model, Plants, plant_of
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.compiling import Floats, Ints, kernel, stack_table, store_all
from gridbalance_env.support.digests import code_digest

TUNING_SEED = 7_000_000  # far from the seeds that anyone scores on
_IN_MEMORY: dict[str, list[float]] = {}
_GENERATIONS = 40
_COPIES = 64
_SPREAD = Parameters(0.5, 0.2, 0.15, 0.1, 0.3, 0.4, 0.5, 0.1, 0.15, 0.3, 0.3)


def cached_tuning(name: str, codec: Codec, tune: Callable[[Executor], list[float]]) -> list[float]:
    """The numbers that `tune` gives for this scenario and environment, given a thread pool."""
    about = code_digest(__name__), name, codec.continuous, codec.scenario.to_dict()
    entry = CacheEntry("tuned", *about)
    if entry.key not in _IN_MEMORY:
        values = entry.read()
        if values is None:
            with thread_pool(default_threads()) as pool:
                entry.write(values := tune(pool))
        _IN_MEMORY[entry.key] = values
    return _IN_MEMORY[entry.key]


def _tune(codec: Codec, report: Report, pool: Executor) -> list[float]:
    """Minimise the plain simulated cost by the cross-entropy method.

    A generation's candidates come in mirrored pairs and share their weather, and each generation
    has new weather.
    """
    simulator = Simulator(_COPIES, codec.continuous, codec.scenario)
    plan = planner(simulator.codec)
    everyone = np.arange(simulator.size)
    generator = np.random.default_rng(TUNING_SEED)
    for env in range(simulator.size):
        simulator.seed(env, generator)

    def cost(weather: FixedWeather, point: np.ndarray) -> float:
        p = Parameters(*point.tolist())
        return weather.mean_usd(p, plan(p))

    mean = np.array(Parameters())
    spread = np.array(_SPREAD)
    means = []
    for generation in range(_GENERATIONS):
        report(
            f"Tuning the rule: round {generation + 1} of {_GENERATIONS}", generation / _GENERATIONS
        )
        simulator.start(everyone)
        weather = FixedWeather(simulator, 10 * PERIODS_PER_DAY)
        steps = spread * generator.standard_normal((8, len(mean)))
        candidates = np.vstack([mean + steps, mean - steps])
        costs = list(pool.map(functools.partial(cost, weather), candidates))
        best = candidates[np.argsort(costs, kind="stable")[:5]]
        spread = np.sqrt(0.8 * spread**2 + 0.2 * ((best - mean) ** 2).mean(axis=0))
        means.append(mean := 0.3 * mean + 0.7 * best.mean(axis=0))
    return np.mean(means[-8:], axis=0).tolist()


def tuned_rule(codec: Codec, report: Report) -> LookAheadRule:
    """The rule for one scenario and environment."""
    values = cached_tuning("rule", codec, functools.partial(_tune, codec, report))
    return LookAheadRule(codec, Parameters(*values))


# Run the rule many times with common random numbers: the weather is drawn only once.
#
# The result is the environment's. Only the cost is kept, and the loops are ones that the compiler
# can vectorise, since tuning plays some forty million periods.

Nodes = Annotated[Ints, "periods, copies"]  # the flat index of the period and the weather state
Noises = Annotated[Floats, "periods, fields of Noise, copies"]


@kernel
def _draw(model: Model, exogenous: Exogenous, nodes: Nodes, noises: Noises) -> None:
    member = dynamics.member_in(model, 0)
    for time in range(len(nodes)):
        for i in range(exogenous.shape[1]):
            nodes[time, i] = dynamics.node_of(member, exogenous, i)
            store_all(noises[time, :, i], dynamics.noise_of(member, exogenous, i)[:])
        dynamics.move_weather(model, exogenous)


@kernel
def _play(
    grid: Grid,
    p: Parameters,
    plan: Annotated[Floats, "nodes, 5"],
    nodes: Nodes,
    noises: Noises,
    plants: Plants,
    total_usd: Annotated[Floats, "copies"],
) -> None:
    """Take the plants to the end, and add up each copy's cost."""
    size = plants.shape[1]
    limits = stack_table(5, _COPIES)
    choice = stack_table(5, _COPIES)
    after = stack_table(5, _COPIES)  # the plant, and the cost
    renewable_gw = stack_table(1, _COPIES)[0]
    for time in range(len(nodes)):
        now = noises[time]
        for i in range(size):
            renewable_gw[i] = now[1, i] + now[2, i]
            for n in range(len(limits)):
                limits[n, i] = plan[nodes[time, i], n]
        decide(grid, p, limits, plants, now[0], renewable_gw, choice)

        for i in range(size):
            action = Action(choice[0, i], choice[1, i], 0.0, 0.0)
            noise = Noise(now[0, i], now[1, i], now[2, i], now[3, i], now[4, i])
            plant, info = step(grid, plant_of(plants, i), action, noise)
            store_all(after[:, i], (*plant, info.cost_usd))
        for i in range(size):
            total_usd[i] += after[4, i]
        for n in range(4):
            for i in range(size):
                plants[n, i] = after[n, i]


class FixedWeather:
    """The next `periods` of a simulator that has been started. The simulator stays as it is."""

    def __init__(self, simulator: Simulator, periods: int) -> None:
        assert simulator.size <= _COPIES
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
        end = self._start.copy()
        usd = np.zeros(end.shape[1])
        _play(self._grid, parameters, by_node, self._nodes, self._noises, end, usd)
        still_running = (end[COMMITTED] - self._start[COMMITTED]).sum()
        return (usd.sum() - self._grid.start_usd * still_running) / self._nodes.size

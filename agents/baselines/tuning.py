"""Tune the baselines by simulation, once for each scenario and environment."""

import functools
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from agents.baselines.fixed_weather import FixedWeather
from agents.baselines.rule import LookAheadRule, Parameters, planner
from exact_dp.runtime.cache import CacheEntry
from exact_dp.runtime.cores import default_threads, thread_pool
from exact_dp.runtime.progress import Report
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.digests import code_digest

TUNING_SEED = 7_000_000  # far from the seeds that anyone scores on
_IN_MEMORY: dict[str, list[float]] = {}
_GENERATIONS = 40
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
    simulator = Simulator(64, codec.continuous, codec.scenario)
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

"""Tune the look-ahead rule's parameters by simulation."""

import functools

import numpy as np

from agents.baselines.fixed_weather import FixedWeather
from agents.baselines.rule import LookAheadRule, Parameters, planner
from agents.baselines.tuning_cache import TUNING_SEED, cached_tuning, in_parallel
from exact_dp.runtime.progress import Report
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.simulator import Simulator

_GENERATIONS = 40
_SPREAD = Parameters(0.5, 0.2, 0.15, 0.1, 0.3, 0.4, 0.5, 0.1, 0.15, 0.3, 0.3)


def _tune(codec: Codec, report: Report) -> list[float]:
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
        costs = in_parallel(functools.partial(cost, weather), candidates)
        best = candidates[np.argsort(costs, kind="stable")[:5]]
        spread = np.sqrt(0.8 * spread**2 + 0.2 * ((best - mean) ** 2).mean(axis=0))
        means.append(mean := 0.3 * mean + 0.7 * best.mean(axis=0))
    return np.mean(means[-8:], axis=0).tolist()


def tuned_rule(codec: Codec, report: Report) -> LookAheadRule:
    """The rule for one scenario and environment."""
    values = cached_tuning("rule", codec, lambda: _tune(codec, report))
    return LookAheadRule(codec, Parameters(*values))

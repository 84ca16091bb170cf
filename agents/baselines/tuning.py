"""Tune the look-ahead rule's parameters by simulation."""

import numpy as np

from agents.baselines.remembering import TUNING_SEED, in_parallel, remembered
from agents.baselines.rule import LookAheadRule, Parameters, decide, planner
from gridbalance_env.model.physics import Grid
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation import dynamics
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.dynamics import COMMITTED, COST, DOWN, LEVEL, PERIOD, UP, WEATHER
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.compiling import kernel
from gridbalance_env.support.progress import Report

_GENERATIONS = 40
_SPREAD = Parameters(0.5, 0.2, 0.15, 0.1, 0.3, 0.4, 0.5, 0.1, 0.15, 0.3, 0.3)


@kernel
def _simulate(
    model: tuple,
    p: Parameters,
    limits: np.ndarray,
    plant: np.ndarray,
    exogenous: np.ndarray,
    periods: int,
) -> float:
    """The mean cost a period, with cycling charged at shutdown so that the end is not favoured."""
    grid, source, whole = Grid(*model[0]), dynamics.Source(*model[1]), model[2] == dynamics.LATTICE
    size, total = plant.shape[1], grid.start_usd * plant[COMMITTED].sum()
    actions, info = np.empty((size, 2)), np.empty((size, len(dynamics.INFO_KEYS))).T
    no_observations = np.empty((0, 1), np.float32)
    for _ in range(periods):
        for i in range(size):
            t, w = exogenous[PERIOD, i], exogenous[WEATHER, i]
            now = plant[COMMITTED, i], plant[UP, i], plant[DOWN, i], plant[LEVEL, i]
            demand_gw, renewable_gw = (
                source.power_gw[t, w, 0],
                source.power_gw[t, w, 1] + source.power_gw[t, w, 2],
            )
            order, move = decide(grid, p, limits[t, w], now, demand_gw, renewable_gw, whole)
            actions[i, 0] = order + grid.blocks if whole else order / grid.blocks
            actions[i, 1] = move + grid.max_move if whole else move / max(grid.max_move, 1.0)
        dynamics.advance(model, plant, exogenous, actions, no_observations, info)
        total += info[COST].sum()
    return (total - grid.start_usd * plant[COMMITTED].sum()) / (size * periods)


def _tune(codec: Codec, report: Report) -> list[float]:
    """Minimise the plain simulated cost by the cross-entropy method.

    A generation's candidates come in mirrored pairs and share their weather, and each generation
    has new weather.
    """
    simulator = Simulator(64, codec.continuous, codec.scenario)
    plan, everyone = planner(simulator.codec), np.arange(simulator.size)
    generator = np.random.default_rng(TUNING_SEED)
    for env in range(simulator.size):
        simulator.seed(env, generator)

    def cost(point: np.ndarray) -> float:
        p = Parameters(*point.tolist())
        start = simulator.plant.copy("F"), simulator.exogenous.copy("F")
        return _simulate(simulator.model, p, plan(p), *start, 10 * PERIODS_PER_DAY)

    mean, spread, means = np.array(Parameters()), np.array(_SPREAD), []
    for generation in range(_GENERATIONS):
        report(
            f"Tuning the rule: round {generation + 1} of {_GENERATIONS}", generation / _GENERATIONS
        )
        simulator.start(everyone)
        steps = spread * generator.standard_normal((8, len(mean)))
        candidates = np.vstack([mean + steps, mean - steps])
        best = candidates[np.argsort(in_parallel(cost, candidates), kind="stable")[:5]]
        spread = np.sqrt(0.8 * spread**2 + 0.2 * ((best - mean) ** 2).mean(axis=0))
        means.append(mean := 0.3 * mean + 0.7 * best.mean(axis=0))
    return np.mean(means[-8:], axis=0).tolist()


def tuned_rule(codec: Codec, report: Report) -> LookAheadRule:
    """The rule for one scenario and environment."""
    values = remembered("rule", codec, len(Parameters._fields), lambda: _tune(codec, report))
    return LookAheadRule(codec, Parameters(*values))

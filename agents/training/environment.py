"""The environment that we train in: the public wrappers, and nothing else."""

from typing import Any

import numpy as np

from agents.neural.settings import Settings
from agents.vec_env import GridVecEnv
from gridbalance_env import ActionMenu, Features, Network, ScatteredStarts, ShapedReward
from gridbalance_env.scenario.catalog import Model
from gridbalance_env.support.memory import check_fits


def training_env(
    scenario: Model, continuous: bool, settings: Settings, truncate: bool = True
) -> GridVecEnv:
    """The suite's assisted track, with the wrappers' arguments from the settings.

    Without `truncate`, episodes last until the caller resets them.
    """

    def wrapper(env: Any) -> Any:
        env = ScatteredStarts(env, settings.start_temper, settings.same_weather)
        env = ShapedReward(
            env, settings.cycling_at_shutdown, settings.water_value, settings.reward_scale
        )
        orders = None if continuous else settings.menu
        env = ActionMenu(env, orders, settings.head == "flat", settings.dead_zone)
        return Features(env, settings.features)

    check_fits(
        f"Training with {settings.envs:,} envs",
        1000 * settings.envs * settings.sb3.get("n_steps", 1),
        "Use fewer",
    )
    kind = "Network" if isinstance(scenario, Network) else "Continuous" if continuous else ""
    return GridVecEnv(
        f"GridBalance{kind}-v0",
        settings.envs,
        False,
        wrapper,
        scenario=scenario,
        max_episode_steps=settings.episode_periods if truncate else None,
    )


def weather_seed(seed: int) -> int:
    """A run's seed for its environments, far from any that a score is sampled with."""
    return int(
        np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,))).integers(2**61, 2**62)
    )


def regroup(env: GridVecEnv, size: int) -> np.ndarray:
    """Give each group the plant of its first copy, and return the new features.

    Between rollouts this costs nothing, and copies that start alike differ by their actions alone.
    """
    return env.native.copy_plants(np.arange(env.num_envs) // size * size)

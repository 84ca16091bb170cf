"""Run a policy in a batch of grids."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gymnasium.utils import seeding

from gridbalance_env.simulation.policy import Policy
from gridbalance_env.simulation.simulator import Simulator

Step = tuple[np.ndarray, np.ndarray, np.ndarray]  # observations, actions and `info`, (keys, copies)


def begin(simulator: Simulator, seed: int, options: dict[str, Any] | None = None) -> None:
    """Start every copy. Different seeds share no weather, whatever the number of copies."""
    generator = seeding.np_random(seed)[0]
    for env in range(simulator.size):
        simulator.seed(env, generator)
    simulator.start(np.arange(simulator.size), options)


def run(
    act: Callable[[np.ndarray], np.ndarray], simulator: Simulator, periods: int
) -> Iterator[Step]:
    """Yield each period's `Step`, for a function from a batch of observations to its actions."""
    obs = simulator.observe()
    for _ in range(periods):
        actions = act(obs)
        following, info = simulator.step(actions)
        yield obs, actions, info
        obs = following


def play(policy: Policy, simulator: Simulator, periods: int) -> Iterator[Step]:
    """As `run`, for one of our own policies. Other people's go through `exact_dp`'s adapters."""
    return run(lambda obs: policy.predict(obs)[0], simulator, periods)

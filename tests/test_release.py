"""Seeded trajectories and shipped agents are as released. Never regenerate `behaviour.npz`."""

import importlib

import gymnasium as gym
import numpy as np
import pytest

import agents
from tests.support import DATA

BEHAVIOUR = np.load(DATA / "release" / "behaviour.npz")


def trajectory(env_id, scenario):
    """Observations, then rewards and `info` values, for random actions from fixed seeds."""
    env = gym.make(f"gridbalance_env:{env_id}", scenario=scenario)
    generator, space = np.random.default_rng(0), env.action_space
    observations, results = [env.reset(seed=7)[0]], []
    for _ in range(100):
        lattice = isinstance(space, gym.spaces.MultiDiscrete)
        action = generator.integers(space.nvec) if lattice else generator.uniform(-1, 1, 2)
        obs, reward, _, _, info = env.step(action)
        observations.append(obs)
        results.append([reward, *info.values()])
    return np.array(observations), np.array(results)


@pytest.mark.parametrize(
    "path",
    [
        "gridbalance_env.env:GridBalanceEnv",
        "gridbalance_env.env:GridBalanceContinuousEnv",
        "gridbalance_env.vector:GridBalanceVectorEnv",
        "gridbalance_env.vector:GridBalanceContinuousVectorEnv",
        "gridbalance_env.wrappers:FlatAction",
    ],
)
def test_the_modules_that_stored_datasets_name_remain(path):
    module, name = path.split(":")
    found = getattr(importlib.import_module(module), name)
    assert issubclass(found, gym.Env | gym.vector.VectorEnv)
    assert found.__module__ == module


@pytest.mark.parametrize("env_id", ["GridBalance-v0", "GridBalanceContinuous-v0"])
@pytest.mark.parametrize("scenario", ["miso-coal", "miso-ngcc-x4-priority", "small"])
def test_seeded_trajectories_are_the_released_ones(env_id, scenario):
    observations, results = trajectory(env_id, scenario)
    released = BEHAVIOUR[f"{env_id} {scenario} results"]
    # Processors without fused multiply-add differ in the last bit.
    np.testing.assert_allclose(
        observations, BEHAVIOUR[f"{env_id} {scenario} observations"], atol=2e-7
    )
    np.testing.assert_allclose(results[:, : released.shape[1]], released, rtol=1e-12, atol=1e-8)


@pytest.mark.parametrize("name", ["dqn", "ppo", "ppo-continuous", "sac"])
def test_shipped_agents_act_as_released(name):
    # A name stands for the best such agent that we have. Those that were replaced are kept here.
    kept = DATA / "release" / f"{name}.npz"
    source = kept if kept.exists() else name
    actions = agents.load_agent(source).predict(BEHAVIOUR[f"{name} observations"])[0]
    np.testing.assert_allclose(actions, BEHAVIOUR[f"{name} actions"], atol=1e-5)

import functools

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

import agents
from agents.networks.settings import settings_for
from agents.training.shaping import TrainingEnv
from gridbalance_env import load_scenario

OPTIONS = {"scenario": "small", "max_episode_steps": 5}


@pytest.mark.parametrize("start_method", [None, "spawn", "forkserver"])
def test_the_native_vec_env_matches_stable_baselines_own(start_method):
    makers = [functools.partial(gym.make, "gridbalance_env:GridBalance-v0", **OPTIONS)] * 2
    theirs = SubprocVecEnv(makers, start_method) if start_method else DummyVecEnv(makers)
    ours = agents.make_vec_env(n_envs=2, seed=3, **OPTIONS)
    theirs.seed(3)
    for env in ours, theirs:
        env.set_options([{}, {"stored_gwh": 0.5}])
    assert np.array_equal(ours.reset(), theirs.reset())
    for step in range(1, 12):
        actions = np.random.default_rng(step).integers([9, 3], size=(2, 2))
        (obs, reward, done, infos), expected = ours.step(actions), theirs.step(actions)
        assert np.array_equal(obs, expected[0])
        np.testing.assert_allclose(reward, expected[1], rtol=1e-6)
        np.testing.assert_equal(infos, list(expected[3]))
        assert (
            done.tolist() == [info["TimeLimit.truncated"] for info in infos] == [step % 5 == 0] * 2
        )
    assert np.array_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
    theirs.close()


def test_shaping_changes_the_return_by_weather_and_end_states_alone():
    scenario = load_scenario("small")
    env = TrainingEnv(scenario, False, settings_for("ppo", False, {"envs": 4, "same_weather": 4}))
    env.inner.full_info = True
    env.seed(0)
    env.reset()
    generator, difference = np.random.default_rng(0), np.zeros(4)
    hold = list(env.controls.orders).index(0)
    for step in range(200):
        actions = generator.integers(env.action_space.nvec, size=(4, 2))
        if step >= 150:  # bring every copy to the same end state
            actions[:] = hold + 1, 2
        _, reward, _, infos = env.step(actions)
        difference += reward * env._unit_usd + [info["cost_usd"] for info in infos]
    assert np.ptp(difference) < 1e-5 * difference[0]

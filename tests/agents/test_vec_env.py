import functools
import multiprocessing

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

import agents
from gridbalance_env import GridBalanceError

OPTIONS = {"scenario": "small", "max_episode_steps": 5}


@pytest.mark.slow
@pytest.mark.parametrize("start_method", [None, "spawn", "forkserver"])
def test_the_native_vec_env_matches_stable_baselines_own(start_method):
    makers = [functools.partial(gym.make, "gridbalance_env:GridBalance-v0", **OPTIONS)] * 2
    multiprocessing.set_forkserver_preload(["stable_baselines3"])  # once, and not for each copy
    theirs = SubprocVecEnv(makers, start_method) if start_method else DummyVecEnv(makers)
    ours = agents.make_vec_env(n_envs=2, seed=3, **OPTIONS)
    theirs.seed(3)
    for env in ours, theirs:
        env.set_options([{}, {"stored_gwh": 0.5}])
    assert np.array_equal(ours.reset(), theirs.reset())
    returns = np.zeros(2)
    for step in range(1, 12):
        actions = np.random.default_rng(step).integers([9, 3], size=(2, 2))
        (obs, reward, done, infos), expected = ours.step(actions), theirs.step(actions)
        assert np.array_equal(obs, expected[0])
        np.testing.assert_allclose(reward, expected[1], rtol=1e-6)
        episodes = [info.pop("episode", {"r": None})["r"] for info in infos]
        returns += expected[1]
        assert episodes == (pytest.approx(returns, rel=1e-5) if done.all() else [None] * 2)
        returns[done] = 0
        np.testing.assert_equal(infos, list(expected[3]))
        assert (
            done.tolist() == [info["TimeLimit.truncated"] for info in infos] == [step % 5 == 0] * 2
        )
    assert np.array_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
    theirs.close()


def test_indices_pick_the_copies():
    env = agents.make_vec_env(n_envs=3, seed=0, env_kwargs={"scenario": "small"})
    env.reset()
    before = env.step(np.tile([8, 1], (3, 1)))[0]
    ((obs, _),) = env.env_method("reset", indices=1)
    after = env.native.observe()
    assert np.array_equal(after[[0, 2]], before[[0, 2]])
    assert np.array_equal(after[1], obs) and obs[4] == 0 != before[1, 4]
    assert len(env.env_method("action_masks", indices=[0, 2])) == 2
    env.set_attr("label", "mine", indices=[2])
    assert env.get_attr("label", 2) == ["mine"]
    with pytest.raises(GridBalanceError, match="share render_mode"):
        env.set_attr("render_mode", "ansi", indices=0)


def test_each_copy_has_a_single_environments_spaces():
    env, single = agents.make_vec_env(n_envs=2, **OPTIONS), gym.make("GridBalance-v0", **OPTIONS)
    assert env.get_attr("action_space") == [single.action_space] * 2
    assert env.get_attr("observation_space", [1]) == [single.observation_space]


def test_stable_baselines_finds_episode_statistics():
    env = agents.make_vec_env(n_envs=2, seed=0, full_info=False, **OPTIONS)
    model = PPO("MlpPolicy", env, n_steps=10, batch_size=20, n_epochs=1, seed=0).learn(20)
    assert [episode["l"] for episode in model.ep_info_buffer] == [5] * 4
    first = model.ep_info_buffer[0]["r"]
    assert -1 < first < 0


def test_it_renders():
    env = agents.make_vec_env(n_envs=2, render_mode="rgb_array", **OPTIONS)
    env.reset()
    env.step(np.tile([4, 1], (2, 1)))
    assert env.render().shape == (800, 800, 3)


def test_reset_infos_follow_an_autoreset():
    env = agents.make_vec_env("GridBalanceFamily-v0", 3, seed=0, max_episode_steps=2)
    env.reset()
    first = [info["grid"] for info in env.reset_infos]
    hold = np.tile([9, 1], (3, 1))
    for _ in range(2):
        ended = env.step(hold)[3]
    now = [info["grid"] for info in env.step(hold)[3]]
    assert [info["grid"] for info in ended] == first != now
    assert [info["grid"] for info in env.reset_infos] == now
    assert env.reset_infos[0]["cost_usd"] == 0

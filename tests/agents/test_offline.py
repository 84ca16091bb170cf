import gymnasium as gym
import minari
import numpy as np
import pytest

import agents
from gridbalance_env import GridBalanceError
from gridbalance_env.simulation import rollout
from gridbalance_env.simulation.simulator import Simulator
from tests.support import run_json


@pytest.mark.parametrize("continuous", [False, True])
def test_an_exported_dataset_loads_in_minari(small, tmp_path, monkeypatch, continuous):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    name, policy = ("dp", small.continuous_policy) if continuous else ("optimal", small.policy)
    run_json("export", "small", "--policy", name, "--dataset", "grid/test-v0", "--episodes", 2)
    dataset = minari.load_dataset("grid/test-v0")
    episode = dataset[1]
    assert (dataset.total_steps, episode.truncations.sum(), episode.terminations.sum()) == (
        1344,
        1,
        0,
    )
    np.testing.assert_allclose(
        episode.actions, policy.predict(episode.observations[:-1])[0], atol=1e-3
    )
    np.testing.assert_allclose(episode.rewards, -episode.infos["cost_usd"][1:] / 1e6)
    assert dataset.recover_environment().unwrapped.scenario == small.scenario
    with pytest.raises(GridBalanceError, match="exists"):
        agents.export_dataset(policy, "grid/test-v0", "small", continuous=continuous)


@pytest.mark.parametrize("flat", [False, True])
def test_episodes_replay_from_their_seeds_and_are_not_the_scoring_weather(
    small, tmp_path, monkeypatch, flat
):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = agents.export_dataset(small.policy, "grid/test-v0", small, episodes=3, flat=flat)
    env, scoring = dataset.recover_environment(), Simulator(128, False, "small")
    assert isinstance(env.action_space, gym.spaces.Discrete) == flat
    rollout.begin(scoring, 0)
    scored = np.array([obs[:, 9:] for obs, _, _ in rollout.play(small.policy, scoring, 672)])
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(3)), strict=True):
        again = [env.reset(seed=about["seed"])[0], *(env.step(a)[0] for a in episode.actions)]
        np.testing.assert_array_equal(again, episode.observations)
        assert not (scored == episode.observations[:-1, None, 9:]).all(axis=(0, 2)).any()
    mean_return = np.mean([episode.rewards.sum() for episode in dataset])
    assert minari.get_normalized_score(dataset, mean_return) == pytest.approx(1, abs=1e-4)
    assert dataset.storage.metadata["ref_min_score"] < 2 * mean_return


def test_minaris_own_collector_records_the_infos(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make("GridBalance-v0", scenario="small", max_episode_steps=5)
    collector = minari.DataCollector(env, record_infos=True)
    collector.reset(seed=0)
    costs = [collector.step(np.array([4, 1]))[4]["cost_usd"] for _ in range(5)]
    with pytest.warns(UserWarning):  # about its author and the like
        dataset = collector.create_dataset("grid/own-v0")
    assert dataset[0].infos["cost_usd"].tolist() == [0, *costs]

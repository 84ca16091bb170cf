import gymnasium as gym
import minari
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO

import agents
import exact_dp
from exact_dp.scoring import Submission
from gridbalance_env import FlatAction, GridBalanceError, assist, load_scenario
from gridbalance_env.simulation import rollout
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.simulator import Simulator
from tests.support import DATA, random_scenario, run_json


@pytest.mark.slow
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
    best = exact_dp.episode_return(small.policy, small)
    assert minari.get_normalized_score(dataset, best) == pytest.approx(1, abs=1e-6)
    assert (dataset[0].infos["action_probability"][1:] == 1).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_random_policys_exact_costs_are_those_of_many_episodes(seed):
    scenario = random_scenario(seed)
    envs = gym.make_vec("GridBalance-v0", 20_000, scenario=scenario)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    random = agents.baseline("random", scenario)
    returns = [exact_dp.episode_return(random, scenario, steps=n) for n in range(1, 9)]
    for exact in -1e6 * np.diff(returns, prepend=0):
        costs = envs.step(envs.action_space.sample())[4]["cost_usd"]
        assert exact == pytest.approx(costs.mean(), abs=4 * costs.std() / 20_000**0.5 + 1e-6)


def drawing_policies():
    env = gym.make("GridBalance-v0", scenario="small")
    masked = MaskablePPO("MlpPolicy", env, seed=0)
    dqn = DQN("MlpPolicy", FlatAction(env), seed=0)
    dqn.exploration_rate = 0.5
    return {
        "random": agents.baseline("random", "small"),
        "menu": PPO("MlpPolicy", assist(env), seed=0),
        "masked": masked,
        "dqn": dqn,
        "ours": agents.load_agent(DATA / "format2" / "ppo.npz"),
    }


@pytest.mark.parametrize("name", ["random", "menu", "masked", "dqn", "ours"])
def test_an_actions_chance_is_how_often_it_is_taken(name):
    policy = drawing_policies()[name]
    codec = getattr(policy, "codec", None) or Codec(load_scenario("small"))
    player = Submission(policy, deterministic=False).player(codec).prepare(2000, 1)
    simulator = Simulator(2000, False, codec.scenario)
    rollout.begin(simulator, 0, {"weather": [0] * len(codec.scenario.chains)})
    ((obs, actions, _),) = player.play(simulator, 1)
    _, which, counts = np.unique(actions, axis=0, return_inverse=True, return_counts=True)
    assert len(counts) > 1
    np.testing.assert_allclose(
        player.probabilities(obs, actions), counts[which.ravel()] / 2000, atol=0.04
    )


@pytest.mark.slow
def test_minaris_own_collector_records_the_infos(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make("GridBalance-v0", scenario="small", max_episode_steps=5)
    collector = minari.DataCollector(env, record_infos=True)
    collector.reset(seed=0)
    costs = [collector.step(np.array([4, 1]))[4]["cost_usd"] for _ in range(5)]
    with pytest.warns(UserWarning):  # about its author and the like
        dataset = collector.create_dataset("grid/own-v0")
    assert dataset[0].infos["cost_usd"].tolist() == [0, *costs]


def hold(obs):
    return np.tile([4, 1], (len(obs), 1))


@pytest.mark.parametrize("dataset_id", ["trial/mine-v0", "mine-v0"])
def test_an_export_that_loses_the_race_leaves_the_winner(small, tmp_path, monkeypatch, dataset_id):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    policy, create = exact_dp.DeterministicPolicy(hold), minari.create_dataset_from_buffers

    def create_too_late(*arguments, **options):
        monkeypatch.setattr(minari, "create_dataset_from_buffers", create)
        agents.export_dataset(policy, dataset_id, small, episodes=2)
        return create(*arguments, **options)

    monkeypatch.setattr(minari, "create_dataset_from_buffers", create_too_late)
    with pytest.raises(GridBalanceError, match="exists.*Choose another id"):
        agents.export_dataset(policy, dataset_id, small, episodes=1)
    assert list(minari.list_local_datasets()) == [dataset_id]
    assert minari.load_dataset(dataset_id).total_episodes == 2


def test_a_failed_export_leaves_nothing(small, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    create = minari.create_dataset_from_buffers

    def fill_the_disk(*arguments, **options):
        create(*arguments, **options)
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(minari, "create_dataset_from_buffers", fill_the_disk)
    with pytest.raises(GridBalanceError, match="mine-v0: No space left"):
        agents.export_dataset(exact_dp.DeterministicPolicy(hold), "mine-v0", small, episodes=1)
    assert not any(tmp_path.iterdir())

"""One agent on the family's grids: its training, its scores and the suite."""

import functools
import json

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

import agents
import exact_dp
from agents.leaderboard import generalisation, standings
from agents.training.plain.q_learner import QLearner
from agents.training.plain.settings import QSettings
from gridbalance_env import FlatAction, GridBalanceError, family_grid
from gridbalance_env.scenario.family import context_of
from tests.support import run, run_json

pytestmark = pytest.mark.usefixtures("short_episodes")

ID = "GridBalanceFamily-v0"
GRID_3 = context_of(family_grid(3))
TINY = {"envs": 16, "batch_size": 16, "layers": [8, 8], "learning_rate": 0.05}


@pytest.fixture(scope="module")
def solution():
    return exact_dp.solve("family-3")


@exact_dp.DeterministicPolicy
def by_context(obs):
    """Keeps more blocks running where peakers cost more."""
    order = np.rint(8 * obs[..., 16] - 9 * obs[..., 0]).astype(int)
    return np.stack([9 + order, np.ones_like(order)], axis=-1)


@exact_dp.DeterministicPolicy
def on_grid_3(obs):
    context = np.broadcast_to(GRID_3, (*obs.shape[:-1], 7))
    return by_context(np.concatenate([obs, context], axis=-1))


class ReadsTheGrid(gym.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        assert result[-1]["grid"] == 3
        return result


@pytest.mark.slow
@pytest.mark.usefixtures("short_samples")
def test_a_score_on_one_grid_of_the_family_is_exact(solution):
    make_env = functools.partial(gym.make, ID, grids=[3])
    found = exact_dp.score(by_context, solution, env=make_env)
    assert found.method == "exact"
    assert found.regret_usd_per_day == exact_dp.score(on_grid_3, solution).regret_usd_per_day
    wrapped = exact_dp.score(by_context, solution, env=lambda: ReadsTheGrid(make_env()), days=16)
    plain = exact_dp.score(on_grid_3, solution, days=16)
    assert wrapped.regret_usd_per_day == plain.regret_usd_per_day


@pytest.mark.parametrize("make", [gym.make, gym.make_vec, agents.make_vec_env])
def test_several_grids_are_sent_to_the_suite(make):
    with pytest.raises(GridBalanceError, match=r"suite\(family=True\)"):
        exact_dp.score(by_context, env=lambda: make(ID))


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("context", [True, False])
@pytest.mark.usefixtures("short_samples")
def test_a_models_spaces_give_it_the_context_of_the_grid_that_is_named(context, solution, tmp_path):
    envs = agents.make_vec_env(ID, 2, wrapper_class=FlatAction, context=context)
    model = PPO("MlpPolicy", envs, n_steps=8, batch_size=16, n_epochs=1, seed=0).learn(16)
    model.save(tmp_path / "model.zip")
    score = functools.partial(exact_dp.score, scenario=solution, days=16)
    explicit = score(model, env=lambda: FlatAction(gym.make(ID, grids=[3], context=context)))
    for policy in model, tmp_path / "model.zip":
        assert score(policy).regret_usd_per_day == explicit.regret_usd_per_day
    with pytest.raises(GridBalanceError, match="several of the family's grids"):
        exact_dp.score(model)
    with pytest.raises(GridBalanceError, match="family-0"):
        exact_dp.score(model, "small")


@pytest.mark.slow
@pytest.mark.parametrize("context", [True, False])
def test_a_trained_agent_acts_alike_in_the_family_and_on_one_grid(context, tmp_path):
    arguments = {"family": True, "training_grids": range(8), "context": context}
    agent = agents.train(out=tmp_path, steps=4000, settings=TINY, **arguments)
    assert json.loads((tmp_path / "run.json").read_text())["format"] == 6
    envs = gym.make_vec(ID, 200, grids=[1_000_000], context=context)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(9):
        obs = envs.step(envs.action_space.sample())[0]
    actions = agent.predict(obs)[0]
    fixed = agents.load_agent(tmp_path, "family-1000000")
    assert (fixed.predict(obs[:, :12])[0] == actions).all()
    assert (agent.predict(obs[0])[0] == actions[0]).all()
    with pytest.raises(GridBalanceError, match="family-0"):
        agents.load_agent(tmp_path, "small")
    with pytest.raises(GridBalanceError, match="finite numbers"):
        agent.predict(obs[:, :11])
    with pytest.raises(GridBalanceError, match="differs in family"):
        agents.train(out=tmp_path, steps=4000, settings=TINY, family=True, context=context)


def test_the_stored_gates_give_the_learners_own_hidden_units():
    import torch

    envs = gym.make_vec(ID, 16, autoreset_mode="Disabled")
    learner = QLearner(envs, QSettings(**TINY, gated=True), 0, context_size=7)
    for _ in range(10):
        learner.train_once(0)
    obs = values = envs.observe()
    for (weight, bias), (slope, level) in zip(
        learner.acting_layers()[:-1], learner.acting_gates(), strict=True
    ):
        assert abs(slope).max() > 0.01
        values = values @ weight.T + bias
        values *= (values / 6 + 0.5).clip(0, 1) * (obs[:, 12:] @ slope.T + level)
    own = learner._hidden((torch.from_numpy(obs) - learner._mean) / learner._deviation)
    np.testing.assert_allclose(values, own.detach(), atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": True, "scenario": "small"}, "Give no scenario"),
        ({"family": True, "algo": "ppo"}, "plain track"),
        ({"family": True, "training_grids": range(1_000_001)}, "test grid 1,000,000"),
        ({"family": True, "curve": True}, "one grid's regret"),
        ({"training_grids": range(8)}, "for the family"),
        ({"track": "plain", "settings": {"gated": True}}, "context"),
    ],
)
def test_a_run_that_makes_no_sense_is_refused(arguments, message, tmp_path):
    with pytest.raises(GridBalanceError, match=message):
        agents.train(out=tmp_path, **arguments)
    assert not any(tmp_path.iterdir())


def training_grids(given, **stated):
    entry = agents.Entry("mine", given, **stated)
    runners = generalisation.runners_on(entry, generalisation.by_name([3]))
    return [int(name[7:]) for name in generalisation.training_grids_of(entry, runners)]


@pytest.mark.slow
def test_training_grids_come_from_a_statement_or_from_the_spaces():
    def model(seed, grids):
        return PPO("MlpPolicy", gym.make(ID, grids=grids), seed=seed)

    assert training_grids(by_context) == []
    assert training_grids(by_context, training_grids=[9, 4, 9]) == [9, 4]
    assert training_grids(model(0, None)) == list(range(16))
    assert training_grids([model(0, range(5)), model(1, range(3, 64))]) == [3, 4]
    on_a_test_grid = PPO("MlpPolicy", gym.make("GridBalance-v0", scenario="family-1000002"))
    copies = [functools.partial(gym.make, ID, grids=[number]) for number in (0, 1_000_002)]
    (fine_tuned := model(0, [0, 1])).set_env(copies[1]())
    in_its_second_copy = PPO("MlpPolicy", DummyVecEnv(copies))
    for cheat in model(0, [1_000_002]), on_a_test_grid, fine_tuned, in_its_second_copy:
        with pytest.raises(GridBalanceError, match="test grid 1,000,002"):
            training_grids(cheat, training_grids=range(8))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"entries": [agents.Entry("mine", by_context)]}, "family=True"),
        ({"entries": [agents.Entry("mine", {"family-0": by_context})], "family": True}, "them all"),
        ({"grids": ["small"], "family": True}, "not in the family"),
        ({"continuous": True, "family": True}, "on the lattice"),
    ],
)
def test_a_suite_that_makes_no_sense_is_refused(arguments, message):
    with pytest.raises(GridBalanceError, match=message):
        agents.suite(shipped=False, **arguments)


@pytest.mark.slow
@pytest.mark.usefixtures("in_empty_folder", "rough_pictures")
@pytest.mark.usefixtures("briefly_tuned_rule")
def test_the_suite_scores_one_agent_on_unseen_grids_and_on_its_own(solution):
    flags = "--family", "--grid", "family-3", "--baseline", "rule", "--no-shipped"
    entry = "--agent", f"{__name__}:by_context", "--training-grids", 1, "--steps", 0
    found = run_json("suite", *flags, *entry, "--figures", "figures")
    rule, mine = found["entries"]
    assert (found["family"], found["version"], rule["training_summary"]) == (True, None, None)
    regret = exact_dp.score(on_grid_3, solution).regret_usd_per_day
    about = found["grids"]["family-3"]
    assert mine["summary"] == pytest.approx(regret / about["rule_regret_usd_per_day"], rel=1e-4)
    assert about["wind.scale"] == family_grid(3).wind.scale
    at_home = mine["training_grids"]["family-0"]["regret_usd_per_day"]
    rule_usd = found["training_grids"]["family-0"]["rule_regret_usd_per_day"]
    assert mine["training_summary"] == pytest.approx(at_home / rule_usd)
    assert "on its training grids" in " ".join(run("suite", *flags, *entry).stdout.split())


def test_the_familys_interval_is_over_whole_seeds():
    ratios = [[1.53, 1.78, 1.89]] * 16
    assert standings.summarise(ratios, shared_seeds=True)[1] == pytest.approx(
        (1.275, 2.192), abs=0.001
    )
    assert standings.summarise(ratios)[1][0] > 1.65


def test_a_trial_plays_training_grids_only_if_they_are_stated():
    model = PPO("MlpPolicy", gym.make(ID, grids=range(4)))
    trial = generalisation.by_name([1_000_000])
    for stated, count in (None, 0), (range(2), 2):
        entry = agents.Entry("mine", model, training_grids=stated)
        assert len(standings._entered(entry, trial, False, True).on_training_grids) == count

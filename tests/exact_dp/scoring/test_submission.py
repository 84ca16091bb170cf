"""A model's wrappers and statistics, from its environment, its zip and what its owner gives."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation, TransformObservation
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize

import agents
import exact_dp
from gridbalance_env import ActionMenu, FlatAction, GridBalanceError, assist
from tests.by_hand import assert_scored_as_by_hand, burn_in_of, costs_by_hand, small_env
from tests.support import run_json

pytestmark = pytest.mark.usefixtures("short_episodes", "short_samples")


def trained(env, seed=0):
    options = {"n_steps": 64, "n_epochs": 1, "policy_kwargs": {"net_arch": []}}
    model = PPO("MlpPolicy", env, seed=seed, **options).learn(64)
    model.policy.action_net.weight.data *= 100  # so that its actions are far from holding
    return model


def acting(model):
    return lambda: lambda obs: model.predict(obs, deterministic=True)[0]


def assert_same_day(score, model, wrap, continuous=False):
    burn_in = burn_in_of(score)
    by_hand = costs_by_hand(acting(model), wrap, burn_in + 96, continuous=continuous)[burn_in:]
    np.testing.assert_allclose(score.sample_day["cost_usd"], by_hand, rtol=1e-5)


def vector(wrap=None):
    return make_vec_env(small_env, wrapper_class=wrap)


def under(normaliser, wrap=lambda env: env):
    return lambda env: TransformObservation(wrap(env), normaliser.normalize_obs, None)


def normalised(env):
    return NormalizeObservation(assist(env))


@pytest.mark.slow
def test_gymnasiums_normaliser_is_taken_from_a_live_model_and_left_alone(small, tmp_path):
    model = trained(env := normalised(small_env()))
    statistics = copy.deepcopy(env.obs_rms)

    def frozen(inner):
        outer = normalised(inner)
        outer.obs_rms = statistics
        outer.update_running_mean = False
        return outer

    score = assert_scored_as_by_hand(model, small, acting(model), frozen)
    assert score.method == "exact" and "NormalizeObservation" in score.reading
    assert env.obs_rms.count == statistics.count and env.update_running_mean
    fresh = {"env": lambda: normalised(small_env())}

    model.save(path := tmp_path / "mine.zip")
    restored = exact_dp.score(path, small, env=lambda: frozen(small_env()))
    assert restored.regret_usd_per_day == score.regret_usd_per_day
    for policy, terms in (
        (model, fresh),
        (path, {}),
        (path, fresh),
        (path, {"wrapper": assist}),
        (PPO.load(path, normalised(small_env())), {}),
        (PPO.load(path, assist(small_env())), {}),
    ):
        with pytest.raises(GridBalanceError, match="env=make_env"):
            exact_dp.score(policy, small, **terms)


@pytest.mark.slow
def test_every_handle_on_a_live_model_finds_its_statistics(small):
    model = trained(VecNormalize(vector(assist)))
    assert_same_day(exact_dp.score(model), model, under(model.env, assist))
    score = exact_dp.score(model, small)
    given = exact_dp.score(model, small, env=lambda: assist(small_env()))
    assert given.regret_usd_per_day == score.regret_usd_per_day
    with pytest.raises(GridBalanceError, match="change them already"):
        exact_dp.score(model, small, wrapper=under(model.env, assist))


@pytest.mark.slow
def test_a_model_loaded_without_its_statistics_is_refused(small, tmp_path):
    model = trained(VecNormalize(vector(assist)))
    model.save(path := tmp_path / "mine.zip")
    model.env.save(statistics := tmp_path / "elsewhere")
    regret = exact_dp.score(model, small).regret_usd_per_day
    stirred = VecNormalize(vector(assist))
    stirred.reset()
    for env in vector(assist), VecNormalize(vector(assist)), stirred:
        with pytest.raises(GridBalanceError, match="vecnormalize="):
            exact_dp.score(PPO.load(path, env), small)
        mended = exact_dp.score(PPO.load(path, env), small, vecnormalize=statistics)
        assert mended.regret_usd_per_day == regret
    loaded = PPO.load(path, VecNormalize.load(statistics, vector(assist)))
    assert exact_dp.score(loaded, small).regret_usd_per_day == regret


def test_a_file_of_statistics_serves_only_the_zip_that_it_was_saved_with(small, tmp_path):
    for seed in range(2):
        model = trained(VecNormalize(vector()), seed)
        model.save(tmp_path / f"seed-{seed}.zip")
    for seed in range(2):
        model.env.save(tmp_path / f"seed-{seed}_vecnormalize.pkl")
    assert_same_day(exact_dp.score(tmp_path / "seed-1.zip", small), model, under(model.env))
    with pytest.raises(GridBalanceError, match="seed-0: Its statistics.*not saved with"):
        agents.suite([agents.Entry("mine", {"small": tmp_path})], grids=["small"])


def test_a_live_frame_stack_is_played_as_stable_baselines3_plays_it(small):
    model = trained(VecFrameStack(agents.make_vec_env(scenario="small"), 3))
    env = VecFrameStack(vector(), 3)
    env.seed(0)
    obs = env.reset()
    costs = []
    for _ in range(288):
        obs, _, _, (info,) = env.step(model.predict(obs, deterministic=True)[0])
        costs.append(info["cost_usd"])
    score = exact_dp.score(model, small, method="auto", days=8)
    assert score.method == "sampled"
    np.testing.assert_allclose(score.sample_day["cost_usd"], costs[192:])


@pytest.mark.parametrize(
    ("wrap", "continuous"),
    [
        (lambda env: ActionMenu(env, orders=[-4, -3, -2, -1, 0, 1, 2, 3, 4]), False),
        (lambda env: FlatAction(ActionMenu(env, orders=[-1, 0, 3])), False),
        (lambda env: ActionMenu(env, dead_zone=0.1), True),
        (assist, True),
    ],
)
def test_a_zip_keeps_its_own_menu(small, tmp_path, wrap, continuous):
    model = trained(wrap(small_env(continuous)))
    model.save(path := tmp_path / "mine.zip")
    for policy in model, path:
        score = exact_dp.score(policy, small, continuous=continuous, days=8)
        assert "ActionMenu" in score.reading
        assert_same_day(score, model, wrap, continuous)


def test_a_menu_that_is_known_by_its_size_alone_is_refused(small):
    class Holds:
        action_space = gym.spaces.MultiDiscrete([10, 3])

        def predict(self, obs):
            return [7, 1], None

    with pytest.raises(GridBalanceError, match="its wrappers are missing"):
        exact_dp.score(Holds(), small, days=8)


def doubled(env):
    return TransformObservation(env, lambda obs: 2 * obs, None)


def test_wrapper_may_not_drop_what_a_live_model_has(small):
    with pytest.raises(GridBalanceError, match="has TransformObservation"):
        exact_dp.score(trained(doubled(small_env())), small, wrapper=lambda env: env)
    with pytest.raises(GridBalanceError, match="ActionMenu with"):
        exact_dp.score(trained(ActionMenu(small_env(), range(-4, 6))), small, wrapper=ActionMenu)


def test_a_live_model_on_another_scenario_draws_a_warning(small):
    model = trained(assist(small_env(wind_scale=2)))
    with pytest.warns(UserWarning, match="another scenario, which differs in wind"):
        assert_same_day(exact_dp.score(model, small), model, assist)


def test_copies_in_other_processes_need_env(small):
    env = SubprocVecEnv([lambda: doubled(small_env())], "fork")
    model = trained(env)
    with pytest.raises(GridBalanceError, match="other processes.*env=make_env"):
        exact_dp.score(model, small)
    assert_same_day(exact_dp.score(model, env=lambda: doubled(small_env())), model, doubled)
    env.close()


def test_a_monitors_file_is_left_as_it_was(small, tmp_path):
    model = trained(Monitor(doubled(small_env(max_episode_steps=10)), str(tmp_path / "log")))
    before = (tmp_path / "log.monitor.csv").read_text()
    assert_same_day(exact_dp.score(model, small), model, doubled)
    assert (tmp_path / "log.monitor.csv").read_text() == before


@pytest.mark.slow
def test_the_commands_take_env_and_stochastic(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_wrappers.py").write_text(
        "import gymnasium as gym\n"
        "def make_env(scenario='small'):\n"
        "    env = gym.make('GridBalance-v0', scenario=scenario)\n"
        "    return gym.wrappers.TransformObservation(env, lambda obs: 2 * obs, None)\n"
    )
    model = trained(doubled(small_env()))
    model.save("mine.zip")
    options = "--env", "my_wrappers:make_env", "--baseline", "rule"

    def mine(*more):
        result = run_json("compare", "--agent", "mine.zip", *options, *more)
        return next(score for score in result["policies"] if score["name"] == "mine")

    regret = exact_dp.score(model, small).regret_usd_per_day
    assert mine()["regret_usd_per_day"] == pytest.approx(regret, abs=5)
    drawn = exact_dp.score(model, small, deterministic=False, days=8).regret_usd_per_day
    assert mine("--stochastic", "--days", 8)["regret_usd_per_day"] == pytest.approx(drawn, abs=5)
    assert abs(drawn - regret) > 1000
    entries = run_json("suite", "--grid", "small", "--agent", "small=mine.zip", *options)["entries"]
    assert entries[1]["grids"]["small"]["regret_usd_per_day"] == pytest.approx(regret, abs=5)

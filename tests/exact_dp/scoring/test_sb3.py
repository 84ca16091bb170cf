"""Models of stable-baselines3 and sb3-contrib, live and as zips."""

import copy
import csv
import zipfile

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
import exact_dp
from exact_dp.reports.plots import scores as plots
from gridbalance_env import (
    FlatAction,
    GridBalanceEnv,
    GridBalanceError,
    ScatteredStarts,
    ShapedReward,
)
from tests.support import DATA, run_json

pytestmark = pytest.mark.usefixtures("short_episodes")


def small_ppo(wrap=lambda env: env):
    env = wrap(agents.make_vec_env(n_envs=8, seed=0, scenario="small"))
    return PPO("MlpPolicy", env, n_steps=32, n_epochs=1, seed=0)


def greedy(model, shown=lambda obs: obs):
    return exact_dp.DeterministicPolicy(
        lambda obs: model.predict(shown(obs), deterministic=True)[0]
    )


@pytest.fixture(scope="module")
def normalised(small):
    """A model trained under VecNormalize, and its true regret."""
    model = small_ppo(VecNormalize).learn(512)
    by_hand = exact_dp.score(greedy(model, model.env.normalize_obs), small)
    raw = exact_dp.score(greedy(model), small)
    assert abs(by_hand.regret_usd_per_day - raw.regret_usd_per_day) > 1000
    return model, by_hand.regret_usd_per_day


@pytest.mark.slow
def test_a_live_models_statistics_are_used_and_left_alone(small, normalised):
    model, regret = normalised
    before = model.env.obs_rms.count
    assert exact_dp.score(model, small).regret_usd_per_day == regret
    assert model.env.obs_rms.count == before


@pytest.mark.parametrize("name", ["run_7_vecnormalize.pkl", "run_7-vecnormalize.pkl"])
def test_statistics_beside_a_zip_are_found(small, normalised, tmp_path, name):
    model, regret = normalised
    model.save(tmp_path / "run_7.zip")
    model.env.save(tmp_path / name)
    (tmp_path / "run_vecnormalize_8.pkl").write_text("another checkpoint's")
    assert exact_dp.score(tmp_path / "run_7.zip", small).regret_usd_per_day == regret


def test_missing_statistics_are_asked_for(small, normalised, tmp_path):
    (model, regret), path = normalised, tmp_path / "mine.zip"
    model.save(path)
    for policy in path, PPO.load(path), PPO.load(path, GridBalanceEnv("small")):
        with pytest.raises(GridBalanceError, match="statistics are missing"):
            exact_dp.score(policy, small)
    model.env.save(tmp_path / "elsewhere")
    options = "--agent", path, "--vecnormalize", tmp_path / "elsewhere", "--baseline", "myopic"
    scores = {s["name"]: s for s in run_json("compare", "small", *options)["policies"]}
    assert scores["mine"]["regret_usd_per_day"] == pytest.approx(regret, abs=5)


def test_normalised_rewards_need_no_statistics(small, tmp_path):
    model = small_ppo(lambda env: VecNormalize(env, norm_obs=False)).learn(256)
    model.save(tmp_path / "mine.zip")
    live, stored = (exact_dp.score(policy, small) for policy in (model, tmp_path / "mine.zip"))
    assert (stored.regret_usd_per_day, stored.notes) == (live.regret_usd_per_day, ())


@pytest.mark.parametrize(
    ("algorithm", "policy", "flat", "method"),
    [
        (DQN, "MlpPolicy", True, "exact"),
        (MaskablePPO, "MlpPolicy", True, "exact"),
        (MaskablePPO, "MlpPolicy", False, "exact"),
        (RecurrentPPO, "MlpLstmPolicy", False, "sampled"),
    ],
)
def test_a_model_and_its_zip_play_as_in_their_own_environment(
    small, tmp_path, algorithm, policy, flat, method
):
    env = FlatAction(GridBalanceEnv("small")) if flat else GridBalanceEnv("small")
    size = {"lstm_hidden_size": 8} if algorithm is RecurrentPPO else {}
    model = algorithm(policy, env, seed=0, policy_kwargs=size)
    model.save(tmp_path / "mine.zip")
    live, stored = (
        exact_dp.score(p, small, method="auto", days=8) for p in (model, tmp_path / "mine.zip")
    )
    assert (stored.method, stored.regret_usd_per_day) == (method, live.regret_usd_per_day)
    obs, state, costs = env.reset(seed=0)[0], None, []
    for _ in range(3 * 96):
        masks = {"action_masks": env.action_masks()} if algorithm is MaskablePPO else {}
        action, state = model.predict(obs, state, deterministic=True, **masks)
        obs, _, _, _, info = env.step(action)
        costs.append(info["cost_usd"])
    np.testing.assert_allclose(live.sample_day["cost_usd"], costs[-96:])
    with pytest.raises(GridBalanceError, match="Check the scenario"):
        exact_dp.score(model, "miso-coal")


@pytest.mark.slow
def test_the_callback_logs_the_regret_and_leaves_training_as_it_is(small):
    plain = copy.deepcopy(small_ppo(VecNormalize).learn(512).policy.state_dict())
    callback = exact_dp.regret_callback(small, every_steps=256)
    model = small_ppo(VecNormalize).learn(512, callback)
    assert [steps for steps, _ in callback.history] == [256, 512]
    assert callback.history[-1][1] == exact_dp.score(model, small).regret_usd_per_day
    assert all(torch.equal(plain[key], value) for key, value in model.policy.state_dict().items())


def test_the_callback_scores_under_limits_and_refuses_a_wrong_name_at_once():
    limited = exact_dp.solve("small", limits={"peaking_gw": 0.02})
    model = small_ppo(VecNormalize).learn(64, callback := exact_dp.regret_callback(limited))
    assert callback.history[-1][1] == exact_dp.score(model, limited).regret_usd_per_day
    with pytest.raises(GridBalanceError, match="smal"):
        exact_dp.regret_callback("smal")


def test_a_zip_of_sbx_is_named_for_what_it_is(small, tmp_path):
    with zipfile.ZipFile(tmp_path / "mine.zip", "w") as archive:
        archive.writestr("data", '{"policy_class": {"__module__": "sbx.ppo.policies"}}')
    with pytest.raises(GridBalanceError, match="Load it with SBX's own class"):
        exact_dp.score(tmp_path / "mine.zip", small)


@pytest.mark.slow
@pytest.mark.usefixtures("short_samples")
def test_a_folder_of_zips_gets_statistics_over_seeds_and_curves(
    small, tmp_path, rough_pictures, monkeypatch
):
    for seed in range(2):
        model = PPO("MlpPolicy", GridBalanceEnv("small"), n_steps=64, n_epochs=1, seed=seed)
        model.learn(128, callback := exact_dp.regret_callback(small, 64, days=8))
        model.save(tmp_path / "mine" / f"seed-{seed}.zip")
    assert len(callback.intervals) == len(callback.history) == 2
    assert callback.intervals[0][0] < callback.history[0][1] < callback.intervals[0][1]

    options = "--agent", tmp_path / "mine", "--baseline", "myopic", "--out", tmp_path / "out.html"
    drawn = {}
    monkeypatch.setattr(
        plots, "learning_curves", lambda curves, *_, **__: drawn.update(curves) or Figure()
    )
    (group,) = run_json("compare", "small", *options)["seed_groups"]
    assert [point.steps for point in drawn["mine/seed-0 and 1 more"]] == [64, 128]
    assert (group["name"], group["members"]) == ("PPO", ["mine/seed-0", "mine/seed-1"])
    assert "Learning curves" in (tmp_path / "out.html").read_text()
    with (tmp_path / "out.csv").open() as file:
        assert {(row["method"], row["days"]) for row in csv.DictReader(file)} == {("exact", "")}


def test_a_model_whose_training_diverged_is_refused(small):
    model = DQN("MlpPolicy", FlatAction(GridBalanceEnv("small")))
    next(model.policy.parameters()).data[0] = np.nan
    with pytest.raises(GridBalanceError, match="NaN"):
        exact_dp.score(model, small)


def test_the_statistics_of_another_checkpoint_are_refused(small, tmp_path):
    model = small_ppo(VecNormalize).learn(256)
    model.env.save(tmp_path / "mine_vecnormalize.pkl")
    model.learn(512, reset_num_timesteps=False).save(tmp_path / "mine.zip")
    with pytest.raises(GridBalanceError, match="not saved with this model"):
        exact_dp.score(tmp_path / "mine.zip", small)


def test_a_network_without_its_model_is_refused(small, normalised):
    with pytest.raises(GridBalanceError, match=r"exact_dp.score\(model\)"):
        exact_dp.score(normalised[0].policy, small)


def test_a_zip_needs_a_scenario_and_our_agent_brings_its_own(normalised, tmp_path):
    normalised[0].save(path := tmp_path / "mine.zip")
    with pytest.raises(GridBalanceError, match="Name its scenario"):
        exact_dp.score(path)
    with pytest.raises(GridBalanceError, match="do not record one scenario"):
        run_json("compare", "--agent", path)
    ours = DATA / "format2" / "ppo.npz"
    agent = agents.load_agent(ours)
    regret = exact_dp.score(agent, agent.scenario).regret_usd_per_day
    assert exact_dp.score(agent).regret_usd_per_day == regret
    scores = run_json("compare", "--agent", ours, "--baseline", "always-on")["policies"]
    assert {each["name"]: each["regret_usd_per_day"] for each in scores}["ppo"] == pytest.approx(
        regret
    )


@pytest.mark.parametrize(
    "wrap", [ShapedReward, ScatteredStarts, lambda env: FlatAction(ShapedReward(env))]
)
@pytest.mark.parametrize("is_native", [False, True])
def test_a_zip_shows_help_that_changed_no_space(tmp_path, wrap, is_native):
    env = (
        agents.make_vec_env(scenario="small", wrapper_class=wrap)
        if is_native
        else wrap(GridBalanceEnv("small"))
    )
    PPO("MlpPolicy", env).save(path := tmp_path / "mine.zip")
    with pytest.raises(GridBalanceError, match="cannot enter the plain track"):
        agents.suite([agents.Entry("mine", {"small": path}, track="plain")], grids=["small"])

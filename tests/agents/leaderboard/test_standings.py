import json
import re
import runpy
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import CheckpointCallback

import agents
import exact_dp
from agents.leaderboard import scoring_jobs
from agents.leaderboard.standings import summarise
from gridbalance_cli.reports.standings import conclusion
from gridbalance_env import ActionMenu, GridBalanceError, ShapedReward, assist, load_scenario
from tests.by_hand import small_env
from tests.support import ROOT, run_json


def start_all(obs):
    return [8, 1]


def by_name(standings):
    return {entry["name"]: entry for entry in standings.entries}


def untrained(seed, wrapper=lambda env: env):
    return PPO("MlpPolicy", wrapper(gym.make("GridBalance-v0", scenario="small")), seed=seed)


def test_the_summary_is_a_geometric_mean_with_an_interval_over_seeds():
    assert summarise([[0.5], [8.0]]) == (pytest.approx(2), None)
    summary, (low, high) = summarise([[1.0, 3.0], [8.0, 8.0]])
    assert (low, summary, high) == pytest.approx((0, 4, 4 * (1 + 12.706 / 4)), rel=1e-4)


@pytest.mark.parametrize(("grids", "seeds"), [(1, 2), (1, 3), (1, 5), (5, 2), (5, 3)])
def test_the_interval_over_a_few_seeds_covers_the_truth(grids, seeds):
    draws = np.random.default_rng(0).normal(1, 0.15, (1000, grids, seeds))
    intervals = [summarise(ratios)[1] for ratios in draws]
    assert 0.93 < np.mean([low <= 1 <= high for low, high in intervals]) < 0.995


@pytest.mark.usefixtures("in_empty_folder", "short_samples", "rough_pictures")
@pytest.mark.filterwarnings("ignore:.*had not settled")
def test_a_regret_that_never_settled_is_no_number():
    Path("creeping.py").write_text(
        "steps = 0\n"
        "def act(obs):\n"
        "    global steps\n"
        "    steps += 1\n"
        "    return [4 + min(steps // 400, 4) - round(4 * obs[0]), 1]\n"
    )
    options = "--grid", "small", "--baseline", "rule", "--agent", "small=creeping:act"
    rule, entry = run_json("suite", *options, "--method", "sampled")["entries"]
    assert (rule["summary"], entry["summary"]) == (1, None)
    assert entry["grids"]["small"]["regret_usd_per_day"] is None
    assert "not settled" in Path("suite.html").read_text()


def test_the_interval_over_many_seeds_is_that_of_a_normal_mean():
    ratios = np.linspace(1, 2, 200)
    _, (low, high) = summarise([ratios])
    assert (high - low) / 2 == pytest.approx(1.96 * ratios.std() / 200**0.5, rel=0.05)


@pytest.mark.slow
def test_entries_are_set_against_the_rule_on_each_grid(small, tmp_path):
    windy = str(tmp_path / "windy.toml")
    load_scenario("small", wind_scale=2).save(windy)
    mine = agents.Entry("mine", {"small": start_all, windy: start_all}, steps=60_000_000)
    partial = agents.Entry("partial", {"small": start_all})
    standings = agents.suite([mine, partial], grids=["small", windy], baselines=[])
    found = by_name(standings)
    rule, regret = (
        exact_dp.score(policy, small).regret_usd_per_day
        for policy in (agents.baseline("rule", "small"), start_all)
    )
    ratios = [found["mine"]["grids"][grid]["ratio_to_rule"] for grid in ("small", windy)]
    assert ratios[0] == pytest.approx(regret / rule, rel=1e-3)
    assert found["mine"]["summary"] == pytest.approx(np.sqrt(np.prod(ratios)))
    assert (found["mine"]["track"], found["mine"]["within_budget"]) == ("plain", False)
    assert (found["partial"]["summary"], found["partial"]["within_budget"]) == (None, None)
    assert standings.version is None and found["rule"]["summary"] == 1


@pytest.mark.slow
def test_an_assisted_agent_cannot_enter_the_plain_track():
    entry = agents.Entry("mine", {"small": untrained(0, assist)}, track="plain")
    with pytest.raises(GridBalanceError, match="cannot enter the plain track"):
        agents.suite([entry], grids=["small"])
    with pytest.raises(GridBalanceError, match="not among the grids"):
        agents.suite([agents.Entry("mine", {"tiny": start_all})], grids=["small"])


@pytest.mark.slow
@pytest.mark.usefixtures("short_episodes", "rough_pictures")
def test_the_command_scores_folders_of_seeds_and_resumes(tmp_path, monkeypatch):
    folder = tmp_path / "<mine>" / "small"
    folder.mkdir(parents=True)
    for seed in range(2):
        untrained(seed, assist).save(folder / f"seed-{seed}.zip")
    arguments = "suite", "--grid", "small", "--agent", folder.parent, "--out", tmp_path / "s.html"
    result = run_json(*arguments, "--baseline", "rule")
    (mine,) = (entry for entry in result["entries"] if entry["name"] == "<mine>")
    assert mine["track"] == "assisted" and len(mine["grids"]["small"]["runs"]) == 2
    assert mine["summary_ci95"][0] < mine["summary"] < mine["summary_ci95"][1]
    assert json.loads((tmp_path / "s.json").read_text()) == result
    assert "&lt;mine&gt;" in (page := (tmp_path / "s.html").read_text()) and "<mine>" not in page
    monkeypatch.setattr(scoring_jobs, "_scorer", None)  # scoring again would fail
    assert run_json(*arguments, "--baseline", "rule") == result


@pytest.mark.slow
@pytest.mark.usefixtures("short_episodes", "rough_pictures")
def test_the_script_enters_an_outside_algorithm(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", "small", "--steps", "10000", "--seeds", "1"])
    runpy.run_path(str(ROOT / "examples" / "enter_suite.py"))
    printed = capsys.readouterr().out
    ours, random = (
        float(re.search(rf"{name} +([\d.]+)", printed)[1])
        for name in ("a2c +assisted", "random +baseline")
    )
    assert ours < random / 10


def test_the_script_for_plain_ppo_writes_an_entry(tmp_path, monkeypatch):
    options = ["--steps", "1", "--envs", "8", "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["", "small", *options])
    monkeypatch.setattr(PPO, "train", lambda self: None)  # the library's part, and the slow one
    runpy.run_path(str(ROOT / "scripts" / "train_ppo.py"))
    entry = agents.Entry("plain", {"small": tmp_path / "small"})
    found = by_name(agents.suite([entry], grids=["small"], baselines=[]))["plain"]
    assert (found["track"], found["grids"]["small"]["runs"][0]["steps"]) == ("plain", 96 * 8)


def trial(*entered):
    return agents.suite(entered, grids=["small"], baselines=[])


def quick(seed, env=None):
    return PPO("MlpPolicy", env or small_env(), n_steps=64, n_epochs=1, seed=seed)


@pytest.mark.parametrize("seed", [0, None])
def test_checkpoints_of_one_run_are_no_seeds(tmp_path, seed):
    quick(seed).learn(128, CheckpointCallback(64, tmp_path / "callback"))
    model = quick(seed)
    for number in range(2):
        model.learn(64).save(tmp_path / "loop" / f"{number}.zip")
    for folder in "callback", "loop":
        with pytest.raises(GridBalanceError, match="checkpoints of one run"):
            trial(agents.Entry("mine", {"small": tmp_path / folder}))


@pytest.mark.parametrize(
    ("counter", "stated", "steps", "within"),
    [
        (64, 60_000_000, 60_000_000, False),
        (60_000_000, 64, 60_000_000, False),
        (50_001_920, None, 50_001_920, True),  # where learn(50_000_000) ends
        (50_003_968, None, 50_003_968, False),
    ],
)
@pytest.mark.usefixtures("short_episodes", "rough_pictures")
def test_the_greater_count_of_steps_is_held_to_the_budget(counter, stated, steps, within):
    model = untrained(0)
    model.num_timesteps = counter
    found = by_name(trial(agents.Entry("mine", {"small": model}, steps=stated)))["mine"]
    assert (found["grids"]["small"]["runs"][0]["steps"], found["within_budget"]) == (steps, within)


def test_a_counter_that_was_reset_says_nothing():
    model = quick(0).learn(128).learn(64)
    assert by_name(trial(agents.Entry("mine", {"small": model})))["mine"]["within_budget"] is None


def test_a_live_models_environment_shows_its_track_and_its_grid():
    shaped = agents.Entry("mine", {"small": quick(0, ShapedReward(small_env()))})
    assert by_name(trial(shaped))["mine"]["track"] == "assisted"
    with pytest.raises(GridBalanceError, match="another scenario, which differs in wind"):
        trial(agents.Entry("mine", {"small": quick(0, small_env(wind_scale=2))}))


def test_an_entry_brings_its_own_menu(small):
    def make_env(grid):
        return ActionMenu(small_env(scenario=grid), orders=[0, 4])

    found = by_name(trial(agents.Entry("mine", {"small": lambda obs: [1, 1]}, env=make_env)))
    assert found["mine"]["track"] == "assisted"
    regret = exact_dp.score(start_all, small).regret_usd_per_day
    assert found["mine"]["grids"]["small"]["regret_usd_per_day"] == pytest.approx(regret, abs=5)
    with pytest.raises(GridBalanceError, match="not of the grid small"):
        trial(agents.Entry("mine", {"small": start_all}, env=lambda: make_env("miso-coal")))


@pytest.mark.slow
def test_the_headline_claims_only_what_is_known(small):
    named_rule = trial(agents.Entry("rule", {"small": small.policy}, steps=0))
    assert conclusion(named_rule).startswith("rule leads within the budget")
    unstated = conclusion(trial(agents.Entry("mine", {"small": small.policy})))
    assert "leads" not in unstated and "steps are not stated" in unstated


def test_a_suite_without_agents_has_no_empty_table(tmp_path):
    run_json("suite", "--grid", "small", "--baseline", "rule", "--out", tmp_path / "s.html")
    page = (tmp_path / "s.html").read_text()
    assert "No agent was entered" in page and "Every agent" not in page

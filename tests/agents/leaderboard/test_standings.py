import json
import re
import runpy
import sys

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import agents
from agents.leaderboard import entries
from agents.leaderboard.standings import summarise
from gridbalance_env import GridBalanceError, assist, load_scenario
from tests.support import ROOT, run_json

pytestmark = pytest.mark.usefixtures("brief_probes")


def start_all(obs):
    return [8, 1]


def by_name(standings):
    return {entry["name"]: entry for entry in standings.entries}


def untrained(seed, wrapper=lambda env: env):
    return PPO("MlpPolicy", wrapper(gym.make("GridBalance-v0", scenario="small")), seed=seed)


def test_the_summary_is_a_geometric_mean_with_an_interval_over_seeds():
    assert summarise([[0.5], [8.0]]) == (pytest.approx(2), None)
    summary, (low, high) = summarise([[1.0, 3.0], [8.0, 8.0]])
    assert (low, summary, high) == pytest.approx((8**0.5, 4, 24**0.5))


def test_entries_are_set_against_the_rule_on_each_grid(small, tmp_path):
    windy = str(tmp_path / "windy.toml")
    load_scenario("small", wind_scale=2).save(windy)
    mine = agents.Entry("mine", {"small": start_all, windy: start_all}, steps=60_000_000)
    partial = agents.Entry("partial", {"small": start_all})
    standings = agents.suite([mine, partial], grids=["small", windy], baselines=[])
    found = by_name(standings)
    rule, regret = (
        agents.score(policy, small).regret_usd_per_day
        for policy in (agents.baseline("rule", "small"), start_all)
    )
    ratios = [found["mine"]["grids"][grid]["ratio_to_rule"] for grid in ("small", windy)]
    assert ratios[0] == pytest.approx(regret / rule, rel=1e-3)
    assert found["mine"]["summary"] == pytest.approx(np.sqrt(np.prod(ratios)))
    assert (found["mine"]["track"], found["mine"]["within_budget"]) == ("plain", False)
    assert (found["partial"]["summary"], found["partial"]["within_budget"]) == (None, None)
    assert standings.version is None and found["rule"]["summary"] == 1


def test_an_assisted_agent_cannot_enter_the_plain_track():
    entry = agents.Entry("mine", {"small": untrained(0, assist)}, track="plain")
    with pytest.raises(GridBalanceError, match="cannot enter the plain track"):
        agents.suite([entry], grids=["small"])
    with pytest.raises(GridBalanceError, match="not among the grids"):
        agents.suite([agents.Entry("mine", {"tiny": start_all})], grids=["small"])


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
    monkeypatch.setattr(entries, "Scorer", None)  # scoring again would fail
    assert run_json(*arguments, "--baseline", "rule") == result


def test_the_script_enters_an_outside_algorithm(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", "small", "--steps", "10000", "--seeds", "1"])
    runpy.run_path(str(ROOT / "scripts" / "enter_suite.py"))
    printed = capsys.readouterr().out
    ours, random = (
        float(re.search(rf"{name} +([\d.]+)", printed)[1])
        for name in ("a2c +assisted", "random +baseline")
    )
    assert ours < random / 10


def test_the_script_for_plain_ppo_writes_an_entry(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", "small", "--steps", "1", "--out", str(tmp_path)])
    monkeypatch.setattr(PPO, "train", lambda self: None)  # the library's part, and the slow one
    runpy.run_path(str(ROOT / "scripts" / "train_ppo.py"))
    entry = agents.Entry("plain", {"small": tmp_path / "small"})
    found = by_name(agents.suite([entry], grids=["small"], baselines=[]))["plain"]
    assert (found["track"], found["grids"]["small"]["runs"][0]["steps"]) == ("plain", 16_384)

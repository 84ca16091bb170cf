"""A network's optimum, its report, its scores and its baselines."""

import re
import runpy
import sys

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import agents
import exact_dp
from gridbalance_env import NETWORKS, GridBalanceError, load_network, load_scenario
from tests.support import DATA, ROOT, run_json

pytestmark = pytest.mark.slow
ID = "GridBalanceNetwork-v0"


def solved(model, sweeps=30):
    return exact_dp.solve(model, continuous=True, max_sweeps=sweeps)


def ends(solution):
    return np.array([solution.lower_usd_per_day, solution.upper_usd_per_day])


@pytest.fixture(scope="module")
def optimum():
    return solved("two-zones")


def with_line(capacity_gw):
    data = load_network("two-zones").to_dict()
    data["line"][0]["capacity_gw"] = capacity_gw
    return data


def as_grid(network, zone):
    """A zone of `two-zones` as a scenario. Its load and its wind follow a chain each."""
    chains = {chain.name: chain for chain in network.chains}

    def profile(power):
        ((name, gw),) = power.noise_gw.items()
        levels = [gw * level for level in chains[name].levels]
        noise = {"levels_gw": levels, "transition": chains[name].transition}
        return {"hourly_gw": power.hourly_gw, "noise": [noise]}

    return load_scenario(
        {
            "curtailment": "economic",
            "baseload_gw": 0,
            "fleet": zone.fleet.model_dump() | {"levels": 5},
            "storage": zone.storage.model_dump() | {"levels": 61},
            "load": profile(zone.load),
            "wind": profile(zone.wind),
        }
    )


def test_zones_without_flows_have_the_brackets_of_their_single_grids():
    network = load_network(with_line(0))
    grids = [ends(solved(as_grid(network, zone), 16)) for zone in network.zones]
    one_zone = network.to_dict() | {"zone": network.to_dict()["zone"][:1], "line": []}
    for found, expected in (solved(one_zone, 16), grids[0]), (solved(network, 20), sum(grids)):
        low, high = ends(found)
        assert low < expected[1] and expected[0] < high < 1.002 * low


def test_the_bracket_holds_that_of_a_separate_program(optimum):
    low, high = ends(optimum)
    assert 2_690_000 < low < 2_697_528 and 2_696_756 < high < 2_700_000


def test_a_lines_worth_is_the_slope_of_the_optimum(optimum):
    (line,) = exact_dp.operation(optimum).lines.values()
    narrow, wide = (solved(with_line(gw), 14).upper_usd_per_day for gw in (0.5, 0.7))
    assert line["usd_per_mw_day"] == pytest.approx((narrow - wide) / 200, rel=0.2)


@pytest.mark.parametrize("name", NETWORKS)
def test_every_built_in_fleet_cycles_and_every_line_fills_and_empties(name):
    found = exact_dp.operation(solved(name, 8), days=64)
    assert all(zone["started_gw_per_day"] > 0.02 for zone in found.zones.values())
    assert all(0.01 < line["share_at_limit"] < 0.95 for line in found.lines.values())


@pytest.mark.usefixtures("briefly_tuned_mpc")
@pytest.mark.usefixtures("short_samples")
def test_the_baselines_rank_as_expected(optimum, monkeypatch):
    monkeypatch.setattr("agents.baselines.simple._TOLERANCE", 1e-2)
    policies = {name: agents.baseline(name, "two-zones") for name in ("always-on", "alone", "mpc")}
    scores = exact_dp.compare(policies, optimum, days=8)
    assert [score.name for score in scores] == ["optimal", "mpc", "alone", "always-on"]
    assert scores[0].optimality_gap_usd_per_day < np.ptp(ends(optimum))
    with pytest.raises(GridBalanceError, match="for a network"):
        agents.baseline("rule", "two-zones")


def test_a_gap_is_the_mean_of_the_recorded_regrets_and_of_the_plain_costs(optimum):
    action = [1, 0, 1, 0, 0.5]
    score = exact_dp.score(lambda obs: action, optimum, days=128)
    envs = exact_dp.RecordRegret(gym.make_vec(ID, 256, scenario="two-zones"), optimum)
    envs.reset(seed=1)
    infos = [envs.step(np.tile(action, (256, 1)))[4] for _ in range(600)][120:]
    regret, cost = (
        96 * np.mean([info[key] for info in infos]) for key in ("regret_usd", "cost_usd")
    )
    assert score.optimality_gap_usd_per_day == score.regret_usd_per_day
    assert score.optimality_gap_usd_per_day == pytest.approx(regret, rel=0.1)
    assert regret == pytest.approx(cost - optimum.usd_per_day, rel=0.03)


@pytest.mark.usefixtures("short_samples")
def test_a_model_is_scored_as_it_trains_and_from_the_command_line(
    optimum, tmp_path, rough_pictures
):
    model = PPO("MlpPolicy", agents.make_vec_env(ID, 4, scenario="two-zones"), n_steps=16, seed=0)
    model.learn(64, callback := exact_dp.regret_callback(optimum, days=8))
    model.save(tmp_path / "mine.zip")
    optimum.save(tmp_path / "optimum.npz")
    options = "--solution", tmp_path / "optimum.npz", "--days", 8, "--out", tmp_path / "out.html"
    result = run_json(
        "compare", "two-zones", "--agent", tmp_path / "mine.zip", "--baseline", "random", *options
    )
    gaps = {score["name"]: score["optimality_gap_usd_per_day"] for score in result["policies"]}
    assert gaps["mine"] == pytest.approx(callback.history[-1][1], rel=1e-3)
    assert result["environment"] == ID and "coast-inland" in (tmp_path / "out.html").read_text()


def test_the_command_solves_a_network_without_the_flag(tmp_path, rough_pictures):
    files = (
        "--out",
        tmp_path / "a.npz",
        "--plot",
        tmp_path / "a.png",
        "--report",
        tmp_path / "a.html",
    )
    result = run_json("solve", "two-zones", "--max-sweeps", 8, *files)
    assert exact_dp.load(tmp_path / "a.npz", "two-zones").usd_per_day == result["usd_per_day"]
    assert set(result["zones"]) == {"coast", "inland"}
    assert "time at its limit" in (tmp_path / "a.html").read_text()
    with pytest.raises(GridBalanceError, match="having zones"):
        exact_dp.load(tmp_path / "a.npz", "small")


def test_a_stored_network_and_its_solution_open():
    solution = exact_dp.load(
        DATA / "networks1" / "solution.npz", DATA / "networks1" / "network.toml"
    )
    obs = gym.make(ID, scenario=solution.scenario).reset(seed=0)[0]
    action = solution.policy.predict(obs)[0]
    assert solution.q_values(obs, action) - solution.values(obs) < 5000 < np.ptp(ends(solution))


@pytest.mark.slow
@pytest.mark.usefixtures("short_samples")
def test_the_script_trains_ppo_and_scores_it(optimum, tmp_path, monkeypatch, capsys):
    optimum.save(kept := tmp_path / "optimum.npz")
    options = ["--steps", "1", "--solution", str(kept), "--days", "16", "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["", "two-zones", *options])
    runpy.run_path(str(ROOT / "scripts" / "train_network_ppo.py"), run_name="__main__")
    assert re.search(r"optimality gap is \$[1-9][\d,]+ a day", capsys.readouterr().out)
    assert PPO.load(tmp_path / "seed-0.zip").num_timesteps == 48 * 1024

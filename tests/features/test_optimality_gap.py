"""The gap to the continuous optimum, wherever a policy is scored."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import agents
import exact_dp
from gridbalance_env import GridBalanceError
from gridbalance_env.simulation.info import COST
from gridbalance_env.simulation.rollout import begin, play
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.intervals import mean_and_interval
from tests.support import run, run_json

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def rule():
    return agents.baseline("rule", "small", continuous=True)


@pytest.fixture(scope="module")
def scores(small_continuous, rule):
    policies = {"rule": rule, "own": small_continuous.policy}
    return {s.name: s for s in exact_dp.compare(policies, small_continuous, days=512)}


def test_the_gap_is_the_simulated_cost_above_the_optimal_policys(small_continuous, rule, scores):
    usd = []
    for policy in rule, small_continuous.policy:
        simulator = Simulator(256, True, "small")
        begin(simulator, 1)
        usd.append(sum([info[COST] for _, _, info in play(policy, simulator, 480)][96:]) / 4)
    mean, (low, high) = mean_and_interval(usd[0] - usd[1])
    assert high - low < 0.25 * mean
    assert scores["rule"].optimality_gap_usd_per_day == pytest.approx(mean, abs=high - low)


def test_the_optimal_policys_interval_is_the_bracket(small_continuous, scores):
    width = small_continuous.upper_usd_per_day - small_continuous.lower_usd_per_day
    assert next(iter(scores)) == "own"
    assert scores["own"].optimality_gap_ci95 == pytest.approx((0, width), abs=5)


def test_the_regret_is_the_gap_whichever_solution_is_given(small, rule, scores):
    for given in small, "small":
        found = exact_dp.score(rule, given, continuous=True, days=512)
        assert found.regret_usd_per_day == scores["rule"].optimality_gap_usd_per_day
        assert found.optimality_gap_ci95 == found.regret_ci95 == scores["rule"].regret_ci95
    assert scores["dp"].kind == "baseline" and scores["dp"].regret_ci95[0] > 0
    assert 0 <= scores["own"].regret_usd_per_day < 20


def test_idle_storage_is_charged_to_the_storage(small_continuous):
    def idle(obs):
        return small_continuous.policy.predict(obs)[0] * [1, 0]

    score = exact_dp.score(exact_dp.DeterministicPolicy(idle), small_continuous, days=32)
    assert score.regret_by_decision["storage"] > 0.8 * score.regret_usd_per_day > 1000


def test_on_the_lattice_the_gap_is_the_regret(small, small_continuous):
    score = exact_dp.score(lambda obs: [8, 1], small)
    assert score.optimality_gap_usd_per_day == score.regret_usd_per_day > 0
    assert score.optimality_gap_ci95 == score.regret_ci95
    with pytest.raises(GridBalanceError, match="lattice"):
        exact_dp.score(lambda obs: [8, 1], small_continuous, continuous=False)
    with pytest.raises(GridBalanceError, match="lattice"):
        exact_dp.RecordRegret(gym.make("GridBalance-v0", scenario="small"), small_continuous)


def test_recorded_steps_add_up_to_the_gap(small_continuous, rule, scores):
    env = gym.make_vec("GridBalanceContinuous-v0", 128, scenario="small")
    env = exact_dp.RecordRegret(env)
    obs, _ = env.reset(seed=0)
    usd = []
    for _ in range(480):
        obs, *_, info = env.step(rule.predict(obs)[0])
        usd.append(info["regret_usd"])
    gap = scores["rule"].optimality_gap_usd_per_day
    assert 96 * np.mean(usd[96:]) == pytest.approx(gap, rel=0.05)


@pytest.mark.filterwarnings("ignore:.*had not settled")
@pytest.mark.usefixtures("short_samples")
def test_the_callback_logs_the_gap(small_continuous):
    env = gym.make("GridBalanceContinuous-v0", scenario="small")
    model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0)
    callback = exact_dp.regret_callback(small_continuous)
    model.learn(64, callback)
    score = exact_dp.score(model, small_continuous)
    assert callback.history == [(64, score.optimality_gap_usd_per_day)]


@pytest.mark.usefixtures("in_empty_folder", "rough_pictures")
def test_the_commands_lead_with_the_gap(small_continuous, scores):
    solved = run_json("solve", "small", "--continuous", "--out", "s.npz", "--plot", "policy.png")
    assert solved["cached"] and solved["lower_usd_per_day"] == small_continuous.lower_usd_per_day
    arguments = "compare", "small", "--baseline", "rule", "--days", "512"
    result = run_json(*arguments, "--continuous", "--out", "page.html")
    assert result["continuous_optimum"] == small_continuous.to_dict()
    gaps = {row["name"]: row["optimality_gap_usd_per_day"] for row in result["policies"]}
    assert gaps.pop("optimal") == scores["own"].regret_usd_per_day
    assert gaps == {name: scores[name].optimality_gap_usd_per_day for name in ("dp", "rule")}
    first_line = run(*arguments, "--solution", "s.npz").stdout.splitlines()[0]
    assert (
        f"dp, costs ${round(gaps['dp'], -2):,.0f} a day more than the optimum of $1.94M"
        in first_line
    )


@pytest.mark.usefixtures("in_empty_folder", "rough_pictures")
def test_the_continuous_suite_ranks_by_the_gap(small_continuous, monkeypatch, tmp_path):
    monkeypatch.setattr("exact_dp.scoring.scorer.DAYS", 128)
    mine = agents.Entry("sddp", {"small": small_continuous.policy}, steps=0)
    standings = agents.suite([mine], grids=["small"], baselines=[], continuous=True)
    gaps = {e["name"]: e["grids"]["small"]["optimality_gap_usd_per_day"] for e in standings.entries}
    assert set(gaps) == {"sddp", "dp", "rule"} and list(gaps.values()) == sorted(gaps.values())
    for entry in standings.entries:
        assert entry["summary"] == pytest.approx(max(gaps[entry["name"]], 1) / gaps["rule"])
    page = tmp_path / "suite.html"
    result = run_json(
        "suite", "--continuous", "--grid", "small", "--baseline", "rule", "--out", str(page)
    )
    assert result["continuous"] and result["grids"] == standings.grids
    for end in "lower_usd_per_day", "upper_usd_per_day":
        assert f"{standings.grids['small'][end]:,.0f}" in page.read_text()

"""Optima under limits, the scores against them, the front and the ecosystem's wrappers."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from scipy import optimize, sparse

import exact_dp
from gridbalance_env import TASKS, GridBalanceError, RecordCost, VectorReward, load_scenario
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.step import Action, Noise, step
from gridbalance_env.simulation.codec import Codec
from tests.support import DATA, ROOT, rows_of, run, run_json

LIMITS = DATA / "limits"
MARKET = LIMITS / "tiny-market.toml"
CASES = json.loads((LIMITS / "optima.json").read_text())
POINTS = [(LIMITS / c["scenario"], c["key"], point) for c in CASES for point in c["points"]]


@pytest.fixture(scope="module")
def peakers():
    return exact_dp.solve(**TASKS["peaker-cap"])


@pytest.mark.parametrize(("scenario", "key", "point"), POINTS)
def test_the_optimum_is_the_linear_programs_and_its_policy_attains_it(scenario, key, point):
    found = exact_dp.solve(scenario, limits={key: point["limit"]})
    assert found.usd_per_day == pytest.approx(point["usd_per_day"], rel=2e-5)
    assert found.shadow_prices[key] == pytest.approx(point["shadow_price"], rel=0.1)
    score = exact_dp.score(found.policy, found)
    assert score.method == "exact" and score.meets_limits
    assert score.means[key] == pytest.approx(point["limit"], rel=2e-4)
    assert score.cost_usd_per_day == pytest.approx(point["usd_per_day"], rel=1e-4)

    envs = gym.make_vec("GridBalance-v0", 1024, scenario=scenario, max_episode_steps=10**6)
    obs, _ = envs.reset(seed=0)
    seen = []
    for _ in range(960):
        obs, *_, info = envs.step(found.policy.predict(obs, deterministic=False)[0])
        seen.append([info[key], 96 * info["cost_usd"]])
    means = np.mean(seen[480:], axis=0)
    errors = means.mean(axis=1) - [point["limit"], point["usd_per_day"]]
    assert (abs(errors) < 4 * means.std(axis=1) / 32).all()


def by_occupation_measures(scenario, limits):
    mdp, codec = exact_dp.tabular(scenario), Codec(scenario)
    states, actions = mdp.rewards.shape
    state = codec.decode(mdp.observations.repeat(actions, axis=0))
    asked = np.tile([*itertools.product(*map(range, codec.action_space().nvec))], (states, 1))
    noise = Noise(state.demand_gw, state.renewable_gw, 0.0)
    _, info = step(grid_of(scenario), state[:4], Action(*(asked - codec.reach).T), noise)
    leaving = sparse.kron(sparse.eye(states), np.ones((1, actions)))
    # Many actions are clipped to one, which leaves the program needlessly large.
    marks = np.column_stack([np.arange(len(asked)) // actions, info.cost_usd, info.storage_gw])
    kept = np.unique(np.c_[marks, mdp.transitions @ np.arange(states)], True, axis=0)[1]
    balance = sparse.vstack([leaving - mdp.transitions.T, np.ones((1, len(asked)))]).tocsc()
    found = optimize.linprog(
        96e-6 * info.cost_usd[kept],
        [getattr(info, key)[kept] for key in limits],
        list(limits.values()),
        balance[:, kept],
        np.append(np.zeros(states), 1),
    )
    return 1e6 * found.fun, -1e6 * found.ineqlin.marginals


def test_two_limits_at_once_match_a_linear_program():
    scenario = load_scenario(DATA / "tiny-economic.toml")
    limits = {"curtailed_gw": 0.1, "peaking_gw": 0.15}
    usd, prices = by_occupation_measures(scenario, limits)
    found = exact_dp.solve(scenario, limits=limits)
    assert (prices > 0).all() and found.usd_per_day == pytest.approx(usd, rel=2e-5)
    assert [*found.shadow_prices.values()] == pytest.approx(prices, rel=0.1)
    means = exact_dp.score(found.policy, found).means
    assert {key: means[key] for key in limits} == pytest.approx(limits, rel=1e-3)


def test_a_limit_that_does_not_bind_gives_the_ordinary_optimum(small):
    found = exact_dp.solve("small", limits={"curtailed_gw": 9})
    assert found.usd_per_day == pytest.approx(small.usd_per_day, rel=2e-6)
    assert found.shadow_prices == {"curtailed_gw": 0} and found.solves == 1


@pytest.mark.parametrize(
    ("scenario", "limits", "options", "message"),
    [
        (MARKET, {"co2_t": 300}, {}, "least that can be reached is 355.0"),
        ("small", {"peaking_gw": -1}, {}, "least that can be reached"),
        (DATA / "tiny-economic.toml", {"curtailed_gw": 0.03, "peaking_gw": 0.02}, {}, "together"),
        ("small", {"curtailed_gw": 0}, {}, "too rare to evaluate"),
        ("small", {"fleet_gw": 1}, {}, "Choose from co2_t"),
        ("small", {"co2_t": 1}, {}, "no emissions"),
        ("small", {"peaking_gw": float("nan")}, {}, "finite"),
        ("small", {"peaking_gw": 1}, {"continuous": True}, "for the lattice"),
        ("small", {"peaking_gw": 1}, {"discount": 0.9}, "long-run means"),
        ("two-zones", {"peaking_gw": 1}, {}, "network"),
    ],
)
def test_bad_limits_are_refused(scenario, limits, options, message):
    with pytest.raises(GridBalanceError, match=message):
        exact_dp.solve(scenario, limits=limits, **options)


def test_it_is_cached_and_saved(peakers, tmp_path):
    peakers.save(tmp_path / "limited.npz")
    again = exact_dp.solve(**TASKS["peaker-cap"])
    assert again.cached
    assert exact_dp.load(tmp_path / "limited.npz").to_dict() == peakers.to_dict()
    listed = f"| {peakers.usd_per_day:,.0f} |"
    assert listed in (ROOT / "docs" / "limits.md").read_text()


def test_a_regret_charges_violations_and_a_violator_is_ranked_last(peakers, small):
    strict = exact_dp.solve("small", limits={"peaking_gw": 0.016})
    policies = {"free": small.policy, "strict": strict.policy}
    found = exact_dp.compare(policies, peakers)
    assert [score.name for score in found] == ["optimal", "strict", "free"]
    assert found[1].regret_usd_per_day > found[2].regret_usd_per_day
    assert "free (breaks a limit)" in str(found) and found[0].regret_usd_per_day < 20
    for score in found[1:]:
        excess = max(score.means["peaking_gw"] - peakers.limits["peaking_gw"], 0)
        assert score.violations == {"peaking_gw": excess} and score.meets_limits == (not excess)
        usd = score.cost_usd_per_day + peakers.shadow_prices["peaking_gw"] * excess
        assert score.regret_usd_per_day == pytest.approx(usd - peakers.usd_per_day, abs=2)
        low, high = exact_dp.score(policies[score.name], peakers, days=512).regret_ci95
        assert low < score.regret_usd_per_day < high
    with pytest.raises(GridBalanceError, match="limits"):
        exact_dp.RecordRegret(gym.make("GridBalance-v0", scenario="small"), peakers)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["key"])
def test_the_front_passes_through_the_optima(case, tmp_path):
    scenario = LIMITS / case["scenario"]
    front = exact_dp.pareto_front(scenario, case["key"])
    assert front.least == pytest.approx(case["least"], rel=1e-3)
    assert front.means[[0, -1]] == pytest.approx([case["least"], case["unconstrained"]], rel=0.03)
    for point in case["points"]:
        above = np.interp(point["limit"], front.means, front.usd_per_day) - point["usd_per_day"]
        assert -1 < above < front.error_usd_per_day + 10 < 1e-3 * point["usd_per_day"]
    if case["key"] == "co2_t":
        front.plot(tmp_path / "front.png", [exact_dp.score(lambda obs: [0, 1], scenario)])
        assert (tmp_path / "front.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.usefixtures("rough_pictures")
def test_the_commands_take_limits(peakers, tmp_path):
    assert run_json("solve", "--task", "peaker-cap")["usd_per_day"] == peakers.usd_per_day
    limit = "--limit", f"peaking_gw={peakers.limits['peaking_gw']}"
    options = "--baseline", "myopic", "--out", tmp_path / "page.html"
    assert "No policy tried meets the limits" in run("compare", "small", *limit, *options).output
    assert "myopic (breaks a limit)" in (tmp_path / "page.html").read_text()
    assert float(rows_of(tmp_path / "page.csv")[1]["violations.peaking_gw"]) > 0


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_wrappers_give_a_cost_and_a_vector_reward(mode):
    def wrapped(env):
        return VectorReward(RecordCost(env, "co2_t"), ["co2_t", "peaking_gw"])

    terms = {"scenario": MARKET, "max_episode_steps": 3}
    envs = wrapped(gym.make_vec("GridBalance-v0", 2, autoreset_mode=mode, **terms))
    env = wrapped(gym.make("GridBalance-v0", **terms))
    envs.reset(seed=0), env.reset(seed=0)
    for _ in range(3):
        _, rewards, _, _, infos = envs.step(np.array([[1, 1], [2, 0]]))
        _, reward, _, _, info = env.step([1, 1])
        assert reward in env.unwrapped.reward_space and envs.unwrapped.reward_dim == 3
        expected = -1e-6 * info["cost_usd"], -info["co2_t"], -info["peaking_gw"]
        assert reward == pytest.approx(expected) and rewards[0] == pytest.approx(reward)
        assert infos["cost"][0] == info["cost"] == info["co2_t"] > 0
    with pytest.raises(GridBalanceError, match="no emissions"):
        RecordCost(gym.make("GridBalance-v0", scenario="small"), "co2_t")

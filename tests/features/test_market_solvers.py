"""The solvers and the exact accounts, on scenarios with a market."""

import json

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import exact_dp
import gridbalance_studies
from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_env.model.weather import weather_of
from tests.reference import Reference
from tests.support import SMALL_MARKET, random_market

OPTIMA = json.loads((SMALL_MARKET.parent / "optima.json").read_text())
SEEDS = st.integers(0, 200)


def optimum(scenario, changes=None):
    return exact_dp.solve(load_scenario(scenario, changes), 1e-11).usd_per_day


@pytest.fixture(scope="module")
def solution():
    return exact_dp.solve(SMALL_MARKET, 1e-9)


@pytest.mark.parametrize("name", OPTIMA)
def test_the_known_optima_are_matched(name):
    expected = OPTIMA[name]["usd_per_day"]
    assert optimum(SMALL_MARKET.parent / name) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("seed", [1, 2, 4, 7, 11])
def test_both_solvers_match_brute_force(seed):
    scenario = random_market(seed, **{"fleet.levels": 3, "wind.noise": []})
    reference = Reference(scenario)
    assert optimum(scenario) == pytest.approx(reference.optimum_usd_per_day(), rel=1e-6)

    values = np.zeros(len(reference.states))
    for _ in range(3):
        _, values = reference.back_up(values)
    env = gym.make("GridBalance-v0", scenario=scenario)
    first = [n for n, state in enumerate(reference.states) if state[0] == 0]
    policy = exact_dp.solve_horizon(scenario, horizon=3).policy
    found = policy.q_values(reference.observations(env)[first]).min(axis=(1, 2))
    assert found == pytest.approx(values[first], rel=1e-5, abs=1)


@settings(max_examples=12)
@given(SEEDS)
def test_co2_is_the_optimums_slope_in_the_carbon_price(seed):
    scenario = random_market(seed, carbon_usd_per_t=17.3)
    below, here, above = (
        optimum(scenario, {"carbon_usd_per_t": 17.3 + d}) for d in (-0.01, 0, 0.01)
    )
    found = exact_dp.evaluate(exact_dp.solve(scenario, 1e-11))
    # The optimum is concave in a price, so the slope lies between the two differences.
    assert (above - here) / 0.01 - 0.5 <= found.co2_t_per_day <= (here - below) / 0.01 + 0.5
    assert found.usd_per_day == pytest.approx(here, rel=1e-6)


@settings(max_examples=12)
@given(SEEDS, st.booleans())
def test_the_mean_price_is_the_optimums_slope_in_the_baseload(seed, has_market):
    scenario = random_market(seed, baseload_gw=-3.0)  # so that no demand is clipped
    if not has_market:
        old_keys = ("curtailment", "baseload_gw", "storage", "load", "wind")
        scenario = load_scenario("small", {key: getattr(scenario, key) for key in old_keys})
    step_gw = 1e-4
    below, above = (optimum(scenario, {"baseload_gw": -3 + gw}) for gw in (-step_gw, step_gw))
    found = exact_dp.evaluate(exact_dp.solve(scenario, 1e-11))
    slope = (below - above) / (2 * step_gw) / 24_000
    assert found.mean_price_usd_per_mwh == pytest.approx(slope, rel=1e-3, abs=0.01)
    assert (found.co2_t_per_day is None) != has_market


@settings(max_examples=6)
@given(SEEDS)
def test_the_simulator_pays_what_the_solver_says(seed):
    scenario = random_market(seed)
    best = exact_dp.solve_horizon(scenario, horizon=1)
    envs = gym.make_vec("GridBalance-v0", 64, scenario=scenario)
    obs = envs.reset(seed=seed)[0]
    envs.action_space.seed(seed)
    actions = envs.action_space.sample()
    expected = best.policy.q_values(obs)[np.arange(64), actions[:, 0], actions[:, 1]]
    assert envs.step(actions)[4]["cost_usd"] == pytest.approx(expected, rel=1e-5, abs=1)


def test_the_accounts_are_those_of_a_long_simulation(solution):
    found = exact_dp.evaluate(solution)
    envs = gym.make_vec("GridBalance-v0", 1024, scenario=SMALL_MARKET, max_episode_steps=-1)
    obs = envs.reset(seed=0)[0]
    steps = []
    for _ in range(96 * 8):
        obs, *_, info = envs.step(solution.policy.predict(obs)[0])
        steps.append(info)
    run = {key: np.array([info[key] for info in steps[96:]]) for key in info}
    price = run["price_usd_per_mwh"]
    used_gw = run["wind_gw"] - run["curtailed_gw"]
    assert found.co2_t_per_day == pytest.approx(96 * run["co2_t"].mean(), rel=0.01)
    assert found.mean_price_usd_per_mwh == pytest.approx(price.mean(), rel=0.02)
    captured = (price * used_gw).sum() / used_gw.sum()
    assert found.capture_usd_per_mwh == {"wind": pytest.approx(captured, rel=0.02), "solar": None}
    earned = -24_000 * (price * run["storage_gw"]).mean()
    assert found.storage_earnings_usd_per_day == pytest.approx(earned, rel=0.05)
    hydro_gwh = 24 * run["supply_gw"].clip(max=0.4).mean()
    assert found.supply_gwh_per_day["hydro"] == pytest.approx(hydro_gwh, rel=0.01)
    dumped_gwh = 24 * (run["export_gw"] - 0.3).clip(min=0).mean()
    assert found.export_gwh_per_day["dump"] == pytest.approx(dumped_gwh, rel=0.1)
    started_gw = 96 * run["cycling_usd"].mean() / (1000 * (30 + 20 * 0.4))
    assert found.started_gw_per_day == pytest.approx(started_gw, rel=0.02)
    prices, shares = found.price_duration.T
    assert shares[prices >= 47].max() == pytest.approx((price >= 46.9).mean(), abs=0.01)

    delivered = sum(found.energy_gwh_per_day.values()) - sum(found.export_gwh_per_day.values())
    assert delivered == pytest.approx(
        24
        * (
            weather_of(solution.scenario).demand_gw @ weather_of(solution.scenario).stationary
        ).mean()
    )


def test_an_exact_regret_is_the_cost_above_the_optimum(solution):
    score = exact_dp.score(lambda obs: [8, 1], solution)
    assert score.method == "exact"
    assert score.regret_usd_per_day == pytest.approx(score.cost_usd_per_day - solution.usd_per_day)
    assert sum(score.cost_parts_usd_per_day.values()) == pytest.approx(score.cost_usd_per_day)
    assert score.co2_t_per_day > exact_dp.evaluate(solution).co2_t_per_day


def test_a_sweep_shows_what_carbon_does():
    cheap, dear = gridbalance_studies.sweep(SMALL_MARKET, vary={"carbon_usd_per_t": [0, 200]})
    assert dear["co2_t_per_day"] < 0.8 * cheap["co2_t_per_day"]
    assert dear["supply_gwh_per_day.gas turbines"] > cheap["supply_gwh_per_day.gas turbines"]


def test_the_papers_study_refuses_a_market():
    with pytest.raises(GridBalanceError, match="gridbalance sweep"):
        gridbalance_studies.paper(SMALL_MARKET)

"""A market's period against a quadratic program, and its books against themselves."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridbalance_env import GridBalanceContinuousEnv, GridBalanceEnv, load_scenario
from gridbalance_env.model import costs
from gridbalance_env.model.merit_order import EXPORT, SUPPLY, by_step
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.simulation.info import COST_PARTS
from tests.reference import market_usd
from tests.support import SMALL_MARKET, random_market, random_scenario

SEEDS = st.integers(0, 200)
POWERS = st.integers(0, 900).map(lambda hundredths: hundredths / 100)


@pytest.mark.slow
@settings(max_examples=300)
@given(SEEDS, POWERS, POWERS, POWERS)
def test_a_period_costs_what_a_quadratic_program_says(seed, capacity, demand, renewable):
    scenario = random_market(seed)
    grid = grid_of(scenario)
    expected = pytest.approx(market_usd(scenario, capacity, demand, renewable), rel=1e-7, abs=0.01)
    assert costs.dispatch(grid, capacity, demand, renewable).usd == expected


@given(SEEDS, POWERS, POWERS, POWERS)
def test_the_penalty_begins_at_the_firm_demand(seed, capacity, demand, renewable):
    grid = grid_of(random_market(seed))
    paid = costs.dispatch(grid, capacity, demand, renewable).min_gen_usd
    short = grid.min_load * capacity - max(costs.firm_gw(grid, demand, renewable), 0)
    assert grid.min_gen_price * max(short, 0) == pytest.approx(paid, abs=1e-3)


@given(SEEDS, POWERS, POWERS, POWERS)
def test_an_empty_market_is_the_papers_rule(seed, capacity, demand, renewable):
    paper = random_scenario(seed)
    market = load_scenario(paper, {"fleet.co2_t_per_mwh": 1})
    old, new = (costs.dispatch(grid_of(s), capacity, demand, renewable) for s in (paper, market))
    assert new[:8] == pytest.approx(old[:8], abs=1e-6)


def test_at_a_kink_the_price_is_that_of_the_next_mwh():
    grid = grid_of(load_scenario(SMALL_MARKET))
    # With no plant running, hydro gives 0.4 GW and imports 0.5 GW; then come the gas turbines.
    assert costs.dispatch(grid, 0.0, 0.4 + 0.5 + 0.3, 0.3).price == 250 * (55 + 20 * 0.55)


@pytest.mark.slow
@given(SEEDS, st.sampled_from(["lattice", "continuous", "manual"]))
def test_the_power_and_the_money_add_up(seed, kind):
    scenario = random_market(seed)
    make = GridBalanceEnv if kind == "lattice" else GridBalanceContinuousEnv
    env = make(scenario, curtailment="manual" if kind == "manual" else None)
    steps = env.codec.grid.steps
    env.action_space.seed(seed)
    keys = env.reset(seed=seed)[1].keys()
    for _ in range(30):
        action = env.action_space.sample()
        info = env.step(action)[4]
        assert info.keys() == keys
        offered = info["wind_gw"] + info["solar_gw"]
        made = info["fleet_gw"] + info["peaking_gw"] + info["supply_gw"] + offered
        taken = info["demand_gw"] + info["storage_gw"] + info["export_gw"] + info["curtailed_gw"]
        assert made == pytest.approx(taken, abs=1e-9)
        assert sum(info[key] for key in COST_PARTS) == pytest.approx(info["cost_usd"], abs=1e-5)
        sold = by_step(steps, EXPORT, info["export_gw"])
        earned = 250 * sold @ [sale.usd_per_mwh for sale in scenario.export]
        assert info["export_usd"] == pytest.approx(-earned, abs=1e-5)
        carbon = scenario.carbon_usd_per_t
        prices = [step.usd_per_mwh + carbon * step.co2_t_per_mwh for step in scenario.supply]
        bought = 250 * by_step(steps, SUPPLY, info["supply_gw"]) @ prices
        assert info["supply_usd"] == pytest.approx(bought, abs=1e-5)
        if kind == "manual":
            assert info["curtailed_gw"] >= (action[2] + 1) / 2 * offered - 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["GridBalance-v0", "GridBalanceContinuous-v0"])
def test_the_vector_environment_reports_what_a_single_one_does(name):
    single = gym.make(name, scenario=SMALL_MARKET)
    vector = gym.make_vec(name, 2, scenario=SMALL_MARKET)
    single.action_space.seed(0)
    single.reset(seed=4)
    vector.reset(seed=4)
    for _ in range(20):
        action = single.action_space.sample()
        expected = single.step(action)[4]
        info = vector.step(np.array([action, action]))[4]
        assert {key: info[key][0] for key in info if key[0] != "_"} == expected
        assert {"price_usd_per_mwh", "co2_t", "export_gw"} <= expected.keys()
        assert all(info[f"_{key}"].all() for key in expected)


def test_the_older_formats_report_what_they_did():
    info = gym.make_vec("GridBalance-v0", 2, scenario="small").reset(seed=0)[1]
    assert len(info) == 2 * 16


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_a_market_is_rendered_with_its_names_as_text(mode):
    scenario = load_scenario(SMALL_MARKET, {"supply.hydro.name": r"$\nonsense{$"})
    env = gym.make("GridBalance-v0", scenario=scenario, render_mode=mode)
    env.reset(seed=0)
    empty = env.render()
    env.step([4, 1])
    assert not np.array_equal(env.render(), empty)

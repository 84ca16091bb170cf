"""The baselines, the bound and the wrappers, on scenarios with a market."""

import gymnasium as gym
import numpy as np
import pytest

import agents
import exact_dp
import gridbalance_studies
from gridbalance_env import assist
from gridbalance_studies import read_series, sample_record
from tests.support import SMALL_MARKET, daily_scenario, random_market


@pytest.mark.slow
def test_the_rule_comes_near_the_optimum():
    solution = exact_dp.solve(SMALL_MARKET)
    score = exact_dp.score(agents.baseline("rule", SMALL_MARKET), solution)
    assert 0 < score.regret_usd_per_day < 0.02 * solution.usd_per_day


@pytest.mark.parametrize("seed", [1, 2])
def test_the_bound_lies_just_below_every_policy(seed, briefly_tuned_mpc):
    scenario = random_market(seed, daily_scenario(), curtailment=["economic", "priority"][seed % 2])
    record = read_series(sample_record(scenario, days=3)[["load_mw", "wind_mw"]])
    policies = {
        name: agents.baseline(name, scenario, continuous=True) for name in ("myopic", "mpc")
    }
    found = gridbalance_studies.replay(record, policies, scenario)
    costs = {score.name: score.cost_usd_per_day for score in found.scores}
    assert found.bound_usd_per_day <= min(costs.values())
    assert max(costs["dp"], costs["mpc"]) < found.bound_usd_per_day + 0.2 * abs(costs["dp"])


def test_the_features_and_the_shaped_reward_keep_their_size():
    env = assist(gym.make_vec("GridBalance-v0", 64, scenario=SMALL_MARKET))
    obs = env.reset(seed=0)[0]
    env.action_space.seed(0)
    obs, reward, *_ = env.step(env.action_space.sample())
    assert abs(obs).max() < 10
    assert 0.01 < np.abs(reward).mean() < 100

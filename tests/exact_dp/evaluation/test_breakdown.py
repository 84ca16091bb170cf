import gymnasium as gym
import numpy as np
import pytest

import exact_dp
from gridbalance_env import load_scenario
from tests.support import DATA, random_scenario


@pytest.mark.parametrize("scenario", [*map(random_scenario, range(12)), "miso-ngcc-x4-priority"])
def test_components_add_up_and_flows_balance(scenario):
    solution = exact_dp.solve(scenario, 1e-8)
    result = exact_dp.evaluate(solution)
    assert sum(result.components_usd_per_day.values()) == pytest.approx(
        solution.usd_per_day, rel=1e-5
    )
    mean = {key: values.mean() for key, values in result.average_day.items()}
    made = mean["fleet_gw"] + mean["peaking_gw"] - (mean["demand_gw"] - mean["wind_gw"])
    assert made == pytest.approx(mean["curtailed_gw"] + mean["storage_loss_gw"], abs=1e-5)  # [28]


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario", ["small", DATA / "tiny-priority.toml", load_scenario("small", wind_scale=4)]
)
def test_the_solver_and_the_average_day_agree_with_long_simulation(scenario):
    solution = exact_dp.solve(scenario, 1e-9)
    day, periods = exact_dp.evaluate(solution, threads=2).average_day, solution.scenario.periods
    del day["price_usd_per_mwh"]  # which `info` has only in a market
    env = gym.make_vec("GridBalance-v0", 1024, scenario=scenario, max_episode_steps=10**6)
    obs, sums = env.reset(seed=0)[0], {key: np.zeros((periods, 1024)) for key in day}
    for step in range(-96, 1920):
        obs, _, _, _, info = env.step(solution.policy.predict(obs)[0])
        for key in day if step >= 0 else ():
            sums[key][step % periods] += info[key] * periods / 1920
    for key, exact in day.items():
        slack = 5 * sums[key].std(axis=1) / 32 + 1e-3 * abs(exact).max() + 1e-9
        assert (abs(sums[key].mean(axis=1) - exact) <= slack).all(), key
    daily = 96 * sums["cost_usd"].mean(axis=0)
    assert abs(daily.mean() - solution.usd_per_day) < 3 * daily.std() / 32 < 0.005 * daily.mean()

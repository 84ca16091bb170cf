import gymnasium as gym
import numpy as np
import pytest

import exact_dp
from gridbalance_env import GridBalanceError, load_scenario
from tests.support import random_scenario, run, run_json


@pytest.mark.parametrize("seed", range(4))
def test_it_is_the_limit_of_a_long_horizon(seed):
    scenario = random_scenario(seed)
    endless = exact_dp.solve(scenario, 1e-10, discount=0.9)
    finite = exact_dp.solve_horizon(scenario, horizon=240, discount=0.9)
    assert endless.expected_usd == pytest.approx(finite.expected_usd, rel=1e-8)
    envs = gym.make_vec("GridBalance-v0", 16, scenario=scenario)
    envs.action_space.seed(0)
    obs, _ = envs.reset(seed=0)
    for _ in range(5):
        expected = finite.policy.q_values(obs)
        np.testing.assert_allclose(endless.policy.q_values(obs), expected, rtol=1e-7)
        obs = envs.step(envs.action_space.sample())[0]


def test_its_policy_earns_its_value_and_loses_in_the_long_run(small):
    solution = exact_dp.solve("small", discount=0.8)
    earned = exact_dp.episode_return(solution.policy, small, steps=120, discount=0.8)
    assert -1e6 * earned == pytest.approx(solution.expected_usd, rel=1e-5)
    assert earned > exact_dp.episode_return(small.policy, small, steps=120, discount=0.8)
    assert exact_dp.score(solution.policy, small).regret_usd_per_day > 10_000


def test_the_error_bound_holds():
    rough, fine = (exact_dp.solve("small", tol, discount=0.99) for tol in (0.1, 1e-11))
    assert 0 < abs(rough.expected_usd - fine.expected_usd) <= rough.error_usd


def test_the_command_writes_a_file_that_loads_and_is_no_reference(tmp_path):
    path = tmp_path / "discounted.npz"
    result = run_json("solve", "small", "--discount", 0.99, "--out", path)
    stored = exact_dp.load(path, "small")
    obs, _ = gym.make("GridBalance-v0", scenario="small").reset(seed=0)
    assert (stored.discount, stored.expected_usd) == (0.99, result["expected_usd"])
    fresh = exact_dp.solve("small", discount=0.99)
    assert np.array_equal(stored.policy.q_values(obs), fresh.policy.q_values(obs))
    with pytest.raises(GridBalanceError, match="discounted solution"):
        run("compare", "small", "--solution", path)


def test_what_cannot_be_solved_is_refused():
    with pytest.raises(GridBalanceError, match="below 1"):
        exact_dp.solve("small", discount=1)
    with pytest.raises(exact_dp.ConvergenceError, match="more sweeps"):
        exact_dp.solve("small", discount=0.99, max_sweeps=1)


def test_a_discount_near_one_converges_where_the_optimal_policy_is_periodic():
    scenario = load_scenario(random_scenario(14), {"load.noise": [], "wind.noise": []})
    solution = exact_dp.solve(scenario, discount=0.9999, max_sweeps=3000)
    env = gym.make("GridBalance-v0", scenario=scenario, max_episode_steps=-1)
    obs, _ = env.reset(seed=0)
    costs = []
    for _ in range(600):
        obs, _, _, _, info = env.step(solution.policy.predict(obs)[0])
        costs.append(info["cost_usd"])
    endless = np.concatenate([costs, np.tile(costs[-60:], 4000)])
    by_hand = endless @ 0.9999 ** np.arange(len(endless))
    assert solution.expected_usd == pytest.approx(by_hand, rel=1e-5)

"""The paired rollout as a check, and the episode regret."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import agents
import exact_dp
from gridbalance_env import ShapedReward, load_scenario


class Forecast(gym.Wrapper):
    """Shows the next period's weather after the observation."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-1, 1, (13,), np.float32)

    def reset(self, **keywords):
        obs, info = self.env.reset(**keywords)
        self.twin = copy.deepcopy(self.env.unwrapped)
        return np.r_[obs, self.twin.step([4, 1])[0][9:]], info

    def step(self, action):
        obs, *rest = self.env.step(action)
        return np.r_[obs, self.twin.step([4, 1])[0][9:]], *rest


def best_given_the_next_weather(small):
    mdp = exact_dp.tabular("small")
    states, actions = mdp.rewards.shape
    values = small.q_values(mdp.observations).reshape(states, actions).min(axis=1)

    def weather(chains):
        return np.rint(2 * chains).astype(int) @ [3, 1]

    best = np.zeros((states, 9), int)
    for coming in range(9):
        fits = weather(mdp.observations[:, 9:]) == coming
        future = mdp.transitions @ (values * fits) / np.maximum(mdp.transitions @ fits, 1e-300)
        best[:, coming] = (future.reshape(states, actions) - 1e6 * mdp.rewards).argmin(axis=1)
    rows = {obs.tobytes(): row for row, obs in enumerate(mdp.observations)}

    def policy(obs):
        now = [rows[each[:11].tobytes()] for each in obs.astype(np.float32)]
        return np.column_stack(np.divmod(best[now, weather(obs[:, 11:])], 3))

    return exact_dp.DeterministicPolicy(policy)


@pytest.mark.slow
def test_a_policy_that_sees_the_future_gets_the_paired_figure(small):
    with pytest.warns(UserWarning, match="paired difference"):
        score = exact_dp.score(
            best_given_the_next_weather(small), small, wrapper=Forecast, days=256
        )
    low, high = score.regret_ci95
    assert low < -8233 + 1207 and -8233 - 1207 < high < 0  # as 500 days by hand give
    assert sum(score.regret_by_decision.values()) == pytest.approx(score.regret_usd_per_day)


@pytest.mark.filterwarnings("error:.*paired difference")
def test_a_store_that_the_optimum_is_still_draining_raises_no_alarm():
    scenario = load_scenario("small", storage_gwh=100)
    policy = agents.baseline("always-on", scenario)
    score = exact_dp.score(policy, exact_dp.solve(scenario, 1e-3), days=256)
    assert set(score.regret_by_decision) == {"capacity", "storage"}


def test_the_episode_regret_is_the_return_below_the_horizons_optimum(small):
    policy = agents.baseline("myopic", "small")
    least_usd = exact_dp.solve_horizon("small", horizon=672).expected_usd
    solvers, exact = exact_dp.compare({"myopic": policy}, small)
    expected = -1e6 * exact_dp.episode_return(policy, small) - least_usd
    assert exact.episode_regret_usd == pytest.approx(expected, rel=1e-5)
    assert exact.episode_regret_ci95 is None
    assert 0 < solvers.episode_regret_usd < exact.episode_regret_usd

    sampled = pickle.loads(pickle.dumps(exact_dp.score(policy, small, days=512)))
    low, high = sampled.episode_regret_ci95
    assert low < expected < high < 1.3 * expected
    assert exact_dp.score(policy, small, days=8).episode_regret_usd is None


@pytest.mark.parametrize(
    "wrapper", [ShapedReward, lambda env: gym.wrappers.TransformReward(env, abs)]
)
def test_values_and_returns_warn_of_a_wrapper_of_the_reward(small, wrapper):
    for policy in small.policy, lambda obs: [8, 1]:
        for find in exact_dp.policy_values, exact_dp.episode_return:
            with pytest.warns(UserWarning, match="may change the reward"):
                find(policy, small, wrapper=wrapper)

"""Stochastic scores, returns and values, against linear solves on `tabular`."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from sb3_contrib import MaskablePPO
from scipy import sparse
from scipy.sparse.linalg import spsolve
from stable_baselines3 import DQN, PPO
from torch.distributions import Categorical

import agents
import exact_dp
from exact_dp.scoring import scorer
from gridbalance_env import FlatAction, GridBalanceError, load_scenario
from tests.support import random_market, random_scenario, random_solar_scenario

pytestmark = [
    pytest.mark.slow,
]
SEEDS = st.integers(0, 10**4)
KINDS = st.sampled_from([random_scenario, random_solar_scenario, random_market])
TINY = random_scenario(4)


def chain_of(mdp, table):
    """A policy's transition matrix and its expected rewards."""
    states, actions = table.shape
    weights = table.ravel(), np.arange(table.size), actions * np.arange(states + 1)
    return sparse.csr_array(weights) @ mdp.transitions, (table * mdp.rewards).sum(axis=1)


def limit_of(matrix):
    """By squaring the lazy chain's dense matrix, which needs no recurrent classes."""
    power = (matrix.toarray() + np.eye(matrix.shape[0])) / 2
    for _ in range(50):
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    return power


def long_run_usd(mdp, table):
    matrix, rewards = chain_of(mdp, table)
    return -96e6 * mdp.start @ limit_of(matrix) @ rewards


def returns_of(mdp, table, steps, discount):
    matrix, rewards = chain_of(mdp, table)
    values = np.zeros(len(rewards))
    for _ in range(steps):
        values = rewards + discount * (matrix @ values)
    return values


def random_table(mdp, seed):
    """Every action, or a few, or nearly always the same one."""
    rng = np.random.default_rng(seed)
    table = rng.random(mdp.rewards.shape)
    if seed % 3 == 1:
        table *= table >= np.sort(table, axis=1)[:, -2:-1]
    if seed % 3 == 2:
        table = 1e-7 * table + np.eye(table.shape[1])[table.shape[1] // 2]
    return table / table.sum(axis=1, keepdims=True)


def small_enough(make, seed):
    while (scenario := make(seed)).states > 600:
        seed += 1
    return scenario


@settings(max_examples=18)
@given(SEEDS, KINDS)
def test_scores_returns_and_values_agree_with_a_linear_solve(seed, make):
    scenario = small_enough(make, seed)
    mdp = exact_dp.tabular(scenario)
    table = random_table(mdp, seed)
    policy = exact_dp.StochasticPolicy(lambda obs: table[mdp.index(obs)])
    solution = exact_dp.solve(scenario, 1e-10)
    score = exact_dp.score(policy, solution)
    usd = long_run_usd(mdp, table)
    assert score.method == "exact"
    assert score.cost_usd_per_day == pytest.approx(usd, rel=1e-6)
    assert sum(score.cost_parts_usd_per_day.values()) == pytest.approx(usd, rel=1e-6)
    assert score.regret_usd_per_day == pytest.approx(usd - solution.usd_per_day, rel=1e-6, abs=0.1)
    assert score.episode_return == pytest.approx(
        mdp.start @ returns_of(mdp, table, 672, 1), rel=1e-6
    )

    state = seed % len(table)
    options = {"steps": 7, "discount": 0.9, "start": mdp.observations[state]}
    found = exact_dp.episode_return(policy, scenario, **options)
    assert found == pytest.approx(returns_of(mdp, table, 7, 0.9)[state], rel=1e-6)

    matrix, rewards = chain_of(mdp, table)
    values = -1e6 * spsolve((sparse.eye_array(len(table)) - 0.99 * matrix).tocsc(), rewards)
    q = -1e6 * mdp.rewards + 0.99 * (mdp.transitions @ values).reshape(table.shape)
    truth = exact_dp.policy_values(policy, scenario)
    assert truth.error_usd < 1e-6 * abs(values).max()
    within = {"abs": truth.error_usd + 1e-4, "rel": 0}
    assert truth.values(mdp.observations) == pytest.approx(values, **within)
    assert truth.q_values(mdp.observations).reshape(q.shape) == pytest.approx(q, **within)


def test_several_recurrent_classes_count_by_their_probabilities():
    """It starts every block or stops them all, once, and then keeps to that."""
    changes = {"fleet.levels": 3, "fleet.capacity_gw": 6, "load.noise": [], "wind.scale": 0}
    scenario = random_scenario(4, **changes)
    scenario = load_scenario(
        scenario, {"baseload_gw": 0, "load.profile_gw": [5.5] * scenario.periods}
    )
    mdp = exact_dp.tabular(scenario)
    committed = mdp.observations[:, :1]
    first, last = np.eye(mdp.rewards.shape[1])[[0, -1]]
    table = np.where(
        committed == 0, first, np.where(committed == 1, last, 0.3 * first + 0.7 * last)
    )
    assert mdp.start @ (committed[:, 0] == 0.5) > 0.1
    score = exact_dp.score(exact_dp.StochasticPolicy(lambda obs: table[mdp.index(obs)]), scenario)
    assert score.method == "exact"
    assert score.cost_usd_per_day == pytest.approx(long_run_usd(mdp, table), rel=1e-6)


class Heads(torch.nn.Module):
    def __init__(self, env):
        super().__init__()
        self.sizes = env.action_space.nvec.tolist()
        self.layer = torch.nn.Linear(env.observation_space.shape[0], sum(self.sizes))

    def forward(self, obs):
        return tuple(Categorical(logits=part) for part in self.layer(obs).split(self.sizes, -1))


def with_its_table(kind, obs):
    torch.manual_seed(0)
    env = gym.make("GridBalance-v0", scenario=TINY)
    flat = FlatAction(gym.make("GridBalance-v0", scenario=TINY))
    count = flat.action_space.n
    if kind == "random":
        return agents.baseline("random", TINY), np.full((len(obs), count), 1 / count)
    if kind == "dqn":
        model = DQN("MlpPolicy", flat, seed=0)
        model.exploration_rate = 0.25
        return model, 0.75 * np.eye(count)[model.predict(obs, deterministic=True)[0]] + 0.25 / count
    tensor = torch.as_tensor(obs)
    if kind == "module":
        policy = Heads(env)
        heads = policy(tensor)
    elif kind == "ppo":
        policy = PPO("MlpPolicy", env, seed=0)
        policy.policy.action_net.weight.data *= 100
        heads = policy.policy.get_distribution(tensor).distribution
    else:
        policy = MaskablePPO("MlpPolicy", env, seed=0)
        masks = env.unwrapped.codec.action_masks(obs)
        heads = policy.policy.get_distribution(tensor, masks).distributions
    orders, moves = (head.probs.detach().double().numpy() for head in heads)
    table = (orders[:, :, None] * moves[:, None]).reshape(len(obs), -1)
    return policy, table / table.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("kind", ["random", "dqn", "module", "ppo", "masked"])
def test_every_kind_of_policy_with_known_probabilities_is_exact(kind):
    mdp = exact_dp.tabular(TINY)
    policy, table = with_its_table(kind, mdp.observations)
    score = exact_dp.score(policy, TINY, deterministic=False, method="exact")
    assert score.cost_usd_per_day == pytest.approx(long_run_usd(mdp, table), rel=1e-6)
    found = exact_dp.episode_return(policy, TINY, deterministic=False)
    assert found == pytest.approx(mdp.start @ returns_of(mdp, table, 672, 1), rel=1e-6)


def test_probabilities_pass_through_the_policys_wrappers():
    def make_env():
        env = FlatAction(gym.make("GridBalance-v0", scenario=TINY))
        space = gym.spaces.Discrete(2)
        return gym.wrappers.TransformAction(env, lambda a: a * (env.action_space.n - 1), space)

    mdp = exact_dp.tabular(TINY)
    table = np.zeros(mdp.rewards.shape)
    table[:, [0, -1]] = 0.2, 0.8
    policy = exact_dp.StochasticPolicy(lambda obs: np.tile([0.2, 0.8], (len(obs), 1)))
    score = exact_dp.score(policy, env=make_env)
    assert score.cost_usd_per_day == pytest.approx(long_run_usd(mdp, table), rel=1e-6)


def test_a_deterministic_policys_return_from_a_state_is_its_value(small):
    truth = exact_dp.policy_values(small.policy, small, discount=0.9)
    start = {"period": 7, "weather": [2, 0], "committed_gw": 3, "pending_up_gw": 2}
    obs, _ = gym.make("GridBalance-v0", scenario="small").reset(options=start)
    found = exact_dp.episode_return(small.policy, small, steps=200, discount=0.9, start=obs)
    assert -1e6 * found == pytest.approx(truth.values(obs), rel=1e-7)


def test_a_policy_that_reaches_too_many_states_is_sampled_and_says_so(small, monkeypatch):
    uniform = exact_dp.StochasticPolicy(lambda obs: np.full((len(obs), 27), 1 / 27))
    exact = exact_dp.score(uniform, small)
    monkeypatch.setattr(scorer, "_QUICK_STOCHASTIC_STATES", 1000)
    sampled = exact_dp.score(uniform, small, method="auto", days=256)
    assert sampled.method == "sampled" and "can reach over" in sampled.notes[0]
    low, high = sampled.regret_ci95
    assert exact.regret_usd_per_day == pytest.approx(sampled.regret_usd_per_day, abs=high - low)


def test_probabilities_that_change_as_it_acts_are_not_called_exact(small):
    class Cooling:
        calls = 0

        def __call__(self, obs):
            self.calls += 1
            share = 0.5 / self.calls**0.1
            return np.tile((1 - share) * np.eye(27)[13] + share / 27, (len(obs), 1))

    with pytest.raises(GridBalanceError, match="no exact values"):
        exact_dp.policy_values(exact_dp.StochasticPolicy(Cooling()), small)


@pytest.mark.parametrize(
    ("row", "message"),
    [([1.0] * 27, "softmax"), ([np.nan] * 27, "softmax"), ([0.5] * 2, "27 flat")],
)
def test_what_are_not_probabilities_is_refused(row, message, small):
    with pytest.raises(GridBalanceError, match=message):
        exact_dp.score(exact_dp.StochasticPolicy(lambda obs: [row] * len(obs)), small)


def test_values_of_a_large_lattice_are_refused_before_the_policy_is_asked():
    with pytest.raises(GridBalanceError, match='15,000,000 states.*"fleet.levels": 6'):
        exact_dp.policy_values(lambda obs: 1 / 0, "miso-coal")


@settings(max_examples=10)
@given(SEEDS, KINDS, st.booleans())
def test_the_distribution_and_the_relative_values_agree_with_dense_algebra(seed, make, greedy):
    scenario = small_enough(make, seed)
    mdp = exact_dp.tabular(scenario)
    table = random_table(mdp, 3 * seed)
    policy = exact_dp.StochasticPolicy(lambda obs: table[mdp.index(obs)])
    if greedy:
        policy = exact_dp.solve(scenario, 1e-10).policy
        moves = policy.codec.action_space().nvec[1]
        table = np.eye(table.shape[1])[policy.predict(mdp.observations)[0] @ [moves, 1]]
    matrix, rewards = chain_of(mdp, table)
    limit = limit_of(matrix)

    found = exact_dp.state_distribution(policy, scenario)
    assert found.probability(mdp.observations) == pytest.approx(mdp.start @ limit, abs=1e-9)
    assert found.probability(found.observations) == pytest.approx(found.probabilities)
    assert found.probabilities.sum() == pytest.approx(1)
    assert found.probability(found.sample(20)).min() > 0

    usd = -1e6 * rewards
    bias = np.linalg.solve(np.eye(len(usd)) - matrix + limit, usd - limit @ usd)
    truth = exact_dp.policy_values(policy, scenario, discount=None)
    assert truth.usd_per_day == pytest.approx(96 * mdp.start @ limit @ usd, rel=1e-7)
    assert truth.values(mdp.observations) == pytest.approx(bias, abs=0.05)
    q_usd = truth.q_values(mdp.observations).reshape(table.shape)
    assert (table * q_usd).sum(axis=1) == pytest.approx(bias, abs=0.05)


def test_a_policy_whose_average_cost_depends_on_its_start_has_no_relative_values():
    assert exact_dp.policy_values(lambda obs: [8, 1], "small", None).usd_per_day > 4e6
    with pytest.raises(exact_dp.ConvergenceError, match="depends on the state"):
        exact_dp.policy_values(lambda obs: [4, 1], "small", None)


def test_a_return_from_weather_that_never_comes_back():
    passing = {"levels_gw": [0, 2], "transition": [[1, 0], [0.3, 0.7]]}
    scenario = load_scenario(TINY, {"load.noise": [passing], "wind.noise": []})
    mdp = exact_dp.tabular(scenario)
    table = random_table(mdp, 0)
    policy = exact_dp.StochasticPolicy(lambda obs: table[mdp.index(obs)])
    found = exact_dp.episode_return(policy, scenario, steps=6, start=mdp.observations[1])
    assert found == pytest.approx(returns_of(mdp, table, 6, 1)[1], rel=1e-9)

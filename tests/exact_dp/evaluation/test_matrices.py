"""The decision process as matrices, against the environment and the solver."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import exact_dp
from gridbalance_env import FlatAction, GridBalanceError, load_scenario
from tests.support import random_market, random_scenario, random_solar_scenario

SEEDS = st.integers(0, 10**4)
KINDS = st.sampled_from([random_scenario, random_solar_scenario, random_market])
COPIES = 4000


@pytest.mark.slow
@settings(max_examples=15)
@given(SEEDS, KINDS)
def test_its_rows_are_the_environments_own_steps(seed, make):
    scenario = make(
        seed,
        **{"storage.stops_when_full": True}
        if seed % 6 == 1 and make is not random_solar_scenario
        else {},
    )
    mdp = exact_dp.tabular(scenario)
    states, actions = mdp.rewards.shape
    assert np.array_equal(mdp.index(mdp.observations), np.arange(states))
    envs = FlatAction(gym.make_vec("GridBalance-v0", COPIES, scenario=scenario))
    shares = np.bincount(mdp.index(envs.reset(seed=seed)[0]), minlength=states) / COPIES
    assert shares == pytest.approx(mdp.start, abs=0.04)

    rng = np.random.default_rng(seed)
    chosen = rng.integers(states, size=COPIES)
    taken = rng.integers(actions, size=COPIES)
    chosen[COPIES // 2 :] = chosen[0]
    taken[COPIES // 2 :] = taken[0]
    obs, _ = envs.reset(options={"observation": mdp.observations[chosen]})
    assert np.array_equal(obs, mdp.observations[chosen])
    obs, rewards, *_ = envs.step(taken)
    assert rewards == pytest.approx(mdp.rewards[chosen, taken], rel=1e-9, abs=1e-12)
    assert (mdp.transitions[chosen * actions + taken, mdp.index(obs)] > 0).all()
    shares = np.bincount(mdp.index(obs[COPIES // 2 :]), minlength=states) / (COPIES // 2)
    row = mdp.transitions[[chosen[0] * actions + taken[0]]].toarray()[0]
    assert shares == pytest.approx(row, abs=0.05)


@pytest.mark.slow
@settings(max_examples=15)
@given(SEEDS, KINDS)
def test_the_solvers_q_values_solve_its_bellman_equation(seed, make):
    scenario = make(seed)
    mdp = exact_dp.tabular(scenario)
    solution = exact_dp.solve(scenario, 1e-10, discount=0.9)
    q = solution.q_values(mdp.observations).reshape(mdp.rewards.shape) / -1e6
    backed_up = mdp.rewards + 0.9 * (mdp.transitions @ q.max(axis=1)).reshape(q.shape)
    assert q == pytest.approx(backed_up, rel=1e-6, abs=1e-7)
    assert mdp.start @ q.max(axis=1) == pytest.approx(solution.expected_usd / -1e6, rel=1e-6)


def test_a_large_lattice_is_refused_with_one_that_fits():
    with pytest.raises(GridBalanceError, match='5,000,000 pairs.*"fleet.levels": 5'):
        exact_dp.tabular(load_scenario(storage=False))

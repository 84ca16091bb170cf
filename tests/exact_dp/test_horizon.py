import numpy as np
import pytest

import exact_dp
from exact_dp.horizon import least_expected_usd
from exact_dp.kernels.backward import BackwardPass
from exact_dp.kernels.threads import Team
from gridbalance_env import GridBalanceEnv, GridBalanceError
from gridbalance_env.model.weather import weather_of
from tests.reference import Reference
from tests.support import random_scenario


@pytest.mark.parametrize(
    ("seed", "horizon", "discount"),
    [(0, 5, 1), (1, 7, 0.9), (2, 1, 0.5), (3, 6, 0.8), (4, 9, 0.95)],
)
def test_values_match_a_brute_force_recursion(seed, horizon, discount):
    scenario = random_scenario(seed)
    reference, env = Reference(scenario), GridBalanceEnv(scenario)
    solution = exact_dp.solve_horizon(scenario, horizon=horizon, discount=discount)
    obs, values = reference.observations(env), np.zeros(len(reference.states))
    period = np.array([state[0] for state in reference.states])
    for step in reversed(range(horizon)):
        values = reference.back_up(values, discount)[1]
        now = period == step % scenario.periods
        q = solution.policy.q_values(obs[now], step)
        np.testing.assert_allclose(q.min(axis=(1, 2)), values[now], rtol=1e-9, atol=1e-6)
        actions, following = solution.policy.predict(obs[now], step)
        np.testing.assert_allclose(q[np.arange(len(q)), *actions.T], values[now], atol=1e-3)
        assert (following == step + 1).all()
    starts = np.array(
        [
            env.reset(options={"weather": chain_levels})[0]
            for chain_levels in reference.weather_states
        ]
    )
    chances = weather_of(scenario).stationary[env._simulator.codec.decode(starts).weather]
    from_start = solution.policy.q_values(starts).min(axis=(1, 2))
    assert solution.expected_usd == pytest.approx(chances @ from_start)


@pytest.mark.parametrize(("seed", "spare_periods"), [(0, 0), (1, 1), (3, 2)])
def test_stopping_once_each_cycle_adds_the_same_gives_the_whole_recursions_cost(
    seed, spare_periods
):
    scenario = random_scenario(seed)
    horizon = 400 * scenario.periods + spare_periods
    steps = []
    backward_pass = BackwardPass(scenario, np.float64, Team(1))
    early = least_expected_usd(backward_pass, scenario, horizon, lambda *_: steps.append(1), 1e-7)
    assert len(steps) < horizon / 2
    assert early == pytest.approx(
        exact_dp.solve_horizon(scenario, horizon=horizon).expected_usd, rel=1e-7
    )


def test_the_policy_counts_steps_to_the_horizon_and_is_saved(tmp_path):
    exact_dp.solve_horizon("small", horizon=30, discount=0.99).save(tmp_path / "h.npz")
    policy, env = exact_dp.load(tmp_path / "h.npz", "small").policy, GridBalanceEnv("small")
    obs, state = env.reset(seed=0)[0], None
    for _ in range(30):
        action, state = policy.predict(obs, state)
        obs = env.step(action)[0]
    with pytest.raises(GridBalanceError, match="steps 0 to 29"):
        policy.predict(obs, state)


@pytest.mark.parametrize("options", [{"horizon": 0}, {"horizon": 5, "discount": 1.5}])
def test_bad_arguments(options):
    with pytest.raises(GridBalanceError, match="must be"):
        exact_dp.solve_horizon("small", **options)

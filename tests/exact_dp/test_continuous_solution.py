"""What a continuous solution says of states and actions, and its file."""

import gymnasium as gym
import numpy as np
import pytest

import exact_dp
from gridbalance_env import GridBalanceError
from gridbalance_env.simulation.info import COST
from gridbalance_env.simulation.rollout import begin, play
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.intervals import mean_and_interval

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def visited(small_continuous):
    """Observations of the solution's own policy, at all hours."""
    simulator = Simulator(16, True, "small")
    begin(simulator, 0)
    return np.vstack([obs for obs, _, _ in play(small_continuous.policy, simulator, 72)][48:])


def test_differences_of_values_are_differences_of_simulated_costs(small_continuous):
    totals = []
    values = []
    for start in {"weather": [0, 2], "stored_gwh": 0.5}, {"weather": [2, 0], "committed_gw": 2}:
        simulator = Simulator(1024, True, "small")
        begin(simulator, 0, start)
        values.append(small_continuous.values(simulator.observe()[0]))
        totals.append(
            sum(info[COST] for _, _, info in play(small_continuous.policy, simulator, 48))
        )
    mean, (low, high) = mean_and_interval(totals[1] - totals[0])
    assert high - low < 0.15 * mean
    assert values[1] - values[0] == pytest.approx(mean, abs=high - low)


def test_the_policys_action_has_the_least_q_value(small_continuous, visited):
    best = small_continuous.q_values(visited, small_continuous.policy.predict(visited)[0])
    assert np.median(abs(best - small_continuous.values(visited))) < 1
    others = np.random.default_rng(0).normal(0, 0.2, (len(visited), 2))
    assert (small_continuous.q_values(visited, others) > best - 0.1).all()
    with pytest.raises(GridBalanceError, match="action"):
        small_continuous.q_values(visited, [0, 0])


def test_the_value_of_stored_energy_is_the_slope_of_the_values(small_continuous, visited):
    half, more = visited.astype(float), visited.astype(float)
    half[:, 3] = 0.5
    more[:, 3] = 0.5 + 1e-7
    saved = small_continuous.values(half) - small_continuous.values(more)
    slope = saved / (1e-7 * 1000 * small_continuous.scenario.storage.energy_gwh)
    assert small_continuous.storage_value_usd_per_mwh(half) == pytest.approx(slope, abs=0.01)
    assert 10 < np.median(slope) < 70


def test_the_policy_raises_pending_capacity_to_its_targets(small_continuous, visited):
    """The paper's Proposition 2. A block of `small` is 1 GW."""
    state = small_continuous.policy.codec.decode(visited)
    up, down = small_continuous.targets_gw(visited)
    orders = (up - state.pending_up).clip(0) - (down - state.pending_down).clip(0)
    assert orders.min() < -0.05 and orders.max() > 0.05
    assert small_continuous.policy.choose(state)[:, 0] == pytest.approx(orders, abs=0.02)


def test_a_saved_solution_acts_and_values_alike(small_continuous, visited, tmp_path):
    small_continuous.save(tmp_path / "solution.npz")
    loaded = exact_dp.load(tmp_path / "solution.npz", "small")
    assert loaded.to_dict() == small_continuous.to_dict()
    assert np.array_equal(loaded.values(visited), small_continuous.values(visited))
    env = gym.make("GridBalanceContinuous-v0", scenario="small")
    obs, _ = env.reset(seed=0)
    action = loaded.policy.predict(obs)[0]
    assert action in env.action_space
    assert np.array_equal(action, small_continuous.policy.predict(obs)[0])
    with pytest.raises(GridBalanceError, match="continuous solution"):
        exact_dp.evaluate(loaded)

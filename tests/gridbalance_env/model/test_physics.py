import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridbalance_env import GridBalanceContinuousEnv, GridBalanceEnv, load_scenario
from gridbalance_env.model import costs
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.simulation.info import COST_PARTS
from tests.reference import production_usd
from tests.support import random_scenario

seeds, gw = st.integers(0, 10_000), st.floats(0, 8)


@given(seeds, st.sampled_from(["lattice", "continuous", "manual"]))
def test_energy_balances_and_costs_add_up_within_bounds(seed, kind):
    scenario = random_scenario(seed)
    make = GridBalanceEnv if kind == "lattice" else GridBalanceContinuousEnv
    env = make(scenario, curtailment="manual" if kind == "manual" else None)
    env.action_space.seed(seed)
    size = scenario.storage.energy_gwh if scenario.storage else 0
    env.reset(seed=seed, options={"stored_gwh": 0})
    stored = 0.0
    for _ in range(40):
        obs, reward, _, _, info = env.step(env.action_space.sample())
        supply = info["fleet_gw"] + info["peaking_gw"] + info["wind_gw"] - info["curtailed_gw"]
        assert supply == pytest.approx(info["demand_gw"] + info["storage_gw"], abs=1e-9)
        stored += (info["storage_gw"] - info["storage_loss_gw"]) / 4
        assert info["stored_gwh"] == pytest.approx(stored, abs=1e-9)
        assert 0 <= info["stored_gwh"] <= size + 1e-9
        assert info["storage_loss_gw"] >= -1e-9
        assert 0 <= info["fleet_gw"] <= info["capacity_gw"] <= scenario.fleet.capacity_gw + 1e-9
        assert sum(info[key] for key in COST_PARTS[:5]) == pytest.approx(info["cost_usd"], abs=1e-6)
        assert min(info[key] for key in COST_PARTS[:5]) >= -1e-6
        assert reward == pytest.approx(-info["cost_usd"] / 1e6)
        assert env.observation_space.contains(obs)
        assert obs[1] <= obs[0] + 1e-6 <= 1 - obs[2] + 2e-6


@given(seeds, gw, gw, gw)
def test_proposition_1_no_other_output_is_cheaper(seed, capacity, demand, wind):
    scenario = random_scenario(seed, curtailment="economic")
    dispatch = costs.dispatch(grid_of(scenario), capacity, demand, wind)
    chosen = dispatch.fleet_gw + dispatch.peaking_gw
    outputs = np.linspace(max(demand - wind, 0), demand, 200)
    assert outputs[0] - 1e-12 <= chosen <= demand + 1e-12
    brute = min(production_usd(scenario.fleet, q, capacity) for q in outputs)
    assert production_usd(scenario.fleet, chosen, capacity) <= brute + 1e-6


@given(seeds, st.floats(0, 1), st.floats(0.1, 8), st.floats(0, 1), st.floats(0.1, 8))
def test_lemma_1_the_fleet_cost_is_increasing_and_jointly_convex(seed, load1, k1, load2, k2):
    grid = grid_of(random_scenario(seed))
    q1, q2 = load1 * k1, load2 * k2
    first, second = costs.fleet_usd(grid, q1, k1), costs.fleet_usd(grid, q2, k2)
    assert costs.fleet_usd(grid, (q1 + k1) / 2, k1) >= first - 1e-6
    assert costs.fleet_usd(grid, q1, k1 + k2) >= first
    assert costs.fleet_usd(grid, (q1 + q2) / 2, (k1 + k2) / 2) <= (first + second) / 2 + 1e-6


def one_step(action, demand, wind, stored=6.0, **options):
    """The coal fleet with 9 GW dispatchable, 2 pending up and 1 pending down, in still weather."""
    still = {"load": {"profile_gw": [50 + demand]}, "wind": {"profile_gw": [wind]}}
    env = gym.make("GridBalanceContinuous-v0", scenario=load_scenario(changes=still), **options)
    start = {"committed_gw": 10, "pending_up_gw": 2, "pending_down_gw": 1, "stored_gwh": stored}
    env.reset(options=start)
    obs, _, _, _, info = env.step(np.array(action, float))
    return obs[:3] * 15, info


def test_worked_start_with_peakers():
    plant, info = one_step([0.2, 0], demand=14, wind=2)  # start 3 GW
    assert plant == pytest.approx([13, 0.9 * 5, 0.8 * 1])  # [6, 7]
    assert info["capacity_gw"] == pytest.approx(9.3)  # [8]: 9 + 0.1 * 5 - 0.2 * 1
    assert info["cost_usd"] == pytest.approx(3000 * 470 + 250 * (30 * 9.3 + 50 * 2.7))  # [13]


def test_worked_limits_on_orders():
    assert one_step([1, 0], 9, 0)[1]["capacity_gw"] == pytest.approx(9 + 0.1 * 6 - 0.2 * 1)  # [9]
    assert one_step([-1, 0], 9, 0)[1]["capacity_gw"] == pytest.approx(0.8 * 9 + 0.1 * 2)  # [10]


def test_worked_orders_follow_from_the_capacity():
    plant, info = one_step([-0.1, 0], 9, 0)  # with no order K would be 9
    ordered = (9 - info["capacity_gw"]) / 0.2  # [11]
    assert ordered == pytest.approx(1.5)
    assert plant[2] == pytest.approx(0.8 * (1 + ordered))  # [12]


@pytest.mark.parametrize(
    ("demand", "wind", "output", "curtailed", "usd_per_hour"),
    [
        (10, 2, 8, 0, 1000 * (6 * 9 + 18 * 8 + 6 * 64 / 9)),
        (8, 3, 6.3, 1.3, 1000 * (6 * 9 + 18 * 6.3 + 6 * 6.3**2 / 9)),
        (5, 3, 5, 3, 1000 * (6 * 9 + 18 * 6.3 + 6 * 6.3**2 / 9 + 2000 * 1.3)),
    ],
)
def test_worked_economic_curtailment(demand, wind, output, curtailed, usd_per_hour):
    info = one_step([0, 0], demand, wind)[1]  # [21]
    assert (info["fleet_gw"], info["curtailed_gw"]) == pytest.approx((output, curtailed))
    assert info["cost_usd"] == pytest.approx(usd_per_hour / 4)


def test_worked_priority_and_manual_curtailment():
    assert one_step([0, 0], 8, 3, curtailment="priority")[1]["fleet_gw"] == pytest.approx(5)
    assert one_step([0, 0, 0], 8, 3, curtailment="manual")[1]["curtailed_gw"] == pytest.approx(1.5)
    assert one_step([0, 0, -1], 2, 3, curtailment="manual")[1]["curtailed_gw"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("flow", "demand", "before", "after", "draw_gw"),
    [
        (0.5, 9, 6, 6.25, 1 / 0.8),
        (1, 9, 11.9, 12, 2.5),
        (-1, 9, 6, 5.5, -1.88),
        (-1, 9, 0.1, 0, -0.376),
        (-1, 0.94, 6, 5.75, -0.94),
    ],
)
def test_worked_storage(flow, demand, before, after, draw_gw):
    info = one_step([0, flow], demand, 0, stored=before)[1]  # [24]
    assert (info["stored_gwh"], info["storage_gw"]) == pytest.approx((after, draw_gw))

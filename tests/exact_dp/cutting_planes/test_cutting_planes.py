"""The cuts, the certificate and the policy, on random grids and markets."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
import exact_dp
from exact_dp.cutting_planes import simplex
from exact_dp.cutting_planes.certificate import rises
from exact_dp.cutting_planes.cuts import unpacked
from exact_dp.cutting_planes.sweeps import Sweeps, most_cuts
from exact_dp.kernels.threads import Team
from gridbalance_env import load_network
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.system import system_of
from gridbalance_env.simulation.info import COST
from gridbalance_env.simulation.rollout import begin, play
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.intervals import mean_and_interval
from tests.exact_dp.cutting_planes import twin
from tests.support import random_market, random_mesh, random_scenario, random_solar_scenario

pytestmark = pytest.mark.slow
SEEDS = st.integers(0, 10**4)
KINDS = st.sampled_from([random_scenario, random_solar_scenario, random_market, random_market])
TANGENT_ERROR_USD = 0.2  # of the twin's fuel cost


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    """Cuts are valid, and the policy is greedy, however few trial points there are."""
    monkeypatch.setattr("exact_dp.cutting_planes.sweeps._TYPICAL_PATHS", (96, 96))
    for kind in "ONE", "SEVERAL":
        monkeypatch.setattr(f"exact_dp.cutting_planes.sweeps._EXPLORING_PATHS_OF_{kind}", 64)


def iterated(scenario, count):
    sweeps = Sweeps(scenario, np.random.default_rng(0), Team(1), 1e-5)
    for _ in range(count - 1):
        sweeps.backward()
        sweeps.forward()
    sweeps.backward()
    return sweeps


def random_plant(rng, grid):
    """Often on the edge of what is possible."""
    a, m, c = np.sort(rng.uniform(-0.2, 1.2, 3).clip(0, 1)) * grid.blocks
    return np.array([m, m - a, c - m, rng.uniform(-0.2, 1.2, 1).clip(0, 1)[0] * grid.top_level])


@settings(max_examples=16)
@given(SEEDS, KINDS)
def test_every_cut_lies_below_a_backup_by_a_librarys_solver(seed, make):
    scenario = make(seed)
    sweeps = iterated(scenario, 6)
    rng = np.random.default_rng(seed)
    unit_usd = sweeps.policy().unit_usd
    for _ in range(3):
        period, node = rng.integers(sweeps._shifts.shape)
        plant = random_plant(rng, grid_of(scenario))
        future = [unit_usd * rows for rows in twin.by_node(sweeps._cuts[period + 1])]
        heights = twin.by_node(sweeps._cuts[period])[node] @ [*plant, 1]
        usd = unit_usd * (heights.max() + sweeps._shifts[period, node])
        assert usd <= twin.backup_usd(scenario, period, node, plant, future) + TANGENT_ERROR_USD


@settings(max_examples=16)
@given(SEEDS, KINDS)
def test_the_policy_attains_that_backup(seed, make):
    scenario = make(seed)
    policy = iterated(scenario, 4).policy()
    rng = np.random.default_rng(seed)
    simulator = Simulator(3, True, scenario)
    period = int(rng.integers(scenario.periods))
    begin(simulator, seed, {"period": period})
    simulator.plant.T[:] = [random_plant(rng, simulator.grid) for _ in range(3)]
    state = policy.codec.decode(simulator.observe())
    found = policy.q_values_usd(state, policy.choose(state), 0 * policy.shifts)

    size = policy.shifts.shape[1]
    first = (period + 1) % scenario.periods * size
    future = [policy.unit_usd * rows for rows in twin.by_node(policy.cuts)[first : first + size]]
    for usd, node, plant in zip(found, state.weather, np.transpose(state[:4]), strict=True):
        assert usd == pytest.approx(twin.backup_usd(scenario, period, node, plant, future), abs=0.5)


@settings(max_examples=10)
@given(SEEDS, KINDS)
def test_the_certificate_finds_the_least_rise(seed, make):
    scenario = make(seed)
    grid = grid_of(scenario)
    new, *_, old = iterated(scenario, 4)._cuts
    expected = twin.least_rise(grid, twin.by_node(old)[0], twin.by_node(new)[0])
    found = rises(system_of(scenario), old, new, np.full(len(old.first), np.inf), Team(1)).least
    assert found[: old.sizes[0]].min() == pytest.approx(expected, abs=1e-4)


@settings(max_examples=8)
@given(SEEDS, KINDS)
def test_the_lower_bound_lies_below_the_lattices_optimum_and_every_policys_cost(seed, make):
    scenario = make(seed)
    sweeps = iterated(scenario, 40)
    sweeps.certify()
    lattice = exact_dp.solve(scenario)
    assert sweeps.lower == pytest.approx(sweeps.estimate, rel=0.02, abs=1e4)
    assert sweeps.lower <= lattice.upper_usd_per_day + 1e-3
    myopic = agents.baseline("myopic", scenario, continuous=True)
    for policy in sweeps.policy(), lattice.continuous_policy, myopic:
        simulator = Simulator(32, True, scenario)
        begin(simulator, seed)
        usd = [info[COST] for _, _, info in play(policy, simulator, 156)][60:]
        mean, (_, high) = mean_and_interval(np.sum(usd, axis=0))
        assert sweeps.lower <= mean + 2 * (high - mean) + 1e-4 * abs(mean)


@settings(max_examples=16)
@given(SEEDS)
def test_a_networks_policy_attains_the_optimum_of_a_program_with_voltage_angles(seed):
    network = random_mesh(seed, full_stores=False)
    policy = iterated(network, 4).policy()
    rng = np.random.default_rng(seed)
    period, node = rng.integers(policy.shifts.shape)
    plants = np.concatenate([random_plant(rng, grid) for grid in policy.system.grids])
    state = policy.codec.decode(policy.codec.encode(plants[:, None], [period], [node]))
    found = policy.q_values_usd(state, policy.choose(state), 0 * policy.shifts)[0]
    size = policy.shifts.shape[1]
    first = (period + 1) % network.periods * size
    future = [policy.unit_usd * rows for rows in twin.by_node(policy.cuts)[first : first + size]]
    relaxed = twin.network_backup_usd(network, period, node, state.plants[0], future)
    assert found == pytest.approx(relaxed, abs=2)


def test_a_node_never_keeps_more_than_its_share_of_cuts(monkeypatch):
    monkeypatch.setattr("exact_dp.cutting_planes.sweeps._ROOM_BYTES", 0)
    network = load_network("two-zones")
    sweeps = iterated(network, 30)
    sizes = unpacked(sweeps.policy().cuts)[0]
    assert sizes.max() <= most_cuts(system_of(network)) < 2 * sizes.mean()


@given(SEEDS)
def test_a_cut_is_safe_whatever_the_multipliers(seed):
    """The program is |z - x| + 2z for z in [0, 1], so its optimum is x for x in [0, 1]."""
    layout = simplex.Layout(decisions=4, variables=6, one=7)
    basis = simplex.new_basis(layout, simplex.limits_of(layout, []))
    basis.bounds[1, 0] = 1.0
    z, _, _, _, cost, future, x, one = np.eye(layout.width)[:8]
    basis.rows[:] = [z, one - z, cost - z + x, cost + z - x, future - 2 * z, future]
    basis.edges[-1, :6] = np.random.default_rng(seed).normal(1, 1, 6)
    basis.edges[-1, 3:5] = 9
    cut = np.empty(2)
    simplex.safe_cut(basis, cut)
    assert all(cut @ [at, 1] <= at + 1e-12 for at in (0.0, 0.4, 1.0))

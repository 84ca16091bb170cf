"""The DC power flow, against voltage angles."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridbalance_env import GridBalanceError, load_network
from gridbalance_env.model.system import system_of
from tests.support import line, plain_zone, random_mesh

ID = "GridBalanceNetwork-v0"


def incidence_of(network):
    rows = [[(x.origin == z.name) - (x.to == z.name) for x in network.lines] for z in network.zones]
    return np.array(rows, float)


@given(st.integers(0, 10**4))
def test_any_action_balances_each_zone_obeys_each_loop_and_overloads_no_line(seed):
    network = random_mesh(seed)
    env = gym.make(ID, scenario=network)
    obs, _ = env.reset(seed=seed)
    rng = np.random.default_rng(seed)
    incidence = incidence_of(network)
    capacity_gw = np.array([each.capacity_gw for each in network.lines])
    reactance = np.array([each.reactance or 0 for each in network.lines])
    is_free = reactance == 0
    for _ in range(8):
        assert obs in env.observation_space
        action = rng.uniform(-1.5, 1.5, env.action_space.shape)
        obs, *_, info = env.step(action)
        flows_gw = np.array([info[f"line.{name}.flow_gw"] for name in network.line_names])
        asked_gw = capacity_gw * action[2 * len(network.zones) :].clip(-1, 1)
        assert (abs(flows_gw) <= capacity_gw).all()
        assert flows_gw[is_free] == pytest.approx(asked_gw[is_free])
        # The law holds around every loop if some angles explain every line's drop.
        drops = (reactance * flows_gw)[~is_free]
        angles = np.linalg.lstsq(incidence.T[~is_free], drops)[0]
        assert incidence.T[~is_free] @ angles == pytest.approx(drops, abs=1e-5)
        for zone, sent_gw in zip(network.zones, incidence @ flows_gw, strict=True):

            def total(*keys, prefix=f"zone.{zone.name}", info=info):
                return sum(info.get(f"{prefix}.{key}_gw", 0) for key in keys)

            made = total("fleet", "peaking", "supply", "wind", "solar")
            used = total("demand", "storage", "curtailed", "surplus", "export")
            assert made == pytest.approx(used + sent_gw, abs=1e-9)


@given(st.integers(0, 10**4))
def test_every_feasible_flow_can_be_asked_for_and_a_light_request_keeps_its_exports(seed):
    network = random_mesh(seed)
    system = system_of(network)
    rng = np.random.default_rng(seed)
    asked_gw = system.line_gw[:, None] * rng.uniform(-1, 1, (len(network.lines), 4))
    flows_gw = system.flows_gw(asked_gw)
    np.testing.assert_allclose(system.flows_gw(flows_gw), flows_gw, atol=1e-5)
    if system.line_gw.all():
        light_gw = 0.01 * asked_gw * system.line_gw.min(initial=1)
        incidence = incidence_of(network)
        exports_gw = incidence @ system.flows_gw(light_gw)
        np.testing.assert_allclose(exports_gw, incidence @ light_gw, atol=1e-12)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_triangle_shares_by_its_reactances_and_an_overload_slows_its_own_area_alone(unit):
    lines = [
        line("a", "b", 3, reactance=unit),
        line("b", "c", 3, reactance=unit),
        line("a", "c", 1, reactance=unit),
        line("c", "d", 2),
        line("d", "e", 1, reactance=unit),
        line("d", "e", 1, reactance=3 * unit),
    ]
    system = system_of(
        load_network({"zone": [plain_zone(n, [1], 20) for n in "abcde"], "line": lines})
    )
    flows_gw = system.flows_gw(np.array([[0, 0, 0.9, 2, 0, 0.8], [3, 3, 0, 2, 0, 0.8]]).T).T
    np.testing.assert_allclose(flows_gw, [[0.3, 0.3, 0.6, 2, 0.6, 0.2], [0.5, 0.5, 1, 2, 0.6, 0.2]])


@pytest.mark.parametrize("reactance", [0, -1, np.inf, np.nan, "0.1", True])
def test_a_reactance_is_positive_and_finite(reactance):
    with pytest.raises(GridBalanceError, match="reactance"):
        load_network("two-zones", {"line.coast-inland.reactance": reactance})

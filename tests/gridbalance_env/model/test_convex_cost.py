"""The cost's tangent planes, against the cost itself."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridbalance_env import load_scenario
from gridbalance_env.model import convex_cost, costs
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.system import system_of
from tests.support import random_market, random_scenario


@given(st.integers(0, 10**6), st.sampled_from([random_scenario, random_market]))
def test_a_plane_lies_below_the_cost_and_touches_it_where_that_is_convex(seed, make):
    scenario = make(seed)
    rng = np.random.default_rng(seed)
    grid = grid_of(scenario)
    power = demand, renewable = tuple(rng.uniform(0, 6, 2))
    draws = -rng.uniform(0, demand), rng.uniform(0, 3)
    capacities = [0.0, *rng.uniform(0, 7, 15)]
    points = np.column_stack([capacities, [*rng.uniform(*draws, 14), *draws]])

    usd = [costs.dispatch(grid_of(scenario), k, demand + g, renewable).usd for k, g in points]
    planes = np.array([convex_cost.tangent(grid, power, draws, *at) for at in points])
    heights = planes[:, :1] + planes[:, 1:] @ points.T
    assert (heights <= np.array(usd) + 1e-6).all()
    kink = convex_cost.surplus_ends_gw(grid, demand, renewable)
    exact = slice(-2, None) if draws[0] < kink < draws[1] else slice(None)
    assert heights.diagonal()[exact] == pytest.approx(usd[exact], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "changes", "word"),
    [
        ("miso-coal-x4-priority", {}, "priority"),
        ("small", {"storage.stops_when_full": True}, "full"),
        ("small", {"fleet.peaking_usd_per_mwh": 20}, "peakers"),
    ],
)
def test_what_is_not_convex_is_named(name, changes, word):
    (feature,) = convex_cost.relaxed_features(system_of(load_scenario(name, changes)))
    assert word in feature


def test_priority_dispatch_without_storage_is_convex():
    assert (
        convex_cost.relaxed_features(
            system_of(load_scenario("miso-coal-x4-priority", storage=False))
        )
        == []
    )

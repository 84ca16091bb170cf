"""The cost's slope, its kinks and its linear pieces all describe the one cost."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from gridbalance_env.model import costs
from gridbalance_env.model.linear_cost import CAPACITY, LinearCost
from gridbalance_env.model.physics import grid_of
from tests.support import random_scenario

GRIDS = st.integers(0, 50).map(lambda seed: grid_of(random_scenario(seed)))
POWERS = st.integers(1, 900).map(lambda hundredths: hundredths / 100 + 0.001)


@given(GRIDS, POWERS, POWERS, POWERS)
def test_the_marginal_price_is_the_costs_slope(grid, capacity, demand, renewable):
    low, high = (
        costs.dispatch_usd(grid, capacity, 0.0, gw, renewable)
        for gw in (demand + 1e-7, demand + 2e-7)
    )
    price = costs.marginal_price(grid, capacity, demand + 1e-7, renewable)
    assert price == pytest.approx((high - low) / 1e-7, rel=1e-4, abs=1)


@given(GRIDS, POWERS, POWERS)
def test_the_price_jumps_up_only_at_the_kinks(grid, capacity, renewable):
    demands = np.linspace(0, 20, 20_001)
    prices = [costs.marginal_price(grid, capacity, gw, renewable) for gw in demands]
    jumps = demands[1:][np.diff(prices) > 0.05 * costs.typical_price(grid)]
    kinks = np.array(costs.kinks_gw(grid, capacity, renewable))
    assert len(jumps) and all(abs(kinks - gw).min() < 0.002 for gw in jumps)


@given(GRIDS, POWERS, POWERS, POWERS)
def test_the_linear_pieces_lie_just_under_the_cost(grid, capacity, demand, renewable):
    pieces = LinearCost(grid, 40)
    names = list(pieces.variables)
    bounds = pieces.bounds(np.array(demand), np.array(renewable), np.array(0.0))
    found = optimize.linprog(
        [variable.price for variable in pieces.variables.values()],
        [[factors.get(name, 0) for name in names] for factors in pieces.limits.values()],
        [-factors[CAPACITY] * capacity for factors in pieces.limits.values()],
        [[variable.supply_gw for variable in pieces.variables.values()]],
        [demand - renewable],
        [(0, bounds.get(name)) for name in names],
    )
    true_usd = costs.dispatch_usd(grid, capacity, 0.0, demand, renewable)
    assert 0.999 * true_usd <= found.fun <= true_usd * (1 + 1e-9)

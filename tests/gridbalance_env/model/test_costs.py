"""The cost's slope, its kinks and its linear pieces all describe the one cost."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from gridbalance_env.model import costs, reference_prices
from gridbalance_env.model.linear_program import CAPACITY, LinearCost
from gridbalance_env.model.parameters import grid_of
from tests.support import random_market, random_scenario

SEEDS = st.integers(0, 50)
GRIDS = (SEEDS.map(random_scenario) | SEEDS.map(random_market)).map(grid_of)
POWERS = st.integers(1, 900).map(lambda hundredths: hundredths / 100 + 0.001)


@given(GRIDS, POWERS, POWERS, POWERS)
def test_the_marginal_price_is_the_costs_slope(grid, capacity, demand, renewable):
    low, high = (
        costs.dispatch_usd(grid, capacity, 0.0, gw, renewable)
        for gw in (demand + 1e-7, demand + 2e-7)
    )
    price = costs.dispatch(grid, capacity, demand + 1e-7, renewable).price
    assert price == pytest.approx((high - low) / 1e-7, rel=1e-4, abs=1)


@given(GRIDS, POWERS, POWERS)
def test_the_price_jumps_up_only_at_the_kinks(grid, capacity, renewable):
    demands = np.linspace(0, 25, 5001)
    prices = costs.dispatch(grid, capacity, demands, renewable).price
    jumps = demands[1:][np.diff(prices) > 0.05 * reference_prices.typical_price(grid)]
    kinks = np.array(
        [costs.kink_gw(grid, capacity, renewable, n) for n in range(costs.kink_count(grid.steps))]
    )
    assert len(jumps) and all(abs(kinks - gw).min() < 0.006 for gw in jumps)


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
    assert -1e-6 <= true_usd - found.fun <= 1e-4 * capacity * reference_prices.typical_price(grid)

import numpy as np
import pytest

import exact_dp
from gridbalance_env import load_scenario
from gridbalance_studies import Battery
from gridbalance_studies.valuation.battery import stores_for


def test_the_stores_have_exactly_the_batterys_power_and_energy():
    stores = stores_for(load_scenario("miso-coal"), Battery(0.7, hours=1.6), 0.7)
    sizes = [(store.keys["rate_gw"], store.keys["energy_gwh"]) for store in stores]
    assert np.array([store.weight for store in stores]) @ sizes == pytest.approx([0.7, 1.12])


def test_a_large_battery_can_run_at_part_power():
    grid = load_scenario("small", storage=False)
    costs = []
    for power_gw in 0.05, 0.5, 2, 5, 50:
        (store,) = stores_for(grid, Battery(power_gw), power_gw)
        costs.append(exact_dp.solve(load_scenario(grid, {"storage": store.keys})).usd_per_day)
    assert (np.diff(costs) < 5).all() and costs[-1] < 0.9 * costs[0]

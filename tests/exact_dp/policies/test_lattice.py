import numpy as np
import pytest

import exact_dp
from gridbalance_env import GridBalanceEnv, load_scenario
from tests.reference import Reference
from tests.support import random_scenario


def every_state(scenario):
    reference = Reference(scenario)
    return reference.states, reference.observations(GridBalanceEnv(scenario))


@pytest.mark.parametrize("seed", range(0, 20, 2))
def test_proposition_2_ordering_up_to_a_target_is_optimal(seed):
    scenario = random_scenario(seed, storage=None)
    solution, (states, obs) = exact_dp.solve(scenario, 1e-10), every_state(scenario)
    blocks = scenario.fleet.levels - 1
    up, down = np.rint(
        np.array(solution.targets_gw(obs)) * blocks / scenario.fleet.capacity_gw
    ).astype(int)
    _, pending_up, pending_down = np.array([state[1] for state in states]).T
    start, stop = np.maximum(up - pending_up, 0), np.maximum(down - pending_down, 0)
    q, rows = solution.q_values(obs)[..., 0], np.arange(len(obs))
    by_target = np.minimum(q[rows, blocks + start], q[rows, blocks - stop])
    np.testing.assert_allclose(by_target, q.min(axis=1), atol=0.01)
    # Part (iii) is exact only off the lattice; docs/model.md has the MISO figure.
    assert np.mean((start > 0) & (stop > 0)) < 0.02


@pytest.mark.parametrize("seed", [2, 4, 8, 10])
def test_proposition_3_more_water_never_costs_more(seed):
    scenario = random_scenario(seed)
    states, obs = every_state(scenario)
    values = dict(
        zip(states, exact_dp.solve(scenario, 1e-10).q_values(obs).min(axis=(1, 2)), strict=True)
    )
    rises = [
        v - values[t, plant, level - 1, chain_levels]
        for (t, plant, level, chain_levels), v in values.items()
        if level
    ]
    assert max(rises) <= 1e-3
    assert min(rises) < -100


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 8, 10, 11])
def test_more_freedom_never_costs_more(seed):
    def solve(**variation):
        return exact_dp.solve(load_scenario(random_scenario(seed), **variation), 1e-9)

    for storage in (True, False):
        economic, priority = (
            solve(curtailment=c, storage=storage) for c in ("economic", "priority")
        )
        assert economic.lower_usd_per_day <= priority.upper_usd_per_day + 1e-3
    assert solve().lower_usd_per_day <= solve(storage=False).upper_usd_per_day + 1e-3

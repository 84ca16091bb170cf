import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridbalance_env import GridBalanceError, family_grid, load_scenario
from gridbalance_env.scenario import family
from gridbalance_env.scenario.catalog import in_family

numbers = st.integers(0, 2**53)
# Results on a numbered grid must compare across releases, so these may never change.
PINNED = {
    0: (4.489753, 135.051061, 0.40793, 0.245632, 48.722134, 51.963955, 1.272562),
    1: (2.043585, 278.45291, 0.691301, 0.166654, 60.549265, 54.577366, 3.374555),
    999_999: (1.511797, 235.09345, 0.633568, 0.148711, 66.677937, 50.120951, 3.740609),
    1_000_000: (1.372787, 333.760597, 0.588288, 0.188117, 78.962557, 54.214137, 1.568039),
    1_000_015: (1.689161, 76.442354, 0.687517, 0.183587, 60.302567, 53.084163, 3.590894),
}


def splitmix64(seed):
    """The published generator, in Python's own integers."""
    while True:
        seed = (seed + 0x9E3779B97F4A7C15) % 2**64
        bits = (seed ^ seed >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
        yield bits ^ bits >> 31


@pytest.mark.parametrize("n", PINNED)
def test_a_grid_never_changes(n):
    wind, cycling, min_load, startup, peaking, baseload, rate = PINNED[n]
    changes = {
        "fleet.levels": 10,
        "storage.levels": 13,
        "wind.scale": wind,
        "fleet.cycling_usd_per_mw": cycling,
        "fleet.min_load": min_load,
        "fleet.startup_rate": startup,
        "fleet.shutdown_rate": 2 * startup,
        "fleet.peaking_usd_per_mwh": peaking,
        "baseload_gw": baseload,
        "storage.rate_gw": rate,
        "storage.energy_gwh": 3 * rate,
    }
    assert family_grid(n) == load_scenario(f"family-{n}") == load_scenario("miso-coal", changes)


@given(numbers)
def test_the_context_is_the_first_draws_of_splitmix64(n):
    assert next(splitmix64(0)) == 0xE220A8397B1DCDAF
    bits = splitmix64(n)
    draws = [next(bits) / 2**64 for _ in range(7)]
    np.testing.assert_allclose(family.context_of(family_grid(n)), draws, atol=1e-5)


@given(numbers)
def test_every_grid_is_an_ordinary_scenario_on_one_lattice(n):
    grid = family_grid(n)
    assert (grid.states, grid.storage.max_steps) == (28_828_800, 1)
    assert load_scenario(grid.to_dict()) == grid
    assert in_family(grid)


@pytest.mark.parametrize(
    "changes", [{"wind.scale": 7}, {"curtailment": "priority"}, {"storage": None}]
)
def test_a_grid_with_another_change_is_not_in_the_family(changes):
    assert not in_family(load_scenario("family-0", changes))


@pytest.mark.parametrize("n", [-1, 1.5, True, "7", None, 2**70])
def test_a_bad_number_is_refused(n):
    with pytest.raises(GridBalanceError, match="whole number"):
        family_grid(n)


def test_a_file_with_a_grids_name_is_still_that_file(in_empty_folder):
    load_scenario("small").save("family-1")
    assert load_scenario("family-1") == load_scenario("small")

"""The brackets, the limits and the cache."""

import numpy as np
import pytest

import exact_dp
from exact_dp.cutting_planes import bracketing
from exact_dp.runtime import cache
from gridbalance_env import GridBalanceError, load_scenario
from tests.support import DATA

pytestmark = pytest.mark.slow


@pytest.fixture
def brief(monkeypatch, tmp_path):
    """A short simulation, and an empty cache."""
    monkeypatch.setattr(bracketing, "_DAYS", 1)
    monkeypatch.setattr(bracketing, "_BURN_IN_DAYS", 0)
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)


def figures(solution):
    return {key: value for key, value in solution.to_dict().items() if key != "seconds"}


def test_the_brackets_lie_within_those_of_a_separate_program(small_continuous):
    tiny = exact_dp.solve(DATA / "tiny-economic.toml", continuous=True)
    for solution, low, high in (
        (small_continuous, 1_942_874, 1_942_961),
        (tiny, 3_386_166, 3_386_241),
    ):
        assert low < solution.lower_usd_per_day < solution.upper_usd_per_day < high
        assert solution.upper_usd_per_day <= (1 + 1e-5) * solution.lower_usd_per_day
        assert (solution.stopped_by, solution.notes) == ("tolerance", ())


@pytest.mark.usefixtures("brief")
def test_a_seed_repeats_on_any_number_of_threads():
    first, again, other = (
        exact_dp.solve("small", continuous=True, max_sweeps=4, cache=False, **options)
        for options in ({"threads": 1}, {"threads": 3}, {"seed": 1})
    )
    assert figures(first) == figures(again)
    assert np.array_equal(first.policy.planes.blocks, again.policy.planes.blocks)
    assert first.lower_usd_per_day != other.lower_usd_per_day


@pytest.mark.usefixtures("brief")
@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"max_sweeps": 3}, "max_sweeps"),
        ({"time_limit": 1e-9}, "time_limit"),
        ({"tol": 0.01}, "tolerance"),
    ],
)
def test_a_solve_says_what_stopped_it_and_its_bracket_holds(limit, reason, small_continuous):
    solution = exact_dp.solve("small", continuous=True, **limit)
    assert solution.stopped_by == reason
    assert solution.lower_usd_per_day < small_continuous.usd_per_day < solution.upper_usd_per_day
    assert exact_dp.solve("small", continuous=True, **limit).cached == (reason != "time_limit")


@pytest.mark.usefixtures("brief")
def test_a_damaged_entry_of_the_cache_is_made_again(tmp_path):
    first = exact_dp.solve("small", continuous=True, max_sweeps=2)
    (file,) = tmp_path.glob("continuous/*.npz")
    file.write_bytes(file.read_bytes()[:100])
    again = exact_dp.solve("small", continuous=True, max_sweeps=2)
    assert not again.cached and figures(again) == figures(first)
    assert not exact_dp.solve("small", continuous=True, max_sweeps=2, seed=1).cached


@pytest.mark.usefixtures("brief")
def test_a_problem_that_is_not_convex_says_that_its_bracket_may_stay_wide():
    scenario = load_scenario(DATA / "tiny-priority.toml")
    solution = exact_dp.solve(scenario, 1e-4, continuous=True)
    assert "may stay wide" in solution.notes[0]
    assert solution.lower_usd_per_day < solution.upper_usd_per_day
    assert solution.upper_usd_per_day < exact_dp.solve(scenario).usd_per_day


@pytest.mark.parametrize(
    "options",
    [
        {"continuous": True, "discount": 0.9},
        {"continuous": True, "time_limit": 0},
        {"continuous": True, "seed": -1},
        {"time_limit": 5},
    ],
)
def test_options_that_make_no_sense_are_refused(options):
    with pytest.raises(GridBalanceError, match=list(options)[-1]):
        exact_dp.solve("small", **options)

"""The brackets, the limits and the cache."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import exact_dp
from exact_dp.cutting_planes import bracketing
from exact_dp.cutting_planes.simulation import Upper
from gridbalance_env import GridBalanceError, load_scenario
from tests.support import DATA, random_market, random_scenario

pytestmark = pytest.mark.slow


def figures(solution):
    return {key: value for key, value in solution.to_dict().items() if key != "seconds"}


def test_the_brackets_lie_within_those_of_a_separate_program(small_continuous):
    tiny = exact_dp.solve(DATA / "tiny-economic.toml", continuous=True)
    for solution, low, high in (
        (small_continuous, 1_942_874, 1_942_961),
        (tiny, 3_386_166, 3_386_241),
    ):
        assert low < solution.lower_usd_per_day < solution.upper_usd_per_day < high
        assert solution.upper_usd_per_day <= (1 + 2e-5) * solution.lower_usd_per_day


@pytest.mark.usefixtures("few_paths")
def test_a_seed_repeats_on_any_number_of_threads():
    first, again, other = (
        exact_dp.solve("small", continuous=True, max_sweeps=4, cache=False, **options)
        for options in ({"threads": 1}, {"threads": 3}, {"seed": 1})
    )
    assert figures(first) == figures(again)
    assert np.array_equal(first.policy.cuts.rows, again.policy.cuts.rows)
    assert first.lower_usd_per_day != other.lower_usd_per_day


@pytest.mark.usefixtures("few_paths")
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


@pytest.mark.usefixtures("few_paths")
def test_a_damaged_entry_of_the_cache_is_made_again(tmp_path):
    first = exact_dp.solve("small", continuous=True, max_sweeps=2)
    (file,) = tmp_path.glob("continuous/*.npz")
    file.write_bytes(file.read_bytes()[:100])
    again = exact_dp.solve("small", continuous=True, max_sweeps=2)
    assert not again.cached and figures(again) == figures(first)
    assert not exact_dp.solve("small", continuous=True, max_sweeps=2, seed=1).cached


@pytest.mark.usefixtures("few_paths")
def test_a_problem_that_is_not_convex_says_that_its_bracket_may_stay_wide():
    scenario = load_scenario(DATA / "tiny-priority.toml")
    solution = exact_dp.solve(scenario, 1e-4, continuous=True, max_sweeps=60)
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


def overlap(*brackets):
    return max(low for low, _ in brackets) <= min(high for _, high in brackets)


def ends(solution):
    return np.array([solution.lower_usd_per_day, solution.upper_usd_per_day])


@pytest.mark.usefixtures("few_paths")
@settings(max_examples=8, phases=[Phase.generate])
@given(
    st.integers(0, 10**4),
    st.sampled_from([random_scenario, random_market]),
    st.sampled_from([1, 30, 1000]),
    st.lists(st.integers(1, 40), min_size=3, max_size=3),
)
def test_a_bracket_from_any_sweep_overlaps_that_of_a_long_solve(seed, make, longer, stops):
    scenario = make(seed)
    if store := scenario.storage:
        larger = {
            "energy_gwh": longer * store.energy_gwh,
            "levels": longer * (store.levels - 1) + 1,
        }
        scenario = load_scenario(scenario, {f"storage.{key}": x for key, x in larger.items()})
    long, *short = (
        exact_dp.solve(scenario, continuous=True, max_sweeps=stop, cache=False)
        for stop in (80, *stops)
    )
    assert all(overlap(ends(long), ends(each)) for each in short)


@pytest.mark.usefixtures("few_paths")
def test_a_simulation_that_lives_off_a_long_store_is_charged_for_it():
    scenario = load_scenario("small", storage_gwh=200)
    solution = exact_dp.solve(scenario, continuous=True, max_sweeps=65, cache=False)
    assert solution.upper_usd_per_day > 1_888_591  # the proved cost with a store of any size
    assert solution.charge_usd_per_day > 0 and "used up" in solution.notes[0]


@pytest.mark.usefixtures("few_paths")
def test_an_upper_bound_below_the_bound_is_refused_and_never_cached(monkeypatch):
    def too_low(*arguments):
        return Upper(1e6, 1e6 - 10, 1e6 + 10, 0.0, 0.0, 0.0)

    monkeypatch.setattr(bracketing, "upper_bound", too_low)
    for _ in range(2):
        with pytest.raises(exact_dp.ConvergenceError, match="a bug in GridBalance"):
            exact_dp.solve("small", continuous=True, max_sweeps=3)


def test_a_gap_below_the_bound_is_shown(small_continuous):
    too_high = {"lower_usd_per_day": 1_950_000, "upper_usd_per_day": 1_950_010}
    wrong = dataclasses.replace(small_continuous, **too_high)
    with pytest.warns(UserWarning, match="less than the proved lower bound"):
        score = exact_dp.score(wrong.policy, wrong, days=32)
    assert score.optimality_gap_usd_per_day < score.optimality_gap_ci95[1] < -6000


@pytest.mark.usefixtures("few_paths")
def test_a_default_solve_stops_by_its_work_and_forecasts_more(monkeypatch):
    monkeypatch.setattr(bracketing, "_work_budgets", lambda system: (1e9, 1e9))
    solution = exact_dp.solve("two-zones", cache=False)
    assert solution.stopped_by == "progress" and "Twice the time" in solution.notes[-1]
    assert 0 < solution.next_width_usd_per_day < np.ptp(ends(solution))


@pytest.mark.usefixtures("few_paths")
def test_a_gap_needs_no_lattice(monkeypatch):
    scenario = load_scenario("small", {"fleet.levels": 3001})
    optimum = exact_dp.solve(scenario, continuous=True, max_sweeps=10)
    score = exact_dp.score(lambda obs: [1.0, 0.0], optimum, days=16)
    assert score.regret_usd_per_day == score.optimality_gap_usd_per_day > 1e6


@pytest.mark.parametrize(("field", "value"), [(0, 1.5), (1, 1.0), (3, -0.2), (5, 0.9), (7, 7.0)])
def test_values_refuse_an_impossible_observation(small_continuous, field, value):
    obs = gym.make("GridBalanceContinuous-v0", scenario="small").reset(seed=0)[0]
    obs[0] = 0.5
    assert np.isfinite(small_continuous.values(obs))
    obs[field] = value
    with pytest.raises(GridBalanceError, match="No state of this scenario"):
        small_continuous.values(obs)

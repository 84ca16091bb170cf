import pytest

import exact_dp
import gridbalance_studies
from gridbalance_env import load_scenario
from gridbalance_studies import cases


def test_a_sweep_gives_each_combination_and_reports_failures():
    rows = gridbalance_studies.sweep(
        "small", vary={"wind_scale": [1, 2], "fleet.levels": [3, 9000]}
    )
    expected = exact_dp.solve(load_scenario("small", {"fleet.levels": 3}, wind_scale=2))
    assert (rows[2]["wind_scale"], rows[2]["usd_per_day"]) == (2, expected.usd_per_day)
    assert ["GB of memory" in (row["error"] or "") for row in rows] == [False, True, False, True]


def test_cases_side_by_side_give_what_they_do_in_turn(monkeypatch):
    vary = {"wind_scale": [1, 2, 3], "storage_gwh": [0, 0.5]}
    monkeypatch.setattr("exact_dp.solver._FLOAT32_STATES", 0)  # as large cases are solved
    in_turn = gridbalance_studies.sweep("small", vary=vary)
    monkeypatch.setattr(cases, "_at_once", lambda jobs: 3)
    for row, expected in zip(gridbalance_studies.sweep("small", vary=vary), in_turn, strict=True):
        assert row.pop("error") is expected.pop("error") is None
        assert row == pytest.approx(expected, rel=1e-6, abs=1e-3)


def test_a_case_that_starts_from_a_slow_neighbour_gives_what_it_would_alone(monkeypatch):
    solved, solve_from = [], cases.solve_from

    def watched(*arguments, **options):
        solution, recorded = solve_from(*arguments, **options)
        solved.append((options["neighbour"] is not None, solution.sweeps))
        return solution, recorded

    monkeypatch.setattr(cases, "solve_from", watched)
    slow, scales = load_scenario("small", storage_gwh=10), [1.0, 1.02]
    forward, backward = (
        gridbalance_studies.sweep(slow, vary={"wind_scale": order}, breakdown=False)
        for order in (scales, scales[::-1])
    )
    assert [warm for warm, _ in solved] == [False, True, False, True]
    assert solved[1][1] < solved[2][1]
    assert [row["usd_per_day"] for row in forward] == pytest.approx(
        [row["usd_per_day"] for row in backward[::-1]], rel=1e-6
    )

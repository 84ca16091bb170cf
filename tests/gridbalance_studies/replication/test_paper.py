import runpy

import numpy as np
import pytest

import exact_dp
import gridbalance_studies
from exact_dp.iteration import Iteration, coarse_table
from exact_dp.kernels.threads import Team
from exact_dp.runtime.progress import silent
from gridbalance_env import load_scenario
from gridbalance_studies.replication.paper import POLICIES, variant
from gridbalance_studies.replication.published import WIND_SCALES, extra_cost_errors, published
from tests.support import ROOT


def optimum(scenario):
    return exact_dp.solve(scenario).usd_per_day


def optimum_in_float32(scenario):
    """The solver's iteration without its last pass, which would take as long as all the others."""
    with Team(1) as team:
        iteration = Iteration(scenario, team, coarse_table(scenario, team))
        while iteration.gap > 2e-4:
            iteration.advance(2e-4, silent)
    return (iteration.lower + iteration.upper) / 2


def extra_costs(name, table, fleet, scales, solved=optimum):
    def cost(scale, policy):
        return solved(variant(load_scenario(name), table, fleet, scale, policy))

    calm = cost(0, "priority")
    return [
        {"table": table, "fleet": fleet, "wind_scale": scale}
        | {f"extra_{policy}_usd_per_day": cost(scale, policy) - calm for policy in POLICIES}
        for scale in scales
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "fleet", "scale", "millions"),
    [(1, "coal", 1, (0.414, -1.009)), (2, "ngcc", 8, (1.221, 0.939))],
)
def test_known_cells(table, fleet, scale, millions):
    (row,) = extra_costs("miso-coal", table, fleet, [scale])
    found = [row[f"extra_{policy}_usd_per_day"] / 1e6 for policy in POLICIES]
    # One in the last digit: -1.0084 here, and -1.0085 from hourly means that are not rounded.
    assert found == pytest.approx(millions, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rms"), [("miso-coal-fitted", 0.085), ("miso-paper", 0.017)])
def test_the_fitted_scenarios_match_table_1(name, rms):
    rows = [
        row
        for fleet in ("coal", "ngcc")
        for row in extra_costs(name, 1, fleet, WIND_SCALES, optimum_in_float32)
    ]
    assert np.sqrt(np.mean(extra_cost_errors(rows) ** 2)) == pytest.approx(rms, abs=0.001)


@pytest.mark.slow
def test_miso_paper_matches_table_2_which_it_never_saw():
    rows = [
        row
        for fleet in ("coal", "ngcc")
        for row in extra_costs("miso-paper", 2, fleet, WIND_SCALES, optimum_in_float32)
    ]
    assert np.sqrt(np.mean(extra_cost_errors(rows) ** 2)) == pytest.approx(0.024, abs=0.001)


@pytest.mark.slow
def test_another_grid_gets_its_own_figures_and_none_of_the_papers():
    study = gridbalance_studies.paper("small")
    assert (len(study.rows), study.models_paper_grid, study.errors[2]["rms"]) == (24, False, None)
    for row in study.rows:
        parts = sum(row["reduction_by_component_usd_per_day"].values())
        assert parts == pytest.approx(row["reduction_usd_per_day"], abs=20)
        assert set(row["published"].values()) == {None}
    assert not any("$110" in finding["claim"] for finding in study.findings)


def test_every_row_has_an_error_and_fitted_cells_are_marked():
    study = gridbalance_studies.paper(
        load_scenario("miso-paper", {"fleet.levels": 4}, storage=False)
    )
    assert list(study.errors) == [1]
    by_row = {(row["fleet"], row["key"]): row for row in study.errors[1]["rows"]}
    assert set(by_row) == {(f, key) for f in ("coal", "ngcc") for key in published(1, f, 1)}
    assert by_row["coal", "extra_economic_usd_per_day"]["fitted_wind_scales"] == [1, 3, 8]
    assert by_row["ngcc", "curtailed_share_economic"]["fitted_wind_scales"] == []
    ratios = [
        row["reduction_usd_per_mwh"] / row["published"]["reduction_usd_per_mwh"]
        for row in study.rows[:6]
    ]
    expected = np.sqrt(np.mean((np.array(ratios) - 1) ** 2))
    assert by_row["coal", "reduction_usd_per_mwh"]["rms"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "changes", "key", "coal", "gas"),
    [
        ("miso-coal", {}, "cycling_usd_per_mw", 470, 100),
        ("small", {}, "cycling_usd_per_mw", 470, 100),
        ("miso-paper", {}, "cycling_usd_per_mw", 117.5, 25),
        ("miso-paper-ngcc", {}, "cycling_usd_per_mw", 117.5, 25),
        ("small", {"fleet.cycling_usd_per_mw": 1}, "cycling_usd_per_mw", 1, 1),
        ("miso-ngcc", {"fleet.min_gen_usd_per_mwh": 300}, "min_gen_usd_per_mwh", 600, 300),
        ("miso-ngcc", {"fleet.min_load": 0.8}, "min_load", 1, 0.8),
        ("miso-coal", {"fleet.peaking_usd_per_mwh": 80}, "peaking_usd_per_mwh", 80, 80),
    ],
)
def test_a_changed_cost_is_honoured_for_both_technologies(name, changes, key, coal, gas):
    cases = (
        variant(load_scenario(name, changes), 1, fleet, 1, "priority") for fleet in ("coal", "ngcc")
    )
    assert [getattr(case.fleet, key) for case in cases] == [coal, gas]


def test_the_first_step_of_the_fit_finds_the_shipped_weather():
    script = runpy.run_path(str(ROOT / "scripts" / "fit_to_paper.py"))
    assert abs(script["forced_curtailment_errors"]([6.0])).max() < 0.04  # percentage points
    assert abs(script["forced_curtailment_errors"]([3.0])).max() > 0.1
    remade = script["scenario_for"](6.0, 0.25, 0.082, 0.4)
    for ours, shipped in zip(remade.chains, load_scenario("miso-paper").chains, strict=True):
        np.testing.assert_allclose(ours.matrix, shipped.matrix, atol=1e-7)

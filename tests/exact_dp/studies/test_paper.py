import copy

import numpy as np
import pytest

import exact_dp
from exact_dp.studies import findings, paper
from exact_dp.studies.published import WIND_SCALES, published
from gridbalance_env import load_scenario


def extra_costs(name, table, fleet, scales):
    def cost(scale, policy):
        return exact_dp.solve(
            paper.variant(load_scenario(name), table, fleet, scale, policy)
        ).usd_per_day

    calm = cost(0, "priority")
    return [
        {"table": table, "fleet": fleet, "wind_scale": scale}
        | {f"extra_{policy}_usd_per_day": cost(scale, policy) - calm for policy in paper.POLICIES}
        for scale in scales
    ]


@pytest.mark.parametrize(
    ("table", "fleet", "scale", "millions"),
    [(1, "coal", 1, (0.414, -1.009)), (2, "ngcc", 8, (1.221, 0.939))],
)
def test_known_cells(table, fleet, scale, millions):
    (row,) = extra_costs("miso-coal", table, fleet, [scale])
    found = [row[f"extra_{policy}_usd_per_day"] / 1e6 for policy in paper.POLICIES]
    # One in the last digit: -1.0084 here, and -1.0085 from hourly means that are not rounded.
    assert found == pytest.approx(millions, abs=0.001)


def test_the_fitted_scenario_matches_table_1():
    rows = [r for f in ("coal", "ngcc") for r in extra_costs("miso-coal-fitted", 1, f, WIND_SCALES)]
    assert np.sqrt(np.mean(paper.extra_cost_errors(rows) ** 2)) == pytest.approx(0.085, abs=0.001)


@pytest.fixture(scope="module")
def rows():
    return exact_dp.paper("small").rows


def test_components_explain_each_reduction(rows):
    assert len(rows) == 24
    for row in rows:
        parts = sum(row["reduction_by_component_usd_per_day"].values())
        assert parts == pytest.approx(row["reduction_usd_per_day"], abs=20)


def test_findings_follow_the_numbers(rows):
    theirs = [row | published(row["table"], row["fleet"], row["wind_scale"]) for row in rows]
    by_claim = {finding["claim"]: finding for finding in findings.check_findings(theirs)}
    # The paper gives its components as pictures only, so those three claims rest on our rows.
    assert [c for c, f in by_claim.items() if not f["holds"] and "cycling" not in c.lower()] == []
    spoilt = copy.deepcopy(theirs)
    spoilt[1]["reduction_usd_per_mwh"] = 90
    (changed,) = (f for f in findings.check_findings(spoilt) if f != by_claim[f["claim"]])
    assert (changed["holds"], changed["evidence"]) == (
        False,
        "true in 11 of 12 cases; not for coal at x2",
    )


def test_a_grid_without_storage_gives_table_1_alone():
    assert list(exact_dp.paper(load_scenario("small", storage=False)).errors) == [1]

"""Each finding must hold on numbers that agree with the paper, and fail on ones that do not."""

import itertools

import pytest

from gridbalance_env import load_scenario
from gridbalance_studies.replication import claims
from gridbalance_studies.replication.published import WIND_SCALES, published

SCENARIO = load_scenario("miso-paper")
SAVINGS, ABOVE_CALM = (
    "reduction_by_component_usd_per_day",
    "extra_economic_by_component_usd_per_day",
)


def rows_as_published():
    """The paper shows its components as pictures only, so these are made up to fit its words."""
    rows = {}
    for table, fleet, scale in itertools.product((1, 2), ("coal", "ngcc"), WIND_SCALES):
        row = {
            "table": table,
            "fleet": fleet,
            "wind_scale": scale,
            **published(table, fleet, scale),
        }
        shares = {
            "cycling": 1.0,
            "peaking_premium": 0.2 + 0.1 * scale,
            "min_gen": 0.1,
            "part_load": -0.1,
            "curtailment": -0.2,
        }
        row[SAVINGS] = {
            name: share * row["reduction_usd_per_day"] for name, share in shares.items()
        }
        row[ABOVE_CALM] = {
            "cycling": -3.0,
            "min_gen": -2.0,
            "peaking_premium": -1.0,
            "part_load": 1.0,
        }
        row |= {"wind_share": 0.043 * scale, "ideal_benefit_usd_per_day": 1.87e6 * scale}
        rows[table, fleet, scale] = row
    return rows


def outcomes(rows, scenario=SCENARIO):
    found = claims.check_findings(list(rows.values()), scenario, paper_grid=True)
    return {claim.name: each for claim, each in zip(claims.CLAIMS, found, strict=True)}


def test_every_finding_holds_on_the_papers_own_numbers():
    assert [name for name, each in outcomes(rows_as_published()).items() if not each["holds"]] == []


# For each finding: a column, a key in it, and a value that contradicts the finding.
SPOILERS = {
    "ideal_benefit": ((1, "coal", 1), "ideal_benefit_usd_per_day", 2.2e6),
    "extra_cost_grows": ((1, "coal", 3), "extra_priority_usd_per_day", 0.9e6),
    "coal_share_of_ideal": ((1, "coal", 8), "extra_priority_usd_per_day", 4.4e6),
    "gas_adds_less": ((1, "ngcc", 8), "extra_priority_usd_per_day", 3.9e6),
    "gas_share_of_ideal": ((1, "ngcc", 1), "extra_priority_usd_per_day", 0.07e6),
    "gas_share_of_ideal_grows": ((1, "ngcc", 3), "extra_priority_usd_per_day", 0.3e6),
    "signs_of_components": ((1, "coal", 2), (SAVINGS, "part_load"), 1.0),
    "largest_savings": ((1, "ngcc", 4), (SAVINGS, "min_gen"), 0.2e6),
    "cycling_leads_at_first": ((1, "coal", 1), (SAVINGS, "cycling"), 0.2e6),
    "peaking_gains": ((1, "coal", 8), (SAVINGS, "peaking_premium"), 0.9e6),
    "coal_gains_from_wind": ((1, "coal", 3), "extra_economic_usd_per_day", 1.0),
    "why_coal_gains": ((1, "coal", 1), (ABOVE_CALM, "peaking_premium"), -2.5),
    "coal_pays_at_high_wind": ((1, "coal", 6), "extra_economic_usd_per_day", -1.0),
    "priority_curtails_alike": ((1, "ngcc", 2), "curtailed_share_priority", 0.001),
    "coal_curtails_six_per_cent": ((1, "coal", 3), "curtailed_share_economic", 0.08),
    "gas_curtails_less": ((1, "ngcc", 8), "curtailed_share_economic", 0.03),
    "gas_curtails_ever_more": ((1, "ngcc", 2), "curtailed_share_economic", 0.004),
    "coal_curtails_more_then_less": ((1, "coal", 8), "curtailed_share_economic", 0.056),
    "gas_values_it_less": ((1, "ngcc", 8), "reduction_usd_per_day", 3.4e6),
    "curvature": ((1, "coal", 8), "reduction_usd_per_day", 3.6e6),
    "saving_per_mwh": ((1, "coal", 2), "reduction_usd_per_mwh", 90),
    "comparable_per_mwh": ((1, "ngcc", 6), "reduction_usd_per_mwh", 140),
    "coal_gains_with_storage": ((2, "coal", 1), "extra_economic_usd_per_day", 1.0),
    "storage_reduces_curtailment": ((2, "ngcc", 1), "curtailed_share_economic", 0.005),
    "storage_weakens_each_saving": ((2, "coal", 1), (SAVINGS, "min_gen"), 0.09e6),
    "storage_leaves_value": ((2, "ngcc", 1), "reduction_kept_with_storage", 0.2),
    "value_left_grows": ((2, "coal", 2), "reduction_kept_with_storage", 0.6),
    "more_is_left_with_coal": ((2, "ngcc", 8), "reduction_kept_with_storage", 0.9),
    "value_left_soars_with_gas": ((2, "ngcc", 1), "reduction_kept_with_storage", 0.35),
    "storage_raises_value_per_mwh": ((2, "coal", 4), "reduction_usd_per_mwh", 120),
    "gas_value_grows_faster": ((2, "ngcc", 8), "reduction_usd_per_day", 0.3e6),
    "compensation_is_feasible": ((2, "ngcc", 1), "reduction_usd_per_mwh", 49),
}


@pytest.mark.parametrize("name", [claim.name for claim in claims.CLAIMS])
def test_a_number_that_contradicts_a_finding_is_found(name):
    rows, scenario = rows_as_published(), SCENARIO
    if name == "storage_matches_wind":
        scenario = load_scenario(SCENARIO, storage_gwh=6)
    else:
        column, key, value = SPOILERS[name]
        table, key = (
            (rows[column][key[0]], key[1]) if isinstance(key, tuple) else (rows[column], key)
        )
        table[key] = value
    assert not outcomes(rows, scenario)[name]["holds"]


def test_the_evidence_names_the_cases_that_fail():
    rows = rows_as_published()
    rows[1, "coal", 2]["reduction_usd_per_mwh"] = 90
    assert (
        outcomes(rows)["saving_per_mwh"]["evidence"] == "true in 11 of 12 cases; not for coal at x2"
    )

"""Scenarios of format 3."""

import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridbalance_env import GridBalanceError, Scenario, load_scenario
from tests.support import SMALL_MARKET, random_market


@given(st.integers(0, 100))
def test_a_market_loads_back_equal(seed):
    scenario = random_market(seed)
    assert load_scenario(tomllib.loads(scenario.to_toml())) == scenario
    assert scenario.format == 3


def test_a_scenario_is_written_in_the_lowest_format_that_holds_it():
    small = load_scenario("small")
    unused = {"format": 3, "carbon_usd_per_t": 0, "supply": []}
    assert load_scenario(small.to_dict() | unused).to_toml() == small.to_toml()
    assert Scenario.model_validate(small.model_dump()) == small
    assert load_scenario(small, {"curtailment_usd_per_mwh": 5}).format == 3


def test_format_3_is_kept_where_least_cost_differs_from_the_papers_rule():
    data = load_scenario("small").to_dict()
    data["fleet"]["peaking_usd_per_mwh"] = 1.0
    market = load_scenario(data | {"format": 3})
    assert load_scenario(market, wind_scale=2).format == 3
    with pytest.warns(UserWarning, match="Assumption 1"):
        assert market.differences(load_scenario(data)) == ["format"]


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("capacity_gw = 0.4", "capacity_gw = -0.4", r"supply\[0\].capacity_gw"),
        ("0.3, usd_per_mwh = 20.0", "inf, usd_per_mwh = 2000.0", r"export\[0\].capacity_gw"),
        ("usd_per_mwh = -15.0", "usd_per_mwh = nan", r"export\[1\].usd_per_mwh"),
        ('"imports"', '"hydro"', r"supply\[1\].name: 'hydro' is used twice"),
        ('"dump"', '"neighbour"', r"export\[1\].name"),
        ('"dump"', '" "', r"export\[1\].name"),
        ("format = 3", "format = 2", "supply takes format = 3"),
        ("carbon_usd_per_t = 20.0", "carbon_usd_per_t = -50", "carbon_usd_per_t"),
        ("co2_t_per_mwh = 0.95", "co2_t_per_mwh = -1", "fleet.co2_t_per_mwh"),
        ("6.0,\n    18.0,\n    6.0", "0, 0, 0", "production_usd_per_mwh is all zeros"),
        ("6.0,\n    18.0,\n    6.0", "6, 18, -6", "production_usd_per_mwh"),
    ],
)
def test_bad_input_names_the_key(tmp_path, old, new, named):
    path = tmp_path / "bad.toml"
    path.write_text(SMALL_MARKET.read_text().replace(old, new, 1))
    with pytest.raises(GridBalanceError, match=named):
        load_scenario(path)


def test_a_new_key_of_the_fleet_is_refused_in_an_old_format():
    data = load_scenario("small").to_dict()
    data["fleet"]["start_co2_t_per_mw"] = 0
    with pytest.raises(GridBalanceError, match=r"fleet\.start_co2_t_per_mw takes format = 3"):
        load_scenario(data)


def test_a_step_is_set_by_its_name():
    changed = load_scenario(SMALL_MARKET, {"supply.gas turbines.capacity_gw": 2})
    assert [step.capacity_gw for step in changed.supply] == [0.4, 0.5, 2]
    with pytest.raises(GridBalanceError, match="the names are: neighbour, dump"):
        load_scenario(SMALL_MARKET, {"export.France.capacity_gw": 2})


def test_another_fuel_brings_its_own_emissions():
    assert load_scenario(SMALL_MARKET, fleet="ngcc").fleet.co2_t_per_mwh < 0.5
    assert load_scenario("small", fleet="ngcc").format == 1


def test_a_carbon_price_that_nothing_pays_is_warned_of():
    with pytest.warns(UserWarning, match="nothing in this scenario emits"):
        load_scenario("small", {"carbon_usd_per_t": 50})

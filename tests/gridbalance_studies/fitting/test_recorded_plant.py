import numpy as np
import pytest

import exact_dp
from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_studies import fit, sample_record
from tests.support import coarse_germany, market_record

PRICE = "price_eur_per_mwh"
WEATHER = ["load_mw", "wind_mw", "solar_mw"]


@pytest.fixture(scope="module")
def record():
    return market_record()


@pytest.mark.slow
def test_a_sampled_market_balances(record):
    made_mw = record[["wind_mw", "solar_mw", "coal_mw", "gas_mw", "other_mw", "storage_mw"]]
    np.testing.assert_allclose(
        made_mw.sum(axis=1) - record["net_exports_mw"], record["load_mw"], atol=0.01
    )


def test_only_a_market_has_a_plant_to_sample(small):
    with pytest.raises(GridBalanceError, match="format 3"):
        sample_record("small", policy=small.continuous_policy)


@pytest.mark.slow
def test_the_fit_gives_back_the_plant_that_made_the_record(record, tmp_path):
    known = coarse_germany()
    fitted = fit(record, chains="record")
    scenario = fitted.scenario
    assert (scenario.format, scenario.currency, fitted.slow_fuels) == (3, "EUR", ("coal",))
    assert scenario.baseload_gw == pytest.approx(known.baseload_gw, rel=0.02)
    assert scenario.fleet.capacity_gw == pytest.approx(known.fleet.capacity_gw, rel=0.15)
    # Hourly means hide some of the peaks of a store that fills in two hours.
    assert scenario.storage.rate_gw == pytest.approx(known.storage.rate_gw, rel=0.25)
    assert scenario.storage.energy_gwh == pytest.approx(known.storage.energy_gwh, rel=0.25)
    mean_price = exact_dp.evaluate(exact_dp.solve(scenario)).mean_price_usd_per_mwh
    assert mean_price == pytest.approx(record[PRICE].mean(), rel=0.15)

    assert {"baseload_gw", "supply", "storage.rate_gw"} < fitted.measured.keys()
    assert {"fleet.co2_t_per_mwh", "fleet.min_load"} < fitted.assumed.keys()
    fitted.save(tmp_path / "market.toml")
    assert load_scenario(tmp_path / "market.toml") == scenario


def test_exports_end_where_the_records_curtailment_begins(record):
    fitted = fit(record, storage_gwh=0)
    outlet_gw = sum(sale.capacity_gw for sale in fitted.scenario.export)
    surplus_gw = fitted.scenario.baseload_gw - fitted.series.net_gw
    beyond_gw = (surplus_gw - outlet_gw).clip(lower=0)
    assert beyond_gw.mean() == pytest.approx(record["curtailed_mw"].mean() / 1000, rel=0.02)


def test_what_is_given_is_neither_measured_nor_assumed(record):
    fitted = fit(record, capacity_gw=9, changes={"baseload_gw": 18})
    assert (fitted.scenario.fleet.capacity_gw, fitted.scenario.baseload_gw) == (9, 18)
    assert not {"fleet.capacity_gw", "baseload_gw"} & (fitted.measured | fitted.assumed).keys()


def test_the_template_ignores_fuels_and_prices(record):
    record = record.drop(columns="curtailed_mw")
    fitted = fit(record, plant="template")
    assert fitted.scenario == fit(record[WEATHER]).scenario
    assert fitted.scenario.format == 2 and not fitted.measured


def test_fuels_without_prices_have_assumed_costs_in_dollars(record):
    fitted = fit(record.drop(columns=PRICE))
    assert "fleet.capacity_gw" in fitted.measured
    assert "fleet.production_usd_per_mwh" in fitted.assumed and fitted.scenario.currency is None
    assert any("no prices" in warning for warning in fitted.warnings)


def test_prices_without_fuels_have_an_assumed_fleet_and_no_emissions(record):
    fitted = fit(record[[*WEATHER, PRICE]])
    assert "supply" in fitted.measured and "fleet.capacity_gw" in fitted.assumed
    assert fitted.scenario.fleet.co2_t_per_mwh == 0 and fitted.scenario.storage is None


@pytest.mark.parametrize(("round_trip", "warns"), [(0.75, False), (0.93, True)])
def test_a_round_trip_too_good_for_pumped_storage_draws_a_warning(round_trip, warns):
    record = market_record()
    hours = record.index.hour
    record["storage_mw"] = 3000 * (round_trip * hours.isin([18, 19, 20]) - hours.isin([11, 12, 13]))
    assert any("natural inflow" in text for text in fit(record).warnings) == warns


def test_steps_are_measured_only_where_the_record_shows_them(record):
    steps = {"supply", "export"}
    assert steps <= fit(record).measured.keys()
    assert not steps & fit(record.drop(columns=PRICE)).measured.keys()
    without_trade = fit(record.drop(columns=[key for key in record if "port" in key]))
    assert steps & without_trade.measured.keys() == {"supply"} and "export" in without_trade.assumed

import numpy as np
import pandas as pd
import pytest

import exact_dp
import gridbalance_studies
from exact_dp import Battery
from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_studies.valuation.battery import stores_with
from gridbalance_studies.valuation.earnings import _earned_usd, hindsight_usd
from tests.support import market_record, rows_of, run_json

PRICE = "price_eur_per_mwh"
COARSE = {"weather_states": 27, "changes": {"fleet.levels": 4}}
FITTED_HOURS = 28 * 24


@pytest.fixture(scope="module")
def found():
    return gridbalance_studies.value(market_record(), battery=Battery([1, 4]), **COARSE)


@pytest.mark.slow
def test_a_market_is_found_to_fit_its_own_record(found):
    assert found.currency == "EUR" and found.check["fits"]
    assert found.check["price"]["correlation"] > 0.8
    recorded = market_record()[PRICE][FITTED_HOURS:]
    model = found.periods["price_per_mwh"].resample("h").mean()
    assert found.check["price"]["correlation"] == pytest.approx(model.corr(recorded))


def test_a_battery_earns_what_its_flows_are_paid_and_less_for_each_further_gw(found):
    small, large = found.battery
    periods = found.periods
    paid = -24_000 * (periods["battery_gw"] * periods["recorded_price_per_mwh"]).mean()
    assert small["earnings_at_recorded_prices_usd_per_day"] == pytest.approx(paid, rel=0.03)
    assert 0.4 * small["hindsight_usd_per_day"] < paid < small["hindsight_usd_per_day"]
    assert small["model_usd_per_day"] < large["model_usd_per_day"] < 4 * small["model_usd_per_day"]
    yearly_usd = 365.25 * small["model_usd_per_day"]
    repaid_usd = sum(yearly_usd / 1.07**year for year in range(1, 16))
    assert small["break_even_usd_per_kwh"] == pytest.approx(repaid_usd / 2e6)
    assert small["store"] == "alone" and small["co2_change_t_per_day"] is not None


def test_a_full_battery_draws_nothing(found):
    drawn_gw = found.periods["battery_gw"]
    efficiency = 0.85**0.5
    level_gwh = np.cumsum(np.where(drawn_gw > 0, drawn_gw * efficiency, drawn_gw / efficiency)) / 4
    assert np.ptp(level_gwh) == pytest.approx(2, abs=1e-3)


@pytest.mark.slow
def test_the_replay_sees_no_later_price_or_fuel(found):
    record = market_record()
    hidden = [PRICE, "coal_mw", "gas_mw", "storage_mw", "net_exports_mw"]
    record.loc[record.index[FITTED_HOURS:], hidden] = np.nan
    blind = gridbalance_studies.value(record, battery=Battery([1, 4]), **COARSE)
    own = ["price_per_mwh", "fleet_gw", "storage_gw", "battery_gw"]
    pd.testing.assert_frame_equal(blind.periods[own], found.periods[own])
    assert blind.check["fits"] is None and blind.battery[0]["hindsight_usd_per_day"] is None


@pytest.mark.slow
def test_the_command_says_when_the_model_does_not_fit(tmp_path):
    record = market_record()
    record[PRICE] = np.random.default_rng(0).permutation(record[PRICE])
    record.drop(columns="curtailed_mw").to_csv(tmp_path / "grid.csv")
    options = "--weather-states", 27, "--set", "fleet.levels=4", "--periods", tmp_path / "p.csv"
    result = run_json("value", tmp_path / "grid.csv", *options, "--out", tmp_path / "value.html")
    assert result["currency"] == "EUR" and result["check"]["fits"] is False
    assert "may already be curtailed" in " ".join(result["warnings"])
    page = (tmp_path / "value.html").read_text()
    assert "does not fit this market" in page and "€" in page
    rows = rows_of(tmp_path / "p.csv")
    assert len(rows) == 4 * FITTED_HOURS and rows[1]["time"] == "2030-02-04T00:15:00"
    first_price = record[PRICE].iloc[FITTED_HOURS]
    assert float(rows[1]["recorded_price_per_mwh"]) == pytest.approx(first_price)
    assert {"price_per_mwh", "fleet_gw", "storage_gw", "curtailed_gw"} < rows[0].keys()


def test_hindsight_fills_in_the_cheap_hours_and_empties_in_the_dear():
    day = np.repeat([50.0, 10, 50, 90, 50, 50], 16)
    usd = hindsight_usd(Battery(1, hours=2, round_trip=1), pd.Series(np.tile(day, 3)))
    assert usd == pytest.approx(2000 * (90 - 10))


def test_hindsight_loses_energy_on_the_way_in_and_on_the_way_out():
    day = np.repeat([10.0, 50, 90, 50, 50, 10], 16)
    usd = hindsight_usd(Battery(1, hours=2, round_trip=0.81), pd.Series(np.tile(day, 3)))
    assert usd == pytest.approx(2000 * (90 * 0.9 - 10 / 0.9))


def test_energy_left_in_the_store_counts_at_the_mean_price():
    # It draws 1 GW for six cheap hours, loses a tenth of that, and never sells.
    drawn_gw = np.repeat([1.0, 0, 0, 0], 24)
    periods = pd.DataFrame({"storage_gw": drawn_gw, "storage_loss_gw": 0.1 * drawn_gw})
    price = pd.Series(np.repeat([20.0, 60, 60, 60], 24))
    assert _earned_usd(periods, price) == pytest.approx(5400 * 50 - 6000 * 20)


def test_a_battery_moves_the_models_prices_against_itself(found):
    small, large = found.battery
    kept = [
        row["earnings_at_model_prices_usd_per_day"] / row["earnings_at_unmoved_prices_usd_per_day"]
        for row in (small, large)
    ]
    assert 1 > kept[0] > kept[1]


def test_a_pooled_store_adds_exactly_the_batterys_power_and_energy():
    stores = stores_with(load_scenario("miso-coal"), Battery(0.7, hours=1.5), 0.7)
    sizes = [(s.scenario.storage.rate_gw, s.scenario.storage.energy_gwh) for s in stores]
    weights = np.array([store.weight for store in stores])
    assert weights @ sizes == pytest.approx([2 + 0.7, 12 + 1.05])


@pytest.mark.parametrize(
    ("arguments", "option"),
    [((-1,), "power_gw"), ((1, 0), "hours"), ((1, 2, 85), "round_trip")],
)
def test_an_impossible_battery_is_refused(arguments, option):
    with pytest.raises(GridBalanceError, match=option):
        Battery(*arguments)


def test_a_sweep_of_the_storages_power_keeps_its_size():
    storage = load_scenario("small").storage
    rates = [0, storage.rate_gw / 2, storage.rate_gw, 1.5 * storage.rate_gw]
    rows = gridbalance_studies.sweep("small", vary={"storage.rate_gw": rates}, breakdown=False)
    costs = [row["usd_per_day"] for row in rows]
    assert costs == sorted(costs, reverse=True) and len(set(costs)) == 4
    assert costs[2] == pytest.approx(exact_dp.solve("small").usd_per_day, rel=2e-6)

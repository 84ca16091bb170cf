import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import exact_dp
import gridbalance_studies
from gridbalance_cli.reports.valuation import ValuationReport
from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_studies import Battery
from gridbalance_studies.valuation import checks
from gridbalance_studies.valuation.api import _whole
from gridbalance_studies.valuation.arbitrage import by_window
from tests.support import DATA, hourly_frame, market_record, rows_of, run_json, taken_to_fit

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


def test_a_battery_delivers_its_rating_and_draws_nothing_when_full(found):
    drawn_gw = found.periods["battery_gw"]
    assert (drawn_gw.min(), drawn_gw.max()) == pytest.approx((-1, 1))  # its rating, both ways
    level_gwh = np.cumsum(np.where(drawn_gw > 0, 0.85 * drawn_gw, drawn_gw)) / 4
    assert np.ptp(level_gwh) == pytest.approx(2, abs=1e-3)


@pytest.mark.slow
def test_the_replay_sees_no_later_price_or_fuel(found):
    record = market_record()
    hidden = [PRICE, "coal_mw", "gas_mw", "storage_mw", "net_exports_mw"]
    record.loc[record.index[FITTED_HOURS:], hidden] = np.nan
    blind = gridbalance_studies.value(record, battery=Battery([1, 4]), **COARSE)
    own = ["price_per_mwh", "fleet_gw", "storage_gw", "battery_gw"]
    pd.testing.assert_frame_equal(blind.periods[own], found.periods[own])
    assert {row["verdict"] for row in blind.savings + blind.battery} == {"model not tested"}
    assert blind.check["fits"] is None and blind.battery[0]["hindsight_usd_per_day"] is None


@pytest.mark.slow
@pytest.mark.usefixtures("rough_pictures")
def test_the_command_says_when_the_model_does_not_fit(tmp_path):
    record = market_record()
    record[PRICE] = np.random.default_rng(0).permutation(record[PRICE])
    record.drop(columns="curtailed_mw").to_csv(tmp_path / "grid.csv")
    options = "--weather-states", 27, "--set", "fleet.levels=4", "--periods", tmp_path / "p.csv"
    options += "--battery-gw", 1, "--battery-gw", 2
    result = run_json("value", tmp_path / "grid.csv", *options, "--out", tmp_path / "value.html")
    assert result["currency"] == "EUR" and result["check"]["fits"] is False
    assert "may already be curtailed" in " ".join(result["warnings"])
    page = (tmp_path / "value.html").read_text()
    assert "does not fit this market" in page and "€" in page
    assert "its price correlates with the record at only" in page and "estimated" not in page
    withheld = "model_usd", "replay_", "break_even", "co2", "earnings_at_model"
    for rows in result["savings"] + result["battery"], rows_of(tmp_path / "value.csv"):
        assert not [key for row in rows for key in row if key.startswith(withheld) and row[key]]
        assert float(rows[-1]["hindsight_usd_per_day"]) > 0 and not result["sensitivity"]
    rows = rows_of(tmp_path / "p.csv")
    assert len(rows) == 4 * FITTED_HOURS and rows[1]["time"] == "2030-02-04T00:15:00"
    first_price = record[PRICE].iloc[FITTED_HOURS]
    assert float(rows[1]["recorded_price_per_mwh"]) == pytest.approx(first_price)
    assert {"price_per_mwh", "fleet_gw", "storage_gw", "curtailed_gw"} < rows[0].keys()


def test_a_battery_moves_the_models_prices_against_itself(found):
    small, large = found.battery
    kept = [
        row["earnings_at_model_prices_usd_per_day"] / row["earnings_at_unmoved_prices_usd_per_day"]
        for row in (small, large)
    ]
    assert 1 > kept[0] > kept[1]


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


PLANT = DATA / "inputs" / "plant"


@pytest.mark.slow
def test_scarcity_prices_survive_the_fit():
    price = gridbalance_studies.value(PLANT / "steep_prices.csv").check["price"]
    assert price["correlation"] >= 0.9 and price["isotonic_correlation"] >= 0.9
    assert price["model_mean"] == pytest.approx(price["recorded_mean"], rel=0.15)


@pytest.mark.slow
def test_a_daily_shape_from_abroad_pays_the_battery():
    found = gridbalance_studies.value(PLANT / "prices_from_abroad.csv", battery=Battery(0.1))
    assert found.check["fits"]
    for row in found.battery:
        hindsight = row["hindsight_usd_per_day"]
        assert row["earnings_at_recorded_prices_usd_per_day"] >= 0.7 * hindsight
        assert row["fixed_schedule_usd_per_day"] == pytest.approx(0.82 * hindsight, rel=0.01)
        assert row["hindsight_usd_per_kw_year"] == pytest.approx(
            365.25 * hindsight / row["power_gw"] / 1e6
        )


@pytest.mark.slow
@settings(max_examples=4, phases=[Phase.generate])
@given(
    powers=st.lists(st.floats(0.05, 300), min_size=3, max_size=3, unique=True),
    hours=st.floats(0.25, 5),
    round_trip=st.floats(0.3, 1),
    storage_gwh=st.sampled_from([None, 0, 12]),
    plant=st.sampled_from(["auto", "template"]),
)
@taken_to_fit()
def test_a_saving_never_falls_with_size_and_earnings_never_beat_hindsight(
    powers, hours, round_trip, storage_gwh, plant
):
    found = gridbalance_studies.value(
        market_record()[: 24 * 14],
        battery=Battery(powers, hours, round_trip),
        storage_gwh=storage_gwh,
        storage_gw=storage_gwh and 6,
        plant=plant,
        weather_states=27,
        changes={"fleet.levels": 3},
    )
    savings = [row["model_usd_per_day"] for row in found.battery]
    assert savings == sorted(savings) and savings[0] > -100  # the solver's tolerance
    for row in found.battery:
        for key in "earnings_at_recorded_prices_usd_per_day", "fixed_schedule_usd_per_day":
            assert row[key] <= row["hindsight_usd_per_day"] * (1 + 1e-6) + 1e-3


def fits(model, recorded):
    times = pd.date_range("2030-01-01", periods=len(model), freq="h")
    return checks._likeness("price", pd.Series(model, times), pd.Series(recorded, times))


def test_one_spike_decides_no_fit_and_the_daily_spread_counts():
    hours = np.arange(24 * 28)
    weeks, days = 30 * np.sin(hours / 40), 10 * np.sin(hours * np.pi / 12)
    price = 60 + weeks + days
    spike = 20_000 * (hours == 100)
    assert fits(price, price + spike)["fits"]
    noise = np.random.default_rng(0).permutation(price)
    assert fits(noise + spike, price + spike)["correlation"] > 0.99
    assert not fits(noise + spike, price + spike)["fits"]
    by_day = 60 + np.repeat(weeks[::24], 24)
    assert fits(by_day + days / 4, by_day + days)["faults"] == ["daily spread"]
    assert fits(by_day - days, by_day + days)["faults"] == ["daily shape"]


def test_a_fit_is_claimed_only_with_prices_and_a_whole_record(found):
    unpriced = found.periods.assign(recorded_price_per_mwh=np.nan)
    checked = checks.compared(unpriced, True), checks.compared(found.periods, True, closes=False)
    assert all(each["fleet"]["fits"] and each["fits"] is None for each in checked)
    words = ValuationReport(dataclasses.replace(found, check=checked[0])).conclusion()
    assert "No saving is given" in words and "too few prices" in words


def test_a_long_record_fits_only_if_each_season_does(found):
    shuffled = found.periods.assign(recorded_fleet_gw=found.periods["fleet_gw"].to_numpy() * 3)
    seasons = {"May": found.check, "August": checks.compared(shuffled, True)}
    check = checks.with_seasons(found.check, seasons)
    assert check["fits"] is False and "from August, its slow" in checks.why_no_figures(check)


def test_the_lead_names_its_weeks_and_shows_the_spread_between_windows(found):
    battery = Battery([1, 4])
    lead = ValuationReport(found, battery).conclusion()
    assert f"{found.replayed.frame.index[0]:%Y-%m-%d} to" in lead and "too short" in lead

    # A day has 12 cheap hours and 12 dear ones, whose spread grows from one window to the next.
    record = hourly_frame(4 * 28)
    spread = 50 * (1 + np.arange(len(record)) // (24 * 28))
    record["price_eur_per_mwh"] = 40 + spread * (record.index.hour >= 12)
    last_days = {"start": record.index[-24 * 10].date()}
    whole = _whole(gridbalance_studies.read_series(record, **last_days), [record], last_days)
    windows = by_window(Battery(1, round_trip=1), whole)
    for key in "fixed_schedule_usd_per_kw_year", "hindsight_usd_per_kw_year":
        assert [each[key] for each in windows] == pytest.approx(0.7305 * np.array([100, 150, 200]))
    lead = ValuationReport(dataclasses.replace(found, windows=windows), battery).conclusion()
    assert "3 windows" in lead and "73.05 to" in lead

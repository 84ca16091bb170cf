import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridbalance_env import GridBalanceError
from gridbalance_studies import read_series
from tests.support import REAL, hourly_frame, needs_real_files

GRID = hourly_frame(10)
NET_MW = GRID["Load (MW)"] - GRID["Wind (MW)"]
SWING_MW = NET_MW - NET_MW.mean()
COAL_MW = 0.5 * NET_MW
PRICE = (50 + SWING_MW / 100).round(2)


def read(columns, **options):
    return read_series(GRID.assign(**columns), **options)


@pytest.mark.slow
@settings(max_examples=15)
@given(
    st.sampled_from(["Hard coal", "Steinkohle", "Fossil Hard coal - Actual", "Charbon"]),
    st.sampled_from([("MW", 1), ("GW", 1e-3), ("kW", 1e3)]),
    st.sampled_from([("Price (EUR/MWh)", 1), ("Preis [ct/kWh] €", 0.1), ("Spot €/kWh", 1e-3)]),
    st.sampled_from([1, -1]),
)
def test_fuels_prices_and_storage_in_any_words_units_and_signs(coal, unit, price, sign):
    series = read(
        {
            f"{coal} ({unit[0]})": COAL_MW * unit[1],
            price[0]: PRICE * price[1],
            "Pumped storage (MW)": sign * SWING_MW / 10,
        }
    )
    np.testing.assert_allclose(series.plant["coal_gw"], COAL_MW / 1000)
    np.testing.assert_allclose(series.plant["price_per_mwh"], PRICE)
    np.testing.assert_allclose(series.plant["storage_gw"], -SWING_MW / 10_000)
    assert series.currency == "EUR"


def test_options_name_columns_that_no_word_gives_away():
    series = read(
        {"A (MW)": COAL_MW, "B": PRICE, "C (MW)": SWING_MW / 5},
        fuel_columns={"lignite": "A (MW)"},
        price_column="B",
        import_columns="C (MW)",
        currency="PLN",
    )
    np.testing.assert_allclose(series.plant["lignite_gw"], COAL_MW / 1000)
    np.testing.assert_allclose(series.plant["export_gw"], -SWING_MW / 5000)
    assert series.currency == "PLN"


@pytest.mark.parametrize("sign", [1, -1])
def test_the_balance_says_which_way_an_interchange_flows(sign):
    exports_mw = -SWING_MW / 2
    series = read({"Coal (MW)": NET_MW + exports_mw, "Interchange (MW)": sign * exports_mw})
    np.testing.assert_allclose(series.plant["export_gw"], exports_mw / 1000)


@pytest.mark.parametrize(
    ("columns", "key", "message"),
    [
        ({"Interchange (MW)": SWING_MW}, "export_gw", "which way"),
        ({"Coal (GW)": COAL_MW}, "coal_gw", "`plant_unit`"),
        ({"Price": PRICE / 1000}, "price_per_mwh", "too small"),
        ({"Price": PRICE.map("€{}".format)}, "price_per_mwh", "not plain numbers"),
        ({"Battery (MW)": SWING_MW.map("({:.0f})".format)}, "storage_gw", "not plain numbers"),
    ],
)
def test_what_is_unclear_is_left_out_with_a_warning(columns, key, message):
    series = read(columns)
    assert key not in series.plant
    assert message in " ".join(series.plant_warnings)


def test_the_grids_own_price_is_told_from_its_neighbours():
    noise = np.random.default_rng(0).normal(50, 20, len(GRID))
    series = read({"North (EUR/MWh)": noise, "South (EUR/MWh)": PRICE, "Gas price": PRICE * 2})
    np.testing.assert_allclose(series.plant["price_per_mwh"], PRICE)


def test_a_short_file_of_prices_does_not_cut_the_record():
    series = read_series(GRID, PRICE[:100].to_frame("Price (GBP/MWh)"))
    assert len(series.frame) == len(GRID)
    assert (series.plant["price_per_mwh"].count(), series.currency) == (100, "GBP")


def test_a_currency_is_never_converted_or_relabelled():
    with pytest.raises(GridBalanceError, match="contradicts"):
        read({"Price (EUR/MWh)": PRICE}, currency="GBP")


@needs_real_files
def test_smards_own_files():
    (prices,) = (REAL / "smard_prices").glob("*.csv")
    series = read_series(*(REAL / "smard").glob("*.csv"), prices)
    by_hand = pd.read_csv(prices, sep=";", decimal=",").iloc[:, 2]
    assert series.plant["price_per_mwh"].mean() == pytest.approx(by_hand.mean(), abs=0.02)
    assert {"coal_gw", "lignite_gw", "gas_gw", "storage_gw"} < set(series.plant)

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
        ({"Price": PRICE.map("about {}".format)}, "price_per_mwh", "not plain numbers"),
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


def with_title(tmp_path, title, **columns):
    GRID.to_csv(tmp_path / "grid.csv")
    body = pd.DataFrame(columns, GRID.index).to_csv()
    (tmp_path / "mix.csv").write_text(f"{title},\n{body}", encoding="utf-8")
    return read_series(tmp_path / "grid.csv", tmp_path / "mix.csv")


@pytest.mark.parametrize(
    "title",
    ["Day Ahead prices are shared freely", "Licence for load and day-ahead data: CC BY 4.0"],
)
def test_a_market_that_a_title_mentions_makes_no_fuel_a_forecast(tmp_path, title):
    series = with_title(tmp_path, title, **{"Coal (MW)": COAL_MW})
    np.testing.assert_allclose(series.plant["coal_gw"], COAL_MW / 1000)


def test_what_a_title_marks_as_a_forecast_is_named_in_a_warning(tmp_path):
    series = with_title(tmp_path, "Day-ahead generation", **{"Coal (MW)": COAL_MW})
    assert "coal_gw" not in series.plant
    assert any("'Coal (MW)'" in text and "forecast" in text for text in series.plant_warnings)


@pytest.mark.parametrize(("factor", "doubted"), [(0.18, True), (0.5, True), (1, False), (15, True)])
def test_a_price_without_a_unit_is_doubted_by_its_level(factor, doubted):
    series = read({"price": factor * PRICE}, currency="EUR")
    assert any("`price_unit`" in text for text in series.plant_warnings) == doubted


@pytest.mark.parametrize(
    ("form", "currency"),
    [("€ {}", "EUR"), ("{} €", "EUR"), ("£{}", "GBP"), ("{} SEK/MWh", "SEK")],
)
@pytest.mark.parametrize("mark", ".,")
def test_prices_may_be_written_with_their_currency(form, currency, mark):
    price = PRICE - 45 + 100 * (GRID.index.hour > 3)
    cells = price.map(lambda each: form.format(f"{each:.2f}".replace(".", mark)))
    for options in {}, {"price_column": "Price"}:
        series = read({"Price": cells}, **options)
        np.testing.assert_allclose(series.plant["price_per_mwh"], price)
        assert series.currency == currency


def test_naming_a_column_that_cannot_be_read_says_why():
    with pytest.raises(GridBalanceError, match="not plain numbers, as in 'about"):
        read({"Price": PRICE.map("about {}".format)}, price_column="Price")
    with pytest.raises(GridBalanceError, match="`price_column` 'Spot' matches no .* None is left"):
        read({}, price_column="Spot")


@pytest.mark.parametrize("name", ["Coal (Brown)", "coal_brown", "Brown-Coal", "Kohle, braun"])
def test_lignite_in_either_order_of_words(name):
    series = read({f"{name} (MW)": COAL_MW, "Coal (Black) (MW)": 0 * COAL_MW + 100})
    np.testing.assert_allclose(series.plant["lignite_gw"], COAL_MW / 1000)
    np.testing.assert_allclose(series.plant["coal_gw"], 0.1)


PEAKER_MW = SWING_MW.where(SWING_MW.quantile(0.7) < SWING_MW)


def test_a_peaker_that_is_blank_when_off_adds_nothing_then():
    series = read({"Gas CCGT (MW)": COAL_MW, "Gas OCGT (MW)": PEAKER_MW})
    np.testing.assert_allclose(series.plant["gas_gw"], (COAL_MW + PEAKER_MW.fillna(0)) / 1000)
    assert any("'Gas OCGT (MW)'" in text and "off" in text for text in series.plant_warnings)
    assert series.columns[-1]["mean"] == pytest.approx(PEAKER_MW.fillna(0).mean())


def test_a_long_loss_of_readings_is_not_taken_for_a_plant_that_is_off():
    lost = (0 * COAL_MW + 300).mask(GRID.index < GRID.index[72])
    series = read({"Gas CCGT (MW)": COAL_MW, "Gas OCGT (MW)": lost})
    assert series.plant["gas_gw"].isna().sum() == 72
    assert any("'Gas OCGT (MW)' is blank in 30%" in text for text in series.plant_warnings)


def test_a_sum_over_generators_is_what_the_table_of_columns_shows():
    outputs = {"A": COAL_MW, "B": COAL_MW / 3, "C": PEAKER_MW.dropna()}
    long = pd.concat([pd.DataFrame({"Unit": key, "Gas (MW)": mw}) for key, mw in outputs.items()])
    for rows in long, long[long["Unit"] != "C"]:
        series = read_series(GRID, rows, sum_over="Unit")
        assert series.plant["gas_gw"].mean() == pytest.approx(
            rows["Gas (MW)"].sum() / len(GRID) / 1e3
        )
        assert series.columns[-1]["mean"] == pytest.approx(1000 * series.plant["gas_gw"].mean())


@pytest.mark.parametrize(
    ("stamps", "name", "hours"), [("end", "Interval Start", 0), ("start", "Hour Ending", 1)]
)
def test_stamps_moves_no_file_whose_own_header_settles_it(stamps, name, hours):
    load = GRID[["Load (MW)"]].shift(int(stamps == "end"), freq="h")
    wind = GRID[["Wind (MW)"]].shift(hours, freq="h").rename_axis(name)
    series = read_series(load, wind, stamps=stamps)
    np.testing.assert_allclose(1000 * series.frame, GRID)
    assert any("DataFrame 2" in text and "not applied" in text for text in series.warnings)


def test_stamps_overrules_a_header_if_it_can_be_meant_for_no_other_file():
    series = read_series(GRID.rename_axis("Interval Start"), stamps="end")
    assert series.frame.index[0] == GRID.index[0] - pd.Timedelta(hours=1)
    assert any("overrules" in text for text in series.warnings)

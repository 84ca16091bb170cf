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
    st.sampled_from(
        [
            ("storage_mw", 1),
            ("Battery output (MW)", 1),
            ("Battery charging (MW)", -1),
            ("Storage MW (+ charge, - discharge)", -1),
            ("Storage MW (negative = charging)", 1),
        ]
    ),
    st.sampled_from([1, -1]),
)
def test_fuels_prices_and_storage_in_any_words_units_and_signs(coal, unit, price, storage, sign):
    series = read(
        {
            f"{coal} ({unit[0]})": COAL_MW * unit[1],
            price[0]: PRICE * price[1],
            storage[0]: storage[1] * sign * SWING_MW / 10,
        }
    )
    np.testing.assert_allclose(series.plant["coal_gw"], COAL_MW / 1000)
    np.testing.assert_allclose(series.plant["price_per_mwh"], PRICE)
    np.testing.assert_allclose(series.plant["storage_gw"], -sign * SWING_MW / 10_000)
    assert series.currency == "EUR"


def test_options_name_columns_that_no_word_gives_away():
    series = read(
        {"A (MW)": COAL_MW, "B": PRICE, "C (MW)": SWING_MW / 5},
        fuel_columns={"lignite": "A (MW)"},
        price_column="B",
        import_columns="C (MW)",
        currency="PLN",
        price_unit="MWh",
    )
    np.testing.assert_allclose(series.plant["lignite_gw"], COAL_MW / 1000)
    np.testing.assert_allclose(series.plant["export_gw"], -SWING_MW / 5000)
    assert series.currency == "PLN"


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("name", "key"), [("Interchange", "export_gw"), ("Battery", "storage_gw")])
def test_the_balance_says_which_way_a_flow_goes(sign, name, key):
    drawn_mw = SWING_MW / 2
    series = read({"Coal (MW)": NET_MW + drawn_mw, f"{name} (MW)": sign * drawn_mw})
    np.testing.assert_allclose(series.plant[key], drawn_mw / 1000)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Interchange (MW)": SWING_MW}, "Which way does this trade"),
        ({"Battery (MW)": SWING_MW}, "charging=NAME"),
        ({"Coal (GW)": COAL_MW}, "`plant_unit`"),
        ({"Coal": COAL_MW}, "`plant_unit`"),
        ({"Price": PRICE}, "`price_unit`"),
        ({"Price (EUR/MWh)": PRICE.mask(PRICE < 0, -9999)}, "a mark for a missing one"),
        ({"Price": PRICE.map("about {}".format)}, "not plain numbers"),
        ({"Battery (MW)": SWING_MW.map("~{:.0f}".format)}, "not plain numbers"),
    ],
)
def test_what_is_unclear_is_asked_about_unless_it_is_ignored(columns, message):
    with pytest.raises(GridBalanceError, match=message):
        read(columns)
    assert read(columns, ignore_columns=list(columns)).plant.empty


def test_of_several_prices_only_that_of_the_loads_region_is_taken_unasked():
    prices = {"North (EUR/MWh)": 0 * PRICE + 7, "South (EUR/MWh)": PRICE, "Gas price": PRICE * 2}
    with pytest.raises(GridBalanceError, match=r"(?s)`price_column`.*North.*South"):
        read(prices)
    series = read_series(GRID.add_prefix("North ").assign(**prices))
    np.testing.assert_allclose(series.plant["price_per_mwh"], 7)


@pytest.mark.parametrize("cap", [999, 999.99, 9999.99])
def test_a_price_at_its_cap_is_kept(cap):
    price = PRICE.mask(PRICE.quantile(0.95) < PRICE, cap)
    np.testing.assert_allclose(read({"Price (CAD/MWh)": price}).plant["price_per_mwh"], price)


@pytest.mark.parametrize(
    "header",
    [
        ",MW,MW,GBP/MWh\nTime,Load,Wind,Spot",
        "Time,,,Price (£)\nTime,Load (MW),Wind (MW),Price per MWh",
        "Time,Load (MW),Wind (MW),Price per MWh\n,,,£",
        "Time,Load,Wind,Price in GBP\n,MW,MW,per MWh",
    ],
)
def test_a_currency_in_either_header_row_is_found(header, tmp_path):
    rows = GRID.assign(price=PRICE).to_csv(header=False)
    (tmp_path / "grid.csv").write_text(f"{header}\n{rows}", "utf-8")
    series = read_series(tmp_path / "grid.csv")
    assert series.currency == "GBP"
    np.testing.assert_allclose(series.plant["price_per_mwh"], PRICE)


@pytest.mark.parametrize("negative", ["({})", "{}-", "\uff0d{}"])
def test_a_negative_number_as_accountants_write_it(negative):
    cells = SWING_MW.round(1).map(lambda mw: negative.format(-mw) if mw < 0 else str(mw))
    found = read({"storage_mw": cells}).plant["storage_gw"]
    np.testing.assert_allclose(found, -SWING_MW.round(1) / 1000)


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
    series = read_series(*(REAL / "smard").glob("*.csv"), prices, price_column="Deutschland")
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


def test_what_only_a_title_marks_as_a_forecast_is_asked_about(tmp_path):
    with pytest.raises(GridBalanceError, match=r"(?s)forecast.*'Coal \(MW\)'"):
        with_title(tmp_path, "Day-ahead generation", **{"Coal (MW)": COAL_MW})


@pytest.mark.parametrize(
    ("form", "currency"),
    [("€ {}", "EUR"), ("{} €", "EUR"), ("£{}", "GBP"), ("{} SEK/MWh", "SEK")],
)
@pytest.mark.parametrize("mark", ".,")
def test_prices_may_be_written_with_their_currency(form, currency, mark):
    price = PRICE - 45 + 100 * (GRID.index.hour > 3)
    cells = price.map(lambda each: form.format(f"{each:.2f}".replace(".", mark)))
    for options in {}, {"price_column": "Price"}:
        series = read({"Price": cells}, price_unit="MWh", **options)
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


def test_a_peaker_that_is_blank_when_off_adds_nothing_then_once_it_is_named():
    columns = {"Gas CCGT (MW)": COAL_MW, "Gas OCGT (MW)": PEAKER_MW}
    with pytest.raises(GridBalanceError, match=r"(?s)plant is off.*OCGT"):
        read(columns)
    series = read(columns, fuel_columns="gas=Gas*")
    np.testing.assert_allclose(series.plant["gas_gw"], (COAL_MW + PEAKER_MW.fillna(0)) / 1000)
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
        series = read_series(GRID, rows, sum_over="Unit", fuel_columns="gas=Gas")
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

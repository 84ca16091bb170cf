"""Every column is accounted for, and the energy balance finds what names do not."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridbalance_env import GridBalanceError
from gridbalance_studies import read_series
from tests.support import DATA

PLANT = DATA / "inputs" / "plant"
CASES = json.loads((PLANT / "cases.json").read_text())
ANSWERS = {
    "unknown_coal_semicolons.csv": {
        "fuel_columns": {"lignite": "Linyit", "gas": "Doğal Gaz", "hydro": "Barajlı"}
    },
    "coded_names.csv": {"fuel_columns": {"hydro": "NPSHYD"}, "import_columns": "INT*"},
    "load_net_of_solar.csv": {"solar": False},
    "price_by_acronym.csv": {"price_column": "HOEP"},
}
HOURS = np.arange(24 * 10)
SOLAR = 3000 * np.sin(np.pi * (HOURS % 24 - 6) / 12).clip(0).round(3)
LOAD = 10_000 + 1500 * np.sin(np.pi * (HOURS % 24 - 9) / 12) + 400 * np.sin(HOURS / 17)
WIND = 1500 + 700 * np.sin(HOURS / 29)
PRICE = (LOAD - WIND - SOLAR) / 100


def record(**more):
    """Its energy balance closes."""
    columns = {"Load": LOAD, "Wind": WIND, "Solar": SOLAR, "Coal": 2000 + 0.1 * LOAD}
    columns["Gas"] = LOAD - WIND - SOLAR - columns["Coal"]
    return pd.DataFrame(columns | more, pd.date_range("2031-04-07", periods=len(HOURS), freq="h"))


def said(series):
    return " ".join(series.warnings + series.plant_warnings)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["files"][-1])
def test_each_awkward_plant_file_is_read_rightly_or_asked_about(case):
    files = [PLANT / name for name in case["files"]]
    if files[-1].name in ANSWERS:
        with pytest.raises(GridBalanceError, match=case.get("or_warn") or case["must_warn"]):
            read_series(*files, **case["options"])
    series = read_series(*files, **case.get("options", {}) | ANSWERS.get(files[-1].name, {}))
    means = pd.concat([series.frame, series.plant], axis=1).mean()
    assert {key: means.get(key) for key in case["means"]} == {
        key: mean and pytest.approx(mean, rel=0.01) for key, mean in case["means"].items()
    }


def test_a_record_that_adds_up_draws_no_warning_and_lists_every_column():
    series = read_series(record(Temperature=20 - PRICE / 10), unit="MW")
    assert said(series) == ""
    assert series.balance["closes"] and series.balance["mismatch"] < 1e-9
    roles = {row["name"]: row["role"] for row in series.columns}
    assert roles == {name: name.lower() for name in record()} | {"Temperature": "unused"}
    assert series.columns[0]["mean"] == pytest.approx(LOAD.mean())


@settings(max_examples=6)
@given(st.text("bdfjkqxz", min_size=4, max_size=9), st.sampled_from(["Coal", "Gas"]))
def test_a_fuel_under_any_name_is_asked_about(name, fuel):
    table = record().rename(columns={fuel: name})
    with pytest.raises(GridBalanceError, match=f"(?s)`fuel_columns.*`ignore_columns`.*'{name}'"):
        read_series(table, unit="MW")
    assert read_series(table, unit="MW", fuel_columns={fuel: name}).balance["closes"]
    series = read_series(table, unit="MW", ignore_columns=name)
    assert series.balance["surplus_gw"] < -2 and "ignored" in str(series.columns)


def test_a_column_that_is_no_power_is_found_by_the_balance():
    with pytest.raises(GridBalanceError, match="only without 'Coal t'"):
        read_series(record(**{"Coal t": 0.9 * record()["Coal"].to_numpy()}), unit="MW")


def test_one_message_has_every_question_and_one_more_run_is_enough(tmp_path):
    table = record(Aurinko=SOLAR / 9, Zufluss=WIND, **{"Price A": PRICE, "Price B": 2 * PRICE})
    table = table.rename(columns={"Wind": "Wind east"}).assign(**{"Wind west": WIND / 2})[:120]
    table.shift(freq="h").to_csv(tmp_path / "a.csv", date_format="%d/%m/%Y %H:%M")
    with pytest.raises(GridBalanceError) as refusal:
        read_series(tmp_path / "a.csv")
    answers = {
        "date_order": "dmy",
        "stamps": "end",
        "unit": "MW",
        "wind_columns": "Wind east",
        "solar_columns": "Solar",
        "price_column": "Price A",
        "price_unit": "MWh",
        "ignore_columns": ["Aurinko", "Zufluss"],
    }
    named = [*(f"`{option}" for option in answers), "Wind west", "Price B", "Aurinko", "Zufluss"]
    assert [text for text in named if text not in str(refusal.value)] == []
    series = read_series(tmp_path / "a.csv", **answers)
    np.testing.assert_allclose(series.net_gw, (LOAD - WIND - SOLAR)[:120] / 1000)


@pytest.mark.parametrize(
    "more",
    [
        {
            "Temp (F)": 300 + PRICE,
            "row": HOURS,
            "Wind speed": WIND / 100,
            "Solar irradiance": SOLAR,
        },
        {"Total generation": 1.1 * LOAD, "Nettokuorma": LOAD - WIND - SOLAR},
        {"Uusiutuvat": WIND + SOLAR, "Load forecast": LOAD + 9, "Frequency": 50 + PRICE / 1e3},
    ],
)
def test_an_ordinary_file_draws_no_question(more):
    series = read_series(record(**more).drop(columns=["Coal", "Gas"]), unit="MW")
    np.testing.assert_allclose(series.net_gw, (LOAD - WIND - SOLAR) / 1000)


def test_a_file_that_gives_nothing_is_named():
    other = record()[["Coal"]].rename(columns={"Coal": "Humidity"}) / 1000
    assert "No column of DataFrame 2" in said(read_series(record(), other, unit="MW"))


@pytest.mark.parametrize(
    ("name", "factor"), [("Price (EUR)", 0.1), ("Price", 0.3), ("Price", 20), ("Price (JPY)", 1)]
)
def test_a_price_that_the_unit_may_not_cover_is_asked_about(name, factor):
    table = record(**{name: factor * PRICE})
    with pytest.raises(GridBalanceError, match="`price_unit`"):
        read_series(table, unit="MW", price_column=name)
    answered = read_series(table, unit="MW", price_unit="cents/kWh")
    assert answered.plant["price_per_mwh"].mean() == pytest.approx(10 * factor * PRICE.mean())


@pytest.mark.parametrize("written", ["{}時", "{}时00分", "{}시", "{0}時～{0}時59分"])
def test_east_asian_hours_are_read(written, tmp_path):
    table = record()[["Load", "Wind"]]
    table.insert(0, "日付", table.index.strftime("%Y/%m/%d"))
    table.insert(1, "時刻", [written.format(hour) for hour in table.index.hour])
    table.to_csv(tmp_path / "grid.csv", index=False)
    np.testing.assert_allclose(
        read_series(tmp_path / "grid.csv", unit="MW").frame["load_gw"], LOAD / 1000
    )


@pytest.mark.parametrize(
    "header",
    [lambda h: f"HE{h + 1:02}", lambda h: str(h + 1), lambda h: f"{h}:00", lambda h: f"{h}時"],
)
def test_hours_across_a_row_are_read(header, tmp_path):
    wide = pd.DataFrame(WIND.reshape(-1, 24), columns=[*map(header, range(24))])
    wide.insert(0, "Date", record().index[::24].strftime("%Y-%m-%d"))
    wide.assign(Total=WIND.reshape(-1, 24).sum(axis=1)).to_csv(tmp_path / "wind.csv", index=False)
    series = read_series(record()[["Load"]], tmp_path / "wind.csv", unit="MW")
    np.testing.assert_allclose(series.frame["wind_gw"], WIND / 1000)


def test_every_refusal_points_to_the_plain_layout():
    with pytest.raises(
        GridBalanceError, match=r"(?s)states no unit.*plain CSV.*gridbalance sample"
    ):
        read_series(record())

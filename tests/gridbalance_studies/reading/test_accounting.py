"""Every column is accounted for, and the energy balance finds what names do not."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridbalance_env import GridBalanceError
from gridbalance_studies import read_series
from tests.support import DATA

PLANT = DATA / "inputs" / "plant"
CASES = json.loads((PLANT / "cases.json").read_text())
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
def test_each_awkward_plant_file_is_read_rightly_or_warned_of(case):
    series = read_series(*(PLANT / name for name in case["files"]), **case.get("options", {}))
    means = pd.concat([series.frame, series.plant], axis=1).mean()
    found = {key: means.get(key) for key in case["means"]}
    is_right = found == {
        key: mean and pytest.approx(mean, rel=0.01) for key, mean in case["means"].items()
    }
    assert is_right or case.get("or_warn", "no excuse") in said(series), found
    assert case.get("must_warn", "") in said(series)


def test_a_record_that_adds_up_draws_no_warning_and_lists_every_column():
    series = read_series(record(Temperature=20 - PRICE / 10), unit="MW")
    assert said(series) == ""
    assert series.balance["closes"] and series.balance["mismatch"] < 1e-9
    roles = {row["name"]: row["role"] for row in series.columns}
    assert roles == {name: name.lower() for name in record()} | {"Temperature": "unused"}
    assert series.columns[0]["mean"] == pytest.approx(LOAD.mean())


@given(st.text("bdfjkqxz", min_size=4, max_size=9), st.sampled_from(["Coal", "Gas"]))
def test_a_fuel_under_any_name_is_missed_aloud(name, fuel):
    series = read_series(record().rename(columns={fuel: name}), unit="MW")
    assert not series.balance["closes"] and series.balance["surplus_gw"] < -2
    assert f"It would be 0% with '{name}'" in said(series) and "large beside" in said(series)


def test_a_column_that_is_no_power_is_found_by_the_balance():
    series = read_series(record(**{"Coal t": 0.9 * record()["Coal"].to_numpy()}), unit="MW")
    assert "It would be 0% without 'Coal t'" in said(series)


def test_a_file_that_gives_nothing_is_named():
    other = record()[["Coal"]].rename(columns={"Coal": "Humidity"}) / 1000
    assert "Nothing is read from DataFrame 2" in said(read_series(record(), other, unit="MW"))


@pytest.mark.parametrize(
    ("name", "factor"),
    [("Price (EUR)", 0.1), ("Price (EUR/MWh)", 1000), ("Price (EUR/kWh)", 1), ("Price (JPY)", 0.2)],
)
def test_an_unclear_or_implausible_price_is_asked_about(name, factor):
    table = record(**{name: factor * PRICE})
    assert "`price_unit`" in said(read_series(table, unit="MW"))
    with pytest.raises(GridBalanceError, match="`price_unit`"):
        read_series(table, unit="MW", price_column=name)
    answered = read_series(table, unit="MW", price_unit="cents/kWh")
    assert answered.plant["price_per_mwh"].mean() == pytest.approx(10 * factor * PRICE.mean())


def test_the_choice_of_a_price_does_not_depend_on_the_last_day():
    early = HOURS < 48
    noise = np.random.default_rng(0).normal(70, 20, len(HOURS))
    prices = {"A": np.where(early, PRICE, noise), "B": np.where(early, noise, PRICE)}
    table = record(**{f"Price {zone} (EUR/MWh)": price for zone, price in prices.items()})
    chosen = [
        [
            row["name"]
            for row in read_series(table, unit="MW", end=end).columns
            if row["role"] == "price"
        ]
        for end in ("2031-04-09", "2031-04-12", None)
    ]
    assert chosen == [["Price B (EUR/MWh)"]] * 3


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

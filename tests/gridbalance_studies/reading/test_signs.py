"""Misreadings that the numbers themselves give away."""

import json
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gridbalance_env import GridBalanceError
from gridbalance_studies import read_series
from gridbalance_studies.reading import containers
from tests.support import DATA, assert_same, hourly_frame

MORE = DATA / "inputs" / "more"
CASES = json.loads((MORE / "cases.json").read_text())
REFUSALS = {
    "capacity_factor_small_grid.csv": "between 0 and 1",
    "hour_ending_local_time.csv": "`stamps='end'`",
    "solar_glued_name.csv": "looks like solar",
}


def with_sun(name):
    frame = hourly_frame()
    frame[name] = 4000 * np.sin((frame.index.hour - 6) / 12 * np.pi).to_numpy().clip(0).round(3)
    return frame


def assert_as_listed(series, case):
    load = series.frame["load_gw"]
    assert load.groupby(load.index.hour).mean().idxmax() == case["peak_hour"]
    for role in "load", "wind", "solar":
        mean = getattr(series, f"mean_{role}_gw")
        assert mean == pytest.approx(case.get(f"mean_{role}_gw", 0), abs=1e-4)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["kind"])
def test_each_listed_case(case):
    (name,) = case["files"]
    options = {"unit": case["args"][1]} if case["args"] else {}
    if name in REFUSALS:
        with pytest.raises(GridBalanceError, match=REFUSALS[name]):
            read_series(MORE / name, **options)
        options = {"solar_columns": "totsolar"} if "solar" in name else {"stamps": "end"}
    if case["mean_load_gw"] is not None:
        assert_as_listed(read_series(MORE / name, **options), case)


def test_the_cases_that_need_words():
    assert read_series(MORE / "04.05.31_report.csv").frame.index[0] == pd.Timestamp("2031-05-04")
    assert not any("clock" in warning for warning in read_series(MORE / "duck_curve.csv").warnings)
    assert read_series(MORE / "already_curtailed.csv").mean_solar_gw == pytest.approx(
        0.19, abs=1e-3
    )
    assert "Wind often exceeds the load" in read_series(MORE / "windy_grid.csv").warnings[0]


def test_solar_is_known_by_its_shape_in_any_language():
    frame = with_sun("Aurinkovoima (MW)")
    with pytest.raises(GridBalanceError, match=r"(?s)looks like solar.*Aurinkovoima"):
        read_series(frame)
    assert read_series(frame, solar=False).mean_solar_gw == 0
    assert read_series(frame, solar_columns="Aurinko").mean_solar_gw > 1


def test_wind_under_an_unknown_name_is_asked_about():
    frame = with_sun("Solar (MW)").rename(columns={"Wind (MW)": "Tuuli (MW)"})
    with pytest.raises(GridBalanceError, match=r"(?s)`wind_columns`.*Tuuli"):
        read_series(frame)
    assert read_series(frame, ignore_columns="Tuuli").mean_wind_gw == 0


@pytest.mark.parametrize(
    ("title", "names", "options"),
    [
        ("time in UTC\n", ["time", "local_time"], {}),
        ("", ["time", "Local time"], {}),
        ("Times are in UTC\n", ["time"], {"timezone": "Asia/Tokyo"}),
        ("", ["time", "stamp"], {"ignore_columns": "time"}),
    ],
)
def test_stamps_in_utc_beside_local_ones(title, names, options, tmp_path):
    frame = hourly_frame()
    stamps = frame.index - pd.Timedelta(hours=9), frame.index
    table = pd.DataFrame(dict(zip(names, stamps, strict=False)), frame.index).join(frame)
    (path := tmp_path / "grid.csv").write_text(title + table.to_csv(index=False))
    assert_same(read_series(path, **options))
    if "stamp" in names:
        with pytest.raises(GridBalanceError, match="has the local time"):
            read_series(path)


def test_solar_from_a_file_on_another_clock_is_asked_about():
    with pytest.raises(GridBalanceError, match="another clock"):
        read_series(hourly_frame(), with_sun("Solar (MW)")["Solar (MW)"].shift(freq="6h"))


def test_a_small_grid_in_gw_is_not_taken_for_shares():
    frame = (hourly_frame() / 10_000).set_axis(["load", "wind"], axis=1)
    assert read_series(frame, unit="GW").mean_wind_gw == pytest.approx(frame["wind"].mean())


@pytest.mark.parametrize(("minutes", "first"), [(30, 1), (60, 0)])
def test_a_counter_and_its_stamps_must_agree(minutes, first):
    frame = hourly_frame().resample(f"{minutes}min").ffill().iloc[5:-7]
    frame["Period"] = (60 * frame.index.hour + frame.index.minute) // minutes + first
    assert read_series(frame).frame.index[0] == frame.index[0]
    with pytest.raises(GridBalanceError, match="`stamps='end'`"):
        read_series(frame.shift(freq=f"{minutes}min"))


def test_a_title_that_is_later_than_the_name_is_asked_about(tmp_path):
    rows = hourly_frame(1).set_axis([f"{hour}:00" for hour in range(24)]).rename_axis("time")
    (path := tmp_path / "2031-05-04.csv").write_text("Grid, 2031-05-05\n" + rows.to_csv())
    with pytest.raises(GridBalanceError, match="may be of an earlier day"):
        read_series(path)


def test_a_lost_reading_among_ordinary_ones_is_still_no_load():
    frame = hourly_frame()
    frame.iloc[36, 0] = -5
    assert read_series(frame).frame["load_gw"].min() > 50


@pytest.mark.parametrize("cell", ["A1048576", "XFD1048576"])
def test_a_stray_cell_far_below_a_table_costs_nothing(tmp_path, monkeypatch, cell):
    monkeypatch.setattr(containers, "LIMIT_MB", 5)  # so much is reserved for any file
    hourly_frame().to_excel(path := tmp_path / "grid.xlsx")
    book = openpyxl.load_workbook(path)
    book.active[cell] = "x"
    book.save(path)
    tracemalloc.start()
    series = read_series(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_same(series)
    assert peak < 20e6 and "far below the table" in str(series.notes)


def test_a_sheet_with_a_margin_keeps_its_lines_and_columns(tmp_path):
    frame = hourly_frame().astype(object)
    frame.iloc[6, 0] = "1x2"
    frame.to_excel(path := tmp_path / "grid.xlsx", startrow=3, startcol=2)
    with pytest.raises(GridBalanceError, match="line 11, column 'Load"):
        read_series(path)

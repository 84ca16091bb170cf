"""The kinds of quirk in `tests/data/inputs`, in other shapes than those files have."""

import bz2
import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridbalance_env import GridBalanceError
from gridbalance_studies import read_series
from gridbalance_studies.reading import containers
from tests.support import assert_same, hourly_frame

FRAME = hourly_frame().shift(freq="10h")["2021-01-05":"2021-01-23"]  # lowest load at 4:00
LOAD, WIND = FRAME.columns


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(frame, csv=None, **options):
    frame.to_csv("grid.csv", **(csv or {}))
    return read_series("grid.csv", **options)


@pytest.mark.parametrize("name", ["tennet_load_MW", "Planet Load (MW)", "SystemDemand [MW]"])
def test_only_whole_words_count(name):
    assert_same(read(FRAME.rename(columns={LOAD: name}).assign(**{"Download MW": 7.0})), FRAME)


@pytest.mark.parametrize("name", ["North load (MW)", "Load reduction (MW)", "Net demand (MW)"])
def test_a_lone_name_that_is_not_the_whole_load_is_not_taken(name):
    table = FRAME.rename(columns={LOAD: "TSD (MW)"}).assign(**{name: FRAME[LOAD] / 5})
    with pytest.raises(GridBalanceError, match=r"(?s)`load_columns`.*TSD"):
        read(table)
    assert_same(read(table, load_columns="TSD"), FRAME)


def test_a_total_beside_its_regions_is_taken():
    regions = {f"{side} load (MW)": share * FRAME[LOAD] for side, share in (("N", 0.3), ("S", 0.7))}
    assert_same(read(FRAME.assign(**regions).rename(columns={LOAD: "ISO load (MW)"})), FRAME)


def test_a_zone_is_applied_or_refused_and_a_wrong_clock_is_noticed():
    in_utc = FRAME.tz_localize("America/Chicago").tz_convert("UTC").tz_localize(None)
    assert any("own clock" in text for text in read(in_utc).warnings)
    with pytest.raises(GridBalanceError, match="add `utc=True`"):
        read(in_utc, timezone="America/Chicago")
    series = read(in_utc, timezone="America/Chicago", utc=True)
    assert_same(series, FRAME)
    assert not series.warnings


@pytest.mark.slow
@settings(max_examples=12)
@given(
    key=st.sampled_from(["fuel", "Series", "type_name"]),
    zones=st.integers(1, 3),
    seed=st.integers(0, 9),
)
def test_a_long_table_reads_as_its_wide_one(key, zones, seed):
    wide = FRAME.set_axis(["Demand", "Wind"], axis=1).assign(Coal=20_000.0)
    long = wide.reset_index().melt("Time", var_name=key, value_name="MW")
    parts = [long.assign(zone="ABC"[n], MW=long["MW"] * 2**n) for n in range(zones)]
    table = pd.concat(parts, ignore_index=True).sample(frac=1, random_state=seed)
    assert_same(read_series(table, sum_over="zone"), FRAME * (2**zones - 1))
    assert_same(read_series(table, where={"zone": "a"}), FRAME)
    if zones > 1:
        with pytest.raises(GridBalanceError, match=r"(?s)(?=.*`where=)(?=.*`sum_over=).*A, B"):
            read_series(table)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("zones", ["A", "AB"])
def test_a_midnight_that_closes_its_date_is_the_end_of_that_day(order, zones):
    ends = (FRAME.index + pd.Timedelta(hours=1)).strftime("%H:%M")
    table = (FRAME / len(zones)).assign(Date=FRAME.index.strftime("%Y-%m-%d"), Clock=ends)
    table = pd.concat([table.assign(zone=zone) for zone in zones]).sort_index(kind="stable")
    assert_same(read(table[::order], {"index": False}, sum_over="zone"), FRAME)


def test_a_zone_that_lacks_an_hour_is_not_summed_short():
    table = pd.concat([FRAME.assign(zone="A"), FRAME.assign(zone="B").drop(FRAME.index[50])])
    series = read(table, sum_over="zone")
    assert series.frame["load_gw"].iloc[50] == pytest.approx(FRAME[LOAD].iloc[50] / 500, rel=0.02)


def test_a_choice_that_matches_nothing_lists_the_values():
    table = pd.concat([FRAME.assign(zone=name) for name in ("East", "West")])
    with pytest.raises(GridBalanceError, match="Its values are: East, West"):
        read(table, where=["zone=North"])
    with pytest.raises(GridBalanceError, match="`sum_over` names no column with 'area'"):
        read(table, sum_over="area")


def test_stray_and_late_stamps():
    stray = FRAME[5:8].shift(freq="23min") * 1.5
    assert_same(read(pd.concat([FRAME, stray]).sort_index()), FRAME)
    delays = pd.to_timedelta(np.random.default_rng(0).integers(0, 40, len(FRAME)), "s")
    assert_same(read(FRAME.set_axis((FRAME.index + delays).rename("Time"))), FRAME)


@pytest.mark.parametrize(
    "mark", ["-", "--", "NULL", "N/A", "#N/A", "#DIV/0!", "NaN", "missing", "?", "-9999"]
)
def test_marks_for_a_missing_value(mark):
    holed = FRAME.astype(object)
    holed.iloc[40, 0] = mark
    series = read(holed)
    assert series.filled["load_gw"].sum() == 1
    assert series.mean_load_gw == pytest.approx(FRAME[LOAD].mean() / 1000, rel=1e-4)


def test_values_on_every_other_row():
    assert_same(read(FRAME.asfreq("30min")), FRAME)


@pytest.mark.parametrize("in_title", [True, False])
def test_a_date_only_in_the_title_or_the_name(tmp_path, in_title):
    for number, (date, day) in enumerate(FRAME.groupby(FRAME.index.date)):
        text = day.set_axis(day.index.strftime("%H:%M").rename("Time")).to_csv()
        title = f"Report for {date:%B %d, %Y}\n" * in_title
        (tmp_path / f"day_{'x' * number if in_title else date}.csv").write_text(title + text)
    assert_same(read_series(*tmp_path.iterdir()), FRAME)


def test_archives_and_parquet(tmp_path):
    data = FRAME.to_csv().encode()
    (tmp_path / "a.csv.bz2").write_bytes(bz2.compress(data))
    with zipfile.ZipFile("b.zip", "w") as archive:
        archive.writestr("notes.txt", "Read me")
        archive.writestr("inner/grid.csv.gz", gzip.compress(data))
    FRAME.to_parquet("c.parquet")
    for name in "a.csv.bz2", "b.zip", "c.parquet":
        assert_same(read_series(name), FRAME)
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:900])
        with pytest.raises(GridBalanceError, match="damaged"):
            read_series(name)


def test_the_size_limit_is_on_what_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(containers, "LIMIT_MB", 1)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"0" * 1_000_001))
    with zipfile.ZipFile("b.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in "ab":
            archive.writestr(f"{name}.csv", "0" * 600_000)
    for name in "a.gz", "b.zip":
        with pytest.raises(GridBalanceError, match="unpacks to more than the limit of 1 MB"):
            read_series(name)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp932", ["需要実績(MW)", "風力(MW)"]),
        ("gb18030", ["负荷(MW)", "风电(MW)"]),
        ("cp949", ["수요(MW)", "풍력(MW)"]),
        ("cp950", ["負載(MW)", "風力(MW)"]),
    ],
)
def test_east_asian_code_pages(encoding, names):
    assert_same(read(FRAME.set_axis(names, axis=1), {"encoding": encoding}), FRAME)


def test_solar_that_is_unclear_is_asked_about():
    sun = 900 * np.sin((FRAME.index.hour.to_numpy() - 6) / 12 * np.pi).clip(min=0)
    table = FRAME.assign(**{"Solar east (MW)": sun, "Solar west (MW)": 2 * sun})
    with pytest.raises(GridBalanceError, match=r"(?s)`solar_columns`.*east.*west"):
        read(table)
    assert read(table, solar_columns="solar*").mean_solar_gw == pytest.approx(3e-3 * sun.mean())
    assert not read(table, solar=False).warnings


@pytest.mark.parametrize("mark", [".", ","])
def test_a_mark_after_a_lone_zero_separates_no_thousands(mark):
    rows = [f"{time};1{mark}500;0{mark}250" for time in FRAME.index]
    Path("grid.csv").write_text("\n".join(["Time;Load (GW);Wind (GW)", *rows]))
    series = read_series("grid.csv")
    assert (series.mean_load_gw, series.mean_wind_gw) == pytest.approx((1.5, 0.25))

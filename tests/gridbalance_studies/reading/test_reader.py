import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridbalance_env import GridBalanceError
from gridbalance_studies import read_series
from gridbalance_studies.reading import containers
from tests.support import assert_same, hourly_frame

FRAME = hourly_frame()
LOAD, WIND = FRAME.columns
DATES = [
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%m/%d/%Y",
    "%m/%d/%y",
    "%d-%b-%Y",
    "%b %d, %Y",
    "%Y%m%d",
    "%a %d %B %Y",
]
TIMES = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S+01:00"]


@pytest.fixture
def read(tmp_path):
    def save_and_read(frame, csv=None, **options):
        frame.to_csv(tmp_path / "grid.csv", **(csv or {}))
        return read_series(tmp_path / "grid.csv", **options)

    return save_and_read


def time_columns(times, layout, date, time, step):
    ends = times + pd.Timedelta(minutes=step)
    number = (times.hour * 60 + times.minute) // step + 1
    return {
        "stamp": {"Time": times.strftime(f"{date} {time}")},
        "ending": {"Interval Ending": ends.strftime(f"{date} {time}")},
        "interval": {"MTU": times.strftime(f"{date} %H:%M - ") + ends.strftime(f"{date} %H:%M")},
        "apart": {"Date": times.strftime(date), "Time": times.strftime(time)},
        "period": {"Date": times.strftime(date), "Period": number},
        "parts": {"Year": times.year, "Month": times.month, "Day": times.day, "Period": number},
        "hour": {"Date": times.strftime(date), "Hour Ending": times.hour + 1}
        | ({"Interval": times.minute // step + 1} if step < 60 else {}),
    }[layout]


@pytest.mark.slow
@settings(max_examples=60)
@given(
    layout=st.sampled_from(["stamp", "ending", "interval", "apart", "period", "parts", "hour"]),
    date=st.sampled_from(DATES),
    time=st.sampled_from(TIMES),
    step=st.sampled_from([5, 15, 30, 60]),
    unit=st.sampled_from(["MW", "GW", "MWh"]),
    marks=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("|", ","), (",", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    framed=st.booleans(),
    backward=st.booleans(),
)
def test_the_same_data_in_any_form_reads_the_same(
    tmp_path_factory, layout, date, time, step, unit, marks, encoding, framed, backward
):
    frame = FRAME["2021-01-11":"2021-01-14"]  # the 13th shows which number is the day
    times = pd.date_range(frame.index[0], periods=len(frame) * 60 // step, freq=f"{step}min")
    values = frame.reindex(times, method="ffill") * {"MW": 1, "GW": 1e-3, "MWh": step / 60}[unit]
    table = pd.DataFrame(time_columns(times, layout, date, time, step))
    table[f"Load forecast [{unit}]"] = 1.1 * values[LOAD].to_numpy()
    table[[f"Load [{unit}]", f"Wind [{unit}]"]] = values.to_numpy()
    table["Wind installed [MW]"] = 9000
    text = table[:: -1 if backward else 1].to_csv(sep=marks[0], decimal=marks[1], index=False)
    if framed:
        text = f"Größe: a report\nPublished,2022-01-01\n\n{text}\nNo warranty, of any kind.\n"
    path = tmp_path_factory.mktemp("r") / "grid.csv"
    path.write_text(text, encoding, newline="\r\n" if framed else "\n")
    assert_same(read_series(path), frame)


@pytest.mark.slow
@given(st.binary(max_size=8), st.integers(0, 1500))
def test_damage_gives_a_series_or_a_message(tmp_path_factory, junk, at):
    data, path = FRAME.to_csv().encode(), tmp_path_factory.mktemp("r") / "grid.csv"
    path.write_bytes(data[:at] + junk + data[at:])
    try:
        assert read_series(path).mean_load_gw == pytest.approx(FRAME[LOAD].mean() / 1000, rel=0.01)
    except GridBalanceError as error:
        assert "grid.csv" in str(error) or "column" in str(error)


def test_workbooks_frames_and_separate_files(tmp_path):
    FRAME.to_excel(tmp_path / "grid.xlsx", startrow=3)
    assert_same(read_series(tmp_path / "grid.xlsx"))
    assert_same(read_series(FRAME))
    assert_same(read_series(FRAME.tz_localize("Europe/Berlin").reset_index()))
    assert_same(read_series(FRAME[:200], FRAME[200:]))
    for name, column in ("demand.csv", LOAD), ("wind.csv", WIND):
        FRAME[column].to_csv(tmp_path / name, header=False)
    assert_same(read_series(tmp_path / "wind.csv", tmp_path / "demand.csv", unit="MW"))


def test_a_file_without_a_header_needs_column_numbers(read):
    with pytest.raises(GridBalanceError, match="`load_columns`"):
        read(FRAME, {"header": False})
    assert_same(read(FRAME, {"header": False}, load_columns="2", wind_columns="3", unit="mw"))


def test_two_candidates_are_listed_and_can_be_added_up(read):
    split = FRAME[[LOAD]].assign(
        **{f"Wind {side} (MW)": FRAME[WIND] / 2 for side in ("east", "west")}
    )
    with pytest.raises(GridBalanceError, match=r"(?s)`wind_columns`.*east.*west"):
        read(split)
    assert_same(read(split, wind_columns=["east", "west"]))
    assert_same(read(split, wind_columns="wind*"))
    assert_same(read(split.set_axis([LOAD, "Onshore wind MW", "Offshore wind MW"], axis=1)))


@pytest.mark.parametrize("name", ["Wind forecast (MW)", "Wind installed (MW)", "Wind speed"])
def test_a_forecast_or_capacity_is_never_taken_for_the_actual(read, name):
    with pytest.raises(GridBalanceError, match="actual wind"):
        read(FRAME.rename(columns={WIND: name}))


def test_what_is_unclear_names_the_option_that_settles_it(read):
    early, day_first = FRAME[:120], {"date_format": "%d/%m/%Y %H:%M"}
    with pytest.raises(GridBalanceError, match="`date_order='dmy'`"):
        read(early, day_first)
    assert_same(read(early, day_first, date_order="dmy"), early)
    with pytest.raises(GridBalanceError, match="`stamps='end'`"):
        read(FRAME.shift(freq="h"))
    assert_same(read(FRAME.shift(freq="h"), stamps="end"))
    with pytest.raises(GridBalanceError, match="`unit`"):
        read(FRAME.set_axis(["load", "wind"], axis=1))
    grouped = FRAME.round().map(lambda value: f"{value:,.0f}".replace(",", "."))
    with pytest.raises(GridBalanceError, match="`decimal"):
        read(grouped, {"sep": ";"})
    assert_same(read(grouped, {"sep": ";"}, decimal=","), FRAME.round())


def test_files_on_different_clocks_need_a_zone():
    local = FRAME.tz_localize("Europe/Berlin")
    with pytest.raises(GridBalanceError, match="`timezone`"):
        read_series(local[LOAD], local[WIND].tz_convert("UTC"))
    assert_same(read_series(local[LOAD], local[WIND].tz_convert("UTC"), timezone="Europe/Berlin"))


@pytest.mark.parametrize(
    ("start", "note"), [("2021-03-20", "filled"), ("2021-10-20", "clock change")]
)
@pytest.mark.parametrize("numbered", [False, True])
def test_clock_changes_keep_the_local_hour(read, start, note, numbered):
    times = pd.date_range(
        start, pd.Timestamp(start) + pd.Timedelta(days=16), freq="h", tz="Europe/Berlin"
    )[:-1]
    table = pd.DataFrame({LOAD: 50_000.0 + 100 * times.hour, WIND: 900.0 + np.arange(len(times))})
    if numbered:
        table["Date"] = times.date
        table["Hour"] = table.groupby("Date").cumcount() + 1
    else:
        table["Time"] = times.tz_localize(None)
    series = read(table, {"index": False})
    np.testing.assert_allclose(series.frame["load_gw"], 50 + 0.1 * series.frame.index.hour)
    assert any(note in line for line in series.notes)


def test_short_gaps_are_filled_and_long_ones_are_not(read):
    holed = FRAME.astype(object)
    holed.iloc[30, 0], holed.iloc[40, 0], holed.iloc[100:110, 1] = "n/e", -999, ""
    series = read(pd.concat([holed, holed[5:8]]))
    assert series.frame["load_gw"].iloc[30] == pytest.approx(
        FRAME[LOAD].iloc[[29, 31]].mean() / 1000
    )
    assert series.filled.sum().tolist() == [2, 0]
    assert series.frame["wind_gw"].isna().sum() == 10
    assert "longest is 10 hours" in series.warnings[-1]
    assert any("repeated rows merged: 3" in note for note in series.notes)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda lines: [*lines[:9], lines[9] + "x", *lines[10:]], "line 10.*not a number"),
        (lambda lines: [*lines[:9], "x" + lines[9], *lines[10:]], "line 10.*date or time"),
        (lambda lines: [*lines[:9], lines[9] + ",5", *lines[10:]], "line 10 has more cells"),
        (lambda lines: lines[:1] + lines[1::24], "1,440 minutes apart|no .* time"),
        (lambda lines: lines + [line[:-1] for line in lines[1:]], "different values"),
        (lambda lines: [lines[0].replace("Load (MW)", "Load (kW)"), *lines[1:]], "unit"),
        (lambda lines: lines[:1], "no table"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, spoil, message):
    (tmp_path / "grid.csv").write_text("\n".join(spoil(FRAME.to_csv().splitlines())))
    with pytest.raises(GridBalanceError, match=message):
        read_series(tmp_path / "grid.csv")


def test_a_date_range_includes_both_days():
    assert_same(read_series(FRAME, start="2021-01-05", end="2021-01-06"), FRAME[24:72])


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(containers.LIMIT_MB * 10**6 + 1)
    with pytest.raises(GridBalanceError, match=f"{containers.LIMIT_MB} MB"):
        read_series(tmp_path / "big.csv")

"""Small files in the layouts that operators publish, and the real files where they are at hand."""

import json

import pytest

import exact_dp
from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_studies import fit, read_series
from tests.support import DATA, REAL, needs_real_files, run_json

INPUTS = DATA / "inputs"
CASES = json.loads((INPUTS / "cases.json").read_text())
REFUSALS = {
    "part_of_grid.csv": "(?s)--load-column.*'ND'",
    "no_load.csv": "No column is clearly the actual load",
    "bare_utc.csv": "add --utc",
    "numbered.csv": "no column of dates|no table of dated rows",
}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["kind"])
def test_each_kind_of_file_is_read_right_or_refused(case, tmp_path):
    arguments = (
        "fit",
        *(INPUTS / name for name in case["files"]),
        *case["args"],
        "--out",
        tmp_path / "g.toml",
    )
    if case.get("or_refuse"):
        with pytest.raises(GridBalanceError, match=REFUSALS[case["files"][0]]):
            run_json(*arguments)
        return
    result = run_json(*arguments)
    for key in "mean_load_gw", "mean_wind_gw", "mean_solar_gw":
        assert result[key] == pytest.approx(case.get(key, 0), rel=0.005)
    profile = load_scenario(tmp_path / "g.toml").load.hourly_gw
    assert profile.index(max(profile)) == case["peak_hour"]


def read_and_checked(folder, options, means):
    files = (REAL / folder).glob("DAY_AHEAD*.csv" if folder == "rts_gmlc" else "*.csv")
    series = read_series(*sorted(files), **options)
    assert (series.mean_load_gw, series.mean_wind_gw, series.mean_solar_gw) == pytest.approx(
        means, rel=0.01
    )
    assert not any("clock" in warning for warning in series.warnings)
    return series


@needs_real_files
@pytest.mark.parametrize(
    ("folder", "options", "means"),
    [
        ("miso", {}, (72.212, 3.122, 0)),
        ("ercot", {}, (42.991, 7.968, 0)),
        ("eia930", {}, (35.087, 6.771, 0.0447)),
        ("entsoe", {}, (9.670, 0.902, 0)),
        ("smard", {}, (50.80, 12.60, 9.679)),
        ("ercot_2023", {"utc": True, "timezone": "America/Chicago"}, (51.004, 12.331, 3.638)),
        ("germany_2019", {"unit": "MW"}, (55.990, 14.135, 4.785)),
        ("pjm_2025", {}, (94.539, 3.678, 2.737)),
        ("opsd", {"unit": "MW"}, (5.591, 0.761, 0.447)),
        (
            "rts_gmlc",
            {"unit": "MW", "load_columns": [1, 2, 3], "wind_columns": "*WIND*"},
            (4.287, 0.814, 0),
        ),
    ],
)
def test_real_files_are_read_fitted_and_solved(folder, options, means):
    series = read_and_checked(folder, options, means)
    scenario = fit(series, changes={"fleet.levels": 4}).scenario
    assert scenario.load.periods_gw.mean() == pytest.approx(series.mean_load_gw, rel=0.01)
    solution = exact_dp.solve(scenario)
    assert solution.lower_usd_per_day == pytest.approx(solution.upper_usd_per_day, rel=1e-6)


@needs_real_files
@pytest.mark.parametrize(
    ("folder", "options", "means"),
    [
        ("eia930", {}, (35.087, 6.771, 0)),
        ("entsoe", {}, (9.670, 0.902, 0)),
        ("smard", {}, (50.80, 12.60, 0)),
        ("opsd", {"unit": "MW"}, (5.591, 0.761, 0)),
    ],
)
def test_real_files_are_read_without_their_solar(folder, options, means):
    read_and_checked(folder, options | {"solar": False}, means)

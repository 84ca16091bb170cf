import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import exact_dp
from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_env.data import fit
from gridbalance_env.data.fitting import estimation
from gridbalance_env.scenario import chains
from gridbalance_env.scenario.schema import Chain
from tests.support import ROOT, drawn_frame, hourly_frame

REAL = ROOT.parent / "shared" / "data"
real = pytest.mark.skipif(not REAL.is_dir(), reason="the publishers' files are not distributed")


def moments(chain):
    return chains.moments(np.array(chain.levels_gw), chain.matrix)


@given(st.floats(0.01, 50), st.floats(0.001, 0.999), st.sampled_from([3, 5, 7]))
def test_chains_have_the_variance_and_persistence_asked_for(variance, reversion, levels):
    chain = Chain(**estimation.chain_for(estimation.Component(variance, reversion), levels))
    mean, found, persistence = moments(chain)
    assert mean == pytest.approx(0, abs=1e-3)
    assert (found, 1 - persistence**4) == pytest.approx((variance, reversion), rel=1e-3)


def test_a_long_series_gives_back_its_scenario():
    known = load_scenario("miso-coal")
    fitted = fit(drawn_frame(known, 2500))
    ours, theirs = (
        np.array([(v, 1 - p, v * (1 - p**8)) for _, v, p in map(moments, scenario.chains)])
        for scenario in (fitted.scenario, known)
    )  # for each chain: its variance, its reversion, and the variance of an hour's noise
    np.testing.assert_allclose(ours[:2], theirs[:2], rtol=0.1)
    np.testing.assert_allclose(ours[1:, ::2].sum(axis=0), theirs[1:, ::2].sum(axis=0), rtol=0.03)
    # The fast chain has 6% of the wind's variance, and seven years place it within a factor of two.
    assert (abs(np.log2(ours[2] / theirs[2])) < 1).all()
    assert any("seasons are being pooled" in warning for warning in fitted.warnings)


def test_weekday_effects_stay_out_of_the_noise():
    frame = hourly_frame(28)
    weekly = frame.assign(
        **{"Load (MW)": frame["Load (MW)"] - 9000 * (frame.index.day_of_week > 4)}
    )
    assert fit(weekly).estimates["load"] == pytest.approx(fit(frame).estimates["load"])


def test_options_replace_assumptions_and_the_file_says_so(tmp_path):
    frame = hourly_frame().rename(columns={"Load (MW)": "Load\x07\n[fleet] (MW)"})
    fitted = fit(frame / 10, fleet="ngcc", capacity_gw=2, storage_gwh=3, storage_gw=1)
    fitted.save(tmp_path / "grid.toml")
    scenario = load_scenario(tmp_path / "grid.toml")
    assert scenario == fitted.scenario
    assert (scenario.fleet.capacity_gw, scenario.fleet.min_load, scenario.storage.levels) == (
        2,
        0.5,
        13,
    )
    assert "fleet.capacity_gw" not in fitted.assumed
    assert f"#   baseload_gw = {scenario.baseload_gw}" in (tmp_path / "grid.toml").read_text()


def test_too_little_data_is_refused():
    with pytest.raises(GridBalanceError, match="2.0 days"):
        fit(hourly_frame(2))


@real
@pytest.mark.parametrize(
    ("folder", "options", "means"),
    [
        ("miso", {}, (72.212, 3.122)),
        ("ercot", {}, (42.991, 7.968)),
        ("eia930", {}, (35.087, 6.771)),
        ("entsoe", {}, (9.670, 0.902)),
        ("smard", {}, (50.80, 12.60)),
        ("opsd", {"unit": "MW"}, (5.591, 0.761)),
        (
            "rts_gmlc",
            {"unit": "MW", "load_columns": [1, 2, 3], "wind_columns": "*WIND*"},
            (4.287, 0.814),
        ),
    ],
)
def test_real_files_read_fit_and_solve(folder, options, means):
    fitted = fit(*sorted((REAL / folder).glob("*.csv")), **options)
    assert (fitted.series.mean_load_gw, fitted.series.mean_wind_gw) == pytest.approx(
        means, rel=0.01
    )
    solution = exact_dp.solve(fitted.scenario)
    assert solution.lower_usd_per_day == pytest.approx(solution.upper_usd_per_day, rel=1e-6)


@real
def test_the_miso_file_gives_the_default_profiles():
    fitted, known = fit(REAL / "miso" / "miso_2011-01-02_2011-02-26.csv"), load_scenario()
    assert fitted.scenario.load.hourly_gw == pytest.approx(known.load.hourly_gw, abs=0.001)
    assert fitted.scenario.wind.hourly_gw == pytest.approx(known.wind.hourly_gw, abs=0.001)

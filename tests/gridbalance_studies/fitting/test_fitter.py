import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_env.scenario import chains
from gridbalance_env.scenario.schema import Chain
from gridbalance_studies import fit, sample_record
from gridbalance_studies.fitting import estimation
from gridbalance_studies.fitting import weather as fitted_chains
from gridbalance_studies.fitting.weather import share_levels
from tests.support import REAL, drawn_frame, hourly_frame, needs_real_files, sunny_scenario


def moments(chain):
    return chains.moments(np.array(chain.levels_gw), chain.matrix)


def as_chain(made):
    return Chain(levels_gw=made[0], transition=made[1])


def bounded_chain(component, levels):
    return fitted_chains.bounded_chain(component, -np.inf, np.inf, levels)


@pytest.mark.parametrize("make", [fitted_chains.paper_chain, bounded_chain])
@given(st.floats(0.01, 50), st.floats(0.001, 0.999), st.sampled_from([3, 5, 7]))
def test_chains_have_the_variance_and_persistence_asked_for(make, variance, reversion, levels):
    chain = as_chain(make(estimation.Component(variance, reversion), levels))
    mean, found, persistence = moments(chain)
    assert mean == pytest.approx(0, abs=1e-3)
    assert (found, 1 - persistence**4) == pytest.approx((variance, reversion), rel=1e-3)


def test_a_shorter_record_gives_a_wider_load_chain_with_the_same_noise():
    component = estimation.Component(9.0, 0.03)
    short, long = (
        moments(as_chain(fitted_chains.forecast_chain(component, days, 25))) for days in (6, 5000)
    )
    assert long[1] == pytest.approx(9, rel=0.01) and short[1] > 1.5 * 9
    assert short[1] * (1 - short[2]) == pytest.approx(long[1] * (1 - long[2]), rel=0.01)


def test_a_smooth_load_is_planned_for_by_its_changes_over_hours():
    shocks = np.random.default_rng(0).normal(size=20_000)
    rough = signal.lfilter([1], [1, -0.98], shocks)
    smooth = signal.lfilter([1], [1, -0.8], rough)

    def squared_changes(series):
        """Over 12 hours: the series' own, by hourly noise, and by the fastest lag's."""
        hourly = estimation.one_component(series, 1)
        fits = hourly, estimation.at_fastest_lag(hourly, series, 1)
        fitted = [2 * fit.variance_gw2 * (1 - (1 - fit.reversion_per_hour) ** 12) for fit in fits]
        return np.array(fitted) / np.mean((series[12:] - series[:-12]) ** 2)

    assert squared_changes(rough) == pytest.approx(1, abs=0.1)
    hourly, fastest = squared_changes(smooth)
    assert hourly < 0.25 and 1 <= fastest < 1.6


def test_a_cold_snap_does_not_spread_the_load_levels_over_loads_that_never_occur():
    frame = hourly_frame(28)
    mean_gw = frame["Load (MW)"].mean() / 1000
    frame.loc[frame.index[240:360], "Load (MW)"] += 400 * mean_gw
    fitted = fit(frame)
    assert 6 * fitted.estimates["load"]["variance_gw2"] ** 0.5 > 0.7 * mean_gw
    assert min(fitted.scenario.load.noise[0].levels_gw) > -0.5 * mean_gw


def test_the_budget_of_weather_states_goes_to_what_varies_most():
    assert share_levels([1, 1], 100) == (10, 10)
    wide, middle, narrow = share_levels([20, 8, 1], 224)
    assert wide > middle > narrow == 3 and wide * middle * narrow <= 224
    scenario = fit(hourly_frame(), weather_states=30).scenario
    assert 20 < np.prod([len(chain.values) for chain in scenario.chains]) <= 30


def test_the_papers_levels_remain_an_option():
    scenario = fit(sample_record("miso-coal"), chains="paper").scenario
    assert [len(chain.values) for chain in scenario.chains] == [7, 3, 5]


def test_nothing_after_the_last_day_is_used():
    frame = hourly_frame(30)
    changed = frame.copy()
    changed.loc["2021-01-24":] *= 1.3
    assert fit(frame, end="2021-01-23").scenario == fit(changed, end="2021-01-23").scenario


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("columns", [["load_mw", "wind_mw", "solar_mw"], ["load_mw", "solar_mw"]])
def test_solar_is_found_and_fitted_with_or_without_wind(columns):
    known = sunny_scenario()
    record = sample_record(known, 200)[columns]
    fitted = fit(record)
    assert fitted.series.mean_solar_gw == pytest.approx(record["solar_mw"].mean() / 1000)
    assert fitted.scenario.solar.mean_gw == pytest.approx(fitted.series.mean_solar_gw, rel=0.005)
    clouds = fitted.scenario.solar.cloudiness
    _, variance, persistence = chains.moments(np.array(clouds.levels), clouds.matrix)
    assert (variance, 1 - persistence) == pytest.approx((0.16, 0.04), rel=0.25)
    assert fitted.scenario.solar.hourly_gw[:6] == (0,) * 6
    assert any(fitted.scenario.wind.hourly_gw) == ("wind_mw" in columns)


def test_solar_can_be_left_out():
    assert fit(sample_record(sunny_scenario(), 14), solar=False).scenario.format == 1


@pytest.mark.slow
def test_a_long_series_gives_back_its_scenario():
    known = load_scenario("miso-coal")
    fitted = fit(drawn_frame(known, 2500), chains="paper")
    ours, theirs = (
        np.array([(v, 1 - p, v * (1 - p**8)) for _, v, p in map(moments, scenario.chains)])
        for scenario in (fitted.scenario, known)
    )  # for each chain: its variance, its reversion, and the variance of an hour's noise
    np.testing.assert_allclose(ours[:2], theirs[:2], rtol=0.1)
    np.testing.assert_allclose(ours[1:, ::2].sum(axis=0), theirs[1:, ::2].sum(axis=0), rtol=0.03)
    # The fast chain has 6% of the wind's variance, and seven years place it within a factor of two.
    assert (abs(np.log2(ours[2] / theirs[2])) < 1).all()
    assert any("seasons are being pooled" in warning for warning in fitted.warnings)


def test_weekday_effects_widen_the_load_chain_but_for_the_papers():
    frame = hourly_frame(28)
    weekly = frame.assign(
        **{"Load (MW)": frame["Load (MW)"] - 9000 * (frame.index.day_of_week > 4)}
    )
    assert fit(weekly).estimates["load"] == pytest.approx(fit(frame).estimates["load"])
    for kind, least, most in ("paper", 0.99, 1.01), ("record", 3, 6), ("forecast", 3, 9):
        with_them, without = (
            moments(fit(each, chains=kind).scenario.chains[0])[1] for each in (weekly, frame)
        )
        assert least < with_them / without < most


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


@needs_real_files
def test_the_miso_file_gives_the_default_profiles():
    fitted, known = fit(REAL / "miso" / "miso_2011-01-02_2011-02-26.csv"), load_scenario()
    assert fitted.scenario.load.hourly_gw == pytest.approx(known.load.hourly_gw, abs=0.001)
    assert fitted.scenario.wind.hourly_gw == pytest.approx(known.wind.hourly_gw, abs=0.001)

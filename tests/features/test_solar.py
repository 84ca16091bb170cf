"""Solar, from the scenario file through the environments to the solver and the policies."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

import agents
import exact_dp
import gridbalance_studies
from gridbalance_env import GridBalanceEnv, GridBalanceError, load_scenario
from gridbalance_env.model.weather import weather_of
from gridbalance_studies import read_series
from tests.reference import Reference
from tests.support import drawn_frame, random_solar_scenario, sunny_scenario


def test_only_a_scenario_with_solar_takes_format_2(tmp_path):
    sunny = sunny_scenario()
    sunny.save(tmp_path / "sunny.toml")
    text = (tmp_path / "sunny.toml").read_text()
    assert text.startswith("format = 2") and load_scenario(tmp_path / "sunny.toml") == sunny
    plain = load_scenario(sunny, {"solar": None}).to_toml()
    assert plain.startswith("format = 1") and "solar" not in plain
    (tmp_path / "old.toml").write_text(text.replace("format = 2", "format = 1"))
    with pytest.raises(GridBalanceError, match="takes format = 2"):
        load_scenario(tmp_path / "old.toml")
    with pytest.raises(GridBalanceError, match="needs solar"):
        load_scenario("small", solar_scale=2)


@given(st.integers(0, 10_000))
def test_solar_is_never_negative_and_is_zero_at_night(seed):
    scenario = random_solar_scenario(seed)
    solar_gw = weather_of(scenario).solar_gw
    assert solar_gw.min() >= 0 and not solar_gw[scenario.solar.periods_gw == 0].any()


def test_more_solar_replaces_baseload():
    one, two = (weather_of(load_scenario(sunny_scenario(), solar_scale=k)) for k in (1, 2))
    np.testing.assert_allclose(two.solar_gw, 2 * one.solar_gw)
    assert two.net_gw.mean(axis=0) @ two.stationary == pytest.approx(
        one.net_gw.mean(axis=0) @ one.stationary
    )


@pytest.mark.parametrize("env_id", ["GridBalance-v0", "GridBalanceContinuous-v0"])
def test_solar_is_observed_and_reported_apart_from_wind(env_id):
    env = gym.make(env_id, scenario=sunny_scenario())
    check_env(env.unwrapped, skip_render_check=True)
    obs, seen, reported = env.reset(seed=0)[0], [], []
    for _ in range(96):
        seen.append(obs[7:10])
        obs, _, _, _, info = env.step(env.action_space.sample())
        reported.append([info["demand_gw"], info["wind_gw"], info["solar_gw"]])
        assert info["curtailed_gw"] <= info["wind_gw"] + info["solar_gw"] + 1e-9
    seen, reported = np.array(seen), np.array(reported)
    np.testing.assert_allclose(seen * reported[0, 0] / seen[0, 0], reported, atol=1e-4)
    assert reported[0, 2] == 0 < reported[50, 2]


@pytest.mark.parametrize("seed", [1, 2, 7])
def test_the_environment_charges_what_the_separate_model_does(seed):
    scenario = random_solar_scenario(seed)
    reference, env = Reference(scenario), GridBalanceEnv(scenario)
    starts = list(reference.starts())
    for option in np.random.default_rng(0).integers(len(reference.costs), size=100):
        env.reset(options=starts[reference.owner[option]])
        cost_usd = env.step(reference.actions[option])[4]["cost_usd"]
        assert cost_usd == pytest.approx(reference.costs[option])


@pytest.mark.slow
def test_every_policy_plans_with_the_sun_and_a_replay_plays_it():
    scenario = sunny_scenario()
    solution = exact_dp.solve(scenario)
    assert exact_dp.evaluate(solution).usd_per_day == pytest.approx(solution.usd_per_day, rel=1e-5)
    policies = {name: agents.baseline(name, scenario) for name in ("rule", "always-on")}
    best, rule, always = exact_dp.compare(policies, solution)
    assert best.regret_usd_per_day == 0 < rule.regret_usd_per_day < always.regret_usd_per_day / 20
    frame = drawn_frame(scenario, 3)
    replayed = gridbalance_studies.replay(read_series(frame), {}, solution)
    (dp,) = replayed.scores
    np.testing.assert_allclose(dp.sample_day["solar_gw"], frame["solar_gw"][96:192], atol=1e-6)
    assert 0.97 * dp.cost_usd_per_day < replayed.bound_usd_per_day < dp.cost_usd_per_day


def test_a_record_and_a_scenario_that_differ_about_solar_are_not_mixed_in_silence():
    sunny = sunny_scenario()
    frame = drawn_frame(sunny, 3)
    with pytest.warns(UserWarning, match="solar"):
        gridbalance_studies.replay(read_series(frame), {}, load_scenario(sunny, {"solar": None}))
    with pytest.raises(GridBalanceError, match="solar"):
        gridbalance_studies.replay(read_series(frame.drop(columns="solar_gw")), {}, sunny)


def test_a_sweep_varies_the_solar():
    rows = gridbalance_studies.sweep(sunny_scenario(), vary={"solar_scale": [0, 2]})
    none = exact_dp.solve(load_scenario(sunny_scenario(), solar_scale=0))
    assert rows[0]["usd_per_day"] == pytest.approx(none.usd_per_day, rel=1e-6)
    assert rows[1]["usd_per_day"] != pytest.approx(none.usd_per_day, rel=1e-3)

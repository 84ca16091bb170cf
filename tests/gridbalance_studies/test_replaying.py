import gymnasium as gym
import numpy as np
import pytest

import agents
import gridbalance_studies
from agents.baselines.mpc import ModelPredictive, RollingProgram
from gridbalance_env import GridBalanceContinuousEnv, GridBalanceError, load_scenario
from gridbalance_env.model.linear_program import DispatchProgram
from gridbalance_env.model.system import system_of
from gridbalance_studies import fit, read_series, replaying
from tests.support import REAL, daily_scenario, drawn_frame, hourly_frame, needs_real_files

SCENARIO = daily_scenario()


def play_record(frame, steps):
    env = GridBalanceContinuousEnv(SCENARIO, series=read_series(frame))
    first = env.reset(seed=0, options={"period": 0})[0]
    played = [env.step([0, 0]) for _ in range(steps)]
    assert all(env.observation_space.contains(step[0]) for step in played)
    return np.array([first] + [step[0] for step in played]), [step[4] for step in played]


def test_the_record_is_played_as_it_is():
    frame = drawn_frame(SCENARIO, 3)
    _, infos = play_record(frame, 200)
    np.testing.assert_allclose([info["demand_gw"] for info in infos], frame["load_gw"][:200] - 50)
    np.testing.assert_allclose([info["wind_gw"] for info in infos], frame["wind_gw"][:200])


def test_observations_hold_nothing_from_the_future():
    frame = hourly_frame(4)
    frame.iloc[29] = np.nan  # interpolating this gap would draw on hour 30
    changed = frame.copy()
    changed.iloc[30:] *= 2.5
    before, after = play_record(frame, 130)[0], play_record(changed, 130)[0]
    assert np.array_equal(before[:120], after[:120])
    assert not np.array_equal(before[120], after[120])


def test_the_window_is_chosen_at_reset_and_ends_with_the_record():
    options = {"scenario": SCENARIO, "series": read_series(hourly_frame(4)), "window_periods": 10}
    env = gym.make("GridBalanceContinuous-v0", **options)
    assert len({env.reset(seed=seed)[0][4] for seed in range(8)}) > 4
    assert [env.step([0, 0])[3] for _ in range(10)] == [False] * 9 + [True]
    env.reset(options={"period": 4 * 96 - 2})
    assert [env.step([0, 0])[3] for _ in range(2)] == [False, True]
    many = gym.make_vec("GridBalanceContinuous-v0", 3, **options)
    assert np.array_equal(many.reset(seed=5)[0][1], env.reset(seed=6)[0])
    assert sum(many.step(np.zeros((3, 2)))[3].sum() for _ in range(22)) == 6


@pytest.mark.parametrize("shift_mw", [-6000, 0, 9000])
def test_tables_are_read_at_the_recorded_demand_even_beyond_the_chain(shift_mw):
    frame = drawn_frame(SCENARIO, 3)
    frame["load_gw"] += shift_mw / 1000 - 0.3
    obs, infos = play_record(frame, 200)
    codec = GridBalanceContinuousEnv(SCENARIO)._simulator.codec
    state = codec.decode(obs[:200])
    weather_states, weights = codec.corners(state)
    read_gw = (weights * codec.weather.demand_gw[state.period[:, None], weather_states]).sum(axis=1)
    np.testing.assert_allclose(read_gw, [info["demand_gw"] for info in infos], atol=0.005)
    assert shift_mw <= 0 or (weights < 0).any()


def test_a_long_gap_stops_a_replay():
    with pytest.raises(GridBalanceError, match="long gap from 2021-01-05 06:00"):
        play_record(hourly_frame(4).drop(hourly_frame().index[30:40]), 1)


@pytest.mark.slow
@pytest.mark.parametrize(("curtailment", "scale"), [("economic", 1), ("priority", 6)])
def test_no_policy_falls_below_the_bound(curtailment, scale):
    scenario = load_scenario(SCENARIO, curtailment=curtailment, wind_scale=scale)
    names = "random", "always-on", "myopic"
    policies = {name: agents.baseline(name, scenario, continuous=True) for name in names}
    policies["mpc"] = ModelPredictive(policies["myopic"].codec, reserve=1.0)
    result = gridbalance_studies.replay(read_series(hourly_frame(3)), policies, scenario)
    best = result.scores[0]
    assert 0.95 * best.cost_usd_per_day < result.bound_usd_per_day <= best.cost_usd_per_day


@pytest.mark.slow
def test_following_the_program_costs_what_it_planned():
    env = GridBalanceContinuousEnv(SCENARIO, series=read_series(hourly_frame(3)))
    env.reset(options={"period": 0})
    simulator, plans, paid = env._simulator, [], 0.0
    for step in range(48):
        program = RollingProgram(
            [DispatchProgram(simulator.grid, 48 - step, tangents=30)], system_of(simulator.scenario)
        )
        plans.append(
            program.solve(
                simulator.plant[:, 0], *simulator.source.power_gw[step:48, :2].T[:, None], [0.0]
            )
        )
        paid += env.step(simulator.codec.encode_action(plans[-1].choice))[4]["cost_usd"]
    assert plans[0].cost_usd <= paid + 1
    assert plans[0].cost_usd == pytest.approx(paid, rel=1e-4)
    power_gw = simulator.source.power_gw[:48, :2].T
    env.reset(options={"period": 0})
    bound = replaying.foresight_bound_usd(simulator.grid, simulator.plant[:, 0], *power_gw)
    assert 0.999 * paid < bound <= paid


def test_a_bound_that_fails_costs_no_other_result(monkeypatch):
    monkeypatch.setattr(replaying, "_LOOSEST", -1)
    with pytest.warns(UserWarning, match="bound is left out"):
        result = gridbalance_studies.replay(read_series(hourly_frame(3)), {}, SCENARIO)
    assert result.bound_usd_per_day is None and result.scores[0].cost_usd_per_day > 0


@needs_real_files
def test_the_bound_solves_where_a_simplex_basis_overflows():
    files = sorted((REAL / "pjm_2025").glob("*.csv"))
    scenario = fit(*files, start="2025-02-09", end="2025-03-08").scenario
    scenario = load_scenario(scenario, {"fleet.levels": 4, "wind.noise": []})  # a quick DP policy
    result = gridbalance_studies.replay(
        read_series(*files, start="2025-04-06", end="2025-05-03"), {}, scenario
    )
    assert 0 < result.bound_usd_per_day < result.scores[0].cost_usd_per_day

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

from gridbalance_env import FlatAction, GridBalanceEnv, GridBalanceError, load_scenario
from gridbalance_env.model.weather import weather_of
from gridbalance_env.simulation.info import INFO_KEYS
from tests.support import DATA, python

both = pytest.mark.parametrize("env_id", ["GridBalance-v0", "GridBalanceContinuous-v0"])


def trajectory(env, seed, action_seed, steps=50):
    env.action_space.seed(action_seed)
    first = env.reset(seed=seed)[0]
    return np.array([first] + [env.step(env.action_space.sample())[0] for _ in range(steps)])


@both
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scenario", ["miso-coal", "miso-ngcc-nostorage"])
def test_both_checkers_pass_without_warnings(env_id, scenario):
    from stable_baselines3.common.env_checker import check_env as sb3_check_env

    check_env(gym.make(env_id, scenario=scenario).unwrapped)
    sb3_check_env(gym.make(env_id, scenario=scenario))


@both
def test_a_seed_fixes_the_trajectory_and_actions_leave_the_weather_alone(env_id):
    env = gym.make(env_id, scenario="small")
    first, again = trajectory(env, 1, 1), trajectory(env, 1, 1)
    other_actions, other_seed = trajectory(env, 1, 2), trajectory(env, 2, 1)
    assert np.array_equal(first, again)
    assert np.array_equal(first[:, 4:], other_actions[:, 4:])
    assert not np.array_equal(first[:, :4], other_actions[:, :4])
    assert not np.array_equal(first[:, 4:], other_seed[:, 4:])


@both
@pytest.mark.parametrize(("options", "length"), [({}, 672), ({"max_episode_steps": 700}, 700)])
def test_episodes_are_truncated_on_time_and_share_no_buffers(env_id, options, length):
    env = gym.make(env_id, **options)
    before = env.reset(seed=0)[0]
    for step in range(1, length + 1):
        obs, _, terminated, truncated, _ = env.step(env.action_space.sample())
        assert (terminated, truncated) == (False, step == length)
        assert env.observation_space.contains(obs)
        assert not np.shares_memory(obs, before)
        before = obs


@both
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_keep_mid_episode_state(env_id, clone):
    env = gym.make(env_id, scenario="small")
    trajectory(env, 3, 3, 10)
    twin = clone(env)
    for _ in range(30):
        action = env.action_space.sample()
        assert env.step(action)[4] == twin.step(action)[4]
    assert np.array_equal(env.reset()[0], twin.reset()[0])


@both
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_native_and_single_environments_agree_in_lockstep(env_id, mode):
    options = {"scenario": DATA / "tiny-priority.toml", "max_episode_steps": 7}
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **options)
    looped = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **options)
    assert "GridBalance" in type(native).__name__
    assert np.array_equal(native.reset(seed=5)[0], looped.reset(seed=5)[0])
    native.action_space.seed(0)
    for step in range(30):
        if step == 3:  # from here on, the copies end at different times
            mask = np.array([False, True, False])
            ours, theirs = (env.reset(options={"reset_mask": mask})[0] for env in (native, looped))
            assert np.array_equal(ours, theirs)
        actions = native.action_space.sample()
        (*ours, info), (*theirs, expected) = native.step(actions), looped.step(actions)
        for mine, other in zip(ours, theirs, strict=True):
            assert np.array_equal(mine, other)
        for key in set(INFO_KEYS) & set(expected):
            assert np.array_equal(info[key], expected[key])
            assert np.array_equal(info[f"_{key}"], expected[f"_{key}"])
        for env in np.flatnonzero(expected.get("_final_obs", [])):
            assert np.array_equal(info["final_obs"][env], expected["final_obs"][env])
            assert info["final_info"]["cost_usd"][env] == expected["final_info"]["cost_usd"][env]


def test_weather_and_rounding_have_the_stated_probabilities():
    env = gym.make_vec("GridBalance-v0", 20_000, scenario="small")
    codec, weather = env._simulator.codec, weather_of(env.scenario)
    states = codec.decode(env.reset(seed=0)[0]).weather
    assert np.bincount(states) / 20_000 == pytest.approx(weather.stationary, abs=0.01)
    env.reset(options={"weather": [1, 0], "committed_gw": 2, "pending_down_gw": 1})
    after = codec.decode(env.step(np.tile([5, 1], (20_000, 1)))[0])
    chances = np.kron(*weather.matrices)[3]
    assert np.bincount(after.weather, minlength=9) / 20_000 == pytest.approx(chances, abs=0.01)
    up, down = after.pending_up, after.pending_down
    assert (up.mean(), down.mean(), (up * down).mean()) == pytest.approx((0.6, 0.4, 0.24), abs=0.01)


def test_masks_mark_the_actions_that_are_not_clipped():
    env = GridBalanceEnv("small")
    start = {"committed_gw": 2, "pending_up_gw": 1, "pending_down_gw": 1, "stored_gwh": 0}
    env.reset(seed=0, options=start)
    assert env.action_masks().tolist() == [0, 0, 0, 1, 1, 1, 0, 0, 0] + [0, 1, 1]  # noqa: RUF005
    flat = FlatAction(copy.deepcopy(env))
    assert np.flatnonzero(flat.action_masks()).tolist() == [10, 11, 13, 14, 16, 17]
    assert copy.deepcopy(env).step([8, 0])[4] == env.step([5, 1])[4] == flat.step(16)[4]


@pytest.mark.parametrize(
    "action", [[1], 3, [1, 1, 1], [1.5, 1], [9, 1], [-1, 1], [np.nan, 1], "up", None, [[1], 1]]
)
def test_a_malformed_action_is_refused_and_changes_nothing(action):
    env = GridBalanceEnv("small")
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(GridBalanceError, match="Malformed action"):
        env.step(action)
    assert np.array_equal(env.step([4, 1])[0], twin.step([4, 1])[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"comitted_gw": 1}, "Unknown reset option"),
        ({"committed_gw": 1.5}, "multiple of 1"),
        ({"committed_gw": 1, "pending_up_gw": 2}, "impossible"),
        ({"stored_gwh": float("nan")}, "must be a number"),
        ({"period": 24}, "from 0 to 23"),
        ({"weather": [0]}, "2 chains"),
    ],
)
def test_bad_start_states_are_refused(options, message):
    with pytest.raises(GridBalanceError, match=message):
        GridBalanceEnv("small").reset(options=options)


def test_rendering_shows_the_dispatch():
    text, image = (gym.make("GridBalance-v0", render_mode=mode) for mode in ("ansi", "rgb_array"))
    trajectory(text, 0, 0, 5)
    assert [line[:5] for line in text.render().splitlines()[-2:]] == ["00:45", "01:00"]
    image.reset(seed=0)
    empty = image.render()
    trajectory(image, 0, 0, 5)
    assert image.render().shape == empty.shape == (400, 800, 3)
    assert (image.render() != empty).any()


@pytest.mark.slow
def test_the_environment_runs_where_no_cache_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "a file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "a file" / "cache"))
    code = """
import gymnasium
env = gymnasium.make("gridbalance_env:GridBalance-v0")
env.reset(seed=0)
print(env.step([18, 1])[1])
"""
    env = GridBalanceEnv()
    env.reset(seed=0)
    assert float(python(code)) == pytest.approx(env.step([18, 1])[1])


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_minus_one_lifts_the_time_limit(mode):
    env = gym.make_vec("GridBalance-v0", 2, mode, scenario="small", max_episode_steps=-1)
    env.reset(seed=0)
    assert not any(env.step([[4, 1]] * 2)[3].any() for _ in range(700))


@pytest.mark.parametrize("make", [gym.make, lambda *a, **k: gym.make_vec(*a, 2, **k)])
def test_a_copy_with_another_generator_meets_other_weather(make):
    env = make("GridBalance-v0", scenario="small")
    env.reset(seed=0)
    hold = np.broadcast_to([4, 1], env.action_space.shape)
    env.step(hold)
    same, planner, other = (copy.deepcopy(env) for _ in range(3))
    planner.np_random, other.np_random = np.random.default_rng(1), np.random.default_rng(1)
    futures = [np.array([e.step(hold)[0] for _ in range(60)]) for e in (env, same, planner, other)]
    assert np.array_equal(futures[0], futures[1]) and np.array_equal(futures[2], futures[3])
    assert not np.array_equal(futures[0][..., 9:], futures[2][..., 9:])
    assert np.array_equal(futures[0][..., 4:7], futures[2][..., 4:7])  # the time goes on


@both
@pytest.mark.parametrize(
    "given", [load_scenario("small", wind_scale=2), DATA / "tiny-priority.toml"]
)
def test_the_spec_goes_through_json(env_id, given):
    env = gym.make(env_id, scenario=given)
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == load_scenario(given)


def test_flat_actions_step_a_native_vector_as_they_step_single_copies():
    native = FlatAction(gym.make_vec("GridBalance-v0", 3, scenario="small"))
    singles = gym.vector.SyncVectorEnv(
        [lambda: FlatAction(gym.make("GridBalance-v0", scenario="small"))] * 3
    )
    assert np.array_equal(native.reset(seed=0)[0], singles.reset(seed=0)[0])
    for actions in np.random.default_rng(0).integers(27, size=(20, 3)):
        assert np.array_equal(native.step(actions)[0], singles.step(actions)[0])
        assert np.array_equal(native.action_masks(), singles.call("action_masks"))
    with pytest.raises(GridBalanceError, match="below 27"):
        native.step(np.array([0, 1, 27]))


def test_no_two_environments_share_their_metadata():
    first, second = (gym.make("GridBalance-v0", scenario="small").unwrapped for _ in range(2))
    first.metadata["autoreset_mode"] = "as Gymnasium 1.1 writes it"
    assert "autoreset_mode" not in second.metadata


@pytest.mark.parametrize("env_id", ["GridBalance-v0", "GridBalanceContinuous-v0"])
def test_an_episode_can_start_in_an_observed_state(env_id):
    envs = gym.make_vec(env_id, 16, scenario="small")
    envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(9):
        obs = envs.step(envs.action_space.sample())[0]
    actions = envs.action_space.sample()
    rewards = envs.step(actions)[1]
    assert envs.reset(seed=1, options={"observation": obs})[0] == pytest.approx(obs, abs=1e-7)
    assert envs.step(actions)[1] == pytest.approx(rewards, rel=1e-5)

    mask = np.arange(16) % 2 == 0
    before = envs.step(actions)[0]
    mixed = envs.reset(options={"observation": obs, "reset_mask": mask})[0]
    assert mixed == pytest.approx(np.where(mask[:, None], obs, before), abs=1e-7)
    env = gym.make(env_id, scenario="small")
    assert env.reset(options={"observation": obs[3]})[0] == pytest.approx(obs[3], abs=1e-7)


@pytest.mark.parametrize(
    "change",
    [
        lambda obs: {"observation": 2 * obs - 1},
        lambda obs: {"observation": obs + 0.01 * np.eye(11)[0]},
        lambda obs: {"observation": obs + 0.01 * np.eye(11)[7]},
        lambda obs: {"observation": obs[:-1]},
        lambda obs: {"observation": "state"},
        lambda obs: {"observation": obs, "period": 3},
    ],
)
def test_an_observation_of_no_state_is_refused(change):
    env = gym.make("GridBalance-v0", scenario="small")
    obs, _ = env.reset(seed=0)
    with pytest.raises(GridBalanceError, match="observation"):
        env.reset(options=change(obs))


@pytest.mark.parametrize("name", ["np_random", "np_random_seed"])
def test_reading_the_generator_leaves_seeded_weather_alone(name):
    def total(look):
        envs = gym.make_vec("GridBalance-v0", 2, scenario="small")
        envs.reset(seed=[1, 2])
        if look:
            getattr(envs, name)
        return sum(envs.step(np.array([[4, 1]] * 2))[1].sum() for _ in range(100))

    assert total(True) == total(False)

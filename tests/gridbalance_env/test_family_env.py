import copy
import gc
import json
import pickle
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from hypothesis import given, settings
from hypothesis import strategies as st

import exact_dp
from gridbalance_env import FlatAction, GridBalanceError, assist, family_grid, load_scenario
from gridbalance_env.scenario.family import TEST_GRIDS, TRAINING_GRIDS, context_of

ID = "GridBalanceFamily-v0"


def assert_same_info(ours, theirs):
    assert ours == pytest.approx(theirs, rel=1e-11, abs=1e-6)


def test_gymnasiums_checker_passes():
    check_env(gym.make(ID, render_mode="ansi").unwrapped, skip_render_check=True)


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.booleans())
def test_an_episode_is_that_of_its_own_grid(seed, context):
    env = gym.make(ID, context=context, render_mode="ansi")
    obs, info = env.reset(seed=seed)
    number = info["grid"]
    grid = family_grid(number)
    twin = gym.make("GridBalance-v0", scenario=grid, render_mode="ansi")
    assert twin.action_space == env.action_space and number in TRAINING_GRIDS
    ending = context_of(grid) if context else []
    own, _ = twin.reset(seed=seed)
    env.action_space.seed(seed)
    for _ in range(120):
        np.testing.assert_allclose(obs, [*own, *ending], atol=1e-7)
        assert (env.unwrapped.action_masks() == twin.unwrapped.action_masks()).all()
        action = env.action_space.sample()
        obs, reward, _, _, info = env.step(action)
        own, own_reward, _, _, own_info = twin.step(action)
        assert_same_info(info, own_info | {"grid": number})
        assert reward == pytest.approx(own_reward)
    assert env.render() == twin.render()


def test_a_release_is_limited_by_the_copys_own_demand():
    """Grid 0 is windy, so its demand is high. The other has little wind and much baseload."""
    contexts = np.array([context_of(family_grid(n)) for n in range(1, 30)])
    low = 1 + int((contexts[:, 5] - contexts[:, 0]).argmax())
    envs = gym.make_vec(ID, 2, grids=[0, low])
    envs.reset(seed=0, options={"grid": [0, low], "period": 12, "weather": [0, 0, 0]})
    assert envs.action_masks()[:, -3].tolist() == [True, False]


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_native_vector_plays_as_gymnasiums_own(mode):
    arguments = {"grids": range(50), "max_episode_steps": 5}
    native = gym.make_vec(ID, 4, autoreset_mode=mode, **arguments)
    synced = gym.vector.SyncVectorEnv([lambda: gym.make(ID, **arguments)] * 4, autoreset_mode=mode)
    native.action_space.seed(0)
    seen = set()

    def same(ours, theirs):
        for own, other in zip(ours[:-1], theirs[:-1], strict=True):
            np.testing.assert_allclose(own, other, rtol=1e-11)
        infos = ours[-1], theirs[-1]
        for own, other in [infos, [info.get("final_info") for info in infos]]:
            if other:
                assert (own["_grid"] == other["_grid"]).all()
                assert (own["grid"] == other["grid"])[other["_grid"]].all()
        seen.update(ours[-1]["grid"].tolist())
        return ours

    def reset(mask):
        same(*(envs.reset(options={"reset_mask": mask.copy()}) for envs in (native, synced)))

    same(native.reset(seed=3), synced.reset(seed=3))
    for step in range(20):
        actions = native.action_space.sample()
        truncated = same(native.step(actions), synced.step(actions))[3]
        if mode is AutoresetMode.DISABLED and truncated.any():
            reset(truncated)
        if step == 1:
            reset(np.array([True, False, True, False]))
    assert len(seen) > 8


def test_one_seed_gives_one_grid_and_every_grid_is_drawn_equally():
    envs = gym.make_vec(ID, 3000, grids=[5, "family-6", 2_000_000])
    obs, info = envs.reset(seed=[n // 2 for n in range(3000)])
    assert (obs[::2] == obs[1::2]).all() and (info["grid"][::2] == info["grid"][1::2]).all()
    grids, counts = np.unique(info["grid"], return_counts=True)
    assert grids.tolist() == [5, 6, 2_000_000] and counts.min() > 880


def test_memory_does_not_grow_with_the_grids_drawn():
    envs = gym.make_vec(ID, 256)
    envs.reset(seed=0)
    envs.reset()
    tracemalloc.start()
    kept = []
    for _ in range(3):
        for _ in range(25):
            envs.reset()
        gc.collect()  # which also empties the interpreter's free lists
        kept.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert (
        min(kept[1] - kept[0], kept[2] - kept[1]) < 8 * 6400
    )  # less than one number for each grid


def test_an_episode_can_start_in_an_observed_state():
    envs = gym.make_vec(ID, 3)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(7):
        obs, *_, info = envs.step(envs.action_space.sample())
    other = gym.make_vec(ID, 3)
    assert (other.reset(options={"observation": obs, "grid": info["grid"]})[0] == obs).all()
    with pytest.raises(GridBalanceError, match="option 'grid'"):
        other.reset(options={"observation": obs})
    with pytest.raises(GridBalanceError, match="another grid"):
        other.reset(options={"observation": obs, "grid": 0})
    assert (other.observe() == obs).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"grid": 9}, "this environment's `grids`"), ({"stored_gwh": 1}, "multiple of")],
)
def test_a_bad_option_changes_nothing(options, message):
    env = gym.make(ID, grids=range(8)).unwrapped
    obs, _ = env.reset(seed=0)
    with pytest.raises(GridBalanceError, match=message):
        env.reset(options=options)
    assert (env.observe() == obs).all()


@pytest.mark.parametrize("grids", [8, [], range(0), [-1], range(-2, 2), [0.5], "0-7"])
def test_bad_grids_are_refused(grids):
    with pytest.raises(GridBalanceError, match="grid"):
        gym.make(ID, grids=grids)


def test_test_grids_among_others_get_a_warning():
    with pytest.warns(UserWarning, match="mixes test grids"):
        gym.make(ID, grids=range(2_000_000))
    assert gym.make(ID, grids=TEST_GRIDS).reset()[1]["grid"] in TEST_GRIDS


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_and_apart(clone):
    env = FlatAction(gym.make(ID))
    env.reset(seed=0)
    twin = clone(env)
    runs = [[each.step(40)[0], each.reset()[0], each.step(40)[0]] for each in (env, twin)]
    np.testing.assert_array_equal(*runs)


def test_its_spec_is_short_json_that_makes_it_again():
    text = gym.make(ID, grids=range(4, 900_000, 2)).spec.to_json()
    assert len(json.dumps(text)) < 1000
    assert gym.make(EnvSpec.from_json(text)).unwrapped.grids == range(4, 900_000, 2)


@pytest.mark.parametrize("wrapper", [assist, exact_dp.RecordRegret])
def test_wrappers_of_one_grids_model_refuse_it(wrapper):
    with pytest.raises(GridBalanceError, match="family-N"):
        wrapper(gym.make(ID, context=False))


def own_scenarios():
    """They share their spaces and little else: cycles, chains, stores and markets differ."""
    small = load_scenario("small")
    two_levels = {"levels_gw": [-1, 1], "transition": [[0.9, 0.1], [0.3, 0.7]]}
    shorter = {"load.hourly_gw": [5, 7], "wind.hourly_gw": [1, 2], "wind.noise": [two_levels]}
    imports = {"supply": [{"name": "imports", "capacity_gw": 0.5, "usd_per_mwh": 35}]}
    return [
        load_scenario(small, wind_scale=3, curtailment="priority"),
        load_scenario(small, shorter, storage_gwh=2),
        load_scenario(small, imports),
    ]


def test_any_scenarios_with_equal_spaces_play_as_they_do_alone():
    scenarios = own_scenarios()
    envs = gym.make_vec(
        "GridBalanceFamily-v0", 12, grids=scenarios, context=[[1, 5], [2, 6], [3, 7]]
    )
    obs, info = envs.reset(seed=0)
    assert set(info["grid"]) == {0, 1, 2} and envs.observation_space.contains(obs)
    singles = [gym.make("GridBalance-v0", scenario=scenarios[n]) for n in info["grid"]]
    alone = [env.reset(seed=seed)[0] for seed, env in enumerate(singles)]
    envs.action_space.seed(0)
    for _ in range(40):
        assert np.array_equal(obs[:, :-2], alone)
        assert np.array_equal(obs[:, -2:], info["grid"][:, None] + [1, 5])
        masks = [env.unwrapped.action_masks() for env in singles]
        assert np.array_equal(envs.action_masks(), masks)
        actions = envs.action_space.sample()
        obs, rewards, _, _, info = envs.step(actions)
        alone, expected, *_ = zip(*map(lambda env, a: env.step(a), singles, actions), strict=True)
        np.testing.assert_allclose(rewards, expected, rtol=1e-12)


def test_a_family_of_ones_own_is_made_again_from_its_spec():
    env = gym.make("GridBalanceFamily-v0", grids=own_scenarios(), context=np.arange(3))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert np.array_equal(again.reset(seed=3)[0], env.reset(seed=3)[0])
    assert again.unwrapped.grids == tuple(own_scenarios())


def test_a_policy_of_ones_own_family_is_scored_with_each_grids_context():
    scenarios = [load_scenario("small", wind_scale=scale) for scale in (1, 2)]

    def keeps_as_many_as_the_context(obs):
        return [4 + int(obs[-1]) - round(4 * obs[0]), 1]

    def make_env():
        return gym.make("GridBalanceFamily-v0", grids=scenarios[1:], context=[3])

    found = exact_dp.score(keeps_as_many_as_the_context, env=make_env)
    expected = exact_dp.score(lambda obs: [7 - round(4 * obs[0]), 1], scenarios[1])
    assert found.method == "exact"
    assert found.regret_usd_per_day == pytest.approx(expected.regret_usd_per_day)


@pytest.mark.parametrize(
    ("grids", "context", "message"),
    [
        (["small", "miso-coal"], False, r"equal spaces.*grids\[1\]"),
        (["small"], True, "no context of their own"),
        (["small", "small"], [[1]], "each of the 2 scenarios"),
        (["small"], [np.nan], "finite"),
        ([0, 1], [1, 2], "true or false"),
    ],
)
def test_a_family_that_does_not_fit_together_is_refused(grids, context, message):
    with pytest.raises(GridBalanceError, match=message):
        gym.make("GridBalanceFamily-v0", grids=grids, context=context)


@pytest.mark.parametrize(("name", "value"), [("grids", [5]), ("context", False), ("scenario", 1)])
def test_what_an_environment_was_made_with_cannot_be_assigned(name, value):
    for env in gym.make("GridBalanceFamily-v0"), gym.make_vec("GridBalanceFamily-v0", 2):
        with pytest.raises(GridBalanceError, match="Make a new one"):
            setattr(env.unwrapped, name, value)
        assert env.unwrapped.grids == TRAINING_GRIDS

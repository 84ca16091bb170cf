import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

from gridbalance_env import (
    ActionMenu,
    Features,
    GridBalanceError,
    ScatteredStarts,
    ShapedReward,
    assist,
    load_scenario,
)
from gridbalance_env.assistance.menu import HOLD
from tests.support import random_scenario, random_solar_scenario

both = pytest.mark.parametrize("env_id", ["GridBalance-v0", "GridBalanceContinuous-v0"])


def small(env_id="GridBalance-v0", **options):
    return gym.make(env_id, scenario="small", **options)


@pytest.mark.slow
@both
@pytest.mark.filterwarnings("ignore:.*(different from the unwrapped|infinity)")
def test_the_wrapped_environment_passes_gymnasiums_checker_and_is_made_again(env_id):
    env = assist(small(env_id))
    check_env(env, skip_render_check=True)
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert np.array_equal(again.reset(seed=3)[0], env.reset(seed=3)[0])
    twin, action = copy.deepcopy(env), env.action_space.sample()
    assert twin.step(action)[1] == env.step(action)[1]


@both
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("inside", ["vector_entry_point", "sync"])
def test_vector_and_single_forms_agree_in_lockstep(env_id, mode, inside):
    options = {"scenario": "small", "max_episode_steps": 6}
    if inside == "sync":
        vector = gym.make_vec(env_id, 3, inside, {"autoreset_mode": mode}, **options)
    else:
        vector = gym.make_vec(env_id, 3, inside, autoreset_mode=mode, **options)
    vector = assist(vector)
    singles = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, [assist], **options)
    np.testing.assert_allclose(vector.reset(seed=4)[0], singles.reset(seed=4)[0], atol=1e-6)
    vector.action_space.seed(0)
    for _ in range(20):
        actions = vector.action_space.sample()
        ours, theirs = vector.step(actions), singles.step(actions)
        for mine, other in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_allclose(mine, other, atol=1e-6)
        for env in np.flatnonzero(theirs[4].get("_final_obs", [])):
            np.testing.assert_allclose(
                ours[4]["final_obs"][env], theirs[4]["final_obs"][env], atol=1e-6
            )
        if env_id == "GridBalance-v0":
            assert np.array_equal(vector.action_masks(), singles.call("action_masks"))


def test_shaping_changes_the_return_by_weather_and_end_states_alone():
    env = gym.make_vec("GridBalance-v0", 4, scenario="small")
    env = ShapedReward(ScatteredStarts(env, group=4))
    env.reset(seed=0)
    env.action_space.seed(0)
    difference = np.zeros(4)
    for step in range(200):
        # The last steps bring every copy to the same end state.
        actions = env.action_space.sample() if step < 150 else np.tile([8, 2], (4, 1))
        _, reward, _, _, info = env.step(actions)
        difference += reward * env.shaping.unit_usd + info["cost_usd"]
    assert np.ptp(difference) < 1e-5 * difference[0]


def test_scattered_starts_cover_the_states_and_leave_given_ones_alone():
    env = ScatteredStarts(gym.make_vec("GridBalance-v0", 4000, scenario="small"))
    codec = env.unwrapped.codec
    state = codec.decode(env.reset(seed=0)[0])
    assert [len(set(part)) for part in (state.period, state.committed, state.weather)] == [24, 5, 9]
    rarest = codec.weather.stationary.argmin()
    assert (state.weather == rarest).mean() > 1.2 * codec.weather.stationary[rarest]
    assert not codec.decode(env.reset(options={"period": 0})[0]).period.any()


@pytest.mark.parametrize("flat", [False, True])
def test_the_menu_gives_its_orders_and_masks_what_cannot_be_done(flat):
    env = ActionMenu(small(), [-2, 0, 1], flat)
    env.reset(seed=0, options={"committed_gw": 1, "stored_gwh": 0})
    orders, moves = np.array([0, 1, 1], bool), np.array([0, 1, 1], bool)
    expected = np.outer(orders, moves).ravel() if flat else np.append(orders, moves)
    assert np.array_equal(env.action_masks(), expected)
    assert env.action(8 if flat else np.array([2, 2])).tolist() == [5, 2]
    with pytest.raises(GridBalanceError, match="Malformed action"):
        env.step(9 if flat else [3, 0])


@pytest.mark.parametrize(
    "scenario",
    [
        *map(random_scenario, range(4)),
        random_solar_scenario(1),
        load_scenario("small", {"fleet.levels": 61}),
    ],
)
def test_any_scenario_gets_a_menu_and_features_within_their_space(scenario):
    env = assist(gym.make_vec("GridBalance-v0", 64, scenario=scenario))
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(30):
        obs, reward, *_ = env.step(env.action_space.sample())
        assert env.observation_space.contains(obs) and np.isfinite(reward).all()
    holding = env.env.actions(np.tile([HOLD, 0], (64, 1)))
    assert (holding[:, 0] == scenario.fleet.levels - 1).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ShapedReward(Features(small())), "own observations"),
        (lambda: ActionMenu(ActionMenu(small())), "own actions"),
        (lambda: Features(gym.make("CartPole-v1")), "wraps a GridBalance environment"),
        (lambda: ScatteredStarts(small(), group=2), "native vector"),
        (lambda: ScatteredStarts(small(), temper=0), "temper must be"),
        (lambda: ActionMenu(small("GridBalanceContinuous-v0"), flat=True), "for the lattice"),
    ],
)
def test_misuse_is_refused(make, message):
    with pytest.raises(GridBalanceError, match=message):
        make()

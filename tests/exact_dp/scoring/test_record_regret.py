import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import agents
import exact_dp
from exact_dp import RecordRegret
from gridbalance_env import FlatAction, GridBalanceError


def make(env_id="GridBalance-v0", **options):
    return gym.make(env_id, scenario="small", **options)


def test_a_frame_stacked_agent_gets_its_exact_score_in_its_own_loop(small):
    myopic = agents.baseline("myopic", "small")
    env = gym.wrappers.FrameStackObservation(RecordRegret(make(max_episode_steps=-1), small), 3)
    frames, regrets = env.reset(seed=0)[0], []
    for _ in range(96 * 60):
        frames, _, _, _, info = env.step(myopic.predict(frames[-1])[0])
        regrets.append(info["regret_usd"])
    assert min(regrets) >= 0
    exact = exact_dp.score(myopic, small).regret_usd_per_day
    assert 96 * np.mean(regrets[96:]) == pytest.approx(exact, rel=0.05)


def test_a_step_is_charged_its_advantage(small):
    env = FlatAction(RecordRegret(make()))
    obs, info = env.reset(seed=0)
    assert info["regret_usd"] == 0
    q = small.q_values(obs).ravel()
    charged = [copy.deepcopy(env).step(action)[4]["regret_usd"] for action in range(len(q))]
    np.testing.assert_allclose(charged, q - q.min(), atol=0.1)


@pytest.mark.parametrize("env_id", ["GridBalance-v0", "GridBalanceContinuous-v0"])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_form_agrees_with_single_ones_across_resets(env_id, mode):
    options = {"scenario": "small", "max_episode_steps": 4}
    looped = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    singles = gym.make_vec(env_id, 3, wrappers=[RecordRegret], **looped, **options)
    native = RecordRegret(gym.make_vec(env_id, 3, autoreset_mode=mode, **options))
    outside = RecordRegret(gym.make_vec(env_id, 3, **looped, **options))
    for env in singles, native, outside:
        env.reset(seed=1)
    native.action_space.seed(0)
    for _ in range(12):
        actions = native.action_space.sample()
        expected, *others = (env.step(actions)[4] for env in (singles, native, outside))
        for info in others:
            np.testing.assert_allclose(info["regret_usd"], expected["regret_usd"])
            if "final_info" in expected:
                np.testing.assert_allclose(
                    info["final_info"]["regret_usd"], expected["final_info"]["regret_usd"]
                )


def test_what_it_cannot_score_is_refused(small):
    for env, message in [
        (FlatAction(make()), "in it first"),
        (gym.wrappers.TransformObservation(make(), lambda obs: obs / 2, None), "in it first"),
        (make("GridBalanceContinuous-v0", curtailment="manual"), "manual"),
        (gym.make("CartPole-v1"), "wraps a GridBalance environment"),
        (make(wind_scale=2), "another scenario"),
    ]:
        with pytest.raises(GridBalanceError, match=message):
            RecordRegret(env, small)

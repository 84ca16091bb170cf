"""Every inferred reading warns and keeps its result. No explicit one warns."""

import ast
import functools
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from torch.distributions import Categorical, Independent, Normal, OneHotCategorical

import agents
import exact_dp
from exact_dp import InferenceWarning
from gridbalance_env import ActionMenu, Features, FlatAction, assist
from tests.by_hand import costs_by_hand, small_env
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("brief_probes")
ORDERS, MOVES, FLAT = torch.eye(9)[8], torch.eye(3)[1], torch.eye(27)[25]
CONTINUOUS = {"continuous": True}


def declaring(answer, **spaces):
    return type("Agent", (), {"predict": lambda self, obs: (answer, None), **spaces})()


def only_flat_masks(obs, action_masks):
    assert action_masks.shape[-1] == 27
    return [8, 1]


# Each starts every block and leaves the storage idle.
EXPLICIT = {
    "a list": (lambda obs: [8, 1], {}),
    "a tuple": (lambda obs: (8, 1), {}),
    "a tensor": (lambda obs: torch.tensor([8, 1]), {}),
    "no state": (lambda obs: ([8, 1], None), {}),
    "a state": (lambda obs, state=None: ([8, 1], 1), {}),
    "predict": (declaring([8, 1]), {}),
    "a bound predict": (declaring([8, 1]).predict, {}),
    "two distributions": (lambda obs: (Categorical(ORDERS), Categorical(MOVES)), {}),
    "a flat one, wrapped": (lambda obs: Categorical(FLAT), {"wrapper": FlatAction}),
    "a flat action, wrapped": (lambda obs: 25, {"env": lambda: FlatAction(small_env())}),
    "a record in its space": (declaring(25, action_space=FlatAction(small_env()).action_space), {}),
    "continuous": (lambda obs: [1.0, 0.0], CONTINUOUS),
    "a normal": (lambda obs: Independent(Normal(torch.tensor([1.5, 0]), 1), 1), CONTINUOUS),
}
INFERRED = {
    "logits": (lambda obs: torch.cat([ORDERS, MOVES]), {}, "argmax"),
    "two heads": (lambda obs: (ORDERS, MOVES), {}, "argmax"),
    "one head of two": (lambda obs: (Categorical(ORDERS), MOVES), {}, "argmax"),
    "q-values": (lambda obs: FLAT, {"wrapper": FlatAction}, "argmax"),
    "one-hot": (lambda obs: OneHotCategorical(FLAT), {"wrapper": FlatAction}, "argmax"),
    "a flat action": (lambda obs: 25, {}, "FlatAction"),
    "a flat distribution": (lambda obs: Categorical(FLAT), {}, "FlatAction"),
    "a declared flat space": (
        declaring(25, action_space=gym.spaces.Discrete(27)),
        {},
        "FlatAction",
    ),
    "flat masks": (only_flat_masks, {}, "FlatAction"),
    "a value": (lambda obs: ([8, 1], 0.5), {}, r"output\[0\]"),
    "a value after a pair": (lambda obs: (8, 1, 0.5), {}, r"output\[:2\]"),
    "a value before the state": (lambda obs, state=None: ([8, 1], 0.5, 1), {}, r"output\[0\]"),
    "beyond the box": (lambda obs: [3.5, 0.0], CONTINUOUS, "np.clip"),
    "mean and log_std": (lambda obs: (np.array([1.0, 0]), np.zeros(2)), CONTINUOUS, "torch.tanh"),
}


def assert_always_on(score, terms):
    continuous = terms.get("continuous", False)
    action = np.array([1, 0], np.float32) if continuous else np.array([8, 1])
    by_hand = costs_by_hand(lambda: lambda obs: action, lambda env: env, 288, continuous=continuous)
    np.testing.assert_allclose(score.sample_day["cost_usd"], by_hand[192:])


def quietly(policy, solution, **terms):
    with warnings.catch_warnings():
        warnings.simplefilter("error", InferenceWarning)
        return exact_dp.score(policy, solution, days=8, **terms)


def with_a_warning(policy, solution, line, **terms):
    with pytest.warns(InferenceWarning, match=f"To make it explicit, write: .*{line}"):
        score = exact_dp.score(policy, solution, days=8, **terms)
    assert any("That is a guess" in note for note in score.notes)
    return score


@pytest.mark.parametrize("name", EXPLICIT)
def test_an_explicit_policy_draws_no_warning(small, name):
    policy, terms = EXPLICIT[name]
    assert_always_on(quietly(policy, small, **terms), terms)


@pytest.mark.parametrize("name", INFERRED)
def test_an_inferred_output_warns_and_keeps_its_result(small, name):
    policy, terms, line = INFERRED[name]
    assert_always_on(with_a_warning(policy, small, line, **terms), terms)


def test_wrappers_that_are_known_by_their_size_alone_warn(small):
    menu = declaring([7, 1], action_space=gym.spaces.MultiDiscrete([10, 3]))
    assert (
        with_a_warning(menu, small, "env=make_env").regret_usd_per_day
        == quietly(lambda obs: [7, 1], small, wrapper=ActionMenu).regret_usd_per_day
    )
    shape = Features(small_env()).observation_space.shape
    features = declaring([8, 1], observation_space=gym.spaces.Box(-9, 9, shape))
    assert "Features" in with_a_warning(features, small, "env=make_env").reading


@pytest.mark.slow
def test_a_model_is_explicit_and_its_parts_and_files_are_not(small, tmp_path):
    env = VecNormalize(make_vec_env(small_env, wrapper_class=assist))
    model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(64)
    model.save(path := tmp_path / "mine.zip")
    env.save(statistics := tmp_path / "vecnormalize.pkl")
    regret = quietly(model, small).regret_usd_per_day
    assert quietly(path, small, vecnormalize=statistics).regret_usd_per_day == regret
    assert with_a_warning(path, small, "vecnormalize=").regret_usd_per_day == regret
    with_a_warning(model.policy, small, r"score\(model")
    for part in model.predict, functools.partial(model.predict, deterministic=True):
        assert with_a_warning(part, small, r"score\(model").regret_usd_per_day == regret
    dqn = DQN("MlpPolicy", FlatAction(small_env()), seed=0)
    assert (
        with_a_warning(dqn.q_net, small, r"score\(model").regret_usd_per_day
        == quietly(dqn, small).regret_usd_per_day
    )
    quietly(agents.baseline("myopic", "small"), small, env=small_env)


def test_a_frame_stack_that_is_left_out_warns(small):
    def stacked():
        frames = gym.wrappers.FrameStackObservation(small_env(), 2, padding_type="zero")
        return gym.wrappers.FlattenObservation(frames)

    model = PPO("MlpPolicy", VecFrameStack(make_vec_env(small_env), 2), seed=0)
    guessed = with_a_warning(model, small, "model.get_env", env=stacked)
    explicit = quietly(model, small, env=lambda: model.get_env())
    assert guessed.regret_usd_per_day == explicit.regret_usd_per_day


def test_a_guess_in_a_rare_state_warns_too(small):
    def flat_when_empty(obs):
        return (
            25
            if obs[0] == 0
            else np.array([0 if obs[4] == 0 and obs[-1] == obs[-2] == 0 else 4, 1])
        )

    with pytest.warns(InferenceWarning, match="FlatAction"):
        exact_dp.score(flat_when_empty, small)


def test_the_folder_is_closed_to_new_guesses():
    calls = [
        path.parent.name
        for path in (ROOT / "exact_dp").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("inferred", "InferenceWarning")
    ]
    assert calls == ["inference"] * 14

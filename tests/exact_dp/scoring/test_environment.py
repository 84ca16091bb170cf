"""Unusual agents and environments, each held to a plain simulation."""

import itertools
import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import (
    NormalizeObservation,
    TimeLimit,
    TransformAction,
    TransformObservation,
)
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize
from torch.distributions import Categorical, Normal, TanhTransform, TransformedDistribution

import exact_dp
from gridbalance_env import GridBalanceError
from tests.by_hand import assert_scored_as_by_hand, regret_by_hand, small_env

pytestmark = pytest.mark.usefixtures("short_episodes", "short_samples")


def assert_exact_as_by_hand(policy, small, act, wrap=lambda env: env):
    score = assert_scored_as_by_hand(policy, small, lambda: act, wrap, wrapper=wrap)
    assert score.method == "exact"


def test_a_sac_actor_is_never_scored_without_its_tanh_in_silence(small):
    torch.manual_seed(0)
    layer = torch.nn.Linear(11, 2).requires_grad_(False)

    def actor(obs):
        return 3 * layer(torch.as_tensor(obs)), torch.zeros(*obs.shape[:-1], 2)

    def squashed(obs):
        mean, log_std = actor(obs)
        return TransformedDistribution(Normal(mean, log_std.exp()), TanhTransform())

    def act(obs):
        return torch.tanh(actor(obs)[0]).numpy()

    with pytest.raises(GridBalanceError, match=r"return torch.tanh\(output\[0\]\)"):
        exact_dp.score(actor, small, continuous=True, days=8)
    with pytest.raises(GridBalanceError, match=r"return torch.tanh\(output\)"):
        exact_dp.score(lambda obs: actor(obs)[0], small, continuous=True, days=8)
    assert_scored_as_by_hand(squashed, small, lambda: act, continuous=True)


def test_scores_and_distributions_count_from_the_spaces_start(small):
    def wrap(env):
        space = gym.spaces.Discrete(3, start=-1)
        return TransformAction(env, lambda order: np.array([4 + order, 1]), space)

    def act(obs):
        return int(np.sign(3 - round(4 * obs[0])))

    def scores(obs):
        return torch.eye(3)[act(obs) + 1]

    assert_exact_as_by_hand(lambda obs: Categorical(scores(obs)), small, act, wrap)


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "every"), [(PPO, 4), (SAC, 1)])
def test_state_dependent_noise_is_drawn_anew_as_in_training(small, algorithm, every):
    options = {"sde_sample_freq": every} if algorithm is PPO else {}
    sizes = {"net_arch": [4], "log_std_init": -1}
    model = algorithm(
        "MlpPolicy", small_env(True), use_sde=True, seed=0, policy_kwargs=sizes, **options
    )
    noise = getattr(model.policy, "actor", model.policy).action_dist
    matrix = noise.exploration_mat.clone()
    score = exact_dp.score(model, small, deterministic=False, days=256)
    assert torch.equal(noise.exploration_mat, matrix)

    envs = gym.make_vec("GridBalanceContinuous-v0", 256, scenario="small")
    obs, _ = envs.reset(seed=1)
    costs = []
    for step in range(672):
        if step % every == 0:
            model.policy.reset_noise(256)
        obs, _, _, _, info = envs.step(model.predict(obs, deterministic=False)[0])
        costs.append(info["cost_usd"])
    assert score.cost_usd_per_day == pytest.approx(96 * np.mean(costs[288:]), rel=0.03)


@pytest.mark.parametrize(
    "draw", [random.random, np.random.default_rng(3).random, itertools.cycle([0, 0, 1]).__next__]
)
def test_a_function_that_draws_its_scenario_is_refused(draw):
    def make_env():
        return small_env(wind_scale=1 + (draw() > 0.5))

    for use in exact_dp.score, exact_dp.episode_return:
        with pytest.raises(GridBalanceError, match="another scenario on another call"):
            use(lambda obs: [8, 1], env=make_env)


def test_copies_of_several_scenarios_name_none():
    scales = iter([1, 2])
    model = PPO("MlpPolicy", make_vec_env(lambda: small_env(wind_scale=next(scales)), 2))
    with pytest.raises(GridBalanceError, match="different scenarios"):
        exact_dp.score(model)


class Biased(gym.ActionWrapper):
    """Each copy has its own fault for life."""

    def __init__(self, env):
        super().__init__(env)
        self.order = random.choice([0, 8])

    def action(self, action):
        return np.array([self.order, action[1]])


def test_a_wrapper_that_draws_its_settings_is_sampled_over_its_draws(small):
    score = exact_dp.score(lambda obs: [4, 1], small, wrapper=Biased, method="auto", days=256)
    ends = [regret_by_hand(lambda obs, n=n: [n, 1], small, days=20)[0] for n in (0, 8)]
    assert score.method == "sampled"
    assert min(ends) * 1.02 < score.regret_usd_per_day < max(ends) * 0.98


class ChangesGrid(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        if random.random() < 0.5:
            self.env = small_env(wind_scale=2)
        return self.env.reset(seed=seed, options=options)


def test_a_wrapper_that_changes_the_grid_is_refused_for_that_reason():
    with pytest.raises(GridBalanceError, match="changes the grid"):
        exact_dp.score(lambda obs: [8, 1], env=lambda: ChangesGrid(small_env()))


class SharedMemory(gym.ObservationWrapper):
    """All its copies keep their last observation in one place."""

    last = np.zeros(11, np.float32)

    def reset(self, **options):
        self.last[:] = 0
        return super().reset(**options)

    def observation(self, observation):
        self.last[:] = 0.5 * self.last + 0.5 * observation
        return self.last.copy()


def test_wrappers_that_share_a_memory_play_their_streams_in_turn(small):
    def act(obs):
        return np.array([3 + int(7 * obs.sum()) % 3, 1])

    score = assert_scored_as_by_hand(act, small, lambda: act, SharedMemory, wrapper=SharedMemory)
    assert score.method == "sampled"


def test_one_long_run_plays_in_the_very_environment_that_is_given(small):
    env = small_env()

    def peeking(obs):
        return [7 - round(4 * env.unwrapped.observe()[0]), 1]

    def wrapped():
        return gym.Wrapper(env)

    first, second = (
        exact_dp.score(policy, small, env=wrapped, method="sampled", days=8)
        for policy in (peeking, lambda obs: [7 - round(4 * obs[0]), 1])
    )
    assert first.regret_usd_per_day == second.regret_usd_per_day
    with pytest.raises(GridBalanceError, match="same environment twice"):
        exact_dp.score(lambda obs: [8, 1], small, env=wrapped)
    np.testing.assert_equal(env.reset(seed=3), small_env().reset(seed=3))


def test_a_normaliser_that_has_learnt_nothing_is_refused(small):
    for method in None, "sampled":
        with pytest.raises(GridBalanceError, match="env.obs_rms = "):
            exact_dp.score(lambda obs: [8, 1], small, wrapper=NormalizeObservation, method=method)


def test_an_episode_return_has_its_environments_time_limit(small):
    envs = gym.make_vec("GridBalance-v0", 4000, scenario="small", max_episode_steps=30)
    envs.reset(seed=0)
    returns = sum(envs.step(np.tile([8, 1], (4000, 1)))[1] for _ in range(30))
    expected = pytest.approx(returns.mean(), abs=4 * returns.std() / 4000**0.5)
    for terms in (
        {"env": lambda: small_env(max_episode_steps=30)},
        {"env": lambda: TimeLimit(small_env(), 30)},
        {"env": lambda: envs},
        {"wrapper": lambda env: TimeLimit(env, 30)},
        {"env": small_env, "steps": 30},
    ):
        assert exact_dp.episode_return(lambda obs: [8, 1], small, **terms) == expected


class Network(torch.nn.Module):
    """Keeps as many blocks as the demand needs. `read` picks the observation out of its input."""

    def __init__(self, read=lambda obs: obs):
        super().__init__()
        self.updates = torch.nn.Parameter(torch.zeros(1, dtype=torch.int64), False)
        self.layer = torch.nn.Linear(11, 1, bias=False)
        self.layer.weight.data = -4 * torch.eye(11)[:1] + 16 * torch.eye(11)[7:8]
        self.read = read

    def forward(self, obs):
        order = 4 + self.layer(self.read(obs)).round().clamp(-1, 1).long()
        return torch.cat([order, torch.ones_like(order)], -1)


MODULES = {
    "an integer parameter first": (Network, torch.float32),
    "bfloat16": (lambda: Network().to(torch.bfloat16), torch.bfloat16),
    "float64": (lambda: Network().double(), torch.float64),
    "frozen": (
        lambda: torch.jit.freeze(torch.jit.trace(Network().eval(), torch.zeros(11))),
        torch.float32,
    ),
    "exported": (
        lambda: torch.export.export(
            Network(), (torch.zeros(2, 11),), dynamic_shapes=({0: torch.export.Dim("batch")},)
        ).module(),
        torch.float32,
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", MODULES)
def test_every_kind_of_module_is_scored_exactly(small, name):
    make, dtype = MODULES[name]
    module = make()
    assert_exact_as_by_hand(
        module, small, lambda obs: module(torch.tensor(obs[None], dtype=dtype))[0].numpy()
    )


def test_a_dict_of_observations_reaches_a_module_and_keeps_the_score_exact(small):
    def wrap(env):
        space = gym.spaces.Dict({"all": env.observation_space, "hour": gym.spaces.Discrete(6)})
        return TransformObservation(env, lambda obs: {"all": obs, "hour": int(6 * obs[4])}, space)

    def act(obs):
        return Network()(torch.tensor(obs["all"])).numpy()

    assert_exact_as_by_hand(Network(lambda obs: obs["all"]), small, act, wrap)


def test_a_discrete_observation_reaches_an_embedding(small):
    def wrap(env):
        return TransformObservation(env, lambda obs: round(4 * obs[0]), gym.spaces.Discrete(5))

    class Table(torch.nn.Module):
        def __init__(self):
            super().__init__()
            actions = torch.tensor([[5.0, 1], [5, 1], [5, 1], [4, 1], [3, 1]])
            self.table = torch.nn.Embedding.from_pretrained(actions)

        def forward(self, obs):
            return self.table(obs).long()

    assert_exact_as_by_hand(Table(), small, lambda obs: np.array([4 + np.sign(3 - obs), 1]), wrap)


def test_statistics_that_were_frozen_part_way_are_accepted_after_loading(small, tmp_path):
    env = VecNormalize(make_vec_env(small_env))
    model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(64)
    env.training = False
    model.learn(128, reset_num_timesteps=False).save(tmp_path / "mine.zip")
    env.save(tmp_path / "statistics")
    loaded = PPO.load(
        tmp_path / "mine.zip", VecNormalize.load(tmp_path / "statistics", make_vec_env(small_env))
    )

    def act(obs):
        return model.predict(env.normalize_obs(obs), deterministic=True)[0]

    assert assert_scored_as_by_hand(loaded, small, lambda: act).method == "exact"

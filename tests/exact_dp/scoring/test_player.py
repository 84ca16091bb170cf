"""Agents of every calling convention, memory, output form and stack, against stepping by hand."""

import functools
import random
import types

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from torch.distributions import Categorical

import agents
import exact_dp
from gridbalance_env import ActionMenu, GridBalanceError, assist, load_scenario
from tests.by_hand import assert_scored_as_by_hand, costs_by_hand, regret_by_hand, small_env


class Repeat(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class Smoothed(gym.ObservationWrapper):
    """Of the simple kind, and yet with a memory."""

    mean = 0.0

    def observation(self, observation):
        self.mean = 0.5 * self.mean + 0.5 * observation
        return self.mean


class NoStartsWhenFull(gym.ActionWrapper):
    """Of the simple kind, and yet it looks into the environment."""

    def action(self, action):
        is_full = self.unwrapped.observe()[3] == 1
        return np.array([min(action[0], 4) if is_full else action[0], action[1]])


STACKS = {
    "none": lambda env: env,
    "assist": assist,
    "own menu": lambda env: ActionMenu(env, orders=range(-4, 6)),
    "rescaled": lambda env: wrappers.RescaleObservation(env, np.float32(-3), np.float32(3)),
    "one at a time": lambda env: wrappers.TransformObservation(env, lambda o: o[::-1].copy(), None),
    "frames": lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2)),
    "repeat": Repeat,
    "smoothed": Smoothed,
    "shielded": NoStartsWhenFull,
}
MEMORYLESS_STACKS = ("none", "assist", "own menu", "rescaled", "one at a time")
OUTPUTS = {
    "array": lambda o, m: torch.stack([o.argmax(-1), m.argmax(-1)], -1),
    "pair": lambda o, m: (o.argmax(-1), m.argmax(-1)),
    "distributions": lambda o, m: (Categorical(logits=o), Categorical(logits=m)),
    "flat": lambda o, m: 3 * o.argmax(-1) + m.argmax(-1),
    "logits": lambda o, m: torch.cat([o, m], -1),
    "two heads": lambda o, m: (o, m),
}
ACTIONS = ("array", "pair", "distributions")


def scores_of(weights, obs, before):
    """Each action's score, which is also all that an agent remembers."""
    now = torch.sin(torch.as_tensor(obs).double() @ weights)
    return now if before is None else now + 0.5 * before


def build(weights, calling, memory, output):
    """Its memory is in a state that it returns, hidden inside it, or nowhere."""
    hidden = types.SimpleNamespace(before=None)

    def answer(obs, state=None):
        scores = scores_of(weights, obs, hidden.before if memory == "hidden" else state)
        if memory == "hidden":
            hidden.before = scores if scores.ndim == 1 else scores[-1]
        found = OUTPUTS[output](scores[..., :-3], scores[..., -3:])
        return found, scores if memory == "state" else None

    if calling == "object":
        return types.SimpleNamespace(predict=answer)
    if memory == "state":
        return exact_dp.RecurrentPolicy(answer)
    if calling == "module":
        return type("Module", (torch.nn.Module,), {"forward": lambda self, obs: answer(obs)[0]})()
    kind = exact_dp.DeterministicPolicy if calling == "declared" else functools.partial
    return kind(lambda obs: answer(obs)[0])


@pytest.mark.slow
@pytest.mark.usefixtures("short_episodes", "short_samples")
@settings(max_examples=20, phases=[Phase.generate])  # shrinking would take minutes
@given(
    calling=st.sampled_from(["function", "module", "object", "declared"]),
    memory=st.sampled_from(["none", "state", "hidden"]),
    output=st.sampled_from([*ACTIONS, *OUTPUTS]),
    stack=st.sampled_from(list(STACKS)),
    seed=st.integers(0, 100),
)
def test_a_score_agrees_with_stepping_by_hand_or_is_refused(
    small, calling, memory, output, stack, seed
):
    wrap = STACKS[stack]
    env = wrap(small_env())
    shape = env.observation_space.shape[0], env.action_space.nvec.sum()
    weights = torch.as_tensor(np.random.default_rng(seed).normal(0, 3, shape))

    def make_actor():
        scores = None

        def act(obs):
            nonlocal scores
            scores = scores_of(weights, obs, None if memory == "none" else scores)
            return np.array([scores[:-3].argmax(), scores[-3:].argmax()])

        return act

    policy = build(weights, calling, memory, output)
    terms = {"env": lambda: wrap(small_env())}
    if output not in ACTIONS:
        with pytest.raises(GridBalanceError, match="To mend that.*return output"):
            exact_dp.score(policy, small, **terms)
    elif memory == "hidden":
        with pytest.raises(GridBalanceError, match='method="sampled"'):
            exact_dp.score(policy, small, **terms)
        policy = build(weights, calling, memory, output)
        score = exact_dp.score(policy, small, method="sampled", days=8, **terms)
        by_hand = costs_by_hand(make_actor, wrap, 96 * 10)[192:]
        assert score.cost_usd_per_day == pytest.approx(96 * by_hand.mean(), rel=1e-9)
    else:
        score = assert_scored_as_by_hand(policy, small, make_actor, wrap, **terms)
        assert (score.method == "exact") == (memory == "none" and stack in MEMORYLESS_STACKS)


@pytest.mark.parametrize("stack", STACKS)
@pytest.mark.usefixtures("short_episodes", "short_samples")
@pytest.mark.usefixtures("short_episodes")
def test_wrapper_honours_every_stack(small, stack):
    wrap = STACKS[stack]

    def act(obs):
        return np.array([3 + int(7 * abs(obs).sum()) % 3, int(5 * abs(obs).sum()) % 3])

    score = assert_scored_as_by_hand(act, small, lambda: act, wrap, wrapper=wrap)
    assert score.method == ("exact" if stack in MEMORYLESS_STACKS else "sampled")
    assert ("as it is" in score.reading) == (stack == "none")


def test_an_exact_score_through_wrappers_is_that_of_a_long_run_by_hand(small):
    def wrap(env):
        return STACKS["rescaled"](ActionMenu(env, orders=[-1, 0, 2]))

    def act(obs):
        return np.array([1 + (obs[7] > obs[0] - 1) - (obs[7] < obs[0] - 4), int(obs[5] > 0)])

    score = exact_dp.score(act, small, wrapper=wrap)
    mean, error = regret_by_hand(act, small, wrap)
    assert score.method == "exact" and error < 0.1 * mean
    assert score.regret_usd_per_day == pytest.approx(mean, abs=4 * error)


class Tires:
    """Optimal at first, and always on ever after."""

    def __init__(self, best, after):
        self.best = best
        self.left = after

    def predict(self, obs):
        self.left -= 1
        if self.left > 0:
            return self.best.predict(obs)
        return np.broadcast_to([8, 1], (*obs.shape[:-1], 2)), None


def test_one_long_run_is_right_for_memory_that_shows_late(small):
    score = exact_dp.score(Tires(small.policy, 500), small, method="sampled", days=64)
    always_on = exact_dp.score(agents.baseline("always-on", "small"), small).regret_usd_per_day
    low, high = score.regret_ci95
    assert score.method == "sampled" and low < always_on < high < 1.3 * low


def test_a_long_run_that_changes_half_way_is_not_called_settled(small):
    with pytest.warns(UserWarning, match="had not settled"):
        score = exact_dp.score(Tires(small.policy, 96 * 80), small, method="sampled", days=128)
    assert not score.settled


def test_memory_that_wakes_during_the_evaluation_is_refused(small):
    with pytest.raises(GridBalanceError, match='two answers.*method="sampled"'):
        exact_dp.score(Tires(small.policy, 220), small)


CLOCK = [0]


def by_a_global_clock(obs):
    CLOCK[0] += 1
    return [4 + (3 if 8 <= CLOCK[0] % 24 < 21 else 1) - round(4 * obs[0]), 1]


def test_memory_in_a_global_is_refused_or_played_from_its_start(small):
    with pytest.raises(GridBalanceError, match='method="sampled"'):
        exact_dp.score(by_a_global_clock, small, days=64)
    CLOCK[0] = 0
    score = exact_dp.score(by_a_global_clock, small, method="sampled", days=64)
    assert CLOCK[0] == 96 * (64 + 8)

    def by_the_time(obs):
        step = round(24 * obs[4]) + 1
        return [4 + (3 if 8 <= step % 24 < 21 else 1) - round(4 * obs[0]), 1]

    low, high = score.regret_ci95
    assert low < exact_dp.score(by_the_time, small).regret_usd_per_day < high


@pytest.mark.parametrize("draw", [random.random, np.random.rand, lambda: torch.rand(1).item()])
def test_a_draw_from_a_global_generator_is_refused_however_rarely_it_matters(small, draw):
    with pytest.raises(GridBalanceError, match='global random generator.*method="sampled"'):
        exact_dp.score(lambda obs: [8 if draw() > 1e-9 else 0, 1], small)


def test_a_function_that_mixes_the_rows_of_its_batch_is_refused(small):
    def by_the_mean(obs):
        return np.where(obs[:, [7]] > obs[:, 7].mean(), [8, 1], [4, 1])

    with pytest.raises(GridBalanceError, match="rest of the batch"):
        exact_dp.score(exact_dp.DeterministicPolicy(by_the_mean), small)


def test_a_long_run_agrees_with_streams_in_the_continuous_model(small_continuous):
    score = exact_dp.score(lambda obs: [1.0, 0.0], small_continuous, method="sampled", days=32)
    streams = exact_dp.score(lambda obs: [1.0, 0.0], small_continuous, days=32)
    assert score.optimality_gap_ci95[0] < streams.optimality_gap_ci95[1]
    assert streams.optimality_gap_ci95[0] < score.optimality_gap_ci95[1]


class Drawing(torch.nn.Module):
    def forward(self, obs):
        orders = torch.tensor([0.0, 0, 0, 1, 4, 2, 0, 0, 0]).expand(*obs.shape[:-1], 9)
        return Categorical(orders), Categorical(torch.ones(*obs.shape[:-1], 3))


@pytest.mark.slow
@pytest.mark.usefixtures("short_episodes")
def test_a_stochastic_score_draws_from_the_distributions(small):
    generator = np.random.default_rng(0)

    def act(obs):
        return np.array([generator.choice([3, 4, 4, 4, 4, 5, 5]), generator.integers(3)])

    mean, error = regret_by_hand(act, small)
    score = exact_dp.score(Drawing(), small, deterministic=False, days=256)
    assert score.regret_usd_per_day == pytest.approx(mean, abs=4 * error)
    assert abs(exact_dp.score(Drawing(), small).regret_usd_per_day - mean) > 4 * error
    assert score.method == "sampled" and "stochastic" in score.reading


def test_our_own_ppo_draws_its_actions_when_asked():
    agent = agents.load_agent("ppo", "miso-ngcc")
    obs = small_env(scenario="miso-ngcc").reset(seed=0)[0]
    batch = np.tile(obs, (5000, 1))
    assert len(np.unique(agent.predict(batch)[0], axis=0)) == 1
    drawn = agent.stochastic(1)
    first = drawn.predict(batch)[0]
    assert len(np.unique(first, axis=0)) > 1
    assert np.array_equal(drawn.fresh().predict(batch)[0], first)
    with pytest.raises(GridBalanceError, match="not its noise"):
        agents.load_agent("sac").stochastic(0)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda obs: (8, 1.5), "give whole numbers within"),
        (lambda obs: [9, 1], "give whole numbers within"),
        (lambda obs: [np.nan, 1], "Malformed action"),
        (lambda obs, hidden: [8, 1], "RecurrentPolicy"),
        (lambda obs: obs[:, :2], "If it takes a batch.*DeterministicPolicy"),
        (lambda obs: Categorical(torch.ones(9)), "actions of shape"),
        (lambda obs: ([8, 1], None), "score the model itself"),
        (lambda obs: (Categorical(torch.ones(3)), Categorical(torch.ones(9))), "actions of shape"),
        (torch.nn.Linear(11, 12), r"output\[..., :9\].argmax"),
        (types.SimpleNamespace(predict=lambda obs: [8, 1]), "return actions, None"),
        (torch.nn.Linear, "class Linear is not a policy"),
        (3, "is not a policy"),
    ],
)
def test_what_is_no_action_is_refused_with_the_line_to_write(small, policy, message):
    with pytest.raises(GridBalanceError, match=message):
        exact_dp.score(policy, small)


@pytest.mark.usefixtures("short_episodes", "short_samples")
def test_a_dict_of_observations_reaches_the_policy(small):
    def wrap(env):
        space = gym.spaces.Dict({"all": env.observation_space})
        return wrappers.TransformObservation(env, lambda obs: {"all": obs}, space)

    def act(obs):
        return small.policy.predict(obs["all"])[0]

    assert_scored_as_by_hand(act, small, lambda: act, wrap, wrapper=wrap)


def test_env_gives_the_scenario_and_must_agree_with_any_other(small):
    assert exact_dp.score(small.policy, env=small_env).regret_usd_per_day < 1
    with pytest.raises(GridBalanceError, match="differs in wind"):
        exact_dp.score(small.policy, small, env=lambda: small_env(wind_scale=2))
    with pytest.raises(GridBalanceError, match="RecordRegret"):
        exact_dp.score(small.policy, env=lambda: gym.make("CartPole-v1"))


def test_the_episode_return_is_the_mean_of_many_episodes(small):
    envs = gym.make_vec("GridBalance-v0", 2000, scenario="small")
    obs, _ = envs.reset(seed=0)
    rewards = []
    for _ in range(672):
        obs, reward, *_ = envs.step(small.policy.predict(obs)[0])
        rewards.append(reward)
    for steps, discount in (672, 1.0), (50, 0.9):
        returns = discount ** np.arange(steps) @ np.array(rewards[:steps])
        exact = exact_dp.episode_return(
            lambda obs: small.policy.predict(obs)[0], small, steps=steps, discount=discount
        )
        assert exact == pytest.approx(returns.mean(), abs=4 * returns.std() / 2000**0.5)
    shown = exact_dp.score(small.policy, small).episode_return
    assert shown == pytest.approx(exact_dp.episode_return(small.policy, small))


def test_the_horizon_policys_return_is_the_horizons_optimum():
    solution = exact_dp.solve_horizon("small", horizon=30, discount=0.95)
    found = exact_dp.episode_return(solution.policy, "small", steps=30, discount=0.95)
    assert found == pytest.approx(-1e-6 * solution.expected_usd, rel=1e-5)


def test_a_policy_with_memory_has_no_exact_return(small):
    with pytest.raises(GridBalanceError, match="gives a sampled one"):
        exact_dp.episode_return(lambda obs: [8, 1], small, wrapper=Repeat)


def test_our_baseline_is_scored_through_a_users_own_wrapper(small):
    score = exact_dp.score(small.policy, small, wrapper=Repeat, days=8)
    by_hand = costs_by_hand(lambda: lambda obs: small.policy.predict(obs)[0], Repeat, 288)
    np.testing.assert_allclose(score.sample_day["cost_usd"], by_hand[192:])


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_actions_of_any_array_type_are_read(small, library):
    import jax.numpy as jnp

    def always_on(obs):
        if library == "jax":
            return jnp.asarray(np.tile([8, 1], (len(obs), 1)), jnp.bfloat16)
        return torch.tensor([8, 1], dtype=torch.bfloat16).expand(len(obs), 2)

    score = exact_dp.score(exact_dp.DeterministicPolicy(always_on), small)
    assert score.regret_usd_per_day == pytest.approx(2_588_071, abs=5)


@pytest.mark.usefixtures("short_episodes")
def test_a_function_may_reuse_its_array(small):
    action = np.zeros(2, int)

    def reusing(obs):
        action[:] = 7 - round(4 * obs[0]), obs[4] > 0.5
        return action

    scores = [exact_dp.score(each, small) for each in (reusing, lambda obs: reusing(obs).copy())]
    assert scores[0].regret_usd_per_day == scores[1].regret_usd_per_day


@pytest.mark.parametrize("continuous", [False, True])
def test_a_policy_for_the_other_environment_is_refused(small, continuous, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    other = agents.baseline("always-on", "small", continuous=not continuous)
    action = [8, 1] if continuous else [0.5, 0.0]
    for policy in other, lambda obs: action:
        with pytest.raises(GridBalanceError, match="is for .*GridBalance|Malformed action"):
            exact_dp.score(policy, small, continuous=continuous)
        with pytest.raises(GridBalanceError, match="is for .*GridBalance|Malformed action"):
            agents.export_dataset(policy, "grid/wrong-v0", "small", continuous=continuous)


def test_our_policy_on_another_scenario_draws_a_warning(small):
    with pytest.warns(UserWarning, match="another scenario, which differs in wind"):
        score = exact_dp.score(small.policy, load_scenario("small", wind_scale=2))
    assert "another scenario" in score.notes[0]

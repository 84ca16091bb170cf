"""Agents of every calling convention, memory, output form and stack, against stepping by hand."""

import functools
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
from gridbalance_env import ActionMenu, GridBalanceError, assist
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
    "array": lambda o, m: (torch.stack([o.argmax(-1), m.argmax(-1)], -1),),
    "pair": lambda o, m: (o.argmax(-1), m.argmax(-1)),
    "flat": lambda o, m: (3 * o.argmax(-1) + m.argmax(-1),),
    "logits": lambda o, m: (torch.cat([o, m], -1),),
    "logits and a value": lambda o, m: (torch.cat([o, m], -1), o.mean(-1)),
    "two heads": lambda o, m: (o, m),
    "q-values": lambda o, m: ((o[..., :, None] + m[..., None, :]).flatten(-2),),
    "distributions": lambda o, m: (Categorical(logits=o), Categorical(logits=m)),
}


def scores_of(weights, obs, before):
    """Each action's score, which is also all that an agent remembers."""
    now = torch.sin(torch.as_tensor(obs).double() @ weights)
    return now if before is None else now + 0.5 * before


def build(weights, calling, memory, output):
    def answer(self, obs, state=None):
        scores = scores_of(weights, obs, getattr(self, "before", state))
        if memory == "inside":
            self.before = scores
        parts = OUTPUTS[output](scores[..., :-3], scores[..., -3:])
        if memory in ("state", "hidden"):
            return *parts, scores
        return parts if len(parts) > 1 else parts[0]

    if calling == "declared":

        def recurrent(obs, state=None):
            scores = scores_of(weights, obs, state)
            return OUTPUTS["array"](scores[..., :-3], scores[..., -3:])[0], scores

        if memory == "none":
            return exact_dp.DeterministicPolicy(lambda obs: recurrent(obs)[0])
        return exact_dp.RecurrentPolicy(recurrent)

    methods = {
        "state": lambda self, obs, state=None: answer(self, obs, state),
        "hidden": lambda self, obs, hidden=None: answer(self, obs, hidden),
    }
    method = methods.get(memory, lambda self, obs: answer(self, obs))
    if calling == "function":
        return functools.partial(method, types.SimpleNamespace())
    if calling == "module":
        return type("Module", (torch.nn.Module,), {"forward": method})()
    agent = type("Agent", (), {"predict": method})()
    return agent.predict if calling == "method" else agent


@pytest.mark.slow
@pytest.mark.usefixtures("brief_probes")
@settings(max_examples=30, phases=[Phase.generate])  # shrinking would take many minutes
@given(
    calling=st.sampled_from(["function", "module", "object", "method", "declared"]),
    memory=st.sampled_from(["none", "state", "inside", "hidden"]),
    output=st.sampled_from(list(OUTPUTS)),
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
    if memory == "hidden" and calling != "declared":
        with pytest.raises(GridBalanceError, match="name that argument state"):
            exact_dp.score(policy, **terms)
        return
    score = assert_scored_as_by_hand(policy, small, make_actor, wrap, **terms)
    if memory == "none" and stack in MEMORYLESS_STACKS:
        assert score.method == "exact"
        assert any("assumed" in note for note in score.notes) == (calling != "declared")
    elif score.method == "exact":  # its memory never changed an action
        assert calling != "declared" and stack in MEMORYLESS_STACKS


@pytest.mark.usefixtures("brief_probes")
@pytest.mark.parametrize("stack", STACKS)
def test_wrapper_honours_every_stack(small, stack):
    wrap = STACKS[stack]

    def act(obs):
        return np.array([3 + int(7 * abs(obs).sum()) % 3, int(5 * abs(obs).sum()) % 3])

    score = assert_scored_as_by_hand(act, small, lambda: act, wrap, wrapper=wrap)
    assert score.method == ("exact" if stack in MEMORYLESS_STACKS else "sampled")
    assert ("as it is" in score.reading) == (stack == "none")


@pytest.mark.usefixtures("brief_probes")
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


@pytest.mark.slow
@pytest.mark.parametrize("after", [301, 2000])
def test_late_memory_is_sampled_after_it_has_shown(small, after):
    score = exact_dp.score(Tires(small.policy, after), small, method="auto", days=64)
    agent = Tires(small.policy, 1)
    mean, error = regret_by_hand(lambda obs: agent.predict(obs)[0], small)
    low, high = score.regret_ci95
    assert score.method == "sampled" and low - 3 * error < mean < high + 3 * error


@pytest.mark.usefixtures("brief_probes")
def test_a_trace_without_effect_keeps_the_exact_score_and_is_noted(small):
    score = exact_dp.score(Tires(small.policy, 10**9), small)
    assert score.method == "exact" and "changes itself" in score.notes[-1]


class Drawing(torch.nn.Module):
    def forward(self, obs):
        orders = torch.tensor([0.0, 0, 0, 1, 4, 2, 0, 0, 0]).expand(*obs.shape[:-1], 9)
        return Categorical(orders), Categorical(torch.ones(*obs.shape[:-1], 3))


@pytest.mark.slow
@pytest.mark.usefixtures("brief_probes")
def test_a_stochastic_score_draws_from_the_distributions(small):
    generator = np.random.default_rng(0)

    def act(obs):
        return np.array([generator.choice([3, 4, 4, 4, 4, 5, 5]), generator.integers(3)])

    mean, error = regret_by_hand(act, small)
    score = exact_dp.score(Drawing(), small, deterministic=False, method="sampled", days=512)
    assert score.regret_usd_per_day == pytest.approx(mean, abs=4 * error)
    assert abs(exact_dp.score(Drawing(), small).regret_usd_per_day - mean) > 4 * error
    assert score.method == "sampled" and "stochastic" in score.reading


@pytest.mark.usefixtures("brief_probes")
def test_stochastic_is_never_dropped_in_silence(small):
    with pytest.raises(GridBalanceError, match="return a torch Distribution"):
        exact_dp.score(torch.nn.Linear(11, 12), small, deterministic=False)
    with pytest.warns(UserWarning, match="changed none of its first actions"):
        exact_dp.score(lambda obs: [8, 1], small, deterministic=False, days=8)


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
        (lambda obs: (8, 1.0), "two numbers"),
        (lambda obs, hidden: [8, 1], "needs the argument hidden"),
        (lambda obs: Categorical(torch.ones(9)), "actions of shape"),
        (lambda obs: np.full(12, np.nan), "NaN"),
    ],
)
def test_what_has_no_single_reading_is_refused(small, policy, message):
    with pytest.raises(GridBalanceError, match=message):
        exact_dp.score(policy, small)


@pytest.mark.usefixtures("brief_probes")
def test_a_dict_of_observations_reaches_the_policy(small):
    def wrap(env):
        space = gym.spaces.Dict({"all": env.observation_space})
        return wrappers.TransformObservation(env, lambda obs: {"all": obs}, space)

    def act(obs):
        return small.policy.predict(obs["all"])[0]

    assert_scored_as_by_hand(act, small, lambda: act, wrap, wrapper=wrap)


@pytest.mark.usefixtures("brief_probes")
def test_env_gives_the_scenario_and_must_agree_with_any_other(small):
    assert exact_dp.score(small.policy, env=small_env).regret_usd_per_day < 1
    with pytest.raises(GridBalanceError, match="differs in wind"):
        exact_dp.score(small.policy, small, env=lambda: small_env(wind_scale=2))
    with pytest.raises(GridBalanceError, match="RecordRegret"):
        exact_dp.score(small.policy, env=lambda: gym.make("CartPole-v1"))


@pytest.mark.usefixtures("brief_probes")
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


@pytest.mark.usefixtures("brief_probes")
def test_a_policy_with_memory_has_no_exact_return(small):
    with pytest.raises(GridBalanceError, match="gives a sampled one"):
        exact_dp.episode_return(lambda obs: [8, 1], small, wrapper=Repeat)


@pytest.mark.usefixtures("brief_probes")
def test_our_baseline_is_scored_through_a_users_own_wrapper(small):
    score = exact_dp.score(small.policy, small, wrapper=Repeat, days=8)
    by_hand = costs_by_hand(lambda: lambda obs: small.policy.predict(obs)[0], Repeat, 288)
    np.testing.assert_allclose(score.sample_day["cost_usd"], by_hand[192:])

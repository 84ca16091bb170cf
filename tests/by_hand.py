"""Step an agent through its own environment, as its owner would. Scores are held to this."""

import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils import seeding

import exact_dp

STREAMS = 8  # of a score over 8 days


def small_env(continuous=False, **options):
    name = "GridBalanceContinuous-v0" if continuous else "GridBalance-v0"
    return gym.make(name, **{"scenario": "small", **options})


def costs_by_hand(make_actor, wrap, periods, stream=0, continuous=False):
    """Each period's cost, on the weather of one stream of a score with seed 0."""
    costs = []

    class Meter(gym.Wrapper):
        def step(self, action):
            result = self.env.step(action)
            costs.append(result[4]["cost_usd"])
            return result

    env = wrap(Meter(small_env(continuous, max_episode_steps=10**6)))
    env.unwrapped.set_start_rule(None)  # a score begins at the default start
    generator = seeding.np_random(0)[0]
    generator.integers(2**64, size=stream, dtype=np.uint64)
    env.unwrapped.np_random = generator
    act = make_actor()
    obs, _ = env.reset()
    while len(costs) < periods:
        obs = env.step(act(obs))[0]
    return np.array(costs[:periods])


def burn_in_of(score):
    longer = re.search(r"after ([\d,]+) days of burn-in", " ".join(score.notes))
    return 96 * int(longer[1].replace(",", "")) if longer else 192


def assert_scored_as_by_hand(policy, solution, make_actor, wrap=lambda env: env, **terms):
    """A sample costs just what it does by hand, and an exact score begins with the same days."""
    continuous = terms.get("continuous", False)
    sampled = exact_dp.score(policy, solution, days=8, **terms)
    burn_in = burn_in_of(sampled)
    days = [
        costs_by_hand(make_actor, wrap, burn_in + 96, stream, continuous)[burn_in:]
        for stream in range(STREAMS)
    ]
    assert sampled.cost_usd_per_day == pytest.approx(96 * np.mean(days), rel=1e-6)

    score = exact_dp.score(policy, solution, method="auto", days=8, **terms)
    if score.method == "exact":
        by_hand = costs_by_hand(make_actor, wrap, 288)[192:]
        np.testing.assert_allclose(score.sample_day["cost_usd"], by_hand)
    else:
        assert score.regret_usd_per_day == sampled.regret_usd_per_day
    return score


def regret_by_hand(act, solution, wrap=lambda env: env, days=100):
    """The mean regret of one long run and its standard error, in dollars a day."""
    env = wrap(exact_dp.RecordRegret(small_env(max_episode_steps=-1), solution))
    obs, _ = env.reset(seed=1)
    regrets = []
    for _ in range(96 * (days + 10)):
        obs, _, _, _, info = env.step(act(obs))
        regrets.append(info["regret_usd"])
    blocks = 96 * np.reshape(regrets[960:], (20, -1)).mean(axis=1)
    return blocks.mean(), blocks.std(ddof=1) / 20**0.5

"""Q(lambda) wholly in JAX, scored exactly. It takes two minutes on one core."""

from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.example_libraries import optimizers

import exact_dp
from gridbalance_env import jax_env

UPDATES, PERIODS, DISCOUNT, TRACE, EXPLORING = 4000, 16, 0.995, 0.7, 0.05
GROUPS, COPIES = 32, 4  # the copies of a group share their keys, and so their weather

env, params = jax_env.make("GridBalance-v0", scenario="small")
choices = np.array(env.action_space(params).n)  # how many orders, and how many storage moves
reset = jax.vmap(jax.vmap(env.reset, None, axis_size=COPIES))
step = jax.vmap(jax.vmap(env.step, (None, 0, 0)))
start, descend, weights_of = optimizers.adam(lambda number: 3e-3 * (1 - number / UPDATES))


def best(weights: Any, obs: Any, actions: Any = None) -> tuple[jax.Array, jax.Array]:
    """The greedy actions, unless others are given, and their Q: a value plus a term a part."""
    hidden = 4 * obs - 2
    for matrix, bias in weights:
        hidden = jax.nn.relu(outputs := hidden @ matrix + bias)
    if actions is None:
        heads = jnp.split(outputs[..., 1:], choices[:1], axis=-1)
        actions = jnp.stack([head.argmax(-1) for head in heads], axis=-1)
    terms = jnp.take_along_axis(outputs, actions + np.array([1, 1 + choices[0]]), axis=-1)
    return actions, outputs[..., 0] + terms.sum(-1)


def update(carry: Any, number: jax.Array) -> tuple[Any, None]:
    weights = weights_of(carry[0])

    def play(situation: Any, keys: jax.Array) -> Any:
        obs, state = situation
        greedy = best(weights, obs)[0]
        random = jax.random.randint(keys[0], greedy.shape, 0, choices)
        actions = jnp.where(jax.random.bernoulli(keys[1], EXPLORING, greedy.shape), random, greedy)
        next_obs, state, reward, _, truncated, info = step(keys[2:], state, actions)
        target = 10 * reward + DISCOUNT * best(weights, info["final_observation"])[1]
        return (next_obs, state), (obs, actions, target - best(weights, obs, actions)[1], truncated)

    def add_up(later: jax.Array, now: Any) -> Any:
        error, truncated = now  # taking off the group's mean error cancels the weather's noise
        total = error - error.mean(-1, keepdims=True) + DISCOUNT * TRACE * later * ~truncated
        return total, total

    keys = jax.random.split(jax.random.key(number), (PERIODS, 2 + GROUPS))
    situation, (obs, actions, errors, ends) = jax.lax.scan(play, carry[1], keys)
    errors = jax.lax.scan(add_up, 0 * errors[0], (errors, ends), reverse=True)[1]
    gradient = jax.grad(lambda weights: -(errors * best(weights, obs, actions)[1]).mean())(weights)
    return (descend(number, gradient, carry[0]), situation), None


rng = np.random.default_rng(0)
sizes = *env.observation_space(params).shape, 64, 64, 1 + choices.sum()
first = [(rng.normal(0, 0.5 / rows**0.5, (rows, n)), np.zeros(n)) for rows, n in pairwise(sizes)]
obs, state = reset(jax.random.split(jax.random.key(UPDATES), GROUPS))
periods = state.period + 3 * np.arange(GROUPS)[:, None]  # each group has its own time of day
state = state.replace(period=periods, time=7 * periods)
carry = start(first), (jax.vmap(jax.vmap(env.get_obs))(state), state)
learnt = weights_of(jax.lax.scan(update, carry, jnp.arange(UPDATES))[0][0])

greedy = jax.jit(lambda obs: best(learnt, obs)[0])
# JAX compiles anew for each shape, so every batch is padded to the largest that a score asks about.
policy = exact_dp.DeterministicPolicy(
    lambda obs: np.asarray(greedy(np.resize(obs, (4096, obs.shape[1]))))[: len(obs)]
)
score = exact_dp.score(policy, "small")
print(f"The {score.method} regret is ${score.regret_usd_per_day:,.0f} a day.")

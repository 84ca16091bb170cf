"""Train rejax's PPO wholly in JAX, and end with its learning curve and its exact regret.

It needs `pip install rejax`, and takes about a minute on one core.
"""

import jax
from gymnax.wrappers import LegacyStepAPIWrapper
from rejax import PPO

import exact_dp
from gridbalance_env import FlatAction, jax_env

STEPS, CHECKPOINTS = 2**22, 8


class ForRejax(LegacyStepAPIWrapper):
    """rejax takes one flag for an episode's end, and copies its environment."""

    def __deepcopy__(self, memo: dict) -> "ForRejax":
        return self


env, params = jax_env.make("GridBalance-v0", scenario="small", flat_action=True)
ppo = PPO.create(
    env=ForRejax(env),
    env_params=params,
    total_timesteps=STEPS,
    eval_freq=STEPS // CHECKPOINTS,
    num_envs=64,
    num_steps=64,
    num_epochs=4,
    num_minibatches=8,
    gamma=0.997,
    learning_rate=1e-3,
    normalize_rewards=True,
    skip_initial_evaluation=True,
).replace(
    eval_callback=lambda _, state, key: state.actor_ts.params,  # keep the weights as it goes
)
_, history = jax.jit(ppo.train)(jax.random.key(0))


def greedy(weights: dict, obs: jax.Array) -> jax.Array:
    return ppo.actor.apply(weights, obs[None], method="_action_dist").mode()[0]


checkpoints = {}
for number in range(CHECKPOINTS):
    weights = jax.tree.map(lambda leaf, at=number: leaf[at], history)
    checkpoints[(number + 1) * ppo.eval_freq] = jax_env.as_policy(greedy, weights)

comparison = exact_dp.compare(
    {"rejax PPO": checkpoints}, "small", wrapper=FlatAction, out="ppo_with_rejax.html"
)
print(comparison)
for steps, regret, _ in comparison.curves["rejax PPO"]:
    print(f"{steps:>10,} steps: ${regret:,.0f} a day")

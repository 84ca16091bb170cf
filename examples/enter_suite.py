"""Train an algorithm that is not ours through the public wrappers, and enter it in the suite.

A2C stands in for your own. Any library that takes a Gymnasium environment can take its place.
By default this is a short trial on `small`.
"""

import argparse

import gymnasium as gym
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import DummyVecEnv

import agents
from gridbalance_env import assist


def train(grid: str, seed: int, steps: int) -> A2C:
    def make() -> gym.Env:
        return assist(gym.make("GridBalance-v0", scenario=grid, max_episode_steps=96))

    env = DummyVecEnv([make] * 16)
    return A2C("MlpPolicy", env, n_steps=16, learning_rate=3e-3, seed=seed).learn(steps)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "grids", nargs="*", default=["small"], help="the suite's own are agents.SUITE_GRIDS"
)
parser.add_argument("--steps", type=int, default=100_000, help="for each grid and seed")
parser.add_argument("--seeds", type=int, default=1)
arguments = parser.parse_args()

trained = {
    grid: [train(grid, seed, arguments.steps) for seed in range(arguments.seeds)]
    for grid in arguments.grids
}
standings = agents.suite([agents.Entry("a2c", trained)], grids=arguments.grids)
for entry in standings.entries:
    print(f"{entry['name']:12} {entry['track']:9} {entry['summary']:8.2f} times the rule's regret")

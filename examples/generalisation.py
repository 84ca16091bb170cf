"""Which of a grid's parameters does an agent rely on? Hide each in turn, on an unseen grid."""

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
from gymnasium.wrappers import TransformObservation

import agents
import exact_dp
from gridbalance_env import family_grid

GRID = 1_000_000
FIRST_PARAMETER = 12  # the observation ends in these seven
NAMES = "wind", "cycling cost", "minimum load", "start-up rate", "peakers", "baseload", "storage"

agent = agents.load_agent("plain-family")
solution = exact_dp.solve(family_grid(GRID))


policy = exact_dp.DeterministicPolicy(lambda obs: agent.predict(obs)[0])


def regret(hidden: list[int]) -> float:
    """The exact regret when these fields show the middle of their range, and not the truth."""
    is_hidden = np.isin(np.arange(FIRST_PARAMETER + len(NAMES)), hidden)

    def make_env() -> gym.Env:
        env = gym.make("GridBalanceFamily-v0", grids=[GRID])
        return TransformObservation(env, lambda obs: np.where(is_hidden, 0.5, obs), None)

    return exact_dp.score(policy, solution, env=make_env).regret_usd_per_day


regrets = {"nothing": regret([])}
for field, name in enumerate(NAMES, FIRST_PARAMETER):
    regrets[name] = regret([field])
for name, usd in regrets.items():
    print(f"{name} hidden: ${usd:,.0f} a day")

figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
axes.bar_label(axes.barh(list(regrets), list(regrets.values())), fmt="{:,.0f}", padding=2)
axes.invert_yaxis()
axes.margins(x=0.15)
axes.set(xlabel="regret, dollars a day", ylabel="hidden from the agent")
axes.set_title(f"The shipped agent on the unseen grid {GRID:,}")
figure.savefig("generalisation.png", dpi=140)

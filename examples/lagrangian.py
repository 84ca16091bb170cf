"""A Lagrangian learner: Q-learning on a penalised reward, while the multiplier follows the excess.

It ends with its exact score, and with its multiplier beside the true shadow price.
"""

import gymnasium as gym
import numpy as np
import torch

import exact_dp
from agents.training.plain.q_learner import QLearner
from agents.training.plain.settings import QSettings
from gridbalance_env import TASKS, RecordCost

ROLLOUTS, COPIES = 1500, 256
TASK = TASKS["peaker-cap"]
((KEY, LIMIT),) = TASK["limits"].items()


class Penalised(gym.vector.VectorWrapper):
    multiplier = 0.01  # in the reward's millions of dollars, for each unit of cost

    def step(self, actions: np.ndarray) -> tuple:
        obs, reward, terminated, truncated, info = self.env.step(actions)
        return obs, reward - self.multiplier * info["cost"], terminated, truncated, info


def make_envs() -> RecordCost:
    return RecordCost(gym.make_vec("GridBalance-v0", COPIES, scenario=TASK["scenario"]), KEY)


torch.set_num_threads(1)
training = Penalised(make_envs())
learner = QLearner(training, QSettings(envs=COPIES, batch_size=COPIES, layers=(48, 48)), seed=0)

# Exploring breaks the limit by itself, so the multiplier watches copies that act greedily.
greedy = make_envs()
obs, _ = greedy.reset(seed=0)
for rollout in range(ROLLOUTS):
    learner.train_once(rollout / ROLLOUTS)
    costs = []
    for _ in range(16):
        obs, *_, info = greedy.step(learner.act(obs))
        costs.append(info["cost"])
    excess = np.clip(np.mean(costs) / LIMIT - 1, -1, 1)
    training.multiplier *= np.exp(0.03 * (1 - rollout / ROLLOUTS) * excess)

optimum = exact_dp.solve(**TASK)
score = exact_dp.score(exact_dp.DeterministicPolicy(learner.act), optimum)
price = 96e6 * training.multiplier
print(f"Mean {KEY}: {score.means[KEY]:.4f}, against a limit of {LIMIT}")
print(f"Regret: ${score.regret_usd_per_day:,.0f} a day ({score.method})")
print(f"Multiplier: ${price:,.0f} a day. Shadow price: ${optimum.shadow_prices[KEY]:,.0f}")

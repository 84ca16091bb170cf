"""Watch a DQN's critic during training, against the true Q-values of its own greedy policy."""

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import torch
from stable_baselines3 import DQN

import exact_dp
from gridbalance_env import FlatAction

DISCOUNT = 0.95
STAGES = 6
STAGE_STEPS = 4000
USD_PER_REWARD = -1e6


def make_env() -> gym.Env:
    return FlatAction(gym.make("GridBalance-v0", scenario="small"))


# The critic is judged in the states that the optimal policy visits.
optimum = exact_dp.solve("small", discount=DISCOUNT)
envs = gym.make_vec("GridBalance-v0", 8, scenario="small")
visited = [envs.reset(seed=0)[0]]
for _ in range(240):
    visited.append(envs.step(optimum.policy.predict(visited[-1])[0])[0])
obs = np.vstack(visited)

model = DQN("MlpPolicy", make_env(), gamma=DISCOUNT, learning_rate=1e-3, seed=0)
model.target_update_interval = 100
rows = []
for _ in range(STAGES):
    model.learn(STAGE_STEPS, reset_num_timesteps=False)
    truth = exact_dp.policy_values(model, discount=DISCOUNT)
    true_usd = truth.q_values(obs).reshape(len(obs), -1)  # in the order of the flat actions
    with torch.no_grad():
        learnt_usd = USD_PER_REWARD * model.q_net(torch.as_tensor(obs)).numpy()
    greedy = np.arange(len(obs)), learnt_usd.argmin(axis=1)
    optimism_usd = (true_usd - learnt_usd)[greedy].mean()  # it expects less cost than it will pay
    error_usd = abs(true_usd - learnt_usd).mean()
    rows.append((model.num_timesteps, error_usd, optimism_usd))
    print(f"{model.num_timesteps:6} steps: error ${error_usd:,.0f}, optimism ${optimism_usd:,.0f}")

steps, errors, optimism = np.array(rows).T
figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
axes.plot(steps, errors / 1000, "o-", label="mean absolute error, all actions")
axes.plot(steps, optimism / 1000, "s--", label="overestimation of the greedy action's return")
axes.axhline(0, color="k", lw=0.8)
axes.set(xlabel="environment steps", ylabel="thousands of dollars")
axes.set_title("DQN's critic against its policy's true Q-values")
axes.legend()
figure.savefig("critic_error.png", dpi=140)

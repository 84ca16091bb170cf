"""Imitate the optimal policy with DAgger, and score each round's network by its exact regret."""

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import torch
from torch import nn
from torch.distributions import Categorical

import agents
import exact_dp

ROUNDS = 4
UPDATES = 800  # in each round


class Student(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(11, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 9 + 3)
        )

    def forward(self, obs: torch.Tensor) -> tuple[Categorical, Categorical]:
        orders, moves = self.layers(obs).split([9, 3], dim=-1)
        return Categorical(logits=orders), Categorical(logits=moves)


torch.manual_seed(0)
optimum = exact_dp.solve("small")
student = Student()
optimiser = torch.optim.Adam(student.parameters(), 3e-3)
envs = gym.make_vec("GridBalance-v0", 64, scenario="small")
visited = []
regrets = []
for number in range(ROUNDS):
    # The teacher drives in the first round, and the student after that. The teacher labels all.
    obs, _ = envs.reset(seed=1000 * number)
    for _ in range(96):
        visited.append(obs)
        own = torch.stack([head.mode for head in student(torch.as_tensor(obs))], dim=1).numpy()
        obs = envs.step(own if number else optimum.policy.predict(obs)[0])[0]
    states = torch.as_tensor(np.vstack(visited))
    labels = torch.as_tensor(optimum.policy.predict(states.numpy())[0])

    for _ in range(UPDATES):
        batch = torch.randint(len(states), (256,))
        orders, moves = student(states[batch])
        loss = -(orders.log_prob(labels[batch, 0]) + moves.log_prob(labels[batch, 1])).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    regrets.append(exact_dp.score(student, optimum).regret_usd_per_day)
    print(f"round {number + 1}: regret ${regrets[-1]:,.0f} a day")

rule = exact_dp.score(agents.baseline("rule", "small"), optimum).regret_usd_per_day
figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
axes.plot(range(1, ROUNDS + 1), regrets, "o-", label="the imitating network")
axes.axhline(rule, color="k", ls="--", label="the tuned rule")
axes.set(xlabel="round (the first is behaviour cloning)", xticks=range(1, ROUNDS + 1))
axes.set(ylabel="regret, dollars a day", yscale="log", title="Imitating the optimal policy")
axes.legend()
figure.savefig("imitation.png", dpi=140)

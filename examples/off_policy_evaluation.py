"""Estimate a policy's return from another policy's dataset in two ways, beside the true return."""

import os
import tempfile

import matplotlib.pyplot as plt
import numpy as np

import agents
import exact_dp

DISCOUNT = 0.9
HORIZON = 24  # steps of each episode that are used
EPISODES = 200
ACTIONS = 27

optimum = exact_dp.solve("small")


def exploring(obs: np.ndarray, epsilon: float) -> np.ndarray:
    """The probabilities of the optimal policy, with a share of random actions."""
    orders, moves = optimum.policy.predict(obs)[0].T
    return (1 - epsilon) * np.eye(ACTIONS)[3 * orders + moves] + epsilon / ACTIONS


behaviour = exact_dp.StochasticPolicy(lambda obs: exploring(obs, 0.2))
target = exact_dp.StochasticPolicy(lambda obs: exploring(obs, 0.05))
truth = exact_dp.episode_return(target, "small", steps=HORIZON, discount=DISCOUNT)

ratios = []
rewards = []
with tempfile.TemporaryDirectory() as folder:
    os.environ["MINARI_DATASETS_PATH"] = folder
    dataset = agents.export_dataset(
        behaviour, "example/exploring-v0", optimum, episodes=EPISODES, flat=True
    )
    for episode in dataset:
        wanted = target(episode.observations[:HORIZON])[range(HORIZON), episode.actions[:HORIZON]]
        # The first entry of each info belongs to the reset.
        ratios.append(wanted / episode.infos["action_probability"][1 : HORIZON + 1])
        rewards.append(episode.rewards[:HORIZON] * DISCOUNT ** np.arange(HORIZON))

weights = np.cumprod(ratios, axis=1)
weighted_rewards = (weights * rewards).cumsum(axis=0)  # summed over the first n episodes
counts = np.arange(1, EPISODES + 1)
estimates = {
    "per-decision importance sampling": weighted_rewards.sum(axis=1) / counts,
    "the same, with normalised weights": (weighted_rewards / weights.cumsum(axis=0)).sum(axis=1),
}

figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
for name, estimate in estimates.items():
    axes.plot(counts[9:], estimate[9:], label=name)
    print(f"{name}: {estimate[-1]:.4f}")
print(f"true return: {truth:.4f}")
axes.axhline(truth, color="k", ls="--", label="true return")
axes.set(xlabel="episodes in the dataset", ylabel="discounted return")
axes.set_title("Two off-policy estimators")
axes.legend()
figure.savefig("off_policy_evaluation.png", dpi=140)

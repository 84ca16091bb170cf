"""Score a policy of your own beside the baselines and the shipped agent."""

import numpy as np

import agents
import exact_dp


def hold_two_thirds(obs: np.ndarray) -> np.ndarray:
    """Keep 12 of the 18 blocks committed, and leave the storage idle."""
    order = 12 - np.rint(18 * obs[:, 0]).astype(int)
    return np.stack([18 + order, np.ones_like(order)], axis=1)


policies = {
    "mine": exact_dp.DeterministicPolicy(hold_two_thirds),
    "always on": agents.baseline("always-on"),
    "ppo": agents.load_agent("ppo"),
}
for score in exact_dp.compare(policies, "miso-coal"):
    print(f"{score.name:10} ${score.regret_usd_per_day:>10,.0f} a day")

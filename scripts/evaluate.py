"""Score a policy of your own beside the baselines and the shipped agent."""

import numpy as np

import agents


class HoldTwoThirds:
    """Keep 12 of the 18 blocks committed, and leave the storage idle."""

    def predict(self, obs: np.ndarray) -> tuple[np.ndarray, None]:
        order = 12 - np.rint(18 * obs[:, 0]).astype(int)
        return np.stack([18 + order, np.ones_like(order)], axis=1), None


scores = agents.compare(
    {"mine": HoldTwoThirds(), "myopic": agents.baseline("myopic"), "ppo": agents.load_agent("ppo")},
    "miso-coal",
    days=256,
)
for score in scores:
    print(f"{score.name:8} ${score.regret_usd_per_day:>10,.0f} a day")

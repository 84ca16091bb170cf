"""What a network's outputs mean. Training and stored agents share this.

Stored agents depend on every formula here: changing one takes a new agent format.
"""

from typing import Literal

import numpy as np
from gymnasium import spaces

from gridbalance_env.model.physics import Grid

Head = Literal["menu", "flat", "gaussian"]


class Controls:
    """A network's action space, in which holding is easy to find and small orders are fine.

    "menu" picks an order from a short list, and a storage move. "flat" is the same as one choice.
    "gaussian" is a `Box` whose order is nothing near zero and grows with the square beyond.
    """

    def __init__(self, grid: Grid, head: Head, menu: tuple[int, ...], dead_zone: float) -> None:
        self.grid, self.head, self.dead_zone = grid, head, dead_zone
        self.orders = np.unique(np.clip(menu, -grid.blocks, grid.blocks))
        self.moves = np.arange(-grid.max_move, grid.max_move + 1)

    @property
    def space(self) -> spaces.Space:
        """What the algorithm is given."""
        if self.head == "gaussian":
            return spaces.Box(-1, 1, (2,), np.float32)
        if self.head == "flat":
            return spaces.Discrete(len(self.orders) * len(self.moves))
        return spaces.MultiDiscrete([len(self.orders), len(self.moves)])

    def choice(self, actions: np.ndarray) -> np.ndarray:
        """The (batch, 2) orders in blocks and moves in steps that actions in `space` stand for."""
        if self.head == "gaussian":
            order, move = actions.astype(float).T
            beyond = np.maximum(abs(order) - self.dead_zone, 0) / (1 - self.dead_zone)
            order = np.sign(order) * beyond**2 * self.grid.blocks / 2
            return np.stack([order, move * self.grid.max_move], axis=1)
        order, move = np.divmod(actions, len(self.moves)) if self.head == "flat" else actions.T
        return np.stack([self.orders[order], self.moves[move]], axis=1)

    def greedy(self, outputs: np.ndarray) -> np.ndarray:
        """The deterministic actions in `space` for a network's outputs."""
        if self.head == "gaussian":
            return outputs.clip(-1, 1)
        if self.head == "flat":
            return outputs.argmax(axis=1)
        parts = np.split(outputs, [len(self.orders)], axis=1)
        return np.stack([logits.argmax(axis=1) for logits in parts], axis=1)

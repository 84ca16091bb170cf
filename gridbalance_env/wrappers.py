"""Wrappers for algorithms that cannot take the environments as they are."""

from typing import Any

import gymnasium as gym
import numpy as np

from gridbalance_env.assistance.marks import marked, marks_of
from gridbalance_env.support.errors import GridBalanceError, whole_number


class FlatAction(gym.ActionWrapper, gym.utils.RecordConstructorArgs):
    """One `Discrete` action, for DQN and the like: action a stands for `divmod(a, 2r + 1)`.

    Args:
        env: a single `GridBalance-v0`.
    """

    def __init__(self, env: gym.Env) -> None:
        if not isinstance(env.action_space, gym.spaces.MultiDiscrete):
            raise GridBalanceError("FlatAction needs discrete actions. Wrap GridBalance-v0.")
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._orders, self._moves = env.action_space.nvec.tolist()
        space = gym.spaces.Discrete(self._orders * self._moves)
        self.action_space = marked(space, **marks_of(env.action_space), FlatAction={})

    def action(self, action: Any) -> np.ndarray:
        """Return the order and the storage move that a flat `action` stands for."""
        flat = whole_number("The action", np.asarray(action)[()], 0, self._orders * self._moves - 1)
        return np.array(divmod(flat, self._moves))

    def action_masks(self) -> np.ndarray:
        """Return which flat actions are feasible."""
        mask = self.env.get_wrapper_attr("action_masks")()
        return np.outer(mask[: self._orders], mask[self._orders :]).ravel()

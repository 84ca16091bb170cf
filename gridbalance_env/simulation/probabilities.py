"""The probability that a stochastic policy takes one of the environment's own actions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces


def joint_probabilities(parts: Sequence[np.ndarray]) -> np.ndarray:
    """From the (batch, values) probabilities of independent parts, those of each flat action."""
    table = parts[0]
    for part in parts[1:]:
        table = (table[:, :, None] * part[:, None, :]).reshape(len(table), -1)
    return table


def probabilities_of(
    actions: np.ndarray, table: np.ndarray, space: Any, act: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Add up the probabilities of all the answers in `space` that `act` turns into each action.

    Several entries of a menu may stand for one order.
    """
    total = np.zeros(len(actions))
    for flat in range(table.shape[1]):
        answers = np.full(len(actions), flat)
        if isinstance(space, spaces.MultiDiscrete):
            answers = np.stack(np.unravel_index(answers, space.nvec), axis=1)
        total += table[:, flat] * (act(answers + space.start) == actions).all(axis=1)
    return total

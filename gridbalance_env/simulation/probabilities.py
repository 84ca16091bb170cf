"""A stochastic policy's probabilities, as (batch, flat actions) tables."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from gridbalance_env.support.errors import GridBalanceError


def joint_probabilities(parts: Sequence[np.ndarray]) -> np.ndarray:
    """From the (batch, values) probabilities of independent parts, those of each flat action."""
    table = parts[0]
    for part in parts[1:]:
        table = (table[:, :, None] * part[:, None, :]).reshape(len(table), -1)
    return table


def flat_actions(actions: np.ndarray, space: Any) -> np.ndarray:
    """The numbers that `FlatAction` gives to a (batch, 2) of actions in a lattice's `space`."""
    orders, moves = np.asarray(actions).T
    is_bad = (orders < 0) | (orders >= space.nvec[0]) | (moves < 0) | (moves >= space.nvec[1])
    if (is_bad := is_bad | (orders != np.rint(orders)) | (moves != np.rint(moves))).any():
        raise GridBalanceError(
            f"Malformed action {actions[is_bad.argmax()]}: give whole numbers within {space}."
        )
    return (orders * space.nvec[1] + moves).astype(np.int64)


def action_count(space: Any) -> int:
    """The number of flat actions in a `Discrete` or a `MultiDiscrete` space; otherwise 0."""
    if isinstance(space, spaces.MultiDiscrete):
        return int(space.nvec.prod())
    return int(space.n) if isinstance(space, spaces.Discrete) else 0


def unflattened(flat: np.ndarray, space: Any) -> np.ndarray:
    """The actions of such a space that have these flat numbers."""
    if isinstance(space, spaces.MultiDiscrete):
        flat = np.stack(np.unravel_index(flat, space.nvec), axis=1)
    return flat + space.start


def translated(
    table: np.ndarray, space: Any, act: Callable[[np.ndarray], np.ndarray], lattice_space: Any
) -> np.ndarray:
    """Turn probabilities over the flat actions of `space` into those over the environment's own.

    `act` translates a batch of actions. Several entries of a menu may stand for one order.
    """
    rows = np.arange(len(table))
    total = np.zeros((len(table), action_count(lattice_space)))
    for flat, answer in enumerate(unflattened(np.arange(table.shape[1]), space)):
        answers = np.repeat(answer[None], len(table), axis=0)
        actions = act(answers)
        if actions is answers and table.shape == total.shape:
            return table  # no wrapper changes the actions
        total[rows, flat_actions(actions, lattice_space)] += table[:, flat]
    return total

"""Wrappers for algorithms that cannot take the environments as they are."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from gridbalance_env.simulation.marks import marked, marks_of
from gridbalance_env.support.errors import GridBalanceError, whole_number
from gridbalance_env.wrapping import SingleForm, VectorForm, call_inside


def flat_masks(masks: np.ndarray, space: Any) -> np.ndarray:
    """A mask for each pair of an order and a move, from those of the orders and of the moves."""
    orders, moves = np.split(masks, [space.nvec[0]], axis=1)
    return (orders[:, :, None] & moves[:, None, :]).reshape(len(masks), -1)


def _flat_space(space: Any) -> Any:
    if not isinstance(space, gym.spaces.MultiDiscrete) or space.shape != (2,):
        raise GridBalanceError(
            f"FlatAction needs actions of two discrete parts, and these lie in {space}. Wrap "
            "GridBalance-v0."
        )
    flat: Any = gym.spaces.Discrete(int(space.nvec.prod()))
    return marked(flat, **marks_of(space), FlatAction={})


class _VectorFlatAction(gym.vector.VectorActionWrapper, VectorForm):
    def __init__(self, env: VectorEnv) -> None:
        self._parts: Any = env.single_action_space
        space = _flat_space(self._parts)
        super().__init__(env)
        self.single_action_space = space
        self.action_space = batch_space(space, env.num_envs)

    def actions(self, actions: Any) -> Any:
        flat = np.asarray(actions)
        count = self._parts.nvec.prod()
        is_batch = flat.shape == (self.num_envs,) and flat.dtype.kind in "iu"
        if not is_batch or flat.min() < 0 or flat.max() >= count:
            raise GridBalanceError(
                f"Malformed action {str(actions)[:80]}: give a whole number below {count} for each "
                f"of {self.num_envs} environments."
            )
        return np.stack(np.divmod(flat.astype(np.int64), self._parts.nvec[1]), axis=1)

    def action_masks(self) -> np.ndarray:
        return flat_masks(call_inside(self.env, "action_masks"), self._parts)


class FlatAction(SingleForm, gym.ActionWrapper):
    """One `Discrete` action, for DQN and the like: action a stands for `divmod(a, 2r + 1)`.

    Args:
        env: a single or a vector `GridBalance-v0`.
    """

    vector_form = _VectorFlatAction

    def __init__(self, env: Any) -> None:
        if not isinstance(env, gym.Env):
            raise GridBalanceError(
                f"FlatAction wraps an environment of Gymnasium's, and this is a "
                f"{type(env).__name__}. For a stable-baselines3 VecEnv, pass "
                "wrapper_class=FlatAction to make_vec_env."
            )
        parts: Any = env.action_space
        space = _flat_space(parts)
        super().__init__(env)
        self._parts = parts
        self.action_space = space
        self._count = int(space.n)

    def action(self, action: Any) -> np.ndarray:
        """Return the order and the storage move that a flat `action` stands for."""
        flat = whole_number("The action", np.asarray(action)[()], 0, self._count - 1)
        return np.array(divmod(flat, self._parts.nvec[1]))

    def action_masks(self) -> np.ndarray:
        """Return which flat actions are feasible."""
        return flat_masks(call_inside(self.env, "action_masks")[None], self._parts)[0]

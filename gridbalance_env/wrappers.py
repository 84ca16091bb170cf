"""Wrappers for algorithms that cannot take the environments as they are."""

from typing import Any

import gymnasium as gym
import numpy as np

from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError, whole_number

_TRANSFORMING = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.vector.VectorObservationWrapper,
    gym.vector.VectorActionWrapper,
)


def _layers(env: Any) -> list[Any]:
    """An environment's wrappers from the outside in, and then the environment itself."""
    if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        return [env, *_layers(env.env)]
    return [env, *_layers(env.envs[0])] if isinstance(env, gym.vector.SyncVectorEnv) else [env]


def _setting(env: Any, name: str) -> Any:
    inner = _layers(env)[-1]
    return (
        inner.get_attr(name)[0]
        if isinstance(inner, gym.vector.AsyncVectorEnv)
        else getattr(inner, name)
    )


def codec_of(env: Any, wrapper: str, modelled: bool = False) -> Codec:
    """The codec of a GridBalance environment whose observations and actions are still its own.

    With `modelled`, it must also be one that the solver models.
    """
    try:
        codec = _setting(env, "codec")
    except AttributeError:
        raise GridBalanceError(
            f"{wrapper} wraps a GridBalance environment from gym.make or gym.make_vec, and this "
            f"is a {type(env).__name__}. For a stable-baselines3 VecEnv, pass "
            f"wrapper_class={wrapper} to make_vec_env."
        ) from None
    if modelled and not _setting(env, "modelled"):
        raise GridBalanceError(
            f"{wrapper} needs the scenario's own weather and curtailment policy. Leave out series= "
            "and curtailment='manual'."
        )
    prefix = "single_" if isinstance(env, gym.vector.VectorEnv) else ""
    spaces = getattr(env, f"{prefix}observation_space"), getattr(env, f"{prefix}action_space")
    changed = spaces != (codec.observation_space(), codec.action_space())
    if changed or any(isinstance(layer, _TRANSFORMING) for layer in _layers(env)):
        raise GridBalanceError(
            f"{wrapper} must see the environment's own observations and actions. Wrap the "
            "environment in it first, and in the other wrappers afterwards."
        )
    return codec


class FlatAction(gym.ActionWrapper, gym.utils.RecordConstructorArgs):
    """`GridBalance-v0` with one `Discrete` action, for DQN: action a is `divmod(a, 2r + 1)`."""

    def __init__(self, env: gym.Env) -> None:
        if not isinstance(env.action_space, gym.spaces.MultiDiscrete):
            raise GridBalanceError("FlatAction needs discrete actions. Wrap GridBalance-v0.")
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._orders, self._moves = env.action_space.nvec.tolist()
        self.action_space = gym.spaces.Discrete(self._orders * self._moves)

    def action(self, action: Any) -> np.ndarray:
        """The order and the storage move."""
        flat = whole_number("The action", np.asarray(action)[()], 0, self._orders * self._moves - 1)
        return np.array(divmod(flat, self._moves))

    def action_masks(self) -> np.ndarray:
        """Which flat actions are feasible."""
        mask = self.env.get_wrapper_attr("action_masks")()
        return np.outer(mask[: self._orders], mask[self._orders :]).ravel()

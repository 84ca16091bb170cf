"""Limits on long-run means: the named tasks, and wrappers for safe and multi-objective RL."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from gridbalance_env.model.costs import LIMITED_KEYS
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.wrapping import SingleForm, VectorForm, innermost_codec

# The arguments of `exact_dp.solve` for each. A task never changes once it is released.
TASKS: dict[str, dict[str, Any]] = {
    "co2-cap": {"scenario": "germany-2024-summer", "limits": {"co2_t": 1000.0}},
    "curtailment-cap": {"scenario": "miso-coal", "limits": {"curtailed_gw": 0.05}},
    "peaker-cap": {"scenario": "small", "limits": {"peaking_gw": 0.02}},
}


def check_key(key: str, scenario: Any) -> None:
    """Refuse a key that cannot be limited in this scenario or network."""
    if key not in LIMITED_KEYS:
        raise GridBalanceError(f"{key!r} cannot be limited. Choose from {', '.join(LIMITED_KEYS)}.")
    if key == "co2_t" and not _emits(scenario.to_dict()):
        raise GridBalanceError(
            "This grid states no emissions, so it has no co2_t. Give it fleet.co2_t_per_mwh, or "
            "take a market such as germany-2024-summer."
        )


def _emits(table: Any) -> bool:
    if isinstance(table, dict):
        return any(item if "co2" in key else _emits(item) for key, item in table.items())
    return isinstance(table, list) and any(map(_emits, table))


def _checked(env: Any, keys: str | Sequence[str], wrapper: str) -> list[str]:
    listed = [keys] if isinstance(keys, str) else list(keys)
    for key in listed:
        check_key(key, innermost_codec(env, wrapper).scenario)
    return listed


def _of_step(info: dict[str, Any], key: str, copies: int) -> np.ndarray:
    """A copy that restarts within a step has that step's figures in `final_info`."""
    final, own = (each.get(key, np.zeros(copies)) for each in (info.get("final_info", {}), info))
    return np.where(info.get("_final_info", False), final, own)


class _VectorRecordCost(VectorForm):
    def __init__(self, env: VectorEnv, key: str) -> None:
        (self._key,) = _checked(env, [key], "RecordCost")
        super().__init__(env)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(actions)
        cost = _of_step(info, self._key, self.num_envs)
        info = info | {"cost": cost, "_cost": np.ones(self.num_envs, bool)}
        if final := info.get("final_info"):
            info["final_info"] = final | {"cost": final[self._key], "_cost": info["_final_info"]}
        return obs, reward, terminated, truncated, info


class RecordCost(SingleForm):
    """Put a limited quantity in `info["cost"]`, where Safety-Gymnasium's trainers look for it.

    Args:
        env: a single or a vector GridBalance environment.
        key: "co2_t", "curtailed_gw", "peaking_gw" or "min_gen_usd".
    """

    vector_form = _VectorRecordCost

    def __init__(self, env: Any, key: str) -> None:
        (self._key,) = _checked(env, [key], "RecordCost")
        super().__init__(env, key=key)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Play 15 minutes."""
        obs, reward, terminated, truncated, info = self.env.step(action)
        return obs, reward, terminated, truncated, info | {"cost": info[self._key]}


def _declare_rewards(wrapper: Any, count: int) -> None:
    """MO-Gymnasium's wrappers and learners read these from the innermost environment."""
    highest = np.array([np.inf, *[0] * count], np.float32)
    space = gym.spaces.Box(np.full_like(highest, -np.inf), highest)
    for env in wrapper, wrapper.unwrapped:
        env.reward_space, env.reward_dim = space, 1 + count


class _VectorVectorReward(VectorForm):
    def __init__(self, env: VectorEnv, keys: str | Sequence[str]) -> None:
        self._keys = _checked(env, keys, "VectorReward")
        super().__init__(env)
        _declare_rewards(self, len(self._keys))

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(actions)
        parts = [reward, *(-_of_step(info, key, self.num_envs) for key in self._keys)]
        return obs, np.stack(parts, axis=1, dtype=np.float32), terminated, truncated, info


class VectorReward(SingleForm):
    """Make the reward a vector with a `reward_space`, as in MO-Gymnasium.

    Its first entry is the usual reward. Each other is minus a key of `info`, in that key's unit.

    Args:
        env: a single or a vector GridBalance environment.
        keys: one or more of "co2_t", "curtailed_gw", "peaking_gw" and "min_gen_usd".
    """

    vector_form = _VectorVectorReward

    def __init__(self, env: Any, keys: str | Sequence[str]) -> None:
        self._keys = _checked(env, keys, "VectorReward")
        super().__init__(env, keys=keys)
        _declare_rewards(self, len(self._keys))

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Play 15 minutes."""
        obs, reward, terminated, truncated, info = self.env.step(action)
        parts = [reward, *(-info[key] for key in self._keys)]
        return obs, np.array(parts, np.float32), terminated, truncated, info

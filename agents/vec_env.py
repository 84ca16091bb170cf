"""A stable-baselines3 `VecEnv` over the native vector environment."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv

from gridbalance_env import GridBalanceError
from gridbalance_env.wrapping import call_inside


def _row(info: Mapping[str, Any], env: int) -> dict[str, Any]:
    """One copy's part of a vector environment's `info`."""
    return {key: info[key][env].item() for key in _plain_keys(info)}


def _plain_keys(info: Mapping[str, Any]) -> list[str]:
    return [key for key in info if not key.startswith(("_", "final_"))]


class GridVecEnv(VecEnv):
    """What `make_vec_env` returns. `native` is the vector environment inside, with any wrapper."""

    def __init__(
        self,
        env_id: str = "GridBalance-v0",
        n_envs: int = 1,
        full_info: bool = True,
        wrapper: Callable[[Any], Any] | None = None,
        **kwargs: Any,
    ) -> None:
        native = gym.make_vec(
            env_id, n_envs, "vector_entry_point", autoreset_mode=AutoresetMode.SAME_STEP, **kwargs
        )
        self.native: Any = wrapper(native) if wrapper else native
        self.full_info = full_info
        self._actions = np.empty(0)
        self._returns = np.zeros(n_envs)
        self._lengths = np.zeros(n_envs, int)
        self._began = time.monotonic()
        self._attributes: list[dict[str, Any]] = [{} for _ in range(n_envs)]  # from `set_attr`
        spaces = self.native.single_observation_space, self.native.single_action_space
        super().__init__(n_envs, *spaces)
        self.metadata = native.metadata | self.metadata

    def reset(self) -> np.ndarray:
        """Begin episodes, with any seeds and options that were set since the last reset."""
        waiting = list(range(self.num_envs))
        while waiting:  # once for each different set of options
            options = self._options[waiting[0]]
            alike = [env for env in waiting if self._options[env] == options]
            obs = self._restart(alike, self._seeds, options)
            waiting = sorted(set(waiting) - set(alike))
        self._reset_seeds()
        self._reset_options()
        return obs

    def _restart(
        self, chosen: Sequence[int], seeds: Sequence[int | None], options: Any
    ) -> np.ndarray:
        mask = np.zeros(self.num_envs, bool)
        mask[list(chosen)] = True
        obs, info = self.native.reset(seed=seeds, options={**(options or {}), "reset_mask": mask})
        self._returns[mask] = self._lengths[mask] = 0
        for env in chosen if self.full_info else ():
            self.reset_infos[env] = _row(info, env)
        return obs

    def step_async(self, actions: np.ndarray) -> None:
        """Hold the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        """Play 15 minutes in every copy."""
        obs, reward, _, ended, info = self.native.step(self._actions)
        self._returns += reward
        self._lengths += 1
        if self.full_info:
            keys = _plain_keys(info)
            rows = zip(*[info[key].tolist() for key in keys], strict=True)
            keys.append("TimeLimit.truncated")
            infos = [dict(zip(keys, (*row, False), strict=True)) for row in rows]
        else:
            infos = [{} for _ in range(self.num_envs)]
        for env in ended.nonzero()[0].tolist():
            if self.full_info:
                infos[env] = _row(info["final_info"], env)
                self.reset_infos[env] = _row(info, env)
            infos[env]["terminal_observation"] = info["final_obs"][env]
            infos[env]["TimeLimit.truncated"] = True
            infos[env]["episode"] = {
                "r": float(self._returns[env]),
                "l": int(self._lengths[env]),
                "t": time.monotonic() - self._began,
            }
            self._returns[env] = self._lengths[env] = 0
        return obs, reward.astype(np.float32), ended, infos

    def close(self) -> None:
        """Close the native environment."""
        self.native.close()

    def get_images(self) -> Sequence[Any]:
        """Each copy's picture, if the environment was made with `render_mode="rgb_array"`."""
        return self.native.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """What `set_attr` gave a copy; else what a single environment would have."""
        return [
            own[attr_name] if attr_name in own else self._shared(attr_name)
            for own in (self._attributes[env] for env in self._get_indices(indices))
        ]

    def _shared(self, name: str) -> Any:
        if name in ("observation_space", "action_space"):
            return getattr(self.native, f"single_{name}")
        return getattr(self.native if hasattr(self.native, name) else self.native.unwrapped, name)

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Give copies an attribute. One that the environment itself has can be set only for all."""
        chosen = list(self._get_indices(indices))
        if hasattr(self.native.unwrapped, attr_name):
            if len(set(chosen)) < self.num_envs:
                raise GridBalanceError(
                    f"The copies share {attr_name}, so it cannot be set for some. Leave out the "
                    "indices, or use stable-baselines3's own make_vec_env."
                )
            setattr(self.native.unwrapped, attr_name, value)
        for env in chosen:
            self._attributes[env][attr_name] = value

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        """Call `reset`, `render` or `action_masks` as if on each of the chosen copies alone."""
        chosen = list(self._get_indices(indices))
        if method_name == "reset":
            obs = self._restart(chosen, [kwargs.get("seed")] * self.num_envs, kwargs.get("options"))
            return [(obs[env], self.reset_infos[env]) for env in chosen]
        if method_name not in ("render", "action_masks"):
            raise GridBalanceError(
                f"The copies are stepped together, and cannot each run {method_name}. Use "
                "stable-baselines3's own make_vec_env, which makes separate environments."
            )
        answers = call_inside(self.native, method_name, *args, **kwargs)
        return [None if answers is None else answers[env] for env in chosen]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """Episodes are recorded as `Monitor` would, and no copy has a wrapper of its own."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

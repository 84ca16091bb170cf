"""A stable-baselines3 `VecEnv` over the native vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from gridbalance_env.simulation.dynamics import INFO_KEYS


class GridVecEnv(VecEnv):
    """`n_envs` copies, stepped by one kernel call. Keywords go to `gym.make_vec`.

    Building an `info` dictionary for every copy takes longer than the step. With
    `full_info=False` they hold only what stable-baselines3 needs at the end of an episode.
    """

    def __init__(
        self, env_id: str = "GridBalance-v0", n_envs: int = 1, full_info: bool = True, **kwargs: Any
    ) -> None:
        self.native: Any = gym.make_vec(
            env_id, n_envs, "vector_entry_point", autoreset_mode=AutoresetMode.SAME_STEP, **kwargs
        )
        self.full_info = full_info
        self._actions = np.empty(0)
        spaces = self.native.single_observation_space, self.native.single_action_space
        super().__init__(n_envs, *spaces)

    def reset(self) -> np.ndarray:
        """Begin episodes, with any seeds and options that were set since the last reset."""
        obs, _ = self.native.reset(seed=self._seeds, options=self._options[0])
        for env, options in enumerate(self._options):
            if options != self._options[0]:
                alone = {**options, "reset_mask": np.arange(self.num_envs) == env}
                obs, _ = self.native.reset(seed=self._seeds, options=alone)
        self._reset_seeds()
        self._reset_options()
        return obs

    def step_async(self, actions: np.ndarray) -> None:
        """Hold the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        """Play 15 minutes in every copy."""
        obs, reward, _, ended, info = self.native.step(self._actions)
        if self.full_info:
            values = np.array([info[key] for key in INFO_KEYS])
            if ended.any():
                values += [info["final_info"][key] for key in INFO_KEYS]
            keys = (*INFO_KEYS, "TimeLimit.truncated")
            infos = [dict(zip(keys, (*row, False), strict=True)) for row in values.T.tolist()]
        else:
            infos = [{} for _ in range(self.num_envs)]
        for env in ended.nonzero()[0]:
            infos[env]["terminal_observation"] = info["final_obs"][env]
            infos[env]["TimeLimit.truncated"] = True
        return obs, reward.astype(np.float32), ended, infos

    def close(self) -> None:
        """Close the native environment."""
        self.native.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """The copies share their attributes."""
        return [getattr(self.native, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set an attribute for all copies, whatever `indices` says."""
        setattr(self.native, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        """Call a method that answers for the whole batch, such as `action_masks`."""
        answers: Sequence[Any] = getattr(self.native, method_name)(*args, **kwargs)
        return [answers[env] for env in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """No copy has Gymnasium wrappers."""
        return [False for _ in self._get_indices(indices)]

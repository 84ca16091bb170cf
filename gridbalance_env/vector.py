"""The native vector environments behind `gym.make_vec`: one kernel call steps every copy."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike
from gridbalance_env.simulation.base_env import RENDERING, BaseEnv
from gridbalance_env.simulation.dynamics import ELAPSED
from gridbalance_env.simulation.info import COST
from gridbalance_env.simulation.simulator import EPISODE_PERIODS, Simulator
from gridbalance_env.support.errors import GridBalanceError, whole_number

_NO_LIMIT = 2**62


class NativeVectorEnv(BaseEnv, VectorEnv):
    """All the copies of any simulator."""

    def __init__(
        self,
        simulator: Simulator,
        max_episode_steps: int | None,
        autoreset_mode: AutoresetMode | str,
        render_mode: str | None,
    ) -> None:
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise GridBalanceError(
                f"Unknown autoreset_mode {autoreset_mode!r}. Use a gymnasium.vector.AutoresetMode."
            ) from None
        self.metadata = RENDERING | {"autoreset_mode": self.autoreset_mode}
        self.max_episode_steps = max_episode_steps
        self._set_up(simulator, render_mode)
        self.num_envs = num_envs = simulator.size
        self.single_observation_space = simulator.observation_space
        self.single_action_space = simulator.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._started = np.zeros(num_envs, bool)
        self._mask_keys = tuple(f"_{key}" for key in simulator.info_keys)
        self._ready = False
        self._ended = np.empty(0, np.int64)

    @property
    def max_episode_steps(self) -> int:
        """The step after which an episode is truncated. A new value holds at once."""
        return self._max_episode_steps

    @max_episode_steps.setter
    def max_episode_steps(self, steps: int | None) -> None:
        limit = _NO_LIMIT if steps in (-1, None) else steps  # Gymnasium's two ways to say so
        self._max_episode_steps = whole_number("max_episode_steps", limit, 1)
        self._quiet_steps = 0

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin episodes. Copy i plays what a single environment plays with `seed + i`.

        Besides the start state, `options` may hold Gymnasium's `reset_mask`.
        """
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        seeds: Sequence[int | None]
        if seed is None:
            seeds = [None] * self.num_envs
        elif isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + self.num_envs)
        else:
            seeds = seed
        if len(seeds) != self.num_envs or mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise GridBalanceError(
                f"A list of seeds, and a boolean reset_mask, need {self.num_envs} entries each."
            )
        chosen = np.flatnonzero(mask)
        for env in chosen.tolist():
            if (own := seeds[env]) is not None:
                self._simulator.seed(env, seeding.np_random(int(own))[0])
            elif not self._started[env]:
                self._simulator.seed(env, self.np_random)
        self._simulator.start(chosen, options)
        self._started |= mask
        self._ready = bool(self._started.all())
        self._ended = np.setdiff1d(self._ended, chosen)
        self._keyed_by = self.np_random  # made now, so that merely reading it is no new generator
        zeros = np.zeros((len(self._simulator.info_keys), self.num_envs))
        return self._simulator.observe(), self._info(zeros, mask.copy())

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Play 15 minutes in every copy."""
        simulator = self._simulator
        restarting = self._ended
        if not self._ready or (restarting.size and self.autoreset_mode is AutoresetMode.DISABLED):
            raise gym.error.ResetNeeded("Call reset() for new and finished episodes before step().")
        if self._keyed_by is not self._np_random:  # a planner gave its copy another generator
            self._keyed_by = self.np_random
            for env in range(self.num_envs):
                simulator.divert(env, self.np_random)
        obs, values = simulator.step(actions)
        if self.render_mode:
            self._recent.append(values.copy())
        if restarting.size:
            simulator.start(restarting)
            obs = simulator.observe()
            values[:, restarting] = 0
        truncated = self._truncated()
        reward = REWARD_PER_USD * values[COST]
        if self._ended.size and self.autoreset_mode is AutoresetMode.SAME_STEP:
            obs, info = self._restart_now(obs, values, truncated)
        else:
            info = self._info(values, self._started.copy())
        return obs, reward, np.zeros(self.num_envs, bool), truncated, info

    def observe(self) -> np.ndarray:
        """The observations of the present states, for wrappers that need them unchanged."""
        return self._simulator.observe()

    def render(self) -> Any:
        """Each copy's dispatch of the last 24 hours, as text or as an image."""
        return self.render_mode and tuple(map(self._frame, range(self.num_envs)))

    def copy_plants(self, sources: np.ndarray) -> np.ndarray:
        """Give copy i the fleet and the storage of copy `sources[i]`. Returns the observations."""
        self._simulator.plant[:] = self._simulator.plant[:, sources]
        return self._simulator.observe()

    def _truncated(self) -> np.ndarray:
        """Which episodes end now. The step counts are read only when one could."""
        self._quiet_steps -= 1
        if self._quiet_steps > 0:
            return np.zeros(self.num_envs, bool)
        elapsed = self._simulator.exogenous[ELAPSED]
        truncated = elapsed >= self.max_episode_steps
        if self._simulator.window is None:
            self._quiet_steps = self.max_episode_steps - int(elapsed.max())
        else:
            truncated |= self._simulator.out_of_record()
        self._ended = truncated.nonzero()[0]
        return truncated

    def _restart_now(
        self, obs: np.ndarray, values: np.ndarray, ended: np.ndarray
    ) -> tuple[np.ndarray, dict[str, Any]]:
        final_obs = np.full(self.num_envs, None, dtype=object)
        for env in self._ended:
            final_obs[env] = obs[env]
        final_info = self._info(values * ended, ended.copy())
        self._simulator.start(self._ended)
        self._ended = self._ended[:0]
        return self._simulator.observe(), self._info(values * ~ended, self._started.copy()) | {
            "final_obs": final_obs,
            "_final_obs": ended.copy(),
            "final_info": final_info,
            "_final_info": ended.copy(),
        }

    def _info(self, values: np.ndarray, mask: np.ndarray) -> dict[str, Any]:
        info = dict.fromkeys(self._mask_keys, mask)
        info.update(zip(self._simulator.info_keys, values))  # noqa: B905 (strict is slow on arrays)
        return info


class _GridVectorEnv(NativeVectorEnv):
    _continuous: bool

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = DEFAULT,
        max_episode_steps: int | None = EPISODE_PERIODS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        simulator = Simulator(num_envs, self._continuous, scenario, **options)
        super().__init__(simulator, max_episode_steps, autoreset_mode, render_mode)


class GridBalanceVectorEnv(_GridVectorEnv):
    """Many copies of `GridBalanceEnv`, with any of Gymnasium's `autoreset_mode`s."""

    _continuous = False

    def action_masks(self) -> np.ndarray:
        """One row of `GridBalanceEnv.action_masks` for each copy."""
        return self._simulator.action_masks()


class GridBalanceContinuousVectorEnv(_GridVectorEnv):
    """Many copies of `GridBalanceContinuousEnv`."""

    _continuous = True

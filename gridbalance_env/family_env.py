"""`GridBalanceFamily-v0`, single and vector, and one grid as that environment shows it."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from gridbalance_env.env import GridBalanceEnv, SingleEnv
from gridbalance_env.scenario.families import GridFamily
from gridbalance_env.scenario.family import warn_of_leaks
from gridbalance_env.simulation.marks import marked, marks_of
from gridbalance_env.simulation.simulator import EPISODE_PERIODS, Simulator, with_context
from gridbalance_env.vector import NativeVectorEnv
from gridbalance_env.wrapping import SingleForm


def _simulator(size: int, grids: Any, context: Any) -> Simulator:
    members = GridFamily(grids, context)
    if not members.scenarios:
        warn_of_leaks(members.numbers)
    return Simulator(size, False, members)


class GridBalanceFamilyEnv(SingleEnv):
    """`GridBalanceFamily-v0`: `GridBalance-v0` on a grid that is drawn anew at each reset.

    One seed gives one grid and one weather. That weather is the one that `GridBalance-v0` has for
    the seed, so the episode is exactly its episode on that grid.

    Action: that of `GridBalanceEnv`, which is `MultiDiscrete([19, 3])` in the built-in family.

    Observation: that of `GridBalanceEnv`, and then the grid's context. The built-in family's is
    scaled to [0, 1]::

        12   wind.scale                  16   fleet.peaking_usd_per_mwh
        13   fleet.cycling_usd_per_mw    17   baseload_gw
        14   fleet.min_load              18   storage.rate_gw
        15   fleet.startup_rate

    Reward, start and end are those of `GridBalanceEnv`. `reset(options={"grid": n})` chooses one
    of `grids`, and `info["grid"]` is always the present grid's number. Scenarios are
    numbered by their positions in the list.

    Args:
        grids: a range or a list of the built-in family's grid numbers; by default, the million
            training grids. Or a list of any scenarios with equal spaces. Each is drawn equally
            often.
        context: False leaves the context out of the observation. Scenarios of your own need either
            that, or a list with one or more numbers for each.
        render_mode: "ansi" or "rgb_array", for the dispatch of the last 24 hours.

    Example:
        >>> import gymnasium as gym, gridbalance_env
        >>> env = gym.make("GridBalanceFamily-v0", grids=range(8))
        >>> obs, info = env.reset(seed=0)
        >>> obs.shape, info["grid"] in range(8)
        ((19,), True)
        >>> windy = [gridbalance_env.load_scenario("small", wind_scale=s) for s in (1, 2, 3)]
        >>> env = gym.make("GridBalanceFamily-v0", grids=windy, context=[1, 2, 3])
        >>> float(env.reset(options={"grid": 2})[0][-1])
        3.0
    """

    def __init__(
        self, grids: Any = None, context: Any = True, render_mode: str | None = None
    ) -> None:
        super().__init__(_simulator(1, grids, context), render_mode)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin an episode on a new grid."""
        obs, info = super().reset(seed=seed, options=options)
        return obs, info | {"grid": self._simulator.numbers.item()}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play 15 minutes."""
        result = super().step(action)
        result[-1]["grid"] = self._simulator.numbers.item()
        return result

    def action_masks(self) -> np.ndarray:
        """Return the feasible orders and then the feasible moves, as MaskablePPO takes them."""
        return self._simulator.action_masks()[0]


class GridBalanceFamilyVectorEnv(NativeVectorEnv):
    """Many copies of `GridBalanceFamilyEnv`, each on a grid of its own."""

    def __init__(
        self,
        num_envs: int = 1,
        grids: Any = None,
        context: Any = True,
        max_episode_steps: int | None = EPISODE_PERIODS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
    ) -> None:
        simulator = _simulator(num_envs, grids, context)
        super().__init__(simulator, max_episode_steps, autoreset_mode, render_mode)

    def action_masks(self) -> np.ndarray:
        """One row of `GridBalanceFamilyEnv.action_masks` for each copy."""
        return self._simulator.action_masks()

    def _info(self, values: np.ndarray, mask: np.ndarray) -> dict[str, Any]:
        info = super()._info(values, mask)
        info["grid"] = self._simulator.numbers.copy()
        info["_grid"] = mask
        return info


class Family(SingleForm, gym.ObservationWrapper):
    """`GridBalance-v0` on one of the family's grids, as `GridBalanceFamily-v0` would show it.

    Scoring plays a policy of the family through this. The arguments are the mark that the family's
    action space carries, and `number` is the grid's, where that is known.
    """

    def __init__(
        self, env: Any, context: Any = True, grids: Any = None, number: int | None = None
    ) -> None:
        super().__init__(env)
        members = GridFamily(grids, context)
        self._context = members.context_for(env.unwrapped.scenario, number)
        self._info = {} if number is None else {"grid": number}
        self.observation_space = with_context(env.observation_space, members)
        actions = env.unwrapped.codec.action_space()
        self.action_space = marked(actions, GridBalance={}, Family=members.to_dict())

    def observation(self, observation: np.ndarray) -> np.ndarray:
        """One observation or a batch, with the context."""
        shape = *observation.shape[:-1], len(self._context)
        return np.concatenate([observation, np.broadcast_to(self._context, shape)], axis=-1)

    def reset(self, **keywords: Any) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin an episode."""
        obs, info = self.env.reset(**keywords)
        return self.observation(obs), info | self._info

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict[str, Any]]:
        """Play 15 minutes."""
        obs, reward, terminated, truncated, info = self.env.step(action)
        return self.observation(obs), reward, terminated, truncated, info | self._info


def with_one_scenario(base: Any) -> gym.Env:
    """An innermost environment, or, for the family's, its equal on the first of its grids."""
    if base.grids is None:
        return base
    terms = marks_of(base.action_space)["Family"]
    return Family(
        GridBalanceEnv(base.codec.scenario), **terms, number=GridFamily(**terms).numbers[0]
    )

"""Gymnasium wrappers that put each step's regret in `info`, for scoring in anybody's own loop."""

import weakref
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.policies.tables import check_tables_fit
from exact_dp.scoring.setting import Setting
from exact_dp.solution import Solution
from exact_dp.solving import solve
from gridbalance_env.scenario.catalog import differences
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.wrapping import SingleForm, StepWatcher, codec_of

AnySolution = Solution | ContinuousSolution
KEY = "regret_usd"
# Wrappers of one scenario share a solution, and its tables, for as long as any of them lives.
_SOLUTIONS: weakref.WeakValueDictionary[Scenario, Solution] = weakref.WeakValueDictionary()


class RegretMeter:
    """Charges choices, given the observations that they were made on."""

    def __init__(self, codec: Codec, solution: AnySolution | None) -> None:
        if solution is None and codec.continuous:
            solution = Setting(codec.scenario, continuous=True).find_optimum()
        if solution is None and (solution := _SOLUTIONS.get(codec.scenario)) is None:
            check_tables_fit(codec.scenario)
            solution = _SOLUTIONS[codec.scenario] = solve(codec.scenario)
        setting = Setting(solution, codec.continuous)  # which refuses any other kind of solution
        if keys := differences(solution.scenario, codec.scenario):
            raise GridBalanceError(
                f"The solution is of another scenario than the environment: they differ in "
                f"{', '.join(keys)}. Leave it out, and the right one is found."
            )
        self._codec = codec
        self.solution = setting.find_optimum() if codec.continuous else setting.solution()

    def of_actions(self, obs: np.ndarray, actions: Any) -> np.ndarray:
        """As `usd`, for the environment's own actions."""
        rows = np.asarray(actions, float).reshape(-1, len(self._codec.reach))
        return self.usd(obs, self._codec.decode_action(rows))

    def usd(self, obs: np.ndarray, choice: np.ndarray) -> np.ndarray:
        """The regret of each of a batch of steps."""
        solution = self.solution
        state = self._codec.decode(obs)
        if isinstance(solution, ContinuousSolution):
            usd = solution.policy.controlled_costs_usd(state, choice)
            return usd - solution.usd_per_day / PERIODS_PER_DAY
        return solution.policy.advantages(state, choice).sum(axis=1)


def _meter_for(env: Any, solution: AnySolution | None) -> RegretMeter:
    codec = codec_of(env, "RecordRegret", "observations", "actions", modelled=True)
    return RegretMeter(codec, solution)


class _VectorRecordRegret(StepWatcher):
    """The key comes with its mask, and lies wherever the step's `cost_usd` does."""

    def __init__(self, env: VectorEnv, solution: AnySolution | None = None) -> None:
        self._meter = _meter_for(env, solution)
        super().__init__(env)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        obs, info = super().reset(seed=seed, options=options)
        return obs, _with_regret(info, np.zeros(self.num_envs))

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        before, played, (obs, reward, terminated, truncated, info) = self.watched_step(actions)
        usd = played * self._meter.of_actions(before, actions)
        if "final_info" in info:
            ended = info["_final_info"]
            info["final_info"] = _with_regret(info["final_info"], usd * ended)
            usd = usd * ~ended
        return obs, reward, terminated, truncated, _with_regret(info, usd)


def _with_regret(info: dict[str, Any], usd: np.ndarray) -> dict[str, Any]:
    return info | {KEY: usd, f"_{KEY}": info["_cost_usd"]}


class RecordRegret(SingleForm):
    """Put each step's regret, in dollars, in `info["regret_usd"]`.

    A step's regret is what its action costs in the long run beyond the best one. Its mean over many
    steps, times 96, is the policy's regret in dollars a day. Wrap the environment in this first:
    wrappers outside it may then change observations, actions and rewards as they like.

    In the continuous environment and in a network, it is measured from the continuous optimum,
    which is solved unless it is given or shipped. Single steps there can be negative.

    Args:
        env: a single or a vector GridBalance environment.
        solution: the scenario's `Solution`, to save solving it again; or its `ContinuousSolution`.

    Example:
        >>> import gymnasium as gym, exact_dp
        >>> env = exact_dp.RecordRegret(gym.make("GridBalance-v0", scenario="small"))
        >>> _ = env.reset(seed=0)
        >>> env.step([8, 1])[4]["regret_usd"] > 0
        True
    """

    vector_form = _VectorRecordRegret

    def __init__(self, env: Any, solution: AnySolution | None = None) -> None:
        self._meter = _meter_for(env, solution)
        super().__init__(env)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin an episode, with no regret yet."""
        obs, info = self.env.reset(seed=seed, options=options)
        self._obs = obs.copy()
        return obs, info | {KEY: 0.0}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Play 15 minutes, and charge the action."""
        obs, reward, terminated, truncated, info = self.env.step(action)
        info[KEY] = float(self._meter.of_actions(self._obs, action)[0])
        self._obs = obs.copy()
        return obs, reward, terminated, truncated, info

"""The Gymnasium environments."""

from typing import Any

import gymnasium as gym
import numpy as np

from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike
from gridbalance_env.simulation.base_env import RENDERING, BaseEnv
from gridbalance_env.simulation.simulator import Simulator

REWARD_PER_USD = -1e-6


class SingleEnv(BaseEnv, gym.Env):
    """One grid at a time, on any simulator."""

    metadata = RENDERING

    def __init__(self, simulator: Simulator, render_mode: str | None) -> None:
        self._set_up(simulator, render_mode)
        self.observation_space = simulator.observation_space
        self.action_space = simulator.action_space
        self._running = False
        # Gymnasium 1.1's vector environments write their autoreset mode into a copy's metadata.
        self.metadata = dict(RENDERING)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin an episode. The class docstring lists the options."""
        super().reset(seed=seed)
        if self._keyed_by is not self.np_random:
            self._keyed_by = self.np_random
            self._simulator.seed(0, self.np_random)
        self._simulator.start(np.zeros(1, np.int64), options)
        self._running = True
        return self._simulator.observe()[0], dict.fromkeys(self._simulator.info_keys, 0.0)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play 15 minutes."""
        if not self._running:
            raise gym.error.ResetNeeded("Call reset() before step().")
        simulator = self._simulator
        if self._keyed_by is not self._np_random:  # a planner gave its copy another generator
            self._keyed_by = self.np_random
            simulator.divert(0, self.np_random)
        obs, values = simulator.step(action[None] if type(action) is np.ndarray else [action])
        info = dict(zip(simulator.info_keys, values.ravel().tolist()))  # noqa: B905 (it is slow)
        if self.render_mode:
            self._recent.append(values)
        truncated = simulator.window is not None and bool(simulator.out_of_record()[0])
        self._running = not truncated
        return obs[0], REWARD_PER_USD * info["cost_usd"], False, truncated, info

    def observe(self) -> np.ndarray:
        """The observation of the present state, for wrappers that need it unchanged."""
        return self._simulator.observe()[0]

    def render(self) -> Any:
        """The dispatch of the last 24 hours, as text or as an image."""
        return self.render_mode and self._frame(0)


class _GridEnv(SingleEnv):
    _continuous: bool

    def __init__(
        self, scenario: ScenarioLike = DEFAULT, render_mode: str | None = None, **options: Any
    ) -> None:
        super().__init__(Simulator(1, self._continuous, scenario, **options), render_mode)


class GridBalanceEnv(_GridEnv):
    """`GridBalance-v0`: the lattice, on which the solver's policy is exactly optimal.

    This is unit commitment with storage. Every 15 minutes the operator sees the coming period's
    demand, wind and solar, starts or stops some of N equal blocks of slow plant, and charges or
    discharges the storage by up to r steps.

    Action: `MultiDiscrete([2N + 1, 2r + 1])`, the order plus N and the storage move plus r.
    Positive orders start blocks, positive moves charge, and `[N, r]` holds. An infeasible action
    becomes the nearest feasible one; one outside the space is an error.

    Observation: a float32 `Box` that holds the whole Markov state::

        0-2   committed, pending-up and pending-down capacity, as shares of the fleet
        3     the state of charge, as a share of full
        4-6   the time as a share of the cycle, and its sine and cosine
        7-8   demand and wind, over twice the largest peak of power, or the fleet's capacity
        9     solar on the same scale, only if the scenario has solar
        rest  each chain's level, from 0 for its lowest to 1 for its highest: load, wind, clouds

    Reward: minus the period's cost, in millions of dollars. `info` has the cost, its parts and the
    energy flows, and in a market the price and the CO2, as `docs/environments.md` lists them.

    Start: period 0, weather drawn from its stationary distribution, as many blocks committed as the
    net demand fills, none pending, the store half full. `reset(options=...)` overrides any of
    `period`, `weather` (a level number for each chain), `committed_gw`, `pending_up_gw`,
    `pending_down_gw` and `stored_gwh`. Or `options={"observation": obs}` starts in an observed
    state.

    End: truncation after `gym.make`'s `max_episode_steps`, 672 by default; never termination.

    Args:
        scenario: a built-in name, a path or a `Scenario`.
        render_mode: "ansi" or "rgb_array", for the dispatch of the last 24 hours.
        **options: the variations that `load_scenario` takes, such as `wind_scale`.

    Example:
        >>> import gymnasium as gym, gridbalance_env
        >>> env = gym.make("GridBalance-v0", scenario="small")
        >>> obs, info = env.reset(seed=0, options={"stored_gwh": 0})
        >>> obs, reward, terminated, truncated, info = env.step([4, 2])  # hold, and charge
        >>> info["stored_gwh"] > 0
        True
    """

    _continuous = False

    def action_masks(self) -> np.ndarray:
        """Return the feasible orders and then the feasible moves, as MaskablePPO takes them."""
        return self._simulator.action_masks()[0]


class GridBalanceContinuousEnv(_GridEnv):
    """`GridBalanceContinuous-v0`: the paper's equations with nothing rounded.

    As `GridBalanceEnv`, but for the action, a `Box(-1, 1)`::

        0   the order, as a share of the fleet's capacity
        1   the storage flow, as a share of its rate
        2   only with `curtailment="manual"`: renewables curtailed, from none at -1 to all at 1

    With `series=`, from `gridbalance_studies.read_series`, a record replaces the
    chains. An episode is then `window_periods` long and starts at a random period of the record,
    or at `options["period"]`. It is also truncated where the record ends.

    Args:
        scenario: a built-in name, a path or a `Scenario`.
        render_mode: "ansi" or "rgb_array", for the dispatch of the last 24 hours.
        **options: `series`, `window_periods`, and the variations that `load_scenario` takes.
    """

    _continuous = True

"""The Gymnasium environments."""

from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np

from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.dynamics import INFO_KEYS
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.errors import GridBalanceError

REWARD_PER_USD = -1e-6


class _GridEnv(gym.Env):
    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 8}  # noqa: RUF012
    _continuous: bool

    def __init__(
        self, scenario: ScenarioLike = DEFAULT, render_mode: str | None = None, **options: Any
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise GridBalanceError(f"Unknown render_mode {render_mode!r}. Use ansi or rgb_array.")
        self._simulator = Simulator(1, self._continuous, scenario, **options)
        self.scenario, self.codec = self._simulator.scenario, self._simulator.codec
        self.modelled = self._simulator.modelled
        self.observation_space = self._simulator.codec.observation_space()
        self.action_space = self._simulator.action_space
        self.render_mode = render_mode
        self._keyed_by: np.random.Generator | None = None
        self._running = False
        self._day: deque[dict[str, float]] = deque(maxlen=PERIODS_PER_DAY)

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
        self._day.clear()
        return self._simulator.observe()[0], {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play 15 minutes."""
        if not self._running:
            raise gym.error.ResetNeeded("Call reset() before step().")
        simulator = self._simulator
        obs, values = simulator.step(action[None] if type(action) is np.ndarray else [action])
        info = dict(zip(INFO_KEYS, values.ravel().tolist()))  # noqa: B905 (strict is slower)
        if self.render_mode:
            self._day.append(info.copy())
        truncated = simulator.window is not None and bool(simulator.out_of_record()[0])
        self._running = not truncated
        return obs[0], REWARD_PER_USD * info["cost_usd"], False, truncated, info

    def render(self) -> Any:
        """The dispatch of the last 24 hours, as text or as an image."""
        if self.render_mode is None:
            return None
        from gridbalance_env.simulation import render

        simulator = self._simulator
        now = simulator.codec.decode(simulator.observe()).period[0]
        day = {key: np.array([info[key] for info in self._day]) for key in INFO_KEYS}
        draw = render.text if self.render_mode == "ansi" else render.image
        return draw(day, int(now) - len(self._day), simulator.codec)


class GridBalanceEnv(_GridEnv):
    """`GridBalance-v0`: the lattice, on which the solver's policy is exactly optimal.

    Every 15 minutes the operator sees the coming period's demand and wind, starts or stops some
    of N equal blocks of slow plant, and moves the water in storage by up to r steps.

    Action: `MultiDiscrete([2N + 1, 2r + 1])`, the order plus N and the storage move plus r.
    Positive orders start blocks, positive moves charge, and `[N, r]` holds. An infeasible action
    becomes the nearest feasible one; one outside the space is an error.

    Observation: a float32 `Box` that holds the whole Markov state.

        0-2   committed, pending-up and pending-down capacity, as shares of the fleet
        3     the storage level, as a share of full
        4-6   the time as a share of the cycle, and its sine and cosine
        7-8   demand and wind, over twice the largest of peak demand, peak wind and fleet capacity
        9-    each chain's level, from 0 for its lowest to 1 for its highest; the load's first

    Reward: minus the period's cost, in millions of dollars. `info` has the cost, its parts and the
    energy flows, as `docs/environments.md` lists them.

    Start: period 0, weather drawn from its long-run distribution, as many blocks committed as the
    net demand fills, none pending, the store half full. `reset(options=...)` overrides any of
    `period`, `weather` (a level number for each chain), `committed_gw`, `pending_up_gw`,
    `pending_down_gw` and `stored_gwh`.

    End: truncation after `gym.make`'s `max_episode_steps`, 672 by default; never termination.

    Arguments: `scenario`, `render_mode`, and the variations that `load_scenario` takes.
    """

    _continuous = False

    def action_masks(self) -> np.ndarray:
        """The feasible orders and then the feasible storage moves, as MaskablePPO takes them."""
        return self._simulator.action_masks()[0]


class GridBalanceContinuousEnv(_GridEnv):
    """`GridBalanceContinuous-v0`: the paper's equations with nothing rounded.

    As `GridBalanceEnv`, but for the action, a `Box(-1, 1)`:

        0   the order, as a share of the fleet's capacity
        1   the storage flow, as a share of its rate
        2   only with `curtailment="manual"`: wind curtailed, from none at -1 to all at 1

    With `series=`, from `gridbalance_env.data.read_series`, recorded load and wind replace the
    chains. An episode is then `window_periods` long and starts at a random period of the record,
    or at `options["period"]`. It is also truncated where the record ends.
    """

    _continuous = True

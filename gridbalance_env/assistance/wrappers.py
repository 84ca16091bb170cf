"""The four wrappers, each for single and for vector environments, and `assist` for all at once."""

import copy
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space
from scipy import special

from gridbalance_env.assistance.controls import Controls
from gridbalance_env.assistance.features import LATEST, FeatureMap
from gridbalance_env.model import reference_prices
from gridbalance_env.simulation import dynamics
from gridbalance_env.simulation.codec import PLANT_FIELDS, Codec
from gridbalance_env.simulation.dynamics import COMMITTED, LEVEL, PERIOD, STEP_STREAM, WEATHER
from gridbalance_env.simulation.marks import marked, marks_of
from gridbalance_env.support.errors import GridBalanceError, whole_number
from gridbalance_env.vector import NativeVectorEnv
from gridbalance_env.wrapping import SingleForm, StepWatcher, VectorForm, call_inside, codec_of

# A reward that is easier to learn from, and ranks every policy's long run as the true one does.


class Shaping:
    """The arguments are those of `ShapedReward`."""

    def __init__(
        self, codec: Codec, cycling_at_shutdown: float, water_value: float, scale: float
    ) -> None:
        self.codec = codec
        grids, fleet_gw = codec.system.grids, codec.system.fleet_gw
        prices = [reference_prices.typical_price(grid) for grid in grids]
        self.unit_usd = float(fleet_gw @ prices or codec.power_scale_gw @ prices) / scale
        self._assets_usd = np.zeros((codec.zones, PLANT_FIELDS))
        for own, grid in zip(self._assets_usd, grids, strict=True):
            own[COMMITTED] = cycling_at_shutdown * grid.start_usd * grid.blocks
            own[LEVEL] = water_value * reference_prices.storage_step_usd(grid) * grid.top_level
        self._unavoidable = reference_prices.UnavoidableCost(codec.scenario)

    def reward(self, before: np.ndarray, cost_usd: np.ndarray, after: np.ndarray) -> np.ndarray:
        """For a batch of steps, from the observations around them."""
        state = self.codec.decode(before)
        change = (after.astype(float) - before)[:, : self._assets_usd.size]
        assets_usd = np.einsum("bf,f->b", change, self._assets_usd.ravel())
        unavoidable_usd = self._unavoidable.usd(state.demand_gw, state.renewable_gw)
        return (assets_usd + unavoidable_usd - cost_usd) / self.unit_usd


# The wrappers.


def _mark_actions(wrapper: Any, name: str) -> None:
    """A wrapper that changes no space still leaves its name, which a saved model keeps."""
    key = "single_action_space" if isinstance(wrapper, VectorEnv) else "action_space"
    space = getattr(wrapper, key)
    setattr(wrapper, key, marked(copy.copy(space), **marks_of(space) | {name: {}}))


def _scatter(env: Any, temper: float, group: int) -> None:
    codec = codec_of(env, "ScatteredStarts", modelled=True)
    if not 0 < temper <= 1:
        raise GridBalanceError(f"temper must be above 0 and at most 1, not {temper!r}.")
    native = isinstance(env.unwrapped, NativeVectorEnv)
    if whole_number("group", group, 1) > 1 and not (native and env.num_envs % group == 0):
        raise GridBalanceError(
            f"group={group} needs a native vector environment whose size is a multiple of it. "
            "Make one with gym.make_vec."
        )
    call_inside(env, "set_start_rule", Scatter(codec, temper, group))


class _VectorScatteredStarts(VectorForm):
    def __init__(self, env: VectorEnv, temper: float = 0.3, group: int = 1) -> None:
        _scatter(env, temper, group)
        super().__init__(env)
        _mark_actions(self, "ScatteredStarts")


class ScatteredStarts(SingleForm):
    """Begin episodes at any time and state of charge, with varied commitment and rarer weather.

    Most regret arises in weather that the default start seldom meets. A `reset` with options is
    left as it is.

    Args:
        env: a single or a vector GridBalance environment.
        temper: the weather is drawn with its stationary probabilities to this power.
        group: in a native vector environment, so many neighbouring copies start alike and meet the
            same weather (common random numbers). Their returns then differ by their own actions
            alone.
    """

    vector_form = _VectorScatteredStarts

    def __init__(self, env: Any, temper: float = 0.3, group: int = 1) -> None:
        _scatter(env, temper, group)
        super().__init__(env, temper=temper)
        _mark_actions(self, "ScatteredStarts")


def _shaping(env: Any, cycling_at_shutdown: float, water_value: float, scale: float) -> Shaping:
    return Shaping(
        codec_of(env, "ShapedReward", "observations"), cycling_at_shutdown, water_value, scale
    )


class _VectorShapedReward(StepWatcher):
    def __init__(
        self,
        env: VectorEnv,
        cycling_at_shutdown: float = 0.7,
        water_value: float = 0.9,
        scale: float = 1.0,
    ) -> None:
        self.shaping = _shaping(env, cycling_at_shutdown, water_value, scale)
        super().__init__(env)
        _mark_actions(self, "ShapedReward")

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        before, played, (obs, _, terminated, truncated, info) = self.watched_step(actions)
        after = obs
        cost_usd = info["cost_usd"]
        if "final_obs" in info:
            after = obs.copy()
            ended = info["_final_obs"]
            after[ended] = np.stack(info["final_obs"][ended])
            cost_usd = np.where(ended, info["final_info"]["cost_usd"], cost_usd)
        return (
            obs,
            played * self.shaping.reward(before, cost_usd, after),
            terminated,
            truncated,
            info,
        )


class ShapedReward(SingleForm):
    """A reward that is easier to learn from, and ranks policies in the long run as the true one.

    It leaves out the cost that depends on the weather alone. It also applies potential-based
    shaping (Ng, Harada and Russell, 1999), with a potential in the committed blocks and the stored
    energy. A start then costs less at once, and charging pays at once. Those terms cancel along a
    trajectory. The true cost stays in `info["cost_usd"]`.

    Args:
        env: a single or a vector GridBalance environment, with its own observations.
        cycling_at_shutdown: the share of a block's cycling cost that is moved to its shutdown.
        water_value: the credit for stored energy, as a share of the peakers' price.
        scale: at 1, the unit of reward is a period of the whole fleet at the peakers' price.
    """

    vector_form = _VectorShapedReward

    def __init__(
        self,
        env: Any,
        cycling_at_shutdown: float = 0.7,
        water_value: float = 0.9,
        scale: float = 1.0,
    ) -> None:
        self.shaping = _shaping(env, cycling_at_shutdown, water_value, scale)
        super().__init__(
            env, cycling_at_shutdown=cycling_at_shutdown, water_value=water_value, scale=scale
        )
        _mark_actions(self, "ShapedReward")

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin an episode."""
        obs, info = self.env.reset(seed=seed, options=options)
        self._obs = np.array([obs])
        return obs, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play 15 minutes."""
        obs, _, terminated, truncated, info = self.env.step(action)
        before = self._obs
        self._obs = np.array([obs])
        return (
            obs,
            float(self.shaping.reward(before, info["cost_usd"], self._obs)[0]),
            terminated,
            truncated,
            info,
        )


class _VectorActionMenu(gym.vector.VectorActionWrapper, VectorForm):
    def __init__(
        self,
        env: VectorEnv,
        orders: Sequence[int] | None = None,
        flat: bool = False,
        dead_zone: float = 0.3,
    ) -> None:
        self.controls = Controls(codec_of(env, "ActionMenu", "actions"), orders, flat, dead_zone)
        super().__init__(env)
        self.single_action_space = self.controls.space
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def actions(self, actions: Any) -> Any:
        return self.controls.translate(actions, call_inside(self.env, "observe"))

    def action_masks(self) -> np.ndarray:
        return self.controls.masks(call_inside(self.env, "observe"))


class ActionMenu(SingleForm, gym.ActionWrapper):
    """Few actions, among which holding is easy to find.

    On the lattice, the action is an entry of a menu, and the storage move. Of the ten entries,
    five stop the blocks that do not pay: the first four also stop enough to end the min-gen penalty
    in 1, 2, 3 or 5 periods. The rest stop two, stop one, hold, start one, and start those that pay.

    In the continuous environment it stays a `Box`, whose order is nothing near zero and grows with
    the square beyond. In a network each zone's does.

    Args:
        env: a single or a vector GridBalance environment, with its own actions.
        orders: a menu of your own, of fixed orders in blocks. It is sorted.
        flat: offer each pair of an order and a move as one `Discrete` action.
        dead_zone: in the continuous environment, outputs within this of zero hold.
    """

    vector_form = _VectorActionMenu

    def __init__(
        self,
        env: Any,
        orders: Sequence[int] | None = None,
        flat: bool = False,
        dead_zone: float = 0.3,
    ) -> None:
        self.controls = Controls(codec_of(env, "ActionMenu", "actions"), orders, flat, dead_zone)
        super().__init__(env, orders=orders, flat=flat, dead_zone=dead_zone)
        self.action_space = self.controls.space

    def action(self, action: Any) -> np.ndarray:
        """Return the environment's own action for an `action` of the menu."""
        return self.controls.translate([action], call_inside(self.env, "observe"))[0]

    def action_masks(self) -> np.ndarray:
        """Return which entries of the menu are feasible, and then which storage moves."""
        return self.controls.masks(call_inside(self.env, "observe"))[0]


class _VectorFeatures(VectorForm):
    def __init__(self, env: VectorEnv, version: int = LATEST) -> None:
        self.features = FeatureMap(codec_of(env, "Features", "observations"), version)
        super().__init__(env)
        self.single_observation_space = self.features.space
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        return self.features.of(obs), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(actions)
        if "final_obs" in info:
            final = info["final_obs"]
            ended = np.flatnonzero(info["_final_obs"])
            for env, features in zip(ended, self.features.of(np.stack(final[ended])), strict=True):
                final[env] = features
        return self.features.of(obs), reward, terminated, truncated, info

    def copy_plants(self, sources: np.ndarray) -> np.ndarray:
        return self.features.of(call_inside(self.env, "copy_plants", sources))


class Features(SingleForm, gym.ObservationWrapper):
    """Observations that a small network can learn from.

    They are the margins between the plant and the demand, now and as forecast, and what the next
    block to start and the last to keep are worth when each is judged on its own. A network's
    are the standardised observation and each zone's margins, in either version.

    Args:
        env: a single or a vector GridBalance environment, with its own observations.
        version: 1 leaves out the blocks' worth. A version's features never change.
    """

    vector_form = _VectorFeatures

    def __init__(self, env: Any, version: int = LATEST) -> None:
        self.features = FeatureMap(codec_of(env, "Features", "observations"), version)
        super().__init__(env, version=version)
        self.observation_space = self.features.space

    def observation(self, observation: np.ndarray) -> np.ndarray:
        """Return the features of the environment's own `observation`."""
        return self.features.of(observation)[0]


def assist(env: Any) -> Any:
    """Wrap an environment in all four, with their defaults: the suite's assisted track.

    Args:
        env: a single or a vector GridBalance environment.

    Returns:
        `Features(ActionMenu(ShapedReward(ScatteredStarts(env))))`.

    Example:
        >>> import gymnasium as gym, gridbalance_env
        >>> gridbalance_env.assist(gym.make("GridBalance-v0")).action_space
        MultiDiscrete([10  3])
    """
    return Features(ActionMenu(ShapedReward(ScatteredStarts(env))))


# Start states that show a learner all of the problem, and rare weather more than its share.


class Scatter:
    """A `StartRule`. It draws from each copy's own stream, so a seed still fixes every episode."""

    def __init__(self, codec: Codec, temper: float, group: int) -> None:
        self._codec = codec
        self._group = group
        probabilities = codec.weather.stationary**temper
        self._cumulative = np.cumsum(probabilities / probabilities.sum())[:-1]

    def __call__(self, exogenous: np.ndarray, plant: np.ndarray, chosen: np.ndarray) -> None:
        """Any time, any state of charge, and a commitment around what the net demand needs."""
        codec = self._codec
        exogenous[STEP_STREAM, chosen] = exogenous[STEP_STREAM, chosen // self._group * self._group]
        draws = np.empty((2 + 2 * codec.zones, len(chosen)))
        dynamics.fill_uniform(exogenous.T, chosen, draws)
        period = (draws[0] * codec.scenario.periods).astype(int)
        weather_state = np.searchsorted(self._cumulative, draws[1], side="right")
        exogenous[PERIOD, chosen] = period
        exogenous[WEATHER, chosen] = weather_state
        plant[:, chosen] = 0
        for zone, grid in enumerate(codec.system.grids):
            net_gw = codec.system.weathers[zone].net_gw[period, weather_state]
            needed = np.minimum(net_gw / grid.block_gw, 1.1 * grid.blocks)
            committed = needed + (0.15 * special.ndtri(draws[2 + 2 * zone]) - 0.1) * grid.blocks
            level = draws[3 + 2 * zone] * grid.top_level
            if not codec.is_network:
                committed = np.rint(committed)
                level = np.floor(draws[3] * (grid.top_level + 1))
            plant[PLANT_FIELDS * zone + COMMITTED, chosen] = committed.clip(0, grid.blocks)
            plant[PLANT_FIELDS * zone + LEVEL, chosen] = level

"""What a policy sees and says: the environment's own spaces, or those of our wrappers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from gridbalance_env import (
    ActionMenu,
    Features,
    FlatAction,
    GridBalanceContinuousEnv,
    GridBalanceEnv,
)
from gridbalance_env.assistance.controls import Controls
from gridbalance_env.assistance.features import FeatureMap, version_of_size
from gridbalance_env.assistance.menu import MENU
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError

Wrapper = Callable[[gym.Env], gym.Env]


@dataclass(frozen=True)
class View:
    """Actions are in their factored form here. A flat one is split before it comes."""

    codec: Codec
    features: FeatureMap | None = None
    controls: Controls | None = None

    @property
    def assisted(self) -> bool:
        """Whether the policy has the help of either wrapper."""
        return bool(self.features or self.controls)

    @property
    def size(self) -> int:
        """The length of an observation."""
        return self.features.size if self.features else self.codec.size

    @property
    def action_space(self) -> Any:
        """A `MultiDiscrete` or a `Box`."""
        return self.controls.space if self.controls else self.codec.action_space()

    def observe(self, obs: np.ndarray) -> np.ndarray:
        """A batch of the environment's observations, as the policy takes them."""
        return self.features.of(obs) if self.features else obs

    def masks(self, obs: np.ndarray) -> np.ndarray:
        """The feasible first parts of an action, then the feasible second parts."""
        return self.controls.masks(obs) if self.controls else self.codec.action_masks(obs)

    def act(self, answers: np.ndarray, obs: np.ndarray) -> np.ndarray:
        """A batch of the policy's actions, as the environment takes them."""
        return self.controls.translate(answers, obs) if self.controls else answers


def _through(wrapper: Wrapper, codec: Codec) -> View:
    env: Any = wrapper(
        (GridBalanceContinuousEnv if codec.continuous else GridBalanceEnv)(codec.scenario)
    )
    features = controls = None
    while isinstance(env, gym.Wrapper):
        changes_spaces = (env.observation_space, env.action_space) != (
            env.env.observation_space,
            env.env.action_space,
        )
        if isinstance(env, Features):
            features = env.features
        elif isinstance(env, ActionMenu):
            controls = env.controls.factored()
        elif not isinstance(env, FlatAction) and (
            changes_spaces or isinstance(env, gym.ObservationWrapper | gym.ActionWrapper)
        ):
            raise GridBalanceError(
                f"{type(env).__name__} changes observations or actions in a way that cannot be "
                "scored from outside. Score the policy in its own loop, with "
                "exact_dp.RecordRegret."
            )
        env = env.env
    return View(codec, features, controls)


def view_of(policy: Any, codec: Codec, wrapper: Wrapper | None = None) -> View:
    """The view that `wrapper` gives; else the one that the policy's own spaces point to."""
    if wrapper is not None:
        return _through(wrapper, codec)
    observations, actions = (
        getattr(policy, f"{name}_space", None) for name in ("observation", "action")
    )
    version = None
    if isinstance(observations, spaces.Box) and len(observations.shape) == 1:
        version = version_of_size(codec, observations.shape[0])
    if version and codec.continuous:
        raise GridBalanceError(
            "The policy takes our features, and its actions do not show whether it had ActionMenu "
            "too. Give its wrappers as wrapper=, or --assisted if it had all four."
        )
    sizes = [len(MENU), 2 * int(codec.grid.max_move) + 1]
    has_menu = not codec.continuous and actions in (
        spaces.MultiDiscrete(sizes),
        spaces.Discrete(sizes[0] * sizes[1]),
    )
    return View(
        codec,
        FeatureMap(codec, version) if version else None,
        Controls(codec) if has_menu else None,
    )

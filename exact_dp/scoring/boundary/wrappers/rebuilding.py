"""Make our wrappers again from the record that they left in their spaces."""

from typing import Any

import gymnasium as gym

from exact_dp.scoring.boundary.inference.wrappers import features_by_size, menu_by_size
from gridbalance_env import (
    ActionMenu,
    Features,
    FlatAction,
    GridBalanceContinuousEnv,
    GridBalanceEnv,
    GridBalanceNetworkEnv,
    Network,
)
from gridbalance_env.assistance.features import version_of_size
from gridbalance_env.family_env import Family
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.marks import marks_of

GIVE_ENV = "Give a function that makes its wrapped environment, as `env=make_env`."


def bare_env(codec: Codec) -> gym.Env:
    """The environment with no wrapper at all."""
    if isinstance(codec.scenario, Network):
        return GridBalanceNetworkEnv(codec.scenario)
    kind = GridBalanceContinuousEnv if codec.continuous else GridBalanceEnv
    return kind(codec.scenario)


def rebuilt(codec: Codec, observations: Any, actions: Any, guesses: list[Warning]) -> gym.Env:
    """The environment that has these spaces, either of which may be None."""
    env = bare_env(codec)
    if terms := marks_of(actions).get("Family"):
        env = Family(env, **terms)
    menu = marks_of(actions).get("ActionMenu")
    if menu is None and actions != env.action_space and "FlatAction" not in marks_of(actions):
        menu = menu_by_size(codec, actions, guesses)
    if menu is not None:
        env = ActionMenu(env, **menu)
    if "FlatAction" in marks_of(actions):
        env = FlatAction(env)

    if "Features" in marks_of(observations):
        version = version_of_size(codec, observations.shape[0])
    else:
        version = features_by_size(codec, observations, actions, guesses)
    return env if version is None else Features(env, version)

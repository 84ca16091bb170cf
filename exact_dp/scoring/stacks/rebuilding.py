"""Make our wrappers again from the spaces that they gave."""

from typing import Any

import gymnasium as gym
from gymnasium import spaces

from gridbalance_env import (
    ActionMenu,
    Features,
    FlatAction,
    GridBalanceContinuousEnv,
    GridBalanceEnv,
    GridBalanceError,
)
from gridbalance_env.assistance.features import version_of_size
from gridbalance_env.assistance.menu import MENU
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.marks import marks_of

GIVE_ENV = "Give a function that makes its wrapped environment, as `env=make_env`."


def bare_env(codec: Codec) -> gym.Env:
    """The environment with no wrapper at all."""
    kind = GridBalanceContinuousEnv if codec.continuous else GridBalanceEnv
    return kind(codec.scenario)


def rebuilt(codec: Codec, observations: Any, actions: Any, notes: list[str]) -> gym.Env:
    """The environment that has these spaces, either of which may be None. Doubts go to `notes`."""
    env = bare_env(codec)
    menu = marks_of(actions).get("ActionMenu")
    if menu is None and _fits_default_menu(codec, actions):
        # Models that were saved before the wrappers marked their spaces must still be scored.
        menu = {"flat": isinstance(actions, spaces.Discrete)}
        notes.append(
            "Its actions are taken for ActionMenu's default entries, by their number alone. If it "
            f"had orders of its own, this score is wrong. {GIVE_ENV}"
        )
    if menu is not None:
        env = ActionMenu(env, **menu)
    if "FlatAction" in marks_of(actions):
        env = FlatAction(env)

    version = None
    if isinstance(observations, spaces.Box) and len(observations.shape) == 1:
        version = version_of_size(codec, observations.shape[0])
    if version is None:
        return env
    if not marks_of(observations) and (codec.continuous or marks_of(actions)):
        raise GridBalanceError(
            "The policy takes as many numbers as our features, and its spaces do not show all its "
            f"wrappers. {GIVE_ENV} If it had just our four, give `wrapper=assist`."
        )
    return Features(env, version)


def _fits_default_menu(codec: Codec, actions: Any) -> bool:
    if codec.continuous:
        return False
    moves = 2 * int(codec.grid.max_move) + 1
    return actions in (spaces.MultiDiscrete([len(MENU), moves]), spaces.Discrete(len(MENU) * moves))

"""Guess a policy's wrappers from the sizes of its spaces, where those hold no record of them."""

from typing import Any

import gymnasium as gym
from gymnasium import spaces

from exact_dp.scoring.boundary.inference import inferred
from gridbalance_env.assistance.features import version_of_size
from gridbalance_env.assistance.menu import MENU
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.marks import marks_of
from gridbalance_env.support.errors import GridBalanceError

_EXPLICIT = "`env=make_env`"


def menu_by_size(codec: Codec, actions: Any, guesses: list[Warning]) -> dict[str, Any] | None:
    """The arguments of an `ActionMenu`, for a model from before the wrappers marked spaces."""
    moves = 2 * int(codec.reach[1]) + 1
    sizes = spaces.MultiDiscrete([len(MENU), moves]), spaces.Discrete(len(MENU) * moves)
    if codec.continuous or actions not in sizes:
        return None
    what = (
        "Its actions are taken for ActionMenu's default entries, by their number alone. If it had "
        "orders of its own, this score is wrong."
    )
    guesses.append(inferred(what, _EXPLICIT))
    return {"flat": isinstance(actions, spaces.Discrete)}


def features_by_size(
    codec: Codec, observations: Any, actions: Any, guesses: list[Warning]
) -> int | None:
    """The version of `Features` that has as many numbers as a policy takes."""
    if not isinstance(observations, spaces.Box) or len(observations.shape) != 1:
        return None
    version = version_of_size(codec, observations.shape[0])
    if version is None:
        return None
    if codec.continuous or marks_of(actions):
        raise GridBalanceError(
            "The policy takes as many numbers as our features, and its spaces do not show all its "
            f"wrappers. Give {_EXPLICIT}. If it had just our four, give `wrapper=assist`."
        )
    what = "Its observations are taken for those of Features, by their number alone."
    guesses.append(inferred(what, _EXPLICIT))
    return version


def needs_flat_action(env: gym.Env, actions: Any, guesses: list[Warning]) -> bool:
    """Whether a policy declares one `Discrete` action, where its environment takes two parts."""
    if not isinstance(actions, spaces.Discrete) or not isinstance(
        env.action_space, spaces.MultiDiscrete
    ):
        return False
    if "FlatAction" not in marks_of(actions):
        what = "It has one Discrete action, which is read as FlatAction counts them."
        guesses.append(inferred(what, "wrapper=gridbalance_env.FlatAction"))
    return True


def stacks_frames_itself(shape: Any, trained_shape: Any, guesses: list[Warning]) -> bool:
    """Whether the given wrappers seem to do what a model's own `VecFrameStack` did."""
    if shape != trained_shape:
        what = "Its VecFrameStack is left out, since the given wrappers change the shape already."
        guesses.append(inferred(what, "env=lambda: model.get_env()"))
    return shape != trained_shape

"""Choose between two ways to call a policy, and refuse one whose tuple has two meanings."""

from collections.abc import Callable
from typing import Any

import numpy as np

from exact_dp.scoring.boundary.calling import Convention
from exact_dp.scoring.boundary.inference import inferred
from exact_dp.scoring.boundary.inference.outputs import infer_pair
from exact_dp.scoring.boundary.outputs import as_array
from exact_dp.scoring.boundary.signatures import OFFERED, parameters_of
from exact_dp.scoring.boundary.wrappers.wrapped_env import Observations
from gridbalance_env.support.errors import GridBalanceError


def kind_of_masks(working: list[tuple[Convention, np.ndarray]], batch: Observations) -> Convention:
    """Of the conventions that gave actions without an error, the first whose masks were obeyed."""
    if len(working) > 1:
        space = working[0][0].action_space
        working = sorted(working, key=lambda found: not _obeys(batch, found[1], space))
    convention = working[0][0]
    if convention.flattens_masks:
        guess = inferred(
            "It is given a mask for each pair of an order and a move.",
            "wrapper=gridbalance_env.FlatAction",
        )
        convention.guesses[str(guess)] = guess
    return convention


def _obeys(batch: Observations, actions: np.ndarray, space: Any) -> bool:
    assert batch.masks is not None
    places = actions.astype(int) + np.array([0, space.nvec[0]])
    places = places.clip(0, batch.masks.shape[1] - 1)
    return bool(np.take_along_axis(batch.masks, places, axis=1).all())


def refuse_two_meanings(
    convention: Convention, make: Callable[[], Any], batch: Observations
) -> None:
    """The last part of an output is ignored unless it is a state. It must not be meant as more."""
    output = convention.call(make(), batch, None, True)
    if "state" in convention.keywords or not isinstance(output, tuple) or output[-1] is None:
        return
    pair = infer_pair(output, convention.action_space, len(batch.obs), True)
    if len(output) <= (2 if pair else 1):
        return

    second = as_array(output[1])
    is_number = second.dtype.kind in "iuf" and second.size == len(batch.obs)
    first_is_number = as_array(output[0]).shape == second.shape
    if not pair and is_number and first_is_number and np.isin(second, range(100)).all():
        raise GridBalanceError(
            "It returns two numbers, which may be an order and a move, or one flat action and "
            f"something else. Return the action alone, as it lies in {convention.action_space}."
        )
    for parameter in parameters_of(make()):
        if parameter.name in OFFERED or not _is_blank(parameter.default):
            continue
        try:
            convention.call(make(), batch, None, True, **{parameter.name: output[-1]})
        except Exception:  # so that is no place for it
            continue
        raise GridBalanceError(
            f"The last part of its output may be meant for its argument {parameter.name}, as "
            "memory. If so, name that argument state. If not, return the action alone."
        )


def _is_blank(default: Any) -> bool:
    """Whether a default could stand for having no memory yet."""
    if type(default) in (int, float, tuple):
        return not default
    return default is None

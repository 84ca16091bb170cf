"""Read the outputs that the contract allows: an action of the space, or a torch `Distribution`.

Either may be given for the whole action, or as a pair for the order and the move.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from exact_dp.scoring.boundary.kinds import is_instance
from exact_dp.scoring.boundary.wrappers.wrapped_env import as_batch
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError


class Decision(NamedTuple):
    """A batch of actions, in words the form that they came in, and what was guessed about them."""

    actions: np.ndarray
    form: str
    guesses: tuple[Warning, ...] = ()


# Given an output, its space, the number of observations and whether to act deterministically.
Reader = Callable[[Any, Any, int, bool], Decision | None]


def as_array(value: Any) -> np.ndarray:
    """A tensor of any device, or anything that numpy takes. Ragged parts give an object array."""
    if hasattr(value, "detach"):
        value = value.detach().cpu()
        if value.is_floating_point() and value.element_size() < 4:
            value = value.float()  # numpy has no bfloat16
    try:
        return np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        return np.empty((), object)


def as_rows(output: Any, count: int) -> np.ndarray | None:
    """An output's numbers with one row for each observation, if they are such."""
    values = as_array(output)
    if values.dtype.kind not in "iuf" or (count > 1 and values.shape[:1] != (count,)):
        return None
    return values.reshape(count, -1).copy()  # the policy may reuse its array


def read_explicit(output: Any, space: Any, count: int, deterministic: bool) -> Decision | None:
    """The actions in `space` for `count` observations, or None if the output is not explicit."""
    if space.shape is None:  # a Dict or a Tuple
        is_action = count == 1 and space.contains(output)
        return Decision(as_batch([output], space), "actions") if is_action else None
    is_two = isinstance(output, tuple | list) and len(output) == 2
    if is_two and (pair := read_pair(output, space, count, deterministic, read_whole)):
        return pair
    return None if isinstance(output, tuple) else read_whole(output, space, count, deterministic)


def read_pair(
    output: Any, space: Any, count: int, deterministic: bool, read: Reader
) -> Decision | None:
    """The actions, if a tuple begins with a decision for the order and one for the move."""
    if not isinstance(output, tuple | list) or len(output) < 2 or space.shape != (2,):
        return None
    if isinstance(output, list) and as_array(output).dtype != object:
        return None  # that is one array, with a row for each observation
    parts: list[Any]
    if isinstance(space, spaces.MultiDiscrete):
        parts = [_discrete(space.nvec[n], space.start[n]) for n in range(2)]
    else:
        parts = [_interval(space.low[n], space.high[n]) for n in range(2)]
    order = read(output[0], parts[0], count, deterministic)
    move = order and read(output[1], parts[1], count, deterministic)
    if order is None or move is None:
        return None
    actions = np.stack([order.actions, move.actions], axis=1)
    form = f"{order.form} for the order and the move apart"
    return Decision(actions, form, order.guesses + move.guesses)


@functools.cache  # making a space takes longer than reading an action
def _discrete(size: int, start: int) -> spaces.Discrete:
    return spaces.Discrete(size, start=start)


@functools.cache
def _interval(low: float, high: float) -> spaces.Box:
    return spaces.Box(float(low), float(high), (), np.float64)


def read_whole(output: Any, space: Any, count: int, deterministic: bool) -> Decision | None:
    """One array of actions, or one distribution over them."""
    if is_instance(output, "torch.distributions", "Distribution"):
        return _read_distribution(output, space, count, deterministic)
    rows = as_rows(output, count)
    if rows is None or rows.shape[1] != np.prod(space.shape):
        return None
    if isinstance(space, spaces.Discrete) and rows.dtype.kind == "f":
        return None
    actions = rows.reshape(count, *space.shape)
    if (
        isinstance(space, spaces.Box)
        and (abs(actions - actions.clip(space.low, space.high)) > 1e-6).any()
    ):
        return None
    return Decision(actions, "actions")


def _read_distribution(output: Any, space: Any, count: int, deterministic: bool) -> Decision | None:
    is_categorical = is_instance(output, "torch.distributions", "Categorical")
    if is_categorical and output.param_shape[-1] != getattr(space, "n", None):
        return None
    rows = as_rows(draw(output, deterministic), count)
    if rows is None or rows.shape[1] != np.prod(space.shape):
        return None
    actions = rows.reshape(count, *space.shape)
    if not isinstance(space, spaces.Box):
        actions = actions.astype(np.int64) + getattr(space, "start", 0)  # it counts from 0
    return Decision(actions, "distributions")


def refuse_nan(distribution: Any) -> None:
    """A distribution with NaN parameters still has a mode, which means nothing."""
    for part in vars(distribution).values():
        if is_instance(part, "torch.distributions", "Distribution"):
            refuse_nan(part)
        elif is_instance(part, "torch", "Tensor") and part.isnan().any():
            raise GridBalanceError(
                f"The parameters of its {type(distribution).__name__} hold NaN. Check its weights."
            )


def draw(distribution: Any, deterministic: bool) -> Any:
    """A sample, or the mode. A squashed distribution gives its base's mode, as SAC does."""
    refuse_nan(distribution)
    if not deterministic:
        return distribution.sample()
    try:
        return distribution.mode
    except NotImplementedError:
        if not hasattr(distribution, "base_dist"):
            raise GridBalanceError(
                f"Its {type(distribution).__name__} has no mode. Return the action to score, or "
                "give `deterministic=False`."
            ) from None
    value = draw(distribution.base_dist, deterministic)
    for transform in getattr(distribution, "transforms", ()):
        value = transform(value)
    return value


def other_environment(codec: Codec) -> GridBalanceError:
    """The error for a policy that was made for the other kind of action."""
    if codec.continuous:
        return GridBalanceError(
            "This policy is for the lattice, GridBalance-v0, and its actions mean something else "
            "in the continuous environment. Leave out `continuous=True`; a replay "
            "takes continuous policies only."
        )
    return GridBalanceError(
        "Malformed action: this policy is for GridBalanceContinuous-v0, and the lattice takes "
        f"whole numbers in {codec.action_space()}. Score it in that environment, which "
        "`exact_dp.score` and `compare` do with their continuous option. It has no exact values."
    )

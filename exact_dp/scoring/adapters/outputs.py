"""Read what a policy returns as actions.

A decision is an action, a score for each action, or a torch distribution. It is given for the
whole action, or for the order and the move apart. Whatever follows it in a tuple is ignored.
"""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from exact_dp.scoring.kinds import is_instance
from exact_dp.scoring.stacks.stack import as_batch
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError

_NUMBER = spaces.Box(-np.inf, np.inf, ())


class Decision(NamedTuple):
    """A batch of actions, and in words the form that they came in."""

    actions: np.ndarray
    form: str


def as_array(value: Any) -> np.ndarray:
    """A tensor of any device, or anything that numpy takes. Ragged parts give an object array."""
    if hasattr(value, "detach"):
        value = value.detach().cpu()
    try:
        return np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        return np.empty((), object)


def read_output(output: Any, space: Any, count: int, deterministic: bool) -> Decision:
    """The actions in `space` for `count` observations."""
    if space.shape is None:  # a Dict or a Tuple
        if count == 1 and space.contains(output):
            return Decision(as_batch([output], space), "actions")
    else:
        found = read_halves(output, space, count, deterministic)
        if found is None and not isinstance(output, tuple):
            found = _read_whole(output, space, count, deterministic)
        if found is not None:
            return found
    if isinstance(output, tuple) and output:
        return read_output(output[0], space, count, deterministic)
    values = as_array(output)
    raise GridBalanceError(
        f"For {count} observations the policy gave actions of shape {values.shape} and type "
        f"{values.dtype}. Each must lie in {space}. If it has wrappers, give env=make_env."
    )


def read_halves(output: Any, space: Any, count: int, deterministic: bool) -> Decision | None:
    """The actions, if a tuple begins with a decision for the order and one for the move."""
    if not isinstance(output, tuple | list) or len(output) < 2 or space.shape != (2,):
        return None
    if isinstance(output, list) and as_array(output).dtype != object:
        return None  # that is one array, with a row for each observation
    parts: list[Any] = [_NUMBER, _NUMBER]
    if isinstance(space, spaces.MultiDiscrete):
        parts = [spaces.Discrete(size) for size in space.nvec]
    order = _read_whole(output[0], parts[0], count, deterministic)
    move = order and _read_whole(output[1], parts[1], count, deterministic)
    if order is None or move is None:
        return None
    actions = np.stack([order.actions, move.actions], axis=1)
    return Decision(actions, f"{order.form} for the order and the move apart")


def _read_whole(output: Any, space: Any, count: int, deterministic: bool) -> Decision | None:
    if is_instance(output, "torch.distributions", "Distribution"):
        return _read_distribution(output, space, count, deterministic)
    values = as_array(output)
    if values.dtype.kind not in "iuf" or (count > 1 and values.shape[:1] != (count,)):
        return None
    rows = values.reshape(count, -1).copy()  # the policy may reuse its array
    width = rows.shape[1]
    is_whole = values.dtype.kind != "f"

    if width == np.prod(space.shape) and (is_whole or not isinstance(space, spaces.Discrete)):
        return Decision(rows.reshape(count, *space.shape), "actions")
    if isinstance(space, spaces.Box):
        return None
    sizes = _sizes(space)
    if is_whole:
        return _unflattened(rows[:, 0], sizes, "flat actions") if width == 1 else None
    if width not in (sizes.prod(), sizes.sum()):
        return None
    if not deterministic:
        raise GridBalanceError(
            "It returns a score for each action, and those may be logits, probabilities or values. "
            "To score it as stochastic, return a torch Distribution, or draw the action yourself."
        )
    if np.isnan(rows).any():
        raise GridBalanceError("Its scores for the actions hold NaN. Check its weights.")
    if width == sizes.prod():
        return _unflattened(rows.argmax(axis=1), sizes, "scores")
    heads = np.split(rows, sizes.cumsum()[:-1], axis=1)
    return Decision(np.stack([head.argmax(axis=1) for head in heads], axis=1), "scores")


def _read_distribution(output: Any, space: Any, count: int, deterministic: bool) -> Decision | None:
    choices = None if isinstance(space, spaces.Box) else _sizes(space).prod()
    is_categorical = is_instance(output, "torch.distributions", "Categorical")
    if is_categorical and output.param_shape[-1] != choices:
        return None
    try:
        values = output.mode if deterministic else output.sample()
    except NotImplementedError:
        raise GridBalanceError(
            f"Its {type(output).__name__} has no mode. Return the action to score, or give "
            "deterministic=False."
        ) from None
    found = _read_whole(values, space, count, True)
    return found and Decision(found.actions, "distributions")


def _sizes(space: Any) -> np.ndarray:
    return np.array([space.n]) if isinstance(space, spaces.Discrete) else space.nvec


def _unflattened(numbers: np.ndarray, sizes: np.ndarray, form: str) -> Decision | None:
    """Actions that are numbered as `FlatAction` numbers them."""
    if len(sizes) == 1:
        return Decision(numbers, form)
    if len(sizes) == 2:
        return Decision(np.stack(np.divmod(numbers, sizes[1]), axis=1), form)
    return None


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
        f"whole numbers in {codec.action_space()}. Give `continuous=True`."
    )

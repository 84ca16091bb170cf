"""Guess the actions in an output that is no action and no distribution over the actions."""

from typing import Any

import numpy as np
from gymnasium import spaces

from exact_dp.scoring.boundary.inference import inferred
from exact_dp.scoring.boundary.kinds import is_instance
from exact_dp.scoring.boundary.outputs import (
    Decision,
    as_array,
    as_rows,
    draw,
    read_explicit,
    read_pair,
    read_whole,
)
from gridbalance_env.support.errors import GridBalanceError


def infer_actions(output: Any, space: Any, count: int, deterministic: bool) -> Decision:
    """The actions in `space` for `count` observations."""
    if found := read_explicit(output, space, count, deterministic):
        return found
    if space.shape is not None:
        if found := infer_pair(output, space, count, deterministic):
            return _ignoring(found, output[2:], "output[:2]", space)
        if not isinstance(output, tuple) and (
            found := _infer_whole(output, space, count, deterministic)
        ):
            return found
    if isinstance(output, tuple) and output:
        found = infer_actions(output[0], space, count, deterministic)
        return _ignoring(found, output[1:], "output[0]", space)
    values = as_array(output)
    raise GridBalanceError(
        f"For {count} observations the policy gave actions of shape {values.shape} and type "
        f"{values.dtype}. Each must lie in {space}. If it has wrappers, give `env=make_env`."
    )


def infer_pair(output: Any, space: Any, count: int, deterministic: bool) -> Decision | None:
    """The actions, if a tuple seems to begin with the order and the move."""
    return read_pair(output, space, count, deterministic, _infer_whole)


def _ignoring(found: Decision, rest: Any, kept: str, space: Any) -> Decision:
    """None is the state of a policy without memory, so dropping it loses nothing."""
    if all(item is None for item in rest):
        return found
    what = "It returns a tuple, and all that follows the action is ignored."
    explicit = f"return {kept}"
    if isinstance(space, spaces.Box) and found.form.startswith("actions"):
        what += " The action is used as it is, so a SAC actor's (mean, log_std) gets no tanh."
        explicit = f"return torch.tanh({kept}), or return {kept} if it needs no squashing"
    return found._replace(guesses=(*found.guesses, inferred(what, explicit)))


def _infer_whole(output: Any, space: Any, count: int, deterministic: bool) -> Decision | None:
    if found := read_whole(output, space, count, deterministic):
        return found
    if is_instance(output, "torch.distributions", "Distribution"):
        return _infer_from_distribution(output, space, count, deterministic)
    rows = as_rows(output, count)
    if rows is None:
        return None
    if isinstance(space, spaces.Box):
        return _unclipped(rows, space)
    if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        return None
    if rows.dtype.kind == "f":
        return _highest_scores(rows, space, deterministic)
    return _unflattened(rows[:, 0], space, "flat actions") if rows.shape[1] == 1 else None


def _infer_from_distribution(
    output: Any, space: Any, count: int, deterministic: bool
) -> Decision | None:
    """One over flat actions, or over one-hot ones."""
    if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        return None
    is_categorical = is_instance(output, "torch.distributions", "Categorical")
    if is_categorical and output.param_shape[-1] != _sizes(space).prod():
        return None
    found = _infer_whole(draw(output, deterministic), space, count, True)
    return found and found._replace(form="distributions")


def _unclipped(rows: np.ndarray, space: spaces.Box) -> Decision | None:
    if rows.shape[1] != np.prod(space.shape):
        return None
    guess = inferred(
        "Some of its actions lie outside the action space, and are passed on without a tanh.",
        "return np.clip(action, space.low, space.high), or return np.tanh(action)",
    )
    return Decision(rows.reshape(-1, *space.shape), "actions", (guess,))


def _highest_scores(rows: np.ndarray, space: Any, deterministic: bool) -> Decision | None:
    sizes = _sizes(space)
    if rows.shape[1] not in (sizes.prod(), sizes.sum()):
        return None
    if not deterministic:
        raise GridBalanceError(
            "It returns a score for each action, and those may be logits, probabilities or values. "
            "To score it as stochastic, return a torch Distribution, or draw the action yourself."
        )
    if np.isnan(rows).any():
        raise GridBalanceError("Its scores for the actions hold NaN. Check its weights.")
    offset = f" + {space.start.tolist()}" if space.start.any() else ""
    what = "Its output is read as a score for each action, and the highest is taken."
    if rows.shape[1] == sizes.prod():
        found = _unflattened(rows.argmax(axis=1), space, "scores")
        guess = inferred(what, f"return scores.argmax(-1){offset}")
        return found and found._replace(guesses=(guess, *found.guesses))
    heads = np.split(rows, sizes.cumsum()[:-1], axis=1)
    actions = np.stack([head.argmax(axis=1) for head in heads], axis=1) + space.start
    explicit = f"return torch.stack([s.argmax(-1) for s in scores.split({sizes.tolist()}, -1)], -1)"
    return Decision(actions, "scores", (inferred(what, explicit + offset),))


def _sizes(space: Any) -> np.ndarray:
    return np.array([space.n]) if isinstance(space, spaces.Discrete) else space.nvec


def _unflattened(numbers: np.ndarray, space: Any, form: str) -> Decision | None:
    """Actions that are counted from 0, as `FlatAction` counts them."""
    sizes = _sizes(space)
    if len(sizes) == 1:
        return Decision((numbers + space.start).reshape(-1, *space.shape), form)
    if len(sizes) > 2:
        return None
    guess = inferred(
        "It chooses one number for the order and the move, which is read as FlatAction counts "
        "them.",
        "wrapper=gridbalance_env.FlatAction",
    )
    return Decision(np.stack(np.divmod(numbers, sizes[1]), axis=1) + space.start, form, (guess,))

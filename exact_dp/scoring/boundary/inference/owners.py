"""Guess the stable-baselines3 model that a method was taken from."""

import functools
from typing import Any

from exact_dp.scoring.boundary.inference import inferred
from exact_dp.scoring.boundary.kinds import is_instance, is_sb3_model

_NETWORK = "stable_baselines3.common.policies", "BasePolicy"


def whole_policy(part: Any, guesses: list[Warning]) -> tuple[Any, bool]:
    """The object that a method belongs to, since that shows the wrappers.

    The second result is False if a `functools.partial` has asked for random actions.
    """
    whole, deterministic = _owner(part)
    if is_sb3_model(whole) and whole is not part:
        manner = "deterministic" if deterministic else "stochastic"
        guesses.append(
            inferred(
                f"It is a part of a {type(whole).__name__} model, so the whole model is scored as "
                f"{manner}, with that model's wrappers.",
                f"score(model, deterministic={deterministic})",
            )
        )
    elif is_instance(whole, *_NETWORK):
        guesses.append(
            inferred(
                "It is a network without its model, so it is taken to need no VecNormalize. If it "
                "was trained under one, this score is wrong.",
                "score(model)",
            )
        )
    return whole, deterministic


def _owner(part: Any) -> tuple[Any, bool]:
    if isinstance(part, functools.partial) and not part.args:
        owner, _ = _owner(part.func)
        if is_sb3_model(owner) and part.keywords.keys() <= {"deterministic"}:
            return owner, part.keywords.get("deterministic", True)
    if getattr(part, "__name__", None) in ("predict", "forward"):
        owner = getattr(part, "__self__", part)
        if part.__name__ == "predict" or not hasattr(owner, "predict"):
            part = owner
    return part, True

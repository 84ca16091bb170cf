"""The keywords that a policy's signature asks for."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from exact_dp.scoring.boundary.libraries import TorchModule
from gridbalance_env.support.errors import GridBalanceError

OFFERED = frozenset({"deterministic", "state", "episode_start", "action_masks"})


def function_of(policy: Any) -> Callable[..., Any]:
    """What is called: a policy's `predict`, or the policy itself."""
    return getattr(policy, "predict", policy)


def parameters_of(policy: Any) -> list[inspect.Parameter]:
    """Those that follow the observation, and that the policy's owner has not set."""
    function = policy.module.forward if isinstance(policy, TorchModule) else function_of(policy)
    if hasattr(function, "schema"):  # TorchScript, whose first argument is the module
        kind = inspect.Parameter.KEYWORD_ONLY
        return [
            inspect.Parameter(a.name, kind, default=None) for a in function.schema.arguments[2:]
        ]
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):  # a compiled function
        return []
    return [parameter for parameter in parameters if parameter.name not in _bound(policy)]


def _bound(policy: Any) -> set[str]:
    return set(policy.keywords) if isinstance(policy, functools.partial) else set()


def keywords_of(policy: Any) -> frozenset[str]:
    """The keywords on offer that a policy names, or all of them if it takes any."""
    parameters = parameters_of(policy)
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return OFFERED - _bound(policy)
    return OFFERED.intersection(parameter.name for parameter in parameters)


def refuse_unknown_arguments(policy: Any) -> None:
    """Raise if a policy needs an argument that is not on offer."""
    for parameter in parameters_of(policy):
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if is_variadic or parameter.name in OFFERED or parameter.default is not parameter.empty:
            continue
        raise GridBalanceError(
            f"It needs the argument {parameter.name}, and a policy is given only the observation "
            f"and any of {', '.join(sorted(OFFERED))}. Score a function that supplies the rest."
        )

"""A policy with all that its owner said of it, and what we then take it to be."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gymnasium import spaces

from exact_dp.scoring.adapters.libraries import TorchModule, load_zip, whole_policy
from exact_dp.scoring.kinds import is_instance, is_ours
from exact_dp.scoring.stacks.choosing import Choice, Wrapper, declared_spaces, own_environment
from exact_dp.scoring.stacks.layers import MARKING
from exact_dp.scoring.stacks.rebuilding import GIVE_ENV
from exact_dp.scoring.stacks.stack import Stack
from exact_dp.scoring.stacks.surveying import survey_given
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError


@dataclass(frozen=True)
class Submission:
    """The arguments are those of `exact_dp.score`."""

    policy: Any
    env: Any = None
    wrapper: Wrapper | None = None
    vecnormalize: Any = None
    deterministic: bool = True


@dataclass(frozen=True)
class Reading:
    """A policy that is ready to be called.

    Attributes:
        policy: a function, or an object with `predict`.
        stack: its wrappers. One of our own policies has None, since it brings what it needs.
        origin: where the wrappers were found, in words.
        notes: what its owner must be warned of.
        assisted: whether it had any wrapper of the suite's assisted track.
        statistics_file: the file beside its zip that holds its `VecNormalize`, if one does.
    """

    policy: Any
    deterministic: bool = True
    stack: Stack | None = None
    origin: str = ""
    notes: list[str] = field(default_factory=list)
    assisted: bool = False
    statistics_file: Path | None = None


def read(given: Any, codec: Codec) -> Reading:
    """Read a `Submission`, or a bare policy, for one environment. A `Reading` stays as it is."""
    submission = given if isinstance(given, Submission) else Submission(given)
    if isinstance(submission.policy, Reading):
        return submission.policy
    path = Path(submission.policy) if isinstance(submission.policy, str | os.PathLike) else None
    policy, deterministic = whole_policy(load_zip(path) if path else submission.policy)
    deterministic = deterministic and submission.deterministic
    policy = _callable(policy)

    env = None if submission.env is None else survey_given(submission.env)
    shown = env or own_environment(policy)
    if shown and shown.codec and shown.codec.continuous != codec.continuous:
        raise other_environment(codec)
    notes = _notes_on_scenario(policy, codec)
    is_unwrapped = env is None and submission.wrapper is None and submission.vecnormalize is None
    if is_ours(policy) and is_unwrapped:
        return Reading(policy, deterministic, notes=notes)

    choice = Choice(policy, codec, path, env, submission.wrapper, submission.vecnormalize)
    stack = choice.stack()
    # Our own policies bring their features and their menu with them.
    if is_ours(policy) and (not stack.acting or MARKING.intersection(stack.acting)):
        return Reading(policy, deterministic, notes=notes)
    _check_spaces(policy, stack.observation_space, stack.action_space, codec)
    notes += choice.notes
    return Reading(
        policy, deterministic, stack, choice.origin, notes, choice.assisted, choice.statistics_file
    )


def other_environment(codec: Codec) -> GridBalanceError:
    """The error for a policy that was made for the other kind of action."""
    if codec.continuous:
        return GridBalanceError(
            "This policy is for the lattice, GridBalance-v0, and its actions mean something else "
            "in the continuous environment. Leave out continuous=True or --continuous; a replay "
            "takes continuous policies only."
        )
    return GridBalanceError(
        "Malformed action: this policy is for GridBalanceContinuous-v0, and the lattice takes "
        f"whole numbers in {codec.action_space()}. Give continuous=True or --continuous."
    )


def _callable(policy: Any) -> Any:
    if is_instance(policy, "torch.nn", "Module") and not hasattr(policy, "predict"):
        return TorchModule(policy)
    if isinstance(policy, type):
        what = f"The class {policy.__name__}"
    elif not callable(getattr(policy, "predict", policy)):
        what = f"A {type(policy).__name__}"
    else:
        return policy
    raise GridBalanceError(
        f"{what} is not a policy. Give a function from observations to actions, a torch module, "
        "or an object whose predict(obs) returns (action, state)."
    )


def _notes_on_scenario(policy: Any, codec: Codec) -> list[str]:
    """A policy that has a codec says what it was made for."""
    own = getattr(policy, "codec", None)
    if not isinstance(own, Codec):
        return []
    _check_spaces(policy, codec.observation_space(), codec.action_space(), codec)
    if own.scenario == codec.scenario:
        return []
    keys = ", ".join(own.scenario.differences(codec.scenario))
    return [f"It was made for another scenario, which differs in {keys}."]


def _check_spaces(policy: Any, observations: Any, actions: Any, codec: Codec) -> None:
    """Refuse a policy that says it is for other spaces than these."""
    own_observations, own_actions = declared_spaces(policy)
    is_box = isinstance(actions, spaces.Box)
    if own_actions is not None and isinstance(own_actions, spaces.Box) != is_box:
        raise other_environment(codec)
    if own_observations is not None and own_observations.shape != observations.shape:
        raise GridBalanceError(
            f"The policy takes observations of shape {own_observations.shape}, and an observation "
            f"of this scenario has shape {observations.shape}. Check the scenario. If that is "
            f"right, its wrappers are missing. {GIVE_ENV}"
        )
    if own_actions is not None and own_actions != actions:
        raise GridBalanceError(
            f"The policy acts in {own_actions}, and this environment takes {actions}. Check the "
            f"scenario. If that is right, its wrappers are missing. {GIVE_ENV}"
        )

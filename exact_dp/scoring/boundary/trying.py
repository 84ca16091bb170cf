"""Find out by trial whether a policy takes one observation or a batch, and which keywords."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from exact_dp.scoring.boundary.calling import Convention, Form
from exact_dp.scoring.boundary.inference.conventions import kind_of_masks, refuse_two_meanings
from exact_dp.scoring.boundary.signatures import (
    keywords_of,
    parameters_of,
    refuse_unknown_arguments,
)
from exact_dp.scoring.boundary.wrappers.wrapped_env import Observations, WrappedEnv


def plain_convention(
    make: Callable[[], Any], env: WrappedEnv, streams: int, seed: int
) -> tuple[Convention, int]:
    """How to call the policy that `make` gives, and how many streams it needs at once."""
    masked = "action_masks" in keywords_of(make()) and not env.codec.continuous

    def tried(width: int, *forms: Form) -> tuple[Convention, int]:
        batch = env.episodes(width, 1, seed).observations(masked)
        return _first_that_works(make, env, batch, forms), width

    try:
        return tried(1, "single", "row")
    except Exception as error:  # the policy is the user's code
        try:
            return tried(streams, "batch")
        except Exception:
            raise error from None


def _first_that_works(
    make: Callable[[], Any], env: WrappedEnv, batch: Observations, forms: Sequence[Form]
) -> Convention:
    policy = make()
    keywords = keywords_of(policy)
    if batch.masks is None:
        keywords -= {"action_masks"}
    named = {parameter.name for parameter in parameters_of(policy)}
    expects_state = "state" in named or hasattr(policy, "predict")
    has_two_parts = isinstance(env.action_space, spaces.MultiDiscrete)
    mask_kinds = [False, True] if "action_masks" in keywords and has_two_parts else [False]

    errors = []
    for form in forms:
        working = []
        for flattens_masks in mask_kinds:
            pair = env.observation_space, env.action_space
            convention = Convention(*pair, form, keywords, expects_state, flattens_masks)
            try:
                working.append(_tried(convention, make, batch, named))
            except Exception as error:  # the policy is the user's code
                errors.append(error)
        if working:
            convention = kind_of_masks(working, batch)
            refuse_two_meanings(convention, make, batch)
            return convention
    refuse_unknown_arguments(policy)
    raise errors[0]


def _tried(
    convention: Convention, make: Callable[[], Any], batch: Observations, named: set[str]
) -> tuple[Convention, np.ndarray]:
    """Call once. A keyword that is passed on to something which refuses it is no longer given."""
    try:
        return convention, convention.ask(make(), batch).actions
    except TypeError as error:
        refused = {key for key in convention.keywords - named if f"'{key}'" in str(error)}
        if not refused:
            raise
        fewer = replace(convention, keywords=convention.keywords - refused)
        return _tried(fewer, make, batch, named)

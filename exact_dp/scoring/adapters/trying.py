"""Find out by trial whether a policy takes one observation or a batch, and which keywords."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from exact_dp.scoring.adapters.calling import Convention, Form
from exact_dp.scoring.adapters.signatures import (
    keywords_of,
    parameters_of,
    refuse_unknown_arguments,
)
from exact_dp.scoring.inference.conventions import kind_of_masks, refuse_two_meanings
from exact_dp.scoring.stacks.stack import ObservationBatch


def find_convention(
    make: Callable[[], Any], spaces_of: Any, sight: ObservationBatch, forms: Sequence[Form]
) -> Convention:
    """The first of these forms that works, for the policy that `make` gives."""
    policy = make()
    keywords = keywords_of(policy)
    if sight.masks is None:
        keywords -= {"action_masks"}
    named = {parameter.name for parameter in parameters_of(policy)}
    expects_state = "state" in named or hasattr(policy, "predict")
    has_two_parts = isinstance(spaces_of.action_space, spaces.MultiDiscrete)
    mask_kinds = [False, True] if "action_masks" in keywords and has_two_parts else [False]

    errors = []
    for form in forms:
        working = []
        for flattens_masks in mask_kinds:
            pair = spaces_of.observation_space, spaces_of.action_space
            convention = Convention(*pair, form, keywords, expects_state, flattens_masks)
            try:
                working.append(_tried(convention, make, sight, named))
            except Exception as error:  # the policy is the user's code
                errors.append(error)
        if working:
            convention = kind_of_masks(working, sight)
            refuse_two_meanings(convention, make, sight)
            return convention
    refuse_unknown_arguments(policy)
    raise errors[0]


def _tried(
    convention: Convention, make: Callable[[], Any], sight: ObservationBatch, named: set[str]
) -> tuple[Convention, np.ndarray]:
    """Call once. A keyword that is passed on to something which refuses it is no longer given."""
    try:
        return convention, convention.ask(make(), sight).actions
    except TypeError as error:
        refused = {key for key in convention.keywords - named if f"'{key}'" in str(error)}
        if not refused:
            raise
        fewer = replace(convention, keywords=convention.keywords - refused)
        return _tried(fewer, make, sight, named)

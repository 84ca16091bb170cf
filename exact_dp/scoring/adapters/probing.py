"""Experiments that show whether a policy has memory or randomness, and how it may be batched."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from exact_dp.scoring.adapters.calling import Call, Convention, Play
from exact_dp.scoring.stacks.stack import joined

_BATCH = 61  # a prime, so that no batch is a whole day
_NEAR_TIES = 1 / 5000  # round-off differs between batch sizes, and may tip so many choices


def share_differing(first: np.ndarray, second: np.ndarray) -> float:
    """Of the rows of two batches of actions. Continuous ones may differ by round-off."""
    if first.dtype == object:
        return 1 - float(np.mean(list(map(data_equivalence, first, second))))
    differs = ~(abs(first.astype(float) - second) <= 1e-4)
    return float(differs.reshape(len(first), -1).any(axis=1).mean())


def agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two batches of actions are the same, but for a rare near tie."""
    return share_differing(first, second) <= _NEAR_TIES


def actions_of(calls: Sequence[Call]) -> np.ndarray:
    """All that was answered, as one batch."""
    return np.concatenate([call.answer.actions for call in calls])


def answers_again(policy: Any, convention: Convention, calls: Sequence[Call]) -> bool:
    """Whether the same calls in the opposite order get the same answers.

    If so, the object itself holds neither memory nor randomness.
    """
    again = []
    try:
        for sight, state, first, _ in reversed(calls):
            again.append(convention.ask(policy, sight, state, first).actions)
    except Exception:  # its memory could not cope
        return False
    return share_differing(np.concatenate(again[::-1]), actions_of(calls)) == 0


def ignores_order(policy: Any, convention: Convention, calls: Sequence[Call]) -> bool:
    """Whether a policy without memory answers in batches as it did step by step.

    Code for one observation can run on a batch, and mean something else there.
    """
    answers = []
    try:
        for start in range(0, len(calls), _BATCH):
            sight = joined([call.sight for call in calls[start : start + _BATCH]])
            answers.append(convention.ask(policy, sight, first=False).actions)
    except Exception:  # it takes no batch
        return False
    return agree(np.concatenate(answers), actions_of(calls))


def keeps_streams_apart(player: Play, runs: Sequence[Sequence[Call]]) -> bool:
    """Whether a new player, given several runs at once, acts in each as its own player did."""
    try:
        for calls in zip(*runs, strict=False):
            answer = player(joined([call.sight for call in calls])).answer
            if share_differing(answer.actions, actions_of(calls)):
                return False
    except Exception:  # it takes no batch
        return False
    return True


def copies_are_apart(player: Play, neighbour: Play, calls: Sequence[Call]) -> bool:
    """Whether a new player repeats a run, while another sees other days."""
    for call, other in zip(calls, reversed(calls), strict=True):
        neighbour(other.sight)
        if share_differing(player(call.sight).answer.actions, call.answer.actions):
            return False
    return True

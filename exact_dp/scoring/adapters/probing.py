"""Experiments that show whether a policy has memory or randomness, and where it keeps them."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from exact_dp.scoring.adapters.calling import Convention
from gridbalance_env.simulation.rollout import run
from gridbalance_env.simulation.simulator import Simulator


class Call(NamedTuple):
    """What a policy was given once, and what it did."""

    obs: np.ndarray
    state: Any
    actions: np.ndarray


class Player:
    """One policy object going through one run. It carries the state that `predict` returns."""

    def __init__(self, policy: Any, convention: Convention) -> None:
        self.policy, self.convention = policy, convention
        self.state: Any = None
        self._first = True

    def __call__(self, obs: np.ndarray) -> np.ndarray:
        """The actions for the next batch of observations."""
        actions, self.state = self.convention.ask(self.policy, obs, self.state, self._first)
        self._first = False
        return actions


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    """Continuous actions may differ by round-off between batches of different sizes."""
    return np.allclose(first, second, rtol=0, atol=1e-4)


def record_calls(player: Player, simulator: Simulator, periods: int) -> list[Call]:
    """Play, and keep every call."""
    calls = []

    def act(obs: np.ndarray) -> np.ndarray:
        try:
            state = copy.deepcopy(player.state)
        except Exception:  # such as a tensor with a gradient
            state = player.state
        calls.append(Call(obs, state, player(obs)))
        return calls[-1].actions

    for _ in run(act, simulator, periods):
        pass
    return calls


def answers_again(policy: Any, convention: Convention, calls: Sequence[Call]) -> bool:
    """Whether the same calls in the opposite order get the same answers.

    If so, the object itself holds neither memory nor randomness. The batches stay as they were,
    since round-off that depends on the batch could tip a near tie.
    """
    try:
        return all(
            _same(convention.ask(policy, obs, state, first=state is None)[0], actions)
            for obs, state, actions in reversed(calls)
        )
    except Exception:  # its memory could not cope
        return False


def ignores_batch(policy: Any, convention: Convention, calls: Sequence[Call]) -> bool:
    """Whether a memoryless policy treats an observation alone as it does in a batch."""
    sample = [(call, n % len(call.obs)) for n, call in enumerate(calls[:: len(calls) // 24 + 1], 1)]
    return all(_same(convention.ask(policy, c.obs[[i]])[0], c.actions[[i]]) for c, i in sample)


def keeps_streams_apart(player: Player, calls: Sequence[Call]) -> bool:
    """Whether a new player acts as recorded in every other stream, when the rest see other days."""
    for call, other in zip(calls, reversed(calls), strict=True):
        obs = other.obs.copy()
        obs[1::2] = call.obs[1::2]
        if not _same(player(obs)[1::2], call.actions[1::2]):
            return False
    return True


def copies_are_apart(players: Sequence[Player], calls: Sequence[Call]) -> bool:
    """Whether the second of three new players acts as the first, while the third plays too."""
    undisturbed, disturbed, neighbour = players
    expected = [undisturbed(call.obs[:1]) for call in calls]
    for call, other, actions in zip(calls, reversed(calls), expected, strict=True):
        neighbour(other.obs[-1:])
        if not _same(disturbed(call.obs[:1]), actions):
            return False
    return True

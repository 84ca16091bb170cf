"""Call a policy on a batch of observations, one step after another."""

import contextlib
import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from exact_dp.scoring.boundary.inference.outputs import infer_actions, infer_pair
from exact_dp.scoring.boundary.outputs import as_array, read_explicit
from exact_dp.scoring.boundary.signatures import function_of
from exact_dp.scoring.boundary.wrappers.wrapped_env import Observations
from gridbalance_env.wrappers import flat_masks

# A policy is given one observation, bare or as a batch of one, or many at once.
Form = Literal["single", "row", "batch"]


class Answer(NamedTuple):
    """A batch of actions, their form in words, and the state for the next call or None."""

    actions: np.ndarray
    form: str
    state: Any


@dataclass(frozen=True)
class Convention:
    """One way to call a policy.

    Attributes:
        expects_state: whether it names `state`, or is a `predict`, which always returns one.
        flattens_masks: whether it wants a mask for each pair, though its space has two parts.
        guesses: by their text, the warnings about it and its outputs so far.
    """

    observation_space: Any
    action_space: Any
    form: Form
    keywords: frozenset[str]
    expects_state: bool = False
    flattens_masks: bool = False
    deterministic: bool = True
    guesses: dict[str, Warning] = field(default_factory=dict)

    @property
    def masked(self) -> bool:
        """Whether the policy is given masks."""
        return "action_masks" in self.keywords

    def ask(
        self, policy: Any, batch: Observations, state: Any = None, first: bool = True
    ) -> Answer:
        """The policy's answer for a batch. `first` says that the episodes have just begun."""
        count = len(batch.obs)
        if self.form == "batch":
            return self._read(self.call(policy, batch, state, first), count)
        answers = []
        for row, before in enumerate(state or [None] * count):
            output = self.call(policy, batch.rows(slice(row, row + 1)), before, first)
            answers.append(self._read(output, 1))
        states = [answer.state for answer in answers]
        has_state = any(state is not None for state in states)
        actions = np.concatenate([answer.actions for answer in answers])
        return Answer(actions, answers[0].form, states if has_state else None)

    def arguments(self, batch: Observations) -> tuple[Any, np.ndarray | None]:
        """The observations and the masks, in the form that the policy takes."""
        obs: Any = batch.obs.copy()
        masks = batch.masks
        if masks is not None and self.flattens_masks:
            masks = flat_masks(masks, self.action_space)
        if self.form == "single":
            return obs[0], None if masks is None else masks[0]
        if obs.dtype == object:
            empty: Any = create_empty_array(self.observation_space, len(obs))
            obs = concatenate(self.observation_space, obs, empty)
        return obs, masks

    def call(self, policy: Any, batch: Observations, state: Any, first: bool, **more: Any) -> Any:
        """What one call returns."""
        obs, masks = self.arguments(batch)
        offered = {
            "deterministic": self.deterministic,
            "state": state,
            "episode_start": np.full(len(batch.obs), first),
            "action_masks": masks,
        }
        return function_of(policy)(obs, **{key: offered[key] for key in self.keywords}, **more)

    def _read(self, output: Any, count: int) -> Answer:
        state = None
        if self._ends_in_state(output, count):
            state = output[-1]
            output = output[:-1]
        if isinstance(output, tuple) and len(output) == 1:
            (output,) = output
        how = output, self.action_space, count, self.deterministic
        found = read_explicit(*how) or infer_actions(*how)
        self.guesses.update((str(guess), guess) for guess in found.guesses)
        return Answer(found.actions, found.form, state)

    def _ends_in_state(self, output: Any, count: int) -> bool:
        if "state" not in self.keywords or not isinstance(output, tuple) or len(output) < 2:
            return False
        if len(output) > 2:
            return True
        if self.expects_state and as_array(output[1]).dtype.kind in "iu":
            return True  # a counter, though it would pass for a move
        return infer_pair(output, self.action_space, count, True) is None


class Call(NamedTuple):
    """What a policy was given once, and what it answered."""

    batch: Observations
    state: Any
    first: bool
    answer: Answer


Play = Callable[[Observations], Call]


def playing(policy: Any, convention: Convention, repeatable: bool = False) -> Play:
    """A function that takes a policy through one run, and carries the state that it returns.

    With `repeatable`, each `Call` has all that is needed to ask again.
    """
    last: Call | None = None

    def play(batch: Observations) -> Call:
        nonlocal last
        state = kept = None if last is None else last.answer.state
        if repeatable:
            with contextlib.suppress(Exception):  # such as for a tensor with a gradient
                kept = copy.deepcopy(state)  # the policy may change it in place
        last = Call(batch, kept, last is None, convention.ask(policy, batch, state, last is None))
        return last

    return play


def acting(
    policy: Any, convention: Convention, first: bool = True
) -> Callable[[Observations], np.ndarray]:
    """As `playing`, for the actions alone. Without `first`, each call stands by itself."""
    if not first or not convention.keywords & {"state", "episode_start"}:
        return lambda batch: convention.ask(policy, batch, first=False).actions
    play = playing(policy, convention)
    return lambda batch: play(batch).answer.actions

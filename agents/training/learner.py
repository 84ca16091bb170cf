"""What the training loop needs from an algorithm."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np

State = dict[str, Any]  # nested dicts and lists of arrays and plain values
ShareAt = Callable[[int], float]  # the share of the run that is done after so many steps


class Learner(Protocol):
    """An algorithm with its environments. Its class takes the `Plan` and a `ShareAt`."""

    @property
    def steps(self) -> int:
        """The environment steps so far, over all copies."""

    @property
    def first_update(self) -> int:
        """Until this many steps it has learnt nothing."""

    def running(self, threads: int) -> AbstractContextManager:
        """Set up its library for the length of the run."""

    def update(self) -> dict[str, float] | None:
        """Play and learn a little. Returns figures to log, or None if no more fits the run."""

    def weights(self) -> dict[str, np.ndarray]:
        """What acts, named as an agent file names it."""

    def own_actions(self) -> tuple[np.ndarray, np.ndarray]:
        """Some observations of the unwrapped environment, and its greedy actions there.

        It may move its environments, so the learner is not trained afterwards.
        """

    def state(self) -> State:
        """All that a checkpoint must keep. The weights and optimisers are under "parameters"."""

    def restore(self, state: State, steps: int) -> None:
        """Go on from a `state`, with new episodes."""

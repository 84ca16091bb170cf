"""The two things that a user's object can be, once it has passed the boundary."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from exact_dp.scoring.boundary.wrappers.wrapped_env import Observations

# Maps what a policy is shown of some grids to a row for each: an action, or probabilities.
Act = Callable[[Observations], np.ndarray]


@dataclass(kw_only=True)
class Adapted:
    """What both kinds have.

    Attributes:
        begin: starts a run, given the number of its first stream, and returns what acts in it.
        description: the start of a sentence on how it is called.
        obstacle: why it has no exact score, if it has none.
        masked: whether it is shown the action masks.
        generators: the random generators that it can reach.
        cautions: the warnings about it so far, by their text.
    """

    begin: Callable[[int], Act]
    description: str
    obstacle: str = ""
    masked: bool = False
    generators: list[object] = field(default_factory=list)
    cautions: dict[str, Warning] = field(default_factory=dict)


@dataclass(kw_only=True)
class Declared(Adapted):
    """A policy that can play any number of streams in one batch.

    Attributes:
        answers: its actions, or its probabilities if it is `stochastic`. None if it is recurrent,
            or draws in a way that we cannot see.
        assumption: what is taken on trust, if it was a probe that declared it.
        holds: whether it still behaves as declared, after `answers` has been asked much.
        fallback: what it is if it does not.
    """

    answers: Act | None = None
    stochastic: bool = False
    assumption: str = ""
    holds: Callable[[], bool] = lambda: True
    fallback: "Declared | Opaque | None" = None


@dataclass(kw_only=True)
class Opaque(Adapted):
    """A policy that is only run as its owner would run it: a copy for each stream, step by step.

    Attributes:
        whole_batches: whether it takes nothing but all the streams at once.
        memory_periods: within how many periods its memory showed.
    """

    whole_batches: bool = False
    memory_periods: int = 0

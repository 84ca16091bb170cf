"""Policies whose owner says what they are. Scoring believes them, and so runs no probe."""

from collections.abc import Callable
from typing import Any

from gridbalance_env.support.errors import GridBalanceError


class DeclaredPolicy:
    """A function of a batch of observations. Its class says what it returns."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise GridBalanceError(
                f"{type(self).__name__} takes a `function` of observations, not a "
                f"{type(function).__name__}."
            )
        self.function = function

    def __call__(self, observation: Any, *arguments: Any, **keywords: Any) -> Any:
        """The function's answer for a batch."""
        return self.function(observation, *arguments, **keywords)


class DeterministicPolicy(DeclaredPolicy):
    """A policy without memory or randomness.

    Args:
        function: maps a batch of observations to a batch of actions. A torch module gets tensors.
            If it has an argument `action_masks`, it gets the masks too.

    Example:
        >>> import numpy as np, exact_dp
        >>> always_on = exact_dp.DeterministicPolicy(lambda obs: np.tile([8, 1], (len(obs), 1)))
        >>> exact_dp.score(always_on, "small").method
        'exact'
    """


class StochasticPolicy(DeclaredPolicy):
    """A policy without memory, given by its probabilities. It is always scored as stochastic.

    Args:
        function: maps a batch of observations to a (batch, flat actions) array of probabilities.
            The flat actions are those of the policy's own environment, numbered as `FlatAction`
            numbers them. If it has an argument `action_masks`, it gets the masks too.

    Example:
        >>> import numpy as np, exact_dp
        >>> uniform = exact_dp.StochasticPolicy(lambda obs: np.full((len(obs), 27), 1 / 27))
        >>> exact_dp.score(uniform, "small").method
        'exact'
    """


class RecurrentPolicy(DeclaredPolicy):
    """A policy that keeps all its memory in a state, which it hands back. Its score is sampled.

    Args:
        function: maps a batch of observations and a state to `(actions, next_state)`. The state is
            None at first. Each row is a run of its own, and may draw its own random numbers. If
            the function has an argument `action_masks`, it gets the masks too.

    Example:
        >>> import numpy as np, exact_dp
        >>> def by_turns(obs, state):
        ...     move = 2 if state == 0 else 0
        ...     return np.tile([8, move], (len(obs), 1)), move
        >>> exact_dp.score(exact_dp.RecurrentPolicy(by_turns), "small", days=8).method
        'sampled'
    """

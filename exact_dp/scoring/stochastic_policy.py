"""A policy that is given by its probabilities, for any framework."""

from collections.abc import Callable
from typing import Any

import numpy as np

from exact_dp.scoring.adapters.outputs import as_array
from gridbalance_env.simulation.probabilities import action_count, unflattened
from gridbalance_env.support.errors import GridBalanceError

_ROUND_OFF = 1e-3  # of a row's sum


class StochasticPolicy:
    """A policy without memory, given by its probabilities. It is always scored as stochastic.

    Args:
        function: maps a batch of observations to a (batch, flat actions) array of probabilities.
            The flat actions are those of the policy's own environment, numbered as `FlatAction`
            numbers them.

    Example:
        >>> import numpy as np, exact_dp
        >>> uniform = exact_dp.StochasticPolicy(lambda obs: np.full((len(obs), 27), 1 / 27))
        >>> exact_dp.score(uniform, "small").method
        'exact'
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        if not callable(function):
            raise GridBalanceError(
                "StochasticPolicy takes a `function` of observations, not a "
                f"{type(function).__name__}."
            )
        self.function = function

    def __call__(self, observation: Any) -> Any:
        """The function's probabilities for a batch."""
        return self.function(observation)


class Drawing:
    """A `StochasticPolicy` that knows its spaces, and so can act."""

    def __init__(self, policy: StochasticPolicy, observations: Any, actions: Any) -> None:
        if not action_count(actions):
            raise GridBalanceError(
                f"A StochasticPolicy needs discrete actions, and this environment takes {actions}."
            )
        self._function = policy.function
        self._shape = observations.shape
        self._actions = actions

    def probabilities(self, obs: Any) -> np.ndarray:
        """The function's answer for a batch, once it has been checked."""
        table = as_array(self._function(obs))
        count = action_count(self._actions)
        rows = len(obs) if isinstance(obs, np.ndarray) else table.size // count
        if (
            table.dtype.kind not in "biuf"
            or table.shape[:1] != (rows,)
            or table.size != rows * count
        ):
            raise GridBalanceError(
                f"A StochasticPolicy must return a probability for each of the {count} flat "
                f"actions of each observation, as shape {(rows, count)}; got shape {table.shape}."
            )
        table = table.reshape(rows, count).astype(float)
        sums = table.sum(axis=1, keepdims=True)
        if not (table.min() >= 0 and abs(sums - 1).max() <= _ROUND_OFF):
            raise GridBalanceError(
                "A StochasticPolicy must return probabilities that are not negative, and that sum "
                "to 1 in each row. If these are logits, apply a softmax."
            )
        return table / sums

    def predict(self, obs: Any, deterministic: bool = False) -> tuple[np.ndarray, None]:
        """Draw actions for an observation or a batch. The likeliest ones serve to examine it."""
        is_single = isinstance(obs, np.ndarray | np.generic) and obs.shape == self._shape
        table = self.probabilities(obs[None] if is_single else obs)
        if deterministic:
            flat = table.argmax(axis=1)
        else:
            cumulative = table.cumsum(axis=1)
            draws = np.random.random((len(table), 1))  # noqa: NPY002 (scoring seeds this generator)
            flat = (cumulative <= draws * cumulative[:, -1:]).sum(axis=1)
        actions = unflattened(flat, self._actions)
        return (actions[0] if is_single else actions), None

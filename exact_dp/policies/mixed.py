"""A policy whose occupation measure is a mixture of several policies'.

In each state it follows one of them, drawn in proportion to its weight times how often it is there
(Altman, 1999). Where none of them ever is, the weights alone decide.

If those policies hardly ever meet, as when one keeps every plant off, that rule would stay with
whichever it met first. The policy is then *not stationary*: each run draws one part, and keeps it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from exact_dp.kernels.flow import Distribution
from exact_dp.kernels.lanes import LANES
from exact_dp.kernels.layout import numbers_of, table_shape
from exact_dp.policies.packed import RecordedPolicy
from gridbalance_env.simulation.codec import State
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.simulation.probabilities import action_count, flat_actions


class Part(NamedTuple):
    """One policy of a mixture."""

    weight: float
    actions: RecordedPolicy
    visits: list[Distribution]  # its long run, by period


class MixedPolicy(StatePolicy):
    """The optimal policy under limits. It meets them only if it draws its actions."""

    repeatable = False

    def __init__(self, parts: Sequence[Part], stationary: bool = True, seed: int = 0) -> None:
        super().__init__(parts[0].actions.codec)
        self.parts = parts
        self.stationary = stationary
        self._weights = np.array([part.weight for part in parts])
        self._draws = np.empty(0)  # each run's own, unless it is stationary
        self._seed = seed
        self._generator = np.random.default_rng(seed)

    def stochastic(self, seed: int) -> Self:
        """This policy with draws of its own."""
        return type(self)(self.parts, self.stationary, seed)

    def fresh(self) -> Self:
        """The same draws again."""
        return self.stochastic(self._seed)

    def probabilities(self, period: int, strips: np.ndarray) -> np.ndarray:
        """How likely each part is to be followed in these strips: (parts, strips, lanes)."""
        rows = []
        for weight, _, visits in self.parts:
            known, shares = visits[period]
            place = np.searchsorted(known, strips).clip(max=len(known) - 1)
            rows.append(weight * shares.take(place, axis=0) * (known[place] == strips)[:, None])
        table = np.array(rows)
        table += self._weights[:, None, None] * ~table.any(axis=0)
        return table / table.sum(axis=0)

    def _options(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Each part's probability and its choice: (parts, batch) and (parts, batch, 2)."""
        shape = table_shape(self.codec.scenario)
        strips, lanes = np.divmod(
            numbers_of(self.codec.grid, shape, state[:4], state.weather), LANES
        )
        probabilities = self._weights[:, None].repeat(len(strips), axis=1)
        for period in np.unique(state.period).tolist() if self.stationary else ():
            chosen = np.flatnonzero(state.period == period)
            table = self.probabilities(period, strips[chosen])
            probabilities[:, chosen] = table[:, np.arange(len(chosen)), lanes[chosen]]
        return probabilities, np.array([part.actions.choose(state) for part in self.parts])

    def choose(self, state: State) -> np.ndarray:
        """Draw an order and a move."""
        probabilities, choices = self._options(state)
        if self.stationary or len(self._draws) != len(state.period):
            self._draws = self._generator.random(len(state.period))
        part = (probabilities.cumsum(axis=0)[:-1] <= self._draws).sum(axis=0)
        return choices[part, np.arange(len(part))]

    def action_probabilities(self, observation: np.ndarray) -> np.ndarray | None:
        """Each flat action's probability, by row; None unless it is stationary."""
        if not self.stationary:
            return None
        space = self.codec.action_space()
        probabilities, choices = self._options(self.codec.decode(observation))
        table = np.zeros((probabilities.shape[1], action_count(space)))
        for own, choice in zip(probabilities, choices, strict=True):
            table[np.arange(len(own)), flat_actions(self.codec.encode_action(choice), space)] += own
        return table

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, None]:
        """Act as a stable-baselines3 model does.

        Args:
            observation: one observation or a batch.
            state: unused.
            episode_start: which runs begin anew. Unless it is stationary, each row of the batch
                keeps its part until then.
            deterministic: True takes the likeliest part's action, which can break the limits.

        Returns:
            The action or actions, and None for the state.
        """
        if episode_start is not None and np.size(episode_start) == len(self._draws):
            anew = self._generator.random(len(self._draws))
            self._draws = np.where(np.ravel(episode_start), anew, self._draws)
        if not deterministic:
            return super().predict(observation)
        probabilities, choices = self._options(self.codec.decode(observation))
        actions = self.codec.encode_action(
            choices[probabilities.argmax(axis=0), np.arange(choices.shape[1])]
        )
        return (actions[0] if np.ndim(observation) == 1 else actions), None

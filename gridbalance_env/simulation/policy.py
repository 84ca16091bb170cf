"""What every policy has in common: stable-baselines3's `predict`."""

from abc import ABC, abstractmethod
from typing import Any, Protocol, Self

import numpy as np

from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec, State


class Policy(Protocol):
    """Anything that maps a batch of observations to `(actions, state)`."""

    def predict(self, observation: Any, /) -> tuple[np.ndarray, Any]:
        """Return an action for each observation, and any recurrent state."""


class StatePolicy(ABC):
    """A policy written in blocks and storage steps for either environment."""

    learned = False
    repeatable = True  # whether the same observation always gets the same action
    thread_safe = False  # whether several threads may call `choose` at once

    def __init__(self, codec: Codec) -> None:
        self.codec = codec

    @abstractmethod
    def choose(self, state: State) -> np.ndarray:
        """Return (batch, 2) orders and storage moves. They need not be feasible."""

    def on(self, scenario: Scenario) -> "StatePolicy":
        """This policy as it plays a scenario. Only an agent of the family adapts to it."""
        return self

    def fresh(self) -> Self:
        """This policy as it was before its first use."""
        return self

    def action_probabilities(self, observation: np.ndarray) -> np.ndarray | None:
        """If it draws lattice actions without memory, each flat action's probability, by row."""
        return None

    def stochastic(self, seed: int) -> Self:
        """This policy as it acted in training. Most have no other way to act."""
        return self

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, None]:
        """Act as a stable-baselines3 model does.

        Args:
            observation: one observation or a batch.
            state: unused.
            episode_start: unused.
            deterministic: unused.

        Returns:
            The action or actions, and None for the state.
        """
        actions = self.codec.encode_action(self.choose(self.codec.decode(observation)))
        return (actions[0] if np.ndim(observation) == 1 else actions), None

"""The simulated paths along which the forward pass looks for trial points."""

import numpy as np

from gridbalance_env.model.system import System
from gridbalance_env.model.weather import drawn, transitions_of

_TEMPERED_SHARE = 0.3  # of the exploring paths' steps
_TEMPER = 0.25
_CLONED_SHARE = 1 / 64  # of the paths, in each period


class Paths:
    """Paths that begin in period 0 with a plain start, and never end.

    The first `typical` have the scenario's own weather. The cuts fall furthest short in rare
    states, so the others explore. Some of their steps are drawn by a power of the transition
    probabilities, which flattens them. A path that finds the cuts far too low is cloned.
    """

    def __init__(
        self, system: System, typical: int, exploring: int, generator: np.random.Generator
    ) -> None:
        self.typical = typical
        self._exploring = exploring
        self._generator = generator
        chains = system.weathers[0]
        transition = chains.transition()
        tempered = transition**_TEMPER / (transition**_TEMPER).sum(axis=1, keepdims=True)
        self._transitions = transitions_of(np.vstack([transition, tempered]))
        self._size = len(transition)
        self.weather = generator.choice(len(transition), typical + exploring, p=chains.stationary)
        self.plants = system.start(0, self.weather)

    def divert(self, weather: np.ndarray, plants: np.ndarray) -> None:
        """Put some exploring paths, chosen at random, in these states."""
        count = min(len(weather), self._exploring // 2)
        replaced = self.typical + self._generator.choice(self._exploring, count, replace=False)
        self.weather[replaced] = weather[:count]
        self.plants[replaced] = plants[:count]

    def clone(self, promise: np.ndarray) -> None:
        """Copy the most promising paths."""
        count = int(_CLONED_SHARE * len(promise))
        best = np.sort(np.argpartition(-promise, count)[:count])
        best = best[promise[best] > 0]
        self.divert(self.weather[best], self.plants[best])

    def move_weather(self) -> None:
        """Go on to the next period."""
        rows = self.weather.copy()
        rows[self.typical :] += self._size * (
            self._generator.random(self._exploring) < _TEMPERED_SHARE
        )
        self.weather = drawn(self._transitions, rows, self._generator.random(len(rows))).astype(int)

"""The simulated paths along which the forward pass looks for trial points."""

import numpy as np

from gridbalance_env.model.system import System

_TEMPERED_SHARE = 0.3  # of the exploring paths' steps
_TEMPER = 0.25
_CLONED_SHARE = 1 / 64  # of the paths, in each period


class WeatherDraws:
    """Draws next period's weather for many paths at once."""

    def __init__(self, transition: np.ndarray, generator: np.random.Generator) -> None:
        cumulative = transition.cumsum(axis=1)
        self._size = len(transition)
        # Row w rises from w to w + 1, so that one search draws for all paths.
        self._cumulative = (
            cumulative / cumulative[:, -1:] + np.arange(self._size)[:, None]
        ).ravel()
        self._generator = generator

    def after(self, weather: np.ndarray) -> np.ndarray:
        """What follows each of these states."""
        drawn = weather + self._generator.random(len(weather), np.float32).astype(float)
        return np.searchsorted(self._cumulative, drawn, "right") - weather * self._size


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
        self._plain = WeatherDraws(transition, generator)
        self._tempered = WeatherDraws(transition**_TEMPER, generator)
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
        is_tempered = self._generator.random(self._exploring) < _TEMPERED_SHARE
        chosen = self.typical + np.flatnonzero(is_tempered)
        tempered = self._tempered.after(self.weather[chosen])
        self.weather = self._plain.after(self.weather)
        self.weather[chosen] = tempered

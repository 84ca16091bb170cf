"""The simulated paths along which the forward pass looks for anchors."""

import numpy as np

from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation import dynamics
from gridbalance_env.simulation.rollout import begin
from gridbalance_env.simulation.simulator import Simulator

COUNT = 2048
TYPICAL = 512  # so many paths, the first, have the scenario's own weather
_TEMPERED_SHARE = 0.3  # of the other paths' steps
_TEMPER = 0.25
_CLONES = 32  # in each period


class Paths:
    """Paths that begin in the environment's default start, and never end.

    The planes fall furthest short in rare states, so all but the typical paths seek those out. Some
    of their steps are drawn by a power of the transition probabilities, which flattens them. And a
    path that has found the planes far too low is cloned, so that its surroundings are explored too.
    """

    def __init__(self, scenario: Scenario, generator: np.random.Generator) -> None:
        self._generator = generator
        self._simulator = Simulator(COUNT, True, scenario)
        begin(self._simulator, int(generator.integers(2**63)))
        tempered = (self._simulator.codec.weather.transition() ** _TEMPER).cumsum(axis=1)
        # Row w rises from w to w + 1, so that one search draws for all paths.
        self._cumulative = (tempered / tempered[:, -1:] + np.arange(len(tempered))[:, None]).ravel()
        self._size = len(tempered)

    @property
    def plants(self) -> np.ndarray:
        """(COUNT, 4). The forward pass writes the next states into it."""
        return self._simulator.plant.T

    @property
    def weather(self) -> np.ndarray:
        """Each path's weather state."""
        return self._simulator.exogenous[dynamics.WEATHER].astype(np.int64)

    def clone(self, promise: np.ndarray) -> None:
        """Copy the most promising paths over others, which are chosen at random."""
        best = np.argsort(-promise, kind="stable")[:_CLONES]
        best = best[promise[best] > 0]
        replaced = TYPICAL + self._generator.choice(COUNT - TYPICAL, len(best), replace=False)
        self.plants[replaced] = self.plants[best]
        self._simulator.exogenous[dynamics.WEATHER, replaced] = self.weather[best]

    def move_weather(self) -> None:
        """Go on to the next period."""
        simulator = self._simulator
        is_tempered = self._generator.random(COUNT - TYPICAL) < _TEMPERED_SHARE
        chosen = TYPICAL + np.flatnonzero(is_tempered)
        before = self.weather[chosen]
        drawn = before + self._generator.random(len(chosen), np.float32)
        dynamics.move_weather(simulator.model, simulator.exogenous)
        after = np.searchsorted(self._cumulative, drawn, "right") - before * self._size
        simulator.exogenous[dynamics.WEATHER, chosen] = after

    def typical(self) -> Simulator:
        """A new simulator in the states of the typical paths, with weather of its own to come."""
        simulator = Simulator(TYPICAL, True, self._simulator.scenario)
        begin(simulator, int(self._generator.integers(2**63)))
        simulator.plant[:] = self._simulator.plant[:, :TYPICAL]
        simulator.exogenous[dynamics.WEATHER] = self.weather[:TYPICAL]
        return simulator

"""The Markov chain of a policy that gives a probability to each action, held in memory whole.

The forward pass follows one action in each state. This follows all of them, so it suits smaller
lattices. It holds every weather state of each cell that the policy can reach.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from exact_dp.evaluation.action_cache import TooManyStatesError
from exact_dp.evaluation.transitions import Choices, Lattice
from exact_dp.runtime.progress import Report, silent
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.simulator import default_start
from gridbalance_env.support.memory import budget_bytes

MOST_STATES = 15_000_000
_BATCH = 4096  # observations at once; a network's layers then stay in cache
_ENTRY_BYTES = 16

# From a batch of observations to each flat action's probability.
Probabilities = Callable[[np.ndarray], np.ndarray]


class Start(NamedTuple):
    """A distribution over the states of one period."""

    period: int
    cells: np.ndarray
    weather: np.ndarray
    probabilities: np.ndarray


class Step(NamedTuple):
    """One period of the chain. Arrays over its states are (cells, weather states)."""

    cells: np.ndarray
    usd: np.ndarray
    acting: sparse.csr_array  # from its states to those after the action
    codes: np.ndarray  # the action of each of that matrix's entries
    after: np.ndarray  # the cells after the action
    rounding: sparse.csr_array  # from those to the next period's cells


def start_of(lattice: Lattice, state: State | None = None) -> Start:
    """One observed state, or else the environment's default start."""
    if state is not None:
        return Start(int(state.period[0]), lattice.cells_of(state), state.weather, np.ones(1))
    weather = lattice.codec.weather
    cells = lattice.cells_of(default_start(lattice.codec.grid, weather.net_gw[0]))
    return Start(0, cells, np.arange(len(cells)), weather.stationary)


class StochasticChain:
    """One policy's transitions. Fill it with `ask_everywhere` or `explore`.

    Attributes:
        steps: one for each period.
    """

    def __init__(self, codec: Codec, policy: Probabilities, most: int = MOST_STATES) -> None:
        """It raises `TooManyStatesError` rather than hold over `most` states."""
        self.lattice = Lattice(codec)
        self.steps: list[Step] = []
        self._policy = policy
        self._most = most
        self._weather = codec.weather
        self._periods = codec.scenario.periods
        self._asked: list[list[tuple[np.ndarray, Choices]]] = [[] for _ in range(self._periods)]
        self._bytes_left = budget_bytes()

    def ask_everywhere(self, report: Report) -> None:
        """Hold every state of the lattice, with the cells in order."""
        cells = np.arange(self.lattice.cells)
        for period in range(self._periods):
            report("Asking the policy about every state", period / self._periods)
            self._ask(period, cells)
            self._join(period, cells, cells)  # at once, so that the answers' memory is used again

    def explore(self, start: Start, steps: int | None = None, report: Report = silent) -> None:
        """Hold all that can follow a start, or follow it within so many steps."""
        lattice = self.lattice
        seen = np.zeros((self._periods, lattice.cells), bool)
        most_cells = self._most // (self._periods * lattice.weather_states)
        cells = np.unique(start.cells)
        for step in itertools.islice(itertools.count(start.period), steps):
            period = step % self._periods
            cells = cells[~seen[period, cells]]
            if not len(cells):
                break
            seen[period, cells] = True
            if np.count_nonzero(seen[period]) > most_cells:
                raise TooManyStatesError(
                    f"It draws its actions, and can reach over {self._most // self._periods:,} "
                    "states in one period."
                )
            report("Asking the policy about the states that it reaches", 0.0)
            cells = np.unique(lattice.rounding[self._ask(period, cells)].indices).astype(np.int64)
        no_cells = np.zeros(0, np.int64)
        held = [np.concatenate([no_cells, *(own for own, _ in asked)]) for asked in self._asked]
        for period in range(self._periods):
            self._join(period, held[period], held[(period + 1) % self._periods])

    def _ask(self, period: int, cells: np.ndarray) -> np.ndarray:
        """Keep the policy's choices in these cells. Returns the cells that they lead to."""
        lattice = self.lattice
        is_reached = np.zeros(lattice.cells, bool)
        width = max(_BATCH // lattice.weather_states, 1)
        for first in range(0, len(cells), width):
            batch = cells[first : first + width]
            choices = lattice.choices(
                period, batch, self._policy(lattice.observations(period, batch))
            )
            self._bytes_left -= _ENTRY_BYTES * (len(choices.after) + 2 * len(choices.usd))
            if self._bytes_left < 0:
                raise TooManyStatesError("The states that it can reach exceed the memory budget.")
            self._asked[period].append((batch, choices))
            is_reached[choices.after] = True
        return np.flatnonzero(is_reached)

    def _join(self, period: int, cells: np.ndarray, next_cells: np.ndarray) -> None:
        """Turn a period's answers into the next `Step`."""
        lattice = self.lattice
        no_cells = np.zeros(0, np.int64)
        nothing = Choices(np.zeros(0), no_cells, np.zeros(0), no_cells, no_cells)
        parts = [choices for _, choices in self._asked[period]] or [nothing]
        choices = Choices(*map(np.concatenate, zip(*parts, strict=True)))
        self._asked[period].clear()
        is_reached = np.bincount(choices.after, minlength=lattice.cells) > 0
        after = np.flatnonzero(is_reached)
        acting = lattice.acting(choices, is_reached.cumsum() - 1, len(after))
        rounding = lattice.rounding[after][:, next_cells]
        usd = choices.usd.reshape(-1, lattice.weather_states)
        self.steps.append(Step(cells, usd, acting, choices.code, after, rounding))

    def distribution(self, start: Start) -> np.ndarray:
        """A start, as an array over its period's states."""
        step = self.steps[start.period]
        order = np.argsort(step.cells)
        places = order[np.searchsorted(step.cells, start.cells, sorter=order)]
        probabilities = np.zeros(step.usd.shape)
        probabilities[places, start.weather] = start.probabilities
        return probabilities

    def advance(self, period: int, probabilities: np.ndarray) -> np.ndarray:
        """The next period's distribution."""
        step = self.steps[period]
        after = (probabilities.ravel() @ step.acting).reshape(-1, probabilities.shape[1])
        return self._weather.advance(step.rounding.T @ after)

    def expect(self, period: int, values: np.ndarray) -> np.ndarray:
        """In each of a period's states, the expectation of values over the next period's."""
        step = self.steps[period]
        after = step.rounding @ self._weather.expect(values)
        return (step.acting @ after.ravel()).reshape(step.usd.shape)

    def following(self, period: int, probabilities: np.ndarray) -> Iterator[np.ndarray]:
        """This distribution, and that of every later step."""
        for step in itertools.count(period):
            yield probabilities
            probabilities = self.advance(step % self._periods, probabilities)

    def back_up_cycle(self, values: np.ndarray, discount: float, costs: bool) -> np.ndarray:
        """Period 0's flat values a cycle earlier, with or without that cycle's costs."""
        values = values.reshape(self.steps[0].usd.shape)
        for period in reversed(range(self._periods)):
            values = discount * self.expect(period, values)
            if costs:
                values += self.steps[period].usd
        return values.ravel()

    def advance_cycle(self, probabilities: np.ndarray) -> np.ndarray:
        """Period 0's flat distribution a cycle later."""
        probabilities = probabilities.reshape(self.steps[0].usd.shape)
        for period in range(self._periods):
            probabilities = self.advance(period, probabilities)
        return probabilities.ravel()

    def costs_usd(self, start: Start, steps: int) -> np.ndarray:
        """The expected cost of each of the first steps."""
        distributions = self.following(start.period, self.distribution(start))
        periods = (start.period + np.arange(steps)) % self._periods
        pairs = zip(periods, distributions, strict=False)
        return np.array([(self.steps[period].usd * now).sum() for period, now in pairs])

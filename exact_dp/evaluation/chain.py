"""The Markov chain that a policy induces on the lattice, with no state left out.

A state is given by its period and its number in that period's table, as `kernels.layout` numbers
it. The forward pass drops unlikely states. Nothing here does, so that what is found here about
recurrent classes is proved.
"""

import math
from typing import Annotated

import numpy as np
from scipy import sparse

from exact_dp.evaluation.action_cache import ActionCache
from exact_dp.kernels.flow import Distribution, ForwardPass
from exact_dp.kernels.lanes import LANES
from exact_dp.kernels.layout import Fleets, ordered_row, place_of
from exact_dp.kernels.shapes import Codes, CodeTable, Shares, Strips
from exact_dp.runtime.progress import Report
from gridbalance_env.support.arrays import Ints
from gridbalance_env.support.compiling import kernel


class StateSet:
    """A set of states. `counts` has their number in each period."""

    def __init__(self, words: np.ndarray, counts: np.ndarray) -> None:
        """`words` is (periods, strips), with one bit for each of a strip's 16 states."""
        self._strips = [np.flatnonzero(each != 0) for each in words]
        self._words = [each[strips] for each, strips in zip(words, self._strips, strict=True)]
        self.counts = counts

    def numbers(self, period: int) -> np.ndarray:
        """Its states in one period, in order."""
        place, lane = np.nonzero(_lanes(self._words[period]))
        return self._strips[period][place] * LANES + lane

    def holds(self, numbers: np.ndarray) -> np.ndarray:
        """Whether it has each of these states of period 0."""
        return np.isin(numbers, self.numbers(0))


def _lanes(words: np.ndarray) -> np.ndarray:
    """Words as (words, lanes) zeros and ones."""
    return np.unpackbits(words.astype("<u2").view(np.uint8), bitorder="little").reshape(-1, LANES)


def _words(lanes: np.ndarray) -> np.ndarray:
    """The reverse of `_lanes`, along the last axis."""
    return np.packbits(lanes, axis=-1, bitorder="little").view("<u2").astype(np.uint16)


@kernel
def _mark_successors(
    fleets: Fleets,
    actions: CodeTable,
    shape: tuple[int, int, int],
    next_weather: Annotated[Ints, "weather, width / lanes"],
    strips: Strips,
    members: Shares,
    codes: Codes,
    marked: Annotated[Ints, "all strips"],
) -> None:
    """Set the bit of every state that can follow one of `members`."""
    _, levels, width = shape
    words = width // LANES
    for n in range(len(strips)):
        row, level, w = place_of(shape, strips[n] * LANES)
        for lane in range(LANES):
            if members[n, lane] == 0:
                continue
            ordered = ordered_row(fleets, row, actions[codes[n, lane], 0])
            after = min(level + actions[codes[n, lane], 1], levels - 1)
            for way in range(4):
                if fleets.probability[ordered, way] > 0:
                    first = (fleets.outcome[ordered, way] * levels + after) * words
                    for word in range(words):
                        marked[first + word] |= next_weather[w + lane, word]


class PolicyChain:
    """One policy's transitions.

    Attributes:
        weather: the weather's transition matrix.
        width: the length of a table's weather axis. A state's number is cell * width + weather.
    """

    def __init__(self, flow: ForwardPass, answers: ActionCache) -> None:
        self.flow = flow
        self.answers = answers
        self.width = flow.shape[2]
        self.weather = sparse.csr_array(np.ones((1, 1)))
        for matrix in flow.weather.matrices:
            self.weather = sparse.kron(self.weather, sparse.csr_array(matrix), format="csr")
        can_follow = np.zeros((self.weather.shape[0], self.width), bool)
        can_follow[self.weather.nonzero()] = True
        self._next_weather = _words(can_follow)

    def distribution(self, numbers: np.ndarray, probabilities: np.ndarray) -> Distribution:
        """These states with these probabilities, in the form that the forward pass takes."""
        shares = probabilities / self.flow.weather.stationary[numbers % self.width]
        return self._in_strips(numbers, shares)[0]

    def states_of(self, now: Distribution) -> tuple[np.ndarray, np.ndarray]:
        """The reverse of `distribution`."""
        probabilities = now.shares * self.flow.weather_probabilities(now.strips)
        place, lane = np.nonzero(probabilities)
        return now.strips[place] * LANES + lane, probabilities[place, lane]

    def next_cells(self, period: int, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (n, 4) cells that each state's action and rounding lead to, with probabilities."""
        flow = self.flow
        members, place = self._in_strips(numbers, 1.0)
        codes = self.answers.codes(flow, period, members)[place, numbers % LANES]
        order, move = flow.codes.table[codes].T
        levels = flow.shape[1]
        row, level = np.divmod(numbers // self.width, levels)
        row = row + np.where(order > 0, order * (flow.fleets.blocks[row, 0] + 1), -order)
        after = np.minimum(level + move, levels - 1)
        return flow.fleets.outcome[row] * levels + after[:, None], flow.fleets.probability[row]

    def reachable(
        self, numbers: np.ndarray, most: float, report: Report, label: str
    ) -> StateSet | None:
        """All states that can follow these states of period 0, by breadth-first search.

        Returns None once any period has over `most` of them.
        """
        flow = self.flow
        seen = np.zeros((flow.scenario.periods, math.prod(flow.shape) // LANES), np.uint16)
        counts = np.zeros(len(seen), np.int64)
        marked = np.zeros_like(seen[0])
        np.bitwise_or.at(marked, numbers // LANES, (1 << (numbers % LANES)).astype(np.uint16))
        period = 0
        while True:
            marked &= ~seen[period]
            strips = np.flatnonzero(marked != 0)
            if not len(strips):
                return StateSet(seen, counts)
            members = _lanes(marked[strips])
            seen[period, strips] |= marked[strips]
            counts[period] += np.count_nonzero(members)
            if counts[period] > most:
                return None
            report(f"{label}: {counts.sum():,} states can be reached", 0.0)

            frontier = Distribution(strips, members.astype(flow.precision.dtype))
            codes = self.answers.codes(flow, period, frontier)
            marked[strips] = 0
            _mark_successors(
                flow.fleets,
                flow.codes.table,
                flow.shape,
                self._next_weather,
                *frontier,
                codes,
                marked,
            )
            period = (period + 1) % flow.scenario.periods

    def _in_strips(
        self, numbers: np.ndarray, shares: np.ndarray | float
    ) -> tuple[Distribution, np.ndarray]:
        """A distribution with these shares, and each state's place among its strips."""
        strips, place = np.unique(numbers // LANES, return_inverse=True)
        table: np.ndarray = np.zeros((len(strips), LANES), self.flow.precision.dtype)
        table[place, numbers % LANES] = shares
        return Distribution(strips, table), place

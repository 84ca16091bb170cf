"""The Markov chain that a policy induces on the lattice, with no state left out.

A state is given by its period and its number in that period's table, as `kernels.layout` numbers
it. The forward pass drops unlikely states. Nothing here does, so that what is found here about
recurrent classes is proved.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from scipy import sparse

from exact_dp.evaluation.action_cache import Answers
from exact_dp.kernels.flow import Choices, Distribution, ForwardPass
from exact_dp.kernels.lanes import LANES
from exact_dp.kernels.layout import Codes, CodeTable, Fleets, Shares, Strips, ordered_row, place_of
from exact_dp.runtime.progress import Report
from gridbalance_env.model import costs, physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.weather import drawn, transitions_of
from gridbalance_env.support.compiling import Floats, Ints, kernel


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


@kernel
def _fill_listed(
    choices: Choices, by_weather: Annotated[Floats, "width"], out: tuple[np.ndarray, ...]
) -> None:
    states, weights, codes = out
    i = 0
    for n, strip in enumerate(choices.strips):
        first = strip * LANES % len(by_weather)
        for lane in range(LANES):
            if choices.shares[n, lane] != 0:
                states[i] = strip * LANES + lane
                weights[i] = choices.shares[n, lane] * by_weather[first + lane]
                codes[i] = choices.codes[n, lane]
                i += 1


def listed(choices: Choices, by_weather: Annotated[Floats, "width"]) -> tuple[np.ndarray, ...]:
    """For each state and action with a share: the state, the share times a weight, and the code."""
    count = np.count_nonzero(choices.shares != 0)
    out = np.empty(count, np.int64), np.empty(count), np.empty(count, choices.codes.dtype)
    _fill_listed(choices, by_weather, out)
    return out


@kernel
def _fill_consequences(
    grid: Grid,
    fleets: Fleets,
    shape: tuple[int, int, int],
    power_gw: Annotated[Floats, "2, weather"],
    states: Annotated[Ints, "entries"],
    actions: Annotated[Ints, "entries, 2"],
    usd: Annotated[Floats, "entries"],
    after: Annotated[Ints, "entries"],
) -> None:
    """What each feasible action costs, and the state that it leaves before chance has its turn."""
    for i, number in enumerate(states):
        row, level, w = place_of(shape, number)
        ordered = ordered_row(fleets, row, actions[i, 0])
        move = float(actions[i, 1])
        capacity_gw = fleets.capacity_gw[ordered]
        usd[i] = costs.dispatch_usd(grid, capacity_gw, move, power_gw[0, w], power_gw[1, w])
        usd[i] += costs.cycling_usd(grid, float(actions[i, 0]))
        stored = int(physics.next_level(grid, float(level), move))
        after[i] = (ordered * shape[1] + stored) * shape[2] + w


def _distinct(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `np.unique` with its inverse. Where there are many, marking is quicker than sorting."""
    if 50 * len(numbers) < numbers.max():
        return np.unique(numbers, return_inverse=True)
    is_there = np.bincount(numbers) > 0
    return np.flatnonzero(is_there), (is_there.cumsum(dtype=np.int32) - 1)[numbers]


class Acting(NamedTuple):
    """The first half of a period, from some states. In the second, chance rounds and moves on."""

    usd: np.ndarray  # each state's expected cost
    matrix: sparse.csr_array  # from those states to the `after` states
    after: np.ndarray  # the sorted numbers of the states that the actions lead to


class PolicyChain:
    """One policy's transitions.

    Attributes:
        weather: the weather's transition matrix.
        rounding: the matrix of rounding the pending blocks, from cell to cell.
        width: the length of a table's weather axis. A state's number is cell * width + weather.
    """

    def __init__(self, flow: ForwardPass, answers: Answers) -> None:
        self.flow = flow
        self.answers = answers
        self.width = flow.shape[2]
        self.weather = flow.weather.sparse_transition
        rows, levels, _ = flow.shape
        places = np.repeat(np.arange(rows), 4), flow.fleets.outcome.ravel()
        by_row = sparse.csr_array((flow.fleets.probability.ravel(), places), shape=(rows, rows))
        by_row.eliminate_zeros()
        self._roundings = transitions_of(by_row)
        self.rounding = sparse.kron(by_row, sparse.eye_array(levels), format="coo").tocsr()
        self.rounding.eliminate_zeros()
        can_follow = np.zeros((self.weather.shape[0], self.width), bool)
        can_follow[self.weather.nonzero()] = True
        self._next_weather = _words(can_follow)

    def distribution(self, numbers: np.ndarray, probabilities: np.ndarray) -> Distribution:
        """These states with these probabilities, in the form that the forward pass takes."""
        shares = probabilities / self.flow.weather.stationary[numbers % self.width]
        return self._in_strips(numbers, shares)

    def states_of(self, now: Distribution) -> tuple[np.ndarray, np.ndarray]:
        """The reverse of `distribution`."""
        probabilities = now.shares * self.flow.weather_probabilities(now.strips)
        place, lane = np.nonzero(probabilities)
        return now.strips[place] * LANES + lane, probabilities[place, lane]

    def every_state(self) -> np.ndarray:
        """The numbers of all the states of a period, in order."""
        cells = np.arange(self.rounding.shape[0])
        return (cells[:, None] * self.width + np.arange(self.weather.shape[0])).ravel()

    def acting(self, period: int, numbers: np.ndarray) -> Acting:
        """What the policy does in some states, given in order."""
        flow = self.flow
        choices = self.answers.choices(flow, period, self._in_strips(numbers, 1.0))
        states, probabilities, codes = listed(choices, np.ones(self.width))
        power_gw = np.stack([flow.weather.demand_gw[period], flow.weather.renewable_gw[period]])
        actions = flow.codes.table[codes]
        usd, targets = np.empty(len(states)), np.empty_like(states)
        lattice = flow.grid, flow.fleets, flow.shape
        _fill_consequences(*lattice, power_gw, states, actions, usd, targets)
        sources = np.searchsorted(numbers, states).astype(np.int32)
        after, columns = _distinct(targets)
        matrix = sparse.csr_array((probabilities, (sources, columns)), (len(numbers), len(after)))
        return Acting(np.bincount(sources, probabilities * usd, len(numbers)), matrix, after)

    def drawn_cells(self, period: int, numbers: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """The distinct cells that follow some states of one weather, given in order.

        All use the same two numbers in [0, 1): one to pick the action, and one for the rounding.
        """
        flow = self.flow
        now = Distribution(numbers // LANES, np.zeros((len(numbers), LANES), flow.precision.dtype))
        lane = numbers[0] % LANES
        now.shares[:, lane] = 1
        strips, shares, codes = self.answers.choices(flow, period, now)
        taken = np.arange(len(numbers))
        if len(strips) > len(numbers):  # each state has a row for each action that it may take
            first, end = (np.searchsorted(strips, now.strips, side) for side in ("left", "right"))
            cumulative = np.append(0, shares[:, lane].cumsum(dtype=float))
            taken = np.searchsorted(cumulative, cumulative[first] + draws[0], "right") - 1
            taken = taken.clip(first, end - 1)
        order, move = flow.codes.table[codes[taken, lane]].T
        levels = flow.shape[1]
        row, level = np.divmod(numbers // self.width, levels)
        row = drawn(self._roundings, ordered_row(flow.fleets, row, order), draws[1]).astype(
            np.int64
        )
        return np.unique(row * levels + np.minimum(level + move, levels - 1))

    def chance(self, after: np.ndarray, following: np.ndarray) -> sparse.csr_array:
        """The matrix from states after the action to next period's, which are given in order."""
        cells = self.rounding[after // self.width].tocoo()
        weather = self.weather[after[cells.row] % self.width].tocoo()
        numbers = cells.col[weather.row].astype(np.int64) * self.width + weather.col
        places = cells.row[weather.row], np.searchsorted(following, numbers)
        entries = cells.data[weather.row] * weather.data
        return sparse.csr_array((entries, places), (len(after), len(following)))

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
            choices = self.answers.choices(flow, period, frontier)
            marked[strips] = 0
            _mark_successors(
                flow.fleets,
                flow.codes.table,
                flow.shape,
                self._next_weather,
                *choices,
                marked,
            )
            period = (period + 1) % flow.scenario.periods

    def _in_strips(self, numbers: np.ndarray, shares: np.ndarray | float) -> Distribution:
        """A distribution with these shares."""
        strips, place = np.unique(numbers // LANES, return_inverse=True)
        table: np.ndarray = np.zeros((len(strips), LANES), self.flow.precision.dtype)
        table[place, numbers % LANES] = shares
        return Distribution(strips, table)

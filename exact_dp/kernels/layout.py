"""How one period's table lies in memory: (fleet states, storage levels, weather states).

A fleet state is (k, u, d): k blocks dispatchable, u <= N - k pending up and d <= k pending down.
The committed capacity is k + u - d. Orders change u or d and leave k alone, so one k is one task.

                                   weather states, padded to `width`
                                  +------------+------------+-------+....+
    row 0      (0, 0, 0) level 0  |  strip 0   |  strip 1   |  strip 2   |  <- one cell
                         level 1  |  strip 3   |  strip 4   |  strip 5   |
                                  +------------+------------+-------+....+
    row 1      (0, 1, 0) level 0  |  strip 6   |  strip 7   |  strip 8   |
                         level 1  |  strip 9   |  strip 10  |  strip 11  |
                                  +------------+------------+-------+....+
    ...        by k, then u, then d

A *row* is one fleet state's values, a *cell* is one of its storage levels, and a *strip* is one
vector of 16 *lanes*. A state's *number* is its flat index: (row * levels + level) * width +
weather.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from exact_dp.kernels.lanes import LANES
from gridbalance_env.model import physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.compiling import Floats, Ints, kernel
from gridbalance_env.support.elementwise import Number, pure, where


class Bands(NamedTuple):
    """The chains' matrices as pairs of diagonals over the joint weather axis."""

    chain_end: np.ndarray  # (chains,): where each chain's bands end
    offset: np.ndarray  # (bands,): how far away the neighbouring states lie
    weight: np.ndarray  # (bands, 2, width): the probability of moving down and up by that much


def table_shape(scenario: Scenario) -> tuple[int, int, int]:
    """The shape of one period's table, padding included."""
    weather = math.prod(len(chain.values) for chain in scenario.chains)
    levels = scenario.storage.levels if scenario.storage else 1
    return math.comb(scenario.fleet.levels + 2, 3), levels, -(-weather // LANES) * LANES


def aligned(shape: Sequence[int], dtype: type = np.float64) -> np.ndarray:
    """Zeros on cache lines of their own.

    So no aligned vector straddles two lines, and no two threads' arrays share one.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 128, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def padded(values: np.ndarray, width: int, dtype: type = np.float64) -> np.ndarray:
    """A copy with zeros after the last weather state."""
    result = aligned((*values.shape[:-1], width), dtype)
    result[..., : values.shape[-1]] = values
    return result


def bands_of(matrices: Sequence[np.ndarray], width: int, dtype: type) -> Bands:
    """Only diagonals that hold a transition cost any work."""
    size = stride = math.prod(map(len, matrices))
    ends = []
    offsets = []
    weights = []
    for matrix in matrices or [np.ones((1, 1))]:
        stride //= len(matrix)
        level = np.arange(size) // stride % len(matrix)
        # A chain that never moves still gets one band, which copies the row.
        for jump in sorted(set(abs(np.subtract(*np.nonzero(matrix)))) - {0}) or [0]:
            down = np.pad(np.diagonal(matrix, -jump), (jump, 0))
            up = np.pad(np.diagonal(matrix, jump), (0, jump))
            offsets.append(jump * stride)
            weights.append([down[level], up[level]])
        ends.append(len(offsets))
    return Bands(np.array(ends), np.array(offsets), padded(np.array(weights), width, dtype))


@pure
def reach_of(grid: Grid) -> int:
    """The kernels' r. Without storage it is 1 all the same, and the moves are priced out."""
    return max(int(grid.max_move), 1)


@pure
def code_of(reach: int, order: Number, move: Number) -> Number:
    """One small integer for an action. `reach` is as in `reach_of`."""
    return order * (2 * reach + 1) + move + reach


@pure
def row_of(grid: Grid, k: Number, u: Number, d: Number) -> Number:
    """The row of a fleet state. Rows are ordered by k, then u, then d."""
    return k * (k + 1) * (3 * int(grid.blocks) + 5 - 2 * k) // 6 + u * (k + 1) + d


@kernel
def outcomes(
    grid: Grid, k: int, u: int, d: int
) -> tuple[float, tuple[int, int, int, int], float, float]:
    """A period's course once the order has made the pending blocks u and d.

    Returns the dispatchable GW; the four rows that rounding can lead to (neither, u, d and both
    rounded up); and the probabilities that u and that d round up.
    """
    committed = k + u - d
    capacity_gw, up, down = physics.ramp(grid, float(committed), float(u), float(d), 0.0)
    u0 = int(up)
    u1 = int(np.ceil(up))
    d0 = int(down)
    d1 = int(np.ceil(down))
    rows = (
        row_of(grid, committed - u0 + d0, u0, d0),
        row_of(grid, committed - u1 + d0, u1, d0),
        row_of(grid, committed - u0 + d1, u0, d1),
        row_of(grid, committed - u1 + d1, u1, d1),
    )
    return capacity_gw, rows, up - u0, down - d0


class Fleets(NamedTuple):
    """What each row stands for, and where rounding leads from it."""

    blocks: np.ndarray  # (rows, 3): k, u and d
    capacity_gw: np.ndarray  # (rows,)
    outcome: np.ndarray  # (rows, 4)
    probability: np.ndarray  # (rows, 4)


@kernel
def _fill_fleets(grid: Grid, fleets: Fleets) -> None:
    blocks, capacity_gw, outcome, probability = fleets
    for k in range(int(grid.blocks) + 1):
        for u in range(int(grid.blocks) - k + 1):
            for d in range(k + 1):
                row = row_of(grid, k, u, d)
                blocks[row, 0] = k
                blocks[row, 1] = u
                blocks[row, 2] = d
                capacity_gw[row], targets, p, q = outcomes(grid, k, u, d)
                probabilities = (1 - p) * (1 - q), p * (1 - q), (1 - p) * q, p * q
                for n in range(4):
                    outcome[row, n] = targets[n]
                    probability[row, n] = probabilities[n]


def fleets_of(grid: Grid) -> Fleets:
    """Tabulate `outcomes` for every fleet state."""
    count = row_of(grid, int(grid.blocks) + 1, 0, 0)
    blocks, outcome = np.empty((count, 3), np.int64), np.empty((count, 4), np.int64)
    fleets = Fleets(blocks, np.empty(count), outcome, np.empty((count, 4)))
    _fill_fleets(grid, fleets)
    return fleets


@kernel
def place_of(shape: tuple[int, int, int], number: int) -> tuple[int, int, int]:
    """The row, storage level and weather state of a state's number: its flat index in a table."""
    # A product with a reciprocal is much quicker than a division, and exact at any table's size.
    cell = int((number + 0.5) * (1 / shape[2]))
    row = int((cell + 0.5) * (1 / shape[1]))
    return row, cell - row * shape[1], number - cell * shape[2]


@pure
def ordered_row(fleets: Fleets, row: Number, order: Number) -> Number:
    """The row after a feasible order, which adds to u or to d."""
    return row + where(order > 0, order * (fleets.blocks[row, 0] + 1), -order)


def largest_first(grid: Grid) -> np.ndarray:
    """The dispatchable levels k, by their number of rows: the order for threads to take them in."""
    k = np.arange(int(grid.blocks) + 1)
    return np.argsort(-(k + 1) * (len(k) - k), kind="stable")


def capacity_classes(fleets: Fleets) -> tuple[np.ndarray, np.ndarray]:
    """The distinct dispatchable capacities, and each row's place among them.

    Round ramp rates make many fleet states alike in this, and then they share their prices.
    """
    scale = max(fleets.capacity_gw.max(), 1e-300)
    rounded = np.round(fleets.capacity_gw / scale, 13)
    _, first, place = np.unique(rounded, return_index=True, return_inverse=True)
    return fleets.capacity_gw[first], place


class ActionCodes:
    """A grid's actions as `code_of` numbers them, in the smallest type that holds them."""

    def __init__(self, grid: Grid) -> None:
        self.reach = reach_of(grid)
        blocks = int(grid.blocks)
        self.moves = 2 * self.reach + 1
        self.dtype = np.min_scalar_type(-(blocks + 1) * self.moves)
        self.unknown = np.iinfo(self.dtype).min  # no action has this code
        # Negative codes index this table from its end.
        codes = np.roll(
            np.arange(-blocks * self.moves, (blocks + 1) * self.moves), -blocks * self.moves
        )
        self.table = np.stack([codes // self.moves, codes % self.moves - self.reach], axis=1)

    def of(self, orders: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """The codes of a batch of actions."""
        return np.asarray(code_of(self.reach, orders, moves), self.dtype)


def numbers_of(
    grid: Grid, shape: tuple[int, int, int], plant: Sequence[np.ndarray], weather: np.ndarray
) -> np.ndarray:
    """The numbers of states, given as (committed, up, down, level) and their weather states."""
    committed, up, down, level = np.array(plant, np.int64)
    rows = row_of(grid, committed - up + down, up, down)
    return np.ravel_multi_index((rows, level, weather), shape)


# The arrays that the solver's kernels share, with their shapes.

Table = Annotated[Floats, "rows, levels, width"]
Tables = Annotated[Floats, "periods, rows, levels, width"]
Row = Annotated[Floats, "levels, width"]
ByWeather = Annotated[Floats, "width"]
ByMove = Annotated[Floats, "moves, width"]
PowerGw = Annotated[Floats, "2, width"]  # demand, and renewables

# A distribution over states, and what a policy does in each of them.
Strips = Annotated[Ints, "strips"]  # their numbers, in order
Shares = Annotated[Floats, "strips, lanes"]  # each state's probability, given its weather state
Codes = Annotated[Ints, "strips, lanes"]  # as `ActionCodes` numbers them
CodeTable = Annotated[Ints, "codes, 2"]  # each code's order and move

Tasks = Annotated[Ints, "N + 1"]  # the dispatchable levels, in the order for threads to take them
Queue = Annotated[Ints, "1"]  # the number of the next task, which threads share

"""A maximum of planes for each node, and its expectation over next period's weather."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from scipy import sparse

from exact_dp.kernels import lanes
from exact_dp.kernels.lanes import LANES
from gridbalance_env.support.arrays import Floats
from gridbalance_env.support.compiling import inner_kernel, kernel, large_kernel

Plant = tuple[float, float, float, float]  # committed, pending up, pending down, stored
Plane = tuple[float, float, float, float, float]  # a slope in each of those, and the intercept
INTERCEPT = 4
TERMS = 5
Blocks = Annotated[Floats, "blocks, TERMS, LANES"]
ABSENT = -1e300  # the intercept of a place that holds no plane


class Planes(NamedTuple):
    """Each node's planes fill whole blocks, so that 16 of them are evaluated at once."""

    first: np.ndarray  # (nodes + 1,): where each node's blocks begin
    blocks: np.ndarray


class Successors(NamedTuple):
    """Next period's nodes and their probabilities, by sparse rows."""

    first: np.ndarray
    node: np.ndarray
    probability: np.ndarray


def successors_of(matrix: sparse.csr_array) -> Successors:
    """From a matrix with a column for each node."""
    return Successors(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


@kernel
def empty_blocks(count: int) -> np.ndarray:
    """Room for so many blocks of planes."""
    blocks = np.zeros((count, TERMS, LANES))
    for block in range(count):
        for n in range(LANES):
            blocks[block, INTERCEPT, n] = ABSENT
    return blocks


def room_for(counts: np.ndarray) -> Planes:
    """Empty planes, for so many at each node."""
    first = np.append(0, np.cumsum(-(-counts // LANES)))
    return Planes(first, empty_blocks(first[-1]))


def joined(parts: Sequence[Planes]) -> Planes:
    """The nodes of several periods, one period after another."""
    sizes = np.concatenate([np.diff(part.first) for part in parts])
    return Planes(np.append(0, np.cumsum(sizes)), np.concatenate([part.blocks for part in parts]))


def unpacked(planes: Planes) -> tuple[np.ndarray, np.ndarray]:
    """Each node's number of planes, and all the planes as (planes, TERMS)."""
    present = planes.blocks[:, INTERCEPT] > ABSENT
    counts = np.add.reduceat(present.sum(axis=1), planes.first[:-1])
    return counts, planes.blocks.transpose(0, 2, 1)[present]


def packed(counts: np.ndarray, rows: np.ndarray) -> Planes:
    """The inverse of `unpacked`."""
    planes = room_for(counts)
    shifts = LANES * planes.first[:-1] - (np.cumsum(counts) - counts)
    places = np.arange(len(rows)) + np.repeat(shifts, counts)
    planes.blocks[places // LANES, :, places % LANES] = rows
    return planes


@inner_kernel
def plane_at(blocks: Blocks, place: int) -> Plane:
    """The plane in one place. Places are counted through all the blocks."""
    block = np.uint64(place) // np.uint64(LANES)
    n = np.uint64(place) % np.uint64(LANES)
    return (
        blocks[block, 0, n],
        blocks[block, 1, n],
        blocks[block, 2, n],
        blocks[block, 3, n],
        blocks[block, INTERCEPT, n],
    )


@inner_kernel
def put(blocks: Blocks, place: int, plane: Plane) -> None:
    """Write a plane in one place."""
    for term in range(TERMS):
        blocks[place // LANES, term, place % LANES] = plane[term]


@inner_kernel
def plant_at(plants: Annotated[Floats, "batch, 4"], i: int) -> Plant:
    """One row of a batch."""
    return plants[i, 0], plants[i, 1], plants[i, 2], plants[i, 3]


@inner_kernel
def height(plane: Plane, plant: Plant) -> float:
    """A plane's value in one state."""
    fleet = plane[0] * plant[0] + plane[1] * plant[1] + plane[2] * plant[2]
    return fleet + plane[3] * plant[3] + plane[INTERCEPT]


@inner_kernel
def highest(blocks: Blocks, first: int, end: int, plant: Plant) -> Plane:
    """The plane that is highest in one state, among those of the blocks from `first` to `end`."""
    best = lanes.splat(blocks, ABSENT)
    best_block = lanes.splat(blocks, float(first))
    for block in range(first, end):
        at = block * TERMS * LANES
        heights = lanes.load(blocks, at + INTERCEPT * LANES)
        heights = heights + lanes.load(blocks, at) * lanes.splat(blocks, plant[0])
        heights = heights + lanes.load(blocks, at + LANES) * lanes.splat(blocks, plant[1])
        heights = heights + lanes.load(blocks, at + 2 * LANES) * lanes.splat(blocks, plant[2])
        heights = heights + lanes.load(blocks, at + 3 * LANES) * lanes.splat(blocks, plant[3])
        best_block = lanes.if_less(best, heights, lanes.splat(blocks, float(block)), best_block)
        best = lanes.if_less(best, heights, heights, best)
    lower = lanes.less_bits(best, lanes.splat(blocks, lanes.greatest(best)))
    n = lanes.lowest_bit(~lower)
    return plane_at(blocks, LANES * int(lanes.lane(best_block, n)) + n)


@inner_kernel
def highest_at(planes: Planes, node: int, plant: Plant) -> Plane:
    """One node's highest plane in one state."""
    return highest(planes.blocks, planes.first[node], planes.first[node + 1], plant)


@large_kernel
def expected(planes: Planes, successors: Successors, row: int, plant: Plant) -> Plane:
    """The plane that touches the expected value in one state: the mean of each node's highest."""
    committed = up = down = level = intercept = 0.0
    for entry in range(successors.first[row], successors.first[row + 1]):
        plane = highest_at(planes, successors.node[entry], plant)
        probability = successors.probability[entry]
        committed += probability * plane[0]
        up += probability * plane[1]
        down += probability * plane[2]
        level += probability * plane[3]
        intercept += probability * plane[INTERCEPT]
    return committed, up, down, level, intercept


@kernel
def touching(
    planes: Planes, successors: Successors, plants: Annotated[Floats, "batch, 4"]
) -> tuple[np.ndarray, np.ndarray]:
    """The expected values of a batch, each with its own row of successors, and their slopes."""
    values = np.empty(len(plants))
    slopes = np.empty((len(plants), INTERCEPT))
    for i in range(len(plants)):
        plane = expected(planes, successors, i, plant_at(plants, i))
        values[i] = height(plane, plant_at(plants, i))
        for term in range(INTERCEPT):
            slopes[i, term] = plane[term]
    return values, slopes


def values_at(planes: Planes, nodes: np.ndarray, plants: np.ndarray) -> np.ndarray:
    """The values of a batch of states, each at its own node."""
    certain = Successors(np.arange(len(nodes) + 1), nodes.astype(np.int64), np.ones(len(nodes)))
    return touching(planes, certain, np.ascontiguousarray(plants))[0]

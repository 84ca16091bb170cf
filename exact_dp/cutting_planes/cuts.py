"""A maximum of cuts for each node, and its expectation over next period's weather."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from scipy import sparse

from exact_dp.kernels import lanes
from exact_dp.kernels.lanes import LANES
from exact_dp.kernels.layout import aligned
from gridbalance_env.support.compiling import Floats, Ints, kernel, large_kernel
from gridbalance_env.support.elementwise import Number, pure

Plant = Annotated[Floats, "4 x zones"]  # each zone's committed, pending up, pending down, stored
Cut = Annotated[Floats, "terms"]  # a slope in each of those, and then the intercept
Plants = Annotated[Floats, "batch, 4 x zones"]

ZERO: Any = np.int64(0)  # numba would compile a function once more for a literal 0
RARE_SHARE = 0.06
_ABSENT = -1e30  # the intercept of a place that holds no cut


class Cuts(NamedTuple):
    """Each node's cuts lie in consecutive places, from the start of a block of 16 places.

    The search for the highest takes most of a solve. It runs on a float32 copy, a block at a time.
    Its round-off can only pick a cut that is nearly the highest, and every cut is valid.
    """

    first: np.ndarray  # (nodes,): each node's first block
    sizes: np.ndarray  # (nodes,): how many cuts it has
    blocks: np.ndarray  # (blocks, terms, LANES), in float32
    rows: np.ndarray  # (places + LANES, terms); the spare ones let a vector be read from any row


class Successors(NamedTuple):
    """Next period's nodes and their probabilities, by sparse rows."""

    first: np.ndarray
    first_rare: np.ndarray  # where each row's rare entries begin; they come last
    node: np.ndarray
    probability: np.ndarray


class Lookup(NamedTuple):
    """Where each state of a batch finds its nodes."""

    successors: Successors
    rows: np.ndarray  # (batch,): its row of the successors
    offsets: np.ndarray  # (batch,): what is added to that row's nodes


class Search(NamedTuple):
    """One thread's room to find cuts in."""

    plant: np.ndarray  # the state that is asked about, in float32
    cut: np.ndarray  # the answer, padded to whole vectors
    work: np.ndarray  # (1,): roughly the nanoseconds spent, counted alike on every machine


def successors_of(matrix: sparse.csr_array) -> Successors:
    """From a matrix with a column for each node."""
    first = matrix.indptr.astype(np.int64)
    return Successors(first, first[1:], matrix.indices.astype(np.int64), matrix.data)


def ranked_successors(transition: np.ndarray) -> Successors:
    """With the likeliest first. A row's rare entries have at most `RARE_SHARE` between them."""
    nodes = np.argsort(-transition, axis=1, kind="stable")
    ranked = np.take_along_axis(transition, nodes, axis=1)
    is_possible = ranked > 0
    first = np.append(0, is_possible.sum(axis=1).cumsum())
    common = (ranked[:, ::-1].cumsum(axis=1) > RARE_SHARE).sum(axis=1)
    return Successors(first, first[:-1] + common, nodes[is_possible], ranked[is_possible])


@pure
def padded(size: Number) -> Number:
    """A size rounded up to whole vectors."""
    return (size + LANES - 1) // LANES * LANES


def new_search(fields: int) -> Search:
    """For states of so many numbers."""
    return Search(aligned([fields], np.float32), aligned([padded(fields + 1)]), aligned([1]))


def room_for(counts: Annotated[Ints, "nodes"], fields: int) -> Cuts:
    """No cuts yet, and room for so many at each node."""
    edges = np.append(0, np.cumsum(padded(counts) // LANES))
    blocks = aligned((edges[-1], fields + 1, LANES), np.float32)
    blocks[:, fields] = _ABSENT
    rows = np.zeros((LANES * (len(blocks) + 1), fields + 1))
    return Cuts(edges[:-1], aligned([len(counts)], np.int64), blocks, rows)


def _places(cuts: Cuts, counts: np.ndarray) -> np.ndarray:
    shifts = LANES * cuts.first - (np.cumsum(counts) - counts)
    return np.arange(counts.sum()) + np.repeat(shifts, counts)


def unpacked(cuts: Cuts) -> tuple[np.ndarray, np.ndarray]:
    """Each node's number of cuts, and all the cuts as (cuts, terms)."""
    return cuts.sizes, cuts.rows[_places(cuts, cuts.sizes)]


def packed(counts: np.ndarray, rows: np.ndarray) -> Cuts:
    """The inverse of `unpacked`."""
    cuts = room_for(counts.astype(np.int64), rows.shape[1] - 1)
    places = _places(cuts, counts)
    cuts.sizes[:] = counts
    cuts.rows[places] = rows
    cuts.blocks[places // LANES, :, places % LANES] = rows
    return cuts


def joined(parts: Sequence[Cuts]) -> Cuts:
    """The nodes of several periods, one period after another."""
    offsets = np.cumsum([0, *(len(part.blocks) for part in parts)])
    blocks = aligned((offsets[-1], *parts[0].blocks.shape[1:]), np.float32)
    return Cuts(
        np.concatenate([part.first + at for part, at in zip(parts, offsets[:-1], strict=True)]),
        np.concatenate([part.sizes for part in parts]),
        np.concatenate([part.blocks for part in parts], out=blocks),
        np.concatenate([*(part.rows[:-LANES] for part in parts), parts[0].rows[-LANES:]]),
    )


@kernel
def put(cuts: Cuts, place: int, cut: Cut) -> None:
    """Write a cut in one place. Places are counted through all the blocks."""
    for term in range(cuts.rows.shape[1]):
        cuts.rows[place, term] = cut[term]
        cuts.blocks[place // LANES, term, place % LANES] = cut[term]


@kernel
def append(cuts: Cuts, node: int, cut: Cut) -> None:
    """Add a cut to a node that has room for it."""
    put(cuts, LANES * cuts.first[node] + cuts.sizes[node], cut)
    cuts.sizes[node] += 1


@kernel
def clear(cuts: Cuts, node: int) -> None:
    """Take all its cuts from a node."""
    for block in range(cuts.first[node], cuts.first[node] + padded(cuts.sizes[node]) // LANES):
        for n in range(LANES):
            cuts.blocks[block, cuts.blocks.shape[1] - 1, n] = _ABSENT
    cuts.sizes[node] = 0


@kernel
def height(cut: Cut, plant: Plant) -> float:
    """A cut's value in one state."""
    total = cut[len(plant)]
    for zone in range(np.uint64(len(plant) // 4)):
        n = np.uint64(4) * zone
        one, two, three = n + np.uint64(1), n + np.uint64(2), n + np.uint64(3)
        total += (cut[n] * plant[n] + cut[one] * plant[one]) + (
            cut[two] * plant[two] + cut[three] * plant[three]
        )
    return total


@kernel
def ask(search: Search, plant: Plant) -> None:
    """Turn to a state."""
    for n in range(len(plant)):
        search.plant[n] = plant[n]


@kernel
def highest(cuts: Cuts, node: int, search: Search) -> int:
    """The place of a node's highest cut, in the state that was last asked about."""
    blocks = cuts.blocks
    plant = search.plant
    fields = len(plant)
    first = cuts.first[node]
    best = lanes.splat(blocks, _ABSENT)
    best_block = block = lanes.splat(blocks, 0.0)
    at = first * (fields + 1) * LANES
    for _ in range((cuts.sizes[node] + LANES - 1) // LANES):
        heights = lanes.load(blocks, at + fields * LANES)
        for zone in range(np.uint64(fields // 4)):
            n = np.uint64(4) * zone
            fleet = lanes.load(blocks, at) * lanes.splat(blocks, plant[n])
            fleet = fleet + lanes.load(blocks, at + LANES) * lanes.splat(
                blocks, plant[n + np.uint64(1)]
            )
            rest = lanes.load(blocks, at + 2 * LANES) * lanes.splat(blocks, plant[n + np.uint64(2)])
            rest = rest + lanes.load(blocks, at + 3 * LANES) * lanes.splat(
                blocks, plant[n + np.uint64(3)]
            )
            heights = heights + (fleet + rest)
            at += 4 * LANES
        at += LANES
        best_block = lanes.if_less(best, heights, block, best_block)
        best = lanes.if_less(best, heights, heights, best)
        block = block + lanes.splat(blocks, 1.0)
    lower = lanes.less_bits(best, lanes.splat(blocks, lanes.greatest(best)))
    lane = lanes.lowest_bit(~lower)
    return LANES * (first + int(lanes.lane(best_block, lane))) + lane


@kernel
def value_at(cuts: Cuts, node: int, plant: Plant, search: Search) -> float:
    """A node's value in one state; minus infinity if it has no cut."""
    if cuts.sizes[node] == 0:
        return -np.inf
    ask(search, plant)
    return height(cuts.rows[highest(cuts, node, search)], plant)


@large_kernel
def weighted_sum(
    cuts: Cuts, successors: Successors, first: int, end: int, offset: int, search: Search, out: Cut
) -> None:
    """Add up some entries' highest cuts, in the state that was last asked about."""
    terms = cuts.rows.shape[1]
    for at in range(0, terms, LANES):
        lanes.store(out, at, lanes.splat(out, 0.0))
    searched = 0
    for entry in range(first, end):
        node = offset + successors.node[entry]
        place = highest(cuts, node, search)
        probability = lanes.splat(out, successors.probability[entry])
        for at in range(0, terms, LANES):
            more = probability * lanes.load(cuts.rows, place * terms + at)
            lanes.store(out, at, lanes.load(out, at) + more)
        searched += cuts.sizes[node] * terms + 600
    search.work[0] += 0.06 * searched


@kernel
def _fill_touching(
    cuts: Cuts,
    lookup: Lookup,
    plants: Plants,
    search: Search,
    out: Annotated[Floats, "batch, 1 + 4 x zones"],
) -> None:
    successors = lookup.successors
    for i in range(len(plants)):
        ask(search, plants[i])
        first, end = successors.first[lookup.rows[i]], successors.first[lookup.rows[i] + 1]
        weighted_sum(cuts, successors, first, end, lookup.offsets[i], search, search.cut)
        out[i, 0] = height(search.cut, plants[i])
        for n in range(plants.shape[1]):
            out[i, 1 + n] = search.cut[n]


def touching(cuts: Cuts, lookup: Lookup, plants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a batch of states, the mean of their nodes' values, and its slopes."""
    out = np.empty((len(plants), 1 + plants.shape[1]))
    _fill_touching(cuts, lookup, np.ascontiguousarray(plants), new_search(plants.shape[1]), out)
    return out[:, 0], out[:, 1:]


def at_nodes(nodes: np.ndarray) -> Lookup:
    """Each state has one node of its own."""
    certain = Successors(np.arange(2), np.ones(1, np.int64), np.zeros(1, np.int64), np.ones(1))
    return Lookup(certain, np.zeros(len(nodes), np.int64), nodes.astype(np.int64))


def values_at(cuts: Cuts, nodes: np.ndarray, plants: np.ndarray) -> np.ndarray:
    """The values of a batch of states, each at its own node."""
    return touching(cuts, at_nodes(nodes), plants)[0]

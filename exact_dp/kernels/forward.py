"""One period forward for a distribution over the lattice.

The table is (rows, levels, width): a row for each fleet state, a *cell* for each of its storage
levels, and all weather states side by side. A *strip* is one vector of 16 of those. `layout` draws
it.

Few strips matter under any one policy. So a distribution is a sorted list of strip numbers,
(strips,), with their *shares*, (strips, 16): each state's probability given its weather state.

A period has two halves, both in vectors and both shared among threads by dispatchable level k:

1. `act` moves the shares to the cells that their actions lead to. Orders leave k alone.
2. `arrive` takes a row at a time: it gathers what rounding brings there, moves the weather, and
   lists the strips that are worth keeping.

Given the weather, moving a distribution forward is an expectation under the chains reversed in
time, so that step is the Bellman kernel's `expect`. Every sum has a fixed order, so the number of
threads changes nothing.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from exact_dp.kernels.bellman import expect
from exact_dp.kernels.lanes import (
    LANES,
    claim,
    if_less,
    less_bits,
    load,
    load_whole,
    lowest_bit,
    splat,
    store,
)
from exact_dp.kernels.layout import (
    Bands,
    ByWeather,
    Codes,
    CodeTable,
    Fleets,
    Queue,
    Shares,
    Strips,
    Tasks,
    ordered_row,
    place_of,
)
from gridbalance_env.support.compiling import Floats, Ints, kernel

_GATHERED = 1  # the one of `Scratch.rows` that `expect` reads
_MOVED = 4
_FAINT = 1e-3  # in a strip that is kept, shares down to this part of the floor are kept too


class Ordered(NamedTuple):
    """The shares between the two halves. Most pages of the table are never touched."""

    table: np.ndarray  # (rows, levels, width)
    cells: np.ndarray  # (rows, levels): which cells hold any
    rows: np.ndarray  # (rows,): which rows do
    kept: np.ndarray  # (N + 1, width): the shares' sums, for each k and weather state
    first_row: np.ndarray  # (N + 2,): where each k begins


class Inflows(NamedTuple):
    """The rounding of pending blocks, as a sparse matrix by the row that it leads to."""

    start: np.ndarray  # (rows + 1,): where each row's entries begin
    source: np.ndarray  # (entries,): the row that the shares come from
    probability: np.ndarray  # (entries,)


class Scratch(NamedTuple):
    """One thread's working rows."""

    rows: np.ndarray  # (5, levels, width): the four that `expect` needs, and its result
    levels: np.ndarray  # (levels,): the storage level that each line of those stands for
    scale: np.ndarray  # (width,)


class Tallies(NamedTuple):
    """Shares summed over all that a cost does not depend on. The last axis is the weather's."""

    by_capacity: np.ndarray  # (capacity classes, moves, width)
    by_level: np.ndarray  # (storage levels, moves, width)
    started: np.ndarray  # (width,): shares times the blocks started


@kernel
def _add(array: Annotated[Floats, "..., width"], at: int, lanes: Any) -> None:
    store(array, at, load(array, at) + lanes)


@kernel
def _acting_alike(shares: Shares, codes: Codes, n: int, bits: int) -> tuple[int, Any, int]:
    """Of strip n's lanes in `bits`, those that act as the lowest does.

    Returns their action's code, their shares with zeros elsewhere, and the bits that are left.
    """
    code = codes[n, lowest_bit(bits)]
    # Codes are whole numbers, so two are equal if the square of their gap is below a half.
    gap = load_whole(shares, codes, n * LANES) - splat(shares, code)
    half = splat(shares, 0.5)
    alike = if_less(gap * gap, half, load(shares, n * LANES), splat(shares, 0.0))
    bits_left = bits & ~less_bits(gap * gap, half)
    return code, alike, bits_left


@kernel
def _held(shares: Shares, n: int) -> int:
    """A bit for each of strip n's lanes that has a share."""
    return less_bits(splat(shares, 0.0), load(shares, n * LANES))


@kernel
def _clear(ordered: Ordered, k: int) -> None:
    """Zero only the cells that the last period used, so that the other pages stay untouched."""
    _, levels, width = ordered.table.shape
    zero = splat(ordered.table, 0.0)
    for row in range(ordered.first_row[k], ordered.first_row[k + 1]):
        if not ordered.rows[row]:
            continue
        ordered.rows[row] = False
        for level in range(levels):
            if ordered.cells[row, level]:
                ordered.cells[row, level] = False
                for w in range(0, width, LANES):
                    store(ordered.table, (row * levels + level) * width + w, zero)
    for w in range(0, width, LANES):
        store(ordered.kept, k * width + w, zero)


@kernel
def act(
    model: tuple[tuple, np.ndarray, tuple],
    edges: Annotated[Ints, "N + 2"],
    strips: Strips,
    shares: Shares,
    codes: Codes,
    tasks: Tasks,
    queue: Queue,
) -> None:
    """Fill `Ordered` from a distribution, whose strips of each k begin at `edges`.

    `model` is the `Fleets`, the table of `ActionCodes` and the `Ordered`. `codes` has the shape of
    `shares`, and a feasible action wherever there is a share. Threads share the `queue`.
    """
    fleets = Fleets(*model[0])
    actions = model[1]
    ordered = Ordered(*model[2])
    shape = ordered.table.shape
    _, levels, width = shape
    for _ in tasks:  # no thread can get more than all of them
        task = claim(queue)
        if task >= len(tasks):
            break
        k = tasks[task]
        _clear(ordered, k)
        for n in range(edges[k], edges[k + 1]):
            row, level, w = place_of(shape, strips[n] * LANES)
            _add(ordered.kept, k * width + w, load(shares, n * LANES))
            bits = _held(shares, n)
            while bits:  # once for each different action in the strip, and mostly just once
                code, alike, bits = _acting_alike(shares, codes, n, bits)
                order = actions[code, 0]
                move = actions[code, 1]
                target = ordered_row(fleets, row, order)
                after = min(level + move, levels - 1)
                _add(ordered.table, (target * levels + after) * width + w, alike)
                ordered.cells[target, after] = True
                ordered.rows[target] = True


@kernel
def _rescale(kept: Annotated[Floats, "N + 1, width"], scale: ByWeather) -> None:
    """What makes up for dropped shares, so that each weather state keeps its exact weight."""
    for w in range(len(scale)):
        total = 0.0
        for k in range(len(kept)):
            total += kept[k, w]
        scale[w] = 1 / total if total else 0.0


@kernel
def _gather(inflows: Inflows, ordered: Ordered, row: int, scratch: Scratch) -> int:
    """Put what reaches each cell of a row on a line of its own. Returns the number of lines."""
    _, levels, width = ordered.table.shape
    entries = range(inflows.start[row], inflows.start[row + 1])
    sources_held = 0
    for entry in entries:
        sources_held += ordered.rows[inflows.source[entry]]
    if not sources_held:
        return 0

    lines = scratch.rows[_GATHERED]
    count = 0
    for level in range(levels):
        reached = False
        for entry in entries:
            source = inflows.source[entry]
            if not ordered.cells[source, level]:
                continue
            probability = splat(lines, inflows.probability[entry])
            # The first inflow multiplies the old line by zero, which saves clearing it.
            keep = splat(lines, reached)
            for w in range(0, width, LANES):
                share = load(ordered.table, (source * levels + level) * width + w)
                more = probability * load(scratch.scale, w) * share
                at = count * width + w
                store(lines, at, keep * load(lines, at) + more)
            reached = True
        if reached:
            scratch.levels[count] = level
            count += 1
    return count


@kernel
def _collect(
    cell: int, line: ByWeather, floor: ByWeather, strips: Strips, shares: Shares, end: int
) -> int:
    """Add a cell's strips that have a share above the floor, from `end` on. Returns the new end."""
    zero = splat(floor, 0.0)
    faint = splat(floor, _FAINT)
    for w in range(0, len(floor), LANES):
        share = load(line, w)
        least = load(floor, w)
        # Every strip is written, and the next overwrites it unless it counts. A branch here
        # would often be mispredicted.
        strips[end] = (cell * len(floor) + w) // LANES
        store(shares, end * LANES, if_less(faint * least, share, share, zero))
        counts = less_bits(least, share) != 0
        end += counts
    return end


@kernel
def arrive(
    model: tuple[tuple, tuple, tuple],
    floor: ByWeather,
    strips: Strips,
    shares: Shares,
    ends: Annotated[Ints, "N + 1"],
    tasks: Tasks,
    queue: Queue,
    work: tuple[np.ndarray, ...],
) -> None:
    """Write the next period's distribution. Each k's strips begin at `ends[k]`, which moves on.

    `model` is the `Inflows`, the reversed weather's `Bands` and the `Ordered`. `floor` is each
    weather state's least share that keeps a strip.
    """
    inflows = Inflows(*model[0])
    bands = Bands(*model[1])
    ordered = Ordered(*model[2])
    scratch = Scratch(*work)
    levels = ordered.table.shape[1]
    _rescale(ordered.kept, scratch.scale)
    for _ in tasks:
        task = claim(queue)
        if task >= len(tasks):
            break
        k = tasks[task]
        end = ends[k]
        for row in range(ordered.first_row[k], ordered.first_row[k + 1]):
            count = _gather(inflows, ordered, row, scratch)
            if not count:
                continue
            moved = scratch.rows[_MOVED, :count]
            nothing_to_prefetch = (0, 0, 0, 0)
            expect(bands, scratch.rows, moved, moved, nothing_to_prefetch, False)
            for n in range(count):
                cell = row * levels + scratch.levels[n]
                end = _collect(cell, moved[n], floor, strips, shares, end)
        ends[k] = end


@kernel
def tally(
    fleets: Fleets,
    capacity_class: Annotated[Ints, "rows"],
    actions: CodeTable,
    strips: Strips,
    shares: Shares,
    codes: Codes,
    sums: Tallies,
) -> None:
    """Add one period's shares to `sums`. `capacity_class` is (rows,), and the rest as for `act`."""
    levels, moves, width = sums.by_level.shape
    for n in range(len(strips)):
        row, level, w = place_of((len(capacity_class), levels, width), strips[n] * LANES)
        bits = _held(shares, n)
        while bits:
            code, alike, bits = _acting_alike(shares, codes, n, bits)
            order = actions[code, 0]
            move = actions[code, 1] + moves // 2
            capacity = capacity_class[ordered_row(fleets, row, order)]
            _add(sums.by_capacity, (capacity * moves + move) * width + w, alike)
            _add(sums.by_level, (level * moves + move) * width + w, alike)
            _add(sums.started, w, splat(shares, max(order, 0)) * alike)

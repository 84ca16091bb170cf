"""One period of the Bellman recursion [19, 20, 25, 26], at constant work for each state.

Tables hold *future cost*: the expected cost from the next period on, by the next fleet state, the
next storage level and this period's weather. `back_up` turns one period's table into the one
before. It takes a row at a time through four steps, so that the row stays in cache:

1. price each storage move, unless a row of the same capacity has done so;
2. blend the four rounding outcomes;
3. minimise over storage moves, then over orders;
4. take the expectation over the weather, chain by chain.

Sums are written as x + p * (y - x), which leaves a constant exactly as it is. Otherwise float32
probabilities that miss one by 1e-8 would leak dollars from the millions in a table.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from exact_dp.kernels.lanes import LANES, claim, if_less, load, prefetch, splat, store, stream
from exact_dp.kernels.layout import (
    ActionCodes,
    Bands,
    ByMove,
    ByWeather,
    PowerGw,
    Queue,
    Row,
    Table,
    aligned,
    outcomes,
    reach_of,
    row_of,
)
from gridbalance_env.model import costs, physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.support.compiling import Floats, Ints, kernel

# Actions this close count as tied, and the one that does least is taken. Ties are common: wind
# costs the same curtailed as pumped into a full store.
TIE_USD = 1e-4
_PRICE_SLOTS = 256  # the built-in fleets have fewer distinct capacities than this


class Rows(NamedTuple):
    """What a step knows of the fleet states beforehand."""

    tasks: np.ndarray  # the levels k, in the order to take them
    capacity_gw: np.ndarray  # these two are as from `capacity_classes`
    capacity_class: np.ndarray
    needed: np.ndarray  # (rows,): which rows of the result to fill


class Scratch(NamedTuple):
    """One thread's working rows."""

    prices: np.ndarray  # (slots, moves, width)
    priced: np.ndarray  # (slots,): the capacity class whose prices each slot holds
    costs_usd: np.ndarray  # (2, width), always float64: for `costs.fill_dispatch_usd`
    blend: np.ndarray  # (levels + 2r, width): r levels below empty, and r above full
    spare: np.ndarray  # (4, levels, width): rows 1 and 2, with zeros around for bands to overhang
    # The best cost among larger starts, for each d, and (last) among larger shutdowns.
    best: np.ndarray  # (N + 2, levels, width)
    choice: np.ndarray  # as `best`: the actions that achieve it, in `ActionCodes`


def scratch_for(grid: Grid, shape: tuple[int, ...], dtype: type) -> Scratch:
    """Working rows for tables of `shape`."""
    rows, levels, width = shape
    reach = reach_of(grid)
    runs = int(grid.blocks) + 2
    slots = min(rows, _PRICE_SLOTS)
    blend = aligned((levels + 2 * reach, width), dtype)
    blend[:reach] = np.inf
    return Scratch(
        prices=aligned((slots, 2 * reach + 1, width), dtype),
        priced=np.empty(slots, np.int64),
        costs_usd=aligned((2, width), np.float64),
        blend=blend,
        spare=aligned((4, levels, width), dtype),
        best=aligned((runs, levels, width), dtype),
        choice=aligned((runs, levels, width), ActionCodes(grid).dtype.type),
    )


@kernel
def _price(
    grid: Grid,
    objective: np.ndarray | None,
    capacity_gw: float,
    power_gw: PowerGw,
    shift: ByWeather,
    costs_usd: Annotated[Floats, "2, width"],
    price: ByMove,
) -> None:
    for index in range(len(price)):
        move = float(index - reach_of(grid))
        if objective is None:
            costs.fill_dispatch_usd(grid, grid.steps, capacity_gw, move, power_gw, costs_usd)
        else:
            for w in range(price.shape[1]):
                costs_usd[0, w] = costs.weighted_dispatch_usd(
                    grid, objective, capacity_gw, move, power_gw[0, w], power_gw[1, w]
                )
        for w in range(price.shape[1]):
            cost = costs_usd[0, w] - shift[w]
            allowed = -move <= physics.max_release(grid, grid.top_level, power_gw[0, w])
            price[index, w] = cost if allowed & (move <= grid.max_move) else np.inf


@kernel
def _blend(
    future: Table,
    rows: tuple[int, int, int, int],
    up_probability: float,
    down_probability: float,
    discount: float,
    stops_when_full: float,
    blend: Annotated[Floats, "levels + 2r, width"],
) -> None:
    _, levels, width = future.shape
    size = levels * width
    margin = (len(blend) - levels) // 2 * width
    p = splat(blend, up_probability)
    q = splat(blend, down_probability)
    factor = splat(blend, discount)
    for at in range(0, size, LANES):
        neither = load(future, rows[0] * size + at)
        up = load(future, rows[1] * size + at)
        down = load(future, rows[2] * size + at)
        both = load(future, rows[3] * size + at)
        low = neither + p * (up - neither)
        high = down + p * (both - down)
        store(blend, margin + at, factor * (low + q * (high - low)))
    for at in range(margin + size, 2 * margin + size, LANES):
        # Charging past full is either ruled out, or stays at full.
        store(blend, at, splat(blend, np.inf) if stops_when_full else load(blend, at - width))


@kernel
def _least(left: Any, right: Any) -> Any:
    return if_less(left, right, left, right)


@kernel
def _minimise(scratch: Scratch, price: ByMove, d: int, start_usd: float, stop_usd: float) -> None:
    """Running minima over orders: either hold, or order one block and go on from there.

    The two costs are those of one more block, and infinite where none is left to order.
    """
    blend = scratch.blend
    best = scratch.best
    value = scratch.spare[1]
    levels, width = value.shape
    starts = d * levels * width
    stops = (len(best) - 1) * levels * width
    start = splat(best, start_usd)
    stop = splat(best, stop_usd)
    for w in range(0, width, LANES):
        # The first three moves, which are all of them by default, stay in registers.
        prices = load(price, w), load(price, width + w), load(price, 2 * width + w)
        low = load(blend, w)
        middle = load(blend, width + w)
        for level in range(levels):
            at = level * width + w
            high = load(blend, at + 2 * width)
            hold = _least(prices[0] + low, _least(prices[1] + middle, prices[2] + high))
            low = middle
            middle = high
            for move in range(3, len(price)):
                hold = _least(hold, _moving(price, blend, move, w, at))
            starting = _least(hold, load(best, starts + at) + start)
            stopping = _least(hold, load(best, stops + at) + stop)
            store(best, starts + at, starting)
            store(best, stops + at, stopping)
            store(value, at, _least(starting, stopping))


@kernel
def _prefer(cost: Any, action: Any, rival_cost: Any, rival: Any, tie: Any) -> tuple[Any, Any]:
    bar = cost - tie
    return if_less(rival_cost, bar, rival_cost, cost), if_less(rival_cost, bar, rival, action)


@kernel
def _moving(
    price: ByMove, blend: Annotated[Floats, "levels + 2r, width"], move: int, w: int, at: int
) -> Any:
    """The cost of a move, counted from the largest release, and of all that follows it."""
    line = move * price.shape[1]
    return load(price, line + w) + load(blend, line + at)


@kernel
def _choose(
    scratch: Scratch,
    price: ByMove,
    d: int,
    start_usd: float,
    stop_usd: float,
    out: Annotated[Ints, "levels, width"],
) -> None:
    """As `_minimise`, and write each state's action to `out`, in `ActionCodes`."""
    blend = scratch.blend
    best = scratch.best
    choice = scratch.choice
    value = scratch.spare[1]
    (levels, width) = value.shape
    reach = len(price) // 2
    starts = d * levels * width
    stops = (len(best) - 1) * levels * width
    start = splat(best, start_usd)
    stop = splat(best, stop_usd)
    tie = splat(best, TIE_USD)
    idle = splat(out, reach)
    step = splat(out, 1)
    block = splat(out, len(price))
    for level in range(0, levels * width, width):
        for w in range(0, width, LANES):
            at = level + w
            # The first three moves, which are all of them by default, need no loop.
            hold = _moving(price, blend, reach, w, at)
            charging = _moving(price, blend, reach + 1, w, at)
            releasing = _moving(price, blend, reach - 1, w, at)
            hold, held = _prefer(hold, idle, charging, idle + step, tie)
            hold, held = _prefer(hold, held, releasing, idle - step, tie)
            for rank in range(3, len(price)):
                move = reach + nth_move(rank)
                cost = _moving(price, blend, move, w, at)
                hold, held = _prefer(hold, held, cost, splat(out, move), tie)
            more = load(best, starts + at) + start
            action = load(choice, starts + at) + block
            starting, started = _prefer(hold, held, more, action, tie)
            more = load(best, stops + at) + stop
            action = load(choice, stops + at) - block
            stopping, stopped = _prefer(hold, held, more, action, tie)
            store(best, starts + at, starting)
            store(choice, starts + at, started)
            store(best, stops + at, stopping)
            store(choice, stops + at, stopped)
            cost, action = _prefer(starting, started, stopping, stopped, tie)
            store(value, at, cost)
            store(out, at, action)


@kernel
def nth_move(rank: int) -> int:
    """0, 1, -1, 2, -2, ...: the order of preference among tied moves."""
    return (rank + 1) // 2 if rank % 2 else -(rank // 2)


@kernel
def expect(
    bands: Bands,
    spare: Annotated[Floats, "4, levels, width"],
    out: Row,
    table: Table,
    soon: tuple[int, ...],
    streaming: bool,
) -> None:
    """Write the expectation of `spare[1]` over the next weather to the row `out`.

    This step works in cache alone, so it also fetches the rows `soon` of `table` from memory.
    With `streaming`, the result goes past the cache.
    """
    levels, width = out.shape
    source = spare[1]
    target = spare[2]
    band = 0
    fetched = 0
    for end in bands.chain_end:
        if end == len(bands.offset):
            target = out
        partial = source
        while band < end:
            offset = bands.offset[band]
            row = soon[min(fetched, len(soon) - 1)] * levels * width
            streamed = streaming and band == len(bands.offset) - 1
            for w in range(0, width, LANES):
                down = load(bands.weight, 2 * band * width + w)
                up = load(bands.weight, (2 * band + 1) * width + w)
                for level in range(levels):
                    at = level * width + w
                    prefetch(table, row + w * levels + level * LANES)
                    here = load(source, at)
                    total = load(partial, at) + down * (load(source, at - offset) - here)
                    total = total + up * (load(source, at + offset) - here)
                    if streamed:
                        stream(target, at, total)
                    else:
                        store(target, at, total)
            partial = target
            band = band + 1
            fetched = fetched + 1
        source, target = target, source


@kernel
def back_up(
    model: tuple[tuple, tuple, tuple],
    objective: np.ndarray | None,
    power_gw: PowerGw,
    discount: float,
    shift: ByWeather,
    future: Table,
    out: Table,
    streaming: bool,
    decisions: tuple[np.ndarray, np.ndarray, np.ndarray],
    queue: Queue,
    work: tuple[np.ndarray, ...],
) -> None:
    """Fill `out` from `future`, less `shift` in each weather state. Threads share the `queue`.

    `model` is the `Grid`, the `Bands` and the `Rows`. `power_gw` is (2, width), demand and
    renewables. `streaming` is as for `expect`. `decisions` is a table for the optimal actions, a
    table for the states' values, and which rows' values are wanted. All three may be empty.
    """
    grid = Grid(*model[0])
    bands = Bands(*model[1])
    rows = Rows(*model[2])
    scratch = Scratch(*work)
    actions, values, wanted = decisions
    for slot in range(len(scratch.priced)):
        scratch.priced[slot] = -1
    for _ in rows.tasks:
        task = claim(queue)
        if task >= len(rows.tasks):
            break
        k = rows.tasks[task]
        most_up = int(grid.blocks) - k
        for u in range(most_up, -1, -1):
            for d in range(k, -1, -1):
                row = row_of(grid, k, u, d)
                alike = rows.capacity_class[row]
                slot = alike % len(scratch.priced)
                price = scratch.prices[slot]
                if scratch.priced[slot] != alike:
                    capacity_gw = rows.capacity_gw[alike]
                    _price(grid, objective, capacity_gw, power_gw, shift, scratch.costs_usd, price)
                    scratch.priced[slot] = alike
                _, sources, up_probability, down_probability = outcomes(grid, k, u, d)
                _blend(
                    future,
                    sources,
                    up_probability,
                    down_probability,
                    discount,
                    grid.stops_when_full,
                    scratch.blend,
                )
                start_usd = grid.start_usd if u < most_up else np.inf
                stop_usd = 0.0 if d < k else np.inf
                if len(actions) == 0:
                    _minimise(scratch, price, d, start_usd, stop_usd)
                else:
                    _choose(scratch, price, d, start_usd, stop_usd, actions[row])
                    for at in range(0, values[row].size if wanted[row] else 0, LANES):
                        store(values[row], at, load(scratch.spare[1], at))
                if rows.needed[row]:
                    soon = outcomes(grid, k, u, d - 1) if d else outcomes(grid, k, max(u - 1, 0), k)
                    expect(bands, scratch.spare, out[row], future, soon[1], streaming)


@kernel
def change_range(old: Table, new: Table, low: ByWeather, high: ByWeather) -> None:
    """Widen `low` and `high`, (width,), to the least and greatest change in each weather state."""
    width = len(low)
    for row in range(0, old.size, width):
        for w in range(0, width, LANES):
            change = load(new, row + w) - load(old, row + w)
            store(low, w, _least(load(low, w), change))
            store(high, w, if_less(change, load(high, w), load(high, w), change))

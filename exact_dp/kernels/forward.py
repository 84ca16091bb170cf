"""Kernels that push a distribution over the lattice one period forward.

Mass is conditional on the weather, and `live` marks the fleet states that hold any.
"""

import numpy as np

from exact_dp.kernels.bellman import expect, reach_of
from exact_dp.kernels.layout import Bands, outcomes, row_of
from gridbalance_env.model import physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.support.compiling import inner_kernel, kernel

# A state with less mass than this is dropped, which leaves most fleet states empty. Even a billion
# such states lose only 1e-9.
_NEGLIGIBLE = 1e-18


@kernel
def courses(grid: Grid, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each fleet state: its dispatchable GW, its four outcomes and their chances."""
    capacity_gw = np.empty(count)
    rows, chances = np.empty((count, 4), np.int64), np.empty((count, 4))
    for k in range(int(grid.blocks) + 1):
        for u in range(int(grid.blocks) - k + 1):
            for d in range(k + 1):
                row = row_of(grid, k, u, d)
                capacity_gw[row], targets, p, q = outcomes(grid, k, u, d)
                for n in range(4):
                    rows[row, n] = targets[n]
                    chances[row, n] = (p if n % 2 else 1 - p) * (q if n // 2 else 1 - q)
    return capacity_gw, rows, chances


@inner_kernel
def act(
    grid: Grid,
    actions: np.ndarray,
    mass: np.ndarray,
    live: np.ndarray,
    ordered: np.ndarray,
    touched: np.ndarray,
    tallies: tuple[np.ndarray, ...],
    levels: np.ndarray,
) -> None:
    """Empty `mass` into `ordered`, by the fleet state after the order and the level after the move.

    Only fleet states whose k is among `levels` are taken; orders keep k, so threads never meet.
    The tallies gain the mass by (ordered fleet state, move, weather), by (k, level, move, weather)
    and, times the blocks started, by (k, weather).
    """
    reach, (by_fleet, by_level, started) = reach_of(grid), tallies
    moves, (_, height, width) = 2 * reach + 1, mass.shape
    for k in levels:
        for row in range(row_of(grid, k, 0, 0), row_of(grid, k + 1, 0, 0)):
            if not live[row]:
                continue
            for level in range(height):
                for w in range(width):
                    share, mass[row, level, w] = mass[row, level, w], 0.0
                    if share < _NEGLIGIBLE:
                        continue
                    order, move = 0, actions[row, level, w] + 0
                    if not 0 <= move < moves:
                        order, move = divmod(move, moves)
                        started[k, w] += share * max(order, 0)
                    target = row + (order * (k + 1) if order > 0 else -order)
                    after = int(physics.next_level(grid, float(level), float(move - reach)))
                    ordered[target, after, w] += share
                    touched[target] = True
                    by_fleet[target, move, w] += share
                    by_level[k, level, move, w] += share


@inner_kernel
def settle(
    bands: Bands,
    spare: np.ndarray,
    inflows: tuple[np.ndarray, np.ndarray, np.ndarray],
    ordered: np.ndarray,
    touched: np.ndarray,
    mass: np.ndarray,
    live: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Fill `rows` of `mass` from `ordered`: round the pending blocks, then move the weather.

    `inflows` is the rounding matrix by sparse rows. `bands` is the weather reversed in time, under
    which moving a conditional distribution forward is an expectation.
    """
    (starts, sources, chances), total = inflows, spare[1]
    for row in rows:
        live[row] = False
        for entry in range(starts[row], starts[row + 1]):
            if touched[sources[entry]]:
                source, keep = ordered[sources[entry]], 1.0 if live[row] else 0.0
                for level in range(total.shape[0]):
                    for w in range(total.shape[1]):
                        total[level, w] = keep * total[level, w] + chances[entry] * source[level, w]
                live[row] = True
        if live[row]:
            expect(bands, spare, mass[row], mass, (row, row, row, row))


@kernel
def dispatch(
    grid: Grid,
    capacity_gw: np.ndarray,
    demand_gw: np.ndarray,
    wind_gw: np.ndarray,
    by_fleet: np.ndarray,
) -> np.ndarray:
    """Expected fuel, part-load, min-gen and peaking dollars; curtailed, fleet, peaker and
    dispatchable GW."""
    sums = np.zeros(8)
    for row in range(len(by_fleet)):
        for index in range(by_fleet.shape[1]):
            draw_gw = physics.storage_gw(grid, float(index - reach_of(grid)))
            for w in range(len(demand_gw)):
                if by_fleet[row, index, w] > 0:
                    capacity, demand = capacity_gw[row], demand_gw[w] + draw_gw
                    total = physics.output_gw(grid, capacity, demand, wind_gw[w])
                    fleet, curtailed = min(total, capacity), total - (demand - wind_gw[w])
                    parts = physics.production_parts_usd(grid, total, capacity)
                    for n, value in enumerate((*parts, curtailed, fleet, total - fleet, capacity)):
                        sums[n] += by_fleet[row, index, w] * value
    return sums

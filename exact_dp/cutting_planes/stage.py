"""One period's linear program: the least cost now, plus the expected value of next period's planes.

Its decisions are the blocks started, the blocks stopped, the storage's draw and the energy kept.
Whatever the environment allows is feasible here, at no greater cost. The program may do more:

- start and stop blocks in one period;
- lose stored energy, which only pays if the store `stops_when_full`;
- curtail more than priority dispatch would, as `convex_cost` explains.

The tangent planes of both costs are generated as they are needed.
"""

from typing import NamedTuple

import numpy as np

from exact_dp.cutting_planes import simplex
from exact_dp.cutting_planes.planes import (
    ABSENT,
    INTERCEPT,
    Plane,
    Planes,
    Plant,
    Successors,
    empty_blocks,
    expected,
    height,
    highest,
    put,
)
from exact_dp.cutting_planes.simplex import COST, FUTURE, ONE, STATE, WIDTH, Basis, Row, product
from exact_dp.kernels.lanes import LANES
from gridbalance_env.model import convex_cost, costs, physics, yardsticks
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.physics import Grid
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.compiling import inner_kernel, kernel, large_kernel

START, STOP, DRAW, KEPT = range(4)
_LEAST_KEPT = 13  # the lane of the last limit, which depends on the range of draws
_POOL = 4 * LANES  # how many recent planes of the future cost are kept


class Stage(NamedTuple):
    """A scenario's program. The draw is measured in blocks, and money in `unit_usd`."""

    grid: Grid
    unit_usd: float
    limits: np.ndarray  # as in a `Basis`
    capacity_gw: np.ndarray  # a row that gives the dispatchable capacity
    next_plant: np.ndarray  # four rows that give the next state


class Period(NamedTuple):
    """What the program needs to know of one node."""

    power_gw: tuple[float, float]  # the demand and the renewables
    draws_gw: tuple[float, float]  # the least and the greatest draw
    most_blocks: tuple[float, float]  # that may be started, and that may be stopped
    future: Planes
    successors: Successors
    row: int  # of the successors


class Solver(NamedTuple):
    """One thread's basis, and a pool of planes that are quicker to search than to make again."""

    basis: Basis
    pool: np.ndarray
    pooled: np.ndarray  # (1,): how many planes have entered the pool


def _ramp_rows(grid: Grid) -> np.ndarray:
    """`physics.ramp` as three rows. It is linear in the state and in orders of either sign."""
    inside = np.array([2.0, 0.0, 0.0, 0.0])  # committed, up, down and the order
    changes = {STATE + n: np.eye(4)[n] for n in range(3)}
    changes |= {START: np.eye(4)[3], STOP: -np.eye(4)[3]}
    rows = np.zeros((3, WIDTH))
    for place, change in changes.items():
        after = physics.ramp(grid, *(inside + change))
        rows[:, place] = np.subtract(after, physics.ramp(grid, *inside))
    return rows


def stage_of(scenario: Scenario) -> Stage:
    """Write the physics as rows."""
    grid = grid_of(scenario, continuous=True)
    start, stop, draw, kept, _, _, committed, up, down, level, one = np.eye(WIDTH)
    charged = draw * physics.move_for(grid, grid.block_gw)
    released = -draw * physics.move_for(grid, -grid.block_gw)
    limits = [
        grid.blocks * one - committed - down - start,  # [9]
        committed - up - stop,  # [10]
        level + charged - kept,  # [24]
        level + released - kept,
    ]
    if grid.stops_when_full:
        limits += [grid.top_level * one - level - charged, kept - level]
    capacity_gw, next_up, next_down = _ramp_rows(grid)
    return Stage(
        grid,
        yardsticks.typical_price(grid) * grid.block_gw,
        simplex.limits_of(limits),
        capacity_gw,
        np.array([committed + start - stop, next_up, next_down, kept]),
    )


@kernel
def new_solver(stage: Stage) -> Solver:
    """`begin` makes it ready for a node."""
    pool = empty_blocks(_POOL // LANES)
    return Solver(simplex.new_basis(stage.limits), pool, np.zeros(1, np.int64))


@inner_kernel
def _cost_row(stage: Stage, period: Period, point: Row, row: Row) -> None:
    """Write the row that keeps the cost above its tangent plane at a point."""
    grid = stage.grid
    capacity_gw = max(product(stage.capacity_gw, point), 0.0)
    draw_gw = grid.block_gw * point[DRAW]
    usd, capacity_price, draw_price = convex_cost.tangent(
        grid, period.power_gw, period.draws_gw, capacity_gw, draw_gw
    )
    per_usd = 1.0 / stage.unit_usd
    for n in range(WIDTH):
        row[n] = -per_usd * capacity_price * stage.capacity_gw[n]
    row[START] -= per_usd * costs.cycling_usd(grid, 1.0)
    row[DRAW] = -per_usd * draw_price * grid.block_gw
    row[ONE] = -per_usd * usd
    row[COST] = 1.0


@inner_kernel
def _future_row(stage: Stage, plane: Plane, row: Row) -> None:
    """Write the row that keeps the future cost above a plane in the next state."""
    after = stage.next_plant
    for n in range(WIDTH):
        row[n] = -(
            plane[0] * after[0, n]
            + plane[1] * after[1, n]
            + plane[2] * after[2, n]
            + plane[3] * after[3, n]
        )
    row[ONE] = -plane[INTERCEPT]
    row[FUTURE] = 1.0


@inner_kernel
def next_plant(stage: Stage, point: Row) -> Plant:
    """The state that a point's decisions lead to."""
    after = stage.next_plant
    fleet = product(after[0], point), product(after[1], point), product(after[2], point)
    return (*fleet, product(after[3], point))


@inner_kernel
def _pooled(solver: Solver, plane: Plane) -> Plane:
    """Put a plane in the pool, over the oldest if it is full."""
    put(solver.pool, solver.pooled[0] % _POOL, plane)
    solver.pooled[0] += 1
    return plane


@large_kernel
def _restart(stage: Stage, period: Period, solver: Solver, plant: Plant) -> None:
    """Make a new basis, from the tangent planes of doing nothing in one state."""
    basis = solver.basis
    simplex.clear_point(basis, plant)
    basis.point[KEPT] = plant[3]
    _cost_row(stage, period, basis.point, basis.rows[COST])
    after = next_plant(stage, basis.point)
    plane = _pooled(solver, expected(period.future, period.successors, period.row, after))
    _future_row(stage, plane, basis.rows[FUTURE])
    simplex.start(basis)


@large_kernel
def begin(stage: Stage, period: Period, solver: Solver, plant: Plant) -> None:
    """Turn to a new node, starting from one of its states."""
    grid = stage.grid
    basis = solver.basis
    low_gw, high_gw = period.draws_gw
    simplex.set_bounds(basis, START, 0.0, period.most_blocks[0])
    simplex.set_bounds(basis, STOP, 0.0, period.most_blocks[1])
    simplex.set_bounds(basis, DRAW, low_gw / grid.block_gw, high_gw / grid.block_gw)
    simplex.set_bounds(basis, KEPT, 0.0, grid.top_level)
    if grid.stops_when_full:
        # The store's move is concave in the draw, so it is at least its chord.
        low = physics.move_for(grid, low_gw)
        slope = (physics.move_for(grid, high_gw) - low) / max(high_gw - low_gw, 1e-100)
        basis.limits[DRAW, _LEAST_KEPT] = -slope * grid.block_gw
        basis.limits[ONE, _LEAST_KEPT] = slope * low_gw - low

    for block in range(len(solver.pool)):
        for n in range(LANES):
            solver.pool[block, INTERCEPT, n] = ABSENT
    solver.pooled[0] = 0
    _restart(stage, period, solver, plant)


@inner_kernel
def _find_violated_plane(stage: Stage, period: Period, solver: Solver, tolerance: float) -> bool:
    """Whether either cost lies below a plane by more than the tolerance. That row is `entering`."""
    basis = solver.basis
    _cost_row(stage, period, basis.point, basis.entering)
    cost_shortfall = -product(basis.entering, basis.point)

    after = next_plant(stage, basis.point)
    blocks = (min(solver.pooled[0], _POOL) + LANES - 1) // LANES
    plane = highest(solver.pool, 0, blocks, after)
    future_shortfall = height(plane, after) - basis.point[FUTURE]
    if cost_shortfall > max(future_shortfall, tolerance):
        return True
    if future_shortfall <= tolerance:
        plane = expected(period.future, period.successors, period.row, after)
        if height(plane, after) - basis.point[FUTURE] <= tolerance:
            return False
        _pooled(solver, plane)
    _future_row(stage, plane, basis.entering)
    return True


@large_kernel
def _optimise(stage: Stage, period: Period, solver: Solver, plant: Plant, tolerance: float) -> None:
    basis = solver.basis
    simplex.move_to(basis, plant)
    for _ in range(simplex.MOST_PIVOTS):
        violated = simplex.find_violated_limit(basis)
        if not (violated or _find_violated_plane(stage, period, solver, tolerance)):
            return
        if not simplex.pivot(basis):
            return


@large_kernel
def solve(stage: Stage, period: Period, solver: Solver, plant: Plant, tolerance: float) -> Plane:
    """Solve the program in one state, and return the plane that touches its optimum there.

    The decisions are left in `solver.basis.point`. Each cost is found to within the tolerance.
    """
    basis = solver.basis
    for attempt in range(2):
        _optimise(stage, period, solver, plant, tolerance)
        plane = simplex.safe_plane(basis)
        loss = abs(height(plane, plant) - basis.point[COST] - basis.point[FUTURE])
        if loss <= tolerance or (attempt > 0 and np.isfinite(loss)):
            return plane
        _restart(stage, period, solver, plant)  # round-off has built up in the basis
    simplex.move_to(basis, plant)  # a poor plane, but still a safe one
    return simplex.safe_plane(basis)

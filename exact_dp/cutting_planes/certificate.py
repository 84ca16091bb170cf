"""Prove a lower bound on the average cost, from period 0's planes before and after some passes.

Backward passes never overstate the least cost. So over n cycles every policy's expected cost, plus
the old planes where it ends, is at least the new planes where it began, plus the shifts. If the new
planes lie above the old by at least some rise in every state, then repeating those n cycles costs
at least that rise plus the shifts each time. The rise may depend on the weather, since the weather
has its stationary distribution under every policy.
"""

import itertools
from typing import Annotated

import numpy as np

from exact_dp.cutting_planes import simplex
from exact_dp.cutting_planes.planes import (
    ABSENT,
    INTERCEPT,
    Plane,
    Planes,
    height,
    highest_at,
    plane_at,
)
from exact_dp.cutting_planes.simplex import COST, FUTURE, ONE, WIDTH, Basis, Row
from exact_dp.kernels.lanes import LANES
from gridbalance_env.model.physics import Grid
from gridbalance_env.support.arrays import Floats
from gridbalance_env.support.compiling import inner_kernel, kernel

_NO_STATE = 0.0, 0.0, 0.0, 0.0  # here the plant's state is the decision, and there is no parameter
_TOLERANCE = 1e-7


@inner_kernel
def _write(row: Row, variable: int, plane: Plane, sign: float) -> None:
    """The row that keeps a variable above a plane, or above its negative."""
    for n in range(WIDTH):
        row[n] = 0.0
    for n in range(INTERCEPT):
        row[n] = -sign * plane[n]
    row[ONE] = -sign * plane[INTERCEPT]
    row[variable] = 1.0


@inner_kernel
def _least_rise(basis: Basis, old: Plane, new: Planes, node: int) -> float:
    """At most the least height of a node's new planes above one old plane, over all states."""
    point = basis.point
    _write(basis.rows[COST], COST, old, -1.0)
    _write(basis.rows[FUTURE], FUTURE, plane_at(new.blocks, LANES * new.first[node]), 1.0)
    simplex.start(basis)
    simplex.move_to(basis, _NO_STATE)
    for _ in range(simplex.MOST_PIVOTS):
        if not simplex.find_violated_limit(basis):
            plant = point[0], point[1], point[2], point[3]
            plane = highest_at(new, node, plant)
            if height(plane, plant) <= point[FUTURE] + _TOLERANCE:
                break
            _write(basis.entering, FUTURE, plane, 1.0)
        if not simplex.pivot(basis):
            break
    rise = simplex.safe_plane(basis)[INTERCEPT]
    return rise if np.isfinite(rise) else -np.inf


@kernel
def _least_rises(
    grid: Grid, limits: Annotated[Floats, "WIDTH, LANES"], old: Planes, new: Planes
) -> np.ndarray:
    basis = simplex.new_basis(limits)
    for decision in range(3):
        simplex.set_bounds(basis, decision, 0.0, grid.blocks)
    simplex.set_bounds(basis, 3, 0.0, grid.top_level)
    rises = np.full(len(old.first) - 1, np.inf)
    for node in range(len(rises)):
        for place in range(LANES * old.first[node], LANES * old.first[node + 1]):
            plane = plane_at(old.blocks, place)
            if plane[INTERCEPT] > ABSENT:
                rises[node] = min(rises[node], _least_rise(basis, plane, new, node))
    return rises


def probes(grid: Grid) -> np.ndarray:
    """States spread over all that are possible, as further anchors for the new planes alone.

    Far from the policy's paths the planes are extrapolated, and they rise and fall from one pass to
    the next. The probes lift the new planes there well above the old ones.
    """
    sixths = grid.blocks * np.linspace(0, 1, 7)
    # The blocks that are running and will stay so, the committed ones, and those that are not off.
    fleets = itertools.combinations_with_replacement(sixths, 3)
    levels = np.unique(grid.top_level * np.linspace(0, 1, 3))
    return np.array([(m, m - a, c - m, level) for a, m, c in fleets for level in levels])


def least_rises(grid: Grid, old: Planes, new: Planes) -> np.ndarray:
    """For each weather state, a number that `new` less `old` is at least, in every plant state."""
    committed, up, down, *_, one = np.eye(WIDTH)
    limits = simplex.limits_of([committed - up, grid.blocks * one - committed - down])
    return _least_rises(grid, limits, old, new)

"""The dual simplex method, for minimising the sum of two convex functions of four decisions.

Each function has a variable that must lie above its tangent planes, so there are six variables.
A constraint is a *row* of factors on a *point*, and says that their product is at least zero:

    four decisions, the two functions' values, the plant's state, and the constant 1

The state is a parameter. Only the right-hand side depends on it, so a basis stays dual feasible
when the state changes. The caller finds violated rows, and `pivot` brings them into the basis.
"""

from typing import Annotated, NamedTuple

import numpy as np

from exact_dp.cutting_planes.planes import Plane, Plant
from exact_dp.kernels import lanes
from exact_dp.kernels.lanes import LANES
from gridbalance_env.support.arrays import Floats
from gridbalance_env.support.compiling import inner_kernel, kernel, large_kernel

# The places in a point or a row.
DECISIONS = 4
COST = 4
FUTURE = 5
VARIABLES = 6
STATE = 6  # the first of four
ONE = 10
WIDTH = 11
MOST_PIVOTS = 100  # in one solve; only round-off or cycling takes it so far
Row = Annotated[Floats, "WIDTH"]
_ROUND_OFF = 1e-9


class Basis(NamedTuple):
    """One thread's program, and the vertex that the method has reached."""

    # (WIDTH, LANES): a fixed row in each lane. Lanes 0 to 3 are the decisions' lower bounds,
    # and lanes 4 to 7 their upper bounds. A lane of zeros is never violated.
    limits: np.ndarray
    rows: np.ndarray  # (VARIABLES, WIDTH): the rows that hold with equality
    edges: np.ndarray  # (VARIABLES, VARIABLES): how the variables move as each row gains slack
    point: np.ndarray  # (WIDTH,)
    entering: np.ndarray  # (WIDTH,): the row that is to join the basis
    rates: np.ndarray  # (VARIABLES,): how quickly that row gains slack along each edge


@kernel
def new_basis(limits: Annotated[Floats, "WIDTH, LANES"]) -> Basis:
    """A basis with its own copy of the limits. `set_bounds` and `start` make it ready."""
    rows = np.zeros((VARIABLES, WIDTH))
    edges = np.zeros((VARIABLES, VARIABLES))
    return Basis(limits.copy(), rows, edges, np.zeros(WIDTH), np.zeros(WIDTH), np.zeros(VARIABLES))


def limits_of(rows: list[np.ndarray]) -> np.ndarray:
    """`Basis.limits`, from the rows other than the bounds."""
    bounds = np.eye(DECISIONS, WIDTH)
    limits = np.zeros((WIDTH, LANES))
    limits[:, : 2 * DECISIONS + len(rows)] = np.vstack([bounds, -bounds, *rows]).T
    return limits


@inner_kernel
def set_bounds(basis: Basis, decision: int, low: float, high: float) -> None:
    """Keep one decision within a finite range. Call `start` afterwards."""
    basis.limits[ONE, decision] = -low
    basis.limits[ONE, DECISIONS + decision] = high


@inner_kernel
def product(row: Row, point: Row) -> float:
    """A row's slack at a point. It is negative if the row is violated."""
    total = 0.0
    for n in range(WIDTH):
        total += row[n] * point[n]
    return total


@large_kernel
def start(basis: Basis) -> None:
    """Begin a dual feasible basis, once `rows[COST]` and `rows[FUTURE]` hold a plane of each.

    Each decision goes to the bound that those two planes prefer.
    """
    rows = basis.rows
    edges = basis.edges
    for i in range(VARIABLES):
        for j in range(VARIABLES):
            edges[i, j] = 1.0 if i == j else 0.0
    for i in range(DECISIONS):
        falls = rows[COST, i] + rows[FUTURE, i] > 0
        for n in range(WIDTH):
            rows[i, n] = basis.limits[n, i + DECISIONS * falls]
        edges[i, i] = rows[i, i]
        edges[i, COST] = -rows[COST, i] * edges[i, i]
        edges[i, FUTURE] = -rows[FUTURE, i] * edges[i, i]


@inner_kernel
def clear_point(basis: Basis, plant: Plant) -> None:
    """Set the point's state, and make its variables zero."""
    point = basis.point
    for j in range(VARIABLES):
        point[j] = 0.0
    point[STATE], point[STATE + 1], point[STATE + 2], point[STATE + 3] = plant
    point[ONE] = 1.0


@inner_kernel
def move_to(basis: Basis, plant: Plant) -> None:
    """Set the state, and find the basis's vertex there."""
    point = basis.point
    clear_point(basis, plant)
    for i in range(VARIABLES):
        slack = 0.0
        for n in range(STATE, WIDTH):
            slack += basis.rows[i, n] * point[n]
        for j in range(VARIABLES):
            point[j] -= slack * basis.edges[i, j]


@inner_kernel
def find_violated_limit(basis: Basis) -> bool:
    """Whether the point violates a limit. If so, that one is `entering`."""
    limits = basis.limits
    slacks = lanes.splat(limits, 0.0)
    for n in range(WIDTH):
        slacks = slacks + lanes.load(limits, n * LANES) * lanes.splat(limits, basis.point[n])
    violated = lanes.less_bits(slacks, lanes.splat(limits, -_ROUND_OFF))
    if not violated:
        return False
    first = lanes.lowest_bit(violated)
    for n in range(WIDTH):
        basis.entering[n] = limits[n, first]
    return True


@inner_kernel
def _multiplier(basis: Basis, i: int) -> float:
    return max(basis.edges[i, COST] + basis.edges[i, FUTURE], 0.0)


@inner_kernel
def _leaving(basis: Basis) -> int:
    """Harris's ratio test: among near ties, the largest pivot. -1 if no edge helps."""
    longest = np.inf
    for i in range(VARIABLES):
        if basis.rates[i] > _ROUND_OFF:
            longest = min(longest, (_multiplier(basis, i) + _ROUND_OFF) / basis.rates[i])
    leaving = -1
    largest = _ROUND_OFF
    for i in range(VARIABLES):
        if basis.rates[i] > largest and _multiplier(basis, i) <= longest * basis.rates[i]:
            leaving = i
            largest = basis.rates[i]
    return leaving


@inner_kernel
def pivot(basis: Basis) -> bool:
    """Bring `entering` into the basis. Returns False if round-off has made that impossible."""
    edges = basis.edges
    for i in range(VARIABLES):
        rate = 0.0
        for j in range(VARIABLES):
            rate += basis.entering[j] * edges[i, j]
        basis.rates[i] = rate
    leaving = _leaving(basis)
    if leaving < 0:
        return False

    slack = product(basis.entering, basis.point)
    per_rate = 1.0 / basis.rates[leaving]
    for j in range(VARIABLES):
        edge = edges[leaving, j] * per_rate
        for i in range(VARIABLES):
            edges[i, j] -= basis.rates[i] * edge
        edges[leaving, j] = edge
        basis.point[j] -= slack * edge
    for n in range(WIDTH):
        basis.rows[leaving, n] = basis.entering[n]
    return True


@large_kernel
def safe_plane(basis: Basis) -> Plane:
    """A plane in the state that lies below the program's optimum, however badly it was solved.

    The multipliers are not trusted. They are clipped at zero, those of each function's planes are
    scaled to sum to one, and the bounds absorb the reduced costs that remain (Neumaier and
    Shcherbina, 2004). If no such multipliers exist, the plane is NaN.
    """
    rows = basis.rows
    cost_sum = future_sum = 0.0
    for i in range(VARIABLES):
        cost_sum += _multiplier(basis, i) * rows[i, COST]
        future_sum += _multiplier(basis, i) * rows[i, FUTURE]
    if not (cost_sum > 0 and future_sum > 0):
        return np.nan, np.nan, np.nan, np.nan, np.nan

    lagrangian = basis.entering
    for n in range(WIDTH):
        lagrangian[n] = 0.0
    for i in range(VARIABLES):
        multiplier = _multiplier(basis, i)
        if rows[i, COST]:
            multiplier /= cost_sum
        elif rows[i, FUTURE]:
            multiplier /= future_sum
        for n in range(WIDTH):
            lagrangian[n] -= multiplier * rows[i, n]

    intercept = lagrangian[ONE]
    for j in range(DECISIONS):
        low = -basis.limits[ONE, j]
        high = basis.limits[ONE, DECISIONS + j]
        intercept += min(lagrangian[j] * low, lagrangian[j] * high)
    slopes = lagrangian[STATE], lagrangian[STATE + 1], lagrangian[STATE + 2], lagrangian[STATE + 3]
    return (*slopes, intercept)

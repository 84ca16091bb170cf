"""The dual simplex method, for minimising a sum of convex functions of some bounded decisions.

Each function has a variable that must lie above its tangent planes. A constraint is a *row* of
factors on a *point*, and says that their product is at least zero. Both are laid out as

    the decisions, the functions' values, the plants' state, the constant 1, padding

The state is a parameter. Only the right-hand side depends on it, so a basis stays dual feasible
when the state changes. The caller finds violated rows, and `pivot` brings them into the basis.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from exact_dp.cutting_planes.cuts import Cut, Plant, padded
from exact_dp.kernels import lanes
from exact_dp.kernels.lanes import LANES
from exact_dp.kernels.layout import aligned
from gridbalance_env.support.compiling import Floats, kernel, large_kernel

Row = Annotated[Floats, "width"]
Limits = Annotated[Floats, "width, limits"]

_ROUND_OFF = 1e-9


class Layout(NamedTuple):
    """Where the parts of a point end."""

    decisions: int
    variables: int  # the decisions and the functions
    one: int  # the place of the constant, which follows the state

    @property
    def width(self) -> int:
        """Of a point or a row."""
        return -(-(self.one + 1) // LANES) * LANES


class Basis(NamedTuple):
    """One thread's program, and the vertex that the method has reached."""

    layout: Layout
    bounds: np.ndarray  # (2, decisions): each decision's least and greatest value, both finite
    limits: np.ndarray  # a fixed row in each column. A column of zeros is never violated.
    rows: np.ndarray  # (variables, width): the rows that hold with equality
    # edges[j, i] is how variable j moves as row i gains slack. A last line has the objective's
    # rates, which are the rows' multipliers.
    edges: np.ndarray
    point: np.ndarray
    entering: np.ndarray  # the row that is to join the basis
    rates: np.ndarray  # how quickly that row gains slack along each edge


def new_basis(layout: Layout, limits: Limits) -> Basis:
    """A basis with its own copy of the limits. Its `bounds` and `start` make it ready."""
    count = layout.variables
    width = padded(layout.one + 1)
    own_limits = aligned(limits.shape)
    own_limits[:] = limits
    rows = aligned((count, width))
    edges = aligned((count + 1, padded(count)))
    vectors = aligned([width]), aligned([width]), aligned([padded(count)])
    return Basis(layout, aligned((2, layout.decisions)), own_limits, rows, edges, *vectors)


def limits_of(layout: Layout, rows: list[np.ndarray]) -> np.ndarray:
    """`Basis.limits`, from the rows other than the bounds."""
    limits = np.zeros((layout.width, -(-len(rows) // LANES) * LANES))
    limits[:, : len(rows)] = np.reshape(rows, (-1, layout.width)).T
    return limits


@kernel
def zero(row: Row) -> None:
    """Clear a vector whose length is whole lanes."""
    for at in range(0, len(row), LANES):
        lanes.store(row, at, lanes.splat(row, 0.0))


@kernel
def add(total: Row, factor: float, row: Row) -> None:
    """Add a multiple of one such vector to another."""
    for at in range(0, len(total), LANES):
        more = lanes.splat(total, factor) * lanes.load(row, at)
        lanes.store(total, at, lanes.load(total, at) + more)


@kernel
def copy(to: Row, row: Row) -> None:
    """Fill one such vector from another."""
    for at in range(0, len(to), LANES):
        lanes.store(to, at, lanes.load(row, at))


@kernel
def product(row: Row, point: Row) -> float:
    """A row's slack at a point. It is negative if the row is violated."""
    sums = lanes.splat(row, 0.0)
    for at in range(0, len(row), LANES):
        sums = sums + lanes.load(row, at) * lanes.load(point, at)
    return lanes.total(sums)


@kernel
def _write_bound(basis: Basis, row: Row, decision: int, is_upper: bool) -> None:
    zero(row)
    row[decision] = -1.0 if is_upper else 1.0
    row[basis.layout.one] = -row[decision] * basis.bounds[int(is_upper), decision]


@kernel
def objective(basis: Basis) -> float:
    """The sum of the functions' variables at the point."""
    total = 0.0
    for j in range(basis.layout.decisions, basis.layout.variables):
        total += basis.point[j]
    return total


@large_kernel
def start(basis: Basis) -> None:
    """Begin a dual feasible basis, once the row in each function's place holds a plane of it.

    Each decision goes to the bound that those planes prefer.
    """
    decisions, variables, _ = basis.layout
    rows = basis.rows
    edges = basis.edges
    for j in range(variables + 1):
        zero(edges[j])
    for j in range(decisions, variables):
        edges[j, j] = edges[variables, j] = 1.0
    for i in range(decisions):
        saving = 0.0
        for j in range(decisions, variables):
            saving += rows[j, i]
        _write_bound(basis, rows[i], i, saving > 0)
        edges[i, i] = rows[i, i]
        for j in range(decisions, variables):
            edges[j, i] = -rows[j, i] * rows[i, i]
        edges[variables, i] = abs(saving)


@kernel
def clear_point(basis: Basis, plant: Plant) -> None:
    """Set the point's state, and make its variables zero."""
    zero(basis.point)
    for n in range(len(plant)):
        basis.point[basis.layout.variables + n] = plant[n]
    basis.point[basis.layout.one] = 1.0


@kernel
def move_to(basis: Basis, plant: Plant) -> None:
    """Set the state, and find the basis's vertex there."""
    clear_point(basis, plant)
    slacks = basis.rates
    for i in range(basis.layout.variables):
        slacks[i] = product(basis.rows[i], basis.point)
    for j in range(basis.layout.variables):
        basis.point[j] = -product(basis.edges[j], slacks)


@kernel
def find_violated_limit(basis: Basis) -> bool:
    """Whether the point violates a bound or a limit. If so, the worst is `entering`."""
    point = basis.point
    worst = _ROUND_OFF
    found: Any = -1
    for j in range(np.uint64(basis.layout.decisions)):
        beyond = max(basis.bounds[0, j] - point[j], point[j] - basis.bounds[1, j])
        if beyond > worst:
            worst = beyond
            found = np.int64(j)
    if found >= 0:
        _write_bound(basis, basis.entering, found, point[found] > basis.bounds[1, found])
        return True
    limits = basis.limits
    for at in range(0, limits.shape[1], LANES):
        slacks = lanes.splat(limits, 0.0)
        for n in range(np.uint64(basis.layout.one + 1)):
            column = lanes.load(limits, np.int64(n) * limits.shape[1] + at)
            slacks = slacks + column * lanes.splat(limits, point[n])
        violated = lanes.less_bits(slacks, lanes.splat(limits, -_ROUND_OFF))
        if violated != 0:
            first = at + lanes.lowest_bit(violated)
            for n in range(np.uint64(len(limits))):
                basis.entering[n] = limits[n, first]
            return True
    return False


@kernel
def multiplier(basis: Basis, i: int) -> float:
    """Of one of the basis's rows."""
    return max(basis.edges[np.uint64(basis.layout.variables), i], 0.0)


@kernel
def _leaving(basis: Basis) -> int:
    """Harris's ratio test: among near ties, the largest pivot. -1 if no edge helps.

    Flows cost nothing, so a network's program is dual degenerate, and a plain test can cycle.
    """
    rates = basis.rates
    tiny = lanes.splat(rates, _ROUND_OFF)
    nothing = lanes.splat(rates, 0.0)
    multipliers = basis.edges[basis.layout.variables]
    steepest = 0.0  # the inverse of the longest step
    for at in range(0, len(rates), LANES):
        room = lanes.load(multipliers, at)
        room = lanes.if_less(room, nothing, nothing, room) + tiny
        steepest = max(steepest, lanes.greatest(lanes.quotient(lanes.load(rates, at), room)))
    leaving: Any = -1
    largest = _ROUND_OFF
    for i in range(np.uint64(basis.layout.variables)):
        if multipliers[i] * steepest <= rates[i] and rates[i] > largest:
            leaving = np.int64(i)
            largest = rates[i]
    return leaving


@kernel
def pivot(basis: Basis) -> bool:
    """Bring `entering` into the basis. Returns False if round-off has made that impossible."""
    edges = basis.edges
    rates = basis.rates
    variables = np.uint64(basis.layout.variables)
    for at in range(0, len(rates), LANES):
        sums = lanes.splat(rates, 0.0)
        for j in range(variables):
            sums = sums + lanes.splat(rates, basis.entering[j]) * lanes.load(edges[j], at)
        lanes.store(rates, at, sums)
    found = _leaving(basis)
    if found < 0:
        return False
    leaving = np.uint64(found)
    slack = product(basis.entering, basis.point)
    per_rate = 1.0 / rates[leaving]
    rates[leaving] -= 1.0  # so that the same sum divides the leaving edge by its rate
    for j in range(variables):
        edge = edges[j, leaving] * per_rate
        basis.point[j] -= slack * edge
        add(edges[j], -edge, rates)
    add(edges[variables], -edges[variables, leaving] * per_rate, rates)
    copy(basis.rows[leaving], basis.entering)
    return True


@kernel
def safe_cut(basis: Basis, out: Cut) -> None:
    """Write a plane in the state that lies below the optimum, however badly it was solved for.

    The multipliers are not trusted. They are clipped at zero, those of each function's planes are
    scaled to sum to one, and the bounds absorb the reduced costs that remain (Neumaier and
    Shcherbina, 2004). If no such multipliers exist, the intercept is NaN.
    """
    decisions, variables, one = basis.layout
    weights = basis.rates
    for i in range(variables):
        weights[i] = multiplier(basis, i)
    intercept = 0.0
    for j in range(decisions, variables):
        total = 0.0
        for i in range(variables):
            total += weights[i] * basis.rows[i, j]
        if not total > 0:
            intercept = np.nan
        elif abs(total - 1.0) > 1e-15:
            for i in range(variables):
                if basis.rows[i, j]:
                    weights[i] /= total
    lagrangian = basis.entering
    zero(lagrangian)
    for i in range(variables):
        add(lagrangian, -weights[i], basis.rows[i])
    for j in range(decisions):
        intercept += min(lagrangian[j] * basis.bounds[0, j], lagrangian[j] * basis.bounds[1, j])
    for n in range(one - variables):
        out[n] = lagrangian[variables + n]
    out[one - variables] = intercept + lagrangian[one]

"""One period's linear program: the least cost now, plus the expected value of next period's cuts.

Each zone's decisions are the blocks started, the blocks stopped, the storage's draw and the energy
kept. Each line's is its flow, and each loop of lines with a reactance has one equality.
Whatever the environment allows is feasible here, at no greater
cost. The program may do more:

- start and stop blocks in one period;
- lose stored energy, which only pays if the store `stops_when_full`;
- curtail more than priority dispatch would, as `convex_cost` explains.

Each zone's cost and the future cost lie above tangent planes, which are generated as needed.
"""

from typing import Annotated, NamedTuple

import numpy as np

from exact_dp.cutting_planes import cuts, simplex
from exact_dp.cutting_planes.cuts import Cut, Cuts, Plant, Search, Successors
from exact_dp.cutting_planes.simplex import Basis, Layout, Row
from exact_dp.kernels.layout import aligned
from gridbalance_env.model import convex_cost, costs, physics, power_flow, reference_prices
from gridbalance_env.model.merit_order import stacked_steps
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.system import System
from gridbalance_env.simulation.dynamics import steps_in
from gridbalance_env.simulation.samplers import GRID_FLOATS, packed, unpacked
from gridbalance_env.support.compiling import Floats, kernel, large_kernel, load_all
from gridbalance_env.support.elementwise import clip

START, STOP, DRAW, KEPT = range(4)  # a zone's decisions; the flows follow those of all zones
Power = Annotated[Floats, "zones, 2"]  # the demand and the renewables

_CAPACITY, _NEXT_UP, _NEXT_DOWN = range(3)
_POOL = 32  # how many recent cuts of the future cost are kept, times the square of the zones
_SAME_STATE = 1e-9
_DEAREST_UNIT = 20.0  # times the price at the peak
_MOST_PIVOTS = 20  # for each variable; only round-off or cycling takes a solve so far


class Stage(NamedTuple):
    """A system's program. Draws and flows are measured in `unit_gw`, and money in `unit_usd`."""

    layout: Layout
    unit_usd: float
    unit_gw: float
    flow_cost: float  # of one unit on a line; a policy uses it to take the least of equal flows
    grids: np.ndarray  # (zones, GRID_FLOATS)
    steps: np.ndarray | None  # in a market, as from `stacked_steps`
    ramps: np.ndarray  # (zones, 3, 5): `physics.ramp` as factors on start, stop and the fleet
    incidence: np.ndarray
    line_limits: np.ndarray
    limits: np.ndarray  # as in a `Basis`. The first are `begin`'s, one for each store that stops.


class Future(NamedTuple):
    """Next period's cuts, and where each row of the successors finds its nodes among them."""

    cuts: Cuts
    successors: Successors
    row: int
    offset: int


class Solver(NamedTuple):
    """One thread's basis, and a pool of cuts that are quicker to search than to make again."""

    basis: Basis
    pool: Cuts
    pooled: np.ndarray  # (1,): how many cuts have entered the pool
    pooled_at: np.ndarray  # the state of the latest
    parts: np.ndarray  # the common and the rare successors' part of a recent cut
    search: Search
    power_gw: np.ndarray  # the node's `Power`
    after: np.ndarray  # the state that the point's decisions lead to
    cut: np.ndarray  # what `solve` found
    tangents: np.ndarray  # (zones, 3): each zone's latest, as `convex_cost.tangent` gives it


def _ramp_factors(grid: Grid) -> np.ndarray:
    """`physics.ramp` is linear in the state, and in orders of either sign."""
    inside = np.array([2.0, 0.0, 0.0, 0.0])  # committed, up, down and the order
    changes = np.eye(4)[3], -np.eye(4)[3], *np.eye(4)[:3]
    after = [physics.ramp(grid, *(inside + change)) for change in changes]
    return np.subtract(after, physics.ramp(grid, *inside)).T


def _units(system: System) -> tuple[float, float]:
    """A usual block's cost over a period, and its size.

    The program's tolerances are in these units. So a source that is priced out, or a fleet of a
    token or a vast size, must not set them.
    """
    peak_gw = float(abs(system.power_gw).sum(axis=2).max()) or 1.0
    fleets = [grid for grid in system.grids if grid.blocks] or system.grids
    sizes_gw = np.clip([grid.block_gw for grid in fleets], peak_gw / 100, peak_gw)
    prices = np.minimum(
        [reference_prices.typical_price(grid) for grid in fleets], _DEAREST_UNIT * system.peak_price
    )
    return float((prices * sizes_gw).mean()), float(sizes_gw.mean())


def stage_of(system: System) -> Stage:
    """Write the physics as rows."""
    zones = len(system.grids)
    decisions = 4 * zones + len(system.line_gw)
    variables = decisions + zones + 1
    layout = Layout(decisions, variables, variables + 4 * zones)
    unit_usd, unit_gw = _units(system)
    unit = np.eye(layout.width)
    one = unit[layout.one]
    chords, limits = [], []
    for zone, grid in enumerate(system.grids):
        start, stop, draw, kept = unit[4 * zone :][:4]
        committed, up, down, level = unit[variables + 4 * zone :][:4]
        charged = draw * physics.move_for(grid, unit_gw)
        released = -draw * physics.move_for(grid, -unit_gw)
        if grid.stops_when_full:
            chords.append(kept - level)
            limits.append(grid.top_level * one - level - charged)
        limits += [
            grid.blocks * one - committed - down - start,  # [9]
            committed - up - stop,  # [10]
            level + charged - kept,  # [24]
            level + released - kept,
        ]
    laws = power_flow.voltage_laws(system.wiring, system.reactance) @ unit[4 * zones : decisions]
    return Stage(
        layout=layout,
        unit_usd=unit_usd,
        unit_gw=unit_gw,
        flow_cost=0.0,
        grids=np.array([packed(grid) for grid in system.grids]),
        steps=stacked_steps([grid.steps for grid in system.grids]),
        ramps=np.array([_ramp_factors(grid) for grid in system.grids]),
        incidence=system.wiring.incidence,
        line_limits=system.line_gw / unit_gw,
        limits=simplex.limits_of(layout, [*chords, *limits, *laws, *-laws]),
    )


@kernel
def grid_in(stage: Stage, zone: int) -> Grid:
    """One zone's. The result holds an array, so only another kernel may call this."""
    return unpacked(load_all(stage.grids[zone], GRID_FLOATS), steps_in(stage.steps, zone))


def new_solver(stage: Stage) -> Solver:
    """`turn_to` and `begin` make it ready for a node."""
    zones = len(stage.grids)
    fields = 4 * zones
    basis = simplex.new_basis(stage.layout, stage.limits)
    pool = cuts.room_for(np.full(1, _POOL * max(zones**2, 2)), fields)
    arrays = aligned((zones, 2)), aligned([fields]), aligned([fields + 1]), aligned((zones, 3))
    recent = aligned([1], np.int64), aligned([fields]), aligned((2, cuts.padded(fields + 1)))
    return Solver(basis, pool, *recent, cuts.new_search(fields), *arrays)


@kernel
def _ramped(stage: Stage, point: Row, zone: int, what: int) -> float:
    factors = stage.ramps[zone, what]
    own = point[4 * zone :]
    fleet = point[stage.layout.variables + 4 * zone :]
    orders = factors[0] * own[START] + factors[1] * own[STOP]
    return orders + (factors[2] * fleet[0] + factors[3] * fleet[1] + factors[4] * fleet[2])


@kernel
def _add_ramp(stage: Stage, row: Row, zone: int, what: int, weight: float) -> None:
    factors = stage.ramps[zone, what]
    own = row[4 * zone :]
    fleet = row[stage.layout.variables + 4 * zone :]
    own[START] += weight * factors[0]
    own[STOP] += weight * factors[1]
    for n in range(3):
        fleet[n] += weight * factors[2 + n]


@kernel
def _cost_shortfall(stage: Stage, solver: Solver, zone: int) -> float:
    """Find a zone's tangent at the point, and how far its cost's variable lies below that."""
    grid = grid_in(stage, zone)
    point = solver.basis.point
    bounds = solver.basis.bounds
    draw = 4 * zone + DRAW
    capacity_gw = max(_ramped(stage, point, zone, _CAPACITY), 0.0)
    drawn = point[draw]
    sent = 0.0  # a line's cost falls on the zone where it begins
    for line in range(len(stage.line_limits)):
        flow = stage.incidence[zone, line] * point[4 * len(stage.grids) + line]
        drawn += flow
        sent += abs(flow) if stage.incidence[zone, line] > 0 else 0.0
    draw_gw = stage.unit_gw * drawn
    power_gw = solver.power_gw[zone, 0], solver.power_gw[zone, 1]
    draws_gw = stage.unit_gw * bounds[0, draw], stage.unit_gw * bounds[1, draw]
    usd, capacity_price, price = convex_cost.tangent(grid, power_gw, draws_gw, capacity_gw, draw_gw)
    tangent = solver.tangents[zone]
    tangent[0], tangent[1], tangent[2] = usd, capacity_price, price
    usd += capacity_price * capacity_gw + price * draw_gw
    usd += costs.cycling_usd(grid, 1.0) * point[4 * zone + START]
    return usd / stage.unit_usd + stage.flow_cost * sent - point[stage.layout.decisions + zone]


@kernel
def _cost_row(stage: Stage, solver: Solver, zone: int, row: Row) -> None:
    """Write the row that keeps a zone's cost above its latest tangent."""
    grid = grid_in(stage, zone)
    per_usd = -1.0 / stage.unit_usd
    usd, capacity_price, price = load_all(solver.tangents[zone], 3)
    simplex.zero(row)
    _add_ramp(stage, row, zone, _CAPACITY, per_usd * capacity_price)
    row[4 * zone + START] += per_usd * costs.cycling_usd(grid, 1.0)
    row[4 * zone + DRAW] = per_unit = per_usd * price * stage.unit_gw
    for line in range(len(stage.line_limits)):
        at = 4 * len(stage.grids) + line
        row[at] = per_unit * stage.incidence[zone, line]
        if stage.incidence[zone, line] > 0:
            row[at] -= stage.flow_cost if solver.basis.point[at] > 0 else -stage.flow_cost
    row[stage.layout.one] = per_usd * usd
    row[stage.layout.decisions + zone] = 1.0


@kernel
def _future_row(stage: Stage, cut: Cut, row: Row) -> None:
    """Write the row that keeps the future cost above a cut in the next state."""
    simplex.zero(row)
    for zone in range(len(stage.grids)):
        at = 4 * zone
        row[at + START] = row[stage.layout.variables + at] = -cut[at]
        row[at + STOP] = cut[at]
        row[at + KEPT] = -cut[at + 3]
        _add_ramp(stage, row, zone, _NEXT_UP, -cut[at + 1])
        _add_ramp(stage, row, zone, _NEXT_DOWN, -cut[at + 2])
    row[stage.layout.one] = -cut[4 * len(stage.grids)]
    row[stage.layout.variables - 1] = 1.0


@kernel
def _find_next_state(stage: Stage, solver: Solver) -> None:
    point = solver.basis.point
    for zone in range(len(stage.grids)):
        at = 4 * zone
        after = solver.after[at:]
        after[0] = point[stage.layout.variables + at] + point[at + START] - point[at + STOP]
        after[1] = _ramped(stage, point, zone, _NEXT_UP)
        after[2] = _ramped(stage, point, zone, _NEXT_DOWN)
        after[3] = point[at + KEPT]


@large_kernel
def next_state(stage: Stage, solver: Solver, out: Plant) -> None:
    """Write the state that the point's decisions lead to, without what round-off has added."""
    _find_next_state(stage, solver)
    for zone in range(len(stage.grids)):
        grid = grid_in(stage, zone)
        committed, up, down, level = load_all(solver.after[4 * zone :], 4)
        out[4 * zone] = committed = clip(committed, 0.0, grid.blocks)
        out[4 * zone + 1] = clip(up, 0.0, committed)
        out[4 * zone + 2] = clip(down, 0.0, grid.blocks - committed)
        out[4 * zone + 3] = clip(level, 0.0, grid.top_level)


@large_kernel
def _expect(future: Future, solver: Solver, tolerance: float) -> None:
    """Leave a cut of the future cost at the next state in `solver.search.cut`.

    Most successors are rare, and any of their cuts is valid. So they are searched again only when
    the common ones' cuts have changed so much that theirs may be stale by the tolerance.
    """
    known, successors, row, offset = future
    search = solver.search
    common, rare = solver.parts[0], solver.parts[1]
    first_rare, end = successors.first_rare[row], successors.first[row + 1]
    cuts.ask(search, solver.after)
    cuts.weighted_sum(
        known, successors, successors.first[row], first_rare, offset, search, search.cut
    )
    change = cuts.height(search.cut, solver.after) - cuts.height(common, solver.after)
    if not cuts.RARE_SHARE * change <= tolerance:
        simplex.copy(common, search.cut)
        cuts.weighted_sum(known, successors, first_rare, end, offset, search, rare)
    simplex.add(search.cut, 1.0, rare)


@kernel
def _pool(solver: Solver) -> None:
    """Put that cut in the pool, over the oldest if it is full."""
    size = len(solver.pool.blocks) * solver.pool.blocks.shape[2]
    cuts.put(solver.pool, solver.pooled[0] % size, solver.search.cut)
    solver.pooled[0] += 1
    solver.pool.sizes[0] = min(solver.pooled[0], size)
    for n in range(len(solver.after)):
        solver.pooled_at[n] = solver.after[n]


@kernel
def _was_just_pooled(solver: Solver) -> bool:
    """Whether the latest cut was made at the next state. An optimum at a kink seldom moves."""
    distance = 0.0
    for n in range(len(solver.after)):
        distance += abs(solver.after[n] - solver.pooled_at[n])
    return distance < _SAME_STATE


@large_kernel
def turn_to(stage: Stage, solver: Solver, power_gw: Power) -> None:
    """Take a node's weather, and bounds that hold in all states, so that a cut does too."""
    bounds = solver.basis.bounds
    for zone in range(len(stage.grids)):
        grid = grid_in(stage, zone)
        at = 4 * zone
        solver.power_gw[zone, 0], solver.power_gw[zone, 1] = power_gw[zone, 0], power_gw[zone, 1]
        release = physics.max_release(grid, grid.top_level, power_gw[zone, 0])
        bounds[1, at + START] = bounds[1, at + STOP] = grid.blocks
        bounds[0, at + DRAW] = physics.storage_gw(grid, -release) / stage.unit_gw
        bounds[1, at + DRAW] = (
            physics.storage_gw(grid, physics.max_charge(grid, 0.0)) / stage.unit_gw
        )
        bounds[1, at + KEPT] = grid.top_level
    for line in range(len(stage.line_limits)):
        bounds[0, 4 * len(stage.grids) + line] = -stage.line_limits[line]
        bounds[1, 4 * len(stage.grids) + line] = stage.line_limits[line]
    cuts.clear(solver.pool, 0)
    solver.pooled[0] = 0


@large_kernel
def begin(stage: Stage, future: Future, solver: Solver, plant: Plant) -> None:
    """Make a new basis for the present bounds, from the tangents of doing nothing in one state."""
    basis = solver.basis
    chord = 0
    for zone in range(len(stage.grids)):
        grid = grid_in(stage, zone)
        if grid.stops_when_full:
            # The store's move is concave in the draw, so it is at least its chord.
            draw = 4 * zone + DRAW
            low_gw = stage.unit_gw * basis.bounds[0, draw]
            high_gw = stage.unit_gw * basis.bounds[1, draw]
            low = physics.move_for(grid, low_gw)
            slope = (physics.move_for(grid, high_gw) - low) / max(high_gw - low_gw, 1e-100)
            basis.limits[draw, chord] = -slope * stage.unit_gw
            basis.limits[stage.layout.one, chord] = slope * low_gw - low
            chord += 1
    simplex.clear_point(basis, plant)
    for zone in range(len(stage.grids)):
        basis.point[4 * zone + KEPT] = plant[4 * zone + 3]
        _cost_shortfall(stage, solver, zone)
        _cost_row(stage, solver, zone, basis.rows[stage.layout.decisions + zone])
    _find_next_state(stage, solver)
    _expect(future, solver, -np.inf)
    _pool(solver)
    _future_row(stage, solver.search.cut, basis.rows[stage.layout.variables - 1])
    simplex.start(basis)


@kernel
def _find_violated_plane(stage: Stage, future: Future, solver: Solver, tolerance: float) -> bool:
    """Whether any cost lies below a plane by more than the tolerance. That row is `entering`."""
    basis = solver.basis
    worst_zone = -1
    worst = tolerance / len(stage.grids)
    for zone in range(len(stage.grids)):
        shortfall = _cost_shortfall(stage, solver, zone)
        if shortfall > worst:
            worst_zone, worst = zone, shortfall
    _find_next_state(stage, solver)
    cuts.ask(solver.search, solver.after)
    pooled = solver.pool.rows[cuts.highest(solver.pool, 0, solver.search)]
    assumed = basis.point[stage.layout.variables - 1]
    shortfall = cuts.height(pooled, solver.after) - assumed
    if shortfall > max(worst, tolerance):
        _future_row(stage, pooled, basis.entering)
    elif worst_zone >= 0:
        _cost_row(stage, solver, worst_zone, basis.entering)
    elif _was_just_pooled(solver):
        return False
    else:
        _expect(future, solver, tolerance)
        if cuts.height(solver.search.cut, solver.after) - assumed <= tolerance:
            return False
        _pool(solver)
        _future_row(stage, solver.search.cut, basis.entering)
    return True


@kernel
def _optimise(
    stage: Stage, future: Future, solver: Solver, plant: Plant, tolerance: float, pivots: int
) -> None:
    basis = solver.basis
    variables = stage.layout.variables
    simplex.move_to(basis, plant)
    solver.search.work[0] += 150.0 * variables
    for _ in range(pivots):
        solver.search.work[0] += variables * (32.0 + 0.25 * variables)
        solver.search.work[0] += 2.0 * costs.kink_count(steps_in(stage.steps, 0))
        violated = simplex.find_violated_limit(basis)
        if not (violated or _find_violated_plane(stage, future, solver, tolerance)):
            return
        if not simplex.pivot(basis):
            return


@large_kernel
def solve(stage: Stage, future: Future, solver: Solver, plant: Plant, tolerance: float) -> float:
    """Solve the program in one state, to within the tolerance, and return its optimum.

    The decisions are left in `solver.basis.point`, and the cut at that state in `solver.cut`.
    """
    basis = solver.basis
    attempt = 0
    while True:
        # A third attempt makes no pivot. That gives a poor cut, but still a safe one.
        pivots = _MOST_PIVOTS * stage.layout.variables if attempt < 2 else 0
        _optimise(stage, future, solver, plant, tolerance, pivots)
        simplex.safe_cut(basis, solver.cut)
        optimum = cuts.height(solver.cut, plant)
        loss = abs(optimum - simplex.objective(basis))
        if loss <= tolerance or (attempt > 0 and np.isfinite(loss)) or attempt == 2:
            return optimum
        begin(stage, future, solver, plant)  # round-off has built up in the basis
        attempt += 1


@kernel
def price(stage: Stage, solver: Solver, zone: int) -> float:
    """What one more GW of a zone's demand would cost in the solved program, in dollars."""
    basis = solver.basis
    total = 0.0
    for i in range(stage.layout.variables):
        if basis.rows[i, stage.layout.decisions + zone]:
            total -= simplex.multiplier(basis, i) * basis.rows[i, 4 * zone + DRAW]
    return total * stage.unit_usd / stage.unit_gw

"""The cuts' greedy policy in the continuous environment, and their use as a control variate."""

from typing import Annotated, NamedTuple

import numpy as np
from scipy import sparse

from exact_dp.cutting_planes import simplex
from exact_dp.cutting_planes import stage as stages
from exact_dp.cutting_planes.cuts import (
    Cuts,
    Lookup,
    Plant,
    Plants,
    successors_of,
    touching,
    values_at,
)
from exact_dp.cutting_planes.stage import DRAW, KEPT, START, STOP, Future, Solver, Stage, stage_of
from exact_dp.kernels.threads import Team, thread_count
from gridbalance_env.model import convex_cost, physics
from gridbalance_env.model.merit_order import MWH_PER_GW_PERIOD
from gridbalance_env.scenario.catalog import Model
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.support.compiling import Floats, kernel, large_kernel

_TOLERANCE = 2e-6  # in the program's unit of money: about two cents a period on miso-coal
_FLOW_COST = 3e-4  # of a usual price: about two cents a MWh
_NOTHING = 1e-7  # of a block, or of a period's storage move
_FLOAT32_ERROR = 1e-6
_STATES_PER_ZONE = 10_000  # of the lattice, which take as long as a further zone of one program


class Decisions(NamedTuple):
    """What the programs of a batch of states give."""

    choices: np.ndarray  # (batch, parts): each zone's order and move, then each flow
    prices: np.ndarray  # (batch, zones): what one more GW of demand would cost, in dollars
    work: np.ndarray  # as in a `Search`
    losses: np.ndarray  # what each choice costs above the relaxed program's, in that one's unit


@kernel
def _solved(stage: Stage, future: Future, solver: Solver, plant: Plant) -> float:
    stages.begin(stage, future, solver, plant)
    stages.solve(stage, future, solver, plant, _TOLERANCE)
    return simplex.objective(solver.basis)


@large_kernel
def _branch(
    stage: Stage,
    future: Future,
    solver: Solver,
    plant: Plant,
    first: tuple[int, int],
    second: tuple[int, int],
) -> float:
    """Set one of these two bounds to zero, whichever costs less. Returns that cost."""
    bounds = solver.basis.bounds
    before = bounds[first], bounds[second]
    bounds[first] = 0.0
    with_first = _solved(stage, future, solver, plant)
    bounds[first], bounds[second] = before[0], 0.0
    with_second = _solved(stage, future, solver, plant)
    if with_second <= with_first:
        return with_second
    bounds[first], bounds[second] = 0.0, before[1]
    return _solved(stage, future, solver, plant)


@kernel
def _loses_energy(stage: Stage, solver: Solver, plant: Plant, zone: int) -> bool:
    """Whether the program keeps less than the draw leaves in a store that may not waste any."""
    grid = stages.grid_in(stage, zone)
    point, bounds = solver.basis.point, solver.basis.bounds
    at = 4 * zone
    stored = plant[at + 3] + physics.move_for(grid, stage.unit_gw * point[at + DRAW])
    is_lost = stored - point[at + KEPT] > _NOTHING * grid.max_move
    return grid.stops_when_full > 0 and is_lost and bounds[0, at + DRAW] < 0 < bounds[1, at + DRAW]


@kernel
def _one_way(stage: Stage, future: Future, solver: Solver, plant: Plant) -> tuple[float, float]:
    """Solve, and then keep each store and each fleet that goes both ways to the better one.

    Returns the costs before and after that.
    """
    point = solver.basis.point
    relaxed = least = _solved(stage, future, solver, plant)
    for zone in range(len(stage.grids)):
        at = 4 * zone
        if _loses_energy(stage, solver, plant, zone):
            least = _branch(stage, future, solver, plant, (0, at + DRAW), (1, at + DRAW))
        if min(point[at + START], point[at + STOP]) >= _NOTHING:
            least = _branch(stage, future, solver, plant, (1, at + STOP), (1, at + START))
    return relaxed, least


@kernel
def _write_decisions(stage: Stage, solver: Solver, out: Decisions, i: int) -> None:
    point = solver.basis.point
    zones = len(stage.grids)
    for zone in range(zones):
        draw_gw = stage.unit_gw * point[4 * zone + DRAW]
        out.choices[i, 2 * zone] = point[4 * zone + START] - point[4 * zone + STOP]
        out.choices[i, 2 * zone + 1] = physics.move_for(stages.grid_in(stage, zone), draw_gw)
        out.prices[i, zone] = stages.price(stage, solver, zone)
    for line in range(len(stage.line_limits)):
        out.choices[i, 2 * zones + line] = stage.unit_gw * point[4 * zones + line]


@large_kernel
def _decide(
    stage: Stage, future: Future, solver: Solver, plant: Plant, out: Decisions, i: int
) -> None:
    """Write the best choice in one state, once the solver has been turned to its node.

    A single grid's draws are split wherever the program is a relaxation, so that it is exact on
    each part. In a network the parts would multiply, so only `_one_way` splits them.
    """
    grid = stages.grid_in(stage, 0)
    bounds = solver.basis.bounds
    demand_gw, renewable_gw = solver.power_gw[0, 0], solver.power_gw[0, 1]
    low_gw = physics.storage_gw(grid, -physics.max_release(grid, plant[3], demand_gw))
    high_gw = physics.storage_gw(grid, physics.max_charge(grid, plant[3]))
    surplus_ends_gw = convex_cost.surplus_ends_gw(grid, demand_gw, renewable_gw)
    charging_begins_gw = 0.0 if grid.stops_when_full and len(stage.grids) == 1 else np.inf
    most_started, most_stopped = bounds[1, START], bounds[1, STOP]
    best = np.inf
    while True:
        end_gw = high_gw
        for kink_gw in (surplus_ends_gw, charging_begins_gw):
            if low_gw < kink_gw < end_gw:
                end_gw = kink_gw
        bounds[0, DRAW], bounds[1, DRAW] = low_gw / stage.unit_gw, end_gw / stage.unit_gw
        bounds[1, START], bounds[1, STOP] = most_started, most_stopped
        relaxed, found = _one_way(stage, future, solver, plant)
        if found < best:
            best = found
            out.losses[i] = found - relaxed
            _write_decisions(stage, solver, out, i)
        if end_gw == high_gw:
            return
        low_gw = end_gw


@kernel
def _fill_decisions(
    stage: Stage,
    solver: Solver,
    cuts: Cuts,
    ahead: Lookup,
    plants: Plants,
    power_gw: Annotated[Floats, "batch, zones, 2"],
    forbidden: int,
    out: Decisions,
) -> None:
    for i in range(len(plants)):
        solver.search.work[0] = 0.0
        stages.turn_to(stage, solver, power_gw[i])
        if forbidden >= 0:
            solver.basis.bounds[1, forbidden] = 0.0
        future = Future(cuts, ahead.successors, ahead.rows[i], ahead.offsets[i])
        _decide(stage, future, solver, plants[i], out, i)
        out.work[i] = solver.search.work[0]


class GreedyPolicy(StatePolicy):
    """Takes the action of least cost now plus expected value of next period's cuts.

    Of equally good flows it takes the least. On a recorded series, the cuts of the surrounding
    weather states are interpolated.

    Attributes:
        cuts: every period's.
        shifts: (periods, weather states): what the backward pass took off each node's cuts.
        unit_usd: the unit of both.
        mean_shift_usd: the long-run mean of a period's shift.
    """

    thread_safe = True

    def __init__(self, model: Model, cuts: Cuts, shifts: np.ndarray, unit_usd: float) -> None:
        super().__init__(Codec(model, continuous=True))
        self.cuts = cuts
        self.shifts = shifts
        self.unit_usd = unit_usd
        self.mean_shift_usd = unit_usd * float((shifts @ self.codec.weather.stationary).mean())
        self.system = self.codec.system
        self._stage = stage_of(self.system)._replace(unit_usd=unit_usd, flow_cost=_FLOW_COST)
        self._successors = successors_of(self.codec.weather.sparse_transition)
        self._idle_solvers: list[Solver] = []  # each thread needs one while it decides

    def choose(self, state: State) -> np.ndarray:
        """The best order and storage move of each zone, and flow of each line."""
        return self._best(state, state.plants).choices

    def choose_with_prices(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The same, and what one more MWh of each zone's demand would cost: (batch, zones)."""
        found = self._best(state, state.plants)
        return found.choices, found.prices / MWH_PER_GW_PERIOD

    def decide(self, period: int, weather: np.ndarray, plants: np.ndarray) -> Decisions:
        """In the calling thread alone, for a batch of states in the scenario's own weather."""
        ahead = self._after(np.full(len(weather), period), weather)
        return self._decisions(ahead, plants, self.system.power_gw[period, weather], -1)

    def targets(self, state: State) -> np.ndarray:
        """Proposition 2's pending-up and pending-down targets of one grid, in blocks: (2, batch).

        Each is the best order in its direction, if the same capacity were dispatchable and nothing
        were pending in that direction [A.14, A.15].
        """
        committed, up, down, level = state[:4]
        none_up = np.column_stack([committed - up, 0 * up, down, level])
        none_down = np.column_stack([committed + down, up, 0 * down, level])
        started = self._best(state, none_up, forbidden=STOP).choices[:, 0]
        stopped = -self._best(state, none_down, forbidden=START).choices[:, 0]
        return np.maximum([started, stopped], 0)

    def values_usd(self, state: State, terms_usd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cuts' value in each state, plus a term for each node, and its slopes."""
        weights = self._weights(state)
        values, slopes = touching(self.cuts, self._lookup(weights, state.period), state.plants)
        term_usd = (weights * terms_usd[state.period]).sum(axis=1)
        return self.unit_usd * values + term_usd, self.unit_usd * slopes

    def q_values_usd(self, state: State, choice: np.ndarray, terms_usd: np.ndarray) -> np.ndarray:
        """Each choice's cost, plus the expectation of `values_usd` in the next state."""
        cost_usd, after = self.system.step(state.plants, choice, self._power_gw(state))
        values = touching(self.cuts, self._ahead(state), after)[0]
        expected_usd = self.codec.weather.expect(np.roll(terms_usd, -1, axis=0))
        term_usd = (self._weights(state) * expected_usd[state.period]).sum(axis=1)
        return cost_usd + self.unit_usd * values + term_usd

    def control_usd(
        self, period: np.ndarray, weather: np.ndarray, before: np.ndarray, after: np.ndarray
    ) -> np.ndarray:
        """The cuts as a control variate, for a batch of steps from one plant to another.

        It is the expected value of the next state, less the value of this one. Those cancel in the
        long run of any policy, and so does a shift less its mean. Added to a step's cost, it takes
        nearly all of the weather's noise away.
        """
        node = period * self.shifts.shape[1] + weather
        now = values_at(self.cuts, node, before) + self.shifts[period, weather]
        expected = touching(self.cuts, self._after(period, weather), after)[0]
        return self.unit_usd * (expected - now) + self.mean_shift_usd

    def controlled_costs_usd(self, state: State, choice: np.ndarray) -> np.ndarray:
        """Each choice's cost plus that variate, in the scenario's own weather."""
        plants = state.plants
        cost_usd, after = self.system.step(plants, choice, self._power_gw(state))
        return cost_usd + self.control_usd(state.period, state.weather, plants, after)

    def _decisions(
        self, ahead: Lookup, plants: np.ndarray, power_gw: np.ndarray, forbidden: int
    ) -> Decisions:
        """One decision may be `forbidden`."""
        count = len(plants)
        tables = np.zeros((count, len(self.codec.reach))), np.zeros((count, self.codec.zones))
        out = Decisions(*tables, np.zeros(count), np.zeros(count))
        states = np.ascontiguousarray(plants), np.ascontiguousarray(power_gw)
        try:
            solver = self._idle_solvers.pop()
        except IndexError:
            solver = stages.new_solver(self._stage)
        _fill_decisions(self._stage, solver, self.cuts, ahead, *states, forbidden, out)
        self._idle_solvers.append(solver)
        return out

    def _best(self, state: State, plants: np.ndarray, forbidden: int = -1) -> Decisions:
        successors, rows, offsets = self._ahead(state)
        power_gw = self._power_gw(state)
        # A single grid's programs are too quick to be worth sharing out.
        size = thread_count(None, _STATES_PER_ZONE * len(plants) * (self.codec.zones - 1))
        parts: dict[int, Decisions] = {}

        def work(member: int) -> None:
            own = team.share(member, len(plants))
            ahead = Lookup(successors, rows[own], offsets[own])
            parts[member] = self._decisions(ahead, plants[own], power_gw[own], forbidden)

        with Team(size) as team:
            team.run(work)
        return Decisions(
            *map(np.concatenate, zip(*map(parts.__getitem__, range(size)), strict=True))
        )

    def _power_gw(self, state: State) -> np.ndarray:
        """The demand and the renewables. The chains' own are restored from their float32 form."""
        exact_gw = self.system.power_gw[state.period, state.weather]
        seen_gw = np.stack([state.demand_gw, state.renewable_gw], axis=-1).reshape(exact_gw.shape)
        is_same = abs(seen_gw - exact_gw) < _FLOAT32_ERROR * np.max(self.codec.power_scale_gw)
        return np.where(is_same, exact_gw, seen_gw)

    def _weights(self, state: State) -> sparse.csr_array:
        """(batch, weather states). Nothing is extrapolated, since that would not be convex."""
        corners, weights = self.codec.weather.corners(state.positions)
        first = corners.shape[1] * np.arange(len(corners) + 1)
        shape = len(corners), self.shifts.shape[1]
        return sparse.csr_array((weights.ravel(), corners.ravel(), first), shape)

    def _lookup(self, weights: sparse.csr_array, period: np.ndarray) -> Lookup:
        """Each state has a row of weights on the nodes of its period."""
        return Lookup(successors_of(weights), np.arange(len(period)), period * weights.shape[1])

    def _after(self, period: np.ndarray, weather: np.ndarray) -> Lookup:
        """The nodes that follow these."""
        periods, size = self.shifts.shape
        return Lookup(self._successors, weather.astype(np.int64), (period + 1) % periods * size)

    def _ahead(self, state: State) -> Lookup:
        """The same for states whose weather may lie between the chains' levels."""
        if not (state.positions % 1).any():
            return self._after(state.period, state.weather)
        weights = self._weights(state) @ self.codec.weather.sparse_transition
        return self._lookup(weights, (state.period + 1) % len(self.shifts))

"""The cuts' greedy policy in the continuous environment, and their use as a control variate."""

from typing import Annotated, Any

import numpy as np
from scipy import sparse

from exact_dp.cutting_planes import simplex
from exact_dp.cutting_planes import stage as stages
from exact_dp.cutting_planes.cuts import (
    ZERO,
    Cuts,
    Plant,
    Plants,
    Successors,
    successors_of,
    touching,
    values_at,
)
from exact_dp.cutting_planes.stage import DRAW, START, STOP, Future, Solver, Stage, stage_of
from exact_dp.kernels.threads import Team, thread_count
from gridbalance_env.model import convex_cost, physics
from gridbalance_env.model.merit_order import MWH_PER_GW_PERIOD
from gridbalance_env.model.system import system_of
from gridbalance_env.scenario.catalog import Model
from gridbalance_env.simulation.codec import State
from gridbalance_env.simulation.network_codec import codec_for
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.support.compiling import Floats, inner_kernel, kernel, large_kernel

Choice = Annotated[Floats, "2 x zones + lines"]  # each zone's order and move, then each flow

_TOLERANCE = 2e-6  # in the program's unit of money: about two cents a period on miso-coal
_NOTHING = 1e-7  # of a block
_FLOAT32_ERROR = 1e-6
_STATES_PER_ZONE = 10_000  # of the lattice, which take as long as a further zone of one program


@inner_kernel
def _solved(stage: Stage, future: Future, solver: Solver, plant: Plant) -> float:
    stages.begin(stage, future, solver, plant)
    stages.solve(stage, future, solver, plant, _TOLERANCE)
    return simplex.objective(solver.basis)


@large_kernel
def _one_way(stage: Stage, future: Future, solver: Solver, plant: Plant) -> float:
    """Solve, and then keep each zone that both starts and stops blocks to the better of the two."""
    point = solver.basis.point
    most = solver.basis.bounds[1]
    least = _solved(stage, future, solver, plant)
    for at in range(0, len(plant), 4):
        if min(point[at + START], point[at + STOP]) >= _NOTHING:
            blocks = most[at + START]
            most[at + STOP] = 0.0
            starting = _solved(stage, future, solver, plant)
            most[at + START], most[at + STOP] = 0.0, blocks
            least = _solved(stage, future, solver, plant)
            if starting < least:
                most[at + START], most[at + STOP] = blocks, 0.0
                least = _solved(stage, future, solver, plant)
    return least


@large_kernel
def choose(stage: Stage, future: Future, solver: Solver, plant: Plant, out: Choice) -> None:
    """Write the best choice in one state, once the solver has been turned to its node.

    A single grid's draws are split wherever the program is a relaxation, so that it is exact on
    each part. A network has no such options.
    """
    grid = stages.grid_in(stage, 0)
    bounds = solver.basis.bounds
    point = solver.basis.point
    demand_gw, renewable_gw = solver.power_gw[0, 0], solver.power_gw[0, 1]
    low_gw = physics.storage_gw(grid, -physics.max_release(grid, plant[3], demand_gw))
    high_gw = physics.storage_gw(grid, physics.max_charge(grid, plant[3]))
    surplus_ends_gw = convex_cost.surplus_ends_gw(grid, demand_gw, renewable_gw)
    charging_begins_gw = 0.0 if grid.stops_when_full else np.inf
    most_started, most_stopped = bounds[1, START], bounds[1, STOP]
    best = np.inf
    while True:
        end_gw = high_gw
        for kink_gw in (surplus_ends_gw, charging_begins_gw):
            if low_gw < kink_gw < end_gw:
                end_gw = kink_gw
        bounds[0, DRAW], bounds[1, DRAW] = low_gw / grid.block_gw, end_gw / grid.block_gw
        bounds[1, START], bounds[1, STOP] = most_started, most_stopped
        found = _one_way(stage, future, solver, plant)
        if found < best:
            best = found
            zones = len(stage.grids)
            for zone in range(zones):
                own = stages.grid_in(stage, zone)
                out[2 * zone] = point[4 * zone + START] - point[4 * zone + STOP]
                out[2 * zone + 1] = physics.move_for(own, own.block_gw * point[4 * zone + DRAW])
            for line, capacity_gw in enumerate(stage.line_gw):
                out[2 * zones + line] = min(max(point[4 * zones + line], -capacity_gw), capacity_gw)
        if end_gw == high_gw:
            return
        low_gw = end_gw


@kernel
def _choices(
    stage: Stage,
    cuts: Cuts,
    successors: Successors,
    plants: Plants,
    power_gw: Annotated[Floats, "batch, zones, 2"],
    forbidden: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The best choice in each state, and each zone's price. One decision may be `forbidden`."""
    zones = len(stage.grids)
    solver = stages.new_solver(stage)
    choices = np.zeros((len(plants), 2 * zones + len(stage.line_gw)))
    prices = np.empty((len(plants), zones))
    for i in range(len(plants)):
        stages.turn_to(stage, solver, power_gw[i])
        if forbidden >= 0:
            solver.basis.bounds[1, forbidden] = 0.0
        choose(stage, Future(cuts, successors, i, ZERO), solver, plants[i], choices[i])
        for zone in range(zones):
            prices[i, zone] = stages.price(stage, solver, zone)
    return choices, prices


class GreedyPolicy(StatePolicy):
    """Takes the action of least cost now plus expected value of next period's cuts.

    On a recorded series, the cuts of the surrounding weather states are interpolated.

    Attributes:
        cuts: every period's.
        shifts: (periods, weather states): what the backward pass took off each node's cuts.
        unit_usd: the unit of both.
        mean_shift_usd: the long-run mean of a period's shift.
    """

    thread_safe = True

    def __init__(self, model: Model, cuts: Cuts, shifts: np.ndarray, unit_usd: float) -> None:
        super().__init__(codec_for(model, continuous=True))
        self.cuts = cuts
        self.shifts = shifts
        self.unit_usd = unit_usd
        self.mean_shift_usd = unit_usd * float((shifts @ self.codec.weather.stationary).mean())
        self.system = system_of(model)
        self.stage = stage_of(self.system)._replace(unit_usd=unit_usd)
        self.transition = sparse.csr_array(self.codec.weather.transition())

    def choose(self, state: State) -> np.ndarray:
        """The best order and storage move of each zone, and flow of each line."""
        return self._best(state, state.plants)[0]

    def choose_with_prices(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The same, and what one more MWh of each zone's demand would cost: (batch, zones)."""
        choices, prices = self._best(state, state.plants)
        return choices, prices / MWH_PER_GW_PERIOD

    def targets(self, state: State) -> np.ndarray:
        """Proposition 2's pending-up and pending-down targets of one grid, in blocks: (2, batch).

        Each is the best order in its direction, if the same capacity were dispatchable and nothing
        were pending in that direction [A.14, A.15].
        """
        committed, up, down, level = state[:4]
        none_up = np.column_stack([committed - up, 0 * up, down, level])
        none_down = np.column_stack([committed + down, up, 0 * down, level])
        started = self._best(state, none_up, forbidden=STOP)[0][:, 0]
        stopped = -self._best(state, none_down, forbidden=START)[0][:, 0]
        return np.maximum([started, stopped], 0)

    def values_usd(self, state: State, terms_usd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cuts' value in each state, plus a term for each node, and its slopes."""
        nodes = self._nodes(state.period, self._weights(state))
        values, slopes = touching(self.cuts, successors_of(nodes), state.plants)
        return self.unit_usd * values + nodes @ terms_usd.ravel(), self.unit_usd * slopes

    def q_values_usd(self, state: State, choice: np.ndarray, terms_usd: np.ndarray) -> np.ndarray:
        """Each choice's cost, plus the expectation of `values_usd` in the next state."""
        cost_usd, after = self.system.step(state.plants, choice, self._power_gw(state))
        nodes = self._next_nodes(state)
        values = touching(self.cuts, successors_of(nodes), after)[0]
        return cost_usd + self.unit_usd * values + nodes @ terms_usd.ravel()

    def controlled_costs_usd(self, state: State, choice: np.ndarray) -> np.ndarray:
        """Each step's cost, with the cuts as a control variate, in the scenario's own weather.

        It adds the expected value of the next state, and subtracts the value of this one. Those
        cancel in the long run of any policy, and so does a shift less its mean. Nearly all the
        exogenous noise goes with them.
        """
        node = state.period * self.shifts.shape[1] + state.weather
        value = values_at(self.cuts, node, state.plants) + self.shifts.ravel()[node]
        q_usd = self.q_values_usd(state, choice, np.zeros_like(self.shifts))
        return q_usd - self.unit_usd * value + self.mean_shift_usd

    def _best(
        self, state: State, plants: np.ndarray, forbidden: int = -1
    ) -> tuple[np.ndarray, np.ndarray]:
        nodes = self._next_nodes(state)
        power_gw = self._power_gw(state)
        # A single grid's programs are too quick to be worth sharing out.
        size = thread_count(None, _STATES_PER_ZONE * len(plants) * (len(self.system.grids) - 1))
        parts: list[Any] = [None] * size

        def work(member: int) -> None:
            own = team.share(member, len(plants))
            successors = successors_of(nodes if size == 1 else nodes[own])
            states = plants[own], power_gw[own]
            parts[member] = _choices(self.stage, self.cuts, successors, *states, forbidden)

        with Team(size) as team:
            team.run(work)
        choices, prices = map(np.concatenate, zip(*parts, strict=True))
        return choices, prices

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

    def _nodes(self, period: np.ndarray, weights: sparse.csr_array) -> sparse.csr_array:
        """The same weights, on the nodes of each row's period."""
        nodes = weights.indices + np.repeat(period * weights.shape[1], np.diff(weights.indptr))
        shape = len(period), self.shifts.size
        return sparse.csr_array((weights.data, nodes, weights.indptr), shape)

    def _next_nodes(self, state: State) -> sparse.csr_array:
        period = (state.period + 1) % len(self.shifts)
        return self._nodes(period, self._weights(state) @ self.transition)

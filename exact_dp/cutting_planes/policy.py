"""The planes' greedy policy in the continuous environment, and their use as a control variate."""

from typing import Annotated

import numpy as np
from scipy import sparse

from exact_dp.cutting_planes import stage as stages
from exact_dp.cutting_planes.planes import (
    Planes,
    Plant,
    Successors,
    plant_at,
    successors_of,
    touching,
    values_at,
)
from exact_dp.cutting_planes.simplex import COST, FUTURE
from exact_dp.cutting_planes.stage import DRAW, START, STOP, Period, Solver, Stage, stage_of
from gridbalance_env.model import convex_cost, physics
from gridbalance_env.model.step import Action, Noise, step
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.support.arrays import Floats
from gridbalance_env.support.compiling import kernel

Choice = tuple[float, float, float]  # the Q-value, the order and the storage's draw in blocks
_TOLERANCE = 2e-6  # in the program's unit of money: about two cents a period on miso-coal
_NOTHING = 1e-7  # of a block
_FLOAT32_ERROR = 1e-6


@kernel
def _solved(stage: Stage, period: Period, solver: Solver, plant: Plant) -> Choice:
    stages.begin(stage, period, solver, plant)
    stages.solve(stage, period, solver, plant, _TOLERANCE)
    point = solver.basis.point
    return point[COST] + point[FUTURE], point[START] - point[STOP], point[DRAW]


@kernel
def _one_way(stage: Stage, period: Period, solver: Solver, plant: Plant) -> Choice:
    """The best choice that does not both start and stop blocks."""
    both = _solved(stage, period, solver, plant)
    if min(solver.basis.point[START], solver.basis.point[STOP]) < _NOTHING:
        return both
    power_gw, draws_gw, (most_started, most_stopped), future, successors, row = period
    starting = Period(power_gw, draws_gw, (most_started, 0.0), future, successors, row)
    stopping = Period(power_gw, draws_gw, (0.0, most_stopped), future, successors, row)
    start = _solved(stage, starting, solver, plant)
    stop = _solved(stage, stopping, solver, plant)
    return start if start[0] < stop[0] else stop


@kernel
def _choices(
    stage: Stage,
    planes: Planes,
    successors: Successors,
    plants: Annotated[Floats, "batch, 4"],
    power_gw: Annotated[Floats, "batch, 2"],
    most_blocks: tuple[float, float],
) -> np.ndarray:
    """The best order and move in each state.

    The draws are split wherever the program is a relaxation, so that it is exact on each part.
    """
    grid = stage.grid
    solver = stages.new_solver(stage)
    out = np.empty((len(plants), 2))
    for i in range(len(out)):
        plant = plant_at(plants, i)
        power = power_gw[i, 0], power_gw[i, 1]
        low_gw = physics.storage_gw(grid, -physics.max_release(grid, plant[3], power[0]))
        high_gw = physics.storage_gw(grid, physics.max_charge(grid, plant[3]))
        surplus_ends_gw = convex_cost.surplus_ends_gw(grid, power[0], power[1])
        charging_begins_gw = 0.0 if grid.stops_when_full else np.inf
        best = np.inf, 0.0, 0.0
        while True:
            end_gw = high_gw
            for kink_gw in (surplus_ends_gw, charging_begins_gw):
                if low_gw < kink_gw < end_gw:
                    end_gw = kink_gw
            period = Period(power, (low_gw, end_gw), most_blocks, planes, successors, i)
            choice = _one_way(stage, period, solver, plant)
            if choice[0] < best[0]:
                best = choice
            if end_gw == high_gw:
                break
            low_gw = end_gw
        out[i, 0] = best[1]
        out[i, 1] = physics.move_for(grid, grid.block_gw * best[2])
    return out


class GreedyPolicy(StatePolicy):
    """Takes the action of least cost now plus expected value of next period's planes.

    On a recorded series, the planes of the surrounding weather states are interpolated.

    Attributes:
        planes: every period's.
        shifts: (periods, weather states): what the backward pass took off each node's planes.
        unit_usd: the unit of both.
        mean_shift_usd: the long-run mean of a period's shift.
    """

    thread_safe = True

    def __init__(
        self, scenario: Scenario, planes: Planes, shifts: np.ndarray, unit_usd: float
    ) -> None:
        super().__init__(Codec(scenario, continuous=True))
        self.planes = planes
        self.shifts = shifts
        self.unit_usd = unit_usd
        self.mean_shift_usd = unit_usd * float((shifts @ self.codec.weather.stationary).mean())
        self._stage = stage_of(scenario)._replace(unit_usd=unit_usd)
        self._transition = sparse.csr_array(self.codec.weather.transition())

    def choose(self, state: State) -> np.ndarray:
        """The best order and storage move."""
        blocks = self.codec.grid.blocks
        return self._best(state, _plants(state), (blocks, blocks))

    def targets(self, state: State) -> np.ndarray:
        """Proposition 2's pending-up and pending-down targets in blocks: (2, batch).

        Each is the best order in its direction, if the same capacity were dispatchable and nothing
        were pending in that direction [A.14, A.15].
        """
        committed, up, down, level = state[:4]
        blocks = self.codec.grid.blocks
        none_up = np.column_stack([committed - up, 0 * up, down, level])
        none_down = np.column_stack([committed + down, up, 0 * down, level])
        started = self._best(state, none_up, (blocks, 0.0))[:, 0]
        stopped = -self._best(state, none_down, (0.0, blocks))[:, 0]
        return np.maximum([started, stopped], 0)

    def values_usd(self, state: State, terms_usd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The planes' value in each state, plus a term for each node, and its four slopes."""
        nodes = self._nodes(state.period, self._weights(state))
        values, slopes = touching(self.planes, successors_of(nodes), _plants(state))
        return self.unit_usd * values + nodes @ terms_usd.ravel(), self.unit_usd * slopes

    def q_values_usd(self, state: State, choice: np.ndarray, terms_usd: np.ndarray) -> np.ndarray:
        """Each choice's cost, plus the expectation of `values_usd` in the next state."""
        power_gw = self._power_gw(state).T
        noise = Noise(power_gw[0], power_gw[1], solar_gw=0.0)
        after, info = step(self.codec.grid, state[:4], Action(*choice.T), noise)
        nodes = self._next_nodes(state)
        values = touching(self.planes, successors_of(nodes), np.column_stack(after))[0]
        return info.cost_usd + self.unit_usd * values + nodes @ terms_usd.ravel()

    def controlled_costs_usd(self, state: State, choice: np.ndarray) -> np.ndarray:
        """Each step's cost, with the planes as a control variate, in the scenario's own weather.

        It adds the expected value of the next state, and subtracts the value of this one. Those
        cancel in the long run of any policy, and so does a shift less its mean. Nearly all the
        exogenous noise goes with them.
        """
        node = state.period * self.shifts.shape[1] + state.weather
        value = values_at(self.planes, node, _plants(state)) + self.shifts.ravel()[node]
        q_usd = self.q_values_usd(state, choice, np.zeros_like(self.shifts))
        return q_usd - self.unit_usd * value + self.mean_shift_usd

    def _best(
        self, state: State, plants: np.ndarray, most_blocks: tuple[float, float]
    ) -> np.ndarray:
        successors = successors_of(self._next_nodes(state))
        power_gw = self._power_gw(state)
        return _choices(self._stage, self.planes, successors, plants, power_gw, most_blocks)

    def _power_gw(self, state: State) -> np.ndarray:
        """The demand and the renewables. The chains' own are restored from their float32 form."""
        weather = self.codec.weather
        node = state.period, state.weather
        exact_gw = np.column_stack([weather.demand_gw[node], weather.renewable_gw[node]])
        seen_gw = np.column_stack([state.demand_gw, state.renewable_gw])
        is_same = abs(seen_gw - exact_gw) < _FLOAT32_ERROR * self.codec.power_scale_gw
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
        return self._nodes(period, self._weights(state) @ self._transition)


def _plants(state: State) -> np.ndarray:
    return np.column_stack(state[:4])

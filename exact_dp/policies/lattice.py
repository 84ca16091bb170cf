"""Q-values and best actions on the lattice, one step ahead of the tables.

`tables[steps[i]]` is the future cost for state i. Q-values here lack the weather's own term, which
is the same for every action.
"""

from typing import Annotated

import numpy as np

from exact_dp.kernels.bellman import TIE_USD, nth_move
from exact_dp.kernels.layout import Table, Tables, outcomes
from exact_dp.policies.tables import Tables as SolvedTables
from gridbalance_env.model import costs, physics
from gridbalance_env.model.physics import Grid, feasible
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.support.compiling import Floats, Ints, kernel, large_kernel

Point = tuple[int, int, int, int]  # blocks dispatchable, pending up and down; state of charge
Conditions = tuple[int, float, float]  # the weather state, its demand and its wind


@kernel
def _point(state: State, i: int) -> tuple[Point, Conditions]:
    up = int(state.pending_up[i])
    down = int(state.pending_down[i])
    point = int(state.committed[i]) - up + down, up, down, int(state.level[i])
    return point, (state.weather[i], state.demand_gw[i], state.renewable_gw[i])


@kernel
def q_value(
    grid: Grid,
    table: Table,
    discount: float,
    point: Point,
    conditions: Conditions,
    order: int,
    move: int,
) -> float:
    """The Q-value of a feasible action."""
    (k, u, d, level) = point
    (w, demand_gw, renewable_gw) = conditions
    capacity_gw, rows, p, q = outcomes(grid, k, u + max(order, 0), d + max(-order, 0))
    level = int(physics.next_level(grid, float(level), float(move)))
    neither = np.float64(table[rows[0], level, w])
    up = np.float64(table[rows[1], level, w])
    down = np.float64(table[rows[2], level, w])
    both = np.float64(table[rows[3], level, w])
    low = neither + p * (up - neither)
    high = down + p * (both - down)
    cost = costs.dispatch_usd(grid, capacity_gw, float(move), demand_gw, renewable_gw)
    return cost + costs.cycling_usd(grid, float(order)) + discount * (low + q * (high - low))


@kernel
def best_move(
    grid: Grid, table: Table, discount: float, point: Point, conditions: Conditions, order: int
) -> tuple[float, int]:
    best = np.inf
    chosen = 0
    release = physics.max_release(grid, float(point[3]), conditions[1])
    charge = physics.max_charge(grid, float(point[3]))
    for rank in range(2 * int(grid.max_move) + 1):
        move = nth_move(rank)
        if -release <= move <= charge:
            cost = q_value(grid, table, discount, point, conditions, order, move)
            if cost < best - TIE_USD:
                best = cost
                chosen = move
    return best, chosen


@large_kernel
def _best_one_way(
    grid: Grid, table: Table, discount: float, point: Point, conditions: Conditions, sign: int
) -> tuple[float, int, int]:
    """The best of holding and starting (`sign` 1) or of holding and shutting down (-1)."""
    k, u, d, _ = point
    best = np.inf
    order = 0
    move = 0
    for blocks in range(int(grid.blocks) - k - u + 1 if sign > 0 else k - d + 1):
        cost, candidate = best_move(grid, table, discount, point, conditions, sign * blocks)
        if cost < best - TIE_USD:
            best = cost
            order = sign * blocks
            move = candidate
    return best, order, move


@kernel
def best_action(
    grid: Grid, table: Table, discount: float, point: Point, conditions: Conditions
) -> tuple[float, int, int]:
    """The least Q-value, its order and its move. Ties go to the action that does least."""
    starting = _best_one_way(grid, table, discount, point, conditions, 1)
    stopping = _best_one_way(grid, table, discount, point, conditions, -1)
    return stopping if stopping[0] < starting[0] - TIE_USD else starting


@kernel
def _clipped(
    grid: Grid, point: Point, conditions: Conditions, order: int, move: int
) -> tuple[int, int]:
    k, u, d, level = point
    plant = float(k + u - d), float(u), float(d), float(level)
    done = feasible(grid, plant, conditions[1], float(order), float(move))
    return int(done[0]), int(done[1])


@kernel
def _fill_q_values(
    grid: Grid,
    tables: Tables,
    discount: float,
    steps: Annotated[Ints, "batch"],
    state: State,
    out: Annotated[Floats, "batch, orders, moves"],
) -> None:
    blocks = int(grid.blocks)
    reach = int(grid.max_move)
    for i in range(len(steps)):
        point, conditions = _point(state, i)
        for order in range(-blocks, blocks + 1):
            for move in range(-reach, reach + 1):
                done = _clipped(grid, point, conditions, order, move)
                cost = q_value(
                    grid, tables[steps[i]], discount, point, conditions, done[0], done[1]
                )
                out[i, order + blocks, move + reach] = cost


def q_values(
    grid: Grid, tables: Tables, discount: float, steps: Annotated[Ints, "batch"], state: State
) -> np.ndarray:
    """(batch, 2N + 1, 2r + 1). An infeasible action has the value of the one it is clipped to."""
    out = np.empty((len(steps), 2 * int(grid.blocks) + 1, 2 * int(grid.max_move) + 1))
    _fill_q_values(grid, tables, discount, steps, state, out)
    return out


@kernel
def _fill_advantages(
    grid: Grid,
    tables: Tables,
    state: State,
    choice: Annotated[Floats, "batch, 2"],
    out: Annotated[Floats, "batch, 2"],
) -> None:
    """Q(s, a) - min Q(s, .), as the order's share and the storage move's.

    The move's share is what the best move would have saved after the same order.
    """
    for i in range(len(choice)):
        (point, conditions) = _point(state, i)
        table = tables[state.period[i]]
        order, move = _clipped(grid, point, conditions, int(choice[i, 0]), int(choice[i, 1]))
        after_order = best_move(grid, table, 1.0, point, conditions, order)[0]
        by_order = after_order - best_action(grid, table, 1.0, point, conditions)[0]
        by_move = q_value(grid, table, 1.0, point, conditions, order, move) - after_order
        out[i, 0] = by_order if by_order > TIE_USD else 0.0
        out[i, 1] = by_move if by_move > TIE_USD else 0.0


@kernel
def fill_targets(
    grid: Grid, table: Table, state: State, out: Annotated[Floats, "batch, 2"]
) -> None:
    """Proposition 2's pending-up and pending-down targets, in blocks.

    Each is the best order in its direction if nothing were pending in that direction [A.14, A.15].
    """
    for i in range(len(out)):
        (k, u, d, level), conditions = _point(state, i)
        out[i, 0] = _best_one_way(grid, table, 1.0, (k, 0, d, level), conditions, 1)[1]
        out[i, 1] = -_best_one_way(grid, table, 1.0, (k, u, 0, level), conditions, -1)[1]


class OptimalPolicy(StatePolicy):
    """The optimal policy of `GridBalance-v0`."""

    def __init__(self, scenario: Scenario, tables: SolvedTables) -> None:
        super().__init__(Codec(scenario))
        self._tables = tables

    def choose(self, state: State) -> np.ndarray:
        """The best order and move."""
        return self._tables.actions.choose(state)

    def advantages(self, state: State, choice: np.ndarray) -> np.ndarray:
        """The long-run dollars that each order and each move costs beyond the best."""
        out = np.empty((len(choice), 2))
        _fill_advantages(self.codec.grid, self._tables.held.values, state, choice, out)
        return out

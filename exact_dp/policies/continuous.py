"""Act in the continuous model, one step ahead of the interpolated tables."""

from typing import Annotated, NamedTuple

import numpy as np

from exact_dp.kernels.bellman import TIE_USD
from exact_dp.kernels.layout import Tables, row_of
from exact_dp.policies.tables import Tables as SolvedTables
from gridbalance_env.model import costs, physics
from gridbalance_env.model.physics import Grid, Plant, feasible
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec, State, plant_in
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.support.compiling import Floats, Ints, kernel, large_kernel
from gridbalance_env.support.elementwise import clip

_HALVINGS = 7  # the search ends at 1/128 of a block and of a storage step


class _View(NamedTuple):
    """One state, and its period's table."""

    table: np.ndarray
    plant: Plant
    demand_gw: float
    renewable_gw: float
    weather_states: np.ndarray  # those around a recorded one; otherwise the state itself
    weights: np.ndarray


@kernel
def corner(grid: Grid, committed: float, up: float, down: float, n: int) -> tuple:
    """Corner `n` of the four around a fleet state: (k, u, d, weight).

    In the coordinates a = m - u, m and c = m + d the lattice is 0 <= a <= m <= c <= N. Kuhn's
    triangulation keeps order, so each corner with any weight is a real state, and their mean is
    the point itself.
    """
    m = clip(committed, 0.0, grid.blocks)
    a = clip(m - up, 0.0, m)
    c = clip(m + down, m, grid.blocks)
    fa = a - int(a)
    fm = m - int(m)
    fc = c - int(c)
    low = min(fa, fm, fc)
    high = max(fa, fm, fc)
    cuts = 0.0, low, max(min(fa, fm), min(max(fa, fm), fc)), high, 1.0
    ia = int(a) + (fa > cuts[n])
    im = int(m) + (fm > cuts[n])
    ic = int(c) + (fc > cuts[n])
    return ia + ic - im, im - ia, ic - im, cuts[n + 1] - cuts[n]


@kernel
def _future(grid: Grid, view: _View, order: float, move: float) -> float:
    committed, up, down, level = view.plant
    _, up, down = physics.ramp(grid, committed, up, down, order)
    level = max(physics.next_level(grid, level, move), 0.0)
    below = int(level)
    above = int(np.ceil(level))
    total = 0.0
    for n in range(4):
        k, u, d, weight = corner(grid, committed + order, up, down, n)
        row = view.table[row_of(grid, k, u, d)]
        for j in range(len(view.weather_states)):
            low = np.float64(row[below, view.weather_states[j]])
            high = np.float64(row[above, view.weather_states[j]])
            total += weight * view.weights[j] * (low + (level - below) * (high - low))
    return total


@kernel
def _try(
    grid: Grid, view: _View, order: float, move: float, best: tuple[float, float, float]
) -> tuple:
    """The better of `best` and this action, as (Q-value, order, move)."""
    order, move = feasible(grid, view.plant, view.demand_gw, order, move)
    cost = costs.period_usd(grid, view.plant, order, move, view.demand_gw, view.renewable_gw)
    cost += _future(grid, view, order, move)
    return (cost, order, move) if cost < best[0] - TIE_USD else best


@large_kernel
def _try_order(grid: Grid, view: _View, order: float, best: tuple[float, float, float]) -> tuple:
    """Try an order with every move at which the future cost or the production cost has a kink."""
    committed, up, down, level = view.plant
    best = _try(grid, view, order, 0.0, best)
    if grid.max_move > 0:
        for target in range(int(level - grid.max_move) - 1, int(level + grid.max_move) + 2):
            best = _try(grid, view, order, target - level, best)
        capacity_gw = physics.ramp(grid, committed, up, down, order)[0]
        for kink in range(costs.kink_count(grid.steps)):
            kink_gw = costs.kink_gw(grid, capacity_gw, view.renewable_gw, kink)
            move = physics.move_for(grid, kink_gw - view.demand_gw)
            if abs(move) < grid.max_move:  # the largest moves have been tried
                best = _try(grid, view, order, move, best)
    return best


@large_kernel
def _search(grid: Grid, view: _View) -> tuple:
    committed, up, down, _ = view.plant
    low, high = physics.order_range(grid, committed, up, down)
    best = _try_order(grid, view, 0.0, (np.inf, 0.0, 0.0))
    for target in range(int(committed + low), int(np.ceil(committed + high)) + 1):
        best = _try_order(grid, view, clip(target - committed, low, high), best)
    for halving in range(1, _HALVINGS + 1):
        for change in (-(0.5**halving), 0.5**halving):
            best = _try_order(grid, view, clip(best[1] + change, low, high), best)
    for halving in range(1, _HALVINGS + 1):
        for change in (-(0.5**halving), 0.5**halving):
            best = _try(grid, view, best[1], best[2] + change, best)
    return best


@kernel
def _view(
    tables: Tables,
    state: State,
    weather_states: Annotated[Ints, "batch, corners"],
    weights: Annotated[Floats, "batch, corners"],
    i: int,
) -> _View:
    plant = plant_in(state, i)
    table = tables[state.period[i]]
    return _View(
        table, plant, state.demand_gw[i], state.renewable_gw[i], weather_states[i], weights[i]
    )


@kernel
def _fill_choices(
    grid: Grid,
    tables: Tables,
    state: State,
    weather_states: Annotated[Ints, "batch, corners"],
    weights: Annotated[Floats, "batch, corners"],
    out: Annotated[Floats, "batch, 2"],
) -> None:
    for i in range(len(out)):
        _, out[i, 0], out[i, 1] = _search(grid, _view(tables, state, weather_states, weights, i))


class DPPolicy(StatePolicy):
    """One-step look-ahead in `GridBalanceContinuous-v0`. Good, but not provably optimal."""

    def __init__(self, scenario: Scenario, tables: SolvedTables) -> None:
        super().__init__(Codec(scenario, continuous=True))
        self._tables = tables

    def choose(self, state: State) -> np.ndarray:
        """The best continuous order and flow that a search finds."""
        corners = self.codec.corners(state)
        out = np.empty((len(state.period), 2))
        _fill_choices(self.codec.grid, self._tables.held.values, state, *corners, out)
        return out

"""What a period costs, written once for the environments, solver, baselines and wrappers.

No other module reads a price or the curtailment policy from a `Grid`. They ask this one for:

- the cost: `dispatch_usd`, `cycling_usd`, or both as `period_usd`;
- its slope: `marginal_price`, and what follows from that for water and for units of money;
- its kinks: `kinks_gw`, and `firm_gw` for the one where the min-gen penalty begins.

`linear_cost` has the same cost in linear pieces. Numbers in brackets are equations of Wu and
Kapuscinski (2011). A price is in dollars for one GW held over one period.
"""

import numpy as np

from gridbalance_env.model.physics import Grid, ramp, storage_gw
from gridbalance_env.model.weather import Weather
from gridbalance_env.support.compiling import inner_kernel


@inner_kernel
def cycling_usd(grid: Grid, order: float) -> float:
    """A whole cycle is paid for when a block is started."""
    return grid.start_usd * max(order, 0.0)


@inner_kernel
def output_gw(grid: Grid, capacity_gw: float, demand_gw: float, renewable_gw: float) -> float:
    """Fleet and peakers together, by [15] or [21, 27]. The demand includes the storage's."""
    floor_gw = grid.min_load * capacity_gw if grid.economic else 0.0
    return max(min(max(demand_gw - renewable_gw, floor_gw), demand_gw), 0.0)


@inner_kernel
def full_load_price(grid: Grid) -> float:
    """The fleet's average price at full load, the paper's c^I."""
    return grid.no_load_price + grid.linear_price + grid.quadratic_price


@inner_kernel
def fleet_usd(grid: Grid, fleet_gw: float, capacity_gw: float) -> float:
    """C(Q, K) [4], held at its minimum-load value below minimum load [1]."""
    burning_gw = max(fleet_gw, grid.min_load * capacity_gw)
    curvature = grid.quadratic_price / max(capacity_gw, 1e-100)
    return (
        grid.no_load_price * capacity_gw + (grid.linear_price + curvature * burning_gw) * burning_gw
    )


@inner_kernel
def min_gen_usd(grid: Grid, total_gw: float, capacity_gw: float) -> float:
    """The penalty for running below minimum load [3]."""
    return grid.min_gen_price * max(grid.min_load * capacity_gw - total_gw, 0.0)


@inner_kernel
def production_usd(grid: Grid, total_gw: float, capacity_gw: float) -> float:
    """f(Q, K) [13]."""
    fleet_gw = min(total_gw, capacity_gw)
    return (
        fleet_usd(grid, fleet_gw, capacity_gw)
        + min_gen_usd(grid, total_gw, capacity_gw)
        + grid.peaking_price * (total_gw - fleet_gw)
    )


@inner_kernel
def production_parts_usd(
    grid: Grid, total_gw: float, capacity_gw: float
) -> tuple[float, float, float, float]:
    """f(Q, K) as fuel at full-load cost, part-load penalty [5], min-gen and peaking premium."""
    fleet_gw = min(total_gw, capacity_gw)
    price = full_load_price(grid)
    return (
        price * total_gw,
        fleet_usd(grid, fleet_gw, capacity_gw) - price * fleet_gw,
        min_gen_usd(grid, total_gw, capacity_gw),
        (grid.peaking_price - price) * (total_gw - fleet_gw),
    )


@inner_kernel
def dispatch_usd(
    grid: Grid, capacity_gw: float, move: float, demand_gw: float, renewable_gw: float
) -> float:
    """A period's cost but for cycling, under the scenario's curtailment policy [22]."""
    total_gw = output_gw(grid, capacity_gw, demand_gw + storage_gw(grid, move), renewable_gw)
    return production_usd(grid, total_gw, capacity_gw)


@inner_kernel
def period_usd(
    grid: Grid,
    plant: tuple[float, float, float, float],
    order: float,
    move: float,
    demand_gw: float,
    renewable_gw: float,
) -> float:
    """The whole cost of a feasible action, from (committed, up, down, level)."""
    committed, up, down, _ = plant
    capacity_gw = ramp(grid, committed, up, down, order)[0]
    return dispatch_usd(grid, capacity_gw, move, demand_gw, renewable_gw) + cycling_usd(grid, order)


@inner_kernel
def fleet_price(grid: Grid, load: float) -> float:
    """The slope of C(Q, K) in Q, at a share of capacity from minimum load up."""
    return grid.linear_price + 2 * grid.quadratic_price * load


@inner_kernel
def marginal_price(grid: Grid, capacity_gw: float, demand_gw: float, renewable_gw: float) -> float:
    """What one more GW of demand would cost. The demand includes the storage's."""
    net_gw = demand_gw - renewable_gw
    floor_gw = grid.min_load * capacity_gw
    if net_gw >= capacity_gw:
        return grid.peaking_price
    if net_gw >= floor_gw:
        return fleet_price(grid, net_gw / capacity_gw)
    if 0 <= firm_gw(grid, demand_gw, renewable_gw) < floor_gw:
        return -grid.min_gen_price  # more demand relieves the penalty
    return 0.0  # it is met by renewables that would have been curtailed


@inner_kernel
def backup_price(grid: Grid) -> float:
    """The price of power when no slow plant runs."""
    return marginal_price(grid, 0.0, 1.0, 0.0)


@inner_kernel
def water_usd(grid: Grid) -> float:
    """The most that one step of water saves: the backup power that it replaces."""
    return backup_price(grid) * grid.release_gw


def typical_price(grid: Grid) -> float:
    """A price of the right size to measure money by. It is never zero."""
    return max(backup_price(grid), full_load_price(grid), 1.0)


@inner_kernel
def firm_gw(grid: Grid, demand_gw: float, renewable_gw: float) -> float:
    """The most that the fleet may be given to serve. Below its minimum load the penalty is due."""
    return demand_gw if grid.economic else demand_gw - renewable_gw


def firm_table_gw(grid: Grid, weather: Weather) -> np.ndarray:
    """`firm_gw` in every period and weather state."""
    return firm_gw.py_func(grid, weather.demand_gw, weather.renewable_gw)  # type: ignore[attr-defined]


@inner_kernel
def kinks_gw(grid: Grid, capacity_gw: float, renewable_gw: float) -> tuple[float, float, float]:
    """The demands at which the price may jump up. They include the storage's."""
    floor_gw = grid.min_load * capacity_gw
    peakers_begin_gw = capacity_gw + renewable_gw
    curtailment_ends_gw = floor_gw + renewable_gw
    return peakers_begin_gw, curtailment_ends_gw, floor_gw

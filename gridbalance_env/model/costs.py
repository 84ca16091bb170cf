"""What a period costs, for the environments, the solver, the baselines and the wrappers.

No module outside this folder reads a price or the curtailment policy from a `Grid`. They ask for:

- the cost: `dispatch_usd`, `cycling_usd`, or both as `period_usd`;
- the whole account of a period, with its price and emissions: `dispatch`;
- the cost's kinks: `kink_gw`, and `firm_gw` for the one where the min-gen penalty begins.

`linear_cost` has the same cost in linear pieces, `convex_cost` its tangent planes, and `yardsticks`
the prices that heuristics measure by. A price is in dollars for one GW held over one period.

A period is dispatched by `paper_rule` or, in a market, by `clearing`. Each private function here
chooses between them. It takes the market as an argument of its own, since only then does numba
compile the test for None away, and leave the paper's rule as quick as if it were alone.
"""

from typing import Annotated

import numpy as np

from gridbalance_env.model import clearing, paper_rule
from gridbalance_env.model.merit_order import PRICE, Market
from gridbalance_env.model.physics import Grid, ramp, storage_gw
from gridbalance_env.model.production import Dispatch, fleet_price, min_gen_usd
from gridbalance_env.model.weather import Weather
from gridbalance_env.support.arrays import Floats
from gridbalance_env.support.compiling import inner_kernel, kernel

_FLEET_PRICE_LEVELS = 65


@inner_kernel
def cycling_usd(grid: Grid, order: float) -> float:
    """A whole cycle is paid for when a block is started."""
    return grid.start_usd * max(order, 0.0)


@inner_kernel
def cycling_co2_t(grid: Grid, order: float) -> float:
    """What an order's starts emit."""
    return _start_co2_t(grid.market) * max(order, 0.0)


@inner_kernel
def _start_co2_t(market: Market | None) -> float:
    if market is None:
        return 0.0
    return market.start_co2_t


@inner_kernel
def serving_usd(grid: Grid, capacity_gw: float, demand_gw: float, renewable_gw: float) -> float:
    """A period's cost but for cycling. The demand includes the storage's."""
    return _serving_usd(grid, grid.market, capacity_gw, demand_gw, renewable_gw)


@inner_kernel
def _serving_usd(
    grid: Grid, market: Market | None, capacity_gw: float, demand_gw: float, renewable_gw: float
) -> float:
    if market is None:
        total_gw = paper_rule.output_gw(grid, capacity_gw, demand_gw, renewable_gw)
        return paper_rule.production_usd(grid, total_gw, capacity_gw)
    renewables = clearing.offered(grid, renewable_gw)
    return clearing.least_usd(grid, market, capacity_gw, demand_gw, renewables)


@inner_kernel
def dispatch_usd(
    grid: Grid, capacity_gw: float, move: float, demand_gw: float, renewable_gw: float
) -> float:
    """The same, given the storage's move and the demand without it."""
    return serving_usd(grid, capacity_gw, demand_gw + storage_gw(grid, move), renewable_gw)


@inner_kernel
def fill_dispatch_usd(
    grid: Grid,
    capacity_gw: float,
    move: float,
    power_gw: Annotated[Floats, "2, states"],
    out: Annotated[Floats, "2, states"],
) -> None:
    """`dispatch_usd` in many weather states.

    `power_gw` is (2, states): the demand and the renewables. `out` has that shape too. Its first
    row gets the costs, and its second is room to work in.
    """
    _fill_serving_usd(grid, grid.market, capacity_gw, storage_gw(grid, move), power_gw, out)


@inner_kernel
def _fill_serving_usd(
    grid: Grid,
    market: Market | None,
    capacity_gw: float,
    draw_gw: float,
    power_gw: Annotated[Floats, "2, states"],
    out: Annotated[Floats, "2, states"],
) -> None:
    if market is None:
        for w in range(out.shape[1]):
            out[0, w] = serving_usd(grid, capacity_gw, power_gw[0, w] + draw_gw, power_gw[1, w])
    else:
        clearing.fill_least_usd(grid, market, capacity_gw, draw_gw, power_gw, out)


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
def dispatch(grid: Grid, capacity_gw: float, demand_gw: float, renewable_gw: float) -> Dispatch:
    """A period under the scenario's curtailment policy. The demand includes the storage's."""
    return _dispatch(grid, grid.market, capacity_gw, demand_gw, renewable_gw)


@inner_kernel
def _dispatch(
    grid: Grid, market: Market | None, capacity_gw: float, demand_gw: float, renewable_gw: float
) -> Dispatch:
    if market is None:
        total_gw = paper_rule.output_gw(grid, capacity_gw, demand_gw, renewable_gw)
        price = paper_rule.marginal_price(grid, capacity_gw, demand_gw, renewable_gw)
        return paper_rule.dispatch(grid, capacity_gw, demand_gw, renewable_gw, total_gw, price)
    renewables = clearing.offered(grid, renewable_gw)
    return clearing.dispatch(grid, market, capacity_gw, demand_gw, renewables)


@inner_kernel
def manual_dispatch(
    grid: Grid, capacity_gw: float, demand_gw: float, renewable_gw: float, share: float
) -> Dispatch:
    """A period in which this share of the renewables is curtailed, and the rest has priority."""
    return _manual_dispatch(grid, grid.market, capacity_gw, demand_gw, renewable_gw, share)


@inner_kernel
def _manual_dispatch(
    grid: Grid,
    market: Market | None,
    capacity_gw: float,
    demand_gw: float,
    renewable_gw: float,
    share: float,
) -> Dispatch:
    if market is None:
        total_gw = max(demand_gw - (1.0 - share) * renewable_gw, 0.0)  # the paper's [16, 17]
        unreported = np.nan  # these formats' `info` has no price
        return paper_rule.dispatch(grid, capacity_gw, demand_gw, renewable_gw, total_gw, unreported)
    renewables = clearing.Renewables((1.0 - share) * renewable_gw, 0.0, share * renewable_gw)
    return clearing.dispatch(grid, market, capacity_gw, demand_gw, renewables)


@inner_kernel
def firm_gw(grid: Grid, demand_gw: float, renewable_gw: float) -> float:
    """The most that the fleet may be given to serve. Below its minimum load the penalty is due."""
    return _firm_gw(grid, grid.market, demand_gw, renewable_gw)


@inner_kernel
def _firm_gw(grid: Grid, market: Market | None, demand_gw: float, renewable_gw: float) -> float:
    if market is None:
        return paper_rule.firm_gw(grid, demand_gw, renewable_gw)
    if market.fleet_displaces_renewables:
        return demand_gw + market.outlet_gw
    return demand_gw + market.outlet_gw - renewable_gw


@inner_kernel
def penalty_usd(grid: Grid, capacity_gw: float, demand_gw: float, renewable_gw: float) -> float:
    """The min-gen penalty alone. The demand includes the storage's."""
    return min_gen_usd(grid, max(firm_gw(grid, demand_gw, renewable_gw), 0.0), capacity_gw)


@kernel
def _firm_table_gw(
    grid: Grid,
    demand_gw: Annotated[Floats, "periods, weather"],
    renewable_gw: Annotated[Floats, "periods, weather"],
) -> np.ndarray:
    periods, states = demand_gw.shape
    out = np.empty((periods, states))
    for t in range(periods):
        for w in range(states):
            out[t, w] = firm_gw(grid, demand_gw[t, w], renewable_gw[t, w])
    return out


def firm_table_gw(grid: Grid, weather: Weather) -> np.ndarray:
    """`firm_gw` in every period and weather state."""
    return _firm_table_gw(grid, weather.demand_gw, weather.renewable_gw)


@inner_kernel
def kink_count(grid: Grid) -> int:
    """At how many demands the price may jump up."""
    return _kink_count(grid.market)


@inner_kernel
def _kink_count(market: Market | None) -> int:
    if market is None:
        return paper_rule.KINKS
    return len(market.tranches)


@inner_kernel
def kink_gw(grid: Grid, capacity_gw: float, renewable_gw: float, number: int) -> float:
    """One of those demands. It includes the storage's, and may be infinite."""
    return _kink_gw(grid, grid.market, capacity_gw, renewable_gw, number)


@inner_kernel
def _kink_gw(
    grid: Grid, market: Market | None, capacity_gw: float, renewable_gw: float, number: int
) -> float:
    if market is None:
        return paper_rule.kink_gw(grid, capacity_gw, renewable_gw, number)
    return clearing.kink_gw(market, capacity_gw, clearing.offered(grid, renewable_gw), number)


def price_levels(grid: Grid) -> np.ndarray:
    """Every price that a source has, sorted, with many levels along the fleet's rising one."""
    ends = fleet_price(grid, grid.min_load), fleet_price(grid, 1.0)
    others = np.array([-grid.min_gen_price, 0.0, grid.peaking_price])
    if grid.market is not None:
        others = grid.market.tranches[:, PRICE]
    return np.union1d(others, np.linspace(*ends, _FLEET_PRICE_LEVELS))

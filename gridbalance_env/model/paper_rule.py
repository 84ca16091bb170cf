"""The dispatch of formats 1 and 2: renewables, then the running plants, then peakers.

Numbers in brackets are equations of Wu and Kapuscinski (2011). A demand includes the storage's.
"""

from gridbalance_env.model.physics import Grid, clip
from gridbalance_env.model.production import (
    Dispatch,
    fleet_price,
    fleet_usd,
    full_load_price,
    min_gen_usd,
)
from gridbalance_env.support.compiling import inner_kernel

KINKS = 3


@inner_kernel
def output_gw(grid: Grid, capacity_gw: float, demand_gw: float, renewable_gw: float) -> float:
    """Fleet and peakers together, by [15] or [21, 27]."""
    floor_gw = grid.min_load * capacity_gw if grid.economic else 0.0
    return max(min(max(demand_gw - renewable_gw, floor_gw), demand_gw), 0.0)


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
def firm_gw(grid: Grid, demand_gw: float, renewable_gw: float) -> float:
    """The most that the fleet may be given to serve."""
    return demand_gw if grid.economic else demand_gw - renewable_gw


@inner_kernel
def marginal_price(grid: Grid, capacity_gw: float, demand_gw: float, renewable_gw: float) -> float:
    """What one more GW of demand would cost."""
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
def kink_gw(grid: Grid, capacity_gw: float, renewable_gw: float, number: int) -> float:
    """One of the demands at which the price may jump up."""
    floor_gw = grid.min_load * capacity_gw
    peakers_begin_gw = capacity_gw + renewable_gw
    curtailment_ends_gw = floor_gw + renewable_gw
    return (peakers_begin_gw, curtailment_ends_gw, floor_gw)[number]


@inner_kernel
def dispatch(
    grid: Grid,
    capacity_gw: float,
    demand_gw: float,
    renewable_gw: float,
    total_gw: float,
    price: float,
) -> Dispatch:
    """The flows and the parts of f(Q, K) [5], given the output and the price."""
    fleet_gw = min(total_gw, capacity_gw)
    fuel_price = full_load_price(grid)
    return Dispatch(
        usd=production_usd(grid, total_gw, capacity_gw),
        fuel_usd=fuel_price * total_gw,
        part_load_usd=fleet_usd(grid, fleet_gw, capacity_gw) - fuel_price * fleet_gw,
        min_gen_usd=min_gen_usd(grid, total_gw, capacity_gw),
        peaking_premium_usd=(grid.peaking_price - fuel_price) * (total_gw - fleet_gw),
        curtailed_gw=clip(total_gw - (demand_gw - renewable_gw), 0.0, renewable_gw),
        fleet_gw=fleet_gw,
        peaking_gw=max(total_gw - capacity_gw, 0.0),
        price=price,
        co2_t=0.0,
        supply_gw=0.0,
        export_gw=0.0,
        supply_usd=0.0,
        export_usd=0.0,
        curtailment_usd=0.0,
    )

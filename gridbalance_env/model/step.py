"""One period, as a pure function of the parameters, the plant, the action and the noise.

The same source compiles under numba, runs on NumPy batches and traces under JAX.
"""

from typing import NamedTuple

from gridbalance_env.model import costs, physics
from gridbalance_env.model.merit_order import MWH_PER_GW_PERIOD
from gridbalance_env.model.physics import Grid, Plant
from gridbalance_env.scenario.schema import PERIOD_HOURS
from gridbalance_env.support.elementwise import Number, clip, maximum, pure


class Action(NamedTuple):
    """What the operator asks for. An infeasible action becomes the nearest feasible one."""

    order: Number  # blocks to start, or if negative to stop
    move: Number  # steps to charge, or if negative to release
    withheld: Number = 0.0  # the share of the renewables that is curtailed by hand
    export_gw: Number = 0.0  # what a zone's lines carry away, less what they bring


class Noise(NamedTuple):
    """All that chance decides in one period."""

    demand_gw: Number
    wind_gw: Number
    solar_gw: Number
    up_draw: Number = 0.0  # in [0, 1): on the lattice, these round the pending blocks
    down_draw: Number = 0.0


class Info(NamedTuple):
    """One period's costs and flows: the environments' `info`, in order."""

    cost_usd: Number
    fuel_usd: Number
    cycling_usd: Number
    part_load_usd: Number
    min_gen_usd: Number
    peaking_premium_usd: Number
    demand_gw: Number
    wind_gw: Number
    curtailed_gw: Number
    fleet_gw: Number
    peaking_gw: Number
    storage_gw: Number
    storage_loss_gw: Number
    capacity_gw: Number
    stored_gwh: Number
    solar_gw: Number
    # Only a market reports these.
    price_usd_per_mwh: Number
    co2_t: Number
    supply_gw: Number
    export_gw: Number
    supply_usd: Number
    export_usd: Number
    curtailment_usd: Number
    surplus_gw: Number  # and only a network this


@pure
def step(grid: Grid, plant: Plant, action: Action, noise: Noise) -> tuple[Plant, Info]:
    """The next period's plant, and this period's costs and flows."""
    committed, up, down, level = plant
    order, move = physics.feasible(grid, plant, noise.demand_gw, action.order, action.move)
    capacity_gw, up, down = physics.ramp(grid, committed, up, down, order)
    next_plant = (
        clip(committed + order, 0.0, grid.blocks),
        physics.rounded(grid, up, noise.up_draw),
        physics.rounded(grid, down, noise.down_draw),
        physics.next_level(grid, level, move),
    )
    return next_plant, account(grid, capacity_gw, level, Action(order, move, *action[2:]), noise)


@pure
def account(grid: Grid, capacity_gw: Number, level: Number, action: Action, noise: Noise) -> Info:
    """The costs and flows of a feasible action, given the capacity that it leaves running."""
    draw_gw = physics.storage_gw(grid, action.move)
    stored = physics.next_level(grid, level, action.move)
    renewable_gw = noise.wind_gw + noise.solar_gw
    demand_gw = noise.demand_gw + action.export_gw + draw_gw
    withheld_gw = action.withheld * renewable_gw
    dispatch = costs.dispatch(grid, capacity_gw, demand_gw, renewable_gw, withheld_gw)
    cycling_usd = costs.cycling_usd(grid, action.order)
    return Info(
        cost_usd=dispatch.usd + cycling_usd,
        fuel_usd=dispatch.fuel_usd,
        cycling_usd=cycling_usd,
        part_load_usd=dispatch.part_load_usd,
        min_gen_usd=dispatch.min_gen_usd,
        peaking_premium_usd=dispatch.peaking_premium_usd,
        demand_gw=noise.demand_gw,
        wind_gw=noise.wind_gw,
        curtailed_gw=dispatch.curtailed_gw,
        fleet_gw=dispatch.fleet_gw,
        peaking_gw=dispatch.peaking_gw,
        storage_gw=draw_gw,
        storage_loss_gw=draw_gw - (stored - level) * grid.step_gw,
        capacity_gw=capacity_gw,
        stored_gwh=stored * grid.step_gw * PERIOD_HOURS,
        solar_gw=noise.solar_gw,
        price_usd_per_mwh=dispatch.price / MWH_PER_GW_PERIOD,
        co2_t=dispatch.co2_t + grid.start_co2_t * maximum(action.order, 0.0),
        supply_gw=dispatch.supply_gw,
        export_gw=dispatch.export_gw,
        supply_usd=dispatch.supply_usd,
        export_usd=dispatch.export_usd,
        curtailment_usd=dispatch.curtailment_usd,
        surplus_gw=dispatch.surplus_gw,
    )

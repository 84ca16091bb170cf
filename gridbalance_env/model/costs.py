"""What a period costs. `dispatch` is its one description, for the paper's rule and for markets.

The shorter functions take single figures from it, and in a kernel the compiler drops the work on
the rest. No module outside this folder reads a price or the curtailment policy from a `Grid`.

Numbers in brackets are equations of Wu and Kapuscinski (2011). A price is in dollars for one GW
held over one period.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from gridbalance_env.model.merit_order import CO2, KIND, PLACE, PRICE, SIZE_GW, SUPPLY, Place
from gridbalance_env.model.physics import Grid, Plant, ramp, storage_gw
from gridbalance_env.support.compiling import Floats, inline_in_kernels, kernel
from gridbalance_env.support.elementwise import Number, clip, maximum, pure, where

_LEAST_GW = 1e-12  # stands for no capacity in a divisor; its square is still a float32
_FLEET_PRICE_LEVELS = 65
# The keys of `info` whose means can be limited. An *objective* has a weight for the cost, and then
# one for each of these.
LIMITED_KEYS = ("co2_t", "curtailed_gw", "peaking_gw", "min_gen_usd")


class Dispatch(NamedTuple):
    """How one period is balanced, and what that costs."""

    usd: Number  # the sum of all the parts in dollars
    fuel_usd: Number  # the fleet's and the peakers' output, at the fleet's full-load price
    part_load_usd: Number
    min_gen_usd: Number
    peaking_premium_usd: Number
    curtailed_gw: Number
    fleet_gw: Number
    peaking_gw: Number
    price: Number  # of one more GW of demand
    co2_t: Number
    supply_gw: Number
    export_gw: Number
    supply_usd: Number
    export_usd: Number  # a cost, and so minus what the exports earn
    curtailment_usd: Number
    surplus_gw: Number  # what a zone is left with and cannot use


class Balance(NamedTuple):
    """What the sources must supply between them, and the sizes of the two that vary."""

    needed_gw: Number
    capacity_gw: Number
    curtailable_gw: Number


class _Stepped(NamedTuple):
    """The part that a market's steps play in a dispatch."""

    supply_gw: Number
    supply_usd: Number
    unsold_gw: Number  # the exports that are given up
    unsold_usd: Number
    co2_t: Number
    price: Number  # minus infinity, unless one of them is marginal


@pure
def full_load_price(grid: Grid) -> Number:
    """The fleet's average price at full load, the paper's c^I."""
    return grid.no_load_price + grid.linear_price + grid.quadratic_price


@pure
def fleet_usd(grid: Grid, fleet_gw: Number, capacity_gw: Number) -> Number:
    """C(Q, K) [4], held at its minimum-load value below minimum load [1]."""
    burning_gw = maximum(fleet_gw, grid.min_load * capacity_gw)
    curvature = grid.quadratic_price / maximum(capacity_gw, _LEAST_GW)
    running_usd = (grid.linear_price + curvature * burning_gw) * burning_gw
    return grid.no_load_price * capacity_gw + running_usd


@pure
def fleet_price(grid: Grid, load: Number) -> Number:
    """The slope of C(Q, K) in Q, at a share of capacity from minimum load up."""
    return grid.linear_price + 2 * grid.quadratic_price * load


@pure
def cycling_usd(grid: Grid, order: Number) -> Number:
    """A whole cycle is paid for when a block is started."""
    return grid.start_usd * maximum(order, 0.0)


@pure
def _balance(grid: Grid, capacity_gw: Number, demand_gw: Number, renewable_gw: Number) -> Balance:
    """Renewables with priority are taken off the demand. The others compete as a source."""
    curtailable_gw = grid.economic * renewable_gw
    needed_gw = demand_gw + grid.export_gw - (renewable_gw - curtailable_gw)
    return Balance(needed_gw, capacity_gw, curtailable_gw)


@pure
def _left_gw(balance: Balance, place: Place) -> Number:
    """What is left for a source, once all those ahead of it run in full. It may be negative."""
    ahead_gw, fleet_share, renewable_share = place
    after_renewables_gw = balance.needed_gw - ahead_gw - renewable_share * balance.curtailable_gw
    return after_renewables_gw - fleet_share * balance.capacity_gw


@pure
def _round_off_gw(balance: Balance) -> Number:
    """A source that is full but for this much sets no price."""
    return 1e-11 * (abs(balance.needed_gw) + balance.capacity_gw + balance.curtailable_gw)


@pure
def _use(balance: Balance, place: Place, size_gw: Number) -> tuple[Number, Number]:
    """How much of a source is used, and whether the next GW would come from it."""
    left_gw = _left_gw(balance, place)
    next_gw = left_gw + _round_off_gw(balance)
    return clip(left_gw, 0.0, size_gw), (next_gw >= 0) & (next_gw < size_gw)


@pure
def _place_of(steps: np.ndarray, n: int) -> Place:
    return steps[n, PLACE], steps[n, PLACE + 1], steps[n, PLACE + 2]


@pure
def _use_step(steps: np.ndarray, n: Any, balance: Balance) -> _Stepped:
    used_gw, is_marginal = _use(balance, _place_of(steps, n), steps[n, SIZE_GW])
    bought_gw = where(steps[n, KIND] == SUPPLY, used_gw, 0.0)
    unsold_gw = used_gw - bought_gw
    price = steps[n, PRICE]
    marginal_price = where(is_marginal, price, -np.inf)
    co2_t = steps[n, CO2] * used_gw
    return _Stepped(
        bought_gw, price * bought_gw, unsold_gw, price * unsold_gw, co2_t, marginal_price
    )


def _use_steps(steps: np.ndarray | None, balance: Balance) -> _Stepped:
    """All steps at once, on a new first axis. JAX would compile a loop's body once for each."""
    if steps is None:
        return _Stepped(0.0, 0.0, 0.0, 0.0, 0.0, -np.inf)
    missing = max(*map(np.ndim, balance)) - (steps.ndim - 2)
    aligned = steps.reshape(*steps.shape[:2], *[1] * missing, *steps.shape[2:])
    *parts, prices = _use_step(aligned, slice(None), balance)
    return _Stepped(
        *(part.sum(axis=0) for part in parts), price=prices.max(axis=0, initial=-np.inf)
    )  # type: ignore[misc]


def _use_steps_in_turn(steps: np.ndarray | None, balance: Balance) -> _Stepped:
    total = _Stepped(0.0, 0.0, 0.0, 0.0, 0.0, -np.inf)
    # Numba compiles this test away. An empty table in place of None would leave a loop here, and
    # the solver and the rule's tuning could then no longer use vector instructions.
    if steps is not None:
        for n in range(len(steps)):
            own = _use_step(steps, n, balance)
            total = _Stepped(
                total.supply_gw + own.supply_gw,
                total.supply_usd + own.supply_usd,
                total.unsold_gw + own.unsold_gw,
                total.unsold_usd + own.unsold_usd,
                total.co2_t + own.co2_t,
                maximum(total.price, own.price),
            )
    return total


inline_in_kernels(_use_steps, _use_steps_in_turn)


@pure
def dispatch(
    grid: Grid,
    capacity_gw: Number,
    demand_gw: Number,
    renewable_gw: Number,
    withheld_gw: Number = 0.0,
) -> Dispatch:
    """Meet a demand, the storage's included, under the grid's curtailment policy [15, 21, 27].

    `withheld_gw` of the renewables are curtailed by hand, whatever the price [16, 17].
    """
    balance = _balance(grid, capacity_gw, demand_gw, renewable_gw - withheld_gw)
    return clear(grid, balance, withheld_gw)


@pure
def clear(grid: Grid, balance: Balance, withheld_gw: Number = 0.0) -> Dispatch:
    """Use the sources in merit order, and add up their costs [13]."""
    return _completed(grid, balance, withheld_gw, _use_steps(grid.steps, balance))


@pure
def _completed(grid: Grid, balance: Balance, withheld_gw: Number, stepped: _Stepped) -> Dispatch:
    """The whole dispatch, once a market's steps have had their part."""
    supply_gw, supply_usd, unsold_gw, unsold_usd, supply_co2_t, step_price = stepped
    capacity_gw = balance.capacity_gw
    floor_gw = grid.min_load * capacity_gw
    minimum_gw, minimum_is_marginal = _use(balance, grid.minimum_place, floor_gw)
    used_gw, renewables_are_marginal = _use(balance, grid.renewables_place, balance.curtailable_gw)
    peaking_gw, peakers_are_marginal = _use(balance, grid.peakers_place, np.inf)

    # The fleet supplies the rest. Below minimum load it burns as much fuel, and pays a penalty [3].
    rest_gw = balance.needed_gw - used_gw - supply_gw - unsold_gw - peaking_gw
    burning_gw = clip(rest_gw, floor_gw, capacity_gw)
    fleet_gw = burning_gw - (floor_gw - minimum_gw)
    # Renewables with priority can exceed the demand, and the surplus is then curtailed. Otherwise
    # only a zone's imports or its negative load can, and the penalty is due on those too.
    surplus_gw = maximum(-balance.needed_gw, 0.0)
    unwanted_gw = grid.economic * surplus_gw
    shortfall_gw = floor_gw - minimum_gw + unwanted_gw
    curtailed_gw = balance.curtailable_gw - used_gw + (surplus_gw - unwanted_gw) + withheld_gw

    price = fleet_price(grid, burning_gw / maximum(capacity_gw, _LEAST_GW))
    price = where(step_price > -np.inf, step_price, price)
    price = where(minimum_is_marginal, 0.0 - grid.min_gen_price, price)
    price = where(peakers_are_marginal, grid.peaking_price, price)
    price = where(renewables_are_marginal, 0.0 - grid.curtailment_price, price)
    surplus_price = where(grid.economic, grid.min_gen_price, grid.curtailment_price)
    price = where(surplus_gw > _round_off_gw(balance), 0.0 - surplus_price, price)

    burnt_usd = fleet_usd(grid, burning_gw, capacity_gw)
    min_gen_usd = grid.min_gen_price * shortfall_gw
    plants_usd = burnt_usd + min_gen_usd + grid.peaking_price * peaking_gw
    export_usd = unsold_usd - grid.export_usd
    curtailment_usd = grid.curtailment_price * curtailed_gw
    fuel_price = full_load_price(grid)
    return Dispatch(
        usd=plants_usd + supply_usd + export_usd + curtailment_usd,
        fuel_usd=fuel_price * (fleet_gw + peaking_gw),
        part_load_usd=burnt_usd - fuel_price * fleet_gw,
        min_gen_usd=min_gen_usd,
        peaking_premium_usd=(grid.peaking_price - fuel_price) * peaking_gw,
        curtailed_gw=curtailed_gw,
        fleet_gw=fleet_gw,
        peaking_gw=peaking_gw,
        price=price,
        co2_t=supply_co2_t + grid.peaking_co2_t * peaking_gw + grid.fleet_co2_t_per_usd * burnt_usd,
        supply_gw=supply_gw,
        export_gw=maximum(grid.export_gw - unsold_gw, 0.0),
        supply_usd=supply_usd,
        export_usd=export_usd,
        curtailment_usd=curtailment_usd,
        surplus_gw=unwanted_gw,
    )


@pure
def dispatch_usd(
    grid: Grid, capacity_gw: Number, move: Number, demand_gw: Number, renewable_gw: Number
) -> Number:
    """A period's cost but for cycling, given the storage's move and the demand without it."""
    return dispatch(grid, capacity_gw, demand_gw + storage_gw(grid, move), renewable_gw, 0.0).usd


@kernel
def weighted_dispatch_usd(
    grid: Grid,
    objective: np.ndarray | None,
    capacity_gw: float,
    move: float,
    demand_gw: float,
    renewable_gw: float,
) -> float:
    """`dispatch_usd` under any objective. The dispatch itself stays that of least cost."""
    own = dispatch(grid, capacity_gw, demand_gw + storage_gw(grid, move), renewable_gw, 0.0)
    if objective is None:
        return own.usd
    usd = objective[0] * own.usd + objective[1] * own.co2_t + objective[2] * own.curtailed_gw
    return usd + objective[3] * own.peaking_gw + objective[4] * own.min_gen_usd


def with_objective(grid: Grid, objective: np.ndarray | None) -> Grid:
    """The grid whose starts cost what they do under an objective."""
    if objective is None:
        return grid
    return grid._replace(start_usd=objective[0] * grid.start_usd + objective[1] * grid.start_co2_t)


@kernel
def fill_dispatch_usd(
    grid: Grid,
    steps: np.ndarray | None,
    capacity_gw: float,
    move: float,
    power_gw: Annotated[Floats, "2, states"],
    out: Annotated[Floats, "2, states"],
) -> None:
    """`dispatch_usd` in many weather states, given the grid's `steps` and its two rows of power.

    The first row of `out` gets the costs, and the second is room to work in. All states take each
    step together, in vector instructions. Without this, a market takes half as long again to solve.
    """
    draw_gw = storage_gw(grid, move)
    usd = out[0]
    gw = out[1]
    for w in range(len(usd)):
        usd[w] = gw[w] = 0.0
    if steps is not None:
        for n in range(len(steps)):
            place, size_gw, price = _place_of(steps, n), steps[n, SIZE_GW], steps[n, PRICE]
            for w in range(len(usd)):
                balance = _balance(grid, capacity_gw, power_gw[0, w] + draw_gw, power_gw[1, w])
                used_gw = _use(balance, place, size_gw)[0]
                gw[w] += used_gw
                usd[w] += price * used_gw
    for w in range(len(usd)):
        balance = _balance(grid, capacity_gw, power_gw[0, w] + draw_gw, power_gw[1, w])
        usd[w] = _completed(grid, balance, 0.0, _Stepped(gw[w], usd[w], 0.0, 0.0, 0.0, 0.0)).usd


@pure
def period_usd(
    grid: Grid, plant: Plant, order: Number, move: Number, demand_gw: Number, renewable_gw: Number
) -> Number:
    """The whole cost of a feasible action."""
    committed, up, down, _ = plant
    capacity_gw = ramp(grid, committed, up, down, order)[0]
    return dispatch_usd(grid, capacity_gw, move, demand_gw, renewable_gw) + cycling_usd(grid, order)


@pure
def firm_gw(grid: Grid, demand_gw: Number, renewable_gw: Number) -> Number:
    """The most that the fleet may be given to serve. Below its minimum load the penalty is due."""
    return _left_gw(_balance(grid, 0.0, demand_gw, renewable_gw), grid.minimum_place)


@kernel
def kink_count(steps: np.ndarray | None) -> int:
    """At how many demands the price may jump up, given a grid's steps."""
    if steps is None:
        return 3
    return 4 + 2 * len(steps)


@kernel
def _step_edge(steps: np.ndarray | None, number: int) -> tuple[Place, float]:
    """A step's place, and how far beyond that its beginning or its end lies."""
    if steps is None:
        return (np.inf, 0.0, 0.0), 0.0
    return _place_of(steps, number // 2), number % 2 * steps[number // 2, SIZE_GW]


@kernel
def kink_gw(grid: Grid, capacity_gw: float, renewable_gw: float, number: int) -> float:
    """One of those demands, at which a source begins or ends. It may be infinite."""
    balance = _balance(grid, capacity_gw, 0.0, renewable_gw)
    edges = (
        (grid.peakers_place, 0.0),
        (grid.renewables_place, balance.curtailable_gw),
        (grid.minimum_place, grid.min_load * capacity_gw),
        (grid.renewables_place, 0.0),
    )
    if number < len(edges):
        place, beyond_gw = edges[number]
    else:
        place, beyond_gw = _step_edge(grid.steps, number - len(edges))
    return beyond_gw - _left_gw(balance, place)


def price_levels(grid: Grid) -> np.ndarray:
    """Every price that a source has, sorted, with many levels along the fleet's rising one."""
    ends = fleet_price(grid, grid.min_load), fleet_price(grid, 1.0)
    prices = [-grid.min_gen_price, 0.0 - grid.curtailment_price, grid.peaking_price]
    if grid.steps is not None:
        prices.extend(grid.steps[:, PRICE])
    return np.union1d(prices, np.linspace(*ends, _FLEET_PRICE_LEVELS))

"""The short menu of orders. Most of its entries are worked out from the state.

Holding is nearly always right, and then every worked-out entry holds too, so trying one costs
nothing. A drop in demand needs a shutdown of just the right size at once, which a list of fixed
sizes offers only among many costly ones.
"""

from typing import Annotated, NamedTuple

import numpy as np

from gridbalance_env.assistance.blocks import Corrections, block_gains, blocks_that_gain
from gridbalance_env.model import costs
from gridbalance_env.model.physics import Grid
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.support.compiling import Floats, Ints, kernel

# Its length is even, so that its space is never that of the environment's 2N + 1 orders.
MENU = (
    "stop what does not pay, and relieve in 1 period",
    "stop what does not pay, and relieve in 2 periods",
    "stop what does not pay, and relieve in 3 periods",
    "stop what does not pay, and relieve in 5 periods",
    "stop what does not pay",
    "stop two",
    "stop one",
    "hold",
    "start one",
    "start what pays",
)
FIXED = [MENU.index(name) for name in ("stop two", "stop one", "hold", "start one")]
HOLD = MENU.index("hold")
_START_WINNERS = MENU.index("start what pays")
_RELIEF_PERIODS = (1, 2, 3, 5)


@kernel
def relief(grid: Grid, state: State, i: int, periods: int, change_gw: float) -> float:
    """The blocks to shut down now, for the min-gen penalty to end within so many periods.

    It supposes that the storage pumps, and that the demand has changed by so much until then.
    """
    firm_gw = costs.firm_gw(grid, state.demand_gw[i] + change_gw, state.renewable_gw[i])
    carried = max(firm_gw + grid.max_move * grid.charge_gw, 0.0) / max(
        grid.min_load * grid.block_gw, 1e-100
    )
    still_up = (1 - grid.startup_rate) ** periods
    still_down = (1 - grid.shutdown_rate) ** periods
    running = (
        state.committed[i] - still_up * state.pending_up[i] + still_down * state.pending_down[i]
    )
    return max(running - carried, 0.0) / (1 - still_down)


class Limits(NamedTuple):
    """Tables by period, and by weather state or periods ahead."""

    least: np.ndarray  # how many blocks pay to start
    most: np.ndarray  # how many pay to keep
    change_gw: np.ndarray  # the mean change in the demand that must be met


@kernel
def _fill_orders(
    grid: Grid,
    state: State,
    limits: Limits,
    entries: Annotated[Ints, "batch"],
    out: Annotated[Floats, "batch"],
) -> None:
    for i, entry in enumerate(entries):
        period = state.period[i]
        weather = state.weather[i]
        if entry == _START_WINNERS:
            order = max(limits.least[period, weather] - state.committed[i], 0.0)
        elif entry > len(_RELIEF_PERIODS):
            order = entry - HOLD
        else:
            order = min(limits.most[period, weather] - state.committed[i], 0.0)
        if entry < len(_RELIEF_PERIODS):
            ahead = _RELIEF_PERIODS[entry]
            order = min(order, -relief(grid, state, i, ahead, limits.change_gw[period, ahead - 1]))
        out[i] = np.rint(order)


class Menu:
    """`MENU` for one scenario."""

    def __init__(self, codec: Codec) -> None:
        self._grid = codec.grid
        weather = codec.weather
        starting, keeping = block_gains(codec.grid, weather, Corrections())
        firm_gw = (
            costs.firm_gw(codec.grid, weather.demand_gw, weather.renewable_gw) @ weather.stationary
        )
        changes = [np.roll(firm_gw, -ahead) - firm_gw for ahead in range(max(_RELIEF_PERIODS))]
        self._limits = Limits(
            least=blocks_that_gain(starting, codec.grid.start_usd),
            most=blocks_that_gain(keeping, 0.0),
            change_gw=np.stack(changes, axis=1),
        )

    def orders(self, state: State, entries: np.ndarray) -> np.ndarray:
        """The order, in blocks, that each state's chosen entry stands for."""
        out = np.empty(len(entries))
        _fill_orders(self._grid, state, self._limits, np.ascontiguousarray(entries, np.int64), out)
        return out

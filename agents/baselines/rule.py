"""The look-ahead rule: two commitment thresholds and a value of stored energy.

It knows the scenario's costs and weather model, and nothing from the solver.
"""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from gridbalance_env.assistance.blocks import Corrections, block_gains, blocks_that_gain
from gridbalance_env.model import costs, physics, reference_prices
from gridbalance_env.model.physics import Grid, Plant, feasible
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.dynamics import COMMITTED, DOWN, LEVEL, UP, Plants, plant_of
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.support.compiling import Floats, kernel
from gridbalance_env.support.elementwise import clip


class Parameters(NamedTuple):
    """What tuning sets. The first six correct how a block is judged; four are `Corrections`."""

    log_min_gen: float = 0.0
    start_hurdle: float = 1.0  # the share of its cycling cost that a block must earn to start
    stop_hurdle: float = 0.0  # the share that shutting it down must save
    pump_share: float = 1.0
    pump_value: float = 0.3
    log_stop_speed: float = 0.3
    # While below minimum load, shut down this many more blocks for each block too many.
    overshoot: float = 0.2
    # Stored energy is worth this share of the backup price, plus the three terms after it.
    storage_value: float = 0.9
    storage_when_empty: float = 0.1
    storage_before_peak: float = 0.3
    storage_before_trough: float = 0.4


_LEAST, _MOST, _PEAK, _TROUGH, _SHIFT = range(5)


def _storage_outlook(codec: Codec) -> np.ndarray:
    """The highest net demand forecast for the next 3 hours, and the lowest for the next 7.

    The third figure is how much more than usual the coming prices make stored energy worth.
    """
    weather = codec.weather
    ahead = weather.forecast(weather.net_gw, 29)[..., 1:]
    shifts_usd = reference_prices.storage_shifts_usd(codec.scenario)
    return np.stack([ahead[..., :12].max(axis=-1), ahead.min(axis=-1), shifts_usd], axis=-1)


@kernel
def _order(
    grid: Grid,
    p: Parameters,
    least: float,
    most: float,
    plant: Plant,
    demand_gw: float,
    renewable_gw: float,
) -> float:
    """Order into the range between the thresholds."""
    committed, up, down, _ = plant
    held_gw = physics.ramp(grid, committed, up, down, 0.0)[0]
    pumping_gw = demand_gw + grid.max_move * grid.charge_gw
    carried_gw = max(costs.firm_gw(grid, pumping_gw, renewable_gw), 0.0)
    if carried_gw < grid.min_load * held_gw:
        most -= p.overshoot * (held_gw - carried_gw / grid.min_load) / grid.block_gw
    order = clip(committed, least, most) - committed
    return feasible(grid, plant, demand_gw, np.rint(order) if grid.whole else order, 0.0)[0]


@kernel
def _storage_step_usd(
    grid: Grid,
    p: Parameters,
    outlook: tuple[float, float, float],
    committed: float,
    capacity_gw: float,
    level: float,
) -> float:
    """What one step of stored energy is worth, once the order is given."""
    peak_gw, trough_gw, shift_usd = outlook
    fleet_gw = grid.blocks * grid.block_gw
    peak = (peak_gw - committed * grid.block_gw) / fleet_gw
    trough = (grid.min_load * capacity_gw - trough_gw) / fleet_gw
    share = p.storage_value + p.storage_when_empty * (0.5 - level / max(grid.top_level, 1.0))
    share += p.storage_before_peak * clip(peak, -0.25, 0.0)
    share -= p.storage_before_trough * clip(trough + 0.25, 0.0, 0.5)
    return share * (reference_prices.storage_step_usd(grid) + shift_usd)


@kernel
def decide(
    grid: Grid,
    p: Parameters,
    limits: Annotated[Floats, "5, batch"],
    plant: Plants,
    demand_gw: Annotated[Floats, "batch"],
    renewable_gw: Annotated[Floats, "batch"],
    out: Annotated[Floats, "5, batch"],
) -> None:
    """Write feasible orders and moves to the first two rows of `out`. The others are for work.

    The move trades this period's cost against stored energy. The batch is the inner loop
    throughout, so that the compiler can work on several states at once.
    """
    size = plant.shape[1]
    capacity_gw, storage_step_usd, best_usd = out[2], out[3], out[4]
    for i in range(size):
        now = plant_of(plant, i)
        least = limits[_LEAST, i]
        most = limits[_MOST, i]
        order = _order(grid, p, least, most, now, demand_gw[i], renewable_gw[i])
        out[0, i] = order
        out[1, i] = 0.0
        best_usd[i] = np.inf
        capacity_gw[i] = physics.ramp(grid, now[COMMITTED], now[UP], now[DOWN], order)[0]
    for i in range(size):
        outlook = limits[_PEAK, i], limits[_TROUGH, i], limits[_SHIFT, i]
        committed = plant[COMMITTED, i] + out[0, i]
        level = plant[LEVEL, i]
        storage_step_usd[i] = _storage_step_usd(grid, p, outlook, committed, capacity_gw[i], level)
    reach = int(grid.max_move) if grid.whole else 8
    for n in range(-reach, reach + 1):
        asked = n if grid.whole else n * grid.max_move / 8
        for i in range(size):
            now = plant_of(plant, i)
            move = feasible(grid, now, demand_gw[i], 0.0, asked)[1]
            usd = costs.dispatch_usd(grid, capacity_gw[i], move, demand_gw[i], renewable_gw[i])
            usd += 1e-6 * abs(n)  # of equal moves, the smallest
            usd -= storage_step_usd[i] * physics.next_level(grid, now[LEVEL], move)
            out[1, i] = move if usd < best_usd[i] else out[1, i]
            best_usd[i] = min(best_usd[i], usd)


def planner(codec: Codec) -> Callable[[Parameters], np.ndarray]:
    """The function from parameters to limits: (periods, weather states, 5).

    The last axis holds how many blocks pay to start, how many to keep, and the storage's outlook.
    """
    grid = codec.grid
    outlook = _storage_outlook(codec)

    def plan(p: Parameters) -> np.ndarray:
        corrections = Corrections(*(getattr(p, name) for name in Corrections._fields))
        starting, keeping = block_gains(grid, codec.weather, corrections)
        least = blocks_that_gain(starting, p.start_hurdle * grid.start_usd)
        most = blocks_that_gain(keeping, -p.stop_hurdle * grid.start_usd)
        return np.dstack([least, most, outlook])

    return plan


class LookAheadRule(StatePolicy):
    """Start the blocks that are expected to repay their start, and stop those expected to lose."""

    thread_safe = True

    def __init__(self, codec: Codec, parameters: Parameters) -> None:
        super().__init__(codec)
        self.parameters = parameters
        self._limits = planner(codec)(self.parameters)

    def choose(self, state: State) -> np.ndarray:
        """The rule's order and move."""
        weather_states, weights = self.codec.corners(state)
        corners = self._limits[state.period[:, None], weather_states]
        limits = np.einsum("bc,bcf->fb", weights, corners, order="C")
        plant = np.array(state[:4])
        power_gw = (state.demand_gw, state.renewable_gw)
        out = np.empty((5, len(state.period)))
        decide(self.codec.grid, self.parameters, limits, plant, *power_gw, out)
        return out[:2].T.copy()

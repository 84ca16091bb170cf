"""The look-ahead rule: two commitment thresholds and a water value.

It knows the scenario's costs and weather model, and nothing from the solver.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridbalance_env.model import physics
from gridbalance_env.model.physics import Grid, feasible
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.support.compiling import inner_kernel, kernel


class Parameters(NamedTuple):
    """What tuning sets. The first six correct the prices by which a block is judged."""

    log_min_gen: float = 0.0  # the min-gen penalty is multiplied by e to this power
    start_hurdle: float = 1.0  # the share of its cycling cost that a block must earn to start
    stop_hurdle: float = 0.0  # the share that shutting it down must save
    pump_share: float = 1.0  # how much of the storage's power to count on for absorbing output
    pump_value: float = 0.3  # what that water is worth, as a share of the peaking price
    log_stop_speed: float = 0.3  # a fleet sheds its worst excess sooner than one block would
    # While below minimum load, shut down this many more blocks for each block too many.
    overshoot: float = 0.2
    # Water is worth this share of the peaking price, plus the three terms after it.
    water_value: float = 0.9
    water_when_empty: float = 0.1
    water_before_peak: float = 0.3
    water_before_trough: float = 0.4


_LEAST, _MOST, _PEAK, _TROUGH = range(4)
_OFF, _STARTING, _ON, _STOPPING = range(4)


def _water_outlook(codec: Codec) -> np.ndarray:
    """The highest net demand forecast for the next 3 hours, and the lowest for the next 7."""
    weather = codec.weather
    ahead = weather.forecast(weather.demand_gw - weather.wind_gw, 29)[..., 1:]
    return np.stack([ahead[..., :12].max(axis=-1), ahead.min(axis=-1)], axis=-1)


@inner_kernel
def _crossing(gain: np.ndarray) -> float:
    """How many blocks gain, given each one's gain, with the last one interpolated."""
    for block in range(len(gain)):
        if gain[block] <= 0:
            return block - 0.5 + gain[block - 1] / (gain[block - 1] - gain[block]) if block else 0.0
    return float(len(gain))


@inner_kernel
def _judged_usd(grid: Grid, gw: float, demand_gw: float, wind_gw: float, extra: float) -> float:
    """The production cost at this capacity, with `extra` times the min-gen penalty on top."""
    total = physics.output_gw(grid, gw, demand_gw, wind_gw)
    return physics.production_usd(grid, total, gw) + extra * physics.min_gen_usd(grid, total, gw)


@kernel
def _savings(grid: Grid, power_gw: np.ndarray, p: Parameters) -> np.ndarray:
    """What block j saves in a period if the blocks below it run too: (periods, weather, blocks)."""
    out = np.empty((*power_gw.shape[:2], int(grid.blocks)), np.float32)
    move, cost = max(p.pump_share, 0.0) * grid.max_move, np.empty(int(grid.blocks) + 1)
    water_usd = p.pump_value * grid.peaking_price * grid.release_gw * move
    pump_gw, extra = physics.storage_gw(grid, move), np.exp(p.log_min_gen) - 1
    for t, w in np.ndindex(out.shape[:2]):
        demand_gw, wind_gw = power_gw[t, w, 0], power_gw[t, w, 1]
        for j in range(len(cost)):
            idle = _judged_usd(grid, j * grid.block_gw, demand_gw, wind_gw, extra)
            pumping = _judged_usd(grid, j * grid.block_gw, demand_gw + pump_gw, wind_gw, extra)
            cost[j] = min(idle, pumping - water_usd)
        for j in range(len(cost) - 1):
            out[t, w, j] = cost[j] - cost[j + 1]
    return out


@kernel
def _thresholds(
    grid: Grid, savings: np.ndarray, transition: np.ndarray, outlook: np.ndarray, p: Parameters
) -> np.ndarray:
    """Judge each block alone, looking at least a day ahead: (periods, weather, 4).

    A block is off, starting, on or stopping, and finishes a ramp with the fleet's rate as its
    chance. The last axis holds how many blocks pay to start, how many to keep, and the outlook.
    """
    periods, size, blocks = savings.shape
    out, worth = np.empty((periods, size, 4)), np.zeros((size, 4, blocks), np.float32)
    out[..., _PEAK:] = outlook
    start_gain, keep_gain = np.empty(blocks), np.empty(blocks)
    up, down = grid.startup_rate, 1 - (1 - grid.shutdown_rate) ** np.exp(p.log_stop_speed)
    for time in range(periods + PERIODS_PER_DAY - 1, -1, -1):
        ahead = (transition @ worth.reshape(size, -1)).reshape(worth.shape)
        for w in range(size):
            for j in range(blocks):
                saving, off = savings[time % periods, w, j], ahead[w, _OFF, j]
                on = saving + ahead[w, _ON, j]
                starting = up * on + (1 - up) * ahead[w, _STARTING, j]
                stopping = down * off + (1 - down) * (saving + ahead[w, _STOPPING, j])
                start_gain[j] = starting - p.start_hurdle * grid.start_usd - off
                keep_gain[j] = on - stopping + p.stop_hurdle * grid.start_usd
                worth[w, _OFF, j] = max(off, starting - grid.start_usd)
                worth[w, _ON, j] = max(on, stopping)
                worth[w, _STARTING, j], worth[w, _STOPPING, j] = starting, stopping
            if time < periods:
                out[time, w, _LEAST] = _crossing(start_gain)
                out[time, w, _MOST] = _crossing(keep_gain)
    return out


@inner_kernel
def decide(
    grid: Grid,
    p: Parameters,
    limits: np.ndarray,
    plant: tuple[float, float, float, float],
    demand_gw: float,
    wind_gw: float,
    whole: bool,
) -> tuple[float, float]:
    """Order into the range between the thresholds, then trade this period's cost against water."""
    committed, up, down, level = plant
    most, fleet_gw = limits[_MOST], grid.blocks * grid.block_gw
    held_gw = physics.ramp(grid, committed, up, down, 0.0)[0]
    carried_gw = physics.output_gw(
        grid, held_gw, demand_gw + grid.max_move * grid.charge_gw, wind_gw
    )
    if carried_gw < grid.min_load * held_gw:
        most -= p.overshoot * (held_gw - carried_gw / grid.min_load) / grid.block_gw
    order = physics.clip(committed, limits[_LEAST], most) - committed
    order = feasible(grid, plant, demand_gw, np.rint(order) if whole else order, 0.0, whole)[0]

    capacity_gw = physics.ramp(grid, committed, up, down, order)[0]
    peak = (limits[_PEAK] - (committed + order) * grid.block_gw) / fleet_gw
    trough = (grid.min_load * capacity_gw - limits[_TROUGH]) / fleet_gw
    share = p.water_value + p.water_when_empty * (0.5 - level / max(grid.top_level, 1.0))
    share += p.water_before_peak * physics.clip(peak, -0.25, 0.0)
    share -= p.water_before_trough * physics.clip(trough + 0.25, 0.0, 0.5)
    step_usd = share * grid.peaking_price * grid.release_gw
    best, move, reach = np.inf, 0.0, int(grid.max_move) if whole else 8
    for n in range(-reach, reach + 1):
        asked = n if whole else n * grid.max_move / 8
        steps = feasible(grid, plant, demand_gw, 0.0, asked, whole)[1]
        cost = physics.dispatch_usd(grid, capacity_gw, steps, demand_gw, wind_gw) + 1e-6 * abs(n)
        cost -= step_usd * physics.next_level(grid, level, steps)
        if cost < best:
            best, move = cost, steps
    return order, move


@kernel
def _choices(
    grid: Grid, p: Parameters, limits: np.ndarray, state: State, whole: bool
) -> np.ndarray:
    out = np.empty((len(limits), 2))
    for i in range(len(out)):
        plant = state.committed[i], state.pending_up[i], state.pending_down[i], state.level[i]
        demand_gw, wind_gw = state.demand_gw[i], state.wind_gw[i]
        out[i, 0], out[i, 1] = decide(grid, p, limits[i], plant, demand_gw, wind_gw, whole)
    return out


def planner(codec: Codec) -> Callable[[Parameters], np.ndarray]:
    """The function from parameters to thresholds."""
    grid, weather, outlook = codec.grid, codec.weather, _water_outlook(codec)
    power_gw = np.stack([weather.demand_gw, weather.wind_gw], axis=-1)
    transition = weather.transition().astype(np.float32)
    return lambda p: _thresholds(grid, _savings(grid, power_gw, p), transition, outlook, p)


class LookAheadRule(StatePolicy):
    """Keep the commitment between what pays to start and what pays to keep."""

    def __init__(self, codec: Codec, parameters: Parameters) -> None:
        super().__init__(codec)
        self.parameters = parameters
        self._limits = planner(codec)(self.parameters)

    def choose(self, state: State) -> np.ndarray:
        """The rule's order and move."""
        weather_states, weights = self.codec.corners(state)
        limits = np.einsum(
            "bc,bcf->bf", weights, self._limits[state.period[:, None], weather_states]
        )
        return _choices(self.codec.grid, self.parameters, limits, state, not self.codec.continuous)

"""The kernels that start and advance a batch of grids. Every environment runs on them."""

from typing import NamedTuple

import numpy as np

from gridbalance_env.model import physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.scenario.schema import PERIOD_HOURS
from gridbalance_env.simulation.codec import PLANT_FIELDS
from gridbalance_env.support.compiling import step

COST_PARTS = ("fuel_usd", "cycling_usd", "part_load_usd", "min_gen_usd", "peaking_premium_usd")
FLOWS = (
    "demand_gw", "wind_gw", "curtailed_gw", "fleet_gw", "peaking_gw",
    "storage_gw", "storage_loss_gw", "capacity_gw", "stored_gwh",
)  # fmt: skip
INFO_KEYS = ("cost_usd", *COST_PARTS, *FLOWS)

# Rows of the (4, batch) float `plant` array, and of the (5, batch) unsigned `clock` array.
COMMITTED, UP, DOWN, LEVEL = range(4)
PERIOD, WEATHER, ELAPSED, STEP_STREAM, EPISODE_STREAM = range(5)
LATTICE, CONTINUOUS, MANUAL = range(3)

_ONE = np.uint64(1)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Source(NamedTuple):
    """Where weather comes from. A recorded series is a long cycle with one weather state."""

    power_gw: np.ndarray  # (periods, states, 2): demand and wind
    fields: np.ndarray  # (periods, states, fields): the weather's part of the observation
    # The transition matrix by sparse rows, likeliest first, with one more row to start from.
    row_start: np.ndarray
    successor: np.ndarray
    cumulative: np.ndarray


@step
def _mix(counter: np.uint64) -> np.uint64:
    """SplitMix64's output function (Steele, Lea and Flood, 2014)."""
    bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@step
def _draw(clock: np.ndarray, stream: int, env: int) -> np.uint64:
    clock[stream, env] += _GOLDEN
    return _mix(clock[stream, env])


@step
def _uniform(bits: np.uint64) -> float:
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@step
def _successor(source: Source, row: int, chance: float) -> np.uint64:
    entry = source.row_start[row]
    while chance >= source.cumulative[entry]:
        entry += _ONE
    return source.successor[entry]


@step
def start_weather(source: Source, clock: np.ndarray, chosen: np.ndarray, starts: int) -> None:
    """Begin an episode in one of the first `starts` periods, with long-run weather.

    Each episode has a stream of its own, so that its weather depends on the seed and on how many
    episodes came before, and not on how long they ran.
    """
    for env in chosen:
        clock[STEP_STREAM, env] = _draw(clock, EPISODE_STREAM, env)
        clock[PERIOD, env] = int(_uniform(_draw(clock, STEP_STREAM, env)) * starts)
        chance = _uniform(_draw(clock, STEP_STREAM, env))
        clock[WEATHER, env] = _successor(source, len(source.row_start) - 1, chance)
        clock[ELAPSED, env] = 0


@step
def observe(
    grid: Grid, source: Source, plant: np.ndarray, clock: np.ndarray, obs: np.ndarray
) -> None:
    """Fill `obs`, (batch, fields)."""
    per_block, per_step = 1.0 / grid.blocks, 1.0 / max(grid.top_level, 1.0)
    for env in range(len(obs)):
        obs[env, COMMITTED] = plant[COMMITTED, env] * per_block
        obs[env, UP] = plant[UP, env] * per_block
        obs[env, DOWN] = plant[DOWN, env] * per_block
        obs[env, LEVEL] = plant[LEVEL, env] * per_step
        fields = source.fields[clock[PERIOD, env], clock[WEATHER, env]]
        for field in range(len(fields)):
            obs[env, np.uint64(PLANT_FIELDS + field)] = fields[field]


@step
def feasible(
    grid: Grid,
    plant: tuple[float, float, float, float],
    demand_gw: float,
    order: float,
    move: float,
    whole: bool,
) -> tuple[float, float]:
    """The feasible order and storage move nearest to those asked for."""
    low, high = physics.order_range(grid, plant[COMMITTED], plant[UP], plant[DOWN])
    release = physics.max_release(grid, plant[LEVEL], demand_gw)
    release = np.floor(release) if whole else release
    return physics.clip(order, low, high), physics.clip(move, -release, grid.max_move)


@step
def _well_formed(grid: Grid, mode: int, actions: np.ndarray) -> bool:
    good = True
    for env in range(len(actions)):
        order, move = float(actions[env, 0]), float(actions[env, 1])
        if mode == LATTICE:
            good &= (order >= 0) & (order <= 2 * grid.blocks) & (order == np.floor(order))
            good &= (move >= 0) & (move <= 2 * grid.max_move) & (move == np.floor(move))
        else:
            good &= np.isfinite(order) & np.isfinite(move) & np.isfinite(float(actions[env, -1]))
    return good


@step
def _operate(
    grid: Grid,
    source: Source,
    mode: int,
    plant: np.ndarray,
    clock: np.ndarray,
    actions: np.ndarray,
    info: np.ndarray,
) -> None:
    for env in range(len(actions)):
        committed, up, down = plant[COMMITTED, env], plant[UP, env], plant[DOWN, env]
        level = plant[LEVEL, env]
        demand = source.power_gw[clock[PERIOD, env], clock[WEATHER, env], 0]
        wind = source.power_gw[clock[PERIOD, env], clock[WEATHER, env], 1]
        if mode == LATTICE:
            order, move = actions[env, 0] - grid.blocks, actions[env, 1] - grid.max_move
        else:
            order, move = actions[env, 0] * grid.blocks, actions[env, 1] * grid.max_move
        order, move = feasible(
            grid, (committed, up, down, level), demand, order, move, mode == LATTICE
        )

        capacity, up, down = physics.ramp(grid, committed, up, down, order)
        stored, draw = physics.next_level(grid, level, move), physics.storage_gw(grid, move)
        if mode == MANUAL:  # [16, 17]
            share = physics.clip(0.5 * (actions[env, 2] + 1.0), 0.0, 1.0)
            total = max(demand + draw - (1.0 - share) * wind, 0.0)
        else:
            total = physics.output_gw(grid, capacity, demand + draw, wind)
        fuel, part_load, min_gen, premium = physics.production_parts_usd(grid, total, capacity)
        cycling = physics.cycling_usd(grid, order)

        # In the order of INFO_KEYS.
        info[0, env] = physics.production_usd(grid, total, capacity) + cycling
        info[1, env], info[2, env], info[3, env] = fuel, cycling, part_load
        info[4, env], info[5, env] = min_gen, premium
        info[6, env], info[7, env] = demand, wind
        info[8, env] = physics.clip(total - (demand + draw - wind), 0.0, wind)
        info[9, env], info[10, env] = min(total, capacity), max(total - capacity, 0.0)
        info[11, env], info[12, env] = draw, draw - (stored - level) * grid.step_gw
        info[13, env], info[14, env] = capacity, stored * grid.step_gw * PERIOD_HOURS

        plant[COMMITTED, env] = physics.clip(committed + order, 0.0, grid.blocks)
        plant[UP, env], plant[DOWN, env], plant[LEVEL, env] = up, down, stored


@step
def _round_pending(plant: np.ndarray, clock: np.ndarray) -> None:
    """Round each pending capacity to a neighbouring whole block at random, keeping its mean."""
    for env in range(plant.shape[1]):
        # These bits are drawn without moving the stream, which the weather alone advances.
        bits = _mix(~clock[STEP_STREAM, env])
        first, second = np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(0xFFFFFFFF))
        plant[UP, env] = np.floor(plant[UP, env] + first * 2.0**-32)
        plant[DOWN, env] = np.floor(plant[DOWN, env] + second * 2.0**-32)


@step
def _move_weather(source: Source, clock: np.ndarray) -> None:
    for env in range(clock.shape[1]):
        chance = _uniform(_draw(clock, STEP_STREAM, env))
        clock[WEATHER, env] = _successor(source, clock[WEATHER, env], chance)
        period = clock[PERIOD, env] + _ONE
        clock[PERIOD, env] = period if period < np.uint64(len(source.fields)) else np.uint64(0)
        clock[ELAPSED, env] += _ONE


@step
def advance(
    model: tuple[tuple, tuple, int],
    plant: np.ndarray,
    clock: np.ndarray,
    actions: np.ndarray,
    obs: np.ndarray,
    info: np.ndarray,
) -> bool:
    """Play one period, filling `obs` and `info`, (keys, batch).

    `model` is the `Grid`, the `Source` and the mode. If an action is malformed, return False and
    change nothing.
    """
    grid, source, mode = Grid(*model[0]), Source(*model[1]), model[2]
    if not _well_formed(grid, mode, actions):
        return False
    _operate(grid, source, mode, plant, clock, actions, info)
    if mode == LATTICE:
        _round_pending(plant, clock)
    _move_weather(source, clock)
    observe(grid, source, plant, clock, obs)
    return True

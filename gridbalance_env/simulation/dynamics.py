"""The kernels that start and advance a batch of grids. Every environment runs on them."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridbalance_env.model import costs, physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.simulation.codec import PLANT_FIELDS
from gridbalance_env.simulation.info import period_info, store_info
from gridbalance_env.support.arrays import Floats, Ints
from gridbalance_env.support.compiling import inner_kernel
from gridbalance_env.support.splitmix import INCREMENT, mix, uniform

# Rows of the (4, batch) float array `plant`, which is what actions change.
COMMITTED, UP, DOWN, LEVEL = range(4)
# Rows of the (5, batch) unsigned array `exogenous`, which no action changes: the time, the weather
# state, and the counters of two random streams.
PERIOD, WEATHER, ELAPSED, STEP_STREAM, EPISODE_STREAM = range(5)
Plant = Annotated[Floats, "4, batch"]
Exogenous = Annotated[NDArray[np.uint64], "5, batch"]
LATTICE, CONTINUOUS, MANUAL = range(3)

_ONE = np.uint64(1)
_mix = inner_kernel(mix)
_uniform = inner_kernel(uniform)


class Source(NamedTuple):
    """Where weather comes from. A recorded series is a long cycle with one weather state."""

    power_gw: np.ndarray  # (periods, states, 3): demand, wind and solar
    fields: np.ndarray  # (periods, states, fields): the weather's part of the observation
    # The transition matrix by sparse rows, likeliest first, with one more row to start from.
    row_start: np.ndarray
    successor: np.ndarray
    cumulative: np.ndarray


@inner_kernel
def _draw(exogenous: Exogenous, stream: int, env: int) -> np.uint64:
    exogenous[stream, env] += INCREMENT
    return _mix(exogenous[stream, env])


@inner_kernel
def _successor(source: Source, row: int, probability: float) -> np.uint64:
    entry = source.row_start[row]
    while probability >= source.cumulative[entry]:
        entry += _ONE
    return source.successor[entry]


@inner_kernel
def start_weather(
    source: Source, exogenous: Exogenous, chosen: Annotated[Ints, "chosen"], starts: int
) -> None:
    """Begin an episode in one of the first `starts` periods, with stationary weather.

    Each episode has a stream of its own, so that its weather depends on the seed and on how many
    episodes came before, and not on how long they ran.
    """
    for env in chosen:
        exogenous[STEP_STREAM, env] = _draw(exogenous, EPISODE_STREAM, env)
        exogenous[PERIOD, env] = int(_uniform(_draw(exogenous, STEP_STREAM, env)) * starts)
        probability = _uniform(_draw(exogenous, STEP_STREAM, env))
        exogenous[WEATHER, env] = _successor(source, len(source.row_start) - 1, probability)
        exogenous[ELAPSED, env] = 0


@inner_kernel
def fill_uniform(
    exogenous: Exogenous, chosen: Annotated[Ints, "chosen"], out: Annotated[Floats, "draws, chosen"]
) -> None:
    """Fill `out`, (draws, chosen), from the chosen copies' streams, with numbers in [0, 1)."""
    for n, env in enumerate(chosen):
        for draw in range(len(out)):
            out[draw, n] = _uniform(_draw(exogenous, STEP_STREAM, env))


@inner_kernel
def observe(
    grid: Grid,
    source: Source,
    plant: Plant,
    exogenous: Exogenous,
    obs: Annotated[Floats, "batch, fields"],
) -> None:
    """Fill `obs`, (batch, fields)."""
    per_block = 1.0 / grid.blocks
    per_step = 1.0 / max(grid.top_level, 1.0)
    for env in range(len(obs)):
        obs[env, COMMITTED] = plant[COMMITTED, env] * per_block
        obs[env, UP] = plant[UP, env] * per_block
        obs[env, DOWN] = plant[DOWN, env] * per_block
        obs[env, LEVEL] = plant[LEVEL, env] * per_step
        fields = source.fields[exogenous[PERIOD, env], exogenous[WEATHER, env]]
        for field in range(len(fields)):
            obs[env, np.uint64(PLANT_FIELDS + field)] = fields[field]


@inner_kernel
def well_formed(grid: Grid, mode: int, actions: Annotated[Floats, "batch, parts"]) -> bool:
    """Whether every action is one that the environment takes."""
    good = True
    for env in range(len(actions)):
        order = float(actions[env, 0])
        move = float(actions[env, 1])
        if mode == LATTICE:
            good &= (order >= 0) & (order <= 2 * grid.blocks) & (order == np.floor(order))
            good &= (move >= 0) & (move <= 2 * grid.max_move) & (move == np.floor(move))
        else:
            good &= np.isfinite(order) & np.isfinite(move) & np.isfinite(float(actions[env, -1]))
    return good


@inner_kernel
def operate(
    grid: Grid,
    power_gw: tuple[float, float, float],
    mode: int,
    plant: Plant,
    actions: Annotated[Floats, "batch, parts"],
    info: Annotated[Floats, "keys, batch"],
    env: int,
) -> None:
    """Carry out one copy's action, given its demand, wind and solar."""
    committed = plant[COMMITTED, env]
    up = plant[UP, env]
    down = plant[DOWN, env]
    level = plant[LEVEL, env]
    demand, wind, solar = power_gw
    if mode == LATTICE:
        order = actions[env, 0] - grid.blocks
        move = actions[env, 1] - grid.max_move
    else:
        order = actions[env, 0] * grid.blocks
        move = actions[env, 1] * grid.max_move
    order, move = physics.feasible(
        grid, (committed, up, down, level), demand, order, move, mode == LATTICE
    )

    capacity, up, down = physics.ramp(grid, committed, up, down, order)
    needed = demand + physics.storage_gw(grid, move)
    if mode == MANUAL:
        share = physics.clip(0.5 * (actions[env, 2] + 1.0), 0.0, 1.0)
        dispatch = costs.manual_dispatch(grid, capacity, needed, wind + solar, share)
    else:
        dispatch = costs.dispatch(grid, capacity, needed, wind + solar)
    result = period_info(grid, power_gw, level, order, move, capacity, dispatch)
    store_info(grid.market, info[:, env], result)

    plant[COMMITTED, env] = physics.clip(committed + order, 0.0, grid.blocks)
    plant[UP, env] = up
    plant[DOWN, env] = down
    plant[LEVEL, env] = physics.next_level(grid, level, move)


@inner_kernel
def rounding_draws(exogenous: Exogenous, env: int) -> tuple[float, float]:
    """This period's two numbers in [0, 1), by which the blocks pending up and down are rounded."""
    # These bits are drawn without moving the stream, which the weather alone advances.
    bits = _mix(~exogenous[STEP_STREAM, env])
    first = np.int64(bits >> np.uint64(32))
    second = np.int64(bits & np.uint64(0xFFFFFFFF))
    return first * 2.0**-32, second * 2.0**-32


@inner_kernel
def round_pending(plant: Plant, exogenous: Exogenous) -> None:
    """Round each pending capacity to a neighbouring whole block at random, keeping its mean."""
    for env in range(plant.shape[1]):
        first, second = rounding_draws(exogenous, env)
        plant[UP, env] = np.floor(plant[UP, env] + first)
        plant[DOWN, env] = np.floor(plant[DOWN, env] + second)


@inner_kernel
def move_weather(source: Source, exogenous: Exogenous) -> None:
    """Take every copy to its next period and weather."""
    for env in range(exogenous.shape[1]):
        probability = _uniform(_draw(exogenous, STEP_STREAM, env))
        exogenous[WEATHER, env] = _successor(source, exogenous[WEATHER, env], probability)
        period = exogenous[PERIOD, env] + _ONE
        exogenous[PERIOD, env] = period if period < np.uint64(len(source.fields)) else np.uint64(0)
        exogenous[ELAPSED, env] += _ONE


@inner_kernel
def advance(
    model: tuple[tuple, tuple, int],
    plant: Plant,
    exogenous: Exogenous,
    actions: Annotated[Floats, "batch, parts"],
    obs: Annotated[Floats, "batch, fields"],
    info: Annotated[Floats, "keys, batch"],
) -> bool:
    """Play one period, filling `obs` and `info`, (keys, batch).

    `model` is the `Grid`, the `Source` and the mode. If an action is malformed, return False and
    change nothing.
    """
    grid = Grid(*model[0])
    source = Source(*model[1])
    mode = model[2]
    if not well_formed(grid, mode, actions):
        return False
    for env in range(len(actions)):
        power = source.power_gw[exogenous[PERIOD, env], exogenous[WEATHER, env]]
        operate(grid, (power[0], power[1], power[2]), mode, plant, actions, info, env)
    if mode == LATTICE:
        round_pending(plant, exogenous)
    move_weather(source, exogenous)
    observe(grid, source, plant, exogenous, obs)
    return True

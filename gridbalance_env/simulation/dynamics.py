"""The kernels that start and advance a batch of grids. Every environment runs on them.

For each copy they draw the noise, call the model's `step` and write the observation.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridbalance_env.model.physics import Grid, Plant
from gridbalance_env.model.step import Action, Info, Noise, step
from gridbalance_env.model.weather import scaled_gw
from gridbalance_env.simulation.codec import DEMAND, WIND, fill_masks, fill_observation
from gridbalance_env.simulation.info import PRICE
from gridbalance_env.simulation.samplers import (
    FIRST_NODE,
    FIRST_ROW,
    GRID_FLOATS,
    PERIODS,
    POWER_SCALE,
    STATES,
    Parameters,
    unpacked,
)
from gridbalance_env.simulation.sources import Source
from gridbalance_env.support.compiling import (
    Floats,
    Ints,
    inner_kernel,
    load_all,
    stack_table,
    store_all,
)
from gridbalance_env.support.elementwise import clip
from gridbalance_env.support.splitmix import INCREMENT, mix, uniform

# Rows of the (4, batch) float array `plants`, which is what actions change.
COMMITTED, UP, DOWN, LEVEL = range(4)
# Rows of the (5, batch) unsigned array `exogenous`, which no action changes: the time, the weather
# state, and the counters of two random streams.
PERIOD, WEATHER, ELAPSED, STEP_STREAM, EPISODE_STREAM = range(5)
Plants = Annotated[Floats, "4, batch"]
Exogenous = Annotated[NDArray[np.uint64], "5, batch"]
Actions = Annotated[Floats, "batch, parts"]
# The `Parameters` and the `Source` as plain tuples, whose type numba looks up several times faster.
# Then True if the copies' parameters differ, and otherwise None.
Model = tuple[tuple, tuple, bool | None]

BLOCK = 64  # copies
_INPUTS = 4 + len(Action._fields) + len(Noise._fields)  # rows of a block, the plant's first
_OUTPUTS = 4 + len(Info._fields)
_VECTOR = np.uint64(8)
_ONE = np.uint64(1)
_mix = inner_kernel(mix)
_uniform = inner_kernel(uniform)


class Member(NamedTuple):
    """One copy's row of the `Parameters`, and the source of its weather."""

    grid: Grid
    layout: tuple[np.uint64, ...]
    scaling: tuple[float, ...]
    context: np.ndarray
    source: Source


def model_of(parameters: Parameters, source: Source, is_mixed: bool) -> Model:
    """The kernels' first argument. Its grids lie side by side, and fill whole vectors."""
    # An odd number of vectors keeps the rows of their fields from sharing cache sets.
    extra = (int(_VECTOR) - len(parameters.grids)) % (2 * int(_VECTOR)) if is_mixed else 0
    rows = np.arange(len(parameters.grids) + extra) % len(parameters.grids)
    grids, *others = (None if each is None else each[rows] for each in parameters)
    assert grids is not None
    return (np.ascontiguousarray(grids.T), *others), tuple(source), is_mixed or None


@inner_kernel
def _steps_in(steps: np.ndarray | None, row: int) -> np.ndarray | None:
    if steps is None:
        return None
    return steps[row]


@inner_kernel
def member_in(model: Model, row: int) -> Member:
    """Read a row. The result holds arrays, so only another inner kernel may call this."""
    grids, steps, layouts, scalings, contexts = model[0]
    grid = unpacked(load_all(grids[:, row], GRID_FLOATS), _steps_in(steps, row))
    layout = load_all(layouts[row], 4)
    return Member(grid, layout, load_all(scalings[row], 4), contexts[row], Source(*model[1]))


@inner_kernel
def _member(model: Model, is_mixed: bool | None, env: int, first: Member) -> Member:
    """A copy's member, given the first copy's.

    Numba compiles the test away. Where all copies are alike, their one row is then read only
    once, before the loop.
    """
    if is_mixed is None:
        return first
    return member_in(model, env)


@inner_kernel
def plant_of(plants: Plants, env: int) -> Plant:
    """One copy's."""
    return plants[COMMITTED, env], plants[UP, env], plants[DOWN, env], plants[LEVEL, env]


@inner_kernel
def node_of(member: Member, exogenous: Exogenous, env: int) -> np.uint64:
    """Where the source has a copy's present period and weather."""
    within = exogenous[PERIOD, env] * member.layout[STATES] + exogenous[WEATHER, env]
    return member.layout[FIRST_NODE] + within


@inner_kernel
def noise_of(member: Member, exogenous: Exogenous, env: int) -> Noise:
    """What chance has decided for a copy's present period."""
    power_gw = member.source.power_gw[node_of(member, exogenous, env)]
    demand_gw, wind_gw = scaled_gw(member.scaling, power_gw[0], power_gw[1], power_gw[3])

    # These bits are drawn without moving the stream, which the weather alone advances.
    bits = _mix(~exogenous[STEP_STREAM, env])
    up_draw = np.int64(bits >> np.uint64(32)) * 2.0**-32
    down_draw = np.int64(bits & np.uint64(0xFFFFFFFF)) * 2.0**-32
    return Noise(demand_gw, wind_gw, power_gw[2], up_draw, down_draw)


@inner_kernel
def _draw(exogenous: Exogenous, stream: int, env: int) -> np.uint64:
    exogenous[stream, env] += INCREMENT
    return _mix(exogenous[stream, env])


@inner_kernel
def _next_weather(member: Member, exogenous: Exogenous, env: int, weather: int) -> np.uint64:
    """Draw what follows a weather state. One beyond the last stands for an episode's start."""
    source = member.source
    probability = _uniform(_draw(exogenous, STEP_STREAM, env))
    entry = source.row_start[member.layout[FIRST_ROW] + weather]
    while probability >= source.cumulative[entry]:
        entry += _ONE
    return source.successor[entry]


@inner_kernel
def start_weather(
    model: Model, exogenous: Exogenous, chosen: Annotated[Ints, "chosen"], starts: int
) -> None:
    """Begin an episode in one of the first `starts` periods, with stationary weather.

    Each episode has a stream of its own, so that its weather depends on the seed and on how many
    episodes came before, and not on how long they ran.
    """
    first = member_in(model, 0)
    for env in chosen:
        exogenous[STEP_STREAM, env] = _draw(exogenous, EPISODE_STREAM, env)
        exogenous[PERIOD, env] = int(_uniform(_draw(exogenous, STEP_STREAM, env)) * starts)
        member = _member(model, model[2], env, first)
        exogenous[WEATHER, env] = _next_weather(member, exogenous, env, member.layout[STATES])  # type: ignore[arg-type]
        exogenous[ELAPSED, env] = 0


@inner_kernel
def fill_uniform(
    exogenous: Exogenous, chosen: Annotated[Ints, "chosen"], out: Annotated[Floats, "draws, chosen"]
) -> None:
    """Fill `out` from the chosen copies' streams, with numbers in [0, 1)."""
    for n, env in enumerate(chosen):
        for draw in range(len(out)):
            out[draw, n] = _uniform(_draw(exogenous, STEP_STREAM, env))


@inner_kernel
def fill_net_demand(model: Model, exogenous: Exogenous, out: Annotated[Floats, "batch"]) -> None:
    """Each copy's demand less its renewables."""
    first = member_in(model, 0)
    for env in range(len(out)):
        noise = noise_of(_member(model, model[2], env, first), exogenous, env)
        out[env] = noise.demand_gw - (noise.wind_gw + noise.solar_gw)


@inner_kernel
def fill_action_masks(
    model: Model, plants: Plants, exogenous: Exogenous, out: Annotated[Ints, "batch, masks"]
) -> None:
    """Each copy's feasible lattice orders, and then its feasible storage moves."""
    first = member_in(model, 0)
    for env in range(len(out)):
        member = _member(model, model[2], env, first)
        demand_gw = noise_of(member, exogenous, env).demand_gw
        fill_masks(member.grid, plant_of(plants, env), demand_gw, out[env])


@inner_kernel
def observe(
    model: Model, plants: Plants, exogenous: Exogenous, obs: Annotated[Floats, "batch, fields"]
) -> None:
    """Fill `obs`."""
    first = member_in(model, 0)
    context_begins = np.uint64(obs.shape[1] - len(first.context))
    for env in range(len(obs)):
        member = _member(model, model[2], env, first)
        fields = member.source.fields[node_of(member, exogenous, env)]
        fill_observation(member.grid, plant_of(plants, env), fields, obs[env])
        if member.scaling[POWER_SCALE] > 0:
            noise = noise_of(member, exogenous, env)
            obs[env, DEMAND] = noise.demand_gw / member.scaling[POWER_SCALE]
            obs[env, WIND] = noise.wind_gw / member.scaling[POWER_SCALE]
        for field in range(len(member.context)):
            obs[env, context_begins + np.uint64(field)] = member.context[field]


@inner_kernel
def _well_formed(grid: Grid, actions: Actions) -> bool:
    """Whether every action is one that the environment takes."""
    good = True
    for env in range(len(actions)):
        order = float(actions[env, 0])
        move = float(actions[env, 1])
        if grid.whole:
            good &= (order >= 0) & (order <= 2 * grid.blocks) & (order == np.floor(order))
            good &= (move >= 0) & (move <= 2 * grid.max_move) & (move == np.floor(move))
        else:
            good &= np.isfinite(order) & np.isfinite(move) & np.isfinite(float(actions[env, -1]))
    return good


@inner_kernel
def _action(grid: Grid, actions: Actions, export_gw: np.ndarray | None, env: int) -> Action:
    """What one of the environment's actions asks for."""
    if grid.whole:
        return Action(actions[env, 0] - grid.blocks, actions[env, 1] - grid.max_move, 0.0, 0.0)
    withheld = sent_gw = 0.0
    if actions.shape[1] > 2:
        withheld = clip(0.5 * (actions[env, 2] + 1.0), 0.0, 1.0)
    if export_gw is not None:
        sent_gw = export_gw[env]
    return Action(actions[env, 0] * grid.blocks, actions[env, 1] * grid.max_move, withheld, sent_gw)


@inner_kernel
def _store(
    steps: np.ndarray | None, out: Annotated[Floats, "rows"], plant: Plant, info: Info
) -> None:
    """Write the plant and the values of `info_keys`. The compiler drops the work on the others."""
    if steps is None:
        store_all(out, plant + info[:PRICE])
    else:
        store_all(out, plant + info[:])


@inner_kernel
def play_block(
    model: Model,
    first: Member,
    plants: Plants,
    exogenous: Exogenous,
    actions: Actions,
    export_gw: np.ndarray | None,
    info: Annotated[Floats, "keys, batch"],
    begin: np.uint64,
) -> None:
    """Step the copies from `begin` on, as many as fit a block. `first` is the first copy's member.

    Their figures are gathered into rows, so that `step` can take several copies at once in vector
    instructions. One at a time, the vector step takes 40% longer.
    """
    count = min(np.uint64(BLOCK), np.uint64(len(actions)) - begin)
    inputs = stack_table(_INPUTS, BLOCK)
    outputs = stack_table(_OUTPUTS, BLOCK)
    # The last copy fills up its vector. Scalar code for a remainder could round otherwise, and a
    # copy's costs would then depend on the size of its batch.
    padded = (count + _VECTOR - _ONE) // _VECTOR * _VECTOR
    last = begin + count - _ONE
    for i in range(padded):
        env: Any = min(begin + i, last)
        member = _member(model, model[2], env, first)
        action = _action(member.grid, actions, export_gw, env)
        noise = noise_of(member, exogenous, env)
        store_all(inputs[:, i], plant_of(plants, env) + action[:] + noise[:])

    for i in range(padded):
        env = begin + i
        grid = _member(model, model[2], env, first).grid
        given = load_all(inputs[:, i], _INPUTS)
        plant, result = step(grid, given[:4], Action(*given[4:8]), Noise(*given[8:]))
        _store(grid.steps, outputs[:, i], plant, result)

    for i in range(count):
        store_all(plants[:, begin + i], load_all(outputs[:, i], 4))
    for key in range(len(info)):
        for i in range(count):
            info[key, begin + i] = outputs[4 + key, i]


@inner_kernel
def move_weather(model: Model, exogenous: Exogenous) -> None:
    """Take every copy to its next period and weather."""
    first = member_in(model, 0)
    for env in range(exogenous.shape[1]):
        member = _member(model, model[2], env, first)
        exogenous[WEATHER, env] = _next_weather(member, exogenous, env, exogenous[WEATHER, env])
        period = exogenous[PERIOD, env] + _ONE
        exogenous[PERIOD, env] = period if period < member.layout[PERIODS] else np.uint64(0)
        exogenous[ELAPSED, env] += _ONE


@inner_kernel
def advance(
    model: Model,
    plants: Plants,
    exogenous: Exogenous,
    actions: Actions,
    obs: Annotated[Floats, "batch, fields"],
    info: Annotated[Floats, "keys, batch"],
) -> bool:
    """Play one period, filling `obs` and `info`. A malformed action changes nothing: False."""
    first = member_in(model, 0)
    if not _well_formed(first.grid, actions):
        return False
    for begin in range(0, len(actions), BLOCK):
        play_block(model, first, plants, exogenous, actions, None, info, np.uint64(begin))
    move_weather(model, exogenous)
    observe(model, plants, exogenous, obs)
    return True

"""The kernels that start and advance a batch of grids. Every environment runs on them.

For each copy they draw the noise, call the model's `step` in each zone and write the observation.
Those that Python calls take the plants and the exogenous state with the copies on the first axis.
The other way round, a batch of one would have another type, and be compiled again.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridbalance_env.model.physics import Grid, Plant
from gridbalance_env.model.step import Action, Info, Noise, step
from gridbalance_env.model.weather import Transitions, drawn, scaled_gw
from gridbalance_env.simulation.codec import (
    DEMAND,
    WIND,
    fill_masks,
    fill_observation,
    plant_scales,
)
from gridbalance_env.simulation.info import PRICE, SURPLUS
from gridbalance_env.simulation.samplers import (
    FIRST_NODE,
    FIRST_ROW,
    GRID_FLOATS,
    PERIODS,
    POWER_SCALE,
    START_ROW,
    STATES,
    Parameters,
    unpacked,
)
from gridbalance_env.simulation.sources import Source
from gridbalance_env.support.compiling import (
    Floats,
    Ints,
    kernel,
    load_all,
    stack_table,
    store_all,
)
from gridbalance_env.support.elementwise import clip
from gridbalance_env.support.splitmix import INCREMENT, mix, uniform

# Each zone's rows of the float array `plants`, which is what actions change.
COMMITTED, UP, DOWN, LEVEL = range(4)
# Rows of the (5, batch) unsigned array `exogenous`, which no action changes: the time, the weather
# state, and the counters of two random streams.
PERIOD, WEATHER, ELAPSED, STEP_STREAM, EPISODE_STREAM = range(5)
Plants = Annotated[Floats, "4 x zones, batch"]
Exogenous = Annotated[NDArray[np.uint64], "5, batch"]
PlantRows = Annotated[Floats, "batch, 4 * zones"]  # the transposes of those two
ExogenousRows = Annotated[NDArray[np.uint64], "batch, fields"]
Actions = Annotated[Floats, "batch, parts"]
# The `Parameters` and the `Source` as plain tuples, whose type numba looks up several times faster.
# Then True if the copies' parameters differ, and otherwise None.
Model = tuple[tuple, tuple, bool | None]
# A network's incidence and its lines' capacities. Then the places in `Info` of the keys that it
# adds up, and of those that it shows for each zone. A single grid has None.
Lines = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray] | None

BLOCK = 64  # copies
_INPUTS = 4 + len(Action._fields) + len(Noise._fields)  # rows of a block, the plant's first
_OUTPUTS = 4 + len(Info._fields)
_EXPORT = 4 + Action._fields.index("export_gw")
_VECTOR = np.uint64(8)
_ONE = np.uint64(1)
_mix = kernel(mix)
_uniform = kernel(uniform)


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


@kernel
def steps_in(steps: np.ndarray | None, row: int) -> np.ndarray | None:
    """One grid's, among `stacked_steps`."""
    if steps is None:
        return None
    return steps[row]


@kernel
def member_in(model: Model, row: int) -> Member:
    """Read a row. The result holds arrays, so only another kernel may call this."""
    grids, steps, layouts, scalings, contexts = model[0]
    grid = unpacked(load_all(grids[:, row], GRID_FLOATS), steps_in(steps, row))
    layout = load_all(layouts[row], 5)
    return Member(grid, layout, load_all(scalings[row], 4), contexts[row], Source(*model[1]))


@kernel
def _member(model: Model, is_mixed: bool | None, env: int, first: Member) -> Member:
    """A copy's member, given the first copy's.

    Numba compiles the test away. Where all copies are alike, their one row is then read only
    once, before the loop.
    """
    if is_mixed is None:
        return first
    return member_in(model, env)


@kernel
def _row(is_mixed: bool | None, env: int) -> int:
    """A copy's row of the parameters."""
    if is_mixed is None:
        return 0
    return env


@kernel
def plant_of(plants: Plants, env: int) -> Plant:
    """One copy's."""
    return plants[COMMITTED, env], plants[UP, env], plants[DOWN, env], plants[LEVEL, env]


@kernel
def node_of(member: Member, exogenous: Exogenous, env: int) -> np.uint64:
    """Where the source has a copy's present period and weather."""
    within = exogenous[PERIOD, env] * member.layout[STATES] + exogenous[WEATHER, env]
    return member.layout[FIRST_NODE] + within


@kernel
def noise_of(member: Member, exogenous: Exogenous, env: int) -> Noise:
    """What chance has decided for a copy's present period."""
    power_gw = member.source.power_gw[node_of(member, exogenous, env)]
    demand_gw, wind_gw = scaled_gw(member.scaling, power_gw[0], power_gw[1], power_gw[3])
    demand_gw = power_gw[0] if member.grid.in_network else demand_gw  # a zone's may be negative

    # These bits are drawn without moving the stream, which the weather alone advances.
    bits = _mix(~exogenous[STEP_STREAM, env])
    up_draw = np.int64(bits >> np.uint64(32)) * 2.0**-32
    down_draw = np.int64(bits & np.uint64(0xFFFFFFFF)) * 2.0**-32
    return Noise(demand_gw, wind_gw, power_gw[2], up_draw, down_draw)


@kernel
def _draw(exogenous: Exogenous, stream: int, env: int) -> np.uint64:
    exogenous[stream, env] += INCREMENT
    return _mix(exogenous[stream, env])


@kernel
def start_weather(
    model: Model, by_copy: ExogenousRows, chosen: Annotated[Ints, "chosen"], starts: int
) -> None:
    """Begin an episode in one of the first `starts` periods, with stationary weather.

    Each episode has a stream of its own, so that its weather depends on the seed and on how many
    episodes came before, and not on how long they ran.
    """
    exogenous = by_copy.T
    layouts = model[0][2]
    source = Source(*model[1])
    stationary = Transitions(source.first_state, source.first_cumulative)
    for env in chosen:
        exogenous[STEP_STREAM, env] = _draw(exogenous, EPISODE_STREAM, env)
        exogenous[PERIOD, env] = int(_uniform(_draw(exogenous, STEP_STREAM, env)) * starts)
        row = layouts[_row(model[2], env), START_ROW]
        exogenous[WEATHER, env] = drawn(
            stationary, row, _uniform(_draw(exogenous, STEP_STREAM, env))
        )
        exogenous[ELAPSED, env] = 0


@kernel
def fill_uniform(
    by_copy: ExogenousRows,
    chosen: Annotated[Ints, "chosen"],
    out: Annotated[Floats, "draws, chosen"],
) -> None:
    """Fill `out` from the chosen copies' streams, with numbers in [0, 1)."""
    for n, env in enumerate(chosen):
        for draw in range(len(out)):
            out[draw, n] = _uniform(_draw(by_copy.T, STEP_STREAM, env))


@kernel
def fill_action_masks(
    model: Model, plants: PlantRows, exogenous: ExogenousRows, out: Annotated[Ints, "batch, masks"]
) -> None:
    """Each copy's feasible lattice orders, and then its feasible storage moves."""
    first = member_in(model, 0)
    for env in range(len(out)):
        member = _member(model, model[2], env, first)
        demand_gw = noise_of(member, exogenous.T, env).demand_gw
        fill_masks(member.grid, plant_of(plants.T, env), demand_gw, out[env])


@kernel
def observe(
    model: Model, plants: PlantRows, by_copy: ExogenousRows, obs: Annotated[Floats, "batch, fields"]
) -> None:
    """Fill `obs`."""
    exogenous = by_copy.T
    first = member_in(model, 0)
    context_begins = np.uint64(obs.shape[1] - len(first.context))
    for env in range(len(obs)):
        member = _member(model, model[2], env, first)
        fields = member.source.fields[node_of(member, exogenous, env)]
        fill_observation(plant_scales(member.grid), plants[env], fields, obs[env])
        if member.scaling[POWER_SCALE] > 0:
            noise = noise_of(member, exogenous, env)
            obs[env, DEMAND] = noise.demand_gw / member.scaling[POWER_SCALE]
            obs[env, WIND] = noise.wind_gw / member.scaling[POWER_SCALE]
        for field in range(len(member.context)):
            obs[env, context_begins + np.uint64(field)] = member.context[field]


@kernel
def _well_formed(grid: Grid, actions: Actions) -> bool:
    """Whether every action is one that the environment takes."""
    good = True
    if not grid.whole:
        for value in actions.flat:
            good &= np.isfinite(value)
        return good
    for env in range(len(actions)):
        order, move = actions[env, 0], actions[env, 1]
        good &= (order >= 0) & (order <= 2 * grid.blocks) & (order == np.floor(order))
        good &= (move >= 0) & (move <= 2 * grid.max_move) & (move == np.floor(move))
    return good


@kernel
def _fill_flows(lines: Lines, actions: Actions, info: Annotated[Floats, "keys, batch"]) -> None:
    """The flows are an action's last parts, and the last keys of `info`."""
    if lines is not None:
        line_gw = lines[1]
        for line in range(len(line_gw)):
            flows_gw = info[len(info) - len(line_gw) + line]
            shares = actions[:, actions.shape[1] - len(line_gw) + line]
            for env in range(len(actions)):
                flows_gw[env] = line_gw[line] * clip(shares[env], -1.0, 1.0)


@kernel
def _action(grid: Grid, lines: Lines, actions: Actions, zone: np.uint64, env: int) -> Action:
    """What one of the environment's actions asks of a zone, but for its exports."""
    order, move = actions[env, zone + zone], actions[env, zone + zone + _ONE]
    if grid.whole:
        return Action(order - grid.blocks, move - grid.max_move, 0.0, 0.0)
    withheld = 0.0
    if lines is None and actions.shape[1] > 2:
        withheld = clip(0.5 * (actions[env, 2] + 1.0), 0.0, 1.0)
    return Action(order * grid.blocks, move * grid.max_move, withheld, 0.0)


@kernel
def _add_exports(
    lines: Lines,
    zone: np.uint64,
    info: Annotated[Floats, "keys, batch"],
    copies: tuple[np.uint64, np.uint64],
    out: Annotated[Floats, "block"],
) -> None:
    if lines is not None:
        signs = lines[0][zone]
        begin, count = copies
        for line in range(len(signs)):
            flows_gw = info[len(info) - len(signs) + line]
            for i in range(count):
                out[i] += signs[line] * flows_gw[begin + i]


@kernel
def _store(
    steps: np.ndarray | None, lines: Lines, out: Annotated[Floats, "rows"], plant: Plant, info: Info
) -> None:
    """Write the plant and the values that are reported. The compiler drops the work on the rest."""
    if steps is None:
        store_all(out, plant + info[:PRICE])
    else:
        store_all(out, plant + info[:SURPLUS])
    if lines is not None:
        out[4 + SURPLUS] = info.surplus_gw


@kernel
def _report(
    lines: Lines,
    zone: np.uint64,
    values: Annotated[Floats, "fields of Info, block"],
    copies: tuple[np.uint64, np.uint64],
    info: Annotated[Floats, "keys, batch"],
) -> None:
    """Write one zone's values for a block of copies."""
    begin, count = copies
    if lines is None:
        for key in range(len(info)):
            for i in range(count):
                info[key, begin + i] = values[key, i]
    else:
        summed, shown = lines[2:]
        for key in range(len(summed)):
            total, own = info[key], values[summed[key]]
            for i in range(count):
                total[begin + i] = own[i] + (total[begin + i] if zone else 0.0)
        for key in range(len(shown)):
            row, own = info[len(summed) + np.int64(zone) * len(shown) + key], values[shown[key]]
            for i in range(count):
                row[begin + i] = own[i]


@kernel
def _play_block(
    model: Model,
    lines: Lines,
    zone: np.uint64,
    state: tuple[Plants, Exogenous],
    actions: Actions,
    info: Annotated[Floats, "keys, batch"],
    begin: np.uint64,
) -> None:
    """Step one zone of the copies from `begin` on, as many as fit a block.

    Their figures are gathered into rows, so that `step` can take several copies at once in vector
    instructions. One at a time, the vector step takes 40% longer.
    """
    first = member_in(model, zone)  # type: ignore[arg-type]
    plants, exogenous = state[0][np.uint64(4) * zone :], state[1]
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
        action = _action(member.grid, lines, actions, zone, env)
        noise = noise_of(member, exogenous, env)
        store_all(inputs[:, i], plant_of(plants, env) + action[:] + noise[:])
    _add_exports(lines, zone, info, (begin, count), inputs[_EXPORT])

    for i in range(padded):
        env = begin + i
        grid = _member(model, model[2], env, first).grid
        given = load_all(inputs[:, i], _INPUTS)
        plant, result = step(grid, given[:4], Action(*given[4:8]), Noise(*given[8:]))
        _store(grid.steps, lines, outputs[:, i], plant, result)

    for i in range(count):
        store_all(plants[:, begin + i], load_all(outputs[:, i], 4))
    _report(lines, zone, outputs[4:], (begin, count), info)


@kernel
def move_weather(model: Model, exogenous: Exogenous) -> None:
    """Take every copy to its next period and weather."""
    layouts = model[0][2]
    source = Source(*model[1])
    transitions = Transitions(source.successor, source.cumulative)
    for env in range(exogenous.shape[1]):
        layout = layouts[_row(model[2], env)]
        row = layout[FIRST_ROW] + exogenous[WEATHER, env]
        uniform = _uniform(_draw(exogenous, STEP_STREAM, env))
        exogenous[WEATHER, env] = drawn(transitions, row, uniform)
        period = exogenous[PERIOD, env] + _ONE
        exogenous[PERIOD, env] = period if period < layout[PERIODS] else np.uint64(0)
        exogenous[ELAPSED, env] += _ONE


@kernel
def advance(
    model: Model,
    lines: Lines,
    plants: PlantRows,
    exogenous: ExogenousRows,
    actions: Actions,
    obs: Annotated[Floats, "batch, fields"],
    info: Annotated[Floats, "keys, batch"],
) -> bool:
    """Play one period, filling `obs` and `info`. A malformed action changes nothing: False.

    The flows that the actions ask for must already obey Kirchhoff's voltage law.
    """
    if not _well_formed(member_in(model, 0).grid, actions):
        return False
    _fill_flows(lines, actions, info)
    state = plants.T, exogenous.T
    for zone in range(plants.shape[1] // 4):
        for begin in range(0, len(actions), BLOCK):
            _play_block(model, lines, np.uint64(zone), state, actions, info, np.uint64(begin))
    move_weather(model, exogenous.T)
    observe(model, plants, exogenous, obs)
    return True

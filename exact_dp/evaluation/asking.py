"""Show a policy the very observations that the environment would, and read its answers."""

import functools
import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from exact_dp.evaluation.action_cache import (
    MOST_STATES,
    ActionCache,
    Answers,
    DrawnActions,
    MixedActions,
    OptimalActions,
)
from exact_dp.kernels.flow import Choices, ForwardPass
from exact_dp.kernels.lanes import LANES
from exact_dp.kernels.layout import ActionCodes, Fleets, code_of, place_of, reach_of
from exact_dp.policies.mixed import MixedPolicy
from exact_dp.policies.packed import RecordedPolicy
from gridbalance_env.model.physics import Grid, feasible
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.dynamics import COMMITTED, DOWN, LEVEL, UP, Plants, plant_of
from gridbalance_env.simulation.probabilities import action_count, unflattened
from gridbalance_env.support.compiling import Floats, Ints, kernel
from gridbalance_env.support.errors import GridBalanceError

_BATCH = 4096  # observations at once; a network's layers then stay in cache
_SHARED_BATCH = 16_384  # for our own policies, whose threads then seldom wait for the interpreter


class BatchedPolicy(NamedTuple):
    """All that exact evaluation knows of a policy.

    Attributes:
        codec: the scenario's observations and actions.
        function: maps (n, fields) observations to (n, 2) actions, and depends on nothing else.
        stochastic: whether it gives (n, flat actions) probabilities instead.
        thread_safe: whether it may be called from several threads at once.
        recorded: the same actions as a table, if the solver has one. It is quicker to read.
        most_states: how many states a stochastic policy may reach.
    """

    codec: Codec
    function: Callable[[np.ndarray], np.ndarray]
    stochastic: bool = False
    thread_safe: bool = False
    recorded: RecordedPolicy | MixedPolicy | None = None
    most_states: int = MOST_STATES


@kernel
def _fill_states(
    blocks: Annotated[Ints, "rows, 3"],
    shape: tuple[int, int, int],
    numbers: Annotated[Ints, "batch"],
    plants: Plants,
    weather: Annotated[Ints, "batch"],
) -> None:
    for i, number in enumerate(numbers):
        row, level, weather[i] = place_of(shape, number)
        k, u, d = blocks[row, 0], blocks[row, 1], blocks[row, 2]
        plants[COMMITTED, i] = k + u - d
        plants[UP, i] = u
        plants[DOWN, i] = d
        plants[LEVEL, i] = level


def states_of(
    fleets: Fleets, shape: tuple[int, int, int], numbers: Annotated[Ints, "batch"]
) -> tuple[np.ndarray, np.ndarray]:
    """The (4, batch) plants and the weather states that these numbers stand for."""
    plants, weather = np.empty((4, len(numbers))), np.empty(len(numbers), np.int64)
    _fill_states(fleets.blocks, shape, numbers, plants, weather)
    return plants, weather


@kernel
def _fill_codes(
    grid: Grid,
    plants: Plants,
    demand_gw: Annotated[Floats, "batch"],
    actions: Annotated[Floats, "2, batch"],
    out: Annotated[Ints, "batch"],
) -> int:
    """Returns the place of a malformed action, or -1."""
    malformed = -1
    for i in range(len(out)):
        order, move = actions[0, i] - grid.blocks, actions[1, i] - grid.max_move
        is_within = (abs(order) <= grid.blocks) & (abs(move) <= grid.max_move)
        is_whole = (order == np.rint(order)) & (move == np.rint(move))
        malformed = malformed if is_within & is_whole else i
        order, move = feasible(grid, plant_of(plants, i), demand_gw[i], order, move)
        out[i] = code_of(reach_of(grid), order, move)
    return malformed


def codes_of(
    codec: Codec, codes: ActionCodes, plants: np.ndarray, demand_gw: np.ndarray, actions: np.ndarray
) -> np.ndarray:
    """The codes of what the environment makes of lattice actions in these states."""
    out = np.empty(len(demand_gw), codes.dtype)
    by_part = np.ascontiguousarray(actions.reshape(len(out), 2).T, float)
    at = _fill_codes(codec.grid, plants, demand_gw, by_part, out)
    if at >= 0:
        raise GridBalanceError(
            f"Malformed action {actions[at]}: give whole numbers within {codec.action_space()}."
        )
    return out


def _codes(
    policy: BatchedPolicy, flow: ForwardPass, period: int, numbers: np.ndarray
) -> np.ndarray:
    """A deterministic policy's feasible actions in one batch of states."""
    codec = policy.codec
    plants, weather = states_of(flow.fleets, flow.shape, numbers)
    actions = policy.function(codec.encode(plants, period, weather))
    demand_gw = codec.weather.demand_gw[period].take(weather)
    return codes_of(codec, flow.codes, plants, demand_gw, actions)


def _ask_for_actions(
    policy: BatchedPolicy, flow: ForwardPass, period: int, strips: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """An `action_cache.Ask`. The team's threads share the batches, if the policy allows that."""
    places = np.flatnonzero(wanted)
    out = np.full(wanted.shape, flow.codes.unknown, flow.codes.dtype)
    count = math.ceil(len(places) / _BATCH)
    if policy.thread_safe:  # fewer and larger batches, and equally many for each thread
        each = math.ceil(len(places) / flow.team.size / _SHARED_BATCH)
        count = min(count, each * flow.team.size)
    batches = np.array_split(places, count)
    waiting = iter(batches)
    shifts = LANES * (strips - np.arange(len(strips)))  # from a place to its state's number

    def work(member: int) -> None:
        for batch in waiting:
            numbers = batch + shifts.take(batch // LANES)
            out.ravel()[batch] = _codes(policy, flow, period, numbers)

    if policy.thread_safe and len(batches) > 1:
        flow.team.run(work)
    else:
        work(0)
    return out


def _drawn(policy: BatchedPolicy, flow: ForwardPass, period: int, strips: np.ndarray) -> Choices:
    """A stochastic policy's choices in a few strips. Actions that are clipped alike are merged."""
    codec = policy.codec
    numbers = (strips[:, None] * LANES + np.arange(LANES)).ravel()
    places = np.flatnonzero(numbers % flow.shape[2] < len(codec.weather.stationary))  # no padding
    plants, weather = states_of(flow.fleets, flow.shape, numbers[places])
    table = policy.function(codec.encode(plants, period, weather))

    space = codec.action_space()
    asked = codec.decode_action(unflattened(np.arange(action_count(space)), space))
    demand_gw = codec.weather.demand_gw[period, weather, None]
    codes = flow.codes.of(*feasible(codec.grid, tuple(plants[..., None]), demand_gw, *asked.T))

    # Sum the probabilities by strip, code and lane. The lowest code comes first.
    count = len(flow.codes.table)
    lowest = int(flow.codes.of(*flow.codes.table.T).min())
    cells = (places // LANES * count - lowest) * LANES + places % LANES
    index = cells[:, None] + LANES * codes.astype(np.int64)
    weights = table / table.sum(axis=1, keepdims=True, dtype=float)
    shares = np.bincount(index.ravel(), weights.ravel(), len(numbers) * count).reshape(-1, LANES)
    rows = np.flatnonzero(shares.any(axis=1))
    row_codes = (rows % count + lowest).astype(flow.codes.dtype)
    own_shares: np.ndarray = shares[rows].astype(flow.precision.dtype)
    return Choices(strips[rows // count], own_shares, np.repeat(row_codes[:, None], LANES, axis=1))


def _ask_for_probabilities(
    policy: BatchedPolicy, flow: ForwardPass, period: int, strips: np.ndarray
) -> Choices:
    """An `action_cache.AskAll`."""
    batches = np.array_split(strips, math.ceil(len(strips) * LANES / _BATCH))
    parts = [_drawn(policy, flow, period, batch) for batch in batches]
    return Choices(*map(np.concatenate, zip(*parts, strict=True)))


def answers_of(policy: BatchedPolicy, flow: ForwardPass) -> Answers:
    """An empty memory of a policy's answers."""
    if isinstance(policy.recorded, MixedPolicy):
        return MixedActions(flow, policy.recorded)
    if policy.recorded:
        return OptimalActions(flow, policy.recorded)
    if policy.stochastic:
        ask = functools.partial(_ask_for_probabilities, policy, flow)
        return DrawnActions(flow, ask, policy.most_states)
    return ActionCache(flow, functools.partial(_ask_for_actions, policy, flow))

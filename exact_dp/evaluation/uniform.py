"""The exact expected costs of the policy that picks any lattice action with equal probability.

It visits every state, which no forward pass could follow. But its orders ignore the weather and the
storage. So, given the start, the fleet is one small chain, and the storage and weather another.
"""

from typing import Annotated

import numpy as np
from scipy import sparse

from exact_dp.kernels.layout import Fleets, capacity_classes, fleets_of, ordered_row, row_of
from gridbalance_env.model import costs, physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.dynamics import COMMITTED, LEVEL
from gridbalance_env.simulation.simulator import default_start
from gridbalance_env.support.arrays import Floats
from gridbalance_env.support.compiling import kernel


@kernel
def _orders(grid: Grid, fleets: Fleets) -> tuple[np.ndarray, np.ndarray]:
    """For each fleet state and each order that may be asked for: the row after it, and its cost."""
    blocks = int(grid.blocks)
    rows = np.empty((len(fleets.blocks), 2 * blocks + 1), np.int64)
    cycling_usd = np.empty(rows.shape)
    for row, (k, u, d) in enumerate(fleets.blocks):
        low, high = physics.order_range(grid, float(k + u - d), float(u), float(d))
        for asked in range(-blocks, blocks + 1):
            order = physics.clip(float(asked), low, high)
            rows[row, asked + blocks] = ordered_row(fleets, row, int(order))
            cycling_usd[row, asked + blocks] = costs.cycling_usd(grid, order)
    return rows, cycling_usd


@kernel
def _dispatch(
    grid: Grid,
    capacities_gw: Annotated[Floats, "capacities"],
    demand_gw: Annotated[Floats, "weather"],
    renewable_gw: Annotated[Floats, "weather"],
) -> np.ndarray:
    """A period's cost: (capacities, moves, weather states)."""
    reach = int(grid.max_move)
    out = np.empty((len(capacities_gw), 2 * reach + 1, len(demand_gw)))
    for n, move, w in np.ndindex(out.shape):
        power_gw = float(demand_gw[w]), float(renewable_gw[w])
        capacity_gw = float(capacities_gw[n])
        out[n, move, w] = costs.dispatch_usd(grid, capacity_gw, float(move - reach), *power_gw)
    return out


@kernel
def _moved(
    grid: Grid,
    storage: Annotated[Floats, "starts, levels, weather"],
    demand_gw: Annotated[Floats, "weather"],
) -> tuple[np.ndarray, np.ndarray]:
    """The distribution `storage` after a random move, and the probability of each move."""
    reach = int(grid.max_move)
    after = np.zeros(storage.shape)
    moves = np.zeros((len(storage), 2 * reach + 1, len(demand_gw)))
    for start, level, w in np.ndindex(storage.shape):
        release = np.floor(physics.max_release(grid, float(level), float(demand_gw[w])))
        probability = storage[start, level, w] / (2 * reach + 1)
        for asked in range(-reach, reach + 1):
            move = physics.clip(float(asked), -release, physics.max_charge(grid, float(level)))
            after[start, int(physics.next_level(grid, float(level), move)), w] += probability
            moves[start, int(move) + reach, w] += probability
    return after, moves


def _matrix(targets: np.ndarray, probabilities: np.ndarray, width: int) -> sparse.csr_array:
    """A transition matrix from each row's targets, which may repeat, and their probabilities."""
    sources = np.indices(targets.shape)[0]
    weights = np.broadcast_to(probabilities, targets.shape)
    places = sources.ravel(), targets.ravel()
    return sparse.csr_array((weights.ravel(), places), shape=(len(targets), width))


def uniform_costs_usd(codec: Codec, steps: int) -> np.ndarray:
    """The expected cost of each of the first `steps` from the default start."""
    grid = codec.grid
    weather = codec.weather
    fleets = fleets_of(grid)
    count = len(fleets.blocks)
    ordered, cycling_usd = _orders(grid, fleets)
    capacities_gw, classes = capacity_classes(fleets)
    ordering = _matrix(ordered, np.array(1 / ordered.shape[1]), count)
    ramping = _matrix(fleets.outcome, fleets.probability, count)
    classing = _matrix(classes[:, None], np.array(1.0), len(capacities_gw))

    # Both chains have a first axis for the number of blocks that the episode starts with.
    start = default_start(grid, weather.net_gw[0]).astype(int)
    starts, start_of = np.unique(start[COMMITTED], return_inverse=True)
    fleet = np.zeros((len(starts), count))
    for n, committed in enumerate(starts):
        fleet[n, row_of(grid, committed, 0, 0)] = 1
    storage = np.zeros((len(starts), int(grid.top_level) + 1, len(start_of)))
    storage[start_of, start[LEVEL], np.arange(len(start_of))] = weather.stationary
    start_probabilities = storage.sum(axis=(1, 2))

    costs_usd = []
    for step in range(steps):
        period = step % codec.scenario.periods
        demand_gw = weather.demand_gw[period]
        dispatch_usd = _dispatch(grid, capacities_gw, demand_gw, weather.renewable_gw[period])
        starting_usd = start_probabilities @ fleet @ cycling_usd.mean(axis=1)
        fleet = fleet @ ordering
        storage, moves = _moved(grid, storage, demand_gw)
        joint = np.tensordot(fleet @ classing, moves, axes=(0, 0))
        costs_usd.append(starting_usd + (joint * dispatch_usd).sum())
        fleet = fleet @ ramping
        storage = weather.advance(storage)
    return np.array(costs_usd)

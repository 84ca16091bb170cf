"""One period's costs and transitions on the lattice, for any probabilities over the actions.

A *cell* is a fleet state and a storage level, numbered as in `kernels.layout`. A period has three
steps: the action leads to another cell, the pending blocks are rounded, and the weather moves.
"""

from typing import Annotated, NamedTuple

import numpy as np
from scipy import sparse

from exact_dp.kernels import layout
from exact_dp.kernels.layout import Fleets
from gridbalance_env.model import costs, physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.sources import chain_source
from gridbalance_env.support.arrays import Floats, Ints
from gridbalance_env.support.compiling import kernel


class Choices(NamedTuple):
    """The feasible actions that a batch of states may take, as entries of sparse rows."""

    usd: np.ndarray  # (states,): the expected cost
    counts: np.ndarray  # (states,): each one's number of entries
    probability: np.ndarray  # (entries,)
    code: np.ndarray  # in `ActionCodes`
    after: np.ndarray  # the cell that it leads to, before rounding


@kernel
def _choices(
    grid: Grid,
    fleets: Fleets,
    cells: Annotated[Ints, "cells"],
    demand_gw: Annotated[Floats, "weather"],
    renewable_gw: Annotated[Floats, "weather"],
    table: Annotated[Floats, "cells * weather, flat actions"],
) -> Choices:
    blocks = int(grid.blocks)
    reach = int(grid.max_move)
    levels = int(grid.top_level) + 1
    code_reach = layout.reach_of(grid)
    usd = np.zeros(len(table))
    counts = np.zeros(len(table), np.int32)
    probability = np.empty(table.size)
    code = np.empty(table.size, np.int16)
    after = np.empty(table.size, np.int32)
    merged = np.zeros((2 * blocks + 1, 2 * reach + 1))  # actions that are clipped alike
    entry = 0
    for i in range(len(table)):
        row, level = divmod(cells[i // len(demand_gw)], levels)
        w = i % len(demand_gw)
        k, u, d = fleets.blocks[row, 0], fleets.blocks[row, 1], fleets.blocks[row, 2]
        plant = float(k + u - d), float(u), float(d), float(level)
        low, least = physics.feasible(grid, plant, demand_gw[w], -np.inf, -np.inf, True)
        high, most = physics.feasible(grid, plant, demand_gw[w], np.inf, np.inf, True)
        total = 0.0
        for asked_order in range(-blocks, blocks + 1):
            order = min(max(asked_order, int(low)), int(high))
            for asked_move in range(-reach, reach + 1):
                move = min(max(asked_move, int(least)), int(most))
                share = table[i, (asked_order + blocks) * (2 * reach + 1) + asked_move + reach]
                merged[order + blocks, move + reach] += share
                total += share

        for order in range(int(low), int(high) + 1):
            ordered = layout.ordered_row(fleets, row, order)
            for move in range(int(least), int(most) + 1):
                share = merged[order + blocks, move + reach] / total
                merged[order + blocks, move + reach] = 0.0
                if share == 0:
                    continue
                action = float(order), float(move)
                usd[i] += share * costs.period_usd(
                    grid, plant, *action, demand_gw[w], renewable_gw[w]
                )
                probability[entry] = share
                code[entry] = order * (2 * code_reach + 1) + move + code_reach
                after[entry] = ordered * levels + int(physics.next_level(grid, plant[3], action[1]))
                counts[i] += 1
                entry += 1
    return Choices(
        usd, counts, probability[:entry].copy(), code[:entry].copy(), after[:entry].copy()
    )


class Lattice:
    """One scenario's cells. A batch of them stands for their states in every weather, in C order.

    Attributes:
        cells: their number.
        rounding: the (cells, cells) matrix of rounding the pending blocks.
    """

    def __init__(self, codec: Codec) -> None:
        self.codec = codec
        self.fleets = fleets = layout.fleets_of(codec.grid)
        self.levels = int(codec.grid.top_level) + 1
        self.weather_states = len(codec.weather.stationary)
        rows = len(fleets.blocks)
        self.cells = rows * self.levels
        self._fields = chain_source(codec).fields
        places = np.repeat(np.arange(rows), 4), fleets.outcome.ravel()
        by_row = sparse.csr_array((fleets.probability.ravel(), places), shape=(rows, rows))
        by_row.eliminate_zeros()
        self.rounding = sparse.kron(by_row, sparse.eye_array(self.levels), format="coo").tocsr()
        self.rounding.eliminate_zeros()

    def cells_of(self, plant: np.ndarray | State) -> np.ndarray:
        """The cells of a batch of (committed, up, down, level)."""
        shape = len(self.fleets.blocks), self.levels, 1
        return layout.numbers_of(self.codec.grid, shape, list(plant[:4]), np.zeros(1, np.int64))

    def observations(self, period: int, cells: np.ndarray) -> np.ndarray:
        """What the environment shows in these cells: (cells * weather states, fields)."""
        grid = self.codec.grid
        row, level = np.divmod(cells, self.levels)
        k, u, d = self.fleets.blocks[row].T
        scales = 1 / np.array([grid.blocks, grid.blocks, grid.blocks, max(grid.top_level, 1)])
        obs = np.empty((len(cells), self.weather_states, self.codec.size), np.float32)
        obs[..., :4] = (np.column_stack([k + u - d, u, d, level]) * scales)[:, None]
        obs[..., 4:] = self._fields[period]
        return obs.reshape(-1, self.codec.size)

    def choices(self, period: int, cells: np.ndarray, table: np.ndarray) -> Choices:
        """What these cells' states do, given each flat action's probability in each."""
        weather = self.codec.weather
        power_gw = weather.demand_gw[period], weather.renewable_gw[period]
        table = np.ascontiguousarray(table, float)
        return _choices(self.codec.grid, self.fleets, cells, *power_gw, table)

    def acting(self, choices: Choices, places: np.ndarray, count: int) -> sparse.csr_array:
        """The matrix of the actions. `places` gives each cell's place among `count` of them."""
        size = self.weather_states
        weather = np.repeat(np.arange(len(choices.usd), dtype=np.int32) % size, choices.counts)
        columns = places.astype(np.int32)[choices.after] * size + weather
        first = np.append(0, np.cumsum(choices.counts)).astype(np.int32)
        return sparse.csr_array(
            (choices.probability, columns, first), (len(first) - 1, count * size)
        )

    def whole_step(self, acting: sparse.csr_array, rounding: sparse.csr_array) -> sparse.csr_array:
        """A period's transition matrix, from those of its actions and of its rounding."""
        weather = sparse.csr_array(self.codec.weather.transition())
        return acting @ sparse.kron(rounding, weather, format="coo").tocsr()

"""How one period's table lies in memory: (fleet states, storage levels, weather states).

A fleet state is (k, u, d): k blocks dispatchable, u <= N - k pending up and d <= k pending down.
The committed capacity is k + u - d. Orders change u or d and leave k alone, so one k is one task.
One fleet state's values are a row. The weather axis is padded to a whole number of vector lanes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exact_dp.kernels.lanes import LANES
from gridbalance_env.model import physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.compiling import inner_kernel


class Bands(NamedTuple):
    """The chains' matrices as pairs of diagonals over the joint weather axis."""

    chain_end: np.ndarray  # (chains,): where each chain's bands end
    offset: np.ndarray  # (bands,): how far away the neighbouring states lie
    weight: np.ndarray  # (bands, 2, width): the chance of moving down and up by that much


def table_shape(scenario: Scenario) -> tuple[int, int, int]:
    """The shape of one period's table, padding included."""
    weather = math.prod(len(chain.levels_gw) for chain in scenario.chains)
    levels = scenario.storage.levels if scenario.storage else 1
    return math.comb(scenario.fleet.levels + 2, 3), levels, -(-weather // LANES) * LANES


def aligned(shape: Sequence[int], dtype: type) -> np.ndarray:
    """Zeros that start on a cache line, so that no aligned vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def padded(values: np.ndarray, width: int, dtype: type = np.float64) -> np.ndarray:
    """A copy with zeros after the last weather state."""
    result = aligned((*values.shape[:-1], width), dtype)
    result[..., : values.shape[-1]] = values
    return result


def bands_of(matrices: Sequence[np.ndarray], width: int, dtype: type) -> Bands:
    """Only diagonals that hold a transition cost any work."""
    size = stride = math.prod(map(len, matrices))
    ends, offsets, weights = [], [], []
    for matrix in matrices or [np.ones((1, 1))]:
        stride //= len(matrix)
        level = np.arange(size) // stride % len(matrix)
        # A chain that never moves still gets one band, which copies the row.
        for jump in sorted(set(abs(np.subtract(*np.nonzero(matrix)))) - {0}) or [0]:
            down = np.pad(np.diagonal(matrix, -jump), (jump, 0))
            up = np.pad(np.diagonal(matrix, jump), (0, jump))
            offsets.append(jump * stride)
            weights.append([down[level], up[level]])
        ends.append(len(offsets))
    return Bands(np.array(ends), np.array(offsets), padded(np.array(weights), width, dtype))


@inner_kernel
def row_of(grid: Grid, k: int, u: int, d: int) -> int:
    """The row of a fleet state. Rows are ordered by k, then u, then d."""
    return k * (k + 1) * (3 * int(grid.blocks) + 5 - 2 * k) // 6 + u * (k + 1) + d


@inner_kernel
def outcomes(
    grid: Grid, k: int, u: int, d: int
) -> tuple[float, tuple[int, int, int, int], float, float]:
    """A period's course once the order has made the pending blocks u and d.

    Returns the dispatchable GW; the four rows that rounding can lead to (neither, u, d and both
    rounded up); and the chances that u and that d round up.
    """
    committed = k + u - d
    capacity_gw, up, down = physics.ramp(grid, float(committed), float(u), float(d), 0.0)
    u0, u1, d0, d1 = int(up), int(np.ceil(up)), int(down), int(np.ceil(down))
    rows = (
        row_of(grid, committed - u0 + d0, u0, d0),
        row_of(grid, committed - u1 + d0, u1, d0),
        row_of(grid, committed - u0 + d1, u0, d1),
        row_of(grid, committed - u1 + d1, u1, d1),
    )
    return capacity_gw, rows, up - u0, down - d0

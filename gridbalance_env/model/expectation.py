"""The expectation over next period's weather, one chain at a time.

Chains mostly move to a neighbouring level, so each matrix is held by its few diagonals. The solver
has a twin of this in vectors of its own, `exact_dp.kernels.bellman.expect`.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from gridbalance_env.support.arrays import Floats
from gridbalance_env.support.compiling import inner_kernel, kernel


class Diagonals(NamedTuple):
    """The chains' matrices over one flat axis: the weather states, each with some values."""

    chain_end: np.ndarray  # (chains,): where each chain's diagonals end
    offset: np.ndarray  # (diagonals,): how far along the axis the next state lies
    probability: np.ndarray  # (diagonals, axis)


def diagonals_of(matrices: Sequence[np.ndarray], values_each: int, dtype: type) -> Diagonals:
    """For an axis with so many values side by side for each weather state."""
    size = math.prod(map(len, matrices)) * values_each
    stride = size  # how far apart the present chain's levels lie
    ends = []
    offsets = []
    probabilities = []
    for matrix in matrices:
        stride //= len(matrix)
        level = np.arange(size) // stride % len(matrix)
        now, then = np.nonzero(matrix)
        for jump in np.unique(then - now):
            diagonal = np.pad(np.diagonal(matrix, jump), (max(-jump, 0), max(jump, 0)))
            offsets.append(jump * stride)
            probabilities.append(diagonal[level])
        ends.append(len(offsets))
    probability: np.ndarray = np.array(probabilities, dtype).reshape(-1, size)
    return Diagonals(np.array(ends, np.int64), np.array(offsets, np.int64), probability)


@inner_kernel
def expect_in_place(
    diagonals: Diagonals, values: Annotated[Floats, "weather"], spare: Annotated[Floats, "weather"]
) -> None:
    """Replace `values`, (axis,), by their expectation. `spare` is as long, and is written over."""
    first = 0
    for end in diagonals.chain_end:
        for n in range(len(values)):
            spare[n] = values[n]
            values[n] = 0
        for diagonal in range(first, end):
            offset = diagonals.offset[diagonal]
            low = max(-offset, 0)
            high = len(values) - max(offset, 0)
            # Slices that all start at zero let the compiler vectorise the loop.
            probability = diagonals.probability[diagonal][low:high]
            source = spare[low + offset :]
            target = values[low:high]
            for n in range(len(target)):
                target[n] += probability[n] * source[n]
        first = end


@kernel
def _expect_rows(diagonals: Diagonals, rows: Annotated[Floats, "rows, weather"]) -> None:
    spare = np.empty(rows.shape[1])
    for row in rows:
        expect_in_place(diagonals, row, spare)


def expected(diagonals: Diagonals, values: np.ndarray) -> np.ndarray:
    """The expectation of an array whose last axis is that of the diagonals."""
    result = np.array(values, float, order="C")
    _expect_rows(diagonals, result.reshape(-1, result.shape[-1]))
    return result

"""A first table for value iteration, from a few passes over a lattice with fewer fleet levels."""

import collections

import numpy as np
from scipy import sparse

from exact_dp.kernels.backward import BackwardPass
from exact_dp.kernels.layout import aligned, row_of, table_shape
from exact_dp.kernels.threads import Team
from exact_dp.policies.continuous import corner
from gridbalance_env import Scenario, load_scenario
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.physics import Grid
from gridbalance_env.support.compiling import kernel

_COARSER = 3  # a third of the blocks leaves about a sixteenth of the states
_PASSES = 2
_WIDE_WEATHER = 128  # so many weather states mix slowly, and repay more passes
_WIDE_PASSES = 6


@kernel
def _corners(fine: Grid, coarse: Grid, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each fine fleet state, the four coarse rows around it and their weights."""
    rows = np.empty((count, 4), np.int64)
    weights = np.empty((count, 4), np.float32)
    scale = coarse.blocks / fine.blocks
    for k in range(int(fine.blocks) + 1):
        for u in range(int(fine.blocks) - k + 1):
            for d in range(k + 1):
                row = row_of(fine, k, u, d)
                for n in range(4):
                    at = corner(coarse, scale * (k + u - d), scale * u, scale * d, n)
                    rows[row, n] = row_of(coarse, at[0], at[1], at[2])
                    weights[row, n] = at[3]
    return rows, weights


def coarse_table(scenario: Scenario, team: Team) -> np.ndarray:
    """A float32 table. It only saves passes: the bounds hold whatever the start."""
    blocks = max((scenario.fleet.levels - 1) // _COARSER, 1)
    coarse = load_scenario(scenario, {"fleet.levels": blocks + 1})
    backward_pass = BackwardPass(coarse, np.float32, team)
    passes = _WIDE_PASSES if table_shape(scenario)[2] > _WIDE_WEATHER else _PASSES
    periods = passes * list(range(scenario.periods - 1, -1, -1))
    (table,) = collections.deque(backward_pass.tables(backward_pass.table(), periods), maxlen=1)
    out = aligned(table_shape(scenario), np.float32)
    rows, weights = _corners(grid_of(scenario), grid_of(coarse), len(out))
    starts = np.arange(0, rows.size + 1, 4)
    blend = sparse.csr_array((weights.ravel(), rows.ravel(), starts), (len(out), len(table)))

    def fill(member: int) -> None:
        part = team.share(member, len(out))
        out[part] = (blend[part] @ table.reshape(len(table), -1)).reshape(out[part].shape)

    team.run(fill)
    return out

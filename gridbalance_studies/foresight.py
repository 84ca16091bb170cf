"""A lower bound on the cost of a record: the dispatch program with perfect foresight.

Pending capacity decays geometrically. A simplex basis that runs that recursion backward over days
has entries like 0.9 to the power -500, and overflows. An interior-point method needs no basis, and
on this banded program its time grows in step with the record's length.
"""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from gridbalance_env import GridBalanceError
from gridbalance_env.model.linear_program import FLEET_COLUMNS, DispatchProgram
from gridbalance_env.model.physics import Grid
from gridbalance_env.support.memory import check_fits

_TANGENTS = 6
_BYTES_PER_PERIOD = 40_000
_LOOSEST = 1e-4  # the share of the cost by which a usable bound may fall short of the optimum


def _implied_limits(program: DispatchProgram, demand_gw: np.ndarray) -> np.ndarray:
    """Finite values that no column of an optimal plan needs to exceed."""
    grid = program.grid
    limits: dict[str, Any] = dict.fromkeys(FLEET_COLUMNS, grid.blocks * grid.block_gw)
    limits |= program.pieces.needed(demand_gw + grid.max_move * grid.charge_gw)
    return program.by_column(limits, np.inf).ravel()


def foresight_bound_usd(
    grid: Grid, plant: np.ndarray, demand_gw: np.ndarray, renewable_gw: np.ndarray
) -> float:
    """What no policy can undercut from this start. It holds however accurate the solver was."""
    check_fits("The bound", _BYTES_PER_PERIOD * len(demand_gw), "Replay a shorter record")
    program = DispatchProgram(grid, len(demand_gw), _TANGENTS)
    rows = program.row_limits(plant, demand_gw - renewable_gw)
    columns = program.column_limits(demand_gw, renewable_gw)
    identity = sparse.eye_array(len(columns), format="csr")
    limited = np.isfinite(columns)
    matrix = sparse.csc_matrix(sparse.vstack([program.matrix, -identity, identity[limited]]))
    limits = np.concatenate([rows, np.zeros(len(columns)), columns[limited]])
    cones = [
        clarabel.ZeroConeT(program.equalities),
        clarabel.NonnegativeConeT(len(limits) - program.equalities),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    no_quadratic = sparse.csc_matrix(identity.shape)
    solution = clarabel.DefaultSolver(
        no_quadratic, program.cost, matrix, limits, cones, settings
    ).solve()

    # Weak duality: any prices on the rows, with the right signs, give a bound.
    prices = np.array(solution.z[: len(rows)])
    prices[program.equalities :] = prices[program.equalities :].clip(min=0)
    reduced = program.cost + program.matrix.T @ prices
    highest = np.minimum(columns, _implied_limits(program, demand_gw))
    bound = float(reduced.clip(max=0) @ highest - prices @ rows)
    if not abs(solution.obj_val - bound) <= _LOOSEST * max(abs(bound), 1.0):
        raise GridBalanceError(
            f"The bound's solver stopped with status {solution.status}. Check the scenario for "
            "extreme prices."
        )
    return bound * program.unit_usd

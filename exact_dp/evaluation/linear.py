"""Solve a linear system over a period's states, whose matrix is known only by its products."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import linalg

from exact_dp.kernels.threads import one_blas_thread

_RESTART = 60  # products; each one is a pass over the cycle
_MOST_RESTARTS = 3


def approximate_solution(
    product: Callable[[np.ndarray], np.ndarray], target: np.ndarray
) -> np.ndarray:
    """The best x that GMRES finds for product(x) = target. The caller must check its residual."""
    operator = linalg.LinearOperator((len(target), len(target)), product, dtype=float)
    with one_blas_thread():
        return linalg.gmres(operator, target, rtol=1e-12, restart=_RESTART, maxiter=_MOST_RESTARTS)[
            0
        ]

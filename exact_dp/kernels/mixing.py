"""Anderson mixing, for value iteration that converges slowly, as it does with long storage.

The next table is the blend of recent results whose changes cancel best (Walker and Ni, 2011). It is
only a guess: the bounds come from a whole pass over it, and hold whatever table they start from.
"""

import numpy as np

from gridbalance_env.support.memory import budget_bytes

_DEPTH = 30  # results that are remembered, where memory allows
_MOST_BYTES = 1.5e9
_PATIENCE = 100  # passes without a new best gap, after which mixing has a rest


class Mixer:
    """Remembers the last few results of a pass, and what each pass changed.

    Should mixing stall, it goes back to its best table and leaves the plain iteration, which always
    converges, to itself for ever longer.
    """

    def __init__(self, table: np.ndarray) -> None:
        room = min(_MOST_BYTES, budget_bytes() / 2) // table.nbytes
        depth = int(np.clip((room - 1) // 2, 0, _DEPTH))
        self._results, self._changes = np.empty((2, depth, table.size), table.dtype)
        self._products = np.zeros((depth, depth))
        self._count = self._stalled = self._resting = 0
        self._best = np.empty_like(table)
        self._best_gap = np.inf
        self._rest = _PATIENCE

    def mix(self, old: np.ndarray, new: np.ndarray, gap: float) -> bool:
        """Take in that a pass turned `old` into `new`. Returns whether it has seen to `new`."""
        if len(self._results) < 2 or self._resting:
            self._resting = max(self._resting - 1, 0)
            return False
        self._stalled += 1
        if gap < self._best_gap:
            self._best[:] = new
            self._best_gap = gap
            self._stalled = 0
        elif self._stalled >= _PATIENCE:
            new[:] = self._best
            self._count = self._stalled = 0
            self._resting = self._rest
            self._rest = 2 * self._rest
            return True
        self._blend(old.reshape(-1), new.reshape(-1))
        return True

    def _blend(self, old: np.ndarray, new: np.ndarray) -> None:
        slot = self._count % len(self._results)
        self._count = self._count + 1
        known = min(self._count, len(self._results))
        self._results[slot] = new
        np.subtract(new, old, out=self._changes[slot])
        products = self._changes[:known] @ self._changes[slot]
        self._products[slot, :known] = self._products[:known, slot] = products
        sizes = np.sqrt(np.diag(self._products)[:known])
        if known < 2 or not (sizes > 0).all():
            return
        # With each change scaled to length one, a small ridge suits them all.
        cosines = self._products[:known, :known] / np.outer(sizes, sizes)
        ridge = (1e-10 if new.dtype == np.float64 else 1e-5) * np.eye(known)
        weights = np.linalg.lstsq(cosines + ridge, 1 / sizes, rcond=None)[0] / sizes
        if np.isfinite(weights).all() and weights.sum() > 0:
            np.dot((weights / weights.sum()).astype(new.dtype), self._results[:known], out=new)

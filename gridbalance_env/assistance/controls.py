"""What a learner's outputs mean: an entry of a menu of orders, or a `Box` with a dead zone."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from gymnasium import spaces

from gridbalance_env.assistance.menu import FIXED, HOLD, MENU, Menu
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.marks import marked
from gridbalance_env.support.compiling import Floats, Ints, kernel
from gridbalance_env.support.errors import GridBalanceError

_LARGEST_ORDER, _LARGEST_IN_A_ZONE = 0.5, 0.15  # of a fleet, in one continuous period


@kernel
def _fill_largest(
    outputs: Annotated[Floats, "batch, outputs"],
    first: int,
    end: int,
    out: Annotated[Ints, "batch"],
) -> None:
    """`outputs[:, first:end].argmax(axis=1)`, which numpy is slow at for such short rows."""
    for i in range(len(outputs)):
        best = outputs[i, first]
        place = 0
        for n, value in enumerate(outputs[i, first:end]):
            place, best = (n, value) if value > best else (place, best)
        out[i] = place


class Controls:
    """The actions of `ActionMenu`, whose arguments it takes."""

    def __init__(
        self,
        codec: Codec,
        orders: Sequence[int] | None = None,
        flat: bool = False,
        dead_zone: float = 0.3,
    ) -> None:
        if codec.continuous and (flat or orders is not None):
            raise GridBalanceError("orders and flat are for the lattice. Leave them out here.")
        if orders is not None and np.asarray(orders).dtype.kind not in "iu":
            raise GridBalanceError(f"orders must list whole numbers of blocks, not {orders!r}.")
        if not 0 <= dead_zone < 1:
            raise GridBalanceError(f"dead_zone must be at least 0 and below 1, not {dead_zone!r}.")
        self.codec = codec
        self._flat = flat
        self._dead_zone = dead_zone
        grid = codec.grid
        self._fixed = (
            None if orders is None else np.unique(np.clip(orders, -grid.blocks, grid.blocks))
        )
        self._menu = Menu(codec) if orders is None and not codec.continuous else None
        self._sizes = len(MENU if self._fixed is None else self._fixed), 2 * int(grid.max_move) + 1
        self.space: Any = spaces.MultiDiscrete(list(self._sizes))
        if codec.continuous:
            self.space = codec.action_space()
        elif flat:
            self.space = spaces.Discrete(self._sizes[0] * self._sizes[1])
        listed = None if self._fixed is None else self._fixed.astype(int).tolist()
        arguments = {"orders": listed, "flat": bool(flat), "dead_zone": float(dead_zone)}
        marked(self.space, ActionMenu=arguments)

    @property
    def holding(self) -> list[int]:
        """The entry that always holds, if there is one."""
        return [HOLD] if self._fixed is None else np.flatnonzero(self._fixed == 0).tolist()

    def choice(self, actions: np.ndarray, state: State) -> np.ndarray:
        """The choices that actions in `space` stand for."""
        grid = self.codec.grid
        if self.codec.continuous:
            shares = actions.astype(float).clip(-1, 1)
            orders = shares[:, : 2 * self.codec.zones : 2]
            beyond = np.maximum(abs(orders) - self._dead_zone, 0) / (1 - self._dead_zone)
            largest = _LARGEST_IN_A_ZONE if self.codec.is_network else _LARGEST_ORDER
            orders[:] = largest * np.sign(orders) * beyond**2
            return shares * self.codec.reach
        entries, moves = np.divmod(actions, self._sizes[1]) if self._flat else actions.T
        return np.array([self._orders(entries, state), moves - grid.max_move]).T

    def translate(self, actions: Any, observation: np.ndarray) -> np.ndarray:
        """The environment's own actions, for a batch in `space` that may be malformed."""
        array = np.asarray(actions)
        state = self.codec.decode(observation)
        good = array.shape == (len(state.period), *self.space.shape)
        if self.codec.continuous:
            good = good and array.dtype.kind in "iuf" and bool(np.isfinite(array).all())
        else:
            sizes = self.space.n if self._flat else self.space.nvec
            good = good and array.dtype.kind in "iu" and ((array >= 0) & (array < sizes)).all()
        if not good:
            raise GridBalanceError(
                f"Malformed action {str(actions)[:80]}: give one in {self.space}."
            )
        return self.codec.encode_action(self.choice(array, state))

    def masks(self, observation: np.ndarray) -> np.ndarray:
        """Which actions in `space` can be carried out in full: (batch, masks)."""
        state = self.codec.decode(observation)
        feasible = self.codec.action_masks(observation)
        blocks = int(self.codec.grid.blocks)
        count = len(feasible)
        entries = [self._orders(np.full(count, entry), state) for entry in range(self._sizes[0])]
        places = np.stack(entries, axis=1).clip(-blocks, blocks).astype(int) + blocks
        orders = np.take_along_axis(feasible, places, axis=1)
        moves = feasible[:, 2 * blocks + 1 :]
        if (
            self._menu
        ):  # a worked-out entry asks for as much as can be done, so it is always on offer
            orders[:, [entry not in FIXED for entry in range(len(MENU))]] = True
        if self._flat:
            return (orders[:, :, None] & moves[:, None, :]).reshape(count, -1)
        return np.hstack([orders, moves])

    def greedy(self, outputs: np.ndarray) -> np.ndarray:
        """The deterministic actions in `space` for a network's outputs."""
        if self.codec.continuous:
            return outputs
        ends = [0, outputs.shape[1]] if self._flat else [0, self._sizes[0], outputs.shape[1]]
        places = np.empty((len(ends) - 1, len(outputs)), np.int64)
        for head, out in enumerate(places):
            _fill_largest(outputs, ends[head], ends[head + 1], out)
        return places[0] if self._flat else places.T

    def _orders(self, entries: np.ndarray, state: State) -> np.ndarray:
        if self._fixed is not None:
            return self._fixed[entries]
        assert self._menu
        return self._menu.orders(state, entries)

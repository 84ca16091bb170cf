"""What a network sees, and what its outputs mean. Training and shipped agents share this.

Stored agents depend on every formula here: changing one takes a new agent format. Features come
from the observation and the scenario's public weather model, never from the solver.
"""

from typing import Literal

import numpy as np
from gymnasium import spaces

from gridbalance_env.model import physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.support.compiling import kernel

Head = Literal["menu", "flat", "gaussian"]
_PLANT_FEATURES = 22


class Features:
    """Scaled margins between the plant and the weather, now and as forecast."""

    def __init__(self, codec: Codec) -> None:
        self.codec = codec
        weather, periods = codec.weather, codec.scenario.periods
        net = weather.demand_gw - weather.wind_gw
        firm = weather.forecast(weather.demand_gw if codec.grid.economic else net, 49)
        ahead = weather.forecast(net, 29)
        outlook = [firm[..., 1:end].min(axis=-1) - firm[..., 0] for end in (9, 25, 49)]
        outlook += [ahead[..., 1:end].mean(axis=-1) - net for end in (9, 29)]
        outlook += [ahead[..., 1:].min(axis=-1) - net]
        self._outlook_gw = np.stack(outlook, axis=-1)
        angles = 2 * np.pi * np.outer(np.arange(periods) / periods, [1, 2, 3])
        self._clock = np.hstack([np.sin(angles), np.cos(angles)])
        self._middle = (np.array(weather.shape, float) - 1) / 2
        self._mean_net_gw = float((net @ weather.stationary).mean())
        self.size = _PLANT_FEATURES + self._clock.shape[1] + len(weather.shape)

    def __call__(self, state: State) -> np.ndarray:
        """(batch, size) float32 values of order one."""
        out = np.empty((len(state.period), self.size), np.float32)
        tables = self._outlook_gw, self._clock, self._middle
        _fill(self.codec.grid, state, *tables, self._mean_net_gw, out)
        return out


@kernel
def _fill(
    grid: Grid,
    state: State,
    outlook_gw: np.ndarray,
    clock: np.ndarray,
    middle: np.ndarray,
    mean_net_gw: float,
    out: np.ndarray,
) -> None:
    unit = 0.2 * grid.blocks * grid.block_gw
    for i in range(len(out)):
        committed, up, down = state.committed[i], state.pending_up[i], state.pending_down[i]
        held_gw, committed_gw = (
            physics.ramp(grid, committed, up, down, 0.0)[0],
            committed * grid.block_gw,
        )
        net_gw, ahead = (
            state.demand_gw[i] - state.wind_gw[i],
            outlook_gw[state.period[i], state.weather[i]],
        )
        firm_gw = (state.demand_gw[i] if grid.economic else net_gw) + grid.max_move * grid.charge_gw
        short, surplus = (net_gw - held_gw) / unit, (grid.min_load * held_gw - net_gw) / unit
        room = (firm_gw - grid.min_load * held_gw) / unit
        floor_gw, full = grid.min_load * committed_gw, state.level[i] / max(grid.top_level, 1.0)
        values = (
            6 * committed / grid.blocks - 4, 6 * up / grid.blocks, 6 * down / grid.blocks,
            3 * full - 1.5, min(12 * full, 1.0), min(12 * (1 - full), 1.0),
            0.5 * (net_gw - mean_net_gw) / unit, state.wind_gw[i] / unit - 1,
            0.5 * short, physics.clip(short, -1.0, 1.0), physics.clip(4 * short, -1.0, 1.0),
            physics.clip(surplus, -1.0, 1.0), physics.clip(4 * surplus, -1.0, 1.0),
            physics.clip(room, -2.0, 2.0), physics.clip(-3 * room, 0.0, 3.0),
            physics.clip((firm_gw + ahead[0] - floor_gw) / unit, -2.0, 2.0),
            physics.clip((firm_gw + ahead[1] - floor_gw) / unit, -2.0, 2.0),
            physics.clip((firm_gw + ahead[2] - floor_gw) / unit, -2.0, 2.0),
            physics.clip((net_gw + ahead[3] - committed_gw) / unit, -2.0, 2.0),
            physics.clip((net_gw + ahead[4] - committed_gw) / unit, -2.0, 2.0),
            physics.clip((net_gw + ahead[5] - floor_gw) / unit, -2.0, 2.0),
            min(grid.blocks - committed - down, 1.0),
        )  # fmt: skip
        for n, value in enumerate(values):
            out[i, n] = value
        for n in range(clock.shape[1]):
            out[i, len(values) + n] = clock[state.period[i], n]
        for n in range(len(middle)):
            position = 1.5 * (state.positions[i, n] - middle[n]) / max(middle[n], 0.5)
            out[i, len(values) + clock.shape[1] + n] = position


class Controls:
    """A network's action space, in which holding is easy to find and small orders are fine.

    "menu" picks an order from a short list, and a storage move. "flat" is the same as one choice.
    "gaussian" is a `Box` whose order is nothing near zero and grows with the square beyond.
    """

    def __init__(self, grid: Grid, head: Head, menu: tuple[int, ...], dead_zone: float) -> None:
        self.grid, self.head, self.dead_zone = grid, head, dead_zone
        self.orders = np.unique(np.clip(menu, -grid.blocks, grid.blocks))
        self.moves = np.arange(-grid.max_move, grid.max_move + 1)

    @property
    def space(self) -> spaces.Space:
        """What the algorithm is given."""
        if self.head == "gaussian":
            return spaces.Box(-1, 1, (2,), np.float32)
        if self.head == "flat":
            return spaces.Discrete(len(self.orders) * len(self.moves))
        return spaces.MultiDiscrete([len(self.orders), len(self.moves)])

    def choice(self, actions: np.ndarray) -> np.ndarray:
        """The (batch, 2) orders in blocks and moves in steps that actions in `space` stand for."""
        if self.head == "gaussian":
            order, move = actions.astype(float).T
            beyond = np.maximum(abs(order) - self.dead_zone, 0) / (1 - self.dead_zone)
            order = np.sign(order) * beyond**2 * self.grid.blocks / 2
            return np.stack([order, move * self.grid.max_move], axis=1)
        order, move = np.divmod(actions, len(self.moves)) if self.head == "flat" else actions.T
        return np.stack([self.orders[order], self.moves[move]], axis=1)

    def greedy(self, outputs: np.ndarray) -> np.ndarray:
        """The deterministic actions in `space` for a network's outputs."""
        if self.head == "gaussian":
            return outputs.clip(-1, 1)
        if self.head == "flat":
            return outputs.argmax(axis=1)
        parts = np.split(outputs, [len(self.orders)], axis=1)
        return np.stack([logits.argmax(axis=1) for logits in parts], axis=1)

"""Run the kernel backward over periods, on a team of threads."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from exact_dp.kernels import bellman
from exact_dp.kernels.layout import aligned, bands_of, padded, row_of, table_shape
from exact_dp.kernels.threads import Team, thread_count
from gridbalance_env.model.physics import grid_of
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.memory import check_fits


def check_room(scenario: Scenario, what: str, bytes_per_state: float = 0) -> None:
    """Refuse at once if three float64 tables, and so much for every state, would not fit."""
    size = math.prod(table_shape(scenario)) * (24 + bytes_per_state * scenario.periods)
    check_fits(
        f"{what} over {scenario.states:,} states",
        size,
        "Use fewer fleet, storage or weather levels",
    )


def team_for(scenario: Scenario, threads: int | None = None) -> Team:
    """A team that suits the scenario's size."""
    size = thread_count(threads, math.prod(table_shape(scenario)))
    return Team(min(size, scenario.fleet.levels))


class BackwardPass:
    """Backward steps for one scenario in one precision.

    No action affects the weather, so any function of the weather alone can be taken off a table
    without changing a decision. Each step takes off the values of one reference state: its
    *shift*. Tables then stay small enough for float32, and the slow convergence of the weather's
    own cost drops out of the iteration.
    """

    def __init__(self, scenario: Scenario, dtype: type, team: Team, discount: float = 1.0) -> None:
        self.shape, self.dtype, self.team = table_shape(scenario), dtype, team
        self.weather, self.discount = weather_of(scenario), discount
        grid, width, levels = grid_of(scenario), self.shape[2], np.arange(scenario.fleet.levels)
        largest_first = np.argsort(-(levels + 1) * (len(levels) - levels), kind="stable")
        bands = bands_of(self.weather.matrices, width, dtype)
        self._model = tuple(grid), tuple(bands), largest_first
        self._power_gw = padded(np.stack([self.weather.demand_gw, self.weather.wind_gw], 1), width)
        self._scratch = [
            tuple(bellman.scratch_for(grid, self.shape, dtype)) for _ in range(team.size)
        ]
        self._reference = row_of(grid, 2 * len(levels) // 3, 0, 0), self.shape[1] // 2
        self._spares = [self.table(), self.table()]

    def table(self) -> np.ndarray:
        """A new table of zeros."""
        return aligned(self.shape, self.dtype)

    def converted(self, table: np.ndarray) -> np.ndarray:
        """A copy in this pass's precision."""
        out = self.table()

        def work(member: int) -> None:
            rows = self.team.share(member, len(table))
            out[rows] = table[rows]

        self.team.run(work)
        return out

    def shift(self, table: np.ndarray) -> np.ndarray:
        """What the next step takes off: (weather states,)."""
        return self.discount * table[self._reference][: len(self.weather.stationary)].astype(float)

    def tables(
        self, table: np.ndarray, periods: Sequence[int], actions: np.ndarray | None = None
    ) -> Iterator[np.ndarray]:
        """Yield `table`, which belongs to `periods[0]`, and then the result of each step.

        `table` is left alone; the others are overwritten two steps later.
        """
        yield table
        for count, period in enumerate(periods):
            out = self._spares[count % 2]
            self._step(period, table, out, None if actions is None else actions[period])
            yield (table := out)

    def exchange(self, result: np.ndarray, spent: np.ndarray) -> None:
        """Let the caller keep a yielded table, in return for one that it no longer needs."""
        self._spares = [spent if spare is result else spare for spare in self._spares]

    def change_range(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The least and the greatest change in each weather state: (2, weather states)."""
        ranges: np.ndarray = np.empty((self.team.size, 2, self.shape[2]), self.dtype)
        ranges[:, 0], ranges[:, 1] = np.inf, -np.inf

        def work(member: int) -> None:
            rows = self.team.share(member, len(old))
            bellman.change_range(old[rows], new[rows], *ranges[member])

        self.team.run(work)
        extremes = np.array([ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0)], float)
        return extremes[:, : len(self.weather.stationary)]

    def _step(
        self, period: int, future: np.ndarray, out: np.ndarray, actions: np.ndarray | None
    ) -> None:
        shift = np.multiply(future[self._reference], self.discount, dtype=float)
        queue = np.zeros(1, np.int64)
        shared = self._model, self._power_gw[period], self.discount, shift, future, out, actions
        self.team.run(lambda member: bellman.back_up(*shared, queue, self._scratch[member]))

"""Run the kernel backward over periods, on a team of threads."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from exact_dp.kernels import bellman
from exact_dp.kernels.layout import (
    ActionCodes,
    aligned,
    bands_of,
    capacity_classes,
    fleets_of,
    largest_first,
    numbers_of,
    padded,
    row_of,
    table_shape,
)
from exact_dp.kernels.threads import Team, thread_count
from gridbalance_env.model.costs import with_objective
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.physics import default_start
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.memory import check_fits

_CACHED_BYTES = 8e6  # a larger table has left the cache before it is read, so it need never enter


def check_room(scenario: Scenario, what: str, tables: float = 3) -> None:
    """Refuse at once if so many float64 tables, of one period each, would not fit."""
    size = 8 * tables * math.prod(table_shape(scenario))
    check_fits(
        f"{what} over {scenario.states:,} states",
        size,
        "Use fewer fleet, storage or weather levels",
    )


def team_for(scenario: Scenario, threads: int | None = None) -> Team:
    """A team that suits the scenario's size."""
    size = thread_count(threads, math.prod(table_shape(scenario)))
    return Team(min(size, scenario.fleet.levels))


class Decisions(NamedTuple):
    """What one backward step can record about its period."""

    actions: np.ndarray  # each state's best action, in `ActionCodes`
    values: np.ndarray  # each state's least Q-value, less the step's shift
    wanted: np.ndarray  # (rows,): the rows for which `values` is filled


class BackwardPass:
    """Backward steps for one scenario in one precision.

    No action affects the weather, so any function of the weather alone can be taken off a table
    without changing a decision. Each step takes off the values of one reference state: its
    *shift*. Tables then stay small enough for float32, and the slow convergence of the weather's
    own cost drops out of the iteration.
    """

    def __init__(
        self,
        scenario: Scenario,
        dtype: type,
        team: Team,
        discount: float = 1.0,
        objective: np.ndarray | None = None,
    ) -> None:
        """An `objective`, as in `costs`, is minimised in place of the cost."""
        self._objective = objective
        self.shape = table_shape(scenario)
        self.dtype = dtype
        self.team = team
        self.weather = weather_of(scenario)
        self.discount = discount
        grid = with_objective(grid_of(scenario), objective)
        width = self.shape[2]
        levels = np.arange(scenario.fleet.levels)
        bands = bands_of(self.weather.matrices, width, dtype)
        fleets = fleets_of(grid)
        everything = np.ones(self.shape[0], bool)
        rows = bellman.Rows(largest_first(grid), *capacity_classes(fleets), everything)
        reached = np.isin(np.arange(self.shape[0]), fleets.outcome)
        self._whole = tuple(grid), tuple(bands), tuple(rows)
        self._partial = tuple(grid), tuple(bands), tuple(rows._replace(needed=reached))
        self._power_gw = padded(
            np.stack([self.weather.demand_gw, self.weather.renewable_gw], 1), width
        )
        self._scratch = [
            tuple(bellman.scratch_for(grid, self.shape, dtype)) for _ in range(team.size)
        ]
        self._reference = row_of(grid, 2 * len(levels) // 3, 0, 0), self.shape[1] // 2
        self._spares = [self.table(), self.table()]
        self._action_type = ActionCodes(grid).dtype
        self._undecided = self._decisions((0, 0, 0))
        self._grid = grid

    def table(self) -> np.ndarray:
        """A new table of zeros."""
        return aligned(self.shape, self.dtype)

    def converted(self, table: np.ndarray) -> np.ndarray:
        """A copy in this pass's precision."""
        out = self.table()
        self.team.copy(table, out)
        return out

    def shift(self, table: np.ndarray) -> np.ndarray:
        """What the next step takes off: (weather states,)."""
        return self.discount * table[self._reference][: len(self.weather.stationary)].astype(float)

    def tables(self, table: np.ndarray, periods: Sequence[int]) -> Iterator[np.ndarray]:
        """Yield `table`, which belongs to `periods[0]`, and then the result of each step.

        `table` is left alone; the others are overwritten two steps later.
        """
        yield table
        for period in periods:
            yield (table := self.step(period, table))

    def decisions(self) -> Decisions:
        """Empty tables for `step` to fill. No row's values are wanted yet."""
        return self._decisions(self.shape)

    def _decisions(self, shape: tuple[int, int, int]) -> Decisions:
        actions: np.ndarray = np.empty(shape, self._action_type)
        return Decisions(actions, aligned(shape, self.dtype), np.zeros(shape[0], bool))

    def step(
        self,
        period: int,
        future: np.ndarray,
        decisions: Decisions | None = None,
        partial: bool = False,
    ) -> np.ndarray:
        """The table before `future`, which belongs to `period`. Two steps on, it is reused.

        A `partial` table is good for the next step alone. It lacks the rows that no period can end
        in, which have more blocks pending than a ramp leaves.
        """
        out = self._spares[future is self._spares[0]]
        shift = np.multiply(future[self._reference], self.discount, dtype=float)
        records: Any = tuple(decisions or self._undecided)
        queue = np.zeros(1, np.int64)
        model = self._partial if partial else self._whole
        streaming = out.nbytes > _CACHED_BYTES and out.ctypes.data % 64 == 0
        tables = future, out, streaming, records
        shared = model, self._objective, self._power_gw[period], self.discount, shift, *tables
        self.team.run(lambda member: bellman.back_up(*shared, queue, self._scratch[member]))
        return out

    def start_values(self, future: np.ndarray) -> np.ndarray:
        """The least Q-value of the default start in each weather state, given period 0's table.

        It is a `step`, and uses a spare table as any does.
        """
        weather = np.arange(len(self.weather.stationary))
        plant = default_start(self._grid, self.weather.net_gw[0])
        numbers = numbers_of(self._grid, self.shape, list(plant), weather)
        decisions = self.decisions()
        decisions.wanted[numbers // future[0].size] = True
        self.step(0, future, decisions, partial=True)
        return decisions.values.take(numbers) + self.shift(future)

    def exchange(self, result: np.ndarray, spent: np.ndarray) -> None:
        """Let the caller keep a yielded table, in return for one that it no longer needs."""
        self._spares = [spent if spare is result else spare for spare in self._spares]

    def change_range(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The least and the greatest change in each weather state: (2, weather states)."""
        ranges: np.ndarray = np.empty((self.team.size, 2, self.shape[2]), self.dtype)
        ranges[:, 0] = np.inf
        ranges[:, 1] = -np.inf

        def work(member: int) -> None:
            rows = self.team.share(member, len(old))
            bellman.change_range(old[rows], new[rows], *ranges[member])

        self.team.run(work)
        extremes = np.array([ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0)], float)
        return extremes[:, : len(self.weather.stationary)]

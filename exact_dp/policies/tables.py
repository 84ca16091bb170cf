"""Every step's table of future costs, and its best actions, rebuilt from the last table."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from exact_dp.kernels.backward import BackwardPass, check_room, team_for
from exact_dp.policies.packed import RecordedPolicy, quickest_record
from gridbalance_env.model.weather import Weather
from gridbalance_env.scenario.schema import Scenario

_FLOAT64_STATES = 30_000_000  # larger lattices are kept in float32, to within about a dollar


class Held(NamedTuple):
    """The future cost after step n is `values[n]` plus a term in the weather alone."""

    values: np.ndarray  # (steps, fleet states, storage levels, width)
    shifts: np.ndarray  # (steps, weather states): what each step of the pass took off


def check_tables_fit(scenario: Scenario, steps: int | None = None) -> type:
    """Refuse at once if the tables would not fit. Returns their float type."""
    cycles = (steps or scenario.periods) / scenario.periods
    dtype = np.float64 if scenario.states * cycles <= _FLOAT64_STATES else np.float32
    check_room(
        scenario, "Holding the policy", 3 + np.dtype(dtype).itemsize / 8 * cycles * scenario.periods
    )
    return dtype


class Tables:
    """A solution's tables. Each form of them is made by one backward pass, when first needed."""

    def __init__(
        self,
        scenario: Scenario,
        last: np.ndarray,
        discount: float = 1.0,
        steps: int | None = None,
        objective: np.ndarray | None = None,
    ) -> None:
        """`last` is the table of the last of the `steps` from period 0; by default, of a cycle."""
        self._scenario = scenario
        self._last = last
        self._objective = objective
        self.discount = discount
        self.steps = steps or scenario.periods

    def _backward(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each step from the last to the first, with its shift and a table that is soon reused."""
        periods: Sequence[int] = [step % self._scenario.periods for step in range(self.steps)]
        with team_for(self._scenario) as team:
            backward = BackwardPass(
                self._scenario, np.float64, team, self.discount, self._objective
            )
            for done, table in enumerate(backward.tables(self._last, periods[:0:-1])):
                yield self.steps - 1 - done, table, backward.shift(table)

    @functools.cached_property
    def held(self) -> Held:
        """All the tables at once, in four or eight bytes a state. Q-values need them."""
        dtype = check_tables_fit(self._scenario, self.steps)
        values: np.ndarray = np.empty((self.steps, *self._last.shape), dtype)
        shifts = []
        for step, table, shift in self._backward():
            values[step] = table
            shifts.append(shift)
        return Held(values, np.array(shifts[::-1]))

    def of_steps(self, steps: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each of these steps, with its table. Whoever wants them all needs only one at a time."""
        wanted = np.unique(steps).tolist()
        if len(wanted) == self.steps and "held" not in vars(self):
            return ((step, table) for step, table, _ in self._backward())
        return ((step, self.held.values[step]) for step in wanted)

    @functools.cached_property
    def actions(self) -> RecordedPolicy:
        """The best actions, in one byte a state or less."""
        return self.record(quickest_record(self._scenario, steps=self.steps))

    def record(self, recorded: RecordedPolicy, threads: int | None = None) -> RecordedPolicy:
        """Fill an empty policy with the best actions."""
        table = self._last
        with team_for(self._scenario, threads) as team:
            backward = BackwardPass(
                self._scenario, np.float64, team, self.discount, self._objective
            )
            decisions = backward.decisions()
            for step in reversed(range(self.steps)):
                with recorded.recording(step, decisions, team) as own:
                    table = backward.step(step % self._scenario.periods, table, own, partial=True)
        return recorded


def weather_terms(
    weather: Weather, shifts: np.ndarray, after: np.ndarray, discount: float = 1.0
) -> np.ndarray:
    """What to add to each step's discounted table, and last the term before the first step.

    `after` is the term of the last step. The result is (steps + 1, weather states).
    """
    terms = np.empty((len(shifts) + 1, len(after)))
    for step in range(len(shifts) - 1, -1, -1):
        terms[step] = discount * after
        after = weather.expect(terms[step] + shifts[step])
    terms[-1] = after
    return terms


def periodic_terms(weather: Weather, shifts: np.ndarray) -> np.ndarray:
    """The weather terms that make tables true relative values, by Poisson's equation."""
    size = len(weather.stationary)
    excess = shifts - (shifts @ weather.stationary).mean()
    cycle = weather.transition(len(shifts))
    one_cycle = weather_terms(weather, excess, np.zeros(size))[-1]
    after = np.linalg.solve(np.eye(size) - cycle + weather.stationary, one_cycle)
    return weather_terms(weather, excess, after)[:-1]


def discounted_terms(weather: Weather, shifts: np.ndarray, discount: float) -> np.ndarray:
    """The weather terms that make the tables of an endless cycle true discounted costs."""
    size = len(weather.stationary)
    cycle = discount ** len(shifts) * weather.transition(len(shifts))
    one_cycle = weather_terms(weather, shifts, np.zeros(size), discount)[-1]
    after = np.linalg.solve(np.eye(size) - cycle, one_cycle)
    return weather_terms(weather, shifts, after, discount)[:-1]

"""Every period's table at once, rebuilt by one pass, for acting and for scoring."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exact_dp.kernels.backward import BackwardPass, check_room, team_for
from gridbalance_env.model.weather import Weather
from gridbalance_env.scenario.schema import Scenario

_FLOAT64_STATES = 30_000_000  # larger lattices are kept in float32, to within about a dollar


@dataclass(frozen=True, eq=False)
class Tables:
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


def rebuild(
    scenario: Scenario, last: np.ndarray, periods: Sequence[int], discount: float = 1.0
) -> Tables:
    """The tables of consecutive `periods`, from that of the last one."""
    values: np.ndarray = np.empty(
        (len(periods), *last.shape), check_tables_fit(scenario, len(periods))
    )
    with team_for(scenario) as team:
        backward_pass = BackwardPass(scenario, np.float64, team, discount)
        shifts = []
        for out, table in zip(
            values[::-1], backward_pass.tables(last, periods[:0:-1]), strict=True
        ):
            out[:] = table
            shifts.append(backward_pass.shift(table))
    return Tables(values, np.array(shifts[::-1]))


class CycleTables:
    """A solution's tables, rebuilt when first needed. Scoring on the lattice never does."""

    def __init__(self, scenario: Scenario, last: np.ndarray) -> None:
        self._scenario = scenario
        self._last = last

    @functools.cached_property
    def rebuilt(self) -> Tables:
        """One for each period."""
        return rebuild(self._scenario, self._last, range(self._scenario.periods))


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

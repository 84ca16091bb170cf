"""The finite horizon with discounting [19, 20, 25, 26], through the same kernel."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from exact_dp.base_solution import BaseSolution
from exact_dp.kernels.backward import BackwardPass, check_room, team_for
from exact_dp.kernels.layout import aligned, table_shape
from exact_dp.policies import lattice
from exact_dp.policies.tables import Tables, weather_terms
from exact_dp.runtime.progress import Report, reporter
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike, load_scenario
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError, whole_number


class HorizonPolicy:
    """The optimal policy over a finite horizon that begins in period 0.

    An observation tells the time of day but not the day, so `predict` counts steps in its `state`,
    as a recurrent policy would. Without a state it takes the observation to be in the first cycle.
    """

    def __init__(self, scenario: Scenario, horizon: int, discount: float) -> None:
        self.codec = Codec(scenario)
        self._tables = Tables(scenario, aligned(table_shape(scenario), float), discount, horizon)

    @cached_property
    def _terms(self) -> np.ndarray:
        weather = self.codec.weather
        nothing = np.zeros_like(weather.stationary)
        return weather_terms(weather, self._tables.held.shifts, nothing, self._tables.discount)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the actions, and the `state` to pass with the next observation."""
        decoded = self.codec.decode(observation)
        if state is not None and episode_start is not None:
            state = np.where(episode_start, decoded.period, state)
        steps = self._steps(state, decoded.period)
        actions = self.codec.encode_action(self._tables.actions.choose_at(steps, decoded))
        return (actions[0] if np.ndim(observation) == 1 else actions), steps + 1

    def q_values(self, observation: Any, step: Any = None) -> np.ndarray:
        """Each action's expected discounted cost from `step` to the end, in dollars."""
        state = self.codec.decode(observation)
        steps = self._steps(step, state.period)
        values = lattice.q_values(
            self.codec.grid, self._tables.held.values, self._tables.discount, steps, state
        )
        values += self._terms[steps, state.weather, None, None]
        return values[0] if np.ndim(observation) == 1 else values

    def _steps(self, given: Any, period: np.ndarray) -> np.ndarray:
        steps = np.zeros_like(period) + (period if given is None else np.asarray(given, np.int64))
        horizon = self._tables.steps
        cycle = self.codec.scenario.periods
        if ((steps < 0) | (steps >= horizon) | (steps % cycle != period)).any():
            raise GridBalanceError(
                f"This policy covers steps 0 to {horizon - 1}, from period 0; it was asked for "
                f"step {steps.max()} in period {period[steps.argmax()]}. Reset the environment, "
                "or solve a longer horizon."
            )
        return steps


@dataclass(frozen=True, eq=False)
class HorizonSolution(BaseSolution):
    """What `solve_horizon` returns.

    Attributes:
        scenario: the scenario that was solved.
        horizon: the number of periods.
        discount: the factor for each period.
        expected_usd: the least expected discounted cost, from the environment's default start.
        seconds: how long the solve took.
    """

    _KIND = "finite-horizon solution"

    horizon: int
    discount: float
    expected_usd: float
    seconds: float

    @cached_property
    def policy(self) -> HorizonPolicy:
        """The optimal policy. Its first use records its actions for every step."""
        return HorizonPolicy(self.scenario, self.horizon, self.discount)

    def q_values(self, observation: Any, step: Any = None) -> np.ndarray:
        """The expected discounted cost of each action, if the optimal policy follows it.

        Args:
            observation: one observation of `GridBalance-v0`, or a batch.
            step: the number of steps taken so far. By default, the observation's period.

        Returns:
            Dollars, indexed like actions: (2N + 1, 2r + 1), or a batch of those.
        """
        return self.policy.q_values(observation, step)


def solve_horizon(
    scenario: ScenarioLike = DEFAULT,
    *,
    horizon: int,
    discount: float = 1.0,
    threads: int | None = None,
    progress: bool | None = None,
) -> HorizonSolution:
    """Minimise the expected cost of a fixed number of periods, with nothing owed at the end.

    Args:
        scenario: a built-in name, a path or a `Scenario`.
        horizon: the number of periods, counted from period 0.
        discount: the factor for each period.
        threads: how many threads to use; by default, one for each available core.
        progress: whether to show progress; by default, in a terminal.

    Returns:
        The `HorizonSolution`.
    """
    began = time.perf_counter()
    scenario = load_scenario(scenario)
    horizon = whole_number("horizon", horizon, 1, 10**6)
    if not 0 < discount <= 1:
        raise GridBalanceError(f"discount must be above 0 and at most 1, not {discount!r}.")
    check_room(scenario, "Solving")
    with team_for(scenario, threads) as team, reporter(progress) as report:
        backward_pass = BackwardPass(scenario, np.float64, team, float(discount))
        expected = least_expected_usd(backward_pass, scenario, horizon, report)
    seconds = time.perf_counter() - began
    return HorizonSolution(scenario, horizon, float(discount), expected, seconds)


def least_expected_usd(
    backward_pass: BackwardPass, scenario: Scenario, horizon: int, report: Report, tol: float = 0.0
) -> float:
    """The optimum from the default start, in the precision and with the discount of the pass.

    Without a discount, each further cycle soon adds the same cost. Value iteration's bounds on that
    cost then stand for the remaining cycles, once they are within `tol` of it.
    """
    weather, discount = backward_pass.weather, backward_pass.discount
    table = backward_pass.table()
    taken_off = 0.0
    cycle_later = None  # the table and what had been taken off
    # The last step keeps each weather state apart, since the start state depends on it.
    for step in range(horizon - 1, 0, -1):
        report("Solving the horizon", 1 - step / horizon)
        taken_off = discount * taken_off + backward_pass.shift(table) @ weather.stationary
        cycles_left, period = divmod(step - 1, scenario.periods)
        table = backward_pass.step(step % scenario.periods, table, partial=period > 0)
        if period > 0 or not tol or discount < 1:
            continue
        if cycle_later:
            changes = backward_pass.change_range(cycle_later[0], table) @ weather.stationary
            low, high = changes + taken_off - cycle_later[1]
            if high - low <= tol * abs(low):
                taken_off += cycles_left * (low + high) / 2
                break
        cycle_later = backward_pass.converted(table), taken_off
    first_usd = backward_pass.start_values(table)
    return float(weather.stationary @ first_usd + discount * taken_off)

"""Exact evaluation: push the optimal policy's state distribution to its periodic steady state."""

import collections
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from exact_dp.kernels import bellman, forward
from exact_dp.kernels.backward import BackwardPass, check_room, team_for
from exact_dp.kernels.layout import aligned, bands_of, row_of, table_shape
from exact_dp.kernels.threads import Team
from exact_dp.solution import Solution
from exact_dp.solver import ConvergenceError, most_cycles
from gridbalance_env.model import physics
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.chains import stationary
from gridbalance_env.scenario.schema import PERIOD_HOURS, PERIODS_PER_DAY, Scenario
from gridbalance_env.simulation.dynamics import INFO_KEYS
from gridbalance_env.simulation.simulator import default_start
from gridbalance_env.support.progress import reporter

COMPONENTS = ("cycling", "part_load", "min_gen", "peaking_premium", "curtailment", "storage_loss")
_DISPATCH_KEYS = (
    "fuel_usd",
    "part_load_usd",
    "min_gen_usd",
    "peaking_premium_usd",
    "curtailed_gw",
    "fleet_gw",
    "peaking_gw",
    "capacity_gw",
)
_SETTLED = 1e-6  # the total variation by which a settled distribution may move in a day


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The optimal policy's long-run averages, without sampling.

    Attributes:
        components_usd_per_day: the six balancing costs of the paper's section 6.3, and
            `net_demand_fuel`, demand less wind at the full-load price, which no policy changes.
            The seven add up to the average cost.
        average_day: each key of the environment's `info`, expected in each period of the cycle.
    """

    components_usd_per_day: dict[str, float]
    average_day: dict[str, np.ndarray]

    @property
    def usd_per_day(self) -> float:
        """The sum of the components."""
        return math.fsum(self.components_usd_per_day.values())

    @property
    def curtailed_gwh_per_day(self) -> float:
        """Wind that is thrown away."""
        return 24 * float(self.average_day["curtailed_gw"].mean())

    @property
    def curtailed_share(self) -> float:
        """Wind that is thrown away, over all wind; 0 without wind."""
        wind_gwh = 24 * float(self.average_day["wind_gw"].mean())
        return self.curtailed_gwh_per_day / wind_gwh if wind_gwh else 0.0


def check_evaluation_fits(scenario: Scenario) -> type:
    """Refuse at once if every state's action would not fit. Returns the actions' type."""
    moves = 2 * bellman.reach_of(physics.grid_of(scenario)) + 1
    dtype = np.min_scalar_type(-scenario.fleet.levels * moves)
    check_room(scenario, "Exact evaluation", dtype.itemsize + 16 / scenario.periods)
    return dtype.type


def evaluate(
    solution: Solution, *, threads: int | None = None, progress: bool | None = None
) -> Evaluation:
    """Break the optimal cost down, and find the average day."""
    scenario = solution.scenario
    dtype, periods = check_evaluation_fits(scenario), scenario.periods
    actions: np.ndarray = np.empty((periods, *table_shape(scenario)), dtype)
    most, goal = most_cycles(scenario), _SETTLED * min(periods / PERIODS_PER_DAY, 1)
    with team_for(scenario, threads) as team, reporter(progress) as report:
        backward = range(periods - 1, -1, -1)
        tables = BackwardPass(scenario, np.float64, team).tables(solution._table, backward, actions)
        collections.deque(tables, maxlen=0)
        flow, distance = _Flow(scenario, actions, team), 1.0
        for cycle in range(most):
            report(f"Evaluating: cycle {cycle + 1}", abs(math.log(max(distance, goal), goal)))
            if distance < goal:
                return _summarise(scenario, [flow.step(period, True) for period in range(periods)])
            start, start_live, previous = flow.mass.copy(), flow.live.copy(), distance
            for period in range(periods):
                flow.step(period, measure=False)
            distance = abs(flow.mass - start).sum(axis=(0, 1)) @ flow.chances / 2
            if distance > 0.9 * previous:  # a policy that repeats only every few cycles
                flow.mass += start
                flow.mass *= 0.5
                flow.live |= start_live
    raise ConvergenceError(
        f"The state distribution did not settle in {most:,} cycles (it still moves by "
        f"{distance:.1e}). Estimate the cost parts by simulation, with 'gridbalance compare'."
    )


class _Flow:
    """The distribution over fleet and storage, given each weather state, as periods pass."""

    def __init__(self, scenario: Scenario, actions: np.ndarray, team: Team) -> None:
        self.actions, self.team = actions, team
        grid, weather = self.grid, self.weather = physics.grid_of(scenario), weather_of(scenario)
        count, height, width = shape = table_shape(scenario)
        self.chances = np.pad(weather.stationary, (0, width - len(weather.stationary)))
        self.bands = bands_of([_reversed(matrix) for matrix in weather.matrices], width, np.float64)
        self.capacity_gw, rows, chances = forward.courses(grid, count)
        entries = chances.ravel(), (rows.ravel(), np.repeat(np.arange(count), 4))
        rounding = sparse.csr_array(entries, shape=(count, count))
        rounding.eliminate_zeros()
        self.inflows = rounding.indptr, rounding.indices, rounding.data
        self.spares = [aligned((4, height, width), float) for _ in range(team.size)]
        self.mass, self.ordered = aligned(shape, float), aligned(shape, float)
        self.live = np.zeros(count, bool)
        moves, levels = 2 * bellman.reach_of(grid) + 1, scenario.fleet.levels
        self.tallies = tuple(
            np.zeros((*lead, width))
            for lead in ((count, moves), (levels, height, moves), (levels,))
        )
        self.levels = np.arange(levels)
        start = default_start(grid, weather.demand_gw[0] - weather.wind_gw[0]).astype(int)
        for w, (committed, _, _, level) in enumerate(start.T):
            row = row_of(grid, committed, 0, 0)
            self.mass[row, level, w], self.live[row] = 1.0, True

    def step(self, period: int, measure: bool) -> dict[str, float]:
        """Play one period; if asked, return its expected `info`."""
        touched, size = np.zeros_like(self.live), self.team.size
        rows = np.arange(len(touched))
        arrays = self.mass, self.live, self.ordered, touched
        for tally in self.tallies if measure else ():
            tally[:] = 0

        def act(member: int) -> None:
            levels = self.levels[member::size].copy()
            forward.act(self.grid, self.actions[period], *arrays, self.tallies, levels)

        def settle(member: int) -> None:
            shared = self.inflows, self.ordered, touched, self.mass, self.live
            forward.settle(self.bands, self.spares[member], *shared, rows[member::size].copy())

        self.team.run(act)
        self.team.run(settle)
        self.ordered[touched] = 0
        return self._measure(period) if measure else {}

    def _measure(self, period: int) -> dict[str, float]:
        grid, weather, (by_fleet, by_level, started) = self.grid, self.weather, self.tallies
        demand_gw, wind_gw = weather.demand_gw[period], weather.wind_gw[period]
        sums = forward.dispatch(grid, self.capacity_gw, demand_gw, wind_gw, by_fleet * self.chances)
        info = dict(zip(_DISPATCH_KEYS, sums.tolist(), strict=True))
        draw_gw = rise = stored = 0.0
        for (level, index), chance in np.ndenumerate(by_level.sum(axis=0) @ self.chances):
            move = float(index - bellman.reach_of(grid))
            after = physics.next_level(grid, float(level), move)
            draw_gw += chance * physics.storage_gw(grid, move)
            rise, stored = rise + chance * (after - level), stored + chance * after
        cycling = physics.cycling_usd(grid, started.sum(axis=0) @ self.chances)
        return info | {
            "cost_usd": sums[:4].sum() + cycling,
            "cycling_usd": cycling,
            "demand_gw": demand_gw @ weather.stationary,
            "wind_gw": wind_gw @ weather.stationary,
            "storage_gw": draw_gw,
            "storage_loss_gw": draw_gw - rise * grid.step_gw,
            "stored_gwh": stored * grid.step_gw * PERIOD_HOURS,
        }


def _reversed(matrix: np.ndarray) -> np.ndarray:
    """Where a stationary chain came from. States that it never visits stay put."""
    joint = (stationary(matrix)[:, None] * matrix).T
    joint += np.diag(joint.sum(axis=1) == 0)
    return joint / joint.sum(axis=1, keepdims=True)


def _summarise(scenario: Scenario, periods: list[dict[str, float]]) -> Evaluation:
    day = {key: np.array([info[key] for info in periods]) for key in INFO_KEYS}
    daily = {key: PERIODS_PER_DAY * float(values.mean()) for key, values in day.items()}
    price = physics.full_load_price(physics.grid_of(scenario))
    components = {name: daily[f"{name}_usd"] for name in COMPONENTS[:4]} | {
        "curtailment": price * daily["curtailed_gw"],
        "storage_loss": price * daily["storage_loss_gw"],
        "net_demand_fuel": price * (daily["demand_gw"] - daily["wind_gw"]),
    }
    return Evaluation(components, day)

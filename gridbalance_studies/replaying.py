"""Replay policies over a recorded series, beside a perfect-foresight lower bound."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from exact_dp import ContinuousSolution, Score, Solution
from exact_dp.runtime.progress import reporter
from exact_dp.scoring import Setting, Submission, daily_figures, unused_name
from gridbalance_env import GridBalanceError, Scenario
from gridbalance_env.model.linear_program import FLEET_COLUMNS, DispatchProgram
from gridbalance_env.model.physics import Grid
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.info import COST, PRICE, by_key
from gridbalance_env.simulation.rollout import begin
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.memory import check_fits
from gridbalance_env.wrapping import Wrapper
from gridbalance_studies.series import GridSeries

MOST_DAYS = 370


@dataclass(frozen=True)
class Replay:
    """What `replay` returns.

    Attributes:
        scores: the cheapest first. A score's regret is its plain cost above the DP policy's.
        bound_usd_per_day: what no policy could undercut even with perfect foresight. It is None,
            with a warning, if it could not be found.
        days: the length of the record.
        beyond_model_share: of periods with more or less demand than the chains ever give.
        sample_date: the day, as YYYY-MM-DD, that each score's `sample_day` shows.
        weather_shares: how often each weather state occurred, shaped as `regret_by_weather`.
        prices_usd_per_mwh: in a market, each policy's price in every period, by its name.
    """

    scores: list[Score]
    bound_usd_per_day: float | None
    days: float
    beyond_model_share: float
    sample_date: str | None = None
    weather_shares: np.ndarray | None = field(default=None, repr=False, compare=False)
    prices_usd_per_mwh: dict[str, np.ndarray] = field(
        default_factory=dict, repr=False, compare=False
    )


def check_record(series: GridSeries, scenario: Scenario) -> Simulator:
    """Refuse a record that cannot be replayed; otherwise return its simulator."""
    if not 2 <= series.days <= MOST_DAYS:
        raise GridBalanceError(
            f"The record spans {series.days:.0f} days, and a replay takes 2 to {MOST_DAYS}. "
            "Choose a part with `start` and `end`."
        )
    return Simulator(1, True, scenario, series=series)


def _bound_usd(simulator: Simulator) -> float | None:
    begin(simulator, 0, {"period": 0})
    demand_gw, wind_gw, solar_gw = simulator.source.power_gw[:-1, :3].T
    try:
        return foresight_bound_usd(
            simulator.grid, simulator.plant[:, 0], demand_gw, wind_gw + solar_gw
        )
    except (GridBalanceError, MemoryError) as error:
        warnings.warn(f"The perfect-foresight bound is left out. {error}", stacklevel=3)
        return None


def replay(
    series: GridSeries,
    policies: Mapping[str, Any],
    scenario: ScenarioLike | Solution | ContinuousSolution = DEFAULT,
    *,
    wrapper: Wrapper | None = None,
    progress: bool | None = None,
) -> Replay:
    """Run the DP policy and others through a whole record, in the continuous environment.

    All of them, and the bound, begin in the environment's default start state. The end is free for
    all: stored energy and running plant that are left over count for nothing.

    Args:
        series: the record, from `gridbalance_studies.read_series`.
        policies: by name; each is a continuous policy of any kind that `exact_dp.score` takes.
        scenario: the plant, and the weather model that policies plan with; or its `Solution`.
            With its `ContinuousSolution`, that one's policy is replayed too, as "sddp".
        wrapper: a function that wraps an environment as the policies' was in training.
            GridBalance's own policies ignore it.
        progress: whether to show progress; by default, in a terminal.

    Returns:
        The `Replay`.
    """
    setting = Setting(scenario, continuous=True)
    simulator = check_record(series, setting.scenario)
    periods = len(simulator.source.fields) - 1
    codec = simulator.codec
    terms = Submission(wrapper=wrapper)
    if setting.optimum:
        policies = {**policies, unused_name("sddp", policies): setting.optimum.policy}
    players = [
        (name, terms.shared_with(policy).player(codec).prepare(name=name, one_run=True))
        for name, policy in policies.items()
    ]
    with reporter(progress) as report:  # first, so that its memory is free again for the tables
        report("Solving the perfect-foresight bound", 0.0)
        bound = _bound_usd(simulator)
    reference = Submission(setting.solution(progress).continuous_policy).player(codec)
    players.insert(0, (unused_name("dp", policies), reference.prepare()))
    with reporter(progress) as report:
        runs = [player.replay(simulator, f"Replaying {name}", report) for name, player in players]

    days = periods / PERIODS_PER_DAY
    state = codec.decode(runs[0][0])
    midnights = np.flatnonzero(state.period == 0)
    first = midnights[(len(midnights) - 1) // 2]  # the middle day is the sample
    scores = []
    prices = {}
    for (name, player), (_, info) in zip(players, runs, strict=True):
        excess = (info[COST] - runs[0][1][COST]) / days
        by_weather = np.bincount(state.weather, excess, len(codec.weather.stationary))
        score = Score(
            name=name,
            kind="optimal" if player.policy is reference.policy else player.kind,
            regret_usd_per_day=float(excess.sum()),
            regret_ci95=None,
            **daily_figures(info.mean(axis=1)),
            regret_by_decision={},
            regret_by_period=np.bincount(state.period, excess, PERIODS_PER_DAY),
            regret_by_weather=by_weather.reshape(codec.weather.shape),
            sample_day=by_key(info[:, first : first + PERIODS_PER_DAY]),
            method="replayed",
            days=days,
            notes=tuple(player.notes),
            reading=player.reading,
        )
        scores.append(score)
        if codec.scenario.has_market:
            prices[name] = info[PRICE]
    beyond = abs(codec.weather.beyond_gw(state.period, simulator.source.power_gw[:-1, 0])) > 1e-9
    scores.sort(key=lambda score: score.cost_usd_per_day)
    shares = (
        np.bincount(state.weather, minlength=len(by_weather)).reshape(codec.weather.shape) / periods
    )
    date = f"{series.periods().index[first]:%Y-%m-%d}"
    return Replay(
        scores,
        None if bound is None else bound / days,
        days,
        float(beyond.mean()),
        date,
        shares,
        prices,
    )


# A lower bound on the cost of a record: the dispatch program with perfect foresight.
#
# Pending capacity decays geometrically. A simplex basis that runs that recursion backward over days
# has entries like 0.9 to the power -500, and overflows. An interior-point method needs no basis,
# and on this banded program its time grows in step with the record's length.

_TANGENTS = 6
_BYTES_PER_PERIOD = 40_000
_LOOSEST = 1e-4  # the share of the cost by which a usable bound may fall short of the optimum


def _implied_limits(program: DispatchProgram, demand_gw: np.ndarray) -> np.ndarray:
    """Finite values that no column of an optimal plan needs to exceed."""
    grid = program.grid
    limits: dict[str, Any] = dict.fromkeys(FLEET_COLUMNS, grid.blocks * grid.block_gw)
    limits |= program.pieces.needed(demand_gw + grid.max_move * grid.charge_gw)
    return program.by_column(limits, np.inf).ravel()


def foresight_bound_usd(
    grid: Grid, plant: np.ndarray, demand_gw: np.ndarray, renewable_gw: np.ndarray
) -> float:
    """What no policy can undercut from this start. It holds however accurate the solver was."""
    check_fits("The bound", _BYTES_PER_PERIOD * len(demand_gw), "Replay a shorter record")
    program = DispatchProgram(grid, len(demand_gw), _TANGENTS)
    rows = program.row_limits(plant, demand_gw - renewable_gw)
    columns = program.column_limits(demand_gw, renewable_gw)
    identity = sparse.eye_array(len(columns), format="csr")
    limited = np.isfinite(columns)
    matrix = sparse.csc_matrix(sparse.vstack([program.matrix, -identity, identity[limited]]))
    limits = np.concatenate([rows, np.zeros(len(columns)), columns[limited]])
    cones = [
        clarabel.ZeroConeT(program.equalities),
        clarabel.NonnegativeConeT(len(limits) - program.equalities),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    no_quadratic = sparse.csc_matrix(identity.shape)
    solution = clarabel.DefaultSolver(
        no_quadratic, program.cost, matrix, limits, cones, settings
    ).solve()

    # Weak duality: any prices on the rows, with the right signs, give a bound.
    prices = np.array(solution.z[: len(rows)])
    prices[program.equalities :] = prices[program.equalities :].clip(min=0)
    reduced = program.cost + program.matrix.T @ prices
    highest = np.minimum(columns, _implied_limits(program, demand_gw))
    bound = float(reduced.clip(max=0) @ highest - prices @ rows)
    if not abs(solution.obj_val - bound) <= _LOOSEST * max(abs(bound), 1.0):
        raise GridBalanceError(
            f"The bound's solver stopped with status {solution.status}. Check the scenario for "
            "extreme prices."
        )
    return bound * program.unit_usd

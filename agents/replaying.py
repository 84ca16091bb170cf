"""Replay policies over a recorded series, beside a perfect-foresight lower bound."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from exact_dp import Solution
from exact_dp.scoring.adapters.entrant import Entrant
from exact_dp.scoring.result import Score, daily_figures, kind_of
from exact_dp.scoring.scorer import scenario_of, solved
from gridbalance_env import GridBalanceError, Policy, Scenario
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.dynamics import COST, INFO_KEYS
from gridbalance_env.simulation.rollout import begin
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.progress import reporter

if TYPE_CHECKING:
    from gridbalance_env.data import GridSeries

MOST_DAYS = 370  # the bound's program grows faster than its length
_TANGENTS = 6


@dataclass(frozen=True)
class Replay:
    """What `replay` returns. A score's regret is its plain cost above the DP policy's."""

    scores: list[Score]
    bound_usd_per_day: float
    days: float
    beyond_model_share: float  # of periods with more or less demand than the chains ever give


def check_record(series: "GridSeries", scenario: Scenario) -> Simulator:
    """Refuse a record that cannot be replayed; otherwise return its simulator."""
    if not 2 <= series.days <= MOST_DAYS:
        raise GridBalanceError(
            f"The record spans {series.days:.0f} days, and a replay takes 2 to {MOST_DAYS}. "
            "Choose a part with --start and --end."
        )
    return Simulator(1, True, scenario, series=series)


def replay(
    series: "GridSeries",
    policies: Mapping[str, Policy],
    scenario: ScenarioLike | Solution = DEFAULT,
    *,
    progress: bool | None = None,
) -> Replay:
    """Run the DP policy and `policies` through the whole record, in the continuous environment.

    All of them, and the bound, begin in the environment's default start state. The end is free for
    all: water and running plant that are left over count for nothing.
    """
    from agents.baselines.linear_program import DispatchProgram

    model = scenario_of(scenario)
    simulator = check_record(series, model)
    periods, codec = len(simulator.source.fields) - 1, simulator.codec
    days, runs = periods / PERIODS_PER_DAY, []
    entrants = [(name, Entrant(p, codec, 1, periods, name=name)) for name, p in policies.items()]
    reference = Entrant(solved(scenario, progress).continuous_policy, codec, 1, periods)
    with reporter(progress) as report:
        for name, entrant in [("dp", reference), *entrants]:
            begin(simulator, 0, {"period": 0})
            start, rows = simulator.plant[:, 0].copy(), []
            for _, _, info in entrant.play(simulator, periods):
                rows.append(info[:, 0])
                report(f"Replaying {name}", len(rows) / periods)
            runs.append((name, entrant, np.array(rows).T))
        report("Solving the perfect-foresight bound", 0.0)
        program = DispatchProgram(codec.grid, periods, _TANGENTS)
        bound = program.solve(start, *simulator.source.power_gw[:-1, 0].T).cost_usd

    fields = simulator.source.fields[:-1, 0]
    state = codec.decode(np.hstack([np.zeros((periods, codec.size - fields.shape[1])), fields]))
    midnights = np.flatnonzero(state.period == 0)
    first = midnights[(len(midnights) - 1) // 2]  # the middle day is the sample
    scores, reference_usd = [], runs[0][2][COST]
    for name, entrant, info in runs:
        excess = (info[COST] - reference_usd) / days
        by_weather = np.bincount(state.weather, excess, len(codec.weather.stationary))
        scores.append(
            Score(
                name=name,
                kind="optimal" if entrant.policy is reference.policy else kind_of(entrant.policy),
                regret_usd_per_day=float(excess.sum()),
                regret_ci95=None,
                **daily_figures(info.mean(axis=1)),
                regret_by_decision={},
                regret_by_period=np.bincount(state.period, excess, PERIODS_PER_DAY),
                regret_by_weather=by_weather.reshape(codec.weather.shape),
                sample_day=dict(
                    zip(INFO_KEYS, info[:, first : first + PERIODS_PER_DAY], strict=True)
                ),
                method="replayed",
                days=days,
                notes=tuple(entrant.notes),
            )
        )
    beyond = abs(codec.weather.beyond_gw(state.period, simulator.source.power_gw[:-1, 0, 0])) > 1e-9
    scores.sort(key=lambda score: score.cost_usd_per_day)
    return Replay(scores, bound / days, days, float(beyond.mean()))

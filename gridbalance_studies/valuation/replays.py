"""Run a scenario's DP policy through recorded days."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from exact_dp.runtime.progress import Report
from exact_dp.solving import solve
from gridbalance_env import Scenario
from gridbalance_env.model import costs, reference_prices
from gridbalance_env.model.merit_order import MWH_PER_GW_PERIOD
from gridbalance_env.model.physics import Grid
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.dynamics import COMMITTED, LEVEL
from gridbalance_env.simulation.info import COST, by_key, spilt_gw
from gridbalance_env.simulation.rollout import begin, run
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_studies.series import GridSeries


class Replayed(NamedTuple):
    """One policy's run."""

    daily_usd: np.ndarray
    periods: pd.DataFrame  # the environment's `info` by time, with the price and `spilt_gw`


def replay(
    scenario: Scenario, record: GridSeries, label: str, report: Report, most_charge: float = 1.0
) -> Replayed:
    """The policy sees the record's load, wind and solar alone.

    It charges at no more than `most_charge` of the store's rate.
    A day's cost carries running plant and stored energy over to the next: a block at its cycling
    cost, and stored energy at the price of the power that it usually replaces. So no day pays for
    the next, and the store's first filling is no saving.
    """
    simulator = Simulator(1, True, scenario, series=record)
    report(f"{label}: solving", 0.0)
    policy = solve(scenario, progress=False).continuous_policy
    count = len(simulator.source.fields) - 1
    begin(simulator, 0, {"period": 0})
    steps = []
    for step in run(
        lambda obs: policy.predict(obs)[0].clip(max=[1, most_charge]), simulator, count
    ):
        steps.append(step)
        report(label, len(steps) / count)
    obs = np.concatenate([obs for obs, _, _ in steps])
    info = np.hstack([info for _, _, info in steps])

    grid = simulator.grid
    midnights = np.vstack([obs[::PERIODS_PER_DAY], simulator.observe()]).astype(float)
    assets_usd = midnights[:, COMMITTED] * grid.blocks * grid.start_usd
    assets_usd += midnights[:, LEVEL] * grid.top_level * reference_prices.storage_step_usd(grid)
    daily_usd = info[COST].reshape(-1, PERIODS_PER_DAY).sum(axis=1) - np.diff(assets_usd)

    periods = pd.DataFrame(by_key(info), record.periods().index)
    periods["spilt_gw"] = spilt_gw(grid, by_key(info))
    if not scenario.has_market:
        periods["price_usd_per_mwh"] = _prices(grid, periods)
    return Replayed(daily_usd, periods)


def _prices(grid: Grid, periods: pd.DataFrame) -> np.ndarray:
    """Without a market, `info` leaves the price out."""
    demand_gw = periods["demand_gw"] + periods["storage_gw"]
    renewable_gw = periods["wind_gw"] + periods["solar_gw"]
    conditions_gw = np.array([periods["capacity_gw"], demand_gw, renewable_gw])
    return costs.dispatch(grid, *conditions_gw).price / MWH_PER_GW_PERIOD

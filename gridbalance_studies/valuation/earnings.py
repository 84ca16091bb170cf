"""What a new battery saves the grid, and what it earns."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from gridbalance_env import Scenario
from gridbalance_env.model.merit_order import MWH_PER_GW_PERIOD
from gridbalance_env.scenario.schema import PERIOD_HOURS, PERIODS_PER_DAY, PERIODS_PER_HOUR
from gridbalance_studies.valuation.battery import Battery, Store
from gridbalance_studies.valuation.replays import Replayed
from gridbalance_studies.valuation.savings import Saving, saving_of

_LONGEST_GAP = 2 * PERIODS_PER_HOUR  # in the recorded prices; a shorter one is bridged


class Outcome(NamedTuple):
    """A scenario by the model, and in the replay."""

    usd_per_day: float
    co2_t_per_day: float | None  # None if nothing says what the plants emit
    replayed: Replayed


def co2_by_energy_t(scenario: Scenario, case: dict[str, Any]) -> float:
    """A day's CO2 at a fixed factor for each MWh, from a result of `solve_case`.

    The model lets the fleet's emissions follow its cost. But a cost that was fitted to prices rises
    because dearer plants come in, and those burn no more for each MWh.
    """
    energy_gwh = case["energy_gwh_per_day"]
    kt = energy_gwh["fleet"] * scenario.fleet.co2_t_per_mwh
    kt += energy_gwh["peakers"] * scenario.fleet.peaking_co2_t_per_mwh
    for step in scenario.supply:
        kt += case["supply_gwh_per_day"][step.name] * step.co2_t_per_mwh
    return 1000 * kt


class Sized(NamedTuple):
    """One size's results."""

    power_gw: float
    saving: Saving
    figures: dict[str, float | None]  # a day
    drawn_gw: pd.Series


def sized(
    battery: Battery,
    power_gw: float,
    without: Outcome,
    outcomes: list[tuple[Store, Outcome]],
    recorded_price: pd.Series,
) -> Sized:
    """Compare the grid with the battery to the grid without it."""
    price = recorded_price.interpolate(limit=_LONGEST_GAP, limit_direction="both")
    is_priced = bool(price.notna().all())
    unmoved_price = without.replayed.periods["price_usd_per_mwh"]
    model_usd = co2_t = at_model_usd = at_unmoved_usd = at_recorded_usd = 0.0
    daily_usd = np.zeros(len(without.replayed.daily_usd))
    drawn_gw = pd.Series(0.0, price.index)
    for store, (usd_per_day, co2_t_per_day, replayed) in outcomes:
        periods = replayed.periods
        own = store.weight * store.battery_share
        model_usd += store.weight * usd_per_day
        co2_t += store.weight * (co2_t_per_day or 0.0)
        daily_usd += store.weight * replayed.daily_usd
        drawn_gw += own * periods["storage_gw"]
        at_model_usd += own * _earned_usd(periods, periods["price_usd_per_mwh"])
        at_unmoved_usd += own * _earned_usd(periods, unmoved_price)
        at_recorded_usd += own * _earned_usd(periods, price)

    co2_before_t = without.co2_t_per_day
    figures = {
        "earnings_at_model_prices_usd_per_day": at_model_usd,
        "earnings_at_unmoved_prices_usd_per_day": at_unmoved_usd,
        "earnings_at_recorded_prices_usd_per_day": at_recorded_usd if is_priced else None,
        "hindsight_usd_per_day": power_gw * hindsight_usd(battery, price) if is_priced else None,
        "co2_change_t_per_day": None if co2_before_t is None else co2_t - co2_before_t,
    }
    saving = saving_of(without.usd_per_day - model_usd, without.replayed.daily_usd, daily_usd)
    return Sized(power_gw, saving, figures, drawn_gw)


def _earned_usd(periods: pd.DataFrame, price: pd.Series) -> float:
    """A day's sales less purchases. What the store gains or loses counts at the mean price."""
    gained_gw = periods["storage_gw"] - periods["storage_loss_gw"]
    usd = gained_gw.mean() * price.mean() - (periods["storage_gw"] * price).mean()
    return float(PERIODS_PER_DAY * MWH_PER_GW_PERIOD * usd)


def hindsight_usd(battery: Battery, price: pd.Series) -> float:
    """The most that 1 GW could earn a day if it knew these prices, from half full to half full."""
    count = len(price)
    efficiency = battery.round_trip**0.5
    # The variables are each period's filling and emptying in GW, and its level above half in GWh.
    one = sparse.eye(count)
    balance = sparse.hstack(
        [-PERIOD_HOURS * one, PERIOD_HOURS * one, one - sparse.eye(count, k=-1)]
    )
    levels = [(-battery.hours / 2, battery.hours / 2)] * (count - 1) + [(0, 0)]
    best = optimize.linprog(
        np.concatenate([price / efficiency, -price * efficiency, np.zeros(count)]),
        A_ub=sparse.hstack([one, one, 0 * one]),  # a period may be shared between the two
        b_ub=np.ones(count),
        A_eq=balance,
        b_eq=np.zeros(count),
        bounds=[(0, 1)] * (2 * count) + levels,
    )
    return float(-best.fun * MWH_PER_GW_PERIOD * PERIODS_PER_DAY / count)

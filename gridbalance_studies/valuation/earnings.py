"""What a new battery saves the grid, and what it earns, at each of its sizes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridbalance_env import Scenario
from gridbalance_studies.series import GridSeries
from gridbalance_studies.valuation import arbitrage
from gridbalance_studies.valuation.battery import Battery
from gridbalance_studies.valuation.replays import Replayed
from gridbalance_studies.valuation.savings import Saving, saving_of

_CO2_NOISE = 0.001  # of the grid's emissions, by which the lattice alone can move them


class Outcome(NamedTuple):
    """A scenario by the model, and in the replay. `weight` is its share in a battery's figures."""

    usd_per_day: float
    co2_t_per_day: float | None  # None if nothing says what the plants emit
    replayed: Replayed
    weight: float = 1.0


class Sized(NamedTuple):
    """One size's results."""

    power_gw: float
    saving: Saving
    figures: dict[str, float | None]  # a day
    drawn_gw: pd.Series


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


def each_size(
    battery: Battery,
    without: Outcome,
    outcomes_of: Callable[[float], list[Outcome]],
    fitted: GridSeries,
    recorded_price: pd.Series,
) -> list[Sized]:
    """Compare the grid with each size of battery to the grid without one."""
    price = arbitrage.bridged(recorded_price)
    for_one_gw: dict[str, float | None] = dict.fromkeys(["fixed_schedule", "hindsight"])
    if price.notna().all():
        for_one_gw["fixed_schedule"] = arbitrage.fixed_schedule_usd(battery, fitted, price)
        for_one_gw["hindsight"] = arbitrage.hindsight_usd(battery, price)

    sizes: list[Sized] = []
    for power_gw in battery.sizes_gw:
        size = _sized(battery, power_gw, without, outcomes_of(power_gw), price)
        if sizes and size.saving.model_usd < sizes[-1].saving.model_usd:
            # Its lattice was too coarse. It can always be run as the smaller battery is.
            size = sizes[-1]._replace(power_gw=power_gw)
        rivals = {f"{key}_usd_per_day": usd and power_gw * usd for key, usd in for_one_gw.items()}
        sizes.append(size._replace(figures=size.figures | rivals))
    return sizes


def _sized(
    battery: Battery, power_gw: float, without: Outcome, outcomes: list[Outcome], price: pd.Series
) -> Sized:
    unmoved_price = without.replayed.periods["price_usd_per_mwh"]
    model_usd = co2_t = at_model_usd = 0.0
    daily_usd = np.zeros(len(without.replayed.daily_usd))
    drawn_gw = np.zeros(len(price))
    for usd_per_day, co2_t_per_day, replayed, weight in outcomes:
        periods = replayed.periods
        flows_gw = arbitrage.ending_as_it_began(periods["storage_gw"].to_numpy(), battery, power_gw)
        model_usd += weight * usd_per_day
        co2_t += weight * (co2_t_per_day or 0.0)
        daily_usd += weight * replayed.daily_usd
        drawn_gw += weight * flows_gw
        at_model_usd += weight * arbitrage.earned_usd(flows_gw, periods["price_usd_per_mwh"])

    has_co2 = all(outcome.co2_t_per_day is not None for outcome in outcomes)
    co2_before_t = without.co2_t_per_day if has_co2 else None
    at_recorded_usd = arbitrage.earned_usd(drawn_gw, price) if price.notna().all() else None
    figures = {
        "earnings_at_model_prices_usd_per_day": at_model_usd,
        "earnings_at_unmoved_prices_usd_per_day": arbitrage.earned_usd(drawn_gw, unmoved_price),
        "earnings_at_recorded_prices_usd_per_day": at_recorded_usd,
        "co2_change_t_per_day": None if co2_before_t is None else co2_t - co2_before_t,
        "co2_noise_t_per_day": None if co2_before_t is None else _CO2_NOISE * co2_before_t,
    }
    saving = saving_of(without.usd_per_day - model_usd, without.replayed.daily_usd, daily_usd)
    return Sized(power_gw, saving, figures, pd.Series(drawn_gw, price.index))

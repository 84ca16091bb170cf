"""A made-up record, drawn from a scenario's own weather."""

import numpy as np
import pandas as pd

from gridbalance_env.model.merit_order import SUPPLY, by_step
from gridbalance_env.model.weather import effective_baseload_gw
from gridbalance_env.scenario.catalog import DEFAULT, FLEET_CO2, ScenarioLike, load_scenario
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, PERIODS_PER_HOUR, Scenario
from gridbalance_env.simulation.dynamics import PERIOD, WEATHER
from gridbalance_env.simulation.info import by_key, spilt_gw, used_share
from gridbalance_env.simulation.policy import Policy
from gridbalance_env.simulation.rollout import begin, play
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.errors import GridBalanceError, whole_number

_FIRST_DAY = "2030-01-07"  # a Monday


def sample_record(
    scenario: ScenarioLike = DEFAULT, days: int = 56, seed: int = 0, policy: Policy | None = None
) -> pd.DataFrame:
    """Draw a record like an operator's download, to try the tools on.

    Args:
        scenario: a built-in name, a path or a `Scenario`.
        days: the length.
        seed: chooses the weather.
        policy: one that runs the plant of a market, such as a solution's `continuous_policy`. The
            record then also has output by fuel, trade, curtailment and prices.

    Returns:
        `load_mw`, `wind_mw` and any `solar_mw` on each hour, by a made-up `time`.

    Example:
        >>> from gridbalance_studies import sample_record
        >>> sample_record("miso-coal", days=7).shape
        (168, 2)
    """
    model = load_scenario(scenario)
    periods = whole_number("days", days, 1, 36_500) * PERIODS_PER_DAY
    seed = whole_number("seed", seed, 0)
    if policy is None:
        return _weather(model, periods, seed)
    if not model.has_market:
        raise GridBalanceError(
            "Only a scenario of format 3 has fuels and prices to record. Leave the policy out."
        )
    return _market(model, policy, periods, seed)


def _weather(model: Scenario, periods: int, seed: int) -> pd.DataFrame:
    # With no baseload left, the model's demand is the whole load.
    whole = load_scenario(model, {"baseload_gw": model.baseload_gw - effective_baseload_gw(model)})
    simulator = Simulator(1, True, whole)
    power_gw = simulator.codec.weather.power_gw
    hold = np.zeros((1, 2))
    rows = []
    begin(simulator, seed)
    for period in range(periods):
        if period % PERIODS_PER_HOUR == 0:
            now = simulator.exogenous[PERIOD, 0], simulator.exogenous[WEATHER, 0]
            rows.append(power_gw[now])
        simulator.step(hold)
    times = pd.date_range(_FIRST_DAY, periods=len(rows), freq="h", name="time")
    frame = pd.DataFrame(1000 * np.array(rows), times, ["load_mw", "wind_mw", "solar_mw"]).round(4)
    return frame if model.solar else frame.drop(columns="solar_mw")


def _market(model: Scenario, policy: Policy, periods: int, seed: int) -> pd.DataFrame:
    """Hourly means, with the wind and solar that were used, as operators publish them."""
    simulator = Simulator(1, True, model)
    begin(simulator, seed)
    info = by_key(np.hstack([info for _, _, info in play(policy, simulator, periods)]))
    # A real store that is full stops, and wind or solar is curtailed instead.
    used_gw = info["wind_gw"] + info["solar_gw"] - info["curtailed_gw"]
    instead_gw = np.minimum(spilt_gw(simulator.grid, info), used_gw)
    info["storage_gw"] -= instead_gw
    info["curtailed_gw"] += instead_gw

    supply_gw = by_step(simulator.grid.steps, SUPPLY, info["supply_gw"])
    burns = np.array([step.co2_t_per_mwh > 0 for step in model.supply], bool)
    is_coal = model.fleet.co2_t_per_mwh > FLEET_CO2["ngcc"]
    quick_gw = supply_gw[burns].sum(axis=0) + info["peaking_gw"]
    baseload_gw = effective_baseload_gw(model)
    columns_gw = {
        "load_mw": info["demand_gw"] + baseload_gw,
        "wind_mw": info["wind_gw"] * used_share(info),
        "solar_mw": info["solar_gw"] * used_share(info),
        "coal_mw": info["fleet_gw"] if is_coal else 0.0,
        "gas_mw": quick_gw if is_coal else quick_gw + info["fleet_gw"],
        "other_mw": baseload_gw,
        "storage_mw": -info["storage_gw"],
        "net_exports_mw": info["export_gw"] - supply_gw[~burns].sum(axis=0),
        "curtailed_mw": info["curtailed_gw"],
    }
    times = pd.date_range(_FIRST_DAY, periods=periods, freq="15min", name="time")
    record = 1000 * pd.DataFrame(columns_gw, times)
    record[f"price_{(model.currency or 'USD').lower()}_per_mwh"] = info["price_usd_per_mwh"]
    record = record.resample("h").mean().round(4)
    return record if model.solar else record.drop(columns="solar_mw")

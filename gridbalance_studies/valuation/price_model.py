"""The model in which a new battery is run where the record has prices: a supply curve on net load.

Recorded prices already hold the slow plants' start costs, so unit commitment would count those
twice. And a battery needs only the net load, which one fine chain follows better than three coarse
ones. `docs/valuing.md` says what this gains.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridbalance_env import Scenario, load_scenario
from gridbalance_env.scenario.schema import PERIODS_PER_HOUR
from gridbalance_studies.series import GridSeries

_NO_COMMITMENT = {
    "fleet.levels": 2,
    "fleet.min_load": 0.0,
    "fleet.cycling_usd_per_mw": 0.0,
    "fleet.startup_rate": 1.0,
    "fleet.shutdown_rate": 1.0,
}
UNUSED_KEYS = _NO_COMMITMENT.keys() - {"fleet.levels"}  # which sets only the precision


def as_net_load(series: GridSeries, renewable_gw: float) -> GridSeries:
    """The record by the hour, with all its variation in the load, and so much steady wind.

    The wind lets the net load fall below zero, which the model's demand cannot.
    """
    frame = pd.DataFrame({"load_gw": series.net_gw + renewable_gw, "wind_gw": renewable_gw})
    filled = series.filled.any(axis=1).resample("h").max()
    frame = frame.resample("h").mean()
    return replace(
        series,
        frame=frame,
        filled=pd.DataFrame(dict.fromkeys(frame, filled)),
        step_minutes=60,
        plant=series.plant.reindex(series.frame.index).resample("h").mean(),
    )


def as_hourly_market(scenario: Scenario) -> Scenario:
    """The scenario with plants that start at once, and a load that holds through each hour."""
    load = scenario.to_dict()["load"]
    load["profile_gw"] = np.repeat(load.pop("hourly_gw"), PERIODS_PER_HOUR).tolist()
    return load_scenario(scenario, {"load": load} | _NO_COMMITMENT)

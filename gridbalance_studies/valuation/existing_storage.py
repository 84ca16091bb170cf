"""Free the model's one store for a new battery, where the grid has storage already.

Pooling the two would lend the battery the other's efficiency and hours. So the existing storage
runs as it would without the battery, and its draw is counted in the load.
"""

import numpy as np
import pandas as pd

from exact_dp import evaluate, solve
from gridbalance_env import Scenario, load_scenario
from gridbalance_studies.fitting.hourly_shift import with_more_load
from gridbalance_studies.series import GridSeries


def never_spilling(scenario: Scenario) -> Scenario:
    """The scenario, with a store that stops drawing when it is full, as a battery does."""
    return load_scenario(scenario, {"storage.stops_when_full": True})


def with_storage_in_load(scenario: Scenario) -> Scenario:
    """The scenario without its store, and with that store's average day added to the load."""
    solution = solve(never_spilling(scenario), progress=False)
    drawn_gw = evaluate(solution, progress=False).average_day["storage_gw"]
    load = scenario.to_dict()["load"]
    load.pop("hourly_gw", None)
    load["profile_gw"] = (scenario.load.periods_gw + drawn_gw).round(9).tolist()
    return load_scenario(scenario, {"load": load}, storage=False)


def with_draw_in_load(record: GridSeries, drawn_gw: pd.Series) -> GridSeries:
    """The record, with a store's draw in each 15 minutes added to its load."""
    by_minute = drawn_gw.reindex(
        pd.date_range(drawn_gw.index[0], periods=15 * len(drawn_gw), freq="min"), method="ffill"
    )
    own = by_minute.resample(f"{record.step_minutes}min").mean().reindex(record.frame.index)
    return with_more_load(record, np.nan_to_num(own.to_numpy()))

"""A made-up record, drawn from a scenario's own weather."""

import numpy as np
import pandas as pd

from gridbalance_env.model.weather import effective_baseload_gw
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike, load_scenario
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, PERIODS_PER_HOUR
from gridbalance_env.simulation.dynamics import PERIOD, WEATHER
from gridbalance_env.simulation.rollout import begin
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.errors import whole_number

_FIRST_DAY = "2030-01-07"  # a Monday


def sample_record(scenario: ScenarioLike = DEFAULT, days: int = 56, seed: int = 0) -> pd.DataFrame:
    """Draw a record like an operator's download, to try the tools on.

    Args:
        scenario: a built-in name, a path or a `Scenario`.
        days: the length.
        seed: chooses the weather.

    Returns:
        `load_mw`, `wind_mw` and any `solar_mw` on each hour, by a made-up `time`.

    Example:
        >>> from gridbalance_env.data import sample_record
        >>> sample_record("miso-coal", days=7).shape
        (168, 2)
    """
    model = load_scenario(scenario)
    periods = whole_number("days", days, 1, 36_500) * PERIODS_PER_DAY
    # With no baseload left, the model's demand is the whole load.
    whole = load_scenario(model, {"baseload_gw": model.baseload_gw - effective_baseload_gw(model)})
    simulator = Simulator(1, True, whole)
    rows = []
    begin(simulator, whole_number("seed", seed, 0))
    for period in range(periods):
        if period % PERIODS_PER_HOUR == 0:
            rows.append(
                simulator.source.power_gw[
                    simulator.exogenous[PERIOD, 0], simulator.exogenous[WEATHER, 0]
                ]
            )
        simulator.step(np.zeros((1, 2)))
    times = pd.date_range(_FIRST_DAY, periods=len(rows), freq="h", name="time")
    frame = pd.DataFrame(1000 * np.array(rows), times, ["load_mw", "wind_mw", "solar_mw"]).round(4)
    return frame if model.solar else frame.drop(columns="solar_mw")

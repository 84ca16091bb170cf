"""A new battery, and the model in which it is run."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from exact_dp import evaluate, solve
from gridbalance_env import GridBalanceError, Scenario, load_scenario
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import PERIOD_HOURS, PERIODS_PER_HOUR
from gridbalance_studies.fitting.hourly_shift import with_more_load
from gridbalance_studies.series import GridSeries

_SIZES = (0.5, 1.0, 2.0)  # times a single power that was given
_LARGEST_STEP = 0.02  # of power on the lattice, as a share of the net demand's swing
_MOST_STEPS = 8  # between no power and full power
_MOST_STATES = 8e6  # in one period, unless that allows fewer levels than the next figure
_LEVELS_ALWAYS_ALLOWED = 32
_MOST_USEFUL_HOURS = 4  # at the whole swing of the net demand


@dataclass(frozen=True)
class Battery:
    """A new battery, for `value`. It is rated at its grid connection.

    Attributes:
        power_gw: the most that it draws or delivers. Give several, or one, to which its half and
            its double are added.
        hours: for how long it can deliver that power.
        round_trip: the share of what it draws that it gives back.
        years: how long it lasts.
        interest: the real cost of capital, a year.
    """

    power_gw: float | Sequence[float]
    hours: float = 2.0
    round_trip: float = 0.85
    years: float = 15.0
    interest: float = 0.07

    def __post_init__(self) -> None:
        if not self._given_gw:
            raise GridBalanceError("A battery needs a power. Give it with `power_gw`.")
        for power_gw in self._given_gw:
            _check("power_gw", power_gw, 1e-6, 1e6)
        _check("hours", self.hours, PERIOD_HOURS, 100)
        _check("round_trip", self.round_trip, 0.1, 1)
        _check("years", self.years, 1, 200)
        _check("interest", self.interest, 0, 0.5)

    @property
    def _given_gw(self) -> list[Any]:
        return np.ravel(np.array(self.power_gw, object)).tolist()

    @property
    def main_gw(self) -> float:
        """The first power that was given."""
        return float(self._given_gw[0])

    @property
    def sizes_gw(self) -> list[float]:
        """The powers that are priced, from the smallest up."""
        if len(self._given_gw) == 1:
            return [factor * self.main_gw for factor in _SIZES]
        return sorted(set(map(float, self._given_gw)))

    @property
    def annuity(self) -> float:
        """What one dollar a year, over its life, is worth today."""
        if self.interest == 0:
            return self.years
        return (1 - (1 + self.interest) ** -self.years) / self.interest


def _check(name: str, value: Any, lowest: float, highest: float) -> None:
    if not (isinstance(value, numbers.Real) and lowest <= float(value) <= highest):
        raise GridBalanceError(f"{name} must be from {lowest:g} to {highest:g}, not {value!r}.")


class Store(NamedTuple):
    """A scenario's `storage` that stands for the battery, and its weight in the figures."""

    keys: dict[str, Any] | None
    weight: float


def stores_for(scenario: Scenario, battery: Battery, power_gw: float) -> list[Store]:
    """The model's store for one size of the battery, on this grid.

    All its loss is put on charging, so that it delivers just its rated power and energy. A store
    empties in a whole number of periods, so a battery between two is a weighted mean of both.
    """
    swing_gw = float(np.ptp(weather_of(scenario).net_gw))
    # An oversized battery could never use more power than the whole swing of the net demand.
    energy_gwh = min(power_gw * battery.hours, max(battery.hours, _MOST_USEFUL_HOURS) * swing_gw)
    rate_gw = min(power_gw, swing_gw)
    if not rate_gw:
        return [Store(None, 1.0)]
    exact = round(energy_gwh / rate_gw / PERIOD_HOURS, 9)
    # A large battery must be able to run at part power, or it could not imitate a small one.
    wanted = math.ceil(rate_gw / (_LARGEST_STEP * swing_gw))
    most_levels = max(_MOST_STATES * scenario.periods / scenario.states, _LEVELS_ALWAYS_ALLOWED)
    steps = max(min(wanted, _MOST_STEPS, int(most_levels / exact)), 1)
    stores = []
    for periods in sorted({math.floor(exact), math.ceil(exact)} - {0}):
        storage = {
            "rate_gw": rate_gw,
            "energy_gwh": periods * rate_gw * PERIOD_HOURS,
            "levels": periods * steps + 1,
            "charge_efficiency": battery.round_trip,
            "discharge_efficiency": 1.0,
            "stops_when_full": True,
        }
        stores.append(Store(storage, 1 - abs(periods - exact)))
    return stores


# Free the model's one store for a new battery, where the grid has storage already.
#
# Pooling the two would lend the battery the other's efficiency and hours. So the existing storage
# runs as it would without the battery, and its draw is counted in the load.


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


# The model in which a new battery is run where the record has prices: a supply curve on net load.
#
# Recorded prices already hold the slow plants' start costs, so unit commitment would count those
# twice. And a battery needs only the net load, which one fine chain follows better than three
# coarse ones. `docs/valuing.md` says what this gains.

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

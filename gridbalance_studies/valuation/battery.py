"""A new battery, and how it shares the model's one store with the existing storage."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridbalance_env import GridBalanceError, Scenario, load_scenario
from gridbalance_env.scenario.schema import PERIOD_HOURS

_SIZES = (0.5, 1.0, 2.0)  # times a single power that was given


@dataclass(frozen=True)
class Battery:
    """A new battery, for `value`. Power and energy are those of its cells.

    Attributes:
        power_gw: one power, to which its half and its double are added; or several.
        hours: how long it takes to empty.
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
    """The model's one store, with the battery in it."""

    scenario: Scenario
    weight: float
    battery_share: float  # of its power


def without_battery(scenario: Scenario) -> Scenario:
    """What the battery is compared with. Like the pool, any store stops drawing when it is full."""
    if scenario.storage is None:
        return scenario
    return load_scenario(scenario, {"storage.stops_when_full": True})


def stores_with(scenario: Scenario, battery: Battery, power_gw: float) -> list[Store]:
    """Pool the battery with the scenario's storage, if that has any.

    A store fills in a whole number of periods, and rounding the pool to one could add or lose as
    much as the battery holds. So a pool that lies between two is a weighted mean of both.
    """
    old = scenario.storage
    rate_gw = power_gw + (old.rate_gw if old else 0.0)
    energy_gwh = power_gw * battery.hours + (old.energy_gwh if old else 0.0)
    share = power_gw / rate_gw
    efficiencies = {}
    for key in "charge_efficiency", "discharge_efficiency":
        efficiencies[key] = share * battery.round_trip**0.5 + (1 - share) * getattr(old, key, 0.0)

    exact = round(energy_gwh / rate_gw / PERIOD_HOURS, 9)
    stores = []
    for periods in sorted({math.floor(exact), math.ceil(exact)} - {0}):
        sizes = {"rate_gw": rate_gw, "energy_gwh": periods * rate_gw * PERIOD_HOURS}
        storage = sizes | efficiencies | {"levels": periods + 1, "stops_when_full": True}
        pooled = load_scenario(scenario, {"storage": storage})
        stores.append(Store(pooled, 1 - abs(periods - exact), share))
    return stores

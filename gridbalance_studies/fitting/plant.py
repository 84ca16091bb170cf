"""The plant that a fit assumes, and the size of its storage."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridbalance_env.scenario.catalog import DEFAULT, load_scenario
from gridbalance_env.scenario.schema import PERIOD_HOURS
from gridbalance_env.support.errors import GridBalanceError


def check_given(given: dict[str, Any]) -> None:
    """Refuse sizes that no plant can have."""
    for key, value in given.items():
        if not abs(value) < 1e9 or (value < 0 and key != "baseload_gw"):
            raise GridBalanceError(f"{key} must be a number, at least 0, not {value!r}.")
    if given.get("storage.energy_gwh") == 0 and given.get("storage.rate_gw"):
        raise GridBalanceError("`storage_gw` has no effect with `storage_gwh=0`. Leave it out.")
    if given.get("storage.rate_gw") == 0 and given.get("storage.energy_gwh"):
        raise GridBalanceError("`storage_gwh` has no effect with `storage_gw=0`. Leave it out.")


def assumed_plant(
    load_gw: np.ndarray, renewable_gw: np.ndarray, given: dict[str, Any], warnings: list[str]
) -> dict[str, Any]:
    """The template's plant, in proportion to the mean load, where the user gave nothing.

    The baseload leaves the fleet as busy, for its size, as the template's.
    """
    template = load_scenario(DEFAULT)
    assert template.storage is not None
    template_load_gw = template.load.periods_gw.mean()
    size = float(load_gw.mean() / template_load_gw)
    flexible_gw = template_load_gw - template.wind.periods_gw.mean() - template.baseload_gw
    capacity_gw = given.get("fleet.capacity_gw", float(f"{size * template.fleet.capacity_gw:.4g}"))
    baseload_gw = (
        load_gw - renewable_gw
    ).mean() - flexible_gw * capacity_gw / template.fleet.capacity_gw
    plant = {
        "fleet.capacity_gw": capacity_gw,
        "baseload_gw": given.get("baseload_gw", float(f"{max(baseload_gw, 0):.4g}")),
    }
    return plant | sized_storage(given, float(f"{size * template.storage.rate_gw:.3g}"), warnings)


def sized_storage(given: dict[str, Any], usual_gw: float, warnings: list[str]) -> dict[str, Any]:
    """The storage that was given, with the template's hours if one size is missing."""
    template = load_scenario(DEFAULT).storage
    assert template is not None
    hours = template.energy_gwh / template.rate_gw
    energy_gwh = given.get("storage.energy_gwh")
    if energy_gwh is None:
        rate_gw = given.get("storage.rate_gw", usual_gw)
        energy_gwh = round(rate_gw * hours, 9)
    else:
        rate_gw = given.get("storage.rate_gw", energy_gwh / hours)
    return storage_keys(energy_gwh, rate_gw, warnings)


# The size of a record's storage, and a scenario's keys for storage of any size.

_USUAL_ROUND_TRIP = 0.75  # the template's
_ROUND_TRIPS = 0.6, 0.95  # outside these, inflows or missing plant have spoilt the ratio
_HOURS = 1.0, 8.0  # more than a night's worth adds many states, and little to a day's savings


class RecordedStorage(NamedTuple):
    """The storage as it was used, which may be less than is built."""

    rate_gw: float
    energy_gwh: float
    round_trip: float | None  # None if the record does not show it


def recorded_storage(drawn_gw: pd.Series) -> RecordedStorage:
    """From hourly flows that are positive when it charges. One direction may be missing."""
    charged_gw = drawn_gw.clip(lower=0)
    released_gw = -drawn_gw.clip(upper=0)
    ratio = released_gw.mean() / max(charged_gw.mean(), 1e-12)
    is_measured = _ROUND_TRIPS[0] <= ratio <= _ROUND_TRIPS[1]
    filling_gw = (ratio if is_measured else _USUAL_ROUND_TRIP) * charged_gw - released_gw
    rate_gw = float(f"{filling_gw.abs().quantile(0.99):.2g}")

    level_gwh = (filling_gw - filling_gw.mean()).fillna(0).cumsum()
    daily_swing_gwh = level_gwh.resample("D").max() - level_gwh.resample("D").min()
    hours = daily_swing_gwh.quantile(0.9) / max(rate_gw, 1e-12)
    whole_hours = round(min(max(hours, _HOURS[0]), _HOURS[1]))
    round_trip = round(float(ratio), 2) if is_measured else None
    return RecordedStorage(rate_gw, round(rate_gw * whole_hours, 9), round_trip)


def storage_keys(energy_gwh: float, rate_gw: float, warnings: list[str]) -> dict[str, Any]:
    """A store that moves one level a period, by dotted key."""
    if not energy_gwh or not rate_gw:
        return {"storage": None}
    periods = max(round(min(energy_gwh / rate_gw / PERIOD_HOURS, 1e9)), 1)
    whole_gwh = periods * rate_gw * PERIOD_HOURS
    if not math.isclose(whole_gwh, energy_gwh, rel_tol=1e-7):
        warnings.append(
            f"The storage holds {whole_gwh:g} GWh, to fill in a whole number of periods."
        )
        energy_gwh = whole_gwh
    storage = {"energy_gwh": energy_gwh, "rate_gw": rate_gw, "levels": periods + 1}
    return {f"storage.{key}": value for key, value in storage.items()}

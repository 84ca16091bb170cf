"""The plant that a fit assumes, where a record has load and renewables alone."""

from typing import Any

import numpy as np

from gridbalance_env.scenario.catalog import DEFAULT, load_scenario
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.fitting.storage import storage_keys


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

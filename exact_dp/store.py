"""One period's table, as solutions and checkpoints store it."""

import numpy as np

from exact_dp.kernels.layout import padded, table_shape
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import Scenario


def stored_table(scenario: Scenario, table: np.ndarray) -> dict[str, np.ndarray]:
    """Padding is left out, so that the file does not depend on the kernel's vector width."""
    return {"table": table[..., : len(weather_of(scenario).stationary)]}


def table_in(arrays: dict[str, np.ndarray], scenario: Scenario) -> np.ndarray:
    """Take the table out of an archive's arrays, and pad it again."""
    table = arrays.pop("table")
    rows, levels, width = table_shape(scenario)
    shape = rows, levels, len(weather_of(scenario).stationary)
    floats = table.dtype in (np.float32, np.float64)
    if not floats or table.shape != shape or not np.isfinite(table).all():
        raise ValueError("the table does not match the scenario")
    return padded(table, width, table.dtype.type)

"""Tables 1 and 2 of Wu and Kapuscinski (2011), and how close a study comes to them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridbalance_env import Scenario, load_scenario

WIND_SCALES = (1, 2, 3, 4, 6, 8)

# Each quantity's factor from the paper's unit (million dollars, per cent) to ours.
_UNITS = {
    "extra_priority_usd_per_day": 1e6,
    "extra_economic_usd_per_day": 1e6,
    "reduction_usd_per_day": 1e6,
    "curtailed_share_priority": 0.01,
    "curtailed_share_economic": 0.01,
    "reduction_usd_per_mwh": 1.0,
    "reduction_kept_with_storage": 0.01,
}

_TABLES = {
    (1, "coal"): (
        (0.38, 0.91, 1.45, 1.99, 2.99, 3.85),
        (-0.42, -0.49, -0.42, -0.25, 0.12, 0.55),
        (0.80, 1.40, 1.87, 2.24, 2.87, 3.30),
        (0.02, 0.08, 0.15, 0.22, 0.39, 0.58),
        (4.88, 6.65, 6.89, 6.04, 5.46, 5.34),
        (219.0, 142.2, 123.4, 128.7, 125.7, 115.7),
    ),
    (1, "ngcc"): (
        (0.087, 0.23, 0.41, 0.63, 1.11, 1.66),
        (0.041, 0.13, 0.25, 0.38, 0.69, 1.04),
        (0.045, 0.10, 0.17, 0.25, 0.43, 0.62),
        (0.02, 0.08, 0.15, 0.22, 0.39, 0.58),
        (0.47, 0.59, 0.74, 0.89, 1.20, 1.49),
        (134.5, 128.5, 126.0, 122.7, 117.5, 114.3),
    ),
    (2, "coal"): (
        (0.25, 0.65, 1.13, 1.63, 2.62, 3.55),
        (-0.25, -0.26, -0.14, 0.003, 0.34, 0.72),
        (0.51, 0.91, 1.26, 1.62, 2.29, 2.83),
        (0.0003, 0.003, 0.02, 0.05, 0.15, 0.27),
        (3.80, 4.84, 4.01, 3.70, 3.60, 3.73),
        (177.9, 126.0, 141.0, 148.5, 147.4, 136.5),
        (63.5, 65.1, 67.6, 72.3, 79.7, 85.8),
    ),
    (2, "ngcc"): (
        (0.055, 0.15, 0.28, 0.44, 0.84, 1.30),
        (0.043, 0.12, 0.21, 0.31, 0.57, 0.87),
        (0.012, 0.036, 0.075, 0.13, 0.27, 0.43),
        (0.0002, 0.006, 0.03, 0.06, 0.16, 0.28),
        (0.16, 0.22, 0.30, 0.40, 0.62, 0.85),
        (96.3, 112.3, 122.3, 128.3, 128.8, 124.8),
        (25.8, 35.9, 44.9, 52.3, 62.4, 68.7),
    ),
}


def published(table: int, fleet: str, wind_scale: int) -> dict[str, float]:
    """One column of one table, in our units."""
    column = WIND_SCALES.index(wind_scale)
    rows = zip(_UNITS.items(), _TABLES[table, fleet], strict=False)
    return {name: round(row[column] * unit, 9) for (name, unit), row in rows}


# How close a study comes to the paper's tables, and which of their cells its scenario has seen.

Row = dict[str, Any]
EXTRA_COSTS = ("extra_priority_usd_per_day", "extra_economic_usd_per_day")
_COSTS = (*EXTRA_COSTS, "reduction_usd_per_day")  # the last is the difference of the others
FITTED_SCALES = (1, 3, 8)
# The wind scales at which each row of Table 1 went into a built-in scenario's weather.
_FITTED: dict[str, dict[str, Any]] = {
    "miso-paper": dict.fromkeys(_COSTS, FITTED_SCALES) | {"curtailed_share_priority": WIND_SCALES},
    "miso-coal-fitted": dict.fromkeys(_COSTS, WIND_SCALES),
}


def models_paper_grid(scenario: Scenario) -> bool:
    """Whether a scenario has the paper's profiles and plant sizes, whatever else it has."""
    stated = load_scenario("miso-coal")
    if scenario.periods != stated.periods or scenario.solar:
        return False
    pairs: list[tuple[Any, Any]] = [
        (scenario.load.periods_gw, stated.load.periods_gw),
        (scenario.wind.periods_gw, stated.wind.periods_gw),
        (scenario.fleet.capacity_gw, stated.fleet.capacity_gw),
        (scenario.baseload_gw, stated.baseload_gw),
    ]
    if scenario.storage and stated.storage:
        pairs.append((scenario.storage.energy_gwh, stated.storage.energy_gwh))
        pairs.append((scenario.storage.rate_gw, stated.storage.rate_gw))
    return all(np.allclose(ours, theirs, rtol=0.03) for ours, theirs in pairs)


def fitted_keys(scenario: Scenario, table: int, wind_scale: int) -> list[str]:
    """The cells of one column that this scenario was fitted to, so that they test nothing."""
    for name, cells in _FITTED.items():
        if table == 1 and load_scenario(name).chains == scenario.chains:
            return [key for key, scales in cells.items() if wind_scale in scales]
    return []


def cell_error(row: Row, key: str) -> float:
    """Ours less the paper's, over the paper's.

    An extra cost can be near zero, so both are set against the column's priority-dispatch value.
    """
    theirs = published(row["table"], row["fleet"], row["wind_scale"])
    ours = np.nan if row[key] is None else row[key]
    return (ours - theirs[key]) / theirs[EXTRA_COSTS[0] if key in EXTRA_COSTS else key]


def extra_cost_errors(rows: Sequence[Row]) -> np.ndarray:
    """The errors of both extra costs in each of these columns."""
    return np.array([cell_error(row, key) for row in rows for key in EXTRA_COSTS])


def _rms(errors: np.ndarray) -> float | None:
    return None if np.isnan(errors).any() else float(np.sqrt(np.mean(errors**2)))


def table_errors(rows: Sequence[Row]) -> dict[str, Any]:
    """For one table: the `rms` and `median` error of its extra costs, and each row's in `rows`."""
    by_row = []
    for fleet in dict.fromkeys(row["fleet"] for row in rows):
        columns = [row for row in rows if row["fleet"] == fleet]
        for key in columns[0]["published"]:
            errors = np.array([cell_error(column, key) for column in columns])
            fitted = [column["wind_scale"] for column in columns if key in column["fitted"]]
            by_row.append(
                {"fleet": fleet, "key": key, "rms": _rms(errors), "fitted_wind_scales": fitted}
            )
    extra = extra_cost_errors(rows)
    return {"rms": _rms(extra), "median": float(np.median(abs(extra))), "rows": by_row}

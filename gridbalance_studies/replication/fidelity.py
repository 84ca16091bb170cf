"""How close a study comes to the paper's tables, and which of their cells its scenario has seen."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridbalance_env import Scenario, load_scenario
from gridbalance_studies.replication.published import WIND_SCALES, published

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

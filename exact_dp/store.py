"""Files that hold one period's table and the scenario it belongs to."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from exact_dp.kernels.layout import padded, table_shape
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.catalog import ScenarioLike, stored_scenario
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.archives import read_archive, write_archive
from gridbalance_env.support.files import PathLike


def write_table(
    path: PathLike, kind: str, version: int, scenario: Scenario, table: np.ndarray, **meta: Any
) -> None:
    """Padding is left out, so that the file does not depend on the kernel's vector width."""
    arrays = {"table": table[..., : len(weather_of(scenario).stationary)]}
    write_archive(path, kind, version, {"scenario": scenario.to_dict(), **meta}, arrays)


@contextlib.contextmanager
def read_table(
    path: PathLike, kind: str, version: int, wanted: ScenarioLike | None
) -> Iterator[tuple[dict[str, Any], Scenario, np.ndarray]]:
    """Yield the metadata, the scenario and the padded table."""
    with read_archive(path, kind, version) as (meta, arrays):
        scenario = stored_scenario(meta, path, wanted)
        table = arrays.pop("table")
        (rows, levels, width) = table_shape(scenario)
        shape = rows, levels, len(weather_of(scenario).stationary)
        floats = table.dtype in (np.float32, np.float64)
        if not floats or table.shape != shape or not np.isfinite(table).all():
            raise ValueError("the table does not match the scenario")
        yield meta, scenario, padded(table, width, table.dtype.type)

"""The model applied to real grids: reading records, fitting, replay, valuation and sweeps.

Each name is imported when it is first used, so that reading a file does not load the solver, and a
sweep does not load pandas.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gridbalance_env.support.versions import __version__ as __version__

if TYPE_CHECKING:
    from gridbalance_studies.fitting.fitter import Fit, fit
    from gridbalance_studies.reading.reader import read_series
    from gridbalance_studies.replaying import Replay, replay
    from gridbalance_studies.replication.paper import Study, paper
    from gridbalance_studies.sampling import sample_record
    from gridbalance_studies.series import GridSeries
    from gridbalance_studies.sweeps import sweep
    from gridbalance_studies.valuation.api import value
    from gridbalance_studies.valuation.battery import Battery
    from gridbalance_studies.valuation.result import Valuation

__all__ = [
    "Battery",
    "Fit",
    "GridSeries",
    "Replay",
    "Study",
    "Valuation",
    "fit",
    "paper",
    "read_series",
    "replay",
    "sample_record",
    "sweep",
    "value",
]
_HOMES = {
    "Battery": "gridbalance_studies.valuation.battery",
    "Fit": "gridbalance_studies.fitting.fitter",
    "GridSeries": "gridbalance_studies.series",
    "Replay": "gridbalance_studies.replaying",
    "Study": "gridbalance_studies.replication.paper",
    "Valuation": "gridbalance_studies.valuation.result",
    "fit": "gridbalance_studies.fitting.fitter",
    "paper": "gridbalance_studies.replication.paper",
    "read_series": "gridbalance_studies.reading.reader",
    "replay": "gridbalance_studies.replaying",
    "sample_record": "gridbalance_studies.sampling",
    "sweep": "gridbalance_studies.sweeps",
    "value": "gridbalance_studies.valuation.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

"""What all kinds of solution share: figures, a policy, Q-values and a file."""

import dataclasses
from typing import IO, Any, ClassVar, Self

import numpy as np

from exact_dp.kernels.layout import padded, table_shape
from exact_dp.runtime.archives import read_archive, write_archive
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.catalog import ModelLike, stored_scenario
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.files import PathLike
from gridbalance_env.support.outputs import saving


@dataclasses.dataclass(frozen=True, eq=False)
class BaseSolution:
    """A subclass adds its figures as `int`, `float` and `str` fields, and may add a `_table`.

    It also defines `policy`.
    """

    _KIND: ClassVar[str]  # as its file names it
    _FORMAT: ClassVar[int] = 1

    scenario: Scenario

    @property
    def states(self) -> int:
        """The size of the lattice."""
        return self.scenario.states

    def to_dict(self) -> dict[str, Any]:
        """Return the figures, ready for JSON."""
        return {name: getattr(self, name) for name in self._figure_types()}

    def save(self, path: PathLike) -> None:
        """Write one file to `path`, which `exact_dp.load` reads."""
        with saving(path) as file:
            self._write(file)

    def _write(self, file: IO[bytes]) -> None:
        meta = {"scenario": self.scenario.to_dict(), **self.to_dict()}
        write_archive(file, self._KIND, self._FORMAT, meta, self._arrays())

    def __deepcopy__(self, memo: dict) -> Self:
        """A solution never changes, so copies of whatever holds one share its tables."""
        return self

    def _arrays(self) -> dict[str, np.ndarray]:
        """What the file holds beside the figures."""
        table: np.ndarray | None = getattr(self, "_table", None)
        return {} if table is None else stored_table(self.scenario, table)

    @classmethod
    def _fields_from(cls, arrays: dict[str, np.ndarray], scenario: Scenario) -> dict[str, Any]:
        """The inverse of `_arrays`."""
        if all(field.name != "_table" for field in dataclasses.fields(cls)):
            return {}
        return {"_table": table_in(arrays, scenario).astype(float, copy=False)}

    @classmethod
    def _migrated(cls, meta: dict[str, Any]) -> dict[str, Any]:
        """A file's figures, with any that its format lacks."""
        return meta

    @classmethod
    def _figure_types(cls) -> dict[str, Any]:
        return {f.name: f.type for f in dataclasses.fields(cls) if f.type in (int, float, str)}

    @classmethod
    def _read(cls, path: PathLike, wanted: ModelLike | None) -> Self:
        with read_archive(path, cls._KIND, cls._FORMAT) as (meta, arrays):
            scenario = stored_scenario(meta, path, wanted)
            meta = cls._migrated(meta)
            fields = {name: kind(meta[name]) for name, kind in cls._figure_types().items()}
            return cls(scenario, **fields, **cls._fields_from(arrays, scenario))


# One period's table, as solutions and checkpoints store it.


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

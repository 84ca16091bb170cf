"""Read a study's rows as lines. A line is one quantity at the six wind scales."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridbalance_env import Scenario


@dataclass(frozen=True)
class Lines:
    """The lines of one fleet in one table. Table 1 is without storage, and Table 2 with it.

    An extra cost is the cost above that of the same grid with no wind. What is missing is NaN.
    """

    rows: Sequence[dict[str, Any]]
    scenario: Scenario
    table: int
    fleet: str

    def __getitem__(self, key: str) -> np.ndarray:
        return np.array([row[key] for row in self._own_rows()], float)

    def saved(self, *components: str) -> np.ndarray:
        """What economic curtailment saves on some cost components, as (components, scales)."""
        return self._parts("reduction_by_component_usd_per_day", components)

    def extra(self, *components: str) -> np.ndarray:
        """The extra cost of some components under economic curtailment, as (components, scales)."""
        return self._parts("extra_economic_by_component_usd_per_day", components)

    @property
    def share_of_ideal(self) -> np.ndarray:
        """The extra cost under priority dispatch, over what the wind would ideally save."""
        return self["extra_priority_usd_per_day"] / self["ideal_benefit_usd_per_day"]

    @property
    def coal(self) -> "Lines":
        """The coal fleet's lines in the same table."""
        return replace(self, fleet="coal")

    @property
    def gas(self) -> "Lines":
        """The gas fleet's lines in the same table."""
        return replace(self, fleet="ngcc")

    @property
    def without_storage(self) -> "Lines":
        """The same fleet's lines in Table 1."""
        return replace(self, table=1)

    def _own_rows(self) -> list[dict[str, Any]]:
        return [r for r in self.rows if (r["table"], r["fleet"]) == (self.table, self.fleet)]

    def _parts(self, key: str, components: Sequence[str]) -> np.ndarray:
        rows = self._own_rows()
        return np.array([[row[key][name] for row in rows] for name in components], float)

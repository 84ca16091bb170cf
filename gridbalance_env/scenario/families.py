"""Any family of grids: some of the built-in family's, or a user's own scenarios."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridbalance_env.scenario import family
from gridbalance_env.scenario.catalog import check_in_family, family_grid, in_family, load_scenario
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.errors import GridBalanceError


class GridFamily:
    """The arguments of `GridBalanceFamily-v0`, once they are checked.

    Attributes:
        scenarios: the user's own; empty for grids of the built-in family.
        numbers: the built-in grids' numbers, or else the scenarios' positions.
        context: a row for each scenario; or whether the built-in family's parameters serve as one.
    """

    def __init__(self, grids: Any = None, context: Any = True) -> None:
        self.scenarios: tuple[Scenario, ...] = ()
        self.numbers: Sequence[int]
        if isinstance(grids, list | tuple) and any(map(_is_scenario, grids)):
            self.scenarios = tuple(map(_loaded, grids))
            self.numbers = range(len(grids))
        else:
            self.numbers = family.checked_grids(grids)
        self.context = self._checked(context)

    def _checked(self, context: Any) -> bool | np.ndarray:
        if isinstance(context, bool | np.bool_):
            if context and not all(map(in_family, self.scenarios)):
                raise GridBalanceError(
                    "These scenarios are not the built-in family's, so they have no context of "
                    "their own. Give `context=False`, or a list with some numbers for each."
                )
            return bool(context)
        if not self.scenarios:
            raise GridBalanceError(
                f"For numbered grids `context` must be true or false, not {str(context)[:80]}. "
                "For a context of your own, give the grids as scenarios, from family_grid."
            )
        try:
            rows = np.array(context, np.float32)
        except (TypeError, ValueError):
            rows = np.array(np.nan)
        if rows.ndim not in (1, 2) or len(rows) != len(self.numbers) or not np.isfinite(rows).all():
            raise GridBalanceError(
                f"`context` must be true, false, or a list with equally many finite numbers for "
                f"each of the {len(self.numbers)} scenarios; got {str(context)[:80]}."
            )
        return rows.reshape(len(rows), -1)

    @property
    def context_size(self) -> int:
        """How many numbers end the observation."""
        if isinstance(self.context, np.ndarray):
            return self.context.shape[1]
        return len(family.PARAMETERS) * self.context

    def scenario(self, number: int) -> Scenario:
        """One of its grids."""
        return self.scenarios[number] if self.scenarios else family_grid(number)

    def context_for(self, scenario: Scenario, number: int | None = None) -> np.ndarray:
        """What a policy of this family is shown of a scenario, which may have this number."""
        if isinstance(self.context, np.ndarray):
            if number is None and scenario not in self.scenarios:
                raise GridBalanceError(
                    "The policy takes a context, and its family has none for this scenario. Give "
                    "`env`, as GridBalanceFamily-v0 with this one scenario and its context."
                )
            return self.context[self.scenarios.index(scenario) if number is None else number]
        if self.context or not self.scenarios:
            check_in_family(scenario)
        return family.context_of(scenario) if self.context else np.empty(0, np.float32)

    def held_out(self) -> list[int]:
        """The built-in family's test grids that are among these."""
        if not self.scenarios:
            return family.held_out_among(self.numbers)
        return [number for number in family.TEST_GRIDS if family_grid(number) in self.scenarios]

    def to_dict(self) -> dict[str, Any]:
        """The two arguments as plain data."""
        grids = [each.to_dict() for each in self.scenarios] or family.plain_grids(self.numbers)
        return {"grids": grids, "context": np.asarray(self.context).tolist()}


def _is_scenario(grid: Any) -> bool:
    return isinstance(grid, Scenario | Mapping | str | os.PathLike) and not family.is_name(grid)


def _loaded(grid: Any) -> Scenario:
    return load_scenario(grid) if _is_scenario(grid) else family_grid(grid)

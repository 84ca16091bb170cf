"""The family of grids: `miso-coal` on a coarser lattice, with seven parameters drawn by number.

Nothing here may change a grid, since results on "grid n" must compare across releases.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support import splitmix
from gridbalance_env.support.errors import GridBalanceError, whole_number

TRAINING_GRIDS = range(1_000_000)
TEST_GRIDS = range(1_000_000, 1_000_016)
LATTICE = {"fleet.levels": 10, "storage.levels": 13}
_LAST_NUMBER = 2**53  # up to here a number survives being stored as a float
_STORAGE_HOURS = 3
_DECIMALS = 6  # rounding hides the last bit of a power, which differs between machines

Grids = Sequence[int]


class Parameter(NamedTuple):
    """A scenario key that differs between the grids, and its range."""

    key: str
    low: float
    high: float
    geometric: bool

    def value(self, share: Any) -> Any:
        """The value at this share of the range."""
        if self.geometric:
            return np.round(self.low * (self.high / self.low) ** share, _DECIMALS)
        return np.round(self.low + (self.high - self.low) * share, _DECIMALS)

    def share(self, value: Any) -> Any:
        """The inverse of `value`."""
        if self.geometric:
            return np.log(value / self.low) / np.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def of(self, scenario: Scenario) -> Any:
        """Its value in a scenario."""
        table, _, name = self.key.rpartition(".")
        return getattr(getattr(scenario, table) if table else scenario, name)


PARAMETERS = (
    Parameter("wind.scale", 0.5, 6, True),
    Parameter("fleet.cycling_usd_per_mw", 50, 500, True),
    Parameter("fleet.min_load", 0.4, 0.7, False),
    Parameter("fleet.startup_rate", 0.1, 0.25, False),
    Parameter("fleet.peaking_usd_per_mwh", 45, 80, False),
    Parameter("baseload_gw", 50, 56, False),
    Parameter("storage.rate_gw", 1, 4, True),
)


def name_of(number: int) -> str:
    """What commands and `load_scenario` call a grid."""
    return f"family-{number}"


def is_name(scenario: object) -> bool:
    """Whether this is `family-N`."""
    return isinstance(scenario, str) and bool(re.fullmatch(r"family-[0-9]{1,20}", scenario))


def number_of(grid: Any) -> int:
    """A grid's number, from that number or from its name."""
    number = int(grid.removeprefix("family-")) if is_name(grid) else grid
    return whole_number("A grid's number", number, 0, _LAST_NUMBER)


def drawn_values(numbers: np.ndarray) -> list[np.ndarray]:
    """Each parameter of these grids. Grid n has the first draws of SplitMix64 with the seed n."""
    draws = np.arange(1, len(PARAMETERS) + 1, dtype=np.uint64)[:, None]
    counters = numbers.astype(np.uint64) + draws * splitmix.INCREMENT
    shares = splitmix.uniform(splitmix.mix(counters))
    return [parameter.value(own) for parameter, own in zip(PARAMETERS, shares, strict=True)]


def changes_for(values: Sequence[Any]) -> dict[str, Any]:
    """By dotted key, all that the seven parameters set."""
    changes = {parameter.key: value for parameter, value in zip(PARAMETERS, values, strict=True)}
    changes["fleet.shutdown_rate"] = 2 * changes["fleet.startup_rate"]
    changes["storage.energy_gwh"] = _STORAGE_HOURS * changes["storage.rate_gw"]
    return changes


def batch_of(any_grid: Scenario, numbers: np.ndarray) -> Scenario:
    """Many grids as one unvalidated `Scenario`, with an array for each key that differs.

    The model's conversions of units work on it as they do on one grid.
    """
    tables: dict[str, dict[str, Any]] = {}
    for key, values in changes_for(drawn_values(numbers)).items():
        table, _, name = key.rpartition(".")
        tables.setdefault(table, {})[name] = values
    changes = tables.pop("")
    for table, own in tables.items():
        changes[table] = getattr(any_grid, table).model_copy(update=own)
    return any_grid.model_copy(update=changes)


def context_of(scenario: Scenario) -> np.ndarray:
    """The parameters of a grid or of a batch, scaled to [0, 1], along a last axis."""
    shares = [parameter.share(parameter.of(scenario)) for parameter in PARAMETERS]
    return np.stack(shares, axis=-1).clip(0, 1).astype(np.float32)


def checked_grids(grids: Any) -> Grids:
    """What a user gave as `grids`, or what `plain_grids` made of it, as a range or a tuple."""
    if grids is None:
        return TRAINING_GRIDS
    if isinstance(grids, Mapping) and set(grids) == {"start", "stop", "step"}:
        grids = range(grids["start"], grids["stop"], grids["step"])
    if isinstance(grids, np.ndarray):
        grids = grids.tolist()
    if not isinstance(grids, range | list | tuple) or not grids:
        raise GridBalanceError(
            "`grids` takes a range or a list of grid numbers, such as range(8) for the first "
            f"eight or [8] for one; got {str(grids)[:80]}."
        )
    if isinstance(grids, range):
        number_of(grids[0])
        number_of(grids[-1])
        return grids
    return tuple(map(number_of, grids))


def plain_grids(grids: Grids) -> dict[str, int] | list[int]:
    """A range or a list of grids, ready for JSON."""
    if isinstance(grids, range):
        return {"start": grids.start, "stop": grids.stop, "step": grids.step}
    return list(grids)


def held_out_among(grids: Grids) -> list[int]:
    """The test grids that are among these."""
    return [number for number in TEST_GRIDS if number in grids]


def warn_of_leaks(grids: Grids) -> None:
    """A mix of test grids and others is most likely a range for training that went too far."""
    distinct = grids if isinstance(grids, range) else set(grids)
    if 0 < len(held_out := held_out_among(grids)) < len(distinct):
        warnings.warn(
            f"`grids` mixes test grids, such as {held_out[0]:,}, with others. An agent that trains "
            f"on them cannot enter the suite. Training grids end at {TRAINING_GRIDS[-1]:,}.",
            stacklevel=2,
        )

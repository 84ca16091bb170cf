"""The tables that format 3 adds: quick supply and exports."""

import unicodedata
from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, StrictStr

from gridbalance_env.scenario.base import NonNegative, Number, Table


def _readable(name: str) -> str:
    has_control_code = any(unicodedata.category(character) in ("Cc", "Cs") for character in name)
    if not name.strip() or has_control_code or len(name) > 80:
        raise ValueError(f"must be one line of 1 to 80 characters, not {name[:90]!r}")
    return name


Name = Annotated[StrictStr, AfterValidator(_readable)]


class Export(Table):
    """A buyer abroad, who takes up to `capacity_gw` at one price."""

    name: Name
    capacity_gw: NonNegative
    usd_per_mwh: Number


class Supply(Table):
    """Quick plant or imports: up to `capacity_gw`, at one price before carbon."""

    name: Name
    capacity_gw: NonNegative
    usd_per_mwh: Number
    co2_t_per_mwh: NonNegative = 0.0


def check_names(key: str, steps: Sequence[Supply | Export]) -> None:
    """Results are given by name, so no two steps of one list may share one."""
    seen = set()
    for number, step in enumerate(steps):
        if step.name in seen:
            raise ValueError(f"{key}[{number}].name: {step.name!r} is used twice; rename one")
        seen.add(step.name)

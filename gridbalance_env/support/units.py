"""Units that suit a grid's size, for what people read. Files and JSON always use GW and GWh."""

from typing import NamedTuple


class Units(NamedTuple):
    """A unit of power, and how many of it make a GW."""

    power: str
    per_gw: float

    @property
    def energy(self) -> str:
        """The matching unit of energy."""
        return f"{self.power}h"


def units_for(size_gw: float) -> Units:
    """The largest unit of which a fleet of this size is at least one."""
    if size_gw >= 1:
        return Units("GW", 1.0)
    return Units("MW", 1e3) if size_gw >= 1e-3 else Units("kW", 1e6)

"""Tables of text, for the terminal and for pages alike, and the figures in them."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from gridbalance_env import Scenario
from gridbalance_env.support.units import Units, units_for


class Cell(NamedTuple):
    """A cell's text, smaller text to go with it, and its CSS class on a page."""

    text: str
    note: str = ""
    style: str = ""


class Table:
    """The first `labels` columns are text, and are aligned left."""

    def __init__(
        self, header: Sequence[str], rows: Iterable[Sequence[Any]], labels: int = 1
    ) -> None:
        self.header, self.labels = list(header), labels
        self.rows = [
            [cell if isinstance(cell, Cell) else Cell(str(cell)) for cell in row] for row in rows
        ]


def dollars(value: float | None) -> str:
    """Whole dollars with separators; cents below a hundred; or a dash."""
    if value is None:
        return "-"
    return f"{value:.2f}" if 0.005 <= abs(value) < 100 else f"{round(value):,}"


def with_sign(value: float) -> str:
    """As in a sentence: $1,200 or -$1,200."""
    return f"-${dollars(-value)}" if value <= -0.005 else f"${dollars(value)}"


def interval(ends: Sequence[float] | None) -> str:
    """Two sums of money, or a dash."""
    return " to ".join(map(dollars, ends)) if ends else "-"


def units_of(scenario: Scenario) -> Units:
    """The units that suit this grid."""
    return units_for(scenario.fleet.capacity_gw)

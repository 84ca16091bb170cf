"""Tables of text, for the terminal and for pages alike, and the figures in them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from exact_dp.reports import currency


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
        self.header = list(header)
        self.labels = labels
        self.rows = [
            [cell if isinstance(cell, Cell) else Cell(str(cell)) for cell in row] for row in rows
        ]


def dollars(value: float | None, decimals: int = 2) -> str:
    """As much as a reader can use: 3.25, 14,800 or 16.40M. CSV and JSON have every digit.

    `decimals` is what the value was rounded to, as by `round`. No further decimal is shown.
    """
    if value is None:
        return "-"
    if abs(value) < 0.005:
        return "0"
    if abs(value) < 100:
        return f"{value:.{min(max(decimals, 0), 2)}f}"
    three_digits = float(f"{value:.3g}")
    if abs(three_digits) < 1e6:
        return f"{three_digits:,.0f}"
    return f"{value / 1e6:,.{min(max(decimals + 6, 0), 2)}f}M"


def with_sign(value: float) -> str:
    """As in a sentence: $1,200 or -$1,200."""
    if value <= -0.005:
        return f"-{currency.sign()}{dollars(-value)}"
    return f"{currency.sign()}{dollars(value)}"


def interval(ends: Sequence[float] | None, decimals: int = 2) -> str:
    """Two sums of money; or a dash, if there are none or they round alike."""
    if not ends:
        return "-"
    low, high = (dollars(usd, decimals) for usd in ends)
    return "-" if low == high else f"{low} to {high}"


def with_range(value: float, ends: Sequence[float] | None) -> tuple[str, str]:
    """A sum and its range, rounded to its uncertainty: 24,000 and 13,000 to 35,000."""
    if not ends or ends[0] == ends[1]:
        return dollars(value), "-"
    digits = -math.floor(math.log10((ends[1] - ends[0]) / 6))
    figure, *rounded = (round(usd, digits) for usd in (value, *ends))
    return dollars(figure, digits), interval(rounded, digits)

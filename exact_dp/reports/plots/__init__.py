"""The plots of a comparison, and the house style that every plot shares."""

import base64
import io
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.figure import Figure

from exact_dp.reports import currency

# Okabe and Ito's colours, which stay apart for colour-blind readers. Orange means the peakers
# in every picture, so it is left out.
GREY = "#777777"
COLOURS = ("#0072b2", "#009e73", "#cc79a7", "#56b4e9", GREY, "#c9b800", "#5d3a9b", "#222222")
# A cost part has the colour that the pictures of dispatch give its source, or else one of its own.
_PARTS = {
    "fuel": "#6b7a8f",
    "cycling": "#9e1b32",
    "part-load": "#f2b8b0",
    "min-gen": "#999933",
    "peaking premium": "#d55e00",
    "supply": "#b87a4b",
    "exports": "#b9a8dd",
    "curtailment": "#cc79a7",
}
# Colours stand for sources and costs, so policies are told apart by their lines.
POLICY_LINES: Any = mpl.cycler(color=["k", "#999999"]) * mpl.cycler(  # type: ignore[attr-defined]
    linestyle=["solid", "dashed", "dotted", "dashdot"]
)
# No date or version is written, so that the same result gives the same file.
_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "svg": {"Creator": None, "Date": None},
    "pdf": {"Creator": None, "Producer": None, "CreationDate": None},
}
_STYLE: Any = {
    "axes.prop_cycle": mpl.cycler(color=COLOURS),  # type: ignore[attr-defined]
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "svg.hashsalt": "gridbalance",  # in place of random ids
    "text.parse_math": False,  # names and dollar signs stay text
}


def _drawn(draw: Callable[..., Figure], arguments: tuple, narrow: bool, kind: str) -> bytes:
    buffer = io.BytesIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = draw(*arguments, narrow=narrow)
        figure.savefig(buffer, format=kind, dpi=200 if narrow else 140, metadata=_METADATA[kind])
    return buffer.getvalue()


def picture(draw: Callable[..., Figure], *arguments: Any) -> bytes:
    """Draw at full width in the house style, and return the PNG."""
    return _drawn(draw, arguments, False, "png")


class Chart(NamedTuple):
    """A report's picture. It is drawn when it is asked for."""

    draw: Callable[..., Figure]
    arguments: tuple

    @property
    def wide(self) -> str:
        """A data URL, laid out for a desk."""
        return self._url(narrow=False)

    @property
    def narrow(self) -> str:
        """A data URL, laid out for a phone."""
        return self._url(narrow=True)

    def file(self, kind: str) -> bytes:
        """The wide layout, as "svg" or "pdf"."""
        return _drawn(self.draw, self.arguments, False, kind)

    def _url(self, narrow: bool) -> str:
        png = _drawn(self.draw, self.arguments, narrow, "png")
        return "data:image/png;base64," + base64.b64encode(png).decode()


def chart(draw: Callable[..., Figure], *arguments: Any) -> Chart:
    """`draw` takes these arguments, and the keyword `narrow`."""
    return Chart(draw, arguments)


def figure_for(narrow: bool, height: float) -> Figure:
    """A figure so wide that its text comes out near its nominal size on the page."""
    return Figure(figsize=(3.7 if narrow else 9, height))


def panels_for(
    narrow: bool, count: int, height: float, extra: float = 0.0, across: int = 3, **shared: Any
) -> tuple[Figure, list[Any]]:
    """A figure with panels of this height: side by side, or on a phone one above another."""
    columns = 1 if narrow else min(count, across)
    rows = -(-count // columns)
    figure = figure_for(narrow, extra + rows * height)
    panels = figure.subplots(rows, columns, squeeze=False, **shared).ravel().tolist()
    for unused in panels[count:]:
        unused.remove()
    return figure, panels[:count]


def short_dollars(value: float, _: Any = None) -> str:
    """As $950, $12k or $2.7M. It serves as an axis formatter too."""
    size, suffix = next(
        ((s, x) for s, x in ((1e9, "bn"), (1e6, "M"), (1e3, "k")) if abs(value) >= s), (1, "")
    )
    return f"{'-' if value < 0 else ''}{currency.sign()}{abs(value) / size:.4g}{suffix}"


def name_rows(axes: Any, names: Sequence[str], narrow: bool) -> None:
    """Label rows from the top down."""
    axes.set_yticks(
        range(len(names)), [textwrap.fill(name, 12 if narrow else 28) for name in names]
    )
    axes.set_ylim(len(names) - 0.5, -0.5)


def stack_signed(axes: Any, positions: Any, parts: dict[str, Any], across: bool = False) -> None:
    """Stacked bars that grow from zero in both directions."""
    above = below = 0
    for label, values in parts.items():
        base = above * (values >= 0) + below * (values < 0)
        (axes.barh if across else axes.bar)(
            positions, values, 0.7, base, label=label, color=_PARTS.get(label)
        )
        above = above + values.clip(min=0)
        below = below + values.clip(max=0)
    (axes.axvline if across else axes.axhline)(0, color="k", lw=0.8)
    axes.use_sticky_edges = False

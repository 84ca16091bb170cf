"""Pictures, as PNG bytes."""

import base64
import functools
import io
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_STYLE: Any = {
    "axes.prop_cycle": mpl.cycler(color=COLOURS),  # type: ignore[attr-defined]
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "legend.frameon": False,
    "text.parse_math": False,  # names and dollar signs stay text
}


def picture(draw: Callable[..., Figure]) -> Callable[..., bytes]:
    """Draw in the house style, and return the PNG."""

    @functools.wraps(draw)
    def wrapper(*args: Any) -> bytes:
        buffer = io.BytesIO()
        with mpl.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            draw(*args).savefig(buffer, format="png", dpi=140, metadata={"Software": None})
        return buffer.getvalue()

    return wrapper


def embedded(png: bytes) -> str:
    """A picture as a data URL."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def stack_signed(axes: Any, positions: Any, parts: dict[str, Any], across: bool = False) -> None:
    """Stacked bars that grow from zero in both directions."""
    above = below = 0
    for label, values in parts.items():
        base = above * (values >= 0) + below * (values < 0)
        (axes.barh if across else axes.bar)(positions, values, 0.7, base, label=label)
        above, below = above + values.clip(min=0), below + values.clip(max=0)
    (axes.axvline if across else axes.axhline)(0, color="k", lw=0.8)
    axes.use_sticky_edges = False

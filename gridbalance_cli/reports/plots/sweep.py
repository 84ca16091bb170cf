"""The picture of a sweep."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gridbalance_cli.reports import plots
from gridbalance_cli.reports.plots import COLOURS

_PANELS = {
    "usd_per_day": "optimal cost, a day",
    "curtailed_share": "wind and solar curtailed",
}


def sweep_lines(
    rows: Sequence[dict[str, Any]], keys: Sequence[str], title: str, narrow: bool
) -> Figure:
    """Results against the first varied key, with a line for each combination of the others."""
    lines: dict[str, list[dict[str, Any]]] = {}
    numeric = all(type(row[keys[0]]) in (int, float) for row in rows)
    for row in sorted(rows, key=lambda row: row[keys[0]] if numeric else 0):
        if not row["error"]:
            lines.setdefault(", ".join(f"{key}={row[key]}" for key in keys[1:]), []).append(row)
    shown = [key for key in _PANELS if any(key in row for row in rows)] or ["usd_per_day"]
    figure, panels = plots.panels_for(narrow, len(shown), 3.8, extra=0.1 * len(lines))
    figure.suptitle(title)
    for axes, key in zip(panels, shown, strict=True):
        for n, (label, line) in enumerate(lines.items()):
            across = [row[keys[0]] if numeric else str(row[keys[0]]) for row in line]
            style = "os^Dv"[n // len(COLOURS) % 5] + "-"
            axes.plot(across, [row[key] for row in line], style, ms=4, label=label)
        axes.set(xlabel=keys[0], ylabel=_PANELS[key])
        axes.yaxis.set_major_formatter("${x:,.0f}" if key == "usd_per_day" else PercentFormatter(1))
        axes.grid(alpha=0.3)
    if len(lines) > 1:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure

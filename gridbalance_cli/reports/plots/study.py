"""Our versions of the paper's Figures 6, 7 and 8."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from exact_dp.evaluation.breakdown import COMPONENTS
from exact_dp.reports import plots
from exact_dp.reports.plots import COLOURS, Chart, chart, short_dollars

Rows = Sequence[dict[str, Any]]
_FLEETS = {"coal": "coal", "ngcc": "gas"}


def charts(rows: Rows) -> dict[int, Chart]:
    """By the paper's figure number. Figure 8 needs Table 2."""
    tables = sorted({row["table"] for row in rows})
    return {6: chart(benefit_and_cost, rows)} | {6 + t: chart(reductions, rows, t) for t in tables}


def _line(rows: Rows, table: int, fleet: str, key: str, part: str | None = None) -> np.ndarray:
    chosen = (row for row in rows if (row["table"], row["fleet"]) == (table, fleet))
    return np.array([(row[part] if part else row)[key] for row in chosen], float)


def _published(axes: Any, rows: Rows, table: int, fleet: str, key: str, **style: Any) -> None:
    theirs = _line(rows, table, fleet, key, "published")
    if not np.isnan(theirs).any():
        axes.plot(_line(rows, table, fleet, "wind_scale"), theirs, "x", **style)


def benefit_and_cost(rows: Rows, narrow: bool) -> Figure:
    """Figure 6: wind's ideal benefit, and what priority dispatch leaves of it."""
    figure, (left, right) = plots.panels_for(narrow, 2, 3.2)
    scales = _line(rows, 1, "coal", "wind_scale")
    key = "extra_priority_usd_per_day"
    ideal = _line(rows, 1, "coal", "ideal_benefit_usd_per_day")
    left.plot(scales, ideal, "k", label="ideal")
    for colour, (fleet, name) in zip(COLOURS, _FLEETS.items(), strict=False):
        extra = _line(rows, 1, fleet, key)
        left.plot(scales, ideal - extra, ".-", c=colour, label=f"less the extra cost, {name}")
        right.plot(scales, extra, ".-", c=colour, label=name)
        _published(right, rows, 1, fleet, key, c=colour, label=f"{name}, published")
    for axes, title in (left, "Benefit of wind, a day"), (right, "Extra balancing cost, a day"):
        axes.set(title=title, xlabel="wind scale", xticks=scales)
        axes.yaxis.set_major_formatter(short_dollars)
        axes.legend()
    return figure


def reductions(rows: Rows, table: int, narrow: bool) -> Figure:
    """Figures 7 and 8: what economic curtailment saves and spends, by component."""
    figure, panels = plots.panels_for(narrow, 2, 3.0, extra=0.8 if narrow else 0.5)
    for axes, (fleet, name) in zip(panels, _FLEETS.items(), strict=True):
        scales = _line(rows, table, fleet, "wind_scale")
        key = "reduction_usd_per_day"
        parts = {
            part.replace("_", " "): _line(
                rows, table, fleet, part, "reduction_by_component_usd_per_day"
            )
            for part in COMPONENTS
            if table == 2 or part != "storage_loss"
        }
        plots.stack_signed(axes, scales, parts)
        axes.plot(scales, _line(rows, table, fleet, key), "k.-", label="net saving")
        _published(axes, rows, table, fleet, key, c="k", label="published")
        axes.set(title=f"Saving a day, with {name}", xlabel="wind scale", xticks=scales)
        axes.yaxis.set_major_formatter(short_dollars)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=2 if narrow else 4
    )
    return figure

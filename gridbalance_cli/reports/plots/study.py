"""Our versions of the paper's Figures 6, 7 and 8."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from exact_dp.scoring.evaluation import COMPONENTS
from gridbalance_cli.reports.plots import COLOURS, picture, stack_signed

Rows = Sequence[dict[str, Any]]
_FLEETS = {"coal": "coal", "ngcc": "gas (NGCC)"}


def figures(rows: Rows) -> dict[int, bytes]:
    """By the paper's figure number. Figure 8 needs Table 2."""
    tables = sorted({row["table"] for row in rows})
    return {6: benefit_and_cost(rows)} | {6 + table: reductions(rows, table) for table in tables}


def _line(rows: Rows, table: int, fleet: str, key: str, part: str | None = None) -> np.ndarray:
    chosen = (row for row in rows if (row["table"], row["fleet"]) == (table, fleet))
    return np.array([(row[part] if part else row)[key] for row in chosen])


@picture
def benefit_and_cost(rows: Rows) -> Figure:
    """Figure 6: wind's ideal benefit, and what priority dispatch leaves of it."""
    figure = Figure(figsize=(9, 3.6))
    left, right = figure.subplots(1, 2)
    scales = _line(rows, 1, "coal", "wind_scale")
    ideal = _line(rows, 1, "coal", "ideal_benefit_usd_per_day") / 1e6
    left.plot(scales, ideal, "k", label="ideal benefit")
    for colour, (fleet, name) in zip(COLOURS, _FLEETS.items(), strict=False):
        key = "extra_priority_usd_per_day"
        extra = _line(rows, 1, fleet, key) / 1e6
        left.plot(scales, ideal - extra, ".-", c=colour, label=f"less the extra cost, {name}")
        right.plot(scales, extra, ".-", c=colour, label=name)
        theirs = _line(rows, 1, fleet, key, "published") / 1e6
        right.plot(scales, theirs, "x", c=colour, label=f"{name}, published")
    for axes, title in (left, "Benefit of wind"), (right, "Extra balancing cost"):
        axes.set(title=title, xlabel="wind scale", ylabel="$ million a day", xticks=scales)
        axes.legend()
    return figure


@picture
def reductions(rows: Rows, table: int) -> Figure:
    """Figures 7 and 8: what economic curtailment saves and spends, by component."""
    figure = Figure(figsize=(9, 3.8))
    for axes, (fleet, name) in zip(figure.subplots(1, 2), _FLEETS.items(), strict=True):
        scales = _line(rows, table, fleet, "wind_scale")
        parts = {
            key.replace("_", " "): _line(
                rows, table, fleet, key, "reduction_by_component_usd_per_day"
            )
            / 1e6
            for key in COMPONENTS
            if table == 2 or key != "storage_loss"
        }
        stack_signed(axes, scales, parts)
        for style, label, part in ("k.-", "net saving", None), ("kx", "published", "published"):
            net = _line(rows, table, fleet, "reduction_usd_per_day", part) / 1e6
            axes.plot(scales, net, style, label=label)
        axes.set(title=name, xlabel="wind scale", ylabel="saving, $ million a day", xticks=scales)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure

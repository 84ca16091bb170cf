"""The picture of a sweep."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from exact_dp.reports import currency, plots
from exact_dp.reports.plots import COLOURS


def _money(usd: float, _: Any) -> str:
    return f"{'-' if usd < 0 else ''}{currency.sign()}{abs(usd):,.0f}"


def _percent(share: float, _: Any) -> str:
    return f"{100 * round(share, 12):.4g}%"


_PANELS = {
    "usd_per_day": ("optimal cost, a day", _money),
    "curtailed_share": ("wind and solar curtailed", _percent),
}
_MARKET_PANELS = {
    "co2_t_per_day": ("CO2, tonnes a day", "{x:,.0f}"),
    "started_gw_per_day": ("slow plant started, GW a day", "{x:,.3g}"),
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
    kinds: dict[str, Any] = _PANELS
    if all("co2_t_per_day" in row for line in lines.values() for row in line):
        kinds = _PANELS | _MARKET_PANELS
    shown = [key for key in kinds if any(key in row for row in rows)] or ["usd_per_day"]
    figure, panels = plots.panels_for(
        narrow, len(shown), 3.4, extra=0.4 + 0.1 * len(lines), across=2
    )
    figure.suptitle(title)
    for axes, key in zip(panels, shown, strict=True):
        for n, (label, line) in enumerate(lines.items()):
            across = [row[keys[0]] if numeric else str(row[keys[0]]) for row in line]
            style = "os^Dv"[n // len(COLOURS) % 5] + "-"
            axes.plot(across, [row[key] for row in line], style, ms=4, label=label)
        name, formatter = kinds[key]
        axes.set(xlabel=keys[0], ylabel=name)
        axes.yaxis.set_major_formatter(formatter)
        axes.grid(alpha=0.3)
    if len(lines) > 1:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure

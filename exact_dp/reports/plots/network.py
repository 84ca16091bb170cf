"""A network's map and its average day."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from exact_dp.reports import currency, plots
from exact_dp.scoring.operation import Operation
from gridbalance_env import Network
from gridbalance_env.simulation import render
from gridbalance_env.simulation.codec import Codec


def zone_map(network: Network, found: Operation, narrow: bool) -> Figure:
    """The zones on a circle. A line's width is its capacity, and its arrow its mean flow."""
    count = len(network.zones)
    figure = plots.figure_for(narrow, 2.4 if count < 3 else 4.2 if count < 5 else 6.5)
    axes = figure.subplots()
    angles = (np.pi if count < 3 else np.pi / 2) + 2 * np.pi * np.arange(count) / count
    places = dict(zip(found.zones, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    text: dict[str, Any] = {
        "ha": "center",
        "va": "center",
        "size": 6 if narrow else 9,
        "parse_math": False,
    }
    widest_gw = max((line.capacity_gw for line in network.lines), default=0.0) or 1.0
    pairs = [{line.origin, line.to} for line in network.lines]
    for number, (line, own) in enumerate(zip(network.lines, found.lines.values(), strict=True)):
        start, end = (places[line.origin], places[line.to])[
            :: 1 if own["mean_flow_gw"] >= 0 else -1
        ]
        # Parallel lines bend apart.
        first, second = (places[name] for name in sorted(pairs[number]))
        rank = pairs[:number].count(pairs[number]) - (pairs.count(pairs[number]) - 1) / 2
        middle = (start + end) / 2 + 0.2 * rank * (second - first)[::-1] * [1, -1]
        width = 1 + 6 * line.capacity_gw / widest_gw
        axes.plot(*np.transpose([start, middle, end]), color="#9ccbea", lw=width, zorder=1)
        arrow = {"arrowstyle": "-|>", "color": "#0072b2", "mutation_scale": 22, "lw": 0}
        tail, head = (middle + share * (end - middle) for share in (0.42, 0.54))
        axes.annotate("", head, tail, arrowprops=arrow)
        label = f"{line.capacity_gw:g} GW, at its limit\n{own['share_at_limit']:.0%} of the time"
        axes.text(middle[0], middle[1], label, bbox={"fc": "w", "ec": "none", "pad": 2}, **text)
    for name, figures in found.zones.items():
        label = (
            f"{name[:24]}\n{currency.sign()}{figures['mean_price_usd_per_mwh']:,.1f}/MWh\n"
            f"{figures['curtailed_gwh_per_day']:,.1f} GWh a day\ncurtailed"
        )
        box = {"boxstyle": "round,pad=0.6", "fc": "#eef5fa", "ec": "#0072b2"}
        axes.text(places[name][0], places[name][1], label, bbox=box, zorder=4, **text)
    heights = [y for _, y in places.values()]
    axes.set(xlim=(-1.35, 1.35), ylim=(min(heights) - 0.35, max(*heights, 0.3) + 0.35))
    axes.axis("off")
    return figure


def average_day(network: Network, found: Operation, narrow: bool) -> Figure:
    """Each zone's mean dispatch, and the mean flows."""
    count = len(network.zones) + bool(network.lines)
    figure, panels = plots.panels_for(narrow, count, 2.3, extra=1.2 if narrow else 0.6, across=2)
    codec = Codec(network)
    for axes, zone in zip(panels, render.zone_days(found.average_day, codec), strict=False):
        render.draw_zone(axes, zone, render.units_of(network))
        axes.set_title(zone.name, parse_math=False)
    if network.lines:
        render.draw_flows(panels[-1], found.average_day, network)
    handles = render.legend_of(panels[: codec.zones])
    figure.legend(*handles, loc="outside upper center", ncols=2 if narrow else 6, columnspacing=1)
    return figure

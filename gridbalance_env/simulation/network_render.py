"""Show a network's day, as text or as a picture."""

from typing import TYPE_CHECKING

import numpy as np

from gridbalance_env.scenario.network import Network
from gridbalance_env.scenario.schema import PERIOD_HOURS, PERIODS_PER_DAY, PERIODS_PER_HOUR
from gridbalance_env.simulation.info import used_share
from gridbalance_env.simulation.network_codec import ZONE_KEYS, NetworkCodec
from gridbalance_env.simulation.render import Day

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = "demand", "wind", "solar", "curtailed", "fleet", "peaking", "storage", "capacity"


def zone_day(day: Day, network: Network, name: str) -> dict[str, np.ndarray]:
    """One zone's keys of `info` without their prefix, and its net imports as `import_gw`."""
    own = {key: day[f"zone.{name}.{key}"] for key in ZONE_KEYS}
    own["import_gw"] = np.zeros_like(own["demand_gw"])
    for line, label in zip(network.lines, network.line_names, strict=True):
        own["import_gw"] += ((line.to == name) - (line.origin == name)) * day[
            f"line.{label}.flow_gw"
        ]
    return own


def text(day: Day, first_period: int, codec: NetworkCodec) -> str:
    """For each period a row for each zone, in GW, and then the flows."""
    network = codec.network
    zones = {zone.name: zone_day(day, network, zone.name) for zone in network.zones}
    width = max(map(len, [*zones, "zone"])) + 1
    columns = *_COLUMNS, "import"
    lines = [f"time  {'zone':<{width}}{''.join(f'{name:>10}' for name in columns)}      cost $"]
    for row in range(len(day["cost_usd"])):
        hour, quarter = divmod((first_period + row) % network.periods, PERIODS_PER_HOUR)
        time = f"{hour:02}:{15 * quarter:02}"
        for name, own in zones.items():
            powers = "".join(f"{own[f'{column}_gw'][row]:10.2f}" for column in columns)
            lines.append(f"{time} {name:<{width}}{powers}{own['cost_usd'][row]:12,.0f}")
        flows = [f"{name} {day[f'line.{name}.flow_gw'][row]:.2f}" for name in network.line_names]
        lines += [f"{time} flows: {', '.join(flows)}"] if flows else []
    return "\n".join(lines) + "\n"


def image(day: Day, first_period: int, codec: NetworkCodec) -> np.ndarray:
    """A picture with a panel for each zone and one for the lines, 800 pixels wide."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    network = codec.network
    first_period %= network.periods
    figure = Figure(figsize=(8, 1.6 * (codec.zones + 1) + 0.4), dpi=100, layout="constrained")
    *panels, last = figure.subplots(codec.zones + 1, sharex=True)
    for axes, zone, scale_gw in zip(panels, network.zones, codec.power_scale_gw, strict=True):
        draw_zone(axes, zone_day(day, network, zone.name), first_period)
        axes.set_ylim(-0.25 * scale_gw, 0.75 * scale_gw)
        axes.set_title(zone.name, parse_math=False, loc="left", size=10)
    draw_flows(last, day, network, first_period)
    last.set_xlim(np.array([first_period, first_period + PERIODS_PER_DAY]) * PERIOD_HOURS)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def draw_zone(axes: "Axes", own: Day, first_period: int = 0) -> None:
    """Stack a `zone_day`'s supply under its demand, with charging and exports below zero."""
    edges = (first_period + np.arange(len(own["demand_gw"]) + 1)) * PERIOD_HOURS
    used = used_share(own)
    above = [
        ("slow plants", own["fleet_gw"], "#6b7a8f"),
        ("peakers", own["peaking_gw"], "#d55e00"),
        ("imports", np.maximum(own["import_gw"], 0), "#8c6d46"),
        ("storage release", np.maximum(-own["storage_gw"], 0), "#0072b2"),
        ("wind used", used * own["wind_gw"], "#5fbf9a"),
        ("solar used", used * own["solar_gw"], "#f0c808"),
        ("curtailed", own["curtailed_gw"], "#cc79a7"),
    ]
    below = [
        ("storage charge", np.minimum(-own["storage_gw"], 0), "#9ccbea"),
        ("exports", np.minimum(own["import_gw"], 0), "#b9a8dd"),
    ]
    for layers in (above, below) if len(edges) > 1 else ():
        base = np.zeros(len(edges) - 1)
        for label, gw, colour in layers:
            axes.stairs(base + gw, edges, baseline=base, fill=True, color=colour, label=label)
            base = base + gw
    middles = edges[:-1] + PERIOD_HOURS / 2
    axes.plot(middles, own["demand_gw"], "k", lw=1.2, label="demand")
    axes.plot(middles, own["capacity_gw"], "k:", label="slow capacity running")
    axes.set_ylabel("GW")


def draw_flows(axes: "Axes", day: Day, network: Network, first_period: int = 0) -> None:
    """Each line's flow as a share of its capacity."""
    middles = (first_period + 0.5 + np.arange(len(day["cost_usd"]))) * PERIOD_HOURS
    drawn = [
        axes.plot(middles, day[f"line.{name}.flow_gw"] / (line.capacity_gw or 1.0))[0]
        for line, name in zip(network.lines, network.line_names, strict=True)
    ]
    axes.set(xlabel="hour", ylabel="flow / capacity", ylim=(-1.1, 1.1))
    names = [name.lstrip("_") for name in network.line_names]
    legend = axes.legend(
        drawn, names, ncols=4, fontsize=8, frameon=False, loc="lower left", bbox_to_anchor=(0, 0.97)
    )
    for label in legend.get_texts():
        label.set_parse_math(False)  # the zones' names stay text

"""Show a day's dispatch of each zone, and the flows between them, as text or as a picture."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridbalance_env.model.merit_order import KIND, NUMBER, SUPPLY, by_step
from gridbalance_env.model.physics import Grid
from gridbalance_env.scenario.network import Network
from gridbalance_env.scenario.schema import (
    PERIOD_HOURS,
    PERIODS_PER_DAY,
    PERIODS_PER_HOUR,
    Scenario,
)
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.info import used_share, zone_keys
from gridbalance_env.support.units import Units, units_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Day = Mapping[str, np.ndarray]  # the keys of `info`, each over consecutive periods
_COLUMNS = ("demand", "wind", "solar", "curtailed", "fleet", "peaking", "storage", "capacity")


class ZoneDay(NamedTuple):
    """One zone's part of a day. A single grid is one zone without a name."""

    name: str
    day: Day  # in a network it also has the net imports over its lines, as `import_gw`
    tables: Any  # its `Zone`, or the `Scenario`
    grid: Grid


def units_of(model: Scenario | Network) -> Units:
    """The units that suit a grid or a network."""
    return units_for(sum(model.fleets_gw) or 1.0)


def zone_days(day: Day, codec: Codec) -> list[ZoneDay]:
    """Split a day by zone."""
    model = codec.scenario
    if not codec.is_network:
        return [ZoneDay("", day, model, codec.grid)]
    flows_gw = np.array([day[f"line.{name}.flow_gw"] for name in model.line_names])
    imports_gw = -codec.system.wiring.incidence @ flows_gw.reshape(
        len(flows_gw), len(day["cost_usd"])
    )
    found = []
    for zone, grid, import_gw in zip(model.zones, codec.system.grids, imports_gw, strict=True):
        own = {key: day[f"zone.{zone.name}.{key}"] for key in zone_keys(model.has_market)}
        found.append(ZoneDay(zone.name, own | {"import_gw": import_gw}, zone, grid))
    return found


def text(day: Day, first_period: int, codec: Codec) -> str:
    """A table with a line for each period and zone. A network's flows follow each period's."""
    model = codec.scenario
    units = units_of(model)
    zones = zone_days(day, codec)
    columns = [name for name in _COLUMNS if name != "solar" or codec.powers > 2]
    columns += ["supply", "export"] * model.has_market + ["import", "surplus"] * codec.is_network
    width = max(5, *(len(zone.name) + 1 for zone in zones)) * codec.is_network
    names = f"{'zone' * codec.is_network:>{width}}" + "".join(f"{name:>10}" for name in columns)
    money = f"cost {model.currency or '$'}"
    lines = [f"time {names}{f'stored {units.energy}':>12}{money:>12}"]
    for row in range(len(day["cost_usd"])):
        hour, quarter = divmod((first_period + row) % model.periods, PERIODS_PER_HOUR)
        time = f"{hour:02}:{15 * quarter:02}"
        for name, own, *_ in zones:
            powers = "".join(f"{units.per_gw * own[f'{key}_gw'][row]:10.2f}" for key in columns)
            stored = units.per_gw * own["stored_gwh"][row]
            lines.append(
                f"{time}{name:>{width}}{powers}{stored:12.2f}{own['cost_usd'][row]:12,.0f}"
            )
        if line_names := codec.is_network and model.line_names:
            flows = (f"{n} {units.per_gw * day[f'line.{n}.flow_gw'][row]:.2f}" for n in line_names)
            lines.append(f"{time} flows: {', '.join(flows)}")
    return "\n".join(lines) + "\n"


def image(day: Day, first_period: int, codec: Codec) -> np.ndarray:
    """A picture 800 pixels wide, on axes that keep their size from frame to frame.

    It has a panel for each zone, and one for any lines. A single grid's is 400 pixels high.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    system, units = codec.system, units_of(codec.scenario)
    first_period %= codec.scenario.periods
    count = codec.zones + codec.is_network
    height = 1.6 * count + 0.4 if codec.is_network else 4
    figure = Figure(figsize=(8, height), dpi=100)
    figure.subplots_adjust(0.09, 0.52 / height, 0.73, 1 - 0.3 / height, hspace=0.4)
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    lines_gw = np.minimum(abs(system.wiring.incidence) @ system.line_gw, codec.power_scale_gw.sum())
    zones = zone_days(day, codec)
    for axes, zone, scale_gw, line_gw in zip(
        panels, zones, codec.power_scale_gw, lines_gw, strict=False
    ):
        draw_zone(axes, zone, units, first_period)
        sent_gw = zone.grid.export_gw + line_gw
        low_gw = -1.1 * (zone.grid.max_move * zone.grid.charge_gw + sent_gw)
        axes.set_ylim(low_gw * units.per_gw, (0.6 * scale_gw + sent_gw) * units.per_gw)
        axes.set_title(zone.name, parse_math=False, loc="left", size=10)
    if codec.is_network:
        draw_flows(panels[-1], day, codec.scenario, first_period)
    for axes in panels:
        axes.label_outer()
    panels[-1].set_xlim(np.array([first_period, first_period + PERIODS_PER_DAY]) * PERIOD_HOURS)
    place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (0.73, 0.5), "frameon": False}
    for label in figure.legend(*legend_of(panels[: codec.zones]), **place).get_texts():
        label.set_parse_math(False)  # the steps' names stay text
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def legend_of(panels: Any) -> tuple[list[Any], list[str]]:
    """The handles and the labels of all that any of these zones' panels shows."""
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in panels)
    by_label = {label: handle for own in pairs for handle, label in own}
    return list(by_label.values()), list(by_label)


def _supply_layers(zone: ZoneDay, supply_gw: Day | None) -> list[tuple[str, np.ndarray, Any]]:
    """A name, a height in GW and a colour for each step of supply, the cheapest first."""
    from matplotlib import colormaps

    steps = zone.grid.steps
    if steps is None or not zone.tables.supply:
        return []
    if zone.name:  # the zones' steps would share their colours
        return [("quick supply", zone.day["supply_gw"], "#d9a066")]
    names = [step.name for step in zone.tables.supply]
    if supply_gw is None:
        supply_gw = dict(zip(names, by_step(steps, SUPPLY, zone.day["supply_gw"]), strict=True))
    in_order = steps[steps[:, KIND] == SUPPLY, NUMBER].astype(int)
    colours = colormaps["copper_r"](np.linspace(0.0, 0.85, len(names)))
    return [
        (names[number].lstrip("_"), supply_gw[names[number]], colour)
        for number, colour in zip(in_order, colours, strict=True)
    ]


def draw_zone(
    axes: "Axes", zone: ZoneDay, units: Units, first_period: int = 0, supply_gw: Day | None = None
) -> None:
    """Stack the supply under the demand, with charging and exports below zero.

    An average day needs `supply_gw`, each step's mean output, which its total does not tell.
    """
    day = zone.day
    count = len(day["cost_usd"])
    edges = (first_period + np.arange(count + 1)) * PERIOD_HOURS
    used = used_share(day)
    above = [
        ("slow plants", day["fleet_gw"], "#6b7a8f"),
        *_supply_layers(zone, supply_gw),
        ("peakers", day["peaking_gw"], "#d55e00"),
        ("storage release", np.maximum(-day["storage_gw"], 0), "#0072b2"),
        ("wind used", used * day["wind_gw"], "#5fbf9a"),
    ]
    below = [("storage charge", -np.maximum(day["storage_gw"], 0), "#9ccbea")]
    if zone.tables.solar:
        above.append(("solar used", used * day["solar_gw"], "#f0c808"))
    if zone.tables.export:
        below.append(("exports", -day["export_gw"], "#b9a8dd"))
    if zone.name:
        above.append(("from other zones", np.maximum(day["import_gw"], 0), "#8c6d46"))
        below.append(("to other zones", np.minimum(day["import_gw"], 0), "#7b68ae"))
        below += [("surplus", -day["surplus_gw"], "#222222")] * bool(day["surplus_gw"].any())
    above.append(("curtailed", day["curtailed_gw"], "#cc79a7"))
    for layers in (above, below) if count else ():
        base = np.zeros(count)
        for label, gw, colour in layers:
            top = base + units.per_gw * gw
            axes.stairs(top, edges, baseline=base, fill=True, color=colour, label=label)
            base = top
    middles = edges[:-1] + PERIOD_HOURS / 2
    axes.plot(middles, units.per_gw * day["demand_gw"], "k", lw=1.2, label="demand")
    axes.plot(middles, units.per_gw * day["capacity_gw"], "k:", label="slow capacity running")
    axes.set(xlabel="hour", ylabel=units.power if zone.name else f"{units.power} above baseload")
    axes.xaxis.get_major_locator().set_params(steps=[1, 2, 3, 6, 10])  # type: ignore[call-arg]


def draw_dispatch(axes: "Axes", day: Day, scenario: Scenario, supply_gw: Day | None = None) -> None:
    """`draw_zone` for a single grid."""
    draw_zone(axes, zone_days(day, Codec(scenario))[0], units_of(scenario), supply_gw=supply_gw)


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
        drawn, names, ncols=3, fontsize=8, frameon=False, loc="lower left", bbox_to_anchor=(0, 0.97)
    )
    for label in legend.get_texts():
        label.set_parse_math(False)  # the zones' names stay text

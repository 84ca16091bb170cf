"""Show a day's dispatch, as text or as a picture."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gridbalance_env.model.merit_order import KIND, NUMBER, SUPPLY, by_step
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.scenario.schema import (
    PERIOD_HOURS,
    PERIODS_PER_DAY,
    PERIODS_PER_HOUR,
    Scenario,
)
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.info import used_share
from gridbalance_env.support.units import units_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Day = Mapping[str, np.ndarray]  # the keys of `info`, each over consecutive periods
_COLUMNS = ("demand", "wind", "solar", "curtailed", "fleet", "peaking", "storage", "capacity")
_MARKET_COLUMNS = ("supply", "export")


def text(day: Day, first_period: int, codec: Codec) -> str:
    """A table with one line a period."""
    units = units_for(codec.scenario.fleet.capacity_gw)
    columns = [name for name in _COLUMNS if name != "solar" or codec.scenario.solar]
    if codec.scenario.has_market:
        columns += _MARKET_COLUMNS
    names = "".join(f"{name:>10}" for name in columns)
    lines = [f"time {names}{f'stored {units.energy}':>12}      cost $"]
    for row, cost in enumerate(day["cost_usd"]):
        period = (first_period + row) % codec.scenario.periods
        hour, quarter = divmod(period, PERIODS_PER_HOUR)
        flows = "".join(f"{units.per_gw * day[f'{name}_gw'][row]:10.2f}" for name in columns)
        stored = units.per_gw * day["stored_gwh"][row]
        lines.append(f"{hour:02}:{15 * quarter:02}{flows}{stored:12.2f}{cost:12,.0f}")
    return "\n".join(lines) + "\n"


def image(day: Day, first_period: int, codec: Codec) -> np.ndarray:
    """A (400, 800, 3) picture, on axes that keep their size from frame to frame."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4), dpi=100)
    figure.subplots_adjust(left=0.08, right=0.73, top=0.95, bottom=0.13)
    axes = figure.subplots()
    first_period %= codec.scenario.periods
    draw_dispatch(axes, day, codec.scenario, first_period)
    charge_gw = codec.grid.max_move * codec.grid.charge_gw
    axes.set_xlim(np.array([first_period, first_period + PERIODS_PER_DAY]) * PERIOD_HOURS)
    per_gw = units_for(codec.scenario.fleet.capacity_gw).per_gw
    export_gw = sum(sale.capacity_gw for sale in codec.scenario.export)
    top_gw = 0.6 * codec.power_scale_gw + export_gw
    axes.set_ylim(-1.1 * (charge_gw + export_gw) * per_gw, top_gw * per_gw)
    legend = axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    for label in legend.get_texts():
        label.set_parse_math(False)  # the steps' names stay text
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _supply_layers(
    day: Day, scenario: Scenario, supply_gw: Day | None
) -> list[tuple[str, np.ndarray, Any]]:
    """A name, a height in GW and a colour for each step of supply, the cheapest first."""
    from matplotlib import colormaps

    steps = grid_of(scenario).steps
    if steps is None:
        return []
    names = [step.name for step in scenario.supply]
    if supply_gw is None:
        steps_gw = by_step(steps, SUPPLY, day["supply_gw"])
        supply_gw = dict(zip(names, steps_gw, strict=True))
    in_order = steps[steps[:, KIND] == SUPPLY, NUMBER].astype(int)
    colours = colormaps["copper_r"](np.linspace(0.0, 0.85, len(names)))
    return [
        (names[number].lstrip("_"), supply_gw[names[number]], colour)
        for number, colour in zip(in_order, colours, strict=True)
    ]


def draw_dispatch(
    axes: "Axes", day: Day, scenario: Scenario, first_period: int = 0, supply_gw: Day | None = None
) -> None:
    """Stack the supply under the demand, with charging and exports below zero.

    An average day needs `supply_gw`, each step's mean output, which its total does not tell.
    """
    count = len(day["cost_usd"])
    units = units_for(scenario.fleet.capacity_gw)
    edges = (first_period + np.arange(count + 1)) * PERIOD_HOURS
    used = used_share(day)
    above = [
        ("slow plants", day["fleet_gw"], "#6b7a8f"),
        *_supply_layers(day, scenario, supply_gw),
        ("peakers", day["peaking_gw"], "#d55e00"),
        ("storage release", np.maximum(-day["storage_gw"], 0), "#0072b2"),
        ("wind used", used * day["wind_gw"], "#5fbf9a"),
    ]
    if scenario.solar:
        above.append(("solar used", used * day["solar_gw"], "#f0c808"))
    above.append(("curtailed", day["curtailed_gw"], "#cc79a7"))
    below = [("storage charge", -np.maximum(day["storage_gw"], 0), "#9ccbea")]
    if scenario.export:
        below.append(("exports", -day["export_gw"], "#b9a8dd"))
    for layers in (above, below) if count else ():
        base = np.zeros(count)
        for label, gw, colour in layers:
            top = base + units.per_gw * gw
            axes.stairs(top, edges, baseline=base, fill=True, color=colour, label=label)
            base = top
    middles = edges[:-1] + PERIOD_HOURS / 2
    axes.plot(middles, units.per_gw * day["demand_gw"], "k", lw=1.2, label="demand")
    axes.plot(middles, units.per_gw * day["capacity_gw"], "k:", label="slow capacity running")
    axes.set(xlabel="hour", ylabel=f"{units.power} above baseload")
    axes.xaxis.get_major_locator().set_params(steps=[1, 2, 3, 6, 10])  # type: ignore[call-arg]

"""Show a day's dispatch, as text or as a picture."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gridbalance_env.scenario.schema import PERIOD_HOURS, PERIODS_PER_DAY, PERIODS_PER_HOUR
from gridbalance_env.simulation.codec import Codec

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Day = Mapping[str, np.ndarray]  # the keys of `info`, each over consecutive periods
_COLUMNS = ("demand", "wind", "curtailed", "fleet", "peaking", "storage", "capacity")


def text(day: Day, first_period: int, codec: Codec) -> str:
    """A table in GW, one line a period."""
    lines = ["time " + "".join(f"{name:>10}" for name in _COLUMNS) + "  stored GWh      cost $"]
    for row, cost in enumerate(day["cost_usd"]):
        period = (first_period + row) % codec.scenario.periods
        hour, quarter = divmod(period, PERIODS_PER_HOUR)
        flows = "".join(f"{day[f'{name}_gw'][row]:10.2f}" for name in _COLUMNS)
        lines.append(
            f"{hour:02}:{15 * quarter:02}{flows}{day['stored_gwh'][row]:12.2f}{cost:12,.0f}"
        )
    return "\n".join(lines) + "\n"


def image(day: Day, first_period: int, codec: Codec) -> np.ndarray:
    """A (400, 800, 3) picture, on axes that keep their size from frame to frame."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4), dpi=100)
    figure.subplots_adjust(left=0.08, right=0.76, top=0.95, bottom=0.13)
    axes = figure.subplots()
    first_period %= codec.scenario.periods
    draw_dispatch(axes, day, first_period)
    charge_gw = codec.grid.max_move * codec.grid.charge_gw
    axes.set_xlim(np.array([first_period, first_period + PERIODS_PER_DAY]) * PERIOD_HOURS)
    axes.set_ylim(-1.1 * charge_gw, 0.6 * codec.power_scale_gw)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def draw_dispatch(axes: "Axes", day: Day, first_period: int = 0) -> None:
    """Stack the supply under the demand, with charging below zero."""
    count = len(day["cost_usd"])
    edges = (first_period + np.arange(count + 1)) * PERIOD_HOURS
    layers = {
        "slow plants": (day["fleet_gw"], "#6b7a8f"),
        "peakers": (day["peaking_gw"], "#d55e00"),
        "storage release": (np.maximum(-day["storage_gw"], 0), "#0072b2"),
        "wind used": (day["wind_gw"] - day["curtailed_gw"], "#5fbf9a"),
        "wind curtailed": (day["curtailed_gw"], "#f0d442"),
    }
    if count:
        base = np.zeros(count)
        for label, (gw, colour) in layers.items():
            axes.stairs(base + gw, edges, baseline=base, fill=True, color=colour, label=label)
            base = base + gw
        charge = -np.maximum(day["storage_gw"], 0)
        axes.stairs(charge, edges, fill=True, color="#9ccbea", label="storage charge")
    axes.plot(edges[:-1] + PERIOD_HOURS / 2, day["demand_gw"], "k", lw=1.2, label="demand")
    axes.plot(edges[:-1] + PERIOD_HOURS / 2, day["capacity_gw"], "k:", label="dispatchable")
    axes.set(xlabel="hour", ylabel="GW above baseload")
    axes.xaxis.get_major_locator().set_params(steps=[1, 2, 3, 6, 10])  # type: ignore[call-arg]

"""Show a day's dispatch, as text or as a picture."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gridbalance_env.scenario.schema import (
    PERIOD_HOURS,
    PERIODS_PER_DAY,
    PERIODS_PER_HOUR,
    Scenario,
)
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.units import units_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Day = Mapping[str, np.ndarray]  # the keys of `info`, each over consecutive periods
_COLUMNS = ("demand", "wind", "solar", "curtailed", "fleet", "peaking", "storage", "capacity")


def text(day: Day, first_period: int, codec: Codec) -> str:
    """A table with one line a period."""
    units = units_for(codec.scenario.fleet.capacity_gw)
    columns = [name for name in _COLUMNS if name != "solar" or codec.scenario.solar]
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
    axes.set_ylim(-1.1 * charge_gw * per_gw, 0.6 * codec.power_scale_gw * per_gw)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def draw_dispatch(axes: "Axes", day: Day, scenario: Scenario, first_period: int = 0) -> None:
    """Stack the supply under the demand, with charging below zero."""
    count = len(day["cost_usd"])
    units = units_for(scenario.fleet.capacity_gw)
    edges = (first_period + np.arange(count + 1)) * PERIOD_HOURS
    power = {key.removesuffix("_gw"): units.per_gw * values for key, values in day.items()}
    # The model curtails the sum. The picture shares that out in proportion.
    used = 1 - power["curtailed"] / np.maximum(power["wind"] + power["solar"], 1e-300)
    layers = {
        "slow plants": (power["fleet"], "#6b7a8f"),
        "peakers": (power["peaking"], "#d55e00"),
        "storage release": (np.maximum(-power["storage"], 0), "#0072b2"),
        "wind used": (used * power["wind"], "#5fbf9a"),
        "solar used": (used * power["solar"], "#f0c808"),
        "curtailed": (power["curtailed"], "#cc79a7"),
    }
    if not scenario.solar:
        del layers["solar used"]
    if count:
        base = np.zeros(count)
        for label, (height, colour) in layers.items():
            axes.stairs(base + height, edges, baseline=base, fill=True, color=colour, label=label)
            base = base + height
        charge = -np.maximum(power["storage"], 0)
        axes.stairs(charge, edges, fill=True, color="#9ccbea", label="storage charge")
    middles = edges[:-1] + PERIOD_HOURS / 2
    axes.plot(middles, power["demand"], "k", lw=1.2, label="demand")
    axes.plot(middles, power["capacity"], "k:", label="slow capacity running")
    axes.set(xlabel="hour", ylabel=f"{units.power} above baseload")
    axes.xaxis.get_major_locator().set_params(steps=[1, 2, 3, 6, 10])  # type: ignore[call-arg]

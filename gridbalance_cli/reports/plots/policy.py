"""The structure of the optimal policy."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from exact_dp import ContinuousSolution, Evaluation, Solution
from exact_dp.reports import plots
from exact_dp.reports.plots.market import draw_market
from gridbalance_env.scenario.schema import PERIOD_HOURS, PERIODS_PER_DAY
from gridbalance_env.simulation.info import by_key
from gridbalance_env.simulation.render import draw_dispatch, units_of
from gridbalance_env.simulation.rollout import begin, play
from gridbalance_env.simulation.simulator import Simulator

_BINS = 28
_NEVER = "#dddddd"


def policy_structure(
    solution: Solution | ContinuousSolution,
    title: str,
    found: Evaluation | None = None,
    *,
    narrow: bool,
) -> Figure:
    """Targets and storage action by time and net demand at one plant state, and a sample day.

    With an evaluation, the prices and the average day follow.
    """
    simulator = Simulator(1, solution.policy.codec.continuous, solution.scenario)
    grid = simulator.grid
    weather = simulator.codec.weather
    blocks = round(0.75 * grid.blocks)
    level = grid.top_level // 2
    fields = simulator.codec.fields.reshape(weather.demand_gw.size, -1)
    plant = [blocks / grid.blocks, 0, 0, level / max(grid.top_level, 1)]
    obs = np.hstack([np.tile(plant, (len(fields), 1)), fields])
    move = simulator.codec.decode_action(solution.policy.predict(obs)[0])[:, 1]
    up_gw, down_gw = solution.targets_gw(obs)
    unit, per_gw = units_of(solution.scenario)
    maps = {
        f"Slow plant to start, {unit}": (per_gw * up_gw, "Greens"),
        f"Slow plant to shut down, {unit}": (per_gw * down_gw, "Purples"),
        f"Storage: charge (+) or release (-), {unit}": (per_gw * move * grid.step_gw, "BrBG"),
    }

    periods = len(weather.demand_gw)
    net = per_gw * weather.net_gw.ravel()
    hours = np.repeat(np.arange(periods) + 0.5, len(weather.stationary)) * PERIOD_HOURS
    edges = np.arange(periods + 1) * PERIOD_HOURS, np.histogram_bin_edges(net, _BINS)
    probabilities = np.tile(weather.stationary, periods)
    figure, panels = plots.panels_for(narrow, 6 if found else 4, 3.0, extra=1.0, across=2)
    figure.suptitle(
        f"{title}: the optimal policy with {per_gw * blocks * grid.block_gw:.3g} {unit} "
        "running,\nnothing starting or stopping, and "
        f"{per_gw * level * grid.step_gw * PERIOD_HOURS:.3g} {unit}h stored"
    )
    for axes, (name, (values, colours)) in zip(panels[:3], maps.items(), strict=True):
        # Weather states that share a cell are averaged by their stationary probabilities.
        total, weight = (
            np.histogram2d(hours, net, edges, weights=w)[0]
            for w in (probabilities * values, probabilities)
        )
        mean = np.divide(total, weight, out=np.full_like(total, np.nan), where=weight > 0)
        most = max(abs(values).max(), 1e-9)
        mesh = axes.pcolormesh(
            *edges, mean.T, cmap=colours, vmin=-most * (colours == "BrBG"), vmax=most
        )
        axes.set(
            title=name, xlabel="hour", ylabel=f"demand less renewables, {unit}", facecolor=_NEVER
        )
        figure.colorbar(mesh, ax=axes)

    if found:
        draw_market(panels[4:], found, solution.scenario)
    last = panels[3]
    draw_dispatch(last, optimal_day(solution, seed=0), solution.scenario)
    last.set_title("A sample day")
    never = Patch(color=_NEVER, label="no weather state has this demand then")
    figure.legend(
        handles=[never, *last.get_legend_handles_labels()[0]], loc="outside lower center", ncols=4
    )
    return figure


def optimal_day(solution: Solution | ContinuousSolution, seed: int) -> dict[str, np.ndarray]:
    """`info` over one day of the optimal policy, once its start is forgotten."""
    simulator = Simulator(1, solution.policy.codec.continuous, solution.scenario)
    periods = solution.scenario.periods
    begin(simulator, seed)
    warm_up = periods * -(-2 * PERIODS_PER_DAY // periods)
    steps = list(play(solution.policy, simulator, warm_up + PERIODS_PER_DAY))[warm_up:]
    return by_key(np.hstack([info for _, _, info in steps]))

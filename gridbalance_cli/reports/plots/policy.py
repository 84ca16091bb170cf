"""The structure of the optimal policy."""

import numpy as np
from matplotlib.figure import Figure

from exact_dp import Solution
from gridbalance_cli.reports.plots import picture
from gridbalance_env.scenario.schema import PERIOD_HOURS, PERIODS_PER_DAY
from gridbalance_env.simulation.dynamics import INFO_KEYS
from gridbalance_env.simulation.render import draw_dispatch
from gridbalance_env.simulation.rollout import begin, play
from gridbalance_env.simulation.simulator import Simulator

_BINS = 28


@picture
def policy_structure(solution: Solution, title: str) -> Figure:
    """Targets and storage action by time and net demand at one plant state, and a sample day."""
    simulator = Simulator(1, False, solution.scenario)
    grid, weather = simulator.grid, simulator.codec.weather
    blocks, level = round(0.75 * grid.blocks), grid.top_level // 2
    fields = simulator.source.fields.reshape(weather.demand_gw.size, -1)
    plant = [blocks / grid.blocks, 0, 0, level / max(grid.top_level, 1)]
    obs = np.hstack([np.tile(plant, (len(fields), 1)), fields])
    move = solution.policy.predict(obs)[0][:, 1] - grid.max_move
    up_gw, down_gw = solution.targets_gw(obs)
    maps = {
        "Pending-up target, GW": (up_gw, "Greens"),
        "Pending-down target, GW": (down_gw, "Oranges"),
        "Storage: charge (+) or release (-), GW": (move * grid.step_gw, "RdBu"),
    }

    periods, net_gw = len(weather.demand_gw), (weather.demand_gw - weather.wind_gw).ravel()
    hours = np.repeat(np.arange(periods) + 0.5, len(weather.stationary)) * PERIOD_HOURS
    edges = np.arange(periods + 1) * PERIOD_HOURS, np.histogram_bin_edges(net_gw, _BINS)
    chances = np.tile(weather.stationary, periods)
    figure = Figure(figsize=(10, 7))
    figure.suptitle(
        f"{title}: the optimal policy with {blocks * grid.block_gw:.3g} GW running, "
        f"nothing pending and {level * grid.step_gw * PERIOD_HOURS:.3g} GWh stored"
    )
    *panels, last = figure.subplots(2, 2).ravel()
    for axes, (name, (values, colours)) in zip(panels, maps.items(), strict=True):
        # Weather states that share a cell are averaged by their long-run chances.
        total, weight = (
            np.histogram2d(hours, net_gw, edges, weights=w)[0] for w in (chances * values, chances)
        )
        mean = np.divide(total, weight, out=np.full_like(total, np.nan), where=weight > 0)
        most = max(abs(values).max(), 1e-9)
        mesh = axes.pcolormesh(
            *edges, mean.T, cmap=colours, vmin=-most * (colours == "RdBu"), vmax=most
        )
        axes.set(title=name, xlabel="hour", ylabel="net demand, GW", facecolor="#dddddd")
        figure.colorbar(mesh, ax=axes)

    begin(simulator, 0)
    warm_up = periods * -(-2 * PERIODS_PER_DAY // periods)
    steps = list(play(solution.policy, simulator, warm_up + PERIODS_PER_DAY))[warm_up:]
    draw_dispatch(
        last, dict(zip(INFO_KEYS, np.hstack([info for _, _, info in steps]), strict=True))
    )
    last.set_title("A sample day")
    figure.legend(loc="outside lower right", ncols=4)
    return figure

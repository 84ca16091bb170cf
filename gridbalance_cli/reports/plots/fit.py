"""Recorded load and wind against the model that was fitted to them."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gridbalance_cli.reports.plots import picture
from gridbalance_env import load_scenario
from gridbalance_env.data import Fit
from gridbalance_env.data.fitting import estimation
from gridbalance_env.simulation.dynamics import INFO_KEYS
from gridbalance_env.simulation.rollout import begin
from gridbalance_env.simulation.simulator import Simulator

_STREAMS, _DAYS = 64, 20


def _drawn(fitted: Fit) -> pd.DataFrame:
    """Hourly load and wind from the model, with a gap between independent streams."""
    scenario = load_scenario(fitted.scenario, {"baseload_gw": 0.0}, wind_scale=1)
    simulator = Simulator(_STREAMS, False, scenario)
    begin(simulator, 0)
    hold = simulator.codec.encode_action(np.zeros((_STREAMS, 2)))
    rows = [INFO_KEYS.index("demand_gw"), INFO_KEYS.index("wind_gw")]
    hourly = np.array([simulator.step(hold)[1][rows] for _ in range(96 * _DAYS)])[::4]
    gapped = np.pad(hourly, ((0, 48), (0, 0), (0, 0)), constant_values=np.nan)
    values = gapped.transpose(2, 0, 1).reshape(-1, 2)
    times = pd.date_range("2001-01-01", periods=len(values), freq="h")
    return pd.DataFrame(values, times, ["load_gw", "wind_gw"])


@picture
def data_against_model(fitted: Fit) -> Figure:
    """Profiles, distributions, autocorrelation and ramps, all hour by hour."""
    frames = {"data": fitted.series.frame.resample("h").mean(), "model": _drawn(fitted)}
    figure, lags = Figure(figsize=(11, 5.6)), np.arange(1, 37)
    for panels, key in zip(figure.subplots(2, 4), ("load_gw", "wind_gw"), strict=True):
        profile, spread, memory, ramps = panels
        both = pd.concat([frame[key] for frame in frames.values()])
        for (label, frame), style in zip(frames.items(), ("-", "--"), strict=True):
            gw = frame[key]
            by_hour = gw.groupby(gw.index.hour)
            mean, deviation = by_hour.mean(), by_hour.std()
            profile.plot(mean, style, label=label)
            profile.fill_between(mean.index, mean - deviation, mean + deviation, alpha=0.15)
            bins = np.histogram_bin_edges(both.dropna(), 24)
            spread.hist(gw.dropna(), bins, density=True, histtype="step", ls=style, lw=1.5)
            residual = estimation.decompose(gw, key == "load_gw" and fitted.series.days >= 14)[1]
            memory.plot(lags, estimation.autocorrelation(residual.to_numpy(), lags), style)
            bins = np.histogram_bin_edges(both.diff().dropna(), 31)
            ramps.hist(gw.diff().dropna(), bins, density=True, histtype="step", ls=style, lw=1.5)
        name = key[:4].capitalize()
        profile.set(
            title=f"{name}: mean and deviation", xlabel="hour", ylabel="GW", xticks=range(0, 25, 6)
        )
        spread.set(title=f"{name}: distribution", xlabel="GW", ylabel="density")
        memory.set(title=f"{name}: autocorrelation", xlabel="hours apart", ylabel="of the residual")
        ramps.set(title=f"{name}: ramps", xlabel="GW in an hour", ylabel="density")
    figure.legend(*profile.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure

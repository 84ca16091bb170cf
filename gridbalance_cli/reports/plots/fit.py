"""A record against the model that was fitted to it."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from exact_dp.reports import plots
from gridbalance_env import load_scenario
from gridbalance_env.simulation.render import units_of
from gridbalance_studies import Fit, sample_record
from gridbalance_studies.fitting import estimation

_MODEL_DAYS = 1000


def _drawn(fitted: Fit) -> pd.DataFrame:
    """A long record from the model, in GW, at the scales of the data."""
    scenario = fitted.scenario
    unscaled = load_scenario(scenario, wind_scale=1, solar_scale=1 if scenario.solar else None)
    return (
        sample_record(unscaled, _MODEL_DAYS).rename(columns=lambda name: f"{name[:-3]}_gw") / 1000
    )


def data_against_model(fitted: Fit, narrow: bool) -> Figure:
    """Profiles, distributions, autocorrelation and ramps, all hour by hour."""
    unit, per_gw = units_of(fitted.scenario)
    model = "model, with a wider load for later weeks" if fitted.chains == "forecast" else "model"
    frames = {"record": fitted.series.frame.resample("h").mean(), model: _drawn(fitted)}
    keys = [key for key in frames[model] if frames["record"].get(key, pd.Series([0])).max() > 0]
    figure, panels = plots.panels_for(narrow, 4 * len(keys), 2.3, extra=0.4, across=4)
    lags = np.arange(1, 37)
    for n, key in enumerate(keys):
        profile, spread, memory, ramps = panels[4 * n : 4 * n + 4]
        both = per_gw * pd.concat([frame[key] for frame in frames.values()])
        bins = np.histogram_bin_edges(both.dropna(), 20)
        ramp_bins = np.histogram_bin_edges(per_gw * frames["record"][key].diff().dropna(), 21)
        for (label, frame), style in zip(frames.items(), ("-", "--"), strict=True):
            power = per_gw * frame[key]
            by_hour = power.groupby(power.index.hour)
            mean = by_hour.mean()
            deviation = by_hour.std()
            profile.plot(mean, style, label=label)
            profile.fill_between(mean.index, mean - deviation, mean + deviation, alpha=0.15)
            spread.hist(power.dropna(), bins, density=True, histtype="step", ls=style, lw=1.5)
            residual = estimation.decompose(power, weekdays=False)[1].to_numpy()
            memory.plot(lags, estimation.autocorrelation(residual, lags), style)
            ramps.hist(
                power.diff().dropna(), ramp_bins, density=True, histtype="step", ls=style, lw=1.5
            )
        name = key.removesuffix("_gw").capitalize()
        profile.set(
            title=f"{name}: mean and spread", xlabel="hour", ylabel=unit, xticks=range(0, 25, 6)
        )
        spread.set(title=f"{name}: distribution", xlabel=unit, yticks=[])
        memory.set(title=f"{name}: autocorrelation", xlabel="hours apart")
        ramps.set(title=f"{name}: ramps", xlabel=f"{unit} in an hour", yticks=[])
    figure.legend(*profile.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure

"""The heat maps of where each policy loses money."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, Normalize, SymLogNorm
from matplotlib.figure import Figure

from exact_dp import Score
from gridbalance_cli.reports import plots
from gridbalance_cli.reports.tables import units_of
from gridbalance_env import Scenario
from gridbalance_env.scenario.schema import PERIODS_PER_HOUR

_LOSSES = ["#ffffff", "#c4b5e0", "#7b52b8", "#2a0a5e"]
_GAINS = ["#004c4c", "#1f8f8f", "#a6dcdc"]
_DECADES = 4  # of the scale; smaller rates are nearly white


def _signed(value: float) -> str:
    digits = 3 if abs(value) >= 10 else 2
    return f"{value:+.{digits}g}"


def _chain_axes(scenario: Scenario) -> list[tuple[str, list[str]]]:
    """Each chain's name, and the names of its levels."""
    units = units_of(scenario)
    found = []
    for source, chains in ("load", scenario.load.noise), ("wind", scenario.wind.noise):
        for n, chain in enumerate(chains, 1):
            name = f"{source} chain {n}" if len(chains) > 1 else source
            ticks = [_signed(units.per_gw * gw) for gw in sorted(chain.values)]
            found.append((f"{name}, {units.power} off its profile", ticks))
    if scenario.solar and (clouds := scenario.solar.cloudiness):
        found.append(
            (
                "solar, as a share of its profile",
                [f"{level:.0%}" for level in sorted(clouds.values)],
            )
        )
    return found


def where_it_arises(
    scores: Sequence[Score], scenario: Scenario, shares: np.ndarray, narrow: bool
) -> Figure:
    """The rate at which each policy loses money in each hour, and at each level of each chain.

    A rate is per day spent there, so it does not depend on how often that is.
    """
    hours = np.arange(0, scenario.periods, PERIODS_PER_HOUR)
    by_hour = np.add.reduceat([score.regret_by_period for score in scores], hours, axis=1)
    lengths = np.diff(hours, append=scenario.periods)
    maps = [
        (
            "hour of the cycle",
            [str(n) for n in range(len(hours))],
            by_hour * scenario.periods / lengths,
        )
    ]
    by_weather = np.array([score.regret_by_weather for score in scores])
    for n, (label, ticks) in enumerate(_chain_axes(scenario)):
        others = tuple(axis for axis in range(shares.ndim) if axis != n)
        share = shares.sum(axis=others)
        summed = by_weather.sum(axis=tuple(axis + 1 for axis in others))
        maps.append((label, ticks, summed / np.where(share > 0, share, np.nan)))

    figure, panels = plots.panels_for(
        narrow,
        len(maps),
        0.75 + (0.36 if narrow else 0.24) * len(scores),
        extra=0.8,
        across=2,
        sharey=True,
    )
    colours, norm, marks = _shared_scale(np.hstack([rates for _, _, rates in maps]))
    for axes, (label, ticks, rates) in zip(panels, maps, strict=True):
        image = axes.imshow(rates, colours, norm, aspect="auto")
        places = range(0, len(ticks), -(-len(ticks) // (6 if narrow else 8)))
        axes.set_xticks(places, [ticks[place] for place in places])
        axes.set(xlabel=label, facecolor="#cccccc")
        plots.name_rows(axes, [score.name for score in scores], narrow)
    bar = figure.colorbar(image, ax=panels, location="top", aspect=40)
    shown = marks[:: 2 if narrow and len(marks) > 6 else 1]
    bar.set_ticks(shown, labels=[plots.short_dollars(usd) for usd in shown])
    bar.minorticks_off()
    bar.set_label("lost for each day spent there (log scale)")
    return figure


def _shared_scale(rates: np.ndarray) -> tuple[LinearSegmentedColormap, Normalize, list[float]]:
    """Colours, a scale and its ticks. It is logarithmic, since policies differ a thousandfold."""
    top = math.ceil(math.log10(max(np.nanmax(abs(rates)), 10)))
    powers = (10.0 ** np.arange(top - _DECADES, top + 1)).tolist()
    has_gains = np.nanmin(rates) < -powers[0] / 10
    norm = SymLogNorm(powers[0], 0.5, vmin=-powers[-1] * has_gains, vmax=powers[-1])
    if not has_gains:
        return LinearSegmentedColormap.from_list("losses", _LOSSES), norm, powers
    marks = [*(-power for power in powers[:0:-1]), 0.0, *powers[1:]]
    return LinearSegmentedColormap.from_list("gains and losses", _GAINS + _LOSSES), norm, marks

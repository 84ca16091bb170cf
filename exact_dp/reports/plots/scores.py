"""The pictures of the comparison and replay reports."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import (
    EngFormatter,
    FixedLocator,
    MaxNLocator,
    NullFormatter,
)

from exact_dp.reports import plots, wording
from exact_dp.reports.plots import GREY, Chart, chart, short_dollars
from exact_dp.reports.tables import with_range
from exact_dp.reports.wording import marked
from exact_dp.scoring.result import Score
from gridbalance_env import Scenario
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import PERIODS_PER_HOUR
from gridbalance_env.simulation.render import draw_dispatch, units_of

_KINDS: dict[str, dict[str, Any]] = {
    "optimal": {"marker": "s", "label": "solver"},
    "baseline": {"marker": "o", "markerfacecolor": "w", "label": "baseline"},
    "agent": {"marker": "o", "label": "agent"},
}
_CLOSE = 0.05  # of the largest difference; smaller ones get a panel of their own


def charts(
    scores: Sequence[Score],
    curves: Mapping[str, list],
    scenario: Scenario,
    measure: str,
    weather_shares: np.ndarray | None,
) -> dict[str, Chart]:
    """Every picture that these scores allow, by name."""
    reference = next(score for score in scores if score.kind == "optimal")
    others = [score for score in scores if score is not reference]
    found = {
        "ranking": chart(ranking, others, measure),
        "parts": chart(cost_parts, others, reference),
    }
    if isinstance(scenario, Scenario):  # and not a network
        if weather_shares is None:
            weather_shares = weather_of(scenario).stationary.reshape(weather_of(scenario).shape)
        found["dispatch"] = chart(dispatch, [reference, *others], scenario)
        found["where"] = chart(where_it_arises, others, scenario, weather_shares)
    if curves:
        found["curves"] = chart(learning_curves, curves, scores, measure)
    return found


def _dollar_scale(set_scale: Any, axis: Any, values: Sequence[float], decades: int) -> float:
    """Make an axis logarithmic, and return the least value that it shows. Less is drawn there.

    Only a replay and foresight give negative values. The scale is then mirrored, and straight
    between its two halves.
    """
    axis_floor = -math.inf
    if min(values) >= 0:
        set_scale("log")
        least = min((value for value in values if value >= 1), default=2)
        axis_floor = 10.0 ** math.floor(math.log10(least / 2))
    else:
        top = math.ceil(math.log10(max(*map(abs, values), 10)))
        powers = 10.0 ** np.arange(top - decades, top + 1)
        set_scale("symlog", linthresh=powers[0])
        axis.set_major_locator(FixedLocator([*-powers[::-1], *powers], nbins=2 * decades))
    axis.set_major_formatter(short_dollars)
    axis.set_minor_formatter(NullFormatter())
    return axis_floor


def ranking(scores: Sequence[Score], measure: str, narrow: bool) -> Figure:
    """Each policy's figure and its interval, if it has one."""
    figure = plots.figure_for(narrow, 1.2 + 0.36 * len(scores))
    axes = figure.subplots()
    regrets = [score.regret_usd_per_day for score in scores]
    least = _dollar_scale(axes.set_xscale, axes.xaxis, regrets, 2 if narrow else 3)
    for row, (score, regret) in enumerate(zip(scores, regrets, strict=True)):
        ends = np.maximum(score.regret_ci95 or (regret, regret), least)
        axes.plot(ends, [row, row], color=GREY, lw=2)
        if not score.settled:
            continue
        place = max(regret, least)
        axes.plot(place, row, ls="", color="k", ms=5, clip_on=False, **_KINDS[score.kind])
        axes.annotate(
            with_range(regret, score.regret_ci95)[0] if place == regret else f"under {least:,g}",
            (place, row),
            (0, 4),
            textcoords="offset points",
            ha="center" if place == regret else "left",
            va="bottom",
            size=8,
        )
    if least > 0:
        axes.set_xlim(least, 10 ** math.ceil(math.log10(2 * max(axes.dataLim.x1, least))))
    else:
        axes.margins(x=0.15)
    plots.name_rows(axes, [*map(marked, scores)], narrow)
    axes.set_ylim(top=-0.8)
    axes.grid(axis="x", alpha=0.3)
    axes.set_xlabel(f"{measure}, a day" + ("\n" if narrow else " ") + "(log scale)")
    handles = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(handles.values(), handles.keys(), loc="outside upper right", ncols=3)
    return figure


def learning_curves(
    curves: Mapping[str, list], scores: Sequence[Score], measure: str, narrow: bool
) -> Figure:
    """True regret during training, with the best baseline's for scale."""
    figure = plots.figure_for(narrow, 3.4 + 0.1 * len(curves))
    axes = figure.subplots()
    axes.set_prop_cycle(plots.POLICY_LINES)
    lines = {}
    best = next((score for score in scores if score.kind == "baseline"), None)
    values = [usd for curve in curves.values() for _, usd, _ in curve]
    values += [best.regret_usd_per_day] if best else []
    least = _dollar_scale(axes.set_yscale, axes.yaxis, values, 3)
    for name, curve in curves.items():
        steps, usd, intervals = zip(*curve, strict=True)
        (lines[name],) = axes.plot(steps, np.maximum(usd, least), marker=".")
        if all(ends is not None for ends in intervals):
            low, high = np.maximum(np.transpose(intervals), least)
            axes.fill_between(steps, low, high, color=lines[name].get_color(), alpha=0.15, lw=0)
    if best:
        lines[best.name] = axes.axhline(max(values[-1], least), color="#cccccc", lw=4, zorder=0)
    if least > 0:
        axes.set_ylim(bottom=max(least, axes.get_ylim()[0]))
    lengths = [curve[-1][0] for curve in curves.values()]
    if max(lengths) > 10 * min(lengths):  # a short run would vanish beside a long one
        marks = [steps for curve in curves.values() for steps, _, _ in curve]
        first = min(filter(None, marks))
        axes.set_xscale("symlog", linthresh=10.0 ** math.floor(math.log10(first)))
        axes.set_xlim(min(marks) / 1.3, 1.3 * max(marks))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set(xlabel="environment steps", ylabel=f"{measure}, a day")
    axes.grid(alpha=0.3)
    figure.legend(
        lines.values(), lines.keys(), loc="outside upper center", ncols=2 if narrow else 5
    )
    return figure


def cost_parts(scores: Sequence[Score], reference: Score, narrow: bool) -> Figure:
    """How each policy's cost parts differ from the solver's, in dollars on one scale.

    Policies that are too close to show on it are drawn again, larger.
    """
    base = reference.cost_parts_usd_per_day
    excess = np.array([[s.cost_parts_usd_per_day[key] - base[key] for key in base] for s in scores])
    size = abs(excess).sum(axis=1)
    groups = {"Every policy": np.arange(len(scores))}
    if (close := np.flatnonzero(size < _CLOSE * size.max())).size:
        groups["The closest policies, enlarged"] = close
    heights = [0.8 + 0.3 * len(rows) for rows in groups.values()]
    figure = plots.figure_for(narrow, 0.7 + sum(heights))
    panels = figure.subplots(len(groups), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (title, rows) in zip(panels, groups.items(), strict=True):
        names = (wording.COST_PARTS[key][0].lower() for key in base)
        plots.stack_signed(
            axes, range(len(rows)), dict(zip(names, excess[rows].T, strict=True)), across=True
        )
        totals = excess[rows].sum(axis=1)
        axes.plot(totals, range(len(rows)), "D", color="k", mec="w", ms=7, label="net total")
        plots.name_rows(axes, [scores[row].name for row in rows.tolist()], narrow)
        axes.xaxis.set_major_formatter(short_dollars)
        axes.xaxis.set_major_locator(MaxNLocator(4 if narrow else 8))
        axes.set_title(title)
    axes.set_xlabel(f"a day, less or more than {reference.name}")
    figure.legend(
        *axes.get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3 if narrow else 6,
        columnspacing=1,
    )
    return figure


def dispatch(scores: Sequence[Score], scenario: Scenario, narrow: bool) -> Figure:
    """Every policy on the same day, the solver's first."""
    figure, panels = plots.panels_for(
        narrow, len(scores), 2.1, extra=1.0 if narrow else 0.6, sharey=True
    )
    for axes, score in zip(panels, scores, strict=True):
        draw_dispatch(axes, score.sample_day, scenario)
        axes.set_title(f"{score.name[:30]}: {short_dollars(score.sample_day['cost_usd'].sum())}")
        first = axes.get_subplotspec().is_first_col()
        axes.set(ylabel=axes.get_ylabel() if first else "", xlim=(0, None))
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=2 if narrow else 5,
        columnspacing=1,
    )
    return figure


# The heat maps of where each policy loses money.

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
    marks = [*(-power for power in powers[:0:-1]), *powers[1:]]
    return LinearSegmentedColormap.from_list("gains and losses", _GAINS + _LOSSES), norm, marks

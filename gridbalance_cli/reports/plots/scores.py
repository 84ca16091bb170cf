"""The pictures of the comparison report."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FixedLocator, NullFormatter, PercentFormatter

from exact_dp import Score
from gridbalance_cli.reports.plots import COLOURS, picture, stack_signed
from gridbalance_env import Scenario
from gridbalance_env.scenario.schema import PERIODS_PER_HOUR
from gridbalance_env.simulation.render import draw_dispatch

_KINDS = {"optimal": "k", "baseline": COLOURS[1], "agent": COLOURS[0]}


def all_pictures(
    scores: Sequence[Score], records: Mapping[str, Any], scenario: Scenario, measure: str
) -> dict[str, bytes]:
    """Every picture that these scores allow, by name."""
    reference = next(score for score in scores if score.kind == "optimal")
    others = [score for score in scores if score is not reference]
    pictures = {
        "ranking": ranking(others, measure),
        "parts": cost_parts(others, reference),
        "dispatch": dispatch([reference, *others]),
        "where": where_it_arises(others, scenario),
    }
    if curves := {name: record["curve"] for name, record in records.items() if record["curve"]}:
        pictures["curves"] = learning_curves(curves, scores, measure)
    return pictures


def _names(axes: Any, scores: Sequence[Score]) -> None:
    axes.set_yticks(range(len(scores)), [textwrap.fill(score.name, 28) for score in scores])
    axes.set_ylim(len(scores) - 0.5, -0.5)


def _dollar_scale(set_scale: Any, axis: Any, values: Sequence[float]) -> None:
    """Logarithmic, with a straight part around zero if any value needs it."""
    if min(values) > 0:
        set_scale("log")
    else:
        top = math.ceil(math.log10(max(*map(abs, values), 10)))
        decades = 10.0 ** np.arange(top - 3, top + 1)
        set_scale("symlog", linthresh=decades[0])
        axis.set_major_locator(FixedLocator([*-decades[::-1], 0, *decades]))
    axis.set_major_formatter(EngFormatter(sep=""))
    axis.set_minor_formatter(NullFormatter())


@picture
def ranking(scores: Sequence[Score], measure: str) -> Figure:
    """Each policy's regret and its interval."""
    figure = Figure(figsize=(9, 1.2 + 0.32 * len(scores)))
    axes = figure.subplots()
    ends: list[float] = []
    for row, score in enumerate(scores):
        regret, colour = score.regret_usd_per_day, _KINDS[score.kind]
        ends += (interval := score.regret_ci95 or (regret, regret))
        axes.plot(interval, [row, row], color=colour, lw=2)
        axes.plot(regret, row, "o", color=colour, ms=5, label=score.kind)
        axes.annotate(f"  {regret:,.0f}", (interval[1], row), va="center")
    _dollar_scale(axes.set_xscale, axes.xaxis, ends)
    _names(axes, scores)
    axes.margins(x=0.15)
    axes.grid(axis="x", alpha=0.3)
    axes.set_xlabel(f"{measure}, dollars a day (log scale)")
    handles = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(handles.values(), handles.keys(), loc="outside upper right", ncols=2)
    return figure


@picture
def learning_curves(curves: Mapping[str, list], scores: Sequence[Score], measure: str) -> Figure:
    """True regret during training, with the best baseline's for scale."""
    figure = Figure(figsize=(9, 3.6))
    axes = figure.subplots()
    lines = {name: axes.plot(*np.array(curve).T, ".-")[0] for name, curve in curves.items()}
    values = [regret for curve in curves.values() for _, regret in curve]
    if best := next((score for score in scores if score.kind == "baseline"), None):
        lines[best.name] = axes.axhline(best.regret_usd_per_day, color="k", ls="--", lw=1)
        values.append(best.regret_usd_per_day)
    _dollar_scale(axes.set_yscale, axes.yaxis, values)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set(xlabel="environment steps", ylabel=f"{measure}, dollars a day")
    axes.grid(alpha=0.3)
    figure.legend(lines.values(), lines.keys(), loc="outside right upper")
    return figure


@picture
def cost_parts(scores: Sequence[Score], reference: Score) -> Figure:
    """How each policy's cost parts differ from the solver's, scaled to be comparable."""
    figure = Figure(figsize=(9, 1.3 + 0.36 * len(scores)))
    axes, base = figure.subplots(), reference.cost_parts_usd_per_day
    excess = np.array([[s.cost_parts_usd_per_day[k] - base[k] for k in base] for s in scores])
    parts = dict(zip((key.replace("_", " ") for key in base), _shares(excess).T, strict=True))
    stack_signed(axes, range(len(scores)), parts, across=True)
    _names(axes, scores)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_xlabel(
        f"spent less (left) or more (right) than {reference.name}: share of all differences"
    )
    figure.legend(loc="outside upper center", ncols=len(base))
    return figure


@picture
def dispatch(scores: Sequence[Score]) -> Figure:
    """Every policy on the same day, the solver's first."""
    columns = min(3, len(scores))
    rows = math.ceil(len(scores) / columns)
    figure = Figure(figsize=(9, 0.8 + 2.1 * rows))
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for n, (axes, score) in enumerate(zip(panels, scores, strict=False)):
        draw_dispatch(axes, score.sample_day)
        axes.set_title(f"{score.name}: ${score.sample_day['cost_usd'].sum() / 1e6:,.2f} million")
        axes.set(ylabel="" if n % columns else axes.get_ylabel(), xlim=(0, None))
    for axes in panels[len(scores) :]:
        axes.remove()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _shares(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(abs(values).sum(axis=1, keepdims=True), 1e-9)


@picture
def where_it_arises(scores: Sequence[Score], scenario: Scenario) -> Figure:
    """Each policy's regret shared out by hour, by each chain's level, and by decision."""
    by_period = np.array([score.regret_by_period for score in scores])
    by_hour = np.add.reduceat(by_period, np.arange(0, scenario.periods, PERIODS_PER_HOUR), axis=1)
    by_weather = np.array([score.regret_by_weather for score in scores])
    panels: list[tuple[str, np.ndarray, list[str]]] = []
    for n, chain in enumerate(scenario.chains):
        loads = len(scenario.load.noise)
        name = f"load chain {n + 1}" if n < loads else f"wind chain {n + 1 - loads}"
        summed = np.moveaxis(by_weather, n + 1, 1).reshape(len(scores), len(chain.levels_gw), -1)
        panels.append(
            (f"{name}, GW", summed.sum(axis=2), [f"{gw:.2g}" for gw in sorted(chain.levels_gw)])
        )
    if decisions := list(scores[0].regret_by_decision):
        panels.append(
            ("decision", np.array([[*s.regret_by_decision.values()] for s in scores]), decisions)
        )
    figure = Figure(figsize=(9, 1.6 + 0.6 * len(scores)))
    top, bottom = figure.subfigures(2, squeeze=False)[:, 0]

    def heat(axes: Any, label: str, values: np.ndarray) -> None:
        shares = _shares(values)
        limit = max(abs(shares).max(), 1e-9)
        axes.imshow(shares, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
        for (row, column), share in np.ndenumerate(shares if shares.shape[1] <= 24 else []):
            colour = "w" if abs(share) > 0.6 * limit else "k"
            axes.text(column, row, round(100 * share), ha="center", va="center", size=7, c=colour)
        axes.set_xlabel(label)
        _names(axes, scores)

    heat(top.subplots(), "hour of the cycle", by_hour)
    if panels:
        widths = [max(len(ticks), 3.5) for _, _, ticks in panels]
        row = bottom.subplots(1, len(panels), sharey=True, squeeze=False, width_ratios=widths)[0]
        for axes, (label, values, ticks) in zip(row, panels, strict=True):
            heat(axes, label, values)
            axes.set_xticks(range(len(ticks)), ticks, size=7)
    return figure

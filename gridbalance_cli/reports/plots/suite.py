"""The pictures of the suite's standings."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from agents import Standings
from exact_dp.reports import plots
from gridbalance_cli.reports.standings import PARAMETER_NAMES, played
from gridbalance_env.scenario.family import PARAMETERS


def ratios(standings: Standings, measure: str, narrow: bool) -> Figure:
    """Each entry's regret over the rule's: a mark for each agent, and one for the summary."""
    entries = standings.entries
    grids = list(standings.grids)
    figure = plots.figure_for(narrow, (1.9 if narrow else 1.3) + 0.5 * len(entries))
    axes = figure.subplots()
    for n, grid in enumerate(grids):
        runs = [
            (run["ratio_to_rule"], row)
            for row, entry in enumerate(entries)
            for run in entry["grids"].get(grid, {"runs": []})["runs"]
            if run["ratio_to_rule"] is not None
        ]
        offset = 0.5 * (n + 0.5) / len(grids) - 0.25
        style: dict[str, Any] = {"marker": "os^Dv"[n % 5], "label": grid}
        if standings.family:  # too many grids to tell apart
            style = {"marker": "o", "color": "C0", "label": None if n else "an agent on one grid"}
        places = [ratio for ratio, _ in runs], [row + offset for _, row in runs]
        axes.plot(*places, ls="", ms=4, **style)
    whole = [(entry["summary"], row) for row, entry in enumerate(entries) if entry["summary"]]
    axes.plot(
        [each[0] for each in whole],
        [each[1] for each in whole],
        "k|",
        ms=22,
        mew=2,
        label="summary",
    )
    axes.set(xscale="log", xlabel=f"{measure} over the rule's (log scale)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.grid(axis="x", alpha=0.3)
    plots.name_rows(axes, [entry["name"] for entry in entries], narrow)
    figure.legend(
        loc="outside upper center",
        ncols=2 if narrow else 6,
        columnspacing=0.8,
        handletextpad=0.2,
        markerscale=0.8,
    )
    return figure


def by_parameter(standings: Standings, narrow: bool) -> Figure:
    """Regret against each of the family's parameters, for the rule and every entry."""
    grids = standings.grids | standings.training_grids
    regrets = {"rule": {grid: about["rule_regret_usd_per_day"] for grid, about in grids.items()}}
    for entry in standings.entries:
        if entry["track"] != "baseline":
            own = played(entry).items()
            regrets[entry["name"]] = {grid: found["regret_usd_per_day"] for grid, found in own}

    figure = plots.figure_for(narrow, 7.5 if narrow else 4.6)
    *panels, spare = figure.subplots(*((4, 2) if narrow else (2, 4)), sharey=True).flat
    for axes, parameter in zip(panels, PARAMETERS, strict=True):
        for n, (name, by_grid) in enumerate(regrets.items()):
            colour = f"C{n - 1}" if n else "0.55"
            for shown, face in (standings.grids, colour), (standings.training_grids, "none"):
                own_grids = [
                    grid for grid in by_grid if grid in shown and by_grid[grid] is not None
                ]
                values = [grids[grid][parameter.key] for grid in own_grids]
                usd = [max(by_grid[grid], 1) for grid in own_grids]
                label = name if shown is standings.grids else None
                axes.plot(values, usd, "o", ms=4, color=colour, mfc=face, label=label)
        axes.set(xlabel=PARAMETER_NAMES[parameter.key], yscale="log")
        if parameter.geometric:
            axes.set_xscale("log")
            ticks = np.geomspace(parameter.low, parameter.high, 3)
            axes.set_xticks(ticks, [f"{float(f'{tick:.2g}'):g}" for tick in ticks])
            axes.set_xticks([], minor=True)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.yaxis.set_minor_formatter("")
        axes.grid(axis="y", alpha=0.3)
    figure.supylabel("regret, $ a day (log scale)", fontsize="medium")

    marks, labels = panels[0].get_legend_handles_labels()
    if standings.training_grids:
        marks.append(Line2D([], [], ls="", marker="o", ms=4, color="k", mfc="none"))
        labels.append("hollow: a training grid")
    spare.legend(marks, labels, loc="center", handletextpad=0.2).set_in_layout(False)
    spare.set_axis_off()
    return figure

"""The picture of the suite's standings."""

from matplotlib.figure import Figure

from agents import Standings
from gridbalance_cli.reports import plots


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
        ]
        offset = 0.5 * (n + 0.5) / len(grids) - 0.25
        axes.plot(
            [ratio for ratio, _ in runs],
            [row + offset for _, row in runs],
            "os^Dv"[n % 5],
            ms=4,
            label=grid,
        )
    whole = [(entry["summary"], row) for row, entry in enumerate(entries) if entry["summary"]]
    axes.plot(*zip(*whole, strict=True), "k|", ms=22, mew=2, label="summary")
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

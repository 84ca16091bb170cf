"""The pictures of `gridbalance value`."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from exact_dp import Valuation
from gridbalance_cli.reports import plots
from gridbalance_cli.reports.plots import COLOURS, short_dollars
from gridbalance_cli.reports.tables import units_of


def savings(found: Valuation, narrow: bool) -> Figure:
    """Each saving by the model, and by the replay with its interval."""
    rows = found.savings
    figure = plots.figure_for(narrow, 1.2 + 0.55 * len(rows))
    axes = figure.subplots()
    places = range(len(rows))
    axes.barh(
        [n - 0.19 for n in places], [row["model_usd_per_day"] for row in rows], 0.36, label="model"
    )
    replayed = [row["replay_usd_per_day"] for row in rows]
    half = [max(row["replay_ci95"][1] - row["replay_usd_per_day"], 0) for row in rows]
    axes.barh(
        [n + 0.19 for n in places],
        replayed,
        0.36,
        xerr=half,
        color=COLOURS[3],
        capsize=3,
        label="replay, with its 95% interval",
    )
    plots.name_rows(axes, [row["name"] for row in rows], narrow)
    axes.axvline(0, color="k", lw=0.8)
    axes.xaxis.set_major_formatter(short_dollars)
    axes.xaxis.set_major_locator(MaxNLocator(4 if narrow else 8))
    axes.set_xlabel("saved in a day")
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def sensitivity(found: Valuation, narrow: bool) -> Figure:
    """The model's three main savings against the baseload and against the cycling cost."""
    scenario = found.fit.scenario
    unit, per_gw = units_of(scenario)
    assumed = {row["name"]: row["model_usd_per_day"] for row in found.savings[:3]}
    inputs = {
        "baseload_gw": (scenario.baseload_gw, per_gw, f"baseload, {unit}"),
        "fleet.cycling_usd_per_mw": (scenario.fleet.cycling_usd_per_mw, 1, "cycling cost, $ a MW"),
    }
    figure, panels = plots.panels_for(narrow, 2, 2.8, extra=0.5, sharey=True)
    for axes, (key, (own, factor, label)) in zip(panels, inputs.items(), strict=True):
        points = {
            row["value"]: row["savings_usd_per_day"]
            for row in found.sensitivity
            if row["key"] == key
        }
        points[own] = assumed
        for name in assumed:
            axes.plot(
                [factor * x for x in sorted(points)],
                [points[x][name] for x in sorted(points)],
                "o-",
                ms=4,
                label=name,
            )
        axes.axvline(factor * own, color="k", lw=0.8, ls=":", label="as assumed")
        axes.yaxis.set_major_formatter(short_dollars)
        axes.set_xlabel(label)
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="saved in a day", ylim=(min(0, panels[0].get_ylim()[0]), None))
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=2 if narrow else 4
    )
    return figure

"""The picture of a Pareto front, with scored policies as points."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from exact_dp.reports import currency, output, plots
from exact_dp.reports.wording import LIMITED
from exact_dp.scoring.result import Score
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.files import PathLike


def front(found: Any, scores: Sequence[Score], narrow: bool) -> Figure:
    """Of a `ParetoFront`. No policy lies below the line, or to the left of the least mean."""
    figure = plots.figure_for(narrow, 4)
    axes = figure.subplots()
    axes.plot(found.means, found.usd_per_day, ".-", ms=4, label="the least cost at each limit")
    axes.axvline(found.least, color=plots.GREY, ls=":", label="the least that can be reached")
    for rank, score in enumerate(sorted(scores, key=lambda each: each.means[found.key])):
        place = score.means[found.key], score.cost_usd_per_day
        axes.plot(*place, "o", color="k", ms=5)
        rise = 7 + 13 * (rank % 2)  # so that neighbours' names keep apart
        axes.annotate(score.name, place, (0, rise), textcoords="offset points", ha="center")
    axes.yaxis.set_major_formatter(plots.short_dollars)
    axes.set(xlabel=LIMITED[found.key], ylabel="cost a day")
    axes.margins(0.08)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper right")
    return figure


def write(path: PathLike, found: Any, scores: Sequence[Score]) -> None:
    """To a PNG file."""
    if not all(isinstance(score, Score) and found.key in score.means for score in scores):
        raise GridBalanceError("Give `scores` from exact_dp.score or compare, of this scenario.")
    output.check_outputs(output.with_suffixes(Path(path), ".png"))
    currency.use(found.scenario.currency)
    output.write_png(Path(path), plots.picture(front, found, scores))

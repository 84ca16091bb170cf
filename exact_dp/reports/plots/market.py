"""Prices, and the dispatch by source."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from exact_dp.evaluation.breakdown import Evaluation
from exact_dp.reports import currency, plots
from gridbalance_env import Scenario
from gridbalance_env.simulation.render import draw_dispatch

_TAIL = 0.005  # of the time; rarer prices may lie off the scale


def duration_of(prices: np.ndarray) -> np.ndarray:
    """A series of prices as `Evaluation.price_duration` has them."""
    falling = np.sort(prices[~np.isnan(prices)])[::-1]
    return np.column_stack([falling, np.arange(1, len(falling) + 1) / len(falling)])


def draw_durations(axes: Any, durations: Mapping[str, np.ndarray]) -> None:
    """A curve for each name."""
    shown = []
    for (name, duration), style in zip(durations.items(), plots.POLICY_LINES(), strict=False):
        prices, shares = duration.T
        axes.stairs(prices, np.append(0, shares), baseline=None, lw=1.5, label=name, **style)
        shown += prices[np.searchsorted(shares, [_TAIL, 1 - _TAIL])].tolist()
    margin = max(0.1 * np.ptp(shown), 1.0)
    axes.set(
        xlim=(0, 1),
        ylim=(min(min(shown) - margin, 0), max(shown) + margin),
        xlabel="share of the time with at least this price",
        ylabel=f"price, {currency.sign()}/MWh",
    )
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.3)


def price_durations(durations: Mapping[str, np.ndarray], narrow: bool) -> Figure:
    """The curves by themselves."""
    figure = plots.figure_for(narrow, 3.4)
    axes = figure.subplots()
    draw_durations(axes, durations)
    axes.legend()
    return figure


def draw_market(panels: list[Any], found: Evaluation, scenario: Scenario) -> None:
    """The optimal policy's price duration curve and its average day, in two panels."""
    prices, dispatch = panels
    draw_durations(prices, {"_price": found.price_duration})
    prices.set_title("Price duration")
    draw_dispatch(dispatch, found.average_day, scenario, supply_gw=found.average_supply_gw)
    dispatch.set_title("The average day, by source")


def optimal_market(found: Evaluation, scenario: Scenario, narrow: bool) -> Figure:
    """Those two panels by themselves."""
    figure, panels = plots.panels_for(narrow, 2, 3.0, extra=1.6 if narrow else 1.0)
    figure.suptitle("Under the optimal policy")
    draw_market(panels, found, scenario)
    figure.legend(loc="outside lower center", ncols=2 if narrow else 5)
    return figure

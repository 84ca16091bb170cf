"""The pictures of `gridbalance value`."""

from matplotlib import dates
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from exact_dp.reports import currency, plots
from exact_dp.reports.plots import COLOURS, short_dollars
from gridbalance_env.simulation.render import units_of
from gridbalance_studies import Valuation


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
        "baseload_gw": (per_gw, f"baseload, {unit}"),
        "fleet.cycling_usd_per_mw": (1, f"cycling cost, {currency.sign().strip()} a MW"),
    }
    own_values = {row["key"]: row["base_value"] for row in found.sensitivity}
    figure, panels = plots.panels_for(narrow, 2, 2.8, extra=0.5, sharey=True)
    for axes, (key, (factor, label)) in zip(panels, inputs.items(), strict=True):
        own = own_values[key]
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
        axes.axvline(factor * own, color="k", lw=0.8, ls=":", label="as above")
        axes.yaxis.set_major_formatter(short_dollars)
        axes.set_xlabel(label)
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="saved in a day", ylim=(min(0, panels[0].get_ylim()[0]), None))
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=2 if narrow else 4
    )
    return figure


def against_record(found: Valuation, narrow: bool) -> Figure:
    """The hourly price and slow-plant output: through the last replayed days, and hour by hour."""
    unit, per_gw = units_of(found.fit.scenario)
    quantities = {
        "price": ("price_per_mwh", 1, f"price, {currency.sign().strip()} a MWh"),
        "fleet": ("fleet_gw", per_gw, f"slow plants, {unit}"),
    }
    shown = [each for name, each in quantities.items() if found.check[name]]
    hours = found.periods.resample("h").mean()
    last_days = hours[hours.index >= found.replayed.frame.index[0]].tail(24 * (7 if narrow else 28))
    layout = {} if narrow else {"width_ratios": [3, 1]}
    figure, panels = plots.panels_for(narrow, 2 * len(shown), 2.3, 0.4, across=2, **layout)
    for (key, factor, label), course, scatter in zip(shown, panels[::2], panels[1::2], strict=True):
        recorded = f"recorded_{key}"
        course.plot(factor * last_days[recorded], color=plots.GREY, lw=0.8, label="recorded")
        if key == "price_per_mwh" and found.check["price"]["isotonic_correlation"] is not None:
            rival = last_days["isotonic_price_per_mwh"]
            course.plot(rival, color=COLOURS[1], lw=0.6, label="isotonic regression on net load")
        course.plot(factor * last_days[key], color=COLOURS[0], lw=0.8, label="model")
        locator = dates.AutoDateLocator(minticks=3, maxticks=5 if narrow else 9)
        course.xaxis.set_major_locator(locator)
        course.xaxis.set_major_formatter(dates.DateFormatter("%d %b"))
        course.set_ylabel(label)
        scatter.plot(factor * hours[recorded], factor * hours[key], ".", ms=2, alpha=0.4)
        middle = factor * hours[key].mean()
        scatter.axline((middle, middle), slope=1, color="k", lw=0.6)
        scatter.set(xlabel="recorded, each hour", ylabel="model")
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=1 if narrow else 3)
    return figure


def battery(found: Valuation, narrow: bool) -> Figure:
    """A battery's saving and earnings against its power."""
    unit, per_gw = units_of(found.fit.scenario)
    lines = {
        "saving, by the model": "model_usd_per_day",
        "earnings at the model's prices": "earnings_at_model_prices_usd_per_day",
        "earnings at the recorded prices": "earnings_at_recorded_prices_usd_per_day",
        "earnings on a fixed schedule": "fixed_schedule_usd_per_day",
        "earnings with hindsight": "hindsight_usd_per_day",
    }
    figure = plots.figure_for(narrow, 3.2)
    axes = figure.subplots()
    powers = [per_gw * row["power_gw"] for row in found.battery]
    for label, key in lines.items():
        if found.battery[0][key] is not None:
            axes.plot(powers, [row[key] for row in found.battery], "o-", ms=4, label=label)
    axes.yaxis.set_major_formatter(short_dollars)
    axes.set(xlabel=f"the battery's power, {unit}", ylabel="a day", xlim=(0, None))
    axes.set_ylim(min(0, axes.get_ylim()[0]), None)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=1 if narrow else 2)
    return figure

"""The tables and sentences of `gridbalance value`."""

from typing import Any

from exact_dp.reports import currency
from exact_dp.reports.tables import Cell, Table, dollars, with_sign
from gridbalance_cli.reports import record
from gridbalance_cli.reports.battery import MEANINGS, BatteryReport, saving_cells
from gridbalance_cli.reports.record import plant_table, shown
from gridbalance_studies import Battery, GridSeries, Valuation
from gridbalance_studies.fitting.balance import EMISSION_SOURCES
from gridbalance_studies.valuation.checks import why_no_figures
from gridbalance_studies.valuation.savings import (
    CONFIRMED,
    CONTRADICTED,
    NO_SAVING,
    TOO_LITTLE_DATA,
)

_MAIN = 3  # curtailment, storage and both
_FINDINGS = {
    CONFIRMED: "confirm",
    CONTRADICTED: "contradict",
    TOO_LITTLE_DATA: "are too few to judge",
    NO_SAVING: "agree with",
}
VARIED = {
    "baseload_gw": "baseload",
    "fleet.cycling_usd_per_mw": "cycling cost",
    "curtailment_usd_per_mwh": "cost of curtailing",
}


def span(series: GridSeries) -> dict[str, Any]:
    """A record's first and last day, and its length."""
    first, last = (f"{series.frame.index[at]:%Y-%m-%d}" for at in (0, -1))
    return {"start": first, "end": last, "days": series.days}


def _days(series: GridSeries) -> str:
    return "{start} to {end}".format(**span(series))


def _listed(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


class ValuationReport:
    """One valuation."""

    def __init__(self, found: Valuation, battery: Battery | None = None) -> None:
        self.found = found
        self.fits = bool(found.check["fits"])
        self.warnings = [w for w in found.warnings if self.fits or w != why_no_figures(found.check)]
        self.battery = BatteryReport(found, battery) if battery else None
        self.balance = record.balance_sentence(found.fit.series)
        self.columns = record.columns_table(found.fit.series)

    def tables(self) -> list[Table]:
        """All of them, for the terminal."""
        tables = [self.battery.from_prices()] if self.battery and self.battery.has_prices else []
        if self.fits:
            tables += [self.savings(), self.sensitivity()]
            tables += [self.seasons()] if self.found.seasons else []
            tables += [self.battery.savings(), self.battery.earnings()] if self.battery else []
        return [*tables, self.plant(), self.columns]

    def conclusion(self) -> str:
        """The answer in a few sentences. It begins with the battery, if one was asked about."""
        sentences = [self.battery.conclusion()] if self.battery else []
        if not self.fits:
            return " ".join([*sentences, why_no_figures(self.found.check)])
        curtailment, *others = (
            with_sign(row["model_usd_per_day"]) for row in self.found.savings[:_MAIN]
        )
        text = f"Curtailing wind and solar when that pays saves an estimated {curtailment} a day"
        if others:
            text += f", the existing storage {others[0]}, and both together {others[1]}"
        sentences.append(f"{text}. The record's later weeks {self._findings()}.")
        return " ".join(sentences)

    def _findings(self) -> str:
        main = self.found.savings[:_MAIN]
        findings = []
        for verdict, finding in _FINDINGS.items():
            names = [row["name"] for row in main if row["verdict"] == verdict]
            if len(names) == len(main):
                return f"{finding} {'that' if len(main) == 1 else 'them'}"
            if names:
                findings.append(f"{finding} the figure for {' and for '.join(names)}")
        return "; they ".join(findings)

    def likeness(self) -> str:
        """How the replay compares with what happened."""
        check = self.found.check
        sentences = []
        if price := check["price"]:
            sentences.append(
                f"On the replayed days the model's hourly price correlates with the recorded one "
                f"at {price['correlation']:.2f}, and averages {with_sign(price['model_mean'])} a "
                f"MWh against {with_sign(price['recorded_mean'])}. In a usual day it spans "
                f"{with_sign(price['model_daily_spread'])}, and the record "
                f"{with_sign(price['recorded_daily_spread'])}."
            )
            if (rival := price["isotonic_correlation"]) is not None:
                sentences.append(
                    f"The simple rival, isotonic regression on net load, correlates at {rival:.2f}."
                )
        elif self.found.fit.has_prices:
            sentences.append("The replayed days have too few prices to check the model's against.")
        if fleet := check["fleet"]:
            model, recorded = (self._power(fleet[f"{key}_mean"]) for key in ("model", "recorded"))
            sentences.append(
                f"The slow plants' output correlates at {fleet['correlation']:.2f}, and averages "
                f"{model} against {recorded}."
            )
        if check["fits"] is not None:
            sentences.append(
                f"The model {'fits' if check['fits'] else 'does not fit'} this market."
            )
        curtailed = f"The replay curtails {check['curtailed_share']:.1%} of the wind and solar"
        if (recorded_share := check["recorded_curtailed_share"]) is not None:
            curtailed += f", where the record shows {recorded_share:.1%}"
        return " ".join([*sentences, f"{curtailed}."])

    def savings(self) -> Table:
        """Each saving, twice."""
        header = [f"saving, {currency.a_day()}", "model", "replay", "its 95% interval", "verdict"]
        return Table(header, [[row["name"], *saving_cells(row)] for row in self.found.savings])

    def seasons(self) -> Table:
        """The model's main savings in each season, and their sum over the record."""
        main = self.found.savings[:_MAIN]
        rows = []
        for season in self.found.seasons:
            first = span(season.fit.series)["start"]
            cells = [
                Cell(dollars(row["model_usd_per_day"]), row["verdict"])
                for row in season.savings[: len(main)]
            ]
            rows.append([f"{first} to {span(season.replayed)['end']}", *cells])
        sums = [Cell(dollars(row["model_usd_in_all"]), style="key") for row in main]
        rows.append([f"the sum over all {self.found.days:.0f} days", *sums])
        return Table([f"season, {currency.a_day()}", *(row["name"] for row in main)], rows)

    def methods(self) -> dict[str, str]:
        """Where the two figures come from, and what the verdicts mean."""
        seasons = self.found.seasons or [self.found]
        fitted = _listed([_days(season.fit.series) for season in seasons])
        replayed = _listed([_days(season.replayed) for season in seasons])
        return {
            "Model": (
                "The difference between optimal long-run costs, under weather fitted to "
                f"{fitted}, with that record's own variances."
            ),
            "Replay": (
                "The difference between what the solver's policies paid on the recorded days "
                f"from {replayed}, which the fit never saw. They planned with a wider load model "
                "than the one that is priced, as an operator must who cannot know the coming "
                "weeks. The interval allows for days that resemble their neighbours."
            ),
            "Verdict": MEANINGS,
        }

    def plant(self) -> Table:
        """Every value of the plant, and where it came from."""
        return plant_table(self.found.fit)

    def about_plant(self) -> str:
        """What the plant's table rests on."""
        fit = self.found.fit
        if not fit.is_recorded:
            return (
                "This plant is not your grid's. Values marked "
                "assumed come from the Midwest grid of Wu and Kapuscinski (2011), scaled to this "
                "one. Replace them with your own, or give files of generation by fuel and of "
                "prices."
            )
        text = f"Values marked measured come from {_days(fit.series)}. Replace any that you know."
        if fit.shift_gw.any():
            text += (
                " The load has a shift for each hour, of up to "
                f"{self._power(abs(fit.shift_gw).max())}, which stands for scheduled trade and "
                "hydro and gives the prices their daily shape."
            )
        if not fit.slow_fuels:
            return f"{text} The record shows no coal or gas, so the slow plants are assumed."
        return (
            f"{text} The slow plants are the {_listed(list(fit.slow_fuels))} that ran above a "
            f"floor of {self._power(fit.must_run_gw)}, which counts as baseload. {EMISSION_SOURCES}"
        )

    def sensitivity(self) -> Table:
        """The model's main savings, as they stand and with each change."""
        main = {row["name"]: row["model_usd_per_day"] for row in self.found.savings[:_MAIN]}
        rows = [["as above", *map(dollars, main.values())]]
        for row in self.found.sensitivity:
            value = shown(self.found.fit.scenario, row["key"], row["value"])
            saved = (dollars(row["savings_usd_per_day"][name]) for name in main)
            rows.append([f"{VARIED[row['key']]} {value}", *saved])
        return Table([f"saving, {currency.a_day()}", *main], rows)

    def _power(self, gw: float) -> str:
        return shown(self.found.fit.scenario, "baseload_gw", float(f"{gw:.3g}"))

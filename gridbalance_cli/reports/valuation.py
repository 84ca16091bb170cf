"""The tables and sentences of `gridbalance value`."""

from typing import Any

from exact_dp import Battery, Valuation
from gridbalance_cli.reports import currency
from gridbalance_cli.reports.plant import plant_table, shown
from gridbalance_cli.reports.tables import Cell, Table, dollars, interval, with_sign
from gridbalance_studies import GridSeries
from gridbalance_studies.fitting.balance import EMISSION_SOURCES
from gridbalance_studies.valuation.savings import CONFIRMED, CONTRADICTED, TOO_LITTLE_DATA

_MAIN = 3  # curtailment, storage and both
_STYLES = {CONFIRMED: "yes", CONTRADICTED: "no", TOO_LITTLE_DATA: ""}
_FINDINGS = {
    CONFIRMED: "confirms",
    CONTRADICTED: "contradicts",
    TOO_LITTLE_DATA: "has too little data to judge",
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


def _twice(row: dict[str, Any]) -> list[Any]:
    """A saving by the model and by the replay, and the verdict."""
    return [
        Cell(dollars(row["model_usd_per_day"]), style="key"),
        Cell(dollars(row["replay_usd_per_day"]), style="key"),
        interval(row["replay_ci95"]),
        Cell(row["verdict"], style=_STYLES[row["verdict"]]),
    ]


class ValuationReport:
    """One valuation."""

    def __init__(self, found: Valuation, battery: Battery | None = None) -> None:
        self.found = found
        self._battery = battery

    def tables(self) -> list[Table]:
        """All of them, for the terminal."""
        tables = [self.savings()]
        if self.found.seasons:
            tables.append(self.seasons())
        if self.found.battery:
            tables += [self.battery_savings(), self.battery_earnings()]
        return [*tables, self.plant(), self.sensitivity()]

    def conclusion(self) -> str:
        """The result in a few sentences."""
        main = self.found.savings[:_MAIN]
        model = [with_sign(row["model_usd_per_day"]) for row in main]
        replay = [with_sign(row["replay_usd_per_day"]) for row in main]
        text = f"By the model, curtailment saves {model[0]} a day"
        if len(main) > 1:
            text += f", storage {model[1]}, and both together {model[2]}"
        text += f". A replay of later days gives {_listed(replay)}, and {self._findings()}."
        if self.found.check["fits"] is False:
            text += " The model does not fit this market, so do not rely on these figures."
        return text

    def _findings(self) -> str:
        main = self.found.savings[:_MAIN]
        findings = []
        for verdict, finding in _FINDINGS.items():
            names = [row["name"] for row in main if row["verdict"] == verdict]
            if len(names) == len(main):
                return f"{finding} {'that' if len(main) == 1 else 'them'}"
            if names:
                findings.append(f"{finding} the figure for {' and for '.join(names)}")
        return "; it ".join(findings)

    def likeness(self) -> str:
        """How the replay compares with what happened."""
        check = self.found.check
        sentences = []
        if price := check["price"]:
            sentences.append(
                f"On the replayed days the model's hourly price correlates with the recorded one "
                f"at {price['correlation']:.2f}, and averages {with_sign(price['model_mean'])} a "
                f"MWh against {with_sign(price['recorded_mean'])}."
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
        return Table(header, [[row["name"], *_twice(row)] for row in self.found.savings])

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
            "Verdict": (
                "Confirmed: the interval holds the model's figure, and rules out both nothing and "
                "twice as much. Contradicted: it does not hold it. Too little data: it is wider "
                "than that, or a small saving arose on too few days."
            ),
        }

    def plant(self) -> Table:
        """Every value of the plant, and where it came from."""
        return plant_table(self.found.fit)

    def about_plant(self) -> str:
        """What the plant's table rests on."""
        fit = self.found.fit
        if not fit.measured:
            return (
                "This plant is not your grid's, and the savings depend on it. Values marked "
                "assumed come from the Midwest grid of Wu and Kapuscinski (2011), scaled to this "
                "one. Replace them with your own, or give files of generation by fuel and of "
                "prices."
            )
        text = f"Values marked measured come from {_days(fit.series)}. Replace any that you know."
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

    def battery_savings(self) -> Table:
        """What each size saves the grid, and so may cost."""
        rows = []
        for row in self.found.battery:
            co2_t = row["co2_change_t_per_day"]
            co2 = "-" if co2_t is None else f"{float(f'{co2_t:.2g}'):+,g}"
            rows.append(
                [self._size(row), *_twice(row), co2, dollars(row["break_even_usd_per_kwh"])]
            )
        header = [f"a battery's saving, {currency.a_day()}", "model", "replay", "its 95% interval"]
        break_even = f"break-even, {currency.sign().strip()} a kWh"
        return Table([*header, "verdict", "CO2, t a day", break_even], rows)

    def battery_earnings(self) -> Table:
        """What each size earns on the replayed days."""
        columns = {
            "at the model's prices": "earnings_at_model_prices_usd_per_day",
            "if it did not move them": "earnings_at_unmoved_prices_usd_per_day",
            "at the recorded prices": "earnings_at_recorded_prices_usd_per_day",
            "with hindsight": "hindsight_usd_per_day",
        }
        rows = [
            [self._size(row), *(dollars(row[key]) for key in columns.values())]
            for row in self.found.battery
        ]
        return Table([f"its earnings, {currency.a_day()}", *columns], rows)

    def battery_methods(self) -> dict[str, str]:
        """How the battery is modelled."""
        battery = self._battery
        assert battery is not None
        if self.found.battery[0]["store"] == "pooled":
            store = (
                "The model has one store, so the battery is pooled with the existing storage: "
                "powers and energies are added. The battery is credited with all that the pool "
                "saves beyond the existing storage, and with earnings by its share of the power."
            )
        else:
            store = (
                "The model has one store, and the battery has it alone. Any recorded storage is "
                "in the supply curve, and so goes on flattening prices as it did."
            )
        return {
            "Store": f"{store} The battery gives back {battery.round_trip:.0%} of what it draws.",
            "When it is full": (
                "It stops drawing. For this comparison, so does any existing storage."
            ),
            "Earnings": (
                "On the replayed days. The model runs the battery without seeing a recorded price. "
                "Hindsight knows them all. Only the first figure lets the battery move prices "
                "against itself, so the others flatter a large one. A dash means that the "
                "recorded prices do not cover those days."
            ),
            "CO2": (
                "The model's, with assumed factors and none for imports. It is a small difference "
                "between large totals, and the lattice can move it by a thousandth of those."
            ),
            "Break-even": (
                f"The capital cost that the model's saving repays in {battery.years:g} years at "
                f"{battery.interest:.1%}, if every day were like the record's. It leaves out "
                "upkeep, wear, and income from reserves or capacity."
            ),
        }

    def _power(self, gw: float) -> str:
        return shown(self.found.fit.scenario, "baseload_gw", float(f"{gw:.3g}"))

    def _size(self, row: dict[str, Any]) -> str:
        energy = shown(self.found.fit.scenario, "storage.energy_gwh", row["energy_gwh"])
        return f"{self._power(row['power_gw'])}, {energy}"

"""The tables and sentences of `gridbalance value`."""

from typing import Any

from exact_dp import Valuation
from gridbalance_cli.reports.tables import Cell, Table, dollars, interval, units_of, with_sign
from gridbalance_env.data import GridSeries

# What each value of the plant is, its unit, and the option that sets it if --set is not needed.
_PLANT = {
    "baseload_gw": ("Baseload: output that never changes", "power", "--baseload-gw"),
    "fleet.capacity_gw": ("Slow plants: capacity", "power", "--capacity-gw"),
    "fleet.min_load": ("Their minimum output, as a share of what runs", "", "--fleet"),
    "fleet.startup_rate": ("The share of a start that is done in 15 minutes", "", "--fleet"),
    "fleet.shutdown_rate": ("The same for a shutdown", "", "--fleet"),
    "fleet.cycling_usd_per_mw": ("Cycling: a start and its shutdown", "$ a MW", None),
    "fleet.min_gen_usd_per_mwh": ("The penalty below minimum output", "$ a MWh", None),
    "fleet.production_usd_per_mwh": ("Their fuel cost a MWh, in three terms", "$ a MWh", None),
    "fleet.peaking_usd_per_mwh": ("Peakers: quick plants without limit", "$ a MWh", None),
    "storage.energy_gwh": ("Storage: size", "energy", "--storage-gwh"),
    "storage.rate_gw": ("Its power", "power", "--storage-gw"),
    "storage.charge_efficiency": ("Its efficiency in charging", "", None),
    "storage.discharge_efficiency": ("Its efficiency in releasing", "", None),
}


def span(series: GridSeries) -> dict[str, Any]:
    """A record's first and last day, and its length."""
    first, last = (f"{series.frame.index[at]:%Y-%m-%d}" for at in (0, -1))
    return {"start": first, "end": last, "days": series.days}


class ValuationReport:
    """One valuation."""

    def __init__(self, found: Valuation) -> None:
        self.found = found
        self._units = units_of(found.fit.scenario)

    def conclusion(self) -> str:
        """The result in a sentence."""
        main = self.found.savings[:3]
        model, replay = (
            [with_sign(row[f"{key}_usd_per_day"]) for row in main] for key in ("model", "replay")
        )
        verdict = "bears that out" if all(row["agree"] for row in main) else "disagrees"
        if len(main) == 1:
            return (
                f"Curtailment saves {model[0]} a day by the model; a replay of later days "
                f"{verdict}, with {replay[0]}."
            )
        return (
            f"By the model, curtailment saves {model[0]} a day, storage {model[1]}, and both "
            f"together {model[2]}; a replay of later days {verdict}, with {replay[0]}, "
            f"{replay[1]} and {replay[2]}."
        )

    def savings(self) -> Table:
        """Each saving, twice."""
        rows = []
        for row in self.found.savings:
            model, replay = (
                Cell(dollars(row[f"{key}_usd_per_day"]), style="key") for key in ("model", "replay")
            )
            verdict = "yes" if row["agree"] else "no"
            rows.append(
                [
                    row["name"],
                    model,
                    replay,
                    interval(row["replay_ci95"]),
                    Cell(verdict, style=verdict),
                ]
            )
        return Table(["saving, $ a day", "model", "replay", "its 95% interval", "they agree"], rows)

    def methods(self) -> dict[str, str]:
        """Where the two figures come from."""
        fitted = span(self.found.fit.series)
        replayed = span(self.found.replayed)
        return {
            "Model": (
                "The difference between optimal long-run costs, under weather fitted to "
                f"{fitted['start']} to {fitted['end']} with that record's own variances."
            ),
            "Replay": (
                "The difference between what the solver's policies paid on the recorded days "
                f"from {replayed['start']} to {replayed['end']}, which the fit never saw. They "
                "planned with a wider load model than the one that is priced, as an operator "
                "must who cannot know the coming weeks. The interval resamples blocks of days."
            ),
        }

    def _shown(self, key: str, value: Any) -> str:
        unit = _PLANT[key][1]
        if unit in ("power", "energy"):
            return f"{self._units.per_gw * value:,.4g} {getattr(self._units, unit)}"
        if not unit:
            return f"{value:,g}"
        per = unit.removeprefix("$ ")
        if not isinstance(value, list):
            return f"${value:,g} {per}"
        no_load, linear, quadratic = value
        return f"${no_load:,g} idling + ${linear:,g} + ${quadratic:,g} at full load"

    def plant(self) -> Table:
        """Every value of the plant, and where it came from."""
        data = self.found.fit.scenario.to_dict()
        rows = []
        for key, (label, _, option) in _PLANT.items():
            table, _, name = key.rpartition(".")
            if (value := (data.get(table, {}) if table else data).get(name)) is not None:
                source = "assumed" if key in self.found.fit.assumed else "given"
                rows.append([label, self._shown(key, value), source, option or f"--set {key}"])
        return Table(["quantity", "value", "source", "set it with"], rows, labels=4)

    def sensitivity(self) -> Table:
        """The model's three main savings, as assumed and with each change."""
        assumed = {row["name"]: row["model_usd_per_day"] for row in self.found.savings[:3]}
        rows = [["as assumed", *map(dollars, assumed.values())]]
        for row in self.found.sensitivity:
            name = "baseload" if row["key"] == "baseload_gw" else "cycling cost"
            saved = (dollars(row["savings_usd_per_day"][key]) for key in assumed)
            rows.append([f"{name} {self._shown(row['key'], row['value'])}", *saved])
        return Table(["saving, $ a day", *assumed], rows)

"""The tables and sentences on a new battery."""

from typing import Any

from exact_dp.reports import currency
from exact_dp.reports.tables import Cell, Table, dollars, interval, with_sign
from gridbalance_cli.reports.record import shown
from gridbalance_studies import Battery, Valuation
from gridbalance_studies.valuation.savings import CONFIRMED, CONTRADICTED


class BatteryReport:
    """The sizes of one valuation's battery."""

    def __init__(self, found: Valuation, battery: Battery) -> None:
        self._found = found
        self._battery = battery
        self._main = found.battery[battery.sizes_gw.index(battery.main_gw)]
        self.has_prices = self._main["hindsight_usd_per_day"] is not None

    def conclusion(self) -> str:
        """What an owner asks first."""
        row = self._main
        subject = f"A battery of {self._size(row, ' and ')}"
        usd = row["model_usd_per_day"]
        saving = "" if usd is None else f"would save the grid an estimated {with_sign(usd)} a day."
        if row["fixed_schedule_usd_per_day"] is None:
            return f"{subject} {saving or 'has no earnings to show, since prices are missing.'}"
        daily, yearly = (
            [with_sign(row[f"{key}_usd_per_{unit}"]) for key in ("fixed_schedule", "hindsight")]
            for unit in ("day", "kw_year")
        )
        text = (
            f"{subject} would have earned from {daily[0]} a day on a fixed daily schedule to "
            f"{daily[1]} with perfect foresight, at the recorded prices of {self._days()}. If the "
            f"whole year were like those days, that would be {yearly[0]} to {yearly[1]} a year for "
            f"each kW. {self._spread()}"
        )
        return f"{text} It {saving}" if saving else text

    def _days(self) -> str:
        """Those that the earnings rest on."""
        records = [season.replayed for season in self._found.seasons or [self._found]]
        spans = (f"{r.frame.index[0]:%Y-%m-%d} to {r.frame.index[-1]:%Y-%m-%d}" for r in records)
        return f"{sum(each.days for each in records):.0f} days, {' and '.join(spans)}"

    def _spread(self) -> str:
        windows = self._found.windows
        if len(windows) < 2:
            return "Other weeks can pay far more or less. The record is too short to show how much."
        fixed, hindsight = (
            f"{with_sign(sum(usd) / len(usd))} ({with_sign(min(usd))} to {with_sign(max(usd))})"
            for key in ("fixed_schedule", "hindsight")
            for usd in [[window[f"{key}_usd_per_kw_year"] for window in windows]]
        )
        return (
            f"The files have {len(windows)} windows of four weeks, from {windows[0]['start']} on. "
            f"Over those the first figure averages {fixed}, and the second {hindsight}."
        )

    def from_prices(self) -> Table:
        """What each size earns from the recorded prices alone."""
        keys = [
            f"{key}_usd_per_{unit}"
            for unit in ("day", "kw_year")
            for key in ("fixed_schedule", "hindsight")
        ]
        rows = [
            [self._size(row), *(Cell(dollars(row[key]), style="key") for key in keys)]
            for row in self._found.battery
        ]
        header = f"arbitrage revenue, {currency.sign().strip()}"
        days = "fixed schedule, a day", "hindsight, a day"
        return Table([header, *days, "fixed, a kW-year", "hindsight, a kW-year"], rows)

    def savings(self) -> Table:
        """What each size saves the grid, and so may cost."""
        changes = [_co2_change(row) for row in self._found.battery]
        shows_co2 = any(changes)
        rows = []
        for row, change in zip(self._found.battery, changes, strict=True):
            cells = [self._size(row), *saving_cells(row), dollars(row["break_even_usd_per_kwh"])]
            rows.append([*cells, change or "-"] if shows_co2 else cells)
        header = [f"the grid's saving, {currency.a_day()}", "model", "replay", "its 95% interval"]
        header += ["verdict", f"break-even, {currency.sign().strip()} a kWh"]
        return Table([*header, "CO2, t a day"] if shows_co2 else header, rows)

    def earnings(self) -> Table:
        """What each size earns on the replayed days, when the model runs it."""
        columns = {
            "at the model's prices": "earnings_at_model_prices_usd_per_day",
            "if it did not move them": "earnings_at_unmoved_prices_usd_per_day",
            "at the recorded prices": "earnings_at_recorded_prices_usd_per_day",
        }
        rows = [
            [self._size(row), *(dollars(row[key]) for key in columns.values())]
            for row in self._found.battery
        ]
        return Table([f"run by the model, {currency.a_day()}", *columns], rows)

    def methods(self) -> dict[str, str]:
        """How the battery is modelled."""
        battery = self._battery
        model = "It runs in the model above, and sees load, wind and solar."
        if self._found.fit.has_prices:
            model = (
                "It runs in a supply curve on the hourly net load, without unit commitment, since "
                "the recorded prices already hold the cost of starts. It never sees a recorded "
                "price."
            )
        if self._main["store"] == "pooled":
            model += (
                " The existing storage runs as it would without the battery, and the model knows "
                "only its average day. Where the two would compete for the same rare hours, the "
                "model's saving is therefore too high."
            )
        return {
            "Rating": (
                "Power and energy are those at the grid connection. The battery gives back "
                f"{battery.round_trip:.0%} of what it draws, and stops drawing when it is full."
            ),
            "Model": model,
            "Earnings": (
                "They are for the replayed days. Only those at the model's prices let the battery "
                "move prices against itself, so all others flatter a large one. A dash means that "
                "the recorded prices do not cover those days."
            ),
            "CO2": (
                "It uses assumed factors, and none for imports. A change is left out if it is "
                "below a thousandth of the grid's emissions, which is the model's own noise."
            ),
            "Break-even": (
                f"The capital cost that the model's saving repays in {battery.years:g} years at "
                f"{battery.interest:.1%}, if every day were like the record's. It leaves out "
                "upkeep, wear, and income from reserves or capacity."
            ),
        }

    def _size(self, row: dict[str, Any], between: str = ", ") -> str:
        sizes = ("storage.rate_gw", row["power_gw"]), ("storage.energy_gwh", row["energy_gwh"])
        return between.join(shown(self._found.fit.scenario, *size) for size in sizes)


def _co2_change(row: dict[str, Any]) -> str | None:
    change_t = row["co2_change_t_per_day"]
    if change_t is None or abs(change_t) <= row["co2_noise_t_per_day"]:
        return None
    return f"{float(f'{change_t:.2g}'):+,g}"


# How a saving and its verdict are shown.

_STYLES = {CONFIRMED: "yes", CONTRADICTED: "no"}
MEANINGS = (
    "Confirmed: the 95% interval contains the model's saving and lies between zero and twice that "
    "saving. Contradicted: the interval does not contain the model's saving. Too little data: the "
    "interval is too wide, or a small saving arose on too few days."
)


def saving_cells(row: dict[str, Any]) -> list[Any]:
    """A saving by the model and by the replay, and the verdict."""
    return [
        Cell(dollars(row["model_usd_per_day"]), style="key"),
        Cell(dollars(row["replay_usd_per_day"]), style="key"),
        interval(row["replay_ci95"]),
        Cell(row["verdict"], style=_STYLES.get(row["verdict"], "")),
    ]

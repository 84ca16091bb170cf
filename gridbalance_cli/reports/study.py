"""The tables and sentences of `gridbalance paper`."""

from collections.abc import Sequence
from typing import Any

from exact_dp.reports.tables import Cell, Table, dollars
from gridbalance_studies import Study

_ABOUT = {
    "miso-paper": (
        "The paper's grid, with weather chains and a cycling cost that were fitted to part of "
        "Table 1. The cycling cost is a quarter of the stated one. The fit never saw Table 2."
    ),
    "miso-coal": "The paper's grid with its stated parameters. Nothing is fitted to its results.",
    "miso-coal-fitted": (
        "The paper's grid at its stated costs, with the baseload and five chain parameters "
        "fitted to Table 1."
    ),
}
_ABOUT["miso-paper-ngcc"] = _ABOUT["miso-paper"]
TERMS = {
    "Priority dispatch": "Wind must be taken whenever there is demand for it.",
    "Economic curtailment": "Wind may be thrown away where that lowers the total cost.",
    "Extra cost": (
        "The cost above the same system, storage included, with no wind. More wind replaces as "
        "much baseload, so this is the cost of its ups and downs."
    ),
    "Cycling": "The fuel and wear of starting a slow plant and stopping it again.",
    "Part load": "The efficiency that slow plants lose below full load.",
    "Min gen": "The penalty for running slow plants below their minimum safe output.",
    "Peaking premium": "The extra price of peakers, the quick plants that cover any shortfall.",
    "Curtailment, storage loss": (
        "The fuel that makes up for wind thrown away, and for energy lost in storage."
    ),
}
_FLEETS = {"coal": "coal", "ngcc": "gas"}
_MONEY = {
    "extra_priority_usd_per_day": "Extra cost, priority dispatch",
    "extra_economic_usd_per_day": "Extra cost, economic curtailment",
    "reduction_usd_per_day": "Cost reduction",
}
# The paper's other rows: a label, a factor, and a number of decimals.
_OTHERS = {
    "curtailed_share_priority": ("Curtailed, priority dispatch (%)", 100, 4),
    "curtailed_share_economic": ("Curtailed, economic curtailment (%)", 100, 2),
    "reduction_usd_per_mwh": ("Reduction for each further MWh curtailed ($)", 1, 1),
    "reduction_kept_with_storage": ("Reduction with storage over that without (%)", 100, 1),
}
_VALUES = {
    "cycling_usd_per_mw": "cycling, $ a MW",
    "min_gen_usd_per_mwh": "min-gen penalty, $ a MWh",
    "production_usd_per_mwh": "the fuel cost's three terms, $ a MWh",
    "min_load": "minimum load",
    "startup_rate": "start-up rate",
    "shutdown_rate": "shutdown rate",
}


def _per_cent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def _cell(column: dict[str, Any], key: str, factor: float, decimals: int) -> Cell:
    """Our figure, with the paper's in brackets. A star marks one that was fitted."""
    theirs = column["published"][key]
    note = "" if theirs is None else f"({theirs * factor:g})"
    if column[key] is None:
        return Cell("-", note)
    ours = f"{column[key] * factor:.{decimals}f}"
    if key in column["fitted"]:
        return Cell(f"{ours}*", note, "fitted")
    return Cell(ours, note)


def _numbers(value: float | list[float]) -> str:
    listed = value if isinstance(value, list) else [value]
    return ", ".join(f"{number:g}" for number in listed)


class StudyReport:
    """One scenario's study."""

    def __init__(self, label: str, study: Study) -> None:
        self.label = label
        self.study = study
        largest = max(abs(row[key]) for row in study.rows for key in _MONEY)
        sizes = (1e6, "$ million"), (1e3, "$ thousand"), (1, "$")
        size, unit = next((pair for pair in sizes if largest >= pair[0] / 10), sizes[-1])
        size, unit = sizes[0] if study.models_paper_grid else (size, unit)
        self._lines = {
            key: (f"{name} ({unit} a day)", 1 / size, 3) for key, name in _MONEY.items()
        } | _OTHERS

    def about(self) -> str:
        """What the scenario is."""
        if self.study.models_paper_grid:
            return _ABOUT.get(self.label, "A variation of the paper's grid.")
        return "This is not the paper's grid, so the paper's figures are not shown beside it."

    def held(self) -> str:
        """How many findings hold."""
        return f"{sum(f['holds'] for f in self.study.findings)} of {len(self.study.findings)}"

    def conclusion(self) -> str:
        """The result in a sentence."""
        findings = f"{self.held()} of the paper's findings hold in every case"
        if self.study.models_paper_grid:
            errors = " and ".join(
                f"{e['rms']:.1%} RMS in Table {n}" for n, e in self.study.errors.items()
            )
            return (
                f"On {self.label}, our extra costs of wind differ from the paper's by {errors}, "
                f"and {findings}."
            )
        coal, gas = (
            dollars(self._columns(1, fleet)[0]["reduction_usd_per_day"]) for fleet in _FLEETS
        )
        return (
            f"On {self.label}, with its own wind and no storage, curtailment saves ${coal} a day "
            f"with coal plants and ${gas} with gas, and {findings}."
        )

    def technologies(self) -> Table:
        """The values that were used for each kind of plant."""
        rows = []
        for fleet, own in self.study.technologies.items():
            rows.append([_FLEETS[fleet], *(_numbers(own[key]) for key in _VALUES)])
        return Table(["slow plants", *_VALUES.values()], rows)

    def has_fitted_cells(self, number: int) -> bool:
        """Whether any cell of a table was fitted."""
        return any(row["fitted"] for row in self.study.rows if row["table"] == number)

    def _columns(self, number: int, fleet: str) -> list[dict[str, Any]]:
        return [row for row in self.study.rows if (row["table"], row["fleet"]) == (number, fleet)]

    def table(self, number: int, fleet: str) -> Table:
        """One fleet's half of one of the paper's tables."""
        columns = self._columns(number, fleet)
        rows = []
        errors = {
            e["key"]: e["rms"] for e in self.study.errors[number]["rows"] if e["fleet"] == fleet
        }
        for key in columns[0]["published"]:
            label, factor, decimals = self._lines[key]
            cells = [Cell(label), *(_cell(column, key, factor, decimals) for column in columns)]
            if errors:
                cells.append(Cell(_per_cent(errors[key]), style="key"))
            rows.append(cells)
        header = [f"Table {number}, {_FLEETS[fleet]}"]
        header += [f"wind x{column['wind_scale']}" for column in columns]
        if errors:
            header.append("error")
        return Table(header, rows)

    def findings(self) -> Table:
        """Each claim, and whether our numbers bear it out."""
        rows = []
        for finding in self.study.findings:
            verdict = "yes" if finding["holds"] else "no"
            rows.append(
                [
                    finding["claim"],
                    finding["section"],
                    Cell(verdict, style=verdict),
                    finding["evidence"],
                ]
            )
        return Table(["finding", "section", "holds", "in our numbers"], rows, labels=4)


def overview(reports: Sequence[StudyReport]) -> Table:
    """Several scenarios side by side."""
    rows = (
        [
            r.label,
            r.about(),
            *(_per_cent(r.study.errors.get(n, {}).get("rms")) for n in (1, 2)),
            r.held(),
        ]
        for r in reports
    )
    return Table(
        [
            "scenario",
            "what it is",
            "Table 1, RMS error",
            "Table 2, RMS error",
            "findings that hold",
        ],
        rows,
        2,
    )

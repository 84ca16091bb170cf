"""The tables and sentences of `gridbalance suite`."""

import math
from typing import Any

from agents import Standings
from exact_dp.reports import wording
from exact_dp.reports.tables import Cell, Table, dollars, interval

_BUDGET = {True: "", False: "over the budget", None: "steps not stated"}
PARAMETER_NAMES = {
    "wind.scale": "wind scale",
    "fleet.cycling_usd_per_mw": "cycling, $/MW",
    "fleet.min_load": "minimum load",
    "fleet.startup_rate": "start-up rate",
    "fleet.peaking_usd_per_mwh": "peakers, $/MWh",
    "baseload_gw": "baseload, GW",
    "storage.rate_gw": "storage, GW",
}


def _ratio(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def measure(standings: Standings) -> str:
    """What the entries are ranked by."""
    return "optimality gap" if standings.continuous else "regret"


def terms(standings: Standings) -> dict[str, str]:
    """The two tracks, and the baselines that are listed."""
    scope = "over all grids together" if standings.family else "a grid"
    budget = f"for at most {standings.budget_steps:,} steps {scope}"
    tracks = {
        "plain": f"Trained in the environment as it is, {budget}.",
        "assisted": f"Trained with help from the grid's model, such as our wrappers, {budget}.",
    }
    names = [entry["name"] for entry in standings.entries if entry["track"] == "baseline"]
    return tracks | {name: wording.BASELINES[name] for name in names}


def conclusion(standings: Standings) -> str:
    """The result in a sentence. Only a complete entry that is known to keep the budget can lead."""
    entered = [entry for entry in standings.entries if entry["track"] != "baseline"]
    if not entered:
        return "No agent was entered, so only the baselines are listed."
    complete = [entry for entry in entered if entry["summary"]]
    eligible = [entry for entry in complete if entry["within_budget"]]
    if not eligible:
        sentence = (
            "No entry has a settled score on every grid and is known to be within the budget."
        )
    elif eligible[0]["summary"] >= 1:
        less = "a smaller optimality gap" if standings.continuous else "less regret"
        sentence = f"No entry within the budget has {less} than the tuned rule, over these grids."
    else:
        sentence = (
            f"{eligible[0]['name']} leads within the budget, with {_ratio(eligible[0]['summary'])} "
            f"times the tuned rule's {measure(standings)} over these grids."
        )
    if complete and complete[0]["within_budget"] is None:
        sentence += (
            f" The entry {complete[0]['name']} has {_ratio(complete[0]['summary'])} times the "
            f"rule's {measure(standings)}, and its steps are not stated."
        )
    return sentence


def _grid_cell(found: dict[str, Any] | None, continuous: bool) -> Cell:
    if found is None:
        return Cell("-")
    if found["ratio_to_rule"] is None:
        return Cell("not settled")
    gap = dollars(found["optimality_gap_usd_per_day"])
    if not continuous and any(run["method"] == "sampled" for run in found["runs"]):
        gap += ", sampled"
    return Cell(_ratio(found["ratio_to_rule"]), f"({gap})")


def _summary_cell(summary: float | None, ends: tuple[float, float] | None, missing: str) -> Cell:
    if not summary:
        return Cell(missing, style="key")
    note = f"({_ratio(ends[0])} to {_ratio(ends[1])})" if ends else ""
    return Cell(_ratio(summary), note, "key")


def _family_cells(entry: dict[str, Any]) -> dict[str, Cell]:
    """The family has too many grids for a column each."""
    by_ratio = sorted(entry["grids"].values(), key=lambda found: found["ratio_to_rule"] or math.inf)
    summary = entry["training_summary"], entry["training_summary_ci95"]
    return {
        "on its training grids": _summary_cell(*summary, "-"),
        "best grid": _grid_cell(by_ratio[0], False),
        "worst grid": _grid_cell(by_ratio[-1], False),
    }


def leaderboard(standings: Standings) -> Table:
    """Each entry's summary, and its ratio to the rule and its regret on each grid."""
    rows = []
    for entry in standings.entries:
        if standings.family:
            cells = _family_cells(entry)
        else:
            cells = {
                grid: _grid_cell(entry["grids"].get(grid), standings.continuous)
                for grid in standings.grids
            }
        track = Cell(entry["track"], _BUDGET[entry["within_budget"]])
        summary = _summary_cell(entry["summary"], entry["summary_ci95"], "incomplete")
        rows.append([entry["name"], track, summary, *cells.values()])
    return Table(["entry", "track", "summary", *cells], rows, labels=2)


def grids(standings: Standings) -> Table:
    """Each grid's optimum, and the rule's regret there."""
    ends = {"lower_usd_per_day": "lower bound", "upper_usd_per_day": "statistical upper bound"}
    bracket = ends if standings.continuous else {}
    parameters = PARAMETER_NAMES if standings.family else {}
    rows = (
        [
            name,
            dollars(own["optimum_usd_per_day"]),
            *(f"{own[key]:,.0f}" for key in bracket),  # rounded further, the ends would be equal
            dollars(own["rule_optimality_gap_usd_per_day"]),
            *(f"{own[key]:.3g}" for key in parameters),
        ]
        for name, own in (standings.grids | standings.training_grids).items()
    )
    rule = f"the rule's {measure(standings)}"
    return Table(["grid", "optimum, $ a day", *bracket.values(), rule, *parameters.values()], rows)


def played(entry: dict[str, Any]) -> dict[str, Any]:
    """An entry's figures by grid, with any of its training grids."""
    return entry["grids"] | entry.get("training_grids", {})


def runs(standings: Standings) -> Table:
    """Every agent that is no baseline."""
    rows = [
        [
            entry["name"],
            grid,
            run["method"],
            "-" if run["steps"] is None else f"{run['steps']:,}",
            dollars(run["optimality_gap_usd_per_day"]),
            interval(run["optimality_gap_ci95"]),
            *([] if standings.continuous else [dollars(run["episode_regret_usd"])]),
        ]
        for entry in standings.entries
        if entry["track"] != "baseline"
        for grid, found in played(entry).items()
        for run in found["runs"]
    ]
    headings = ["entry", "grid", "method", "steps", f"{measure(standings)}, $ a day", "range"]
    headings += [] if standings.continuous else ["episode regret, $"]
    return Table(headings, rows, labels=3)


def remarks(standings: Standings) -> list[str]:
    """How each entry's agents were read, and their notes, with nothing said twice."""
    lines = []
    for entry in standings.entries:
        if entry["track"] == "baseline":
            continue
        lines += [f"{entry['name']}: {note}" for note in entry["notes"]]
        for grid, found in played(entry).items():
            for run in found["runs"]:
                lines.append(f"{entry['name']}: {run['reading']}")
                lines += [f"{entry['name']} on {grid}: {note}" for note in run["notes"]]
    return list(dict.fromkeys(lines))

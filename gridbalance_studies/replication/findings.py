"""The claims of the paper's sections 6.2 to 7, each tested against a study's rows.

A claim is a function whose docstring states it. It returns, for each fleet or table that it speaks
of, whether it is true at each wind scale: {"coal": {1: True, 2: False, ...}}.

A *line* is one quantity at the six wind scales. Table 1 is without storage and Table 2 with it. An
*extra cost* is the cost above that of the same grid with no wind.
"""

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridbalance_env import Scenario, load_scenario
from gridbalance_env.model.physics import grid_of
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import PERIOD_HOURS
from gridbalance_studies.replication.published import WIND_SCALES

_FLEETS = ("coal", "ngcc")
_LITTLE_WIND = (1, 2, 3)
_MUCH_WIND = (4, 6, 8)
_SAVED_PARTS = ("cycling", "min_gen", "peaking_premium")
_EXTRA_COST_PRIORITY = "extra_priority_usd_per_day"
_EXTRA_COST_ECONOMIC = "extra_economic_usd_per_day"
_SAVING = "reduction_usd_per_day"
_SAVING_PER_MWH = "reduction_usd_per_mwh"
_CURTAILED = "curtailed_share_economic"
_SHARE_LEFT = "reduction_kept_with_storage"

Cases = dict[str, dict[int, Any]]


class Results:
    """A study's rows, read as lines over the wind scales. What is missing is NaN."""

    def __init__(self, rows: Sequence[dict[str, Any]], scenario: Scenario) -> None:
        self._rows = rows
        self.scenario = scenario
        self.tables = sorted({row["table"] for row in rows})

    def line(self, key: str, fleet: str, table: int = 1, part: str | None = None) -> np.ndarray:
        """One quantity at each wind scale. `part` picks a cost component of it."""
        chosen = [row for row in self._rows if row["table"] == table and row["fleet"] == fleet]
        values = [row[key] for row in chosen]
        if part:
            values = [by_part[part] for by_part in values]
        return np.array(values, float)

    def saving(self, component: str, fleet: str, table: int = 1) -> np.ndarray:
        """What economic curtailment saves on one cost component."""
        return self.line("reduction_by_component_usd_per_day", fleet, table, component)

    def added_by_storage(self, key: str, fleet: str) -> np.ndarray:
        """A line of Table 2, less the same of Table 1."""
        return self.line(key, fleet, 2) - self.line(key, fleet, 1)

    def share_of_ideal(self, fleet: str) -> np.ndarray:
        """The extra cost under priority dispatch, over what the wind would ideally save."""
        return self.line(_EXTRA_COST_PRIORITY, fleet) / self.line(
            "ideal_benefit_usd_per_day", fleet
        )


class Claim(NamedTuple):
    """One of the paper's claims."""

    section: str
    test: Callable[[Results], Cases]
    needs_storage: bool
    quotes_figures: bool  # then it says nothing about other grids


CLAIMS: list[Claim] = []


def _claim(section: str, quotes_figures: bool = False) -> Callable:
    """Add the function below to `CLAIMS`."""
    needs_storage = section == "6.4"

    def register(test: Callable[[Results], Cases]) -> Callable[[Results], Cases]:
        CLAIMS.append(Claim(section, test, needs_storage, quotes_figures))
        return test

    return register


def _at(true: Iterable[Any], scales: Sequence[int] = WIND_SCALES) -> dict[int, Any]:
    """Of the outcomes at all six wind scales, those at `scales`."""
    return {scale: value for scale, value in zip(WIND_SCALES, true, strict=True) if scale in scales}


def _rises(line: np.ndarray) -> dict[int, Any]:
    """At each wind scale but the first, whether a line is higher than at the one before."""
    return dict(zip(WIND_SCALES[1:], np.diff(line) > 0, strict=True))


def _near(line: np.ndarray, figures: dict[int, float]) -> dict[int, Any]:
    """Whether a line is within a tenth of the paper's figures, at the scales that it quotes."""
    ours = _at(line)
    return {scale: abs(ours[scale] / figure - 1) <= 0.1 for scale, figure in figures.items()}


@_claim("6.2", quotes_figures=True)
def ideal_benefit(results: Results) -> Cases:
    """Today's wind is 4.3% of the load, and would ideally save $1.87 million a day."""
    return {
        "the share": _near(results.line("wind_share", "coal"), {1: 0.043}),
        "the saving": _near(results.line("ideal_benefit_usd_per_day", "coal"), {1: 1.87e6}),
    }


@_claim("6.2")
def extra_cost_grows(results: Results) -> Cases:
    """Under priority dispatch, more wind means more extra balancing cost."""
    return {
        fleet: _at(np.diff(results.line(_EXTRA_COST_PRIORITY, fleet), prepend=0) > 0)
        for fleet in _FLEETS
    }


@_claim("6.2", quotes_figures=True)
def coal_share_of_ideal(results: Results) -> Cases:
    """With coal that is 20.5% of the ideal saving, 24.2% at x2, and about 26% from x4 on."""
    figures = {1: 0.205, 2: 0.242, 4: 0.26, 6: 0.26, 8: 0.26}
    return {"coal": _near(results.share_of_ideal("coal"), figures)}


@_claim("6.2")
def gas_adds_less(results: Results) -> Cases:
    """Wind adds less balancing cost with gas than with coal."""
    return {
        "gas": _at(
            results.line(_EXTRA_COST_PRIORITY, "ngcc") < results.line(_EXTRA_COST_PRIORITY, "coal")
        )
    }


@_claim("6.2", quotes_figures=True)
def gas_share_of_ideal(results: Results) -> Cases:
    """With gas it is 4.6%, 6.2%, 8.4%, 9.9% and 11.1% at x1, x2, x4, x6 and x8."""
    figures = {1: 0.046, 2: 0.062, 4: 0.084, 6: 0.099, 8: 0.111}
    return {"gas": _near(results.share_of_ideal("ngcc"), figures)}


@_claim("6.2")
def gas_share_of_ideal_grows(results: Results) -> Cases:
    """With gas, the extra cost takes an ever larger share of the ideal saving."""
    return {"gas": _rises(results.share_of_ideal("ngcc"))}


@_claim("6.3")
def signs_of_components(results: Results) -> Cases:
    """Curtailment cuts cycling, min-gen and peaking costs, and adds part-load and fuel."""
    cases = {}
    for fleet in _FLEETS:
        saved = [results.saving(name, fleet) > 0 for name in _SAVED_PARTS]
        spent = [results.saving(name, fleet) < 0 for name in ("part_load", "curtailment")]
        cases[fleet] = _at(np.all(saved + spent, axis=0))
    return cases


@_claim("6.3")
def largest_savings(results: Results) -> Cases:
    """Cycling and peaking are its two largest savings."""
    cases = {}
    for fleet in _FLEETS:
        second = np.minimum(
            results.saving("cycling", fleet), results.saving("peaking_premium", fleet)
        )
        cases[fleet] = _at(second > results.saving("min_gen", fleet))
    return cases


@_claim("6.3")
def cycling_leads_at_first(results: Results) -> Cases:
    """With today's wind, cycling is the largest saving."""
    cases = {}
    for fleet in _FLEETS:
        rival = np.maximum(
            results.saving("min_gen", fleet), results.saving("peaking_premium", fleet)
        )
        cases[fleet] = _at(results.saving("cycling", fleet) > rival, [1])
    return cases


@_claim("6.3")
def peaking_gains(results: Results) -> Cases:
    """The peaking saving gains on the cycling saving from the least to the most wind."""
    cases = {}
    for fleet in _FLEETS:
        ratio = results.saving("peaking_premium", fleet) / np.maximum(
            results.saving("cycling", fleet), 1.0
        )
        cases[fleet] = _at(ratio > ratio[0], [8])
    return cases


@_claim("6.3")
def coal_gains_from_wind(results: Results) -> Cases:
    """With coal and little wind, curtailment makes balancing cheaper than with no wind."""
    return {"coal": _at(results.line(_EXTRA_COST_ECONOMIC, "coal") < 0, _LITTLE_WIND)}


@_claim("6.3")
def why_coal_gains(results: Results) -> Cases:
    """The two costs that then fall furthest below those without wind are cycling and min-gen."""
    key = "extra_economic_by_component_usd_per_day"
    leaders = [results.line(key, "coal", part=name) for name in ("cycling", "min_gen")]
    others = [results.line(key, "coal", part=name) for name in ("peaking_premium", "part_load")]
    lesser_fall = np.max(leaders, axis=0)
    must_be_below = np.min(others, axis=0).clip(max=0)  # both others, and zero
    return {"coal": _at(lesser_fall < must_be_below, _LITTLE_WIND)}


@_claim("6.3")
def coal_pays_at_high_wind(results: Results) -> Cases:
    """With coal and much wind, the extra cost is positive even with curtailment."""
    return {"coal": _at(results.line(_EXTRA_COST_ECONOMIC, "coal") > 0, [6, 8])}


@_claim("6.3")
def priority_curtails_alike(results: Results) -> Cases:
    """Priority dispatch curtails as much wind with gas as with coal."""
    coal, gas = (results.line("curtailed_share_priority", fleet) for fleet in _FLEETS)
    return {"both": _at(np.isclose(coal, gas, rtol=1e-3))}


@_claim("6.3", quotes_figures=True)
def coal_curtails_six_per_cent(results: Results) -> Cases:
    """With coal, about 6% of the wind is curtailed: from 4.5% to 7.5%."""
    return {"coal": _at(abs(results.line(_CURTAILED, "coal") - 0.06) <= 0.015)}


@_claim("6.3")
def gas_curtails_less(results: Results) -> Cases:
    """With gas, much less is curtailed: under half as much."""
    return {"gas": _at(results.line(_CURTAILED, "ngcc") < results.line(_CURTAILED, "coal") / 2)}


@_claim("6.3")
def gas_curtails_ever_more(results: Results) -> Cases:
    """With gas, the curtailed share rises with the wind."""
    return {"gas": _rises(results.line(_CURTAILED, "ngcc"))}


@_claim("6.3")
def coal_curtails_more_then_less(results: Results) -> Cases:
    """With coal, the curtailed share first rises and then falls."""
    share = results.line(_CURTAILED, "coal")
    # The peak must lie inside the range, or the line would only rise or only fall.
    highest = int(np.clip(share.argmax(), 1, len(share) - 2))
    outcomes = {}
    for scale, rises in _rises(share).items():
        should_rise = scale <= WIND_SCALES[highest]
        outcomes[scale] = rises == should_rise
    return {"coal": outcomes}


@_claim("6.3")
def gas_values_it_less(results: Results) -> Cases:
    """Curtailment is worth less with gas than with coal."""
    return {"gas": _at(results.line(_SAVING, "ngcc") < results.line(_SAVING, "coal"))}


@_claim("6.3")
def curvature(results: Results) -> Cases:
    """Its value is concave in wind with coal, and convex with gas."""

    def change_of_slope(fleet: str) -> np.ndarray:
        slopes = np.diff(results.line(_SAVING, fleet)) / np.diff(WIND_SCALES)
        return np.diff(slopes)

    coal = change_of_slope("coal")
    gas = change_of_slope("ngcc")
    inner = WIND_SCALES[1:-1]
    return {
        "coal": dict(zip(inner, coal < 0, strict=True)),
        "ngcc": dict(zip(inner, gas > 0, strict=True)),
    }


@_claim("6.3", quotes_figures=True)
def saving_per_mwh(results: Results) -> Cases:
    """Each further MWh curtailed saves over $110."""
    return {fleet: _at(results.line(_SAVING_PER_MWH, fleet) > 110) for fleet in _FLEETS}


@_claim("6.3")
def comparable_per_mwh(results: Results) -> Cases:
    """At medium and high wind, a MWh curtailed saves as much with gas as with coal, to a tenth."""
    return {
        "gas": _at(
            abs(results.line(_SAVING_PER_MWH, "ngcc") / results.line(_SAVING_PER_MWH, "coal") - 1)
            <= 0.1,
            _MUCH_WIND,
        )
    }


@_claim("6.4", quotes_figures=True)
def storage_matches_wind(results: Results) -> Cases:
    """The storage draws 0.625 GWh a period for 24 periods, and wind rises by at most 0.65."""
    grid = grid_of(results.scenario)
    weather = weather_of(load_scenario(results.scenario, wind_scale=1))
    now, then = np.nonzero(weather.transition())
    rise_gw = (weather.wind_gw[0, then] - weather.wind_gw[0, now]).max()
    return {
        "the draw": {1: np.isclose(grid.max_move * grid.charge_gw * PERIOD_HOURS, 0.625)},
        "the time to fill": {1: grid.top_level == 24 * grid.max_move},
        "the wind's rise": {1: rise_gw * PERIOD_HOURS <= 0.65 + 1e-6},
    }


@_claim("6.4")
def coal_gains_with_storage(results: Results) -> Cases:
    """With storage too, curtailment can offset all of wind's extra cost for coal."""
    return {"coal": _at(results.line(_EXTRA_COST_ECONOMIC, "coal", 2) < 0, _LITTLE_WIND)}


@_claim("6.4")
def storage_reduces_curtailment(results: Results) -> Cases:
    """Storage reduces the wind that is curtailed."""
    return {fleet: _at(results.added_by_storage(_CURTAILED, fleet) < 0) for fleet in _FLEETS}


@_claim("6.4")
def storage_weakens_each_saving(results: Results) -> Cases:
    """With storage, curtailment saves less on each of cycling, min-gen and peaking."""
    cases = {}
    for fleet in _FLEETS:
        weaker = [
            results.saving(name, fleet, 2) < results.saving(name, fleet, 1) for name in _SAVED_PARTS
        ]
        cases[fleet] = _at(np.all(weaker, axis=0))
    return cases


@_claim("6.4")
def storage_leaves_value(results: Results) -> Cases:
    """Storage lowers the value of curtailment, but leaves at least a quarter of it."""
    kept = {fleet: results.line(_SHARE_LEFT, fleet, 2) for fleet in _FLEETS}
    return {fleet: _at((share >= 0.25) & (share < 1)) for fleet, share in kept.items()}


@_claim("6.4")
def value_left_grows(results: Results) -> Cases:
    """The share of that value which is left grows with wind."""
    return {fleet: _rises(results.line(_SHARE_LEFT, fleet, 2)) for fleet in _FLEETS}


@_claim("6.4")
def more_is_left_with_coal(results: Results) -> Cases:
    """That share is larger with coal than with gas."""
    return {
        "coal": _at(results.line(_SHARE_LEFT, "coal", 2) > results.line(_SHARE_LEFT, "ngcc", 2))
    }


@_claim("6.4")
def value_left_soars_with_gas(results: Results) -> Cases:
    """With gas that share grows dramatically: it at least doubles from x1 to x8."""
    kept = results.line(_SHARE_LEFT, "ngcc", 2)
    return {"gas": _at(kept >= 2 * kept[0], [8])}


@_claim("6.4")
def storage_raises_value_per_mwh(results: Results) -> Cases:
    """At medium and high wind, storage raises the value of each MWh curtailed."""
    added = {fleet: results.added_by_storage(_SAVING_PER_MWH, fleet) for fleet in _FLEETS}
    return {fleet: _at(line > 0, _MUCH_WIND) for fleet, line in added.items()}


@_claim("7")
def gas_value_grows_faster(results: Results) -> Cases:
    """With gas, the value of curtailment grows with wind at a faster rate than with coal."""
    ratios = {
        t: results.line(_SAVING, "ngcc", t) / results.line(_SAVING, "coal", t)
        for t in results.tables
    }
    return {f"Table {table}": _rises(ratio) for table, ratio in ratios.items()}


@_claim("7")
def compensation_is_feasible(results: Results) -> Cases:
    """A MWh curtailed saves more than the dearest MWh costs, so producers can be paid in full."""
    dearest = results.scenario.fleet.peaking_usd_per_mwh
    return {
        f"{fleet} in Table {table}": _at(results.line(_SAVING_PER_MWH, fleet, table) > dearest)
        for table in results.tables
        for fleet in _FLEETS
    }


def _finding(claim: Claim, cases: Cases) -> dict[str, Any]:
    count = 0
    true_count = 0
    failing = []
    for label, outcomes in cases.items():
        false_at = [f"x{scale}" for scale, true in outcomes.items() if not true]
        count += len(outcomes)
        true_count += len(outcomes) - len(false_at)
        if false_at:
            failing.append(f"{label.replace('ngcc', 'gas')} at {', '.join(false_at)}")
    evidence = f"true in {true_count} of {count} cases"
    if failing:
        evidence += f"; not for {'; '.join(failing)}"
    return {
        "section": claim.section,
        "claim": inspect.getdoc(claim.test),
        "holds": not failing,
        "evidence": evidence,
    }


def check_findings(
    rows: Sequence[dict[str, Any]], scenario: Scenario, paper_grid: bool
) -> list[dict[str, Any]]:
    """Test each claim that applies. A finding holds if it is true in every one of its cases."""
    results = Results(rows, scenario)
    findings = []
    for claim in CLAIMS:
        if claim.quotes_figures and not paper_grid:
            continue
        if claim.needs_storage and 2 not in results.tables:
            continue
        with np.errstate(divide="ignore", invalid="ignore"):  # a ratio without meaning is false
            findings.append(_finding(claim, claim.test(results)))
    return findings

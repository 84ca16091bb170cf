"""The claims of the paper's sections 6.2 to 7, each tested against a study's rows.

A claim is a function whose docstring states it. It returns, for each fleet or table that it speaks
of, whether it is true at each wind scale.
"""

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from exact_dp.studies.published import WIND_SCALES
from gridbalance_env import Scenario, load_scenario
from gridbalance_env.model.physics import grid_of
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import PERIOD_HOURS

_FLEETS = ("coal", "ngcc")
_LOW, _HIGH = (1, 2, 3), (4, 6, 8)
_SAVINGS = ("cycling", "min_gen", "peaking_premium")
_PRIORITY, _ECONOMIC = "extra_priority_usd_per_day", "extra_economic_usd_per_day"
_VALUE, _PRICE = "reduction_usd_per_day", "reduction_usd_per_mwh"
_CURTAILED, _KEPT = "curtailed_share_economic", "reduction_kept_with_storage"

Cases = dict[str, dict[int, Any]]


class Results:
    """A study's rows, read as lines over the wind scales. What is missing is NaN."""

    def __init__(self, rows: Sequence[dict[str, Any]], scenario: Scenario) -> None:
        self._rows, self.scenario = rows, scenario
        self.tables = sorted({row["table"] for row in rows})

    def line(self, key: str, fleet: str, table: int = 1, part: str | None = None) -> np.ndarray:
        """One row of a table."""
        chosen = (row for row in self._rows if (row["table"], row["fleet"]) == (table, fleet))
        return np.array([row[key][part] if part else row[key] for row in chosen], float)

    def saving(self, component: str, fleet: str, table: int = 1) -> np.ndarray:
        """What economic curtailment saves on one cost component."""
        return self.line("reduction_by_component_usd_per_day", fleet, table, component)

    def share_of_ideal(self, fleet: str) -> np.ndarray:
        """The extra cost under priority dispatch, over what the wind would ideally save."""
        return self.line(_PRIORITY, fleet) / self.line("ideal_benefit_usd_per_day", fleet)


class Claim(NamedTuple):
    """One of the paper's claims."""

    section: str
    test: Callable[[Results], Cases]
    needs_storage: bool
    quotes_figures: bool  # then it says nothing about other grids


CLAIMS: list[Claim] = []


def _claim(section: str, quotes_figures: bool = False) -> Callable:
    def register(test: Callable[[Results], Cases]) -> Callable[[Results], Cases]:
        CLAIMS.append(Claim(section, test, section == "6.4", quotes_figures))
        return test

    return register


def _at(true: Iterable[Any], scales: Sequence[int] = WIND_SCALES) -> dict[int, Any]:
    """Of the outcomes at all six wind scales, those at `scales`."""
    return {scale: value for scale, value in zip(WIND_SCALES, true, strict=True) if scale in scales}


def _rises(line: np.ndarray) -> dict[int, Any]:
    return dict(zip(WIND_SCALES[1:], np.diff(line) > 0, strict=True))


def _near(line: np.ndarray, figures: dict[int, float]) -> dict[int, Any]:
    """Whether a line is within a tenth of the paper's figures, at the scales that it quotes."""
    ours = _at(line)
    return {scale: abs(ours[scale] / figure - 1) <= 0.1 for scale, figure in figures.items()}


@_claim("6.2", quotes_figures=True)
def ideal_benefit(r: Results) -> Cases:
    """Today's wind is 4.3% of the load, and would ideally save $1.87 million a day."""
    return {
        "the share": _near(r.line("wind_share", "coal"), {1: 0.043}),
        "the saving": _near(r.line("ideal_benefit_usd_per_day", "coal"), {1: 1.87e6}),
    }


@_claim("6.2")
def extra_cost_grows(r: Results) -> Cases:
    """Under priority dispatch, more wind means more extra balancing cost."""
    return {fleet: _at(np.diff(r.line(_PRIORITY, fleet), prepend=0) > 0) for fleet in _FLEETS}


@_claim("6.2", quotes_figures=True)
def coal_share_of_ideal(r: Results) -> Cases:
    """With coal that is 20.5% of the ideal saving, 24.2% at x2, and about 26% from x4 on."""
    figures = {1: 0.205, 2: 0.242, 4: 0.26, 6: 0.26, 8: 0.26}
    return {"coal": _near(r.share_of_ideal("coal"), figures)}


@_claim("6.2")
def gas_adds_less(r: Results) -> Cases:
    """Wind adds less balancing cost with gas than with coal."""
    return {"gas": _at(r.line(_PRIORITY, "ngcc") < r.line(_PRIORITY, "coal"))}


@_claim("6.2", quotes_figures=True)
def gas_share_of_ideal(r: Results) -> Cases:
    """With gas it is 4.6%, 6.2%, 8.4%, 9.9% and 11.1% at x1, x2, x4, x6 and x8."""
    figures = {1: 0.046, 2: 0.062, 4: 0.084, 6: 0.099, 8: 0.111}
    return {"gas": _near(r.share_of_ideal("ngcc"), figures)}


@_claim("6.2")
def gas_share_of_ideal_grows(r: Results) -> Cases:
    """With gas, the extra cost takes an ever larger share of the ideal saving."""
    return {"gas": _rises(r.share_of_ideal("ngcc"))}


@_claim("6.3")
def signs_of_components(r: Results) -> Cases:
    """Curtailment cuts cycling, min-gen and peaking costs, and adds part-load and fuel."""
    cases = {}
    for fleet in _FLEETS:
        saved = [r.saving(name, fleet) > 0 for name in _SAVINGS]
        spent = [r.saving(name, fleet) < 0 for name in ("part_load", "curtailment")]
        cases[fleet] = _at(np.all(saved + spent, axis=0))
    return cases


@_claim("6.3")
def largest_savings(r: Results) -> Cases:
    """Cycling and peaking are its two largest savings."""
    cases = {}
    for fleet in _FLEETS:
        second = np.minimum(r.saving("cycling", fleet), r.saving("peaking_premium", fleet))
        cases[fleet] = _at(second > r.saving("min_gen", fleet))
    return cases


@_claim("6.3")
def cycling_leads_at_first(r: Results) -> Cases:
    """With today's wind, cycling is the largest saving."""
    cases = {}
    for fleet in _FLEETS:
        rival = np.maximum(r.saving("min_gen", fleet), r.saving("peaking_premium", fleet))
        cases[fleet] = _at(r.saving("cycling", fleet) > rival, [1])
    return cases


@_claim("6.3")
def peaking_gains(r: Results) -> Cases:
    """The peaking saving gains on the cycling saving from the least to the most wind."""
    cases = {}
    for fleet in _FLEETS:
        ratio = r.saving("peaking_premium", fleet) / np.maximum(r.saving("cycling", fleet), 1.0)
        cases[fleet] = _at(ratio > ratio[0], [8])
    return cases


@_claim("6.3")
def coal_gains_from_wind(r: Results) -> Cases:
    """With coal and little wind, curtailment makes balancing cheaper than with no wind."""
    return {"coal": _at(r.line(_ECONOMIC, "coal") < 0, _LOW)}


@_claim("6.3")
def why_coal_gains(r: Results) -> Cases:
    """The two costs that then fall furthest below those without wind are cycling and min-gen."""
    key = "extra_economic_by_component_usd_per_day"
    leaders = [r.line(key, "coal", part=name) for name in ("cycling", "min_gen")]
    others = [r.line(key, "coal", part=name) for name in ("peaking_premium", "part_load")]
    return {"coal": _at(np.max(leaders, axis=0) < np.min(others, axis=0).clip(max=0), _LOW)}


@_claim("6.3")
def coal_pays_at_high_wind(r: Results) -> Cases:
    """With coal and much wind, the extra cost is positive even with curtailment."""
    return {"coal": _at(r.line(_ECONOMIC, "coal") > 0, [6, 8])}


@_claim("6.3")
def priority_curtails_alike(r: Results) -> Cases:
    """Priority dispatch curtails as much wind with gas as with coal."""
    coal, gas = (r.line("curtailed_share_priority", fleet) for fleet in _FLEETS)
    return {"both": _at(np.isclose(coal, gas, rtol=1e-3))}


@_claim("6.3", quotes_figures=True)
def coal_curtails_six_per_cent(r: Results) -> Cases:
    """With coal, about 6% of the wind is curtailed: from 4.5% to 7.5%."""
    return {"coal": _at(abs(r.line(_CURTAILED, "coal") - 0.06) <= 0.015)}


@_claim("6.3")
def gas_curtails_less(r: Results) -> Cases:
    """With gas, much less is curtailed: under half as much."""
    return {"gas": _at(r.line(_CURTAILED, "ngcc") < r.line(_CURTAILED, "coal") / 2)}


@_claim("6.3")
def gas_curtails_ever_more(r: Results) -> Cases:
    """With gas, the curtailed share rises with the wind."""
    return {"gas": _rises(r.line(_CURTAILED, "ngcc"))}


@_claim("6.3")
def coal_curtails_more_then_less(r: Results) -> Cases:
    """With coal, the curtailed share first rises and then falls."""
    share = r.line(_CURTAILED, "coal")
    peak = WIND_SCALES[int(np.clip(share.argmax(), 1, len(share) - 2))]
    return {"coal": {scale: rise == (scale <= peak) for scale, rise in _rises(share).items()}}


@_claim("6.3")
def gas_values_it_less(r: Results) -> Cases:
    """Curtailment is worth less with gas than with coal."""
    return {"gas": _at(r.line(_VALUE, "ngcc") < r.line(_VALUE, "coal"))}


@_claim("6.3")
def curvature(r: Results) -> Cases:
    """Its value is concave in wind with coal, and convex with gas."""
    coal, gas = (
        np.diff(np.diff(r.line(_VALUE, fleet)) / np.diff(WIND_SCALES)) for fleet in _FLEETS
    )
    inner = WIND_SCALES[1:-1]
    return {
        "coal": dict(zip(inner, coal < 0, strict=True)),
        "ngcc": dict(zip(inner, gas > 0, strict=True)),
    }


@_claim("6.3", quotes_figures=True)
def saving_per_mwh(r: Results) -> Cases:
    """Each further MWh curtailed saves over $110."""
    return {fleet: _at(r.line(_PRICE, fleet) > 110) for fleet in _FLEETS}


@_claim("6.3")
def comparable_per_mwh(r: Results) -> Cases:
    """At medium and high wind, a MWh curtailed saves as much with gas as with coal, to a tenth."""
    return {"gas": _at(abs(r.line(_PRICE, "ngcc") / r.line(_PRICE, "coal") - 1) <= 0.1, _HIGH)}


@_claim("6.4", quotes_figures=True)
def storage_matches_wind(r: Results) -> Cases:
    """The storage draws 0.625 GWh a period for 24 periods, and wind rises by at most 0.65."""
    grid, weather = grid_of(r.scenario), weather_of(load_scenario(r.scenario, wind_scale=1))
    now, then = np.nonzero(weather.transition())
    rise_gw = (weather.wind_gw[0, then] - weather.wind_gw[0, now]).max()
    return {
        "the draw": {1: np.isclose(grid.max_move * grid.charge_gw * PERIOD_HOURS, 0.625)},
        "the time to fill": {1: grid.top_level == 24 * grid.max_move},
        "the wind's rise": {1: rise_gw * PERIOD_HOURS <= 0.65 + 1e-6},
    }


@_claim("6.4")
def coal_gains_with_storage(r: Results) -> Cases:
    """With storage too, curtailment can offset all of wind's extra cost for coal."""
    return {"coal": _at(r.line(_ECONOMIC, "coal", 2) < 0, _LOW)}


@_claim("6.4")
def storage_reduces_curtailment(r: Results) -> Cases:
    """Storage reduces the wind that is curtailed."""
    return {f: _at(r.line(_CURTAILED, f, 2) < r.line(_CURTAILED, f, 1)) for f in _FLEETS}


@_claim("6.4")
def storage_weakens_each_saving(r: Results) -> Cases:
    """With storage, curtailment saves less on each of cycling, min-gen and peaking."""
    cases = {}
    for fleet in _FLEETS:
        weaker = [r.saving(name, fleet, 2) < r.saving(name, fleet, 1) for name in _SAVINGS]
        cases[fleet] = _at(np.all(weaker, axis=0))
    return cases


@_claim("6.4")
def storage_leaves_value(r: Results) -> Cases:
    """Storage lowers the value of curtailment, but leaves at least a quarter of it."""
    kept = {fleet: r.line(_KEPT, fleet, 2) for fleet in _FLEETS}
    return {fleet: _at((share >= 0.25) & (share < 1)) for fleet, share in kept.items()}


@_claim("6.4")
def value_left_grows(r: Results) -> Cases:
    """The share of that value which is left grows with wind."""
    return {fleet: _rises(r.line(_KEPT, fleet, 2)) for fleet in _FLEETS}


@_claim("6.4")
def more_is_left_with_coal(r: Results) -> Cases:
    """That share is larger with coal than with gas."""
    return {"coal": _at(r.line(_KEPT, "coal", 2) > r.line(_KEPT, "ngcc", 2))}


@_claim("6.4")
def value_left_soars_with_gas(r: Results) -> Cases:
    """With gas that share grows dramatically: it at least doubles from x1 to x8."""
    kept = r.line(_KEPT, "ngcc", 2)
    return {"gas": _at(kept >= 2 * kept[0], [8])}


@_claim("6.4")
def storage_raises_value_per_mwh(r: Results) -> Cases:
    """At medium and high wind, storage raises the value of each MWh curtailed."""
    return {f: _at(r.line(_PRICE, f, 2) > r.line(_PRICE, f, 1), _HIGH) for f in _FLEETS}


@_claim("7")
def gas_value_grows_faster(r: Results) -> Cases:
    """With gas, the value of curtailment grows with wind at a faster rate than with coal."""
    ratios = {t: r.line(_VALUE, "ngcc", t) / r.line(_VALUE, "coal", t) for t in r.tables}
    return {f"Table {table}": _rises(ratio) for table, ratio in ratios.items()}


@_claim("7")
def compensation_is_feasible(r: Results) -> Cases:
    """A MWh curtailed saves more than the dearest MWh costs, so producers can be paid in full."""
    dearest = r.scenario.fleet.peaking_usd_per_mwh
    return {
        f"{fleet} in Table {table}": _at(r.line(_PRICE, fleet, table) > dearest)
        for table in r.tables
        for fleet in _FLEETS
    }


def _finding(claim: Claim, cases: Cases) -> dict[str, Any]:
    false = {
        label: [f"x{s}" for s, true in outcomes.items() if not true]
        for label, outcomes in cases.items()
    }
    failing = [f"{label} at {', '.join(scales)}" for label, scales in false.items() if scales]
    failing = [text.replace("ngcc", "gas") for text in failing]
    count = sum(map(len, cases.values()))
    evidence = f"true in {count - sum(map(len, false.values()))} of {count} cases"
    return {
        "section": claim.section,
        "claim": inspect.getdoc(claim.test),
        "holds": not failing,
        "evidence": f"{evidence}; not for {'; '.join(failing)}" if failing else evidence,
    }


def check_findings(
    rows: Sequence[dict[str, Any]], scenario: Scenario, paper_grid: bool
) -> list[dict[str, Any]]:
    """Test each claim that applies. A finding holds if it is true in every one of its cases."""
    results, findings = Results(rows, scenario), []
    for claim in CLAIMS:
        if (paper_grid or not claim.quotes_figures) and (
            2 in results.tables or not claim.needs_storage
        ):
            with np.errstate(divide="ignore", invalid="ignore"):  # a ratio without meaning is false
                findings.append(_finding(claim, claim.test(results)))
    return findings

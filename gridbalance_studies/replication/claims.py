"""The claims of the paper's sections 6.2 to 7, and their test against a study's rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gridbalance_env import Scenario, load_scenario
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import PERIOD_HOURS
from gridbalance_studies.replication.published import WIND_SCALES

# Read a study's rows as lines. A line is one quantity at the six wind scales.


@dataclass(frozen=True)
class Lines:
    """The lines of one fleet in one table. Table 1 is without storage, and Table 2 with it.

    An extra cost is the cost above that of the same grid with no wind. What is missing is NaN.
    """

    rows: Sequence[dict[str, Any]]
    scenario: Scenario
    table: int
    fleet: str

    def __getitem__(self, key: str) -> np.ndarray:
        return np.array([row[key] for row in self._own_rows()], float)

    def saved(self, *components: str) -> np.ndarray:
        """What economic curtailment saves on some cost components, as (components, scales)."""
        return self._parts("reduction_by_component_usd_per_day", components)

    def extra(self, *components: str) -> np.ndarray:
        """The extra cost of some components under economic curtailment, as (components, scales)."""
        return self._parts("extra_economic_by_component_usd_per_day", components)

    @property
    def share_of_ideal(self) -> np.ndarray:
        """The extra cost under priority dispatch, over what the wind would ideally save."""
        return self["extra_priority_usd_per_day"] / self["ideal_benefit_usd_per_day"]

    @property
    def coal(self) -> "Lines":
        """The coal fleet's lines in the same table."""
        return replace(self, fleet="coal")

    @property
    def gas(self) -> "Lines":
        """The gas fleet's lines in the same table."""
        return replace(self, fleet="ngcc")

    @property
    def without_storage(self) -> "Lines":
        """The same fleet's lines in Table 1."""
        return replace(self, table=1)

    def _own_rows(self) -> list[dict[str, Any]]:
        return [r for r in self.rows if (r["table"], r["fleet"]) == (self.table, self.fleet)]

    def _parts(self, key: str, components: Sequence[str]) -> np.ndarray:
        rows = self._own_rows()
        return np.array([[row[key][name] for row in rows] for name in components], float)


# The claims, as a table.


class Claim(NamedTuple):
    """One of the paper's claims.

    Attributes:
        cases: by label, the table and the fleet that it speaks of.
        test: from a case's lines, whether it is true at each of the six wind scales. A claim with
            several parts returns that for each part, by label.
        scales: the wind scales that it speaks of.
        quotes_figures: if so, it says nothing about other grids.
    """

    name: str
    section: str
    text: str
    cases: Mapping[str, tuple[int, str]]
    test: Callable[[Lines], Any]
    scales: Sequence[int] = WIND_SCALES
    quotes_figures: bool = False


COAL, GAS = {"coal": (1, "coal")}, {"gas": (1, "ngcc")}
COAL_STORED, GAS_STORED = {"coal": (2, "coal")}, {"gas": (2, "ngcc")}
LITTLE_WIND, MUCH_WIND, ABOVE_TODAY = (1, 2, 3), (4, 6, 8), WIND_SCALES[1:]
SAVED_PARTS = "cycling", "min_gen", "peaking_premium"
EXTRA_PRIORITY = "extra_priority_usd_per_day"
EXTRA_ECONOMIC = "extra_economic_usd_per_day"
SAVING = "reduction_usd_per_day"
PER_MWH = "reduction_usd_per_mwh"
CURTAILED = "curtailed_share_economic"
SHARE_LEFT = "reduction_kept_with_storage"


def _rises(line: np.ndarray) -> np.ndarray:
    """Whether a line is higher than at the scale before. Without wind it is taken to be zero."""
    return np.diff(line, prepend=0) > 0


def _near(line: np.ndarray, figures: float | Sequence[float] | np.ndarray) -> np.ndarray:
    return abs(line / np.asarray(figures) - 1) <= 0.1


def _rises_then_falls(line: np.ndarray) -> np.ndarray:
    # The peak must lie inside the range, or the line would only rise or only fall.
    peak = np.clip(line.argmax(), 1, len(line) - 2)
    return _rises(line) == (np.arange(len(line)) <= peak)


def _bends_as_stated(f: Lines) -> np.ndarray:
    bend = np.pad(np.diff(np.diff(f[SAVING]) / np.diff(WIND_SCALES)), 1)
    return bend < 0 if f.fleet == "coal" else bend > 0


def _peaking_gains(f: Lines) -> np.ndarray:
    peaking, cycling = f.saved("peaking_premium", "cycling")
    ratio = peaking / np.maximum(cycling, 1.0)
    return ratio > ratio[0]


def _storage_matches_wind(f: Lines) -> dict[str, np.ndarray]:
    grid = grid_of(f.scenario)
    weather = weather_of(load_scenario(f.scenario, wind_scale=1))
    now, then = np.nonzero(weather.transition())
    rise_gw = (weather.wind_gw[0, then] - weather.wind_gw[0, now]).max()
    return {
        "the draw": np.isclose(grid.max_move * grid.charge_gw * PERIOD_HOURS, 0.625),
        "the time to fill": np.array(grid.top_level == 24 * grid.max_move),
        "the wind's rise": rise_gw * PERIOD_HOURS <= 0.65 + 1e-6,
    }


# fmt: off
CLAIMS = [
    Claim("ideal_benefit", "6.2",
          "Today's wind is 4.3% of the load, and would ideally save $1.87 million a day.",
          COAL, lambda f: {"the share": _near(f["wind_share"], 0.043),
                           "the saving": _near(f["ideal_benefit_usd_per_day"], 1.87e6)},
          [1], quotes_figures=True),
    Claim("extra_cost_grows", "6.2",
          "Under priority dispatch, more wind means more extra balancing cost.",
          COAL | GAS, lambda f: _rises(f[EXTRA_PRIORITY])),
    Claim("coal_share_of_ideal", "6.2",
          "With coal that is 20.5% of the ideal saving, 24.2% at x2, and about 26% from x4 on.",
          COAL, lambda f: _near(f.share_of_ideal, [0.205, 0.242, np.nan, 0.26, 0.26, 0.26]),
          [1, 2, *MUCH_WIND], quotes_figures=True),
    Claim("gas_adds_less", "6.2",
          "Wind adds less balancing cost with gas than with coal.",
          GAS, lambda f: f[EXTRA_PRIORITY] < f.coal[EXTRA_PRIORITY]),
    Claim("gas_share_of_ideal", "6.2",
          "With gas it is 4.6%, 6.2%, 8.4%, 9.9% and 11.1% at x1, x2, x4, x6 and x8.",
          GAS, lambda f: _near(f.share_of_ideal, [0.046, 0.062, np.nan, 0.084, 0.099, 0.111]),
          [1, 2, *MUCH_WIND], quotes_figures=True),
    Claim("gas_share_of_ideal_grows", "6.2",
          "With gas, the extra cost takes an ever larger share of the ideal saving.",
          GAS, lambda f: _rises(f.share_of_ideal), ABOVE_TODAY),

    Claim("signs_of_components", "6.3",
          "Curtailment cuts cycling, min-gen and peaking costs, and adds part-load and fuel.",
          COAL | GAS, lambda f: (f.saved(*SAVED_PARTS) > 0).all(axis=0)
                                & (f.saved("part_load", "curtailment") < 0).all(axis=0)),
    Claim("largest_savings", "6.3",
          "Cycling and peaking are its two largest savings.",
          COAL | GAS,
          lambda f: (f.saved("cycling", "peaking_premium") > f.saved("min_gen")).all(axis=0)),
    Claim("cycling_leads_at_first", "6.3",
          "With today's wind, cycling is the largest saving.",
          COAL | GAS,
          lambda f: (f.saved("cycling") > f.saved("min_gen", "peaking_premium")).all(axis=0), [1]),
    Claim("peaking_gains", "6.3",
          "The peaking saving gains on the cycling saving from the least to the most wind.",
          COAL | GAS, _peaking_gains, [8]),
    Claim("coal_gains_from_wind", "6.3",
          "With coal and little wind, curtailment makes balancing cheaper than with no wind.",
          COAL, lambda f: f[EXTRA_ECONOMIC] < 0, LITTLE_WIND),
    Claim("why_coal_gains", "6.3",
          "The two costs that then fall furthest below those without wind are cycling and min-gen.",
          COAL, lambda f: f.extra("cycling", "min_gen").max(axis=0)
                          < f.extra("peaking_premium", "part_load").min(axis=0).clip(max=0),
          LITTLE_WIND),
    Claim("coal_pays_at_high_wind", "6.3",
          "With coal and much wind, the extra cost is positive even with curtailment.",
          COAL, lambda f: f[EXTRA_ECONOMIC] > 0, [6, 8]),
    Claim("priority_curtails_alike", "6.3",
          "Priority dispatch curtails as much wind with gas as with coal.",
          {"both": (1, "coal")}, lambda f: np.isclose(
              f["curtailed_share_priority"], f.gas["curtailed_share_priority"], rtol=1e-3)),
    Claim("coal_curtails_six_per_cent", "6.3",
          "With coal, about 6% of the wind is curtailed: from 4.5% to 7.5%.",
          COAL, lambda f: abs(f[CURTAILED] - 0.06) <= 0.015, quotes_figures=True),
    Claim("gas_curtails_less", "6.3",
          "With gas, much less is curtailed: under half as much.",
          GAS, lambda f: f[CURTAILED] < f.coal[CURTAILED] / 2),
    Claim("gas_curtails_ever_more", "6.3",
          "With gas, the curtailed share rises with the wind.",
          GAS, lambda f: _rises(f[CURTAILED]), ABOVE_TODAY),
    Claim("coal_curtails_more_then_less", "6.3",
          "With coal, the curtailed share first rises and then falls.",
          COAL, lambda f: _rises_then_falls(f[CURTAILED]), ABOVE_TODAY),
    Claim("gas_values_it_less", "6.3",
          "Curtailment is worth less with gas than with coal.",
          GAS, lambda f: f[SAVING] < f.coal[SAVING]),
    Claim("curvature", "6.3",
          "Its value is concave in wind with coal, and convex with gas.",
          COAL | GAS, _bends_as_stated, WIND_SCALES[1:-1]),
    Claim("saving_per_mwh", "6.3",
          "Each further MWh curtailed saves over $110.",
          COAL | GAS, lambda f: f[PER_MWH] > 110, quotes_figures=True),
    Claim("comparable_per_mwh", "6.3",
          "At medium and high wind, a MWh curtailed saves as much with gas as with coal, to a "
          "tenth.",
          GAS, lambda f: _near(f[PER_MWH], f.coal[PER_MWH]), MUCH_WIND),

    Claim("storage_matches_wind", "6.4",
          "The storage draws 0.625 GWh a period for 24 periods, and wind rises by at most 0.65.",
          COAL_STORED, _storage_matches_wind, [1], quotes_figures=True),
    Claim("coal_gains_with_storage", "6.4",
          "With storage too, curtailment can offset all of wind's extra cost for coal.",
          COAL_STORED, lambda f: f[EXTRA_ECONOMIC] < 0, LITTLE_WIND),
    Claim("storage_reduces_curtailment", "6.4",
          "Storage reduces the wind that is curtailed.",
          COAL_STORED | GAS_STORED, lambda f: f[CURTAILED] < f.without_storage[CURTAILED]),
    Claim("storage_weakens_each_saving", "6.4",
          "With storage, curtailment saves less on each of cycling, min-gen and peaking.",
          COAL_STORED | GAS_STORED,
          lambda f: (f.saved(*SAVED_PARTS) < f.without_storage.saved(*SAVED_PARTS)).all(axis=0)),
    Claim("storage_leaves_value", "6.4",
          "Storage lowers the value of curtailment, but leaves at least a quarter of it.",
          COAL_STORED | GAS_STORED, lambda f: (f[SHARE_LEFT] >= 0.25) & (f[SHARE_LEFT] < 1)),
    Claim("value_left_grows", "6.4",
          "The share of that value which is left grows with wind.",
          COAL_STORED | GAS_STORED, lambda f: _rises(f[SHARE_LEFT]), ABOVE_TODAY),
    Claim("more_is_left_with_coal", "6.4",
          "That share is larger with coal than with gas.",
          COAL_STORED, lambda f: f[SHARE_LEFT] > f.gas[SHARE_LEFT]),
    Claim("value_left_soars_with_gas", "6.4",
          "With gas that share grows dramatically: it at least doubles from x1 to x8.",
          GAS_STORED, lambda f: f[SHARE_LEFT] >= 2 * f[SHARE_LEFT][0], [8]),
    Claim("storage_raises_value_per_mwh", "6.4",
          "At medium and high wind, storage raises the value of each MWh curtailed.",
          COAL_STORED | GAS_STORED, lambda f: f[PER_MWH] > f.without_storage[PER_MWH], MUCH_WIND),

    Claim("gas_value_grows_faster", "7",
          "With gas, the value of curtailment grows with wind at a faster rate than with coal.",
          {"Table 1": (1, "ngcc"), "Table 2": (2, "ngcc")},
          lambda f: _rises(f[SAVING] / f.coal[SAVING]), ABOVE_TODAY),
    Claim("compensation_is_feasible", "7",
          "A MWh curtailed saves more than the dearest MWh costs, so producers can be paid in "
          "full.",
          {"coal in Table 1": (1, "coal"), "gas in Table 1": (1, "ngcc"),
           "coal in Table 2": (2, "coal"), "gas in Table 2": (2, "ngcc")},
          lambda f: f[PER_MWH] > f.scenario.fleet.peaking_usd_per_mwh),
]
# fmt: on


# Test the paper's claims against a study's rows.


def check_findings(
    rows: Sequence[dict[str, Any]], scenario: Scenario, paper_grid: bool
) -> list[dict[str, Any]]:
    """Test each claim that applies. A finding holds if it is true in every one of its cases."""
    tables = {row["table"] for row in rows}
    findings = []
    for claim in CLAIMS:
        cases = {
            label: Lines(rows, scenario, table, fleet)
            for label, (table, fleet) in claim.cases.items()
            if table in tables
        }
        if cases and (paper_grid or not claim.quotes_figures):
            findings.append(_finding(claim, cases))
    return findings


def _finding(claim: Claim, cases: dict[str, Lines]) -> dict[str, Any]:
    outcomes: dict[str, np.ndarray] = {}
    for label, lines in cases.items():
        with np.errstate(divide="ignore", invalid="ignore"):  # a ratio without meaning is false
            found = claim.test(lines)
        outcomes |= found if isinstance(found, dict) else {label: found}

    count = true_count = len(outcomes) * len(claim.scales)
    failing = []
    for label, outcome in outcomes.items():
        by_scale = dict(zip(WIND_SCALES, np.broadcast_to(outcome, len(WIND_SCALES)), strict=True))
        if false_at := [f"x{scale}" for scale in claim.scales if not by_scale[scale]]:
            true_count -= len(false_at)
            failing.append(f"{label} at {', '.join(false_at)}")
    evidence = f"true in {true_count} of {count} cases"
    if failing:
        evidence += f"; not for {'; '.join(failing)}"
    return {
        "section": claim.section,
        "claim": claim.text,
        "holds": not failing,
        "evidence": evidence,
    }

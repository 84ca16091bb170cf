"""The paper's study: every row of its Tables 1 (no storage) and 2 (storage), on any scenario."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from exact_dp.evaluation.breakdown import COMPONENTS
from gridbalance_env import GridBalanceError, Scenario, load_scenario
from gridbalance_env.scenario.catalog import DEFAULT, FLEETS, ScenarioLike
from gridbalance_env.support.files import PathLike
from gridbalance_studies.cases import case_job, run_cases
from gridbalance_studies.replication.claims import check_findings
from gridbalance_studies.replication.published import (
    WIND_SCALES,
    Row,
    fitted_keys,
    models_paper_grid,
    published,
    table_errors,
)

# The two kinds of slow plant that the paper's study compares, with a scenario's own changes.

_SHARES = ("min_load", "startup_rate", "shutdown_rate")


def _values(scenario: Scenario) -> dict[str, Any]:
    fleet = scenario.to_dict()["fleet"]
    return {key: fleet[key] for key in FLEETS["coal"]}


def technologies(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """The values of "coal" and of "ngcc" in a study of this scenario.

    The scenario's fleet is taken for a variation of the built-in one that it shares most values
    with. If that is one of the two, it gets each changed value, and the other changes in
    proportion. The made-up fleet of `small` is neither, so both get its changed values as they are.
    """
    own = _values(scenario)
    known = FLEETS | {"small": _values(load_scenario("small"))}

    def likeness(name: str) -> tuple[int, float]:
        shared = sum(own[key] == value for key, value in known[name].items())
        slowness = abs(np.log(own["startup_rate"] / known[name]["startup_rate"]))
        return shared, -slowness if name in FLEETS else -np.inf

    origin = max(known, key=likeness)
    changed = [key for key in own if own[key] != known[origin][key]]
    found = {}
    for name, stated in FLEETS.items():
        found[name] = dict(stated)
        for key in changed:
            if origin in (name, "small"):
                found[name][key] = own[key]
            else:
                scaled = np.round(np.multiply(stated[key], own[key]) / known[origin][key], 12)
                found[name][key] = (np.minimum(scaled, 1) if key in _SHARES else scaled).tolist()
    return found


# The study.

POLICIES = ("priority", "economic")
BASELOAD_USD_PER_MWH = 25.0  # what wind ideally saves, in the paper's section 6.2
_TRACE_GWH = 1e-6  # a day; less extra curtailment than this has no meaningful price


@dataclass(frozen=True)
class Study:
    """What `paper` returns. `docs/replication.md` lists the keys.

    Attributes:
        scenario: the scenario that was studied.
        rows: one for each table, fleet and wind scale, with the paper's values under `published`.
        errors: for each table, the `rms` and `median` error of its extra costs, and in `rows` the
            error of each of its rows.
        findings: the paper's claims, each with `holds` and its `evidence`.
        technologies: the values that were used for "coal" and for "ngcc".
        models_paper_grid: if False, the published values and the errors are None.
    """

    scenario: Scenario
    rows: list[Row]
    errors: dict[int, dict[str, Any]]
    findings: list[dict[str, Any]]
    technologies: dict[str, dict[str, Any]] = field(default_factory=dict)
    models_paper_grid: bool = True


def variant(base: Scenario, table: int, fleet: str, wind_scale: float, policy: str) -> Scenario:
    """One case of the study."""
    changes = {f"fleet.{key}": value for key, value in technologies(base)[fleet].items()}
    return load_scenario(
        base, changes, wind_scale=wind_scale, storage=table == 2, curtailment=policy
    )


def paper(
    scenario: ScenarioLike = DEFAULT,
    *,
    folder: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Study:
    """Redo the study of Wu and Kapuscinski (2011): coal and gas, six wind scales, both policies.

    Args:
        scenario: a built-in name, a path or a `Scenario`. Costs that it changes from the built-in
            fleets' are changed for both technologies. Without storage it gives Table 1 alone.
        folder: where finished cases are kept, so that a rerun does only what is missing.
        scheduler: a Dask scheduler's address; by default, cases run in this process.
        progress: whether to show progress; by default, in a terminal.

    Returns:
        The `Study`.
    """
    base = load_scenario(scenario)
    if base.has_market:
        raise GridBalanceError(
            "The paper's study swaps the fleet's fuel and splits the cost six ways, which does not "
            "suit a scenario of format 3. Vary wind_scale and curtailment instead, with "
            "'gridbalance sweep' or gridbalance_studies.sweep."
        )
    tables = (1, 2) if base.storage else (1,)
    cases = [
        (t, f, s, p) for t, f, p in itertools.product(tables, FLEETS, POLICIES) for s in WIND_SCALES
    ]
    cases += itertools.product(tables, FLEETS, [0], ["priority"])
    jobs = [case_job("table {}, {}, wind x{}, {}".format(*c), variant(base, *c)) for c in cases]
    results = dict(zip(cases, run_cases(jobs, folder, scheduler, progress).check(), strict=True))
    by_column = {
        key: _row(base, results, *key) for key in itertools.product(tables, FLEETS, WIND_SCALES)
    }
    for (table, fleet, scale), row in by_column.items():
        without = by_column[1, fleet, scale]
        if table == 2 and without["reduction_usd_per_day"] > without["tolerance_usd_per_day"]:
            row["reduction_kept_with_storage"] = (
                row["reduction_usd_per_day"] / without["reduction_usd_per_day"]
            )
    rows = list(by_column.values())
    comparable = models_paper_grid(base)
    errors: dict[int, dict[str, Any]] = {
        table: {"rms": None, "median": None, "rows": []} for table in tables
    }
    if comparable:
        errors = {
            table: table_errors([row for row in rows if row["table"] == table]) for table in tables
        }
    else:
        rows = [row | {"published": dict.fromkeys(row["published"]), "fitted": []} for row in rows]
    findings = check_findings(rows, base, comparable)
    return Study(base, rows, errors, findings, technologies(base), comparable)


def _row(base: Scenario, results: dict, table: int, fleet: str, scale: int) -> Row:
    calm = results[table, fleet, 0, "priority"]
    priority, economic = (results[table, fleet, scale, policy] for policy in POLICIES)
    reduction = priority["usd_per_day"] - economic["usd_per_day"]
    more_gwh = economic["curtailed_gwh_per_day"] - priority["curtailed_gwh_per_day"]
    wind_gw = scale * float(base.wind.periods_gw.mean())
    load_gw = float(base.load.periods_gw.mean())
    return {
        "table": table,
        "fleet": fleet,
        "wind_scale": scale,
        "wind_share": wind_gw / load_gw if load_gw else None,
        "ideal_benefit_usd_per_day": BASELOAD_USD_PER_MWH * 24_000 * wind_gw,
        "extra_priority_usd_per_day": priority["usd_per_day"] - calm["usd_per_day"],
        "extra_economic_usd_per_day": economic["usd_per_day"] - calm["usd_per_day"],
        "reduction_usd_per_day": reduction,
        "tolerance_usd_per_day": sum(
            case["upper_usd_per_day"] - case["lower_usd_per_day"] for case in (priority, economic)
        ),
        "curtailed_share_priority": priority["curtailed_share"],
        "curtailed_share_economic": economic["curtailed_share"],
        "reduction_usd_per_mwh": reduction / more_gwh / 1000 if more_gwh > _TRACE_GWH else None,
        "reduction_kept_with_storage": None,
        "reduction_by_component_usd_per_day": _difference_by_component(priority, economic),
        "extra_economic_by_component_usd_per_day": _difference_by_component(economic, calm),
        "published": published(table, fleet, scale),
        "fitted": fitted_keys(base, table, scale),
    }


def _difference_by_component(first: dict[str, Any], second: dict[str, Any]) -> dict[str, float]:
    key = "components_usd_per_day"
    return {name: first[key][name] - second[key][name] for name in COMPONENTS}

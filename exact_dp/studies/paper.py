"""The paper's study: every row of its Tables 1 (no storage) and 2 (storage), on any scenario."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from exact_dp.scoring.evaluation import COMPONENTS
from exact_dp.studies.findings import check_findings
from exact_dp.studies.published import WIND_SCALES, published
from exact_dp.studies.sweeps import case_job
from gridbalance_env import Scenario, load_scenario
from gridbalance_env.scenario.catalog import DEFAULT, FLEETS, ScenarioLike
from gridbalance_env.support.files import PathLike
from gridbalance_env.support.jobs import run_jobs

POLICIES = ("priority", "economic")
BASELOAD_USD_PER_MWH = 25.0  # what wind ideally saves, in the paper's section 6.2
_TRACE_GWH = 1e-6  # a day; less extra curtailment than this has no meaningful price

Row = dict[str, Any]


@dataclass(frozen=True)
class Study:
    """What `paper` returns. `docs/replication.md` lists the keys.

    Attributes:
        rows: one for each table, fleet and wind scale, with the paper's values under `published`.
        errors: for each table, the `rms` and `median` error of its extra costs.
        findings: the paper's qualitative findings, each with `holds` and its `evidence`.
    """

    scenario: Scenario
    rows: list[Row]
    errors: dict[int, dict[str, float]]
    findings: list[dict[str, Any]]


def variant(base: Scenario, table: int, fleet: str, wind_scale: float, policy: str) -> Scenario:
    """One case. Without wind the two policies are the same, and count as one case."""
    policy = policy if wind_scale else "priority"
    return load_scenario(
        base, fleet=fleet, wind_scale=wind_scale, storage=table == 2, curtailment=policy
    )


def extra_cost_errors(rows: Sequence[Row]) -> np.ndarray:
    """Each extra cost's error, over the paper's priority-dispatch value in the same column."""
    keys = [f"extra_{policy}_usd_per_day" for policy in POLICIES]
    pairs = ((row, published(row["table"], row["fleet"], row["wind_scale"])) for row in rows)
    return np.array(
        [(ours[k] - theirs[k]) / theirs[keys[0]] for ours, theirs in pairs for k in keys]
    )


def paper(
    scenario: ScenarioLike = DEFAULT,
    *,
    folder: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Study:
    """Solve and evaluate both fleets at every wind scale, under both curtailment policies.

    A scenario without storage gives Table 1 alone. The keywords are as for `sweep`.
    """
    base = load_scenario(scenario)
    tables = (1, 2) if base.storage else (1,)
    cases = list(itertools.product(tables, FLEETS, (0, *WIND_SCALES), POLICIES))
    jobs = [case_job("table {}, {}, wind x{}, {}".format(*c), variant(base, *c)) for c in cases]
    results = dict(zip(cases, run_jobs(jobs, folder, scheduler, progress).check(), strict=True))
    rows = {
        key: _row(base, results, *key) for key in itertools.product(tables, FLEETS, WIND_SCALES)
    }
    for (table, fleet, scale), row in rows.items():
        if table == 2:
            without = rows[1, fleet, scale]
            resolved = without["reduction_usd_per_day"] > without["tolerance_usd_per_day"]
            row["reduction_kept_with_storage"] = (
                row["reduction_usd_per_day"] / without["reduction_usd_per_day"]
                if resolved
                else None
            )
    errors = {}
    for table in tables:
        cells = abs(extra_cost_errors([row for row in rows.values() if row["table"] == table]))
        errors[table] = {
            "rms": float(np.sqrt(np.mean(cells**2))),
            "median": float(np.median(cells)),
        }
    return Study(base, list(rows.values()), errors, check_findings(list(rows.values())))


def _row(base: Scenario, results: dict, table: int, fleet: str, scale: int) -> Row:
    calm = results[table, fleet, 0, "priority"]["usd_per_day"]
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
        "extra_priority_usd_per_day": priority["usd_per_day"] - calm,
        "extra_economic_usd_per_day": economic["usd_per_day"] - calm,
        "reduction_usd_per_day": reduction,
        "tolerance_usd_per_day": sum(
            case["upper_usd_per_day"] - case["lower_usd_per_day"] for case in (priority, economic)
        ),
        "curtailed_share_priority": priority["curtailed_share"],
        "curtailed_share_economic": economic["curtailed_share"],
        "reduction_usd_per_mwh": reduction / more_gwh / 1000 if more_gwh > _TRACE_GWH else None,
        "reduction_kept_with_storage": None,
        "reduction_by_component_usd_per_day": {
            name: priority[f"{name}_usd_per_day"] - economic[f"{name}_usd_per_day"]
            for name in COMPONENTS
        },
        "published": published(table, fleet, scale),
    }

"""Solve a scenario for every combination of some values."""

import itertools
from collections.abc import Mapping, Sequence, Sized
from typing import Any

from exact_dp.solver import check_tolerance, default_tolerance
from gridbalance_env import GridBalanceError, Network, Scenario, load_scenario
from gridbalance_env.scenario.catalog import DEFAULT, SHORTHANDS, Model, ModelLike, load_model
from gridbalance_env.scenario.storage_levels import levels_for
from gridbalance_env.support.files import PathLike
from gridbalance_studies.cases import case_job, run_cases

_MOST_CASES = 100_000


def _flattened(result: Mapping[str, Any]) -> dict[str, Any]:
    """A case's result as one row of a table."""
    row: dict[str, Any] = {}
    for key, value in result.items():
        if key == "components_usd_per_day":
            row |= {f"{name}_usd_per_day": usd for name, usd in value.items()}
        elif isinstance(value, Mapping):
            row |= {f"{key}.{name}": figure for name, figure in value.items()}
        else:
            row[key] = value
    return row


def _levels_for_power(scenario: Scenario, edits: Mapping[str, Any]) -> dict[str, Any]:
    """A new power keeps the store's size, and takes other levels unless those are given."""
    if scenario.storage is None or "storage.levels" in edits:
        return {}
    if edits["storage.rate_gw"] == 0:
        return {"storage": None}
    energy_gwh = edits.get("storage.energy_gwh", scenario.storage.energy_gwh)
    levels = levels_for(scenario.storage, energy_gwh, edits["storage.rate_gw"])
    return {"storage.levels": levels}


def _case(base: Model, changes: Mapping[str, Any], point: Mapping[str, Any]) -> Model:
    """The base, which has had the `changes`, with one combination of values."""
    short = {key: value for key, value in point.items() if key in SHORTHANDS}
    dotted = {key: value for key, value in point.items() if key not in SHORTHANDS}
    if isinstance(base, Network):
        return load_model(base, dotted, **short)
    varied = load_scenario(base, **short)
    # A case without storage has no use for the storage's other values.
    edits = {
        k: v
        for k, v in {**changes, **dotted}.items()
        if varied.storage or not base.storage or not k.startswith("storage.")
    }
    if "storage_gwh" in short:  # it has chosen the levels and the rate, from the changed ones
        edits = {k: v for k, v in edits.items() if k in dotted or not k.startswith("storage.")}
    edits |= _levels_for_power(varied, edits) if "storage.rate_gw" in dotted else {}
    return load_scenario(varied, edits)


def sweep(
    scenario: ModelLike = DEFAULT,
    *,
    vary: Mapping[str, Sequence[Any]],
    changes: Mapping[str, Any] | None = None,
    tol: float | None = None,
    breakdown: bool = True,
    folder: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> list[dict[str, Any]]:
    """Solve every combination of values.

    Args:
        scenario: the scenario or the network to vary.
        vary: values by key: a keyword of `load_scenario`, such as "wind_scale", or a dotted key.
        changes: values by dotted key that hold in every case, also where "fleet" is varied.
        tol: the largest gap between the bounds on the optimal cost, relative to that cost. By
            default it is as in `exact_dp.solve`.
        breakdown: whether to add the cost components, the energy curtailed, the price and any CO2.
            A network gets the figures of `exact_dp.operation`.
        folder: where finished cases are kept, so that a rerun does only what is missing.
        scheduler: a Dask scheduler's address; by default, cases run in this process.
        progress: whether to show progress; by default, in a terminal.

    Returns:
        A row for each case: the varied values, the results, and `error`: None, or why it failed.

    Example:
        >>> import gridbalance_studies
        >>> bare, stored = gridbalance_studies.sweep("small", vary={"storage": [False, True]})
        >>> bare["usd_per_day"] > stored["usd_per_day"]
        True
    """
    changes = dict(changes or {})
    base = load_model(scenario, changes)
    tol = default_tolerance(isinstance(base, Network)) if tol is None else tol
    count = 1
    check_tolerance(tol)
    keys = [*(SHORTHANDS.get(key, key) for key in vary), *changes]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise GridBalanceError(f"{twice[0]} is both varied and set, or varied twice. Give it once.")
    for key, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Sized) or not len(values):
            raise GridBalanceError(f"Give a list of one or more values for '{key}'.")
        count *= len(values)
    if count > _MOST_CASES:
        raise GridBalanceError(f"That is {count:,} cases. Sweep at most {_MOST_CASES:,} at a time.")
    points = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    jobs = []
    for point in points:
        name = ", ".join(f"{key}={value}" for key, value in point.items())
        jobs.append(case_job(name, _case(base, changes, point), tol, breakdown))
    outcome = run_cases(jobs, folder, scheduler, progress)
    return [
        point
        | _flattened(outcome.results.get(job.key, {}))
        | {"error": outcome.failures.get(job.key)}
        for point, job in zip(points, jobs, strict=True)
    ]

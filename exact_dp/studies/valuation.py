"""What curtailment and storage save on a recorded grid: by the model, and on weeks it never saw."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from exact_dp.policies.tables import check_tables_fit
from exact_dp.scoring.adapters.entrant import enter
from exact_dp.scoring.sampled import through_record
from exact_dp.solver import solve
from exact_dp.studies.sweeps import case_job, run_cases
from gridbalance_env import GridBalanceError, Scenario, load_scenario
from gridbalance_env.model import yardsticks
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.dynamics import COMMITTED, LEVEL
from gridbalance_env.simulation.info import COST
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.errors import whole_number
from gridbalance_env.support.files import PathLike
from gridbalance_env.support.progress import Report, reporter

if TYPE_CHECKING:
    from gridbalance_env.data import Fit, GridSeries

Case = tuple[bool, bool]  # whether curtailment is allowed, and whether there is storage
# Each saving is the first case's cost less the second's.
SAVINGS: dict[str, tuple[Case, Case]] = {
    "curtailment": ((False, False), (True, False)),
    "storage": ((False, False), (False, True)),
    "both": ((False, False), (True, True)),
    "curtailment, given storage": ((False, True), (True, True)),
    "storage, given curtailment": ((True, False), (True, True)),
}
_LEAST_DAYS = 4  # on each side of the split
_BASELOAD_STEP = 0.2  # of the slow plants' capacity
_CYCLING_FACTORS = (0.25, 2.0)  # the first is the one that reproduces the paper's tables
_RESAMPLES = 4000


@dataclass(frozen=True, eq=False)
class Valuation:
    """What `value` returns. Money is in dollars a day.

    Attributes:
        savings: a row for each saving: its `name`, `model_usd_per_day`, `replay_usd_per_day`,
            `replay_ci95`, and `agree`, which says whether the model's lies in that interval.
        sensitivity: the model's savings, by name, with one `key` of the plant at another `value`.
        fit: the model that was priced, with what it assumed. Its chains have the record's variance.
        planning_scenario: the wider model that the replayed policies planned with.
        replayed: the days that the fit never saw.
        warnings: what to look into, with each disagreement.
    """

    savings: list[dict[str, Any]]
    sensitivity: list[dict[str, Any]]
    fit: "Fit"
    planning_scenario: Scenario
    replayed: "GridSeries"
    warnings: tuple[str, ...]


def block_interval(daily: np.ndarray) -> tuple[float, float]:
    """A 95% interval for the mean of days that resemble their neighbours.

    Blocks of days are drawn round a circle. A short record has few blocks, so their spread is
    scaled up, and read as Student's.
    """
    from scipy import stats

    count = len(daily)
    length = max(round(math.sqrt(len(daily))), 1)
    starts = np.random.default_rng(0).integers(count, size=(_RESAMPLES, -(-count // length), 1))
    days = (starts + np.arange(length)).reshape(_RESAMPLES, -1)[:, :count] % count
    blocks = count / length
    error = daily[days].mean(axis=1).std() * math.sqrt(blocks / (blocks - 1))
    half = float(stats.t.ppf(0.975, blocks - 1) * error)
    return float(daily.mean()) - half, float(daily.mean()) + half


def _cases(scenario: Scenario) -> dict[Case, Scenario]:
    cases = {}
    for storage in [False, True] if scenario.storage else [False]:
        cases[False, storage] = load_scenario(scenario, storage=storage, curtailment="priority")
        cases[True, storage] = load_scenario(scenario, storage=storage, curtailment="economic")
    return cases


def _savings(usd: Mapping[Case, Any]) -> dict[str, Any]:
    savings = {}
    for name, (without, with_it) in SAVINGS.items():
        if without in usd and with_it in usd:
            savings[name] = usd[without] - usd[with_it]
    return savings


def _split(series: "GridSeries", replay_days: int | None) -> tuple["GridSeries", "GridSeries"]:
    """The days to fit, and the whole days after them."""
    day = np.timedelta64(1, "D")
    end = (series.frame.index[-1] + np.timedelta64(series.step_minutes, "m")).normalize()
    days = int((end - series.frame.index[0]) / day)
    if days < 2 * _LEAST_DAYS:
        raise GridBalanceError(
            f"The record spans {days} whole days. Fitting some and replaying the rest takes "
            f"{2 * _LEAST_DAYS} at least, and is best with about eight weeks."
        )
    replay_days = days // 2 if replay_days is None else replay_days
    cut = end - day * whole_number("--replay-days", replay_days, _LEAST_DAYS, days - _LEAST_DAYS)
    return series.between(end=cut), series.between(cut, end)


def _daily_costs(
    scenario: Scenario, record: "GridSeries", label: str, report: Report
) -> np.ndarray:
    """The DP policy's cost on each day, with running plant and water carried from day to day.

    A block is carried at its cycling cost and water at the price of the peakers that it replaces,
    so that no day pays for the next, and the store's first filling is no saving.
    """
    simulator = Simulator(1, True, scenario, series=record)
    report(f"{label}: solving", 0.0)
    policy = solve(scenario, progress=False).continuous_policy
    obs, info = through_record(enter(policy, simulator.codec, 1, 1), simulator, label, report)
    grid = simulator.grid
    midnights = np.vstack([obs[::PERIODS_PER_DAY], simulator.observe()]).astype(float)
    assets = midnights[:, COMMITTED] * grid.blocks * grid.start_usd
    assets += midnights[:, LEVEL] * grid.top_level * yardsticks.water_usd(grid)
    return info[COST].reshape(-1, PERIODS_PER_DAY).sum(axis=1) - np.diff(assets)


def _variations(scenario: Scenario) -> list[tuple[str, float]]:
    step_gw = _BASELOAD_STEP * scenario.fleet.capacity_gw
    cycling = scenario.fleet.cycling_usd_per_mw
    baseloads = [("baseload_gw", scenario.baseload_gw + sign * step_gw) for sign in (-1, 1)]
    return baseloads + [
        ("fleet.cycling_usd_per_mw", factor * cycling) for factor in _CYCLING_FACTORS
    ]


def _model_savings(
    scenario: Scenario, folder: PathLike | None, scheduler: str | None, progress: bool | None
) -> list[dict[str, float]]:
    """For the scenario, and then for each of its variations."""
    models = [
        scenario,
        *(load_scenario(scenario, dict([change])) for change in _variations(scenario)),
    ]
    labels = ["as assumed", *(f"{key}={number:.4g}" for key, number in _variations(scenario))]
    cases = [_cases(model) for model in models]
    jobs = [
        case_job(f"{label}, {_describe(case)}", model, breakdown=False)
        for label, each in zip(labels, cases, strict=True)
        for case, model in each.items()
    ]
    results = iter(run_cases(jobs, folder, scheduler, progress).check())
    return [_savings({case: next(results)["usd_per_day"] for case in each}) for each in cases]


def _describe(case: Case) -> str:
    words = {True: "with", False: "no"}
    curtails, stores = case
    return f"{words[curtails]} curtailment, {words[stores]} storage"


def _disagreements(
    savings: list[dict[str, Any]], fitted: "GridSeries", replayed: "GridSeries"
) -> list[str]:
    if not (names := [row["name"] for row in savings if not row["agree"]]):
        return []
    before, after = (s.mean_load_gw - s.mean_wind_gw - s.mean_solar_gw for s in (fitted, replayed))
    return [
        f"The model and the replay disagree on: {'; '.join(names)}. Load less renewables averaged "
        f"{before:.4g} GW in the fitted days and {after:.4g} GW in the replayed ones, while the "
        "baseload stayed as it was. Treat the two figures as a range."
    ]


def value(
    *sources: Any,
    replay_days: int | None = None,
    fleet: str | None = None,
    capacity_gw: float | None = None,
    baseload_gw: float | None = None,
    storage_gwh: float | None = None,
    storage_gw: float | None = None,
    weather_states: int | None = None,
    changes: Mapping[str, Any] | None = None,
    folder: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    **reading: Any,
) -> Valuation:
    """Price curtailment and storage, alone and together, on a grid's own record.

    The earlier days are fitted and the model is solved. Its policies then run through the later
    days, which shows whether the model's savings come true.

    Args:
        sources: files or DataFrames, or one `GridSeries`.
        replay_days: how many days at the end to keep from the fit; by default, half.
        fleet: as for `gridbalance_env.data.fit`, as are the next six.
        capacity_gw: the slow plants' capacity.
        baseload_gw: the output that never changes.
        storage_gwh: the storage's size; 0 for none.
        storage_gw: the storage's power.
        weather_states: the most joint levels that the chains may have.
        changes: other values by dotted key.
        folder: where solved cases are kept, so that a rerun does only what is missing.
        scheduler: a Dask scheduler's address; by default, cases run in this process.
        progress: whether to show progress; by default, in a terminal.
        **reading: the keywords of `gridbalance_env.data.read_series`.

    Returns:
        The `Valuation`.

    Example:
        >>> import exact_dp
        >>> from gridbalance_env.data import sample_record
        >>> coarse = {"weather_states": 27, "changes": {"fleet.levels": 5}}  # for speed
        >>> found = exact_dp.value(sample_record(days=14), storage_gwh=0, **coarse)
        >>> [row["name"] for row in found.savings]
        ['curtailment']
    """
    from gridbalance_env import data

    if "curtailment" in (changes or {}):
        raise GridBalanceError("value tries both curtailment policies. Do not set curtailment.")
    given = len(sources) == 1 and isinstance(sources[0], data.GridSeries) and not reading
    fitted, replayed = _split(
        sources[0] if given else data.read_series(*sources, **reading), replay_days
    )
    plant: dict[str, Any] = {
        "fleet": fleet,
        "capacity_gw": capacity_gw,
        "baseload_gw": baseload_gw,
        "storage_gwh": storage_gwh,
        "storage_gw": storage_gw,
        "weather_states": weather_states,
        "changes": changes,
    }
    pricing, planning = (data.fit(fitted, chains=kind, **plant) for kind in ("record", "forecast"))
    check_tables_fit(planning.scenario)
    replayed.periods()  # a long gap is refused before any work

    model, *varied = _model_savings(pricing.scenario, folder, scheduler, progress)
    with reporter(progress) as report:
        daily = {
            case: _daily_costs(scenario, replayed, f"Replaying {_describe(case)}", report)
            for case, scenario in _cases(planning.scenario).items()
        }
    savings = []
    for name, saved in _savings(daily).items():
        low, high = block_interval(saved)
        slack = 2e-6 * abs(daily[False, False].mean())  # the solver's tolerance, on both sides
        row = {
            "name": name,
            "model_usd_per_day": model[name],
            "replay_usd_per_day": float(saved.mean()),
            "replay_ci95": (low, high),
            "agree": bool(low - slack <= model[name] <= high + slack),
        }
        savings.append(row)
    sensitivity = [
        {"key": key, "value": number, "savings_usd_per_day": saved}
        for (key, number), saved in zip(_variations(pricing.scenario), varied, strict=True)
    ]
    warnings = (*pricing.warnings, *_disagreements(savings, fitted, replayed))
    return Valuation(savings, sensitivity, pricing, planning.scenario, replayed, warnings)

"""Run the suite, and rank its entries."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents import by_name
from agents.leaderboard.entries import DP, Entry, Runner, runners_of, score_baseline, score_control
from agents.leaderboard.histories import History
from agents.networks.agent import shipped_files
from gridbalance_env import GridBalanceError, Scenario, load_scenario
from gridbalance_env.support.files import PathLike
from gridbalance_env.support.jobs import Job, run_jobs

# Changing the grids, the budget, the rule or the summary takes a new version.
VERSION = 1
SUITE_GRIDS = ("miso-ngcc", "miso-coal", "miso-paper", "miso-coal-x4-priority", "ercot-2023-spring")
BUDGET_STEPS = 50_000_000
_LEAST_USD = 1.0  # a smaller regret counts as this, so that ratios and their logarithms exist
_RESAMPLES = 4000
_GAP = "optimality_gap_usd_per_day"  # what entries are ranked by; on the lattice it is the regret


@dataclass(frozen=True)
class Standings:
    """What `suite` returns. `docs/suite.md` lists the keys.

    Attributes:
        version: the suite's; None if other grids than its five were scored.
        budget_steps: the environment steps that an agent may be trained for, on each grid.
        grids: by name, the `optimum_usd_per_day` and the tuned rule's regret and optimality gap.
        entries: the best first, each with its `summary` and, under `grids`, each agent's figures.
        continuous: whether they were scored in `GridBalanceContinuous-v0`.
    """

    version: int | None
    budget_steps: int
    grids: dict[str, dict[str, float]]
    entries: list[dict[str, Any]]
    continuous: bool = False


def summarise(ratios: Sequence[Sequence[float]]) -> tuple[float, tuple[float, float] | None]:
    """The geometric mean over grids of the mean ratio over seeds, and a 95% interval over seeds.

    Each grid's seeds are resampled on their own. With one seed on any grid there is no interval.
    """
    summary = float(np.exp(np.mean([np.log(np.mean(seeds)) for seeds in ratios])))
    if min(map(len, ratios)) < 2:
        return summary, None
    generator = np.random.default_rng(0)
    means = [generator.choice(seeds, (_RESAMPLES, len(seeds))).mean(axis=1) for seeds in ratios]
    low, high = np.exp(np.quantile(np.log(means).mean(axis=0), [0.025, 0.975])).tolist()
    return summary, (low, high)


def _row(
    name: str,
    track: str,
    runners: list[Runner],
    results: dict[str, Any],
    rule_usd: dict[str, float],
) -> dict[str, Any]:
    """One entry of `Standings`, from the jobs' results and the rule's gap on each grid."""
    runs: dict[str, list[dict[str, Any]]] = {}
    for runner in runners:
        run = dict(results[runner.job.key])
        del run["grid"]
        run["steps"] = runner.history.steps
        run["ratio_to_rule"] = max(run[_GAP], _LEAST_USD) / max(rule_usd[runner.grid], _LEAST_USD)
        runs.setdefault(runner.grid, []).append(run)

    grids = {}
    for grid, own in runs.items():
        keys = "regret_usd_per_day", _GAP, "ratio_to_rule"
        means = {key: float(np.mean([run[key] for run in own])) for key in keys}
        grids[grid] = means | {"runs": own}
    summary = interval = None
    if len(runs) == len(rule_usd):
        summary, interval = summarise([[r["ratio_to_rule"] for r in own] for own in runs.values()])
    return {
        "name": name,
        "track": track,
        "summary": summary,
        "summary_ci95": interval,
        "within_budget": _within_budget(runners),
        "grids": grids,
    }


def _within_budget(runners: list[Runner]) -> bool | None:
    """One agent over the budget settles it. Otherwise one with unknown steps leaves it open."""
    answers = [runner.history.within(BUDGET_STEPS) for runner in runners]
    if False in answers:
        return False
    return None if None in answers else True


def _shipped_entries(scenarios: dict[str, Scenario], continuous: bool) -> list[Entry]:
    files = {grid: shipped_files(scenario) for grid, scenario in scenarios.items()}
    entries = []
    for name in ("ppo-continuous", "sac") if continuous else ("ppo", "plain"):
        if agents := {grid: own[name] for grid, own in files.items() if name in own}:
            entries.append(Entry(f"shipped {name}", agents))
    return entries


def _control_runners(scenarios: dict[str, Scenario]) -> list[Runner]:
    """The control goes beside the shipped agents, so a trial on other grids has none."""
    runners = []
    for grid, scenario in scenarios.items():
        if shipped_files(scenario):
            job = Job(f"the control on {grid}", score_control, {"scenario": scenario.to_dict()})
            runners.append(Runner(grid, job, True, True, History(steps=0)))
    return runners


def _baseline_runners(name: str, scenarios: dict[str, Scenario], continuous: bool) -> list[Runner]:
    if not (continuous and name == DP):
        by_name.check_baseline(name)
    runners = []
    for grid, scenario in scenarios.items():
        arguments = {"scenario": scenario.to_dict(), "name": name, "version": VERSION}
        job = Job(f"{name} on {grid}", score_baseline, arguments | {"continuous": continuous})
        runners.append(Runner(grid, job, True, False, History(steps=0)))
    return runners


def suite(
    entries: Sequence[Entry] = (),
    *,
    grids: Sequence[str] = SUITE_GRIDS,
    baselines: Sequence[str] = by_name.QUICK_BASELINES,
    shipped: bool = True,
    folder: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    continuous: bool = False,
) -> Standings:
    """Score entries on the benchmark's five grids, beside the baselines and our shipped agents.

    Args:
        entries: an `Entry` for each algorithm.
        grids: other scenarios, by name or path, for a trial. The result then has no version.
        baselines: which to list. The rule always is, since it is the yardstick.
        shipped: whether to list our shipped agents of each track, and the assisted control.
        folder: where finished scores are kept, so that a rerun does only what is missing.
        scheduler: a Dask scheduler's address. Agents that are not files are scored here all the
            same, and anew each time.
        progress: whether to show progress; by default, in a terminal.
        continuous: score in `GridBalanceContinuous-v0`, and rank by the gap to its optimum. The
            lattice's DP policy is then listed too, and the control is not.

    Returns:
        The `Standings`.

    Example:
        >>> import agents
        >>> mine = agents.Entry("start all", {"small": lambda obs: [8, 1]}, steps=0)
        >>> standings = agents.suite([mine], grids=["small"], baselines=[])
        >>> [(entry["name"], round(entry["summary"])) for entry in standings.entries]
        [('rule', 1), ('start all', 175)]
    """
    scenarios = {str(grid): load_scenario(grid) for grid in grids}
    if not scenarios:
        raise GridBalanceError("Give at least one grid.")
    entries = [*entries, *_shipped_entries(scenarios, continuous)] if shipped else entries
    runners: list[tuple[str, str, list[Runner]]] = []
    for name in dict.fromkeys(["rule", *baselines, *([DP] if continuous else [])]):
        runners.append((name, "baseline", _baseline_runners(name, scenarios, continuous)))
    if shipped and not continuous and (controls := _control_runners(scenarios)):
        runners.append(("control, which learns nothing", "assisted", controls))
    for entry in entries:
        own = runners_of(entry, scenarios, continuous)
        shown_track = "assisted" if any(runner.assisted for runner in own) else "plain"
        runners.append((entry.name, entry.track or shown_track, own))

    # Jobs go grid by grid, so that each grid is solved once.
    everyone = sorted(
        (r for _, _, own in runners for r in own), key=lambda r: list(scenarios).index(r.grid)
    )
    portable = [runner.job for runner in everyone if runner.portable]
    local = [runner.job for runner in everyone if not runner.portable]
    results: dict[str, Any] = {}
    for jobs, place, cluster in (portable, folder, scheduler), (local, None, None):
        outcome = run_jobs(jobs, place, cluster, progress)
        results |= dict(zip((job.key for job in jobs), outcome.check(), strict=True))

    yardstick = {runner.grid: results[runner.job.key] for runner in runners[0][2]}
    rule = {grid: result[_GAP] for grid, result in yardstick.items()}
    rows = [_row(name, track, own, results, rule) for name, track, own in runners]
    rows.sort(key=lambda row: row["summary"] or np.inf)
    about = {
        grid: {
            **result["grid"],
            "rule_regret_usd_per_day": result["regret_usd_per_day"],
            "rule_optimality_gap_usd_per_day": rule[grid],
        }
        for grid, result in yardstick.items()
    }
    version = VERSION if set(scenarios) == set(SUITE_GRIDS) else None
    return Standings(version, BUDGET_STEPS, about, rows, continuous)

"""Run the suite, and rank its entries."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from agents import by_name
from agents.leaderboard import generalisation
from agents.leaderboard.entries import Entry, History, Runner, check_training_scenario, runners_of
from agents.leaderboard.scoring_jobs import score_baseline, score_control
from exact_dp.runtime.cores import cases_at_once
from exact_dp.runtime.jobs import Job, run_jobs
from exact_dp.runtime.shipped import FAMILY_AGENT, shipped_files
from exact_dp.scoring import DP
from gridbalance_env import GridBalanceError, Scenario, load_scenario
from gridbalance_env.scenario.family import PARAMETERS, TEST_GRIDS, name_of
from gridbalance_env.support.files import PathLike

# Changing the grids, the budget, the rule or the summary takes a new version.
VERSION = 1
SUITE_GRIDS = ("miso-ngcc", "miso-coal", "miso-paper", "miso-coal-x4-priority", "ercot-2023-spring")
BUDGET_STEPS = 50_000_000
_LEAST_USD = 1.0  # a smaller regret counts as this, so that ratios and their logarithms exist
_GAP = "optimality_gap_usd_per_day"  # the regret, under another name


@dataclass(frozen=True)
class Standings:
    """What `suite` returns. `docs/suite.md` lists the keys.

    Attributes:
        version: the suite's; None if other grids than its own were scored.
        budget_steps: the environment steps that an agent may be trained for: on each grid, or on
            the whole family.
        grids: by name, the `optimum_usd_per_day` and the tuned rule's regret and optimality gap.
        entries: the best first, each with its `summary` and, under `grids`, each agent's figures.
        continuous: whether they were scored in `GridBalanceContinuous-v0`.
        family: whether the grids are the family's, and each agent played all of them.
        training_grids: as `grids`, for the training grids on which any entry was scored.
    """

    version: int | None
    budget_steps: int
    grids: dict[str, dict[str, float]]
    entries: list[dict[str, Any]]
    continuous: bool = False
    family: bool = False
    training_grids: dict[str, dict[str, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Contestant:
    """An entry or a baseline, ready to be scored. In the family it plays its training grids too."""

    name: str
    track: str
    runners: list[Runner]
    on_training_grids: list[Runner] = field(default_factory=list)

    @property
    def is_external(self) -> bool:
        """Whether any of its agents was trained by other code than ours."""
        return any(runner.external for runner in self.runners)


def summarise(
    ratios: Sequence[Sequence[float]], shared_seeds: bool = False
) -> tuple[float, tuple[float, float] | None]:
    """The geometric mean over grids of the mean ratio over seeds, and a 95% interval over seeds.

    The interval is Student's, for the summary's first-order change with each ratio. Each grid's
    seeds are independent of the others', and have Welch's degrees of freedom. With `shared_seeds`
    one agent plays every grid, so each seed is one sample. One seed on any grid gives no interval.
    """
    summary = float(np.exp(np.mean([np.log(np.mean(seeds)) for seeds in ratios])))
    if min(map(len, ratios)) < 2:
        return summary, None
    effects = [np.divide(seeds, np.mean(seeds)) / len(ratios) for seeds in ratios]
    samples = [np.sum(effects, axis=0)] if shared_seeds else effects
    variances = np.array([each.var(ddof=1) / len(each) for each in samples])
    if not variances.any():
        return summary, (summary, summary)
    counts = np.array([len(each) for each in samples])
    freedom = variances.sum() ** 2 / (variances**2 / (counts - 1)).sum()
    margin = summary * float(special.stdtrit(freedom, 0.975) * np.sqrt(variances.sum()))
    return summary, (max(summary - margin, 0.0), summary + margin)


def _settled_usd(result: dict[str, Any]) -> float | None:
    """A regret that never settled may lie anywhere in its range, so it is no number."""
    return result[_GAP] if result["settled"] else None


def _mean(values: list[Any]) -> float | None:
    return None if None in values else float(np.mean(values))


def _figures(
    runners: list[Runner],
    results: dict[str, Any],
    rule_usd: dict[str, float | None],
    whole: bool,
    family: bool,
) -> dict[str, Any]:
    """An entry's summary and grids, from the jobs' results and the rule's gap on each grid."""
    runs: dict[str, list[dict[str, Any]]] = {}
    for runner in runners:
        run = dict(results[runner.job.key])
        del run["grid"]
        run["steps"] = runner.history.steps
        usd, rules = _settled_usd(run), rule_usd[runner.grid]
        run |= {"regret_usd_per_day": usd, _GAP: usd, "ratio_to_rule": None}
        if usd is not None and rules is not None:
            run["ratio_to_rule"] = max(usd, _LEAST_USD) / max(rules, _LEAST_USD)
        runs.setdefault(runner.grid, []).append(run)

    grids: dict[str, dict[str, Any]] = {}
    for grid, own in runs.items():
        keys = "regret_usd_per_day", _GAP, "ratio_to_rule", "episode_regret_usd"
        grids[grid] = {key: _mean([run[key] for run in own]) for key in keys} | {"runs": own}
    summary = interval = None
    if whole and all(each["ratio_to_rule"] is not None for each in grids.values()):
        ratios = [[run["ratio_to_rule"] for run in own] for own in runs.values()]
        summary, interval = summarise(ratios, shared_seeds=family)
    return {"summary": summary, "summary_ci95": interval, "grids": grids}


def _within_budget(runners: list[Runner]) -> bool | None:
    """One agent over the budget settles it. Otherwise one with unknown steps leaves it open."""
    answers = [runner.history.within(BUDGET_STEPS) for runner in runners]
    if False in answers:
        return False
    return None if None in answers else True


def _shipped_entries(scenarios: dict[str, Scenario], continuous: bool) -> list[Entry]:
    files = {grid: shipped_files(scenario) for grid, scenario in scenarios.items()}
    entries = []
    for name in ("ppo-continuous", "sac", "pathwise") if continuous else ("ppo", "plain"):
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


def _entered(
    entry: Entry, scenarios: dict[str, Scenario], continuous: bool, family: bool
) -> _Contestant:
    at_home = []
    if family:
        runners = generalisation.runners_on(entry, scenarios)
        training_grids = generalisation.training_grids_of(entry, runners)
        is_trial = set(scenarios) != set(map(name_of, TEST_GRIDS))
        if training_grids and (entry.training_grids is not None or not is_trial):
            at_home = generalisation.runners_on(entry, training_grids)
    else:
        if entry.training_grids is not None or not entry.context:
            raise GridBalanceError(
                f"{entry.name} has `training_grids` or `context=False`, which are for the family. "
                "Leave them out, or run the suite with `family=True`."
            )
        runners = runners_of(entry, scenarios, continuous)
        check_training_scenario(runners, scenarios)
    shown_track = "assisted" if any(runner.assisted for runner in runners) else "plain"
    return _Contestant(entry.name, entry.track or shown_track, runners, at_home)


def _contestants(
    entries: Sequence[Entry],
    scenarios: dict[str, Scenario],
    baselines: Sequence[str],
    shipped: bool,
    continuous: bool,
    family: bool,
) -> list[_Contestant]:
    """The rule comes first."""
    found = [
        _Contestant(name, "baseline", _baseline_runners(name, scenarios, continuous))
        for name in dict.fromkeys(["rule", *baselines, *([DP] if continuous else [])])
    ]
    if shipped and family:
        entries = [*entries, Entry(f"shipped {FAMILY_AGENT.stem}", FAMILY_AGENT)]
    elif shipped:
        entries = [*entries, *_shipped_entries(scenarios, continuous)]
        if not continuous and (controls := _control_runners(scenarios)):
            found.append(_Contestant("control, which learns nothing", "assisted", controls))
    return found + [_entered(entry, scenarios, continuous, family) for entry in entries]


def _run(
    runners: list[Runner],
    folder: PathLike | None,
    scheduler: str | None,
    progress: bool | None,
    at_once: int,
) -> dict[str, Any]:
    """Each job's result by its key. So many of our own policies are scored side by side."""
    grids = list(dict.fromkeys(runner.grid for runner in runners))
    batches: dict[tuple[bool, int], list[Job]] = {}
    # Jobs go grid by grid, so that a grid's solution serves them all.
    for runner in sorted(runners, key=lambda runner: grids.index(runner.grid)):
        kind = runner.portable, 1 if runner.external else at_once
        batches.setdefault(kind, []).append(runner.job)
    results: dict[str, Any] = {}
    for (portable, count), jobs in batches.items():
        place, cluster = (folder, scheduler) if portable else (None, None)
        outcome = run_jobs(jobs, place, cluster, progress, at_once=count)
        results |= dict(zip((job.key for job in jobs), outcome.check(), strict=True))
    return results


def _about(rule: list[Runner], results: dict[str, Any], family: bool) -> dict[str, Any]:
    """The `grids` of `Standings`, from the rule's results."""
    about = {}
    for runner in rule:
        result = results[runner.job.key]
        about[runner.grid] = {
            **result["grid"],
            "rule_regret_usd_per_day": _settled_usd(result),
            "rule_optimality_gap_usd_per_day": _settled_usd(result),
        }
        if family:
            scenario = load_scenario(runner.grid)
            about[runner.grid] |= {each.key: each.of(scenario) for each in PARAMETERS}
    return about


def suite(
    entries: Sequence[Entry] = (),
    *,
    grids: Sequence[str] | None = None,
    baselines: Sequence[str] = by_name.QUICK_BASELINES,
    shipped: bool = True,
    folder: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    continuous: bool = False,
    family: bool = False,
) -> Standings:
    """Score entries on the benchmark's five grids, beside the baselines and our shipped agents.

    Args:
        entries: an `Entry` for each algorithm.
        grids: other scenarios, by name or path, for a trial. The result then has no version.
        baselines: which to list. The rule always is, since summaries are relative to it.
        shipped: whether to list our shipped agents of each track, and the assisted control.
        folder: where finished scores are kept, so that a rerun does only what is missing.
        scheduler: a Dask scheduler's address. Agents that are not files are scored here all the
            same, and anew each time.
        progress: whether to show progress; by default, in a terminal.
        continuous: score in `GridBalanceContinuous-v0`, and rank by the gap to its optimum. The
            lattice's DP policy is then listed too, and the control is not.
        family: score one agent on all 16 test grids of `GridBalanceFamily-v0`, and on up to 16 of
            its training grids if those are known. A trial on other `grids` plays training grids
            only if its entry states them.

    Returns:
        The `Standings`.

    Example:
        >>> import agents
        >>> mine = agents.Entry("start all", {"small": lambda obs: [8, 1]}, steps=0)
        >>> standings = agents.suite([mine], grids=["small"], baselines=[])
        >>> [(entry["name"], round(entry["summary"])) for entry in standings.entries]
        [('rule', 1), ('start all', 175)]
    """
    if family and continuous:
        raise GridBalanceError("The family is on the lattice. Leave `continuous` out.")
    own_grids = tuple(map(name_of, TEST_GRIDS)) if family else SUITE_GRIDS
    grids = own_grids if grids is None else grids
    if family:
        scenarios = generalisation.by_name(grids)
    else:
        scenarios = {str(grid): load_scenario(grid) for grid in grids}
    if not scenarios:
        raise GridBalanceError("Give at least one grid.")

    contestants = _contestants(entries, scenarios, baselines, shipped, continuous, family)
    at_home = [runner for each in contestants for runner in each.on_training_grids]
    training_grids = generalisation.by_name(dict.fromkeys(runner.grid for runner in at_home))
    rule = contestants[0].runners
    rule_at_home = _baseline_runners("rule", training_grids, continuous)
    everyone = [runner for each in contestants for runner in each.runners]
    at_once = cases_at_once(scenarios[rule[0].grid].states) if family else 1
    results = _run([*everyone, *rule_at_home, *at_home], folder, scheduler, progress, at_once)

    rule_usd = {
        runner.grid: _settled_usd(results[runner.job.key]) for runner in [*rule, *rule_at_home]
    }
    rows = []
    for each in contestants:
        whole = {runner.grid for runner in each.runners} == set(scenarios)
        row = {
            "name": each.name,
            "track": each.track,
            "within_budget": _within_budget(each.runners),
            "notes": [generalisation.UNKNOWN_PAST] if family and each.is_external else [],
        }
        row |= _figures(each.runners, results, rule_usd, whole, family)
        if family:
            home = each.on_training_grids
            figures = _figures(home, results, rule_usd, bool(home), family)
            row |= {f"training_{key}": value for key, value in figures.items()}
        rows.append(row)
    rows.sort(key=lambda row: row["summary"] or np.inf)
    return Standings(
        VERSION if set(scenarios) == set(own_grids) else None,
        BUDGET_STEPS,
        _about(rule, results, family),
        rows,
        continuous,
        family,
        _about(rule_at_home, results, family),
    )

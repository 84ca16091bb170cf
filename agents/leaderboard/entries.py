"""An entry to the suite, and the jobs that score its agents wherever they run."""

import base64
import functools
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from agents import by_name
from agents.networks.agent import FILE_NAME, Agent
from exact_dp import Solution, solve
from exact_dp.scoring.adapters.libraries import Transformed, adapted, statistics_beside
from exact_dp.scoring.scorer import Scorer
from gridbalance_env import GridBalanceError, Scenario, assist, load_scenario
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.files import read_bytes
from gridbalance_env.support.jobs import Job

TRACKS = ("plain", "assisted")


@dataclass(frozen=True)
class Entry:
    """One algorithm's agents, for `suite`.

    Attributes:
        name: as the leaderboard shows it.
        agents: by grid, one agent or a list with one for each seed. Each is a path, as
            `gridbalance compare --agent` takes, or anything that `exact_dp.score` takes.
        track: "plain" if it was trained in the environment as it is; "assisted" if with any of our
            wrappers. By default, what the agents' spaces show.
        steps: the environment steps that each agent was trained for, where they do not record it.
        wrapped: whether its agents take the features and the menu of `gridbalance_env.assist`,
            where they have no spaces to show it.
    """

    name: str
    agents: Mapping[str, Any]
    track: str | None = None
    steps: int | None = None
    wrapped: bool = False


@dataclass(frozen=True)
class Runner:
    """One agent on one grid. The job's result can be kept only if its key stands for the agent."""

    grid: str
    job: Job
    portable: bool
    assisted: bool
    steps: int | None


@functools.lru_cache(maxsize=1)
def _solution(scenario: Scenario) -> Solution:
    return solve(scenario, progress=False)


def _figures(policy: Any, scenario: Scenario, wrapped: bool = False) -> dict[str, Any]:
    solution = _solution(scenario)
    score = Scorer(solution, wrapper=assist if wrapped else None).score("the agent", policy)
    keys = "regret_usd_per_day", "regret_ci95", "method", "notes"
    return {key: getattr(score, key) for key in keys} | {
        "optimum_usd_per_day": solution.usd_per_day
    }


def score_baseline(scenario: dict[str, Any], name: str, version: int) -> dict[str, Any]:
    """A job. `version` is the suite's, so that its results are kept apart from another's."""
    model = load_scenario(scenario)
    return _figures(by_name.baseline(name, model, progress=False), model)


def score_files(scenario: dict[str, Any], files: list[list[str]], wrapped: bool) -> dict[str, Any]:
    """A job. The first of the [name, content] pairs is the agent, and any other its statistics."""
    model = load_scenario(scenario)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name, _ in files]
        for path, (_, content) in zip(paths, files, strict=True):
            path.write_bytes(base64.b64decode(content))
        ((_, policy),) = by_name.agents_at(
            str(paths[0]), model, False, wrapper=assist if wrapped else None
        )
    return _figures(policy, model, wrapped)


def _files_of(source: Any) -> list[Path]:
    """The agent files that a path stands for. A folder may hold runs, or zips."""
    if not isinstance(source, str | PathLike) or by_name.is_import(str(source)):
        return []
    path = Path(source)
    if not path.is_dir():
        return [path] if path.exists() or by_name.is_zip(str(path)) else []
    by_name.warn_of_unfinished(str(path))
    found = [
        file
        for pattern in (FILE_NAME, f"*/{FILE_NAME}", "*.zip", "*/*.zip")
        for file in sorted(path.glob(pattern))
    ]
    if not found:
        raise GridBalanceError(f"{path} holds no finished run and no zip. Check the path.")
    return found


def _runner(entry: Entry, grid: str, scenario: Scenario, source: Any, number: int) -> Runner:
    name, wrapper = f"{entry.name} on {grid}, agent {number}", assist if entry.wrapped else None
    policy = source
    if isinstance(source, str | PathLike):
        ((_, policy),) = by_name.agents_at(str(source), scenario, False, wrapper=wrapper)
    ready, view, _ = adapted(policy, Codec(scenario), wrapper=wrapper)
    if isinstance(ready, Agent):
        steps, assisted = ready.record["steps"], True
    else:
        model = ready.model if isinstance(ready, Transformed) else ready
        steps, assisted = getattr(model, "num_timesteps", None) or entry.steps, view.assisted
    if isinstance(source, Path) and source.is_file():
        paths = {f"agent{source.suffix}": source}
        if isinstance(ready, Transformed) and (statistics := statistics_beside(source)):
            paths["vecnormalize.pkl"] = statistics
        files = [
            [key, base64.b64encode(read_bytes(path, 2000)).decode()] for key, path in paths.items()
        ]
        arguments = {"scenario": scenario.to_dict(), "files": files, "wrapped": entry.wrapped}
        return Runner(grid, Job(name, score_files, arguments), True, assisted, steps)

    def score_here(identity: int) -> dict[str, Any]:
        return _figures(policy, scenario, entry.wrapped)

    return Runner(grid, Job(name, score_here, {"identity": id(score_here)}), False, assisted, steps)


def runners_of(entry: Entry, grids: Mapping[str, Scenario]) -> list[Runner]:
    """Load and check every agent of an entry."""
    if entry.track not in (None, *TRACKS):
        raise GridBalanceError(f"Unknown track {entry.track!r}. Choose plain or assisted.")
    if unknown := [grid for grid in entry.agents if grid not in grids]:
        raise GridBalanceError(
            f"{entry.name} has agents for {unknown[0]}, which is not among the grids: "
            f"{', '.join(grids)}."
        )
    runners = []
    for grid, given in entry.agents.items():
        listed = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
        sources = [each for source in listed for each in _files_of(source) or [source]]
        runners += [
            _runner(entry, grid, grids[grid], source, n) for n, source in enumerate(sources, 1)
        ]
    if not runners:
        raise GridBalanceError(f"{entry.name} has no agents. Give one for each grid.")
    if entry.track == "plain" and any(runner.assisted for runner in runners):
        raise GridBalanceError(
            f"{entry.name} was trained with our wrappers, so it cannot enter the plain track. "
            "Enter it as assisted."
        )
    return runners

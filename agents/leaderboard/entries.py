"""An entry to the suite: load and check its agents, and make a job for each."""

import base64
import functools
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Any

from agents import by_name
from agents.leaderboard.scoring_jobs import figures_of, score_files
from agents.neural.agent import FILE_NAME, TRACKS, Agent
from agents.training import sb3_internals
from exact_dp.runtime.jobs import Job
from exact_dp.scoring import Submission, is_sb3_model
from gridbalance_env import GridBalanceError, Scenario, assist
from gridbalance_env.scenario.families import GridFamily
from gridbalance_env.scenario.family import Grids
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.marks import marks_of
from gridbalance_env.support.files import read_bytes
from gridbalance_env.wrapping import Wrapper

# What an agent shows of its own training: how long it was, and which run it came from.


@dataclass(frozen=True)
class History:
    """One agent's training. Whatever it does not record is None.

    Attributes:
        steps: the environment steps, over all copies.
        rollout_steps: how many steps it takes at once. It can overshoot a limit by less than this.
        began: when its last call of `learn` began.
        progress: its counters, which differ between the checkpoints of a run.
        grids: the numbers of the family's grids that it trained on.
    """

    steps: int | None = None
    rollout_steps: int = 1
    seed: int | None = None
    began: float | None = None
    progress: tuple[int, int] | None = None
    grids: Grids | None = None

    def within(self, budget_steps: int) -> bool | None:
        """Whether training stopped with the rollout that reached the budget, or sooner."""
        if self.steps is None:
            return None
        return self.steps - self.rollout_steps < budget_steps


def history_of(policy: Any, stated_steps: int | None) -> History:
    """All that a policy's record, counters and spaces show."""
    if isinstance(policy, Agent):
        terms = policy.record.get("family", {})
    else:
        terms = marks_of(getattr(policy, "action_space", None)).get("Family", {})
    grids = None
    if terms.get("grids"):
        members = GridFamily(**terms)
        grids = (tuple(members.held_out()) or None) if members.scenarios else members.numbers
    return replace(_counted(policy, stated_steps), grids=grids)


def _counted(policy: Any, stated_steps: int | None) -> History:
    """A counter can be reset and a statement can be modest, so the greater of the two counts."""
    if isinstance(policy, Agent):
        record = policy.record
        steps = max(record["steps"], stated_steps or 0)
        return History(steps, record["settings"]["envs"], record["seed"])
    if not is_sb3_model(policy):
        counter = getattr(policy, "num_timesteps", None)
        return History(max(counter, stated_steps or 0) if counter else stated_steps)

    counter = policy.num_timesteps
    updates = sb3_internals.updates_made(policy)
    if hasattr(policy, "rollout_buffer"):
        rollout_steps = policy.n_envs * policy.n_steps
        rollouts = updates // getattr(policy, "n_epochs", 1)
        was_reset = rollouts * policy.n_steps > counter // policy.n_envs
    else:
        rollout_steps = policy.n_envs * getattr(getattr(policy, "train_freq", None), "frequency", 1)
        was_reset = False
    if stated_steps is not None:
        known = max(counter, stated_steps)
    else:
        known = None if was_reset or not counter else counter
    return History(known, rollout_steps, policy.seed, policy.start_time or None, (counter, updates))


def refuse_shared_runs(histories: dict[str, History]) -> None:
    """The agents of one grid, by name, stand for separate seeds. Checkpoints of a run do not."""
    for (first_name, first), (second_name, second) in combinations(histories.items(), 2):
        if first.began is not None and first.began == second.began:
            reason = "come from one call of learn"
        elif first.seed is not None and first.seed == second.seed:
            reason = f"both have the seed {first.seed}"
        elif first.seed is None and second.seed is None and first.progress != second.progress:
            reason = "have no seed, and trained for different lengths"
        else:
            continue
        raise GridBalanceError(
            f"{first_name} and {second_name} {reason}, so they may be checkpoints of one run. "
            "Give one agent for each run, and each run a seed of its own."
        )


# Entries, and their jobs.


@dataclass(frozen=True)
class Entry:
    """One algorithm's agents, for `suite`.

    Attributes:
        name: as the leaderboard shows it.
        agents: by grid, one agent or a list with one for each seed. Each is the path of
            a zip, an agent file or a folder of runs, or anything that `exact_dp.score` takes. For
            the family, the one agent or list that plays every grid.
        track: "plain" if it was trained in the environment as it is; "assisted" if with any help
            from the grid's model. By default, what the agents' spaces and environments show.
        steps: the environment steps that each agent was trained for. An agent that records
            more counts with those.
        wrapped: whether its agents take the features and the menu of `gridbalance_env.assist`,
            where they have no spaces to show it.
        env: a function that makes the agents' own wrapped environment. If
            it takes an argument, that is the grid. Or such a function for each grid, by name.
        wrapper: in place of `env`, a function that wraps any grid's environment.
        deterministic: False draws the policy's actions at random, as in its training.
        context: for the family, False if its agents take observations without the context, where
            they have no spaces to show it.
        training_grids: for the family, the range or list of grids that its agents trained on,
            where they do not record it.
        method: "sampled" plays each agent in one long run, as `exact_dp.score` then does.
    """

    name: str
    agents: Any
    track: str | None = None
    steps: int | None = None
    wrapped: bool = False
    env: Any = None
    wrapper: Wrapper | None = None
    deterministic: bool = True
    context: bool = True
    training_grids: Sequence[int] | None = None
    method: str | None = None


@dataclass(frozen=True)
class Runner:
    """One agent on one grid. The job's result can be kept only if its key stands for the agent."""

    grid: str
    job: Job
    portable: bool
    assisted: bool
    history: History
    trained_on: Scenario | None = None  # the scenario of a live model's environment
    external: bool = False  # whether it is anyone else's policy, which may not run beside another
    test_grids_met: Sequence[int] = ()  # in any copy of a live model's environment


def _files_of(source: Any) -> list[Path]:
    """The agent files that a path stands for. A folder may hold runs, or zips."""
    if not isinstance(source, str | PathLike) or by_name.is_import(str(source)):
        return []
    path = Path(source)
    if not path.is_dir():
        return [path] if path.exists() or by_name.is_zip(str(path)) else []
    by_name.warn_of_unfinished(str(path))
    runs = [*path.glob(FILE_NAME), *sorted(path.glob(f"*/{FILE_NAME}"))]
    found = [*runs, *by_name.zips_in(str(path)).values()]
    if not found:
        raise GridBalanceError(f"{path} holds no finished run and no zip. Check the path.")
    return found


def _env_for(entry: Entry, grid: str) -> Any:
    """What an entry gives as `env` for one grid."""
    env = entry.env
    if isinstance(env, Mapping):
        if grid not in env:
            raise GridBalanceError(f"{entry.name} has no env for {grid}. Give one for each grid.")
        env = env[grid]
    if not callable(env):
        return env
    first = next(iter(inspect.signature(env).parameters.values()), None)
    if first is None or first.kind not in (first.POSITIONAL_ONLY, first.POSITIONAL_OR_KEYWORD):
        return env
    if first.default is first.empty or first.name in ("grid", "scenario"):
        return functools.partial(env, grid)
    return env


def _terms(entry: Entry, grid: str, scenario: Scenario) -> Submission:
    """What an entry says of each of its agents on one grid."""
    if entry.wrapped and entry.wrapper:
        raise GridBalanceError(f"{entry.name} has both wrapped and wrapper. Leave wrapped out.")
    if entry.method not in (None, "auto", "sampled"):
        raise GridBalanceError(f"`method` cannot be {entry.method!r} here. Choose auto or sampled.")
    wrapper = assist if entry.wrapped else entry.wrapper
    terms = Submission(None, _env_for(entry, grid), wrapper, None, entry.deterministic)
    terms.one_run = entry.method == "sampled"
    if terms.setting(None if terms.env else scenario).scenario != scenario:
        raise GridBalanceError(
            f"The env of {entry.name} is not of the grid {grid}. Let its function take the "
            "grid as its argument, or give one function for each grid."
        )
    return terms


def _runner(
    name: str, grid: str, codec: Codec, source: Any, entry: Entry, terms: Submission
) -> Runner:
    scenario = codec.scenario
    policy = source
    if isinstance(source, str | PathLike):
        ((_, policy),) = by_name.agents_at(str(source), scenario, codec.continuous, terms)
    player = replace(terms, policy=policy).player(codec)
    history = history_of(player.policy, entry.steps)
    assisted = player.assisted
    if isinstance(player.policy, Agent):
        assisted = player.policy.track == "assisted"

    needs_code = entry.env is not None or entry.wrapper is not None or terms.one_run
    if isinstance(source, Path) and source.is_file() and not needs_code:
        paths = {f"agent{source.suffix}": source}
        if player.statistics_file:
            paths["agent_vecnormalize.pkl"] = player.statistics_file
        arguments: dict[str, Any] = {
            "scenario": scenario.to_dict(),
            "files": [[key, _as_text(path)] for key, path in paths.items()],
            "wrapped": entry.wrapped,
            "deterministic": entry.deterministic,
            "continuous": codec.continuous,
        }
        job = Job(name, score_files, arguments)
        return Runner(grid, job, True, assisted, history, None, player.external)

    def score_here(identity: int) -> dict[str, Any]:
        ready = Submission(player, one_run=True) if terms.one_run else player
        return figures_of(ready, scenario, codec.continuous)

    job = Job(name, score_here, {"identity": id(score_here)})
    shown = player.trained_on, player.external, player.test_grids_met
    return Runner(grid, job, False, assisted, history, *shown)


def _as_text(path: Path) -> str:
    return base64.b64encode(read_bytes(path, 2000)).decode()


def sources_in(given: Any) -> list[Any]:
    """One agent, a folder of them or a list of either, as a list of files and other policies."""
    listed = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    return [each for source in listed for each in _files_of(source) or [source]]


def _runners_on(entry: Entry, grid: str, codec: Codec) -> list[Runner]:
    sources = sources_in(entry.agents[grid])
    terms = _terms(entry, grid, codec.scenario)
    runners = []
    histories = {}
    for number, source in enumerate(sources, 1):
        name = f"{entry.name} on {grid}, agent {number}"
        runners.append(_runner(name, grid, codec, source, entry, terms))
        label = f"{name} ({source})" if isinstance(source, Path) else name
        histories[label] = runners[-1].history
    refuse_shared_runs(histories)
    return runners


def runners_of(entry: Entry, grids: Mapping[str, Scenario], continuous: bool) -> list[Runner]:
    """Load and check every agent of an entry."""
    if entry.track not in (None, *TRACKS):
        raise GridBalanceError(f"Unknown track {entry.track!r}. Choose plain or assisted.")
    if not isinstance(entry.agents, Mapping):
        raise GridBalanceError(
            f"{entry.name} does not name its agents' grids. Give them as {{grid: agent}}, or run "
            "the suite with `family=True`."
        )
    if unknown := [grid for grid in entry.agents if grid not in grids]:
        raise GridBalanceError(
            f"{entry.name} has agents for {unknown[0]}, which is not among the grids: "
            f"{', '.join(grids)}."
        )
    runners = []
    for grid in entry.agents:
        runners += _runners_on(entry, grid, Codec(grids[grid], continuous))
    if not runners:
        raise GridBalanceError(f"{entry.name} has no agents. Give one for each grid.")
    if entry.track == "plain" and any(runner.assisted for runner in runners):
        raise GridBalanceError(
            f"{entry.name} was trained with our wrappers, so it cannot enter the plain track. "
            "Enter it as assisted."
        )
    return runners


def check_training_scenario(runners: Sequence[Runner], grids: Mapping[str, Scenario]) -> None:
    """Outside the family's suite, each agent plays the grid that it trained on."""
    for runner in runners:
        if runner.trained_on and runner.trained_on != grids[runner.grid]:
            keys = ", ".join(runner.trained_on.differences(grids[runner.grid]))
            raise GridBalanceError(
                f"{runner.job.name} has an environment of another scenario, which differs in "
                f"{keys}. An entry trains on each grid itself. To try it elsewhere, use "
                "exact_dp.score."
            )

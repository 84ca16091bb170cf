"""Several training seeds: run them as jobs, and summarise their scores."""

import base64
import contextlib
import importlib.util
import json
import tempfile
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.neural.agent import FILE_NAME, Agent
from agents.neural.loading import load_agent
from agents.training.plans import Plan, settings_in
from agents.training.runs import check_folder, check_settings, claimed, train_by_plan
from agents.training.sb3_internals import settings_of
from exact_dp import Score
from exact_dp.runtime.jobs import Job, run_jobs
from exact_dp.runtime.progress import on_interrupt
from exact_dp.scoring import Player, SeedSummary, is_sb3_model, summary_of
from gridbalance_env import GridBalanceError
from gridbalance_env.support.files import atomic

_ONE_AT_A_TIME = threading.Lock()  # torch's and numpy's seeds are global to the process


def _train_job(
    plan: dict[str, Any],
    curve: bool,
    command: str | None,
    threads: int,
    folder: str | None,
    progress: bool | None,
) -> str:
    """Train in `folder`, or on a worker in a temporary one, and return the agent file."""
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as temporary:
        out = Path(folder or temporary)
        train_by_plan(
            Plan.from_dict(plan), out, curve, threads, command, progress if folder else False
        )
        return base64.b64encode((out / FILE_NAME).read_bytes()).decode()


def seed_folder(out: Path, seed: int) -> Path:
    """Where one of several seeds is trained."""
    return out / f"seed-{seed}"


def train_seeds(
    plans: Sequence[Plan],
    out: Path,
    curve: bool = False,
    threads: int = 1,
    command: str | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> list[Agent]:
    """Train each plan into `out/seed-N`, but for those that are there already."""
    folders = {seed_folder(out, plan.seed): plan for plan in plans}
    if scheduler and threads != 1:
        raise GridBalanceError(
            "`threads` has no effect on a cluster, where each job has one. Leave it out."
        )
    for folder, plan in folders.items():
        check_folder(folder, plan, curve)
    unfinished = {
        folder: plan for folder, plan in folders.items() if not (folder / FILE_NAME).exists()
    }
    # A client that only hands jobs to a cluster need not have torch.
    if unfinished and (not scheduler or importlib.util.find_spec("stable_baselines3")):
        check_settings(next(iter(unfinished.values())))
    jobs = []
    for folder, plan in unfinished.items():
        arguments = {
            "plan": plan.to_dict(),
            "curve": curve,
            "command": command,
            "progress": progress,
        }
        arguments |= {"threads": threads, "folder": None if scheduler else str(folder)}
        jobs.append(Job(folder.name, _train_job, arguments))

    def keep(job: Job, result: str) -> None:
        with atomic(out / job.name / FILE_NAME) as file:
            file.write(base64.b64decode(result))

    resume = f"The finished seeds are kept in {out}. The same command trains the rest."
    with contextlib.ExitStack() as claims, on_interrupt(lambda: resume):
        for folder, plan in unfinished.items() if scheduler else ():  # a run here claims its own
            claims.enter_context(claimed(folder, plan, curve))
        run_jobs(
            jobs, scheduler=scheduler, progress=progress if scheduler else False, keep=keep
        ).check()
    return [load_agent(folder) for folder in folders]


def _recipe_and_seed(policy: object) -> tuple[list[Any], int | None] | None:
    """What an agent shares with other seeds of its training, beginning with the algorithm."""
    if isinstance(policy, Agent):
        record = policy.record
        terms = [record.get(key) for key in ("algo", "step_limit", "minute_limit", "family")]
        return [*terms, settings_in(record).model_dump(mode="json")], record["seed"]
    if isinstance(policy, Player) and is_sb3_model(model := policy.policy):
        return [type(model).__name__, policy.reading, *settings_of(model)], vars(model)["seed"]
    return None


def summarise_seeds(policies: Mapping[str, Any], scores: Sequence[Score]) -> list[SeedSummary]:
    """One summary for each recipe with two seeds or more, with Student's interval for its mean.

    Models without a seed count as separate runs if they began at different times. A recipe with
    a score that never settled has no summary.
    """
    recipes: dict[str, dict[Any, Score]] = {}
    for score in sorted(scores, key=lambda score: score.name, reverse=True):
        if found := _recipe_and_seed(policy := policies.get(score.name)):
            terms, seed = found
            run = seed, policy.policy.start_time if policy and seed is None else 0
            recipe = json.dumps(terms, sort_keys=True, default=str)
            recipes.setdefault(recipe, {}).setdefault(run, score)
    summaries = []
    for recipe, by_seed in recipes.items():
        if len(by_seed) < 2 or not all(score.settled for score in by_seed.values()):
            continue
        runs = sorted(by_seed, key=lambda run: (run[0] is None, run[0] or 0, run[1] or 0))
        own = [by_seed[run] for run in runs]
        summaries.append(summary_of(json.loads(recipe)[0], own, [seed for seed, _ in runs]))
    return summaries

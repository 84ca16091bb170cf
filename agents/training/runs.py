"""Train an agent into a folder, or carry on with the run that is there."""

import contextlib
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

from agents.networks.agent import FILE_NAME, Agent, load_agent
from agents.training.recipes import settings_for
from exact_dp.scoring.scorer import Scorer
from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike
from gridbalance_env.scenario.schema import from_dict
from gridbalance_env.support.errors import require, whole_number
from gridbalance_env.support.files import PathLike, check_writable, write_text
from gridbalance_env.support.progress import on_interrupt, reporter
from gridbalance_env.support.versions import versions

# A learning curve is exact where it can be, and otherwise sampled so.
CURVE_SEED = 1_000_000
_CURVE_DAYS = 512
PLAN_NAME, _LOCK_NAME = "run.json", ".lock"
_FORMAT = 2


def _stored_plan(out: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((out / PLAN_NAME).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def plan_of(
    scenario: ScenarioLike = DEFAULT,
    algo: str = "ppo",
    *,
    out: Path | None = None,
    continuous: bool | None = None,
    seed: int = 0,
    steps: int | None = None,
    minutes: float | None = None,
    settings: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Check a run's arguments, and return all that defines it, as plain data.

    If `out` holds a run of format 1, the defaults are the ones that it began with.
    """
    continuous = algo == "sac" if continuous is None else continuous
    run_format = 1 if out and _stored_plan(out).get("format") == 1 else _FORMAT
    if minutes is not None and not 0 < minutes < math.inf:
        raise GridBalanceError(f"minutes must be a positive number, not {minutes!r}.")
    steps = None if steps is None else whole_number("steps", steps, 1)
    chosen = settings_for(algo, continuous, settings, steps, run_format)
    written = chosen.model_dump(mode="json", exclude={"features"} if run_format == 1 else None)
    if run_format == 1 and written["menu"] is None:
        written["menu"] = [0]
    return {
        "format": run_format,
        "scenario": load_scenario(scenario).to_dict(),
        "algo": algo,
        "continuous": continuous,
        "seed": whole_number("seed", seed, 0, 2**32 - 1),
        "step_limit": chosen.steps if steps is None and minutes is None else steps,
        "minute_limit": minutes,
        "settings": written,
    }


def _new_record(plan: dict[str, Any], command: str | None) -> dict[str, Any]:
    record = {key: value for key, value in plan.items() if key not in ("format", "scenario")}
    record |= {"steps": 0, "seconds": 0.0, "curve": [], "command": command}
    return record | {"versions": versions("stable-baselines3", "torch")}


def check_settings(plan: dict[str, Any]) -> None:
    """Refuse what stable-baselines3 would, by building the model."""
    for module in ("stable_baselines3", "tensorboard"):
        require(module, "rl")
    from agents.training.learner import Learner

    Learner(from_dict(plan["scenario"]), _new_record(plan, None))


def check_folder(out: Path, plan: dict[str, Any], curve: bool) -> None:
    """Refuse a folder that holds another run, or a finished one that lacks the curve asked for."""
    check_writable(out / PLAN_NAME)
    if not (out / PLAN_NAME).exists() and not (out / FILE_NAME).exists():
        return
    found = _stored_plan(out)
    if different := [key for key in plan if found.get(key) != plan[key]]:
        raise GridBalanceError(
            f"{out} holds another run, which differs in {', '.join(different)}. Repeat its "
            f"arguments to resume it (they are in {PLAN_NAME}), or choose another folder."
        )
    if curve and (out / FILE_NAME).exists() and not load_agent(out).record["curve"]:
        raise GridBalanceError(
            f"--curve cannot be added to the finished run in {out}. Train again in another folder."
        )


@contextlib.contextmanager
def claimed(out: Path, plan: dict[str, Any], curve: bool) -> Iterator[None]:
    """Hold a folder for one run. The lock goes when its process does, however that ends."""
    out.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(out / _LOCK_NAME)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise GridBalanceError(
            f"Another process is training in {out}. Wait for it, or choose another folder."
        ) from None
    try:
        check_folder(out, plan, curve)
        if not (out / PLAN_NAME).exists():
            write_text(out / PLAN_NAME, json.dumps(plan, indent=1))
        yield
    finally:
        lock.release()


def train_by_plan(
    plan: dict[str, Any],
    out: Path,
    curve: bool = False,
    threads: int = 1,
    command: str | None = None,
    progress: bool | None = None,
) -> Agent:
    """Train by a plan from `plan_of`."""
    threads, scenario = whole_number("threads", threads, 1, 1024), from_dict(plan["scenario"])
    check_folder(out, plan, curve)
    if (out / FILE_NAME).exists():
        return load_agent(out)
    check_settings(plan)
    from agents.training.learner import CHECKPOINT_NAME, Learner

    scorer = (
        Scorer(scenario, plan["continuous"], "auto", CURVE_SEED, _CURVE_DAYS) if curve else None
    )
    resume = f"The run is kept in {out}. The same command resumes it."
    with claimed(out, plan, curve), on_interrupt(lambda: resume):
        if not (out / FILE_NAME).exists():  # another process may have just finished it
            if scorer:
                scorer.solution(progress)
            with reporter(progress) as report:
                agent = Learner(scenario, _new_record(plan, command), out, scorer).run(
                    threads, report
                )
            agent.save(out / FILE_NAME)
            (out / CHECKPOINT_NAME).unlink(missing_ok=True)
    return load_agent(out)


def train(
    scenario: ScenarioLike = DEFAULT,
    algo: str = "ppo",
    *,
    out: PathLike,
    continuous: bool | None = None,
    seed: int = 0,
    steps: int | None = None,
    minutes: float | None = None,
    settings: Mapping[str, Any] | None = None,
    curve: bool = False,
    threads: int = 1,
    progress: bool | None = None,
) -> Agent:
    """Train an agent with stable-baselines3. Calling again with the same arguments resumes.

    Args:
        scenario: a built-in name, a path or a `Scenario`.
        algo: "ppo", "dqn" (lattice only) or "sac" (continuous only).
        out: the folder for the agent, its checkpoint and its TensorBoard log.
        continuous: train in `GridBalanceContinuous-v0`; by default, only SAC does.
        seed: for the weather and the network.
        steps: stop after this many steps. With neither limit, the recipe's number.
        minutes: stop after this much training time. Unlike `steps`, this is not repeatable.
        settings: changes to the recipe, such as `{"sb3.gamma": 0.99}`.
        curve: record the true regret along the way. It has no effect on training.
        threads: for torch.
        progress: whether to show progress; by default, in a terminal.

    Returns:
        The trained `Agent`, which is also in `out`.
    """
    plan = plan_of(
        scenario,
        algo,
        out=Path(out),
        continuous=continuous,
        seed=seed,
        steps=steps,
        minutes=minutes,
        settings=settings,
    )
    return train_by_plan(plan, Path(out), curve, threads, progress=progress)

"""Train an agent into a folder, or carry on with the run that is there."""

import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.neural.agent import FILE_NAME, Agent
from agents.neural.loading import load_agent
from agents.training import checkpoint
from agents.training.export import check_export
from agents.training.loop import Training, learner_for
from agents.training.plans import PLAN_NAME, Plan, plan_of, stored_plan
from exact_dp.runtime.progress import on_interrupt, reporter
from exact_dp.scoring import Scorer, Setting
from gridbalance_env import GridBalanceError
from gridbalance_env.scenario.catalog import ModelLike
from gridbalance_env.support.errors import whole_number
from gridbalance_env.support.files import (
    PathLike,
    check_writable,
    locked,
    naming_failures,
    write_text,
)

# A learning curve is exact where it can be, and otherwise sampled so.
CURVE_SEED = 1_000_000
_CURVE_DAYS = 512
_LOCK_NAME = ".lock"


def check_settings(plan: Plan) -> None:
    """Refuse what the libraries would, and what could not be stored, by trying a model."""
    check_export(plan, learner_for(plan, lambda steps: 0.0))


def check_folder(out: Path, plan: Plan, curve: bool) -> None:
    """Refuse a folder that holds another run, or a finished one that lacks the curve asked for."""
    if curve and plan.family:
        raise GridBalanceError(
            "`curve` follows one grid's regret, and the family has many. Leave it out, and score "
            "the agent with the suite."
        )
    check_writable(out / PLAN_NAME)
    stored = stored_plan(out)
    if not stored and not (out / FILE_NAME).exists():
        return
    found = stored.to_dict() if stored else {}
    asked = plan.to_dict()
    if different := [key for key in asked if key != "changed" and found.get(key) != asked[key]]:
        raise GridBalanceError(
            f"{out} holds another run, which differs in {', '.join(different)}. Repeat its "
            f"arguments to resume it (they are in {PLAN_NAME}), or choose another folder."
        )
    if curve and (out / FILE_NAME).exists() and not load_agent(out).record["curve"]:
        raise GridBalanceError(
            f"`curve` cannot be added to the finished run in {out}. Train again in another folder."
        )


@contextlib.contextmanager
def claimed(out: Path, plan: Plan, curve: bool) -> Iterator[None]:
    """Hold a folder for one run."""
    with naming_failures(out):
        out.mkdir(parents=True, exist_ok=True)
    with locked(out / _LOCK_NAME, 0, "training"):
        check_folder(out, plan, curve)
        if not (out / PLAN_NAME).exists():
            write_text(out / PLAN_NAME, json.dumps(plan.to_dict(), indent=1))
        yield


def train_by_plan(
    plan: Plan,
    out: Path,
    curve: bool = False,
    threads: int = 1,
    command: str | None = None,
    progress: bool | None = None,
) -> Agent:
    """Train by a plan from `plan_of`."""
    threads = whole_number("threads", threads, 1, 1024)
    check_folder(out, plan, curve)
    if (out / FILE_NAME).exists():
        return load_agent(out)
    check_settings(plan)

    scorer = None
    if curve and plan.scenario:
        setting = Setting(plan.scenario, plan.continuous)
        scorer = Scorer(setting, "auto", CURVE_SEED, _CURVE_DAYS)
    resume = f"The run is kept in {out}. The same command resumes it."
    with claimed(out, plan, curve), on_interrupt(lambda: resume):
        if not (out / FILE_NAME).exists():  # another process may have just finished it
            if scorer and scorer.setting.continuous:
                scorer.setting.find_optimum(progress)
            elif scorer:
                scorer.setting.solution(progress)
            with reporter(progress) as report, naming_failures(out):  # such as its log
                agent = Training(plan, out, scorer, command).run(threads, report)
            agent.save(out / FILE_NAME)
            (out / checkpoint.NAME).unlink(missing_ok=True)
    return load_agent(out)


def train(
    scenario: ModelLike | None = None,
    algo: str | None = None,
    *,
    track: str | None = None,
    out: PathLike,
    continuous: bool | None = None,
    seed: int = 0,
    steps: int | None = None,
    minutes: float | None = None,
    settings: Mapping[str, Any] | None = None,
    curve: bool = False,
    threads: int = 1,
    progress: bool | None = None,
    family: bool = False,
    training_grids: Sequence[int] | None = None,
    context: bool = True,
) -> Agent:
    """Train an agent. Calling again with the same arguments resumes.

    Args:
        scenario: a built-in name, a path, a `Scenario` or a `Network`; `miso-coal` by default.
        algo: on the assisted track "ppo", which is the default, "dqn" (lattice only), "sac"
            (not on the lattice) or "pathwise", which uses the simulator's gradients. On the plain
            track, "q-learning".
        track: "assisted", by default, or "plain" to train through Gymnasium's API alone.
        out: the folder for the agent, its checkpoint and its TensorBoard log.
        continuous: train in `GridBalanceContinuous-v0`; by default, only SAC and pathwise do.
        seed: for the weather and the network.
        steps: stop after this many steps. With neither limit, the recipe's number.
        minutes: stop after this much training time. Unlike `steps`, this is not repeatable.
        settings: changes to the recipe, such as `{"sb3.gamma": 0.99}`.
        curve: record the true regret along the way. It has no effect on training.
        threads: for torch.
        progress: whether to show progress; by default, in a terminal.
        family: train one agent on many grids, in `GridBalanceFamily-v0`, on the plain track.
        training_grids: a range or a list of the family's grids; by default, all training grids.
        context: False hides each grid's parameters from an agent of the family.

    Returns:
        The trained `Agent`, which is also in `out`.
    """
    plan = plan_of(
        scenario,
        algo,
        track=track,
        out=Path(out),
        continuous=continuous,
        seed=seed,
        steps=steps,
        minutes=minutes,
        settings=settings,
        family=family,
        training_grids=training_grids,
        context=context,
    )
    return train_by_plan(plan, Path(out), curve, threads, progress=progress)

"""Train an agent into a folder, or carry on with the run that is there."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agents.networks.agent import FILE_NAME, Agent, load_agent
from agents.networks.settings import settings_for
from exact_dp.scoring.scorer import Scorer
from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike
from gridbalance_env.scenario.schema import from_dict
from gridbalance_env.support.errors import require, whole_number
from gridbalance_env.support.files import PathLike, check_writable, write_text
from gridbalance_env.support.progress import reporter
from gridbalance_env.support.versions import versions

# A learning curve is exact where it can be, and otherwise sampled so.
CURVE_SEED = 1_000_000
_CURVE_DAYS = 512
PLAN_NAME = "run.json"


def plan_of(
    scenario: ScenarioLike = DEFAULT,
    algo: str = "ppo",
    *,
    continuous: bool | None = None,
    seed: int = 0,
    steps: int | None = None,
    minutes: float | None = None,
    settings: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Check a run's arguments, and return all that defines it, as plain data."""
    continuous = algo == "sac" if continuous is None else continuous
    chosen = settings_for(algo, continuous, settings)
    if minutes is not None and not 0 < minutes < math.inf:
        raise GridBalanceError(f"minutes must be a positive number, not {minutes!r}.")
    if steps is not None or minutes is None:
        steps = whole_number("steps", chosen.steps if steps is None else steps, 1)
    return {
        "format": 1,
        "scenario": load_scenario(scenario).to_dict(),
        "algo": algo,
        "continuous": continuous,
        "seed": whole_number("seed", seed, 0, 2**32 - 1),
        "step_limit": steps,
        "minute_limit": minutes,
        "settings": chosen.model_dump(mode="json"),
    }


def claim_folder(out: Path, plan: dict[str, Any]) -> None:
    """Mark a folder as this run's, unless it is another's."""
    path = out / PLAN_NAME
    check_writable(path)
    if not path.exists() and not (out / FILE_NAME).exists():
        write_text(path, json.dumps(plan, indent=1))
        return
    try:
        found = dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        found = {}
    if different := [key for key in plan if found.get(key) != plan[key]]:
        raise GridBalanceError(
            f"{out} holds another run, which differs in {', '.join(different)}. Repeat its "
            f"arguments to resume it (they are in {PLAN_NAME}), or choose another folder."
        )


def train_by_plan(
    plan: dict[str, Any],
    out: Path,
    curve: bool = False,
    threads: int = 1,
    command: str | None = None,
    progress: bool | None = None,
) -> Agent:
    """Train by a plan from `plan_of`."""
    for module in ("stable_baselines3", "tensorboard"):
        require(module, "rl")
    from agents.training.learner import CHECKPOINT_NAME, Learner

    threads, scenario = whole_number("threads", threads, 1), from_dict(plan["scenario"])
    record = {key: value for key, value in plan.items() if key not in ("format", "scenario")}
    record |= {"steps": 0, "seconds": 0.0, "curve": [], "command": command}
    record["versions"] = versions("stable-baselines3", "torch")
    if not (out / PLAN_NAME).exists():
        Learner(scenario, record, out, None)  # bad settings must fail before they claim the folder
    claim_folder(out, plan)
    if (out / FILE_NAME).exists():
        return load_agent(out)
    scorer = None
    if curve:
        scorer = Scorer(scenario, plan["continuous"], "auto", CURVE_SEED, _CURVE_DAYS)
        scorer.solution(progress)
    with reporter(progress) as report:
        agent = Learner(scenario, record, out, scorer).run(threads, report)
    agent.save(out / FILE_NAME)
    (out / CHECKPOINT_NAME).unlink(missing_ok=True)
    return agent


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
        steps: stop after this many steps. With neither limit, the tuned number.
        minutes: stop after this much training time. Unlike `steps`, this is not repeatable.
        settings: changes to the tuned settings, such as `{"sb3.gamma": 0.99}`.
        curve: record the true regret along the way. It has no effect on training.
        threads: for torch.
        progress: whether to show progress; by default, in a terminal.
    """
    plan = plan_of(
        scenario,
        algo,
        continuous=continuous,
        seed=seed,
        steps=steps,
        minutes=minutes,
        settings=settings,
    )
    return train_by_plan(plan, Path(out), curve, threads, progress=progress)

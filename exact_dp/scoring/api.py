"""The functions by which users score a policy: once, or during training."""

import os
import warnings
from pathlib import Path
from typing import Any

from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.limits.solution import ConstrainedSolution
from exact_dp.scoring.result import Score
from exact_dp.scoring.scorer import Scorer
from exact_dp.scoring.setting import Setting
from exact_dp.scoring.submission import Submission
from exact_dp.solution import Solution
from gridbalance_env.scenario.catalog import ModelLike, load_model
from gridbalance_env.support.errors import require
from gridbalance_env.wrapping import Wrapper


def scorer_for(setting: Setting, method: str | None, seed: int | None, days: int | None) -> Scorer:
    """The scorer for a user's arguments."""
    if method == "exact" and days is not None:
        warnings.warn("`days` has no effect on an exact score.", stacklevel=3)
    return Scorer(setting, method, seed, days)


def score(
    policy: Any,
    scenario: ModelLike | Solution | ContinuousSolution | ConstrainedSolution | None = None,
    *,
    env: Any = None,
    deterministic: bool = True,
    continuous: bool | None = None,
    seed: int | None = None,
    days: int | None = None,
    method: str | None = None,
    vecnormalize: Any = None,
    wrapper: Wrapper | None = None,
    progress: bool | None = None,
) -> Score:
    """Find how far a policy is from optimal.

    Args:
        policy: a function of one observation; a torch module or a `DeterministicPolicy`, which
            take a batch; a `StochasticPolicy` or a `RecurrentPolicy`; or a stable-baselines3 model,
            the path of its zip, or another object with its `predict`. It must have no memory or
            randomness beyond what that type states, unless `method` is "sampled".
        scenario: a built-in name, a path, a `Scenario`, a `Network`, or its solution to save
            solving again. By default it is that of `env`, of a live model's environment, or of one
            of our agents. A `ConstrainedSolution` scores under its limits.
        env: a function that returns the policy's own environment, with all its wrappers. If that
            is `GridBalanceFamily-v0`, it must have a single grid.
        deterministic: False scores the policy as it acted in training, by drawing its actions.
        continuous: use `GridBalanceContinuous-v0`. By default, only with a `ContinuousSolution`, or
            if `env` or the policy shows that one. Its optimum is solved once, and cached.
        seed: chooses the sampled weather; 0 by default.
        days: how many days to sample in all; 2,048 by default, and 512 in a network or in one
            long run.
        method: "auto" is exact where the policy allows it, and is the default unless `seed` or
            `days` is given. "exact" refuses to sample. "sampled" plays a policy of your own in one
            long run, and so is right for anything callable.
        vecnormalize: a `VecNormalize`, or the file that it saved, for a model trained under one;
            or False for none. A live model's own is found without this.
        wrapper: in place of `env`, a function that wraps an environment of the scenario, such as
            `gridbalance_env.assist`.
        progress: whether to show progress; by default, in a terminal.

    Returns:
        The policy's `Score`.

    Example:
        >>> import exact_dp
        >>> result = exact_dp.score(lambda obs: [8, 1], "small")  # start everything, always
        >>> result.method, round(result.regret_usd_per_day, -3)
        ('exact', 2588000.0)
    """
    if isinstance(policy, str | os.PathLike):
        name = Path(policy).stem
    else:
        name = getattr(policy, "__name__", type(policy).__name__)
    submission = Submission(policy, env, wrapper, vecnormalize, deterministic)
    scorer = scorer_for(submission.setting(scenario, continuous), method, seed, days)
    return scorer.score(name, submission, progress)


def regret_callback(
    scenario: ModelLike | Solution | ContinuousSolution | ConstrainedSolution | None = None,
    every_steps: int = 100_000,
    *,
    env: Any = None,
    deterministic: bool = True,
    continuous: bool | None = None,
    wrapper: Wrapper | None = None,
    days: int | None = None,
) -> Any:
    """A stable-baselines3 callback that logs the true regret as `eval/regret_usd_per_day`.

    It scores the model as `score` would, and leaves its training as it would have been.

    Args:
        scenario: a built-in name, a path, a `Scenario`, a `Network`, or its solution to save
            solving again. By default it is that of `env`, of a live model's environment, or of one
            of our agents. A `ConstrainedSolution` scores under its limits.
        every_steps: how many environment steps apart. The end of training is scored too.
        env: a function that returns the policy's own environment, with all its wrappers.
        deterministic: False draws the policy's actions at random, as in its training.
        continuous: use `GridBalanceContinuous-v0`. By default, only with a `ContinuousSolution`, or
            if `env` or the policy shows that one. Its optimum is solved once, and cached.
        wrapper: in place of `env`, a function that wraps an environment of the scenario.
        days: sample so many days each time, in place of an exact score or the default sample.

    Returns:
        A callback for `model.learn`. Its `history` lists (steps, regret in dollars a day). Its
        `intervals` has each figure's interval. The model keeps the curve too, and `gridbalance
        compare` draws it from the model's zip.
    """
    require("stable_baselines3", "rl")
    from exact_dp.scoring.callback import RegretCallback

    if isinstance(scenario, str | os.PathLike):
        load_model(scenario)  # refuse a wrong name before training begins
    terms = Submission(None, env, wrapper, None, deterministic)
    return RegretCallback(terms, scenario, continuous, every_steps, days)

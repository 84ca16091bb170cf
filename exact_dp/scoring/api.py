"""The functions by which users score a policy: once, beside others, or during training."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from exact_dp.scoring.adapters.views import Wrapper
from exact_dp.scoring.result import Score
from exact_dp.scoring.scorer import Scorer, chosen_method, ranked
from exact_dp.solution import Solution
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike
from gridbalance_env.support.errors import GridBalanceError, require


def _scorer(
    scenario: Any,
    continuous: bool,
    method: str | None,
    seed: int | None,
    days: int | None,
    wrapper: Wrapper | None,
) -> Scorer:
    if method == "exact" and days is not None:
        warnings.warn("days has no effect on an exact score.", stacklevel=3)
    return Scorer(scenario, continuous, chosen_method(method, seed, days), seed, days, wrapper)


def compare(
    policies: Mapping[str, Any],
    scenario: ScenarioLike | Solution = DEFAULT,
    *,
    continuous: bool = False,
    seed: int | None = None,
    days: int | None = None,
    method: str | None = None,
    vecnormalize: Mapping[str, Any] | None = None,
    wrapper: Wrapper | None = None,
    progress: bool | None = None,
) -> list[Score]:
    """Score several policies, and the solver's own.

    Args:
        policies: by name; each is anything that `score` takes.
        scenario: as for `score`.
        continuous: as for `score`.
        seed: as for `score`. All sampled policies meet the same weather.
        days: as for `score`.
        method: as for `score`.
        vecnormalize: as for `score`, by the policy's name.
        wrapper: as for `score`, for every policy but GridBalance's own.
        progress: whether to show progress; by default, in a terminal.

    Returns:
        A `Score` for each, the best first. The solver's is named "optimal", or "dp" if continuous.
    """
    if unknown := set(vecnormalize or {}) - set(policies):
        raise GridBalanceError(
            f"vecnormalize names no policy with {unknown.pop()!r}. Check the name."
        )
    scorer = _scorer(scenario, continuous, method, seed, days, wrapper)
    own = [name for name, policy in policies.items() if scorer.is_reference(policy)]
    others = {name: policy for name, policy in policies.items() if name not in own[:1]}
    reference = own[0] if own else "dp" if continuous else "optimal"
    return ranked(scorer.score_all(others, reference, vecnormalize, progress))


def score(
    policy: Any,
    scenario: ScenarioLike | Solution = DEFAULT,
    *,
    continuous: bool = False,
    seed: int | None = None,
    days: int | None = None,
    method: str | None = None,
    vecnormalize: Any = None,
    wrapper: Wrapper | None = None,
) -> Score:
    """Find how far a policy is from optimal.

    Args:
        policy: a function from observations to actions; a torch module; a stable-baselines3 model,
            or the path of its zip; or any object whose `predict(obs)` returns `(action, state)`.
        scenario: a built-in name, a path, a `Scenario`, or its `Solution` to save solving again.
        continuous: score in `GridBalanceContinuous-v0`, against the DP policy.
        seed: chooses the sampled weather; 0 by default.
        days: how many days to sample in all; 2,048 by default.
        method: "exact" or "sampled" forces that way. "auto" is exact where the policy allows it,
            and is the default unless `seed` or `days` is given.
        vecnormalize: a `VecNormalize`, or the file that it saved, for a model trained under one.
            A live model's own, and a file beside a zip, are found without this.
        wrapper: the function that wrapped the training environment in GridBalance's wrappers, such
            as `gridbalance_env.assist`. A model's own spaces show their default forms without this.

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
    return _scorer(scenario, continuous, method, seed, days, wrapper).score(
        name, policy, vecnormalize, None
    )


def regret_callback(
    scenario: ScenarioLike | Solution = DEFAULT,
    every_steps: int = 100_000,
    *,
    continuous: bool = False,
    wrapper: Wrapper | None = None,
) -> Any:
    """A stable-baselines3 callback that logs the true regret as `eval/regret_usd_per_day`.

    It scores the model as `score` would, and leaves its training as it would have been.

    Args:
        scenario: the scenario that the model is trained on, or its `Solution`.
        every_steps: how many environment steps apart. The end of training is scored too.
        continuous: whether the model acts in `GridBalanceContinuous-v0`.
        wrapper: as for `score`.

    Returns:
        A callback for `model.learn`. Its `history` lists (steps, regret in dollars a day).
    """
    require("stable_baselines3", "rl")
    from exact_dp.scoring.callback import RegretCallback

    return RegretCallback(Scorer(scenario, continuous, wrapper=wrapper), every_steps)

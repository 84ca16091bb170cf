"""The functions by which users get a policy's true returns: of an episode, and of every state."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from exact_dp.evaluation.action_cache import MOST_STATES, TooManyStatesError
from exact_dp.evaluation.asking import BatchedPolicy
from exact_dp.evaluation.distribution import StateDistribution, distribution_of
from exact_dp.evaluation.exact import step_costs_usd
from exact_dp.evaluation.sizes import check_size
from exact_dp.evaluation.values import PolicyValues, values_of
from exact_dp.horizon import HorizonPolicy
from exact_dp.runtime.progress import reporter
from exact_dp.scoring.player import ImpureError, Player
from exact_dp.scoring.submission import Submission
from exact_dp.solution import Solution
from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.scenario.catalog import ScenarioLike
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.simulator import EPISODE_PERIODS
from gridbalance_env.support.errors import GridBalanceError, whole_number
from gridbalance_env.wrapping import Wrapper

Found = TypeVar("Found")

_SAMPLE_INSTEAD = "exact_dp.score(policy, ...).episode_return gives a sampled one."


def _exactly(
    player: Player, what: str, find: Callable[[BatchedPolicy], Found], advice: str = ""
) -> Found:
    """What `find` gives for a policy that is a function of the observation. Others are refused."""
    reason = ""
    try:
        if markov := player.prepare().markov:
            found = find(markov)
            if player.still_markov():
                return found
    except TooManyStatesError as error:
        reason = str(error)
    except ImpureError as error:
        player.obstacle = error.reason
    kind = TooManyStatesError if reason else GridBalanceError
    raise kind(f"It has no exact {what}. {reason or player.obstacle} {advice}".strip())


def _warn_of_reward_wrappers(player: Player, what: str) -> None:
    if names := ", ".join(player.reward_wrappers):
        warnings.warn(
            f"{names} may change the reward. {what} of the environment's own reward, and so may "
            "differ from what the policy saw in training.",
            stacklevel=3,
        )


def _horizon_costs_usd(policy: HorizonPolicy, codec: Codec, steps: int) -> np.ndarray:
    """The same for a policy whose only memory is the number of the step."""
    if policy.codec.scenario != codec.scenario:
        raise GridBalanceError("This policy was solved for another scenario. Give that one.")

    def policy_at(step: int) -> BatchedPolicy:
        return BatchedPolicy(codec, lambda obs: policy.predict(obs, state=step)[0])

    return step_costs_usd(policy_at, steps)


def episode_return(
    policy: Any,
    scenario: ScenarioLike | Solution | None = None,
    *,
    steps: int | None = None,
    discount: float = 1.0,
    env: Any = None,
    vecnormalize: Any = None,
    wrapper: Wrapper | None = None,
    deterministic: bool = True,
    start: Any = None,
) -> float:
    """Find the exact expected return of an episode on the lattice.

    Args:
        policy: anything that `score` takes, without memory; or a `HorizonSolution`'s policy. If it
            draws its actions, their probabilities must be known.
        scenario: a built-in name, a path, a `Scenario` or its `Solution`. By default it is that of
            `env`, of a live model's environment, or of one of our agents.
        steps: the episode's length. By default it is the time limit of the policy's environment, or
            672 if that has none.
        discount: the factor for each step. The first reward counts in full.
        env: a function that returns the policy's own environment, with all its wrappers. The reward
            is the environment's own, whatever its wrappers make of it.
        vecnormalize: a `VecNormalize`, or the file that it saved, for a model trained under one; or
            False for none.
        wrapper: in place of `env`, a function that wraps an environment of the scenario.
        deterministic: True takes a distribution's mode. False draws the actions, as in training,
            and so gives the number that a training curve shows.
        start: an observation of `GridBalance-v0` itself, to start in. By default, the episode has
            the environment's default start.

    Returns:
        The expected sum of the rewards, which is minus the cost in millions of dollars.

    Example:
        >>> import exact_dp
        >>> round(exact_dp.episode_return(lambda obs: [8, 1], "small", steps=96), 2)
        -4.4
    """
    if not 0 < discount <= 1:
        raise GridBalanceError(f"discount must be above 0 and at most 1, not {discount!r}.")
    submission = Submission(policy, env, wrapper, vecnormalize, deterministic)
    setting = submission.setting(scenario)
    if setting.continuous:
        raise GridBalanceError(f"Only the lattice has exact returns. {_SAMPLE_INSTEAD}")
    codec = setting.codec
    if steps is None:
        steps = submission.time_limit(codec) or EPISODE_PERIODS
    steps = whole_number("steps", steps, 1, 10**6)
    state = None if start is None else codec.decode_exactly(start)
    if state and len(state.period) != 1:
        raise GridBalanceError("`start` is one observation. For many, use exact_dp.policy_values.")

    if isinstance(policy, HorizonPolicy):
        if state:
            raise GridBalanceError("For a finite horizon, leave `start` out and read its q_values.")
        costs_usd = _horizon_costs_usd(policy, codec, steps)
    else:
        player = submission.player(codec)
        _warn_of_reward_wrappers(player, "This return is that")
        costs_usd = _exactly(
            player, "return", lambda it: step_costs_usd(lambda _: it, steps, state), _SAMPLE_INSTEAD
        )
    return REWARD_PER_USD * float(costs_usd @ float(discount) ** np.arange(steps))


def policy_values(
    policy: Any,
    scenario: ScenarioLike | Solution | None = None,
    discount: float | None = 0.99,
    *,
    env: Any = None,
    deterministic: bool = True,
    vecnormalize: Any = None,
    wrapper: Wrapper | None = None,
    progress: bool | None = None,
) -> PolicyValues:
    """Find a policy's own values and Q-values, in every state of the lattice.

    Args:
        policy: anything that `score` takes, without memory. If it draws its actions, their
            probabilities must be known.
        scenario: a built-in name, a path, a `Scenario` or its `Solution`, with at most 15 million
            states. By default it is that of `env`, or of a live model's environment.
        discount: the factor for each period, below 1. None gives the relative values of the
            long-run average cost.
        env: a function that returns the policy's own environment, with all its wrappers. The
            result takes the observations and actions of `GridBalance-v0` itself all the same.
        deterministic: False evaluates the policy as it acted in training, by drawing its actions.
        vecnormalize: a `VecNormalize`, or the file that it saved, for a model trained under one; or
            False for none.
        wrapper: in place of `env`, a function that wraps an environment of the scenario.
        progress: whether to show progress; by default, in a terminal.

    Returns:
        The `PolicyValues`: expected costs in dollars, with their error.

    Example:
        >>> import gymnasium as gym, exact_dp
        >>> truth = exact_dp.policy_values(lambda obs: [8, 1], "small", discount=0.99)
        >>> obs, _ = gym.make("GridBalance-v0", scenario="small").reset(seed=0)
        >>> bool(abs(truth.q_values(obs)[8, 1] - truth.values(obs)) < 0.01)
        True
    """
    if discount is not None and not 0 < discount < 1:
        raise GridBalanceError(
            f"discount must be above 0 and below 1, not {discount!r}. Give None for the average."
        )
    submission = Submission(policy, env, wrapper, vecnormalize, deterministic)
    setting = submission.setting(scenario)
    if setting.continuous:
        raise GridBalanceError("Only the lattice has exact values. Use GridBalance-v0.")
    check_size("policy_values", setting.scenario, lambda each: each.states, MOST_STATES, "states")
    player = submission.player(setting.codec)
    _warn_of_reward_wrappers(player, "These values are those")
    with reporter(progress) as report:
        factor = discount and float(discount)
        return _exactly(player, "values", lambda markov: values_of(markov, factor, report))


def state_distribution(
    policy: Any,
    scenario: ScenarioLike | Solution | None = None,
    *,
    env: Any = None,
    deterministic: bool = True,
    vecnormalize: Any = None,
    wrapper: Wrapper | None = None,
    progress: bool | None = None,
) -> StateDistribution:
    """Find a policy's long-run distribution over the lattice's states, from the default start.

    Args:
        policy: anything that `score` takes, without memory. If it draws its actions, their
            probabilities must be known.
        scenario: a built-in name, a path, a `Scenario` or its `Solution`. By default it is that of
            `env`, of a live model's environment, or of one of our agents.
        env: a function that returns the policy's own environment, with all its wrappers. The
            result has the observations of `GridBalance-v0` itself all the same.
        deterministic: False evaluates the policy as it acted in training, by drawing its actions.
        vecnormalize: a `VecNormalize`, or the file that it saved, for a model trained under one; or
            False for none.
        wrapper: in place of `env`, a function that wraps an environment of the scenario.
        progress: whether to show progress; by default, in a terminal.

    Returns:
        The `StateDistribution`.

    Example:
        >>> import exact_dp
        >>> visited = exact_dp.state_distribution(lambda obs: [8, 1], "small")
        >>> round(float(visited.probabilities @ visited.observations[:, 0]), 6)  # all committed
        1.0
    """
    submission = Submission(policy, env, wrapper, vecnormalize, deterministic)
    setting = submission.setting(scenario)
    if setting.continuous:
        raise GridBalanceError("Only the lattice has an exact distribution. Use GridBalance-v0.")
    player = submission.player(setting.codec)
    with reporter(progress) as report:
        return _exactly(player, "distribution", lambda markov: distribution_of(markov, report))

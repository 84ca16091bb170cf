"""Choose a policy's wrappers: from `env`, `wrapper`, its live environment or its spaces."""

from pathlib import Path
from typing import Any

import gymnasium as gym

from exact_dp.scoring.boundary.inference.wrappers import needs_flat_action
from exact_dp.scoring.boundary.kinds import is_sb3_model
from exact_dp.scoring.boundary.wrappers import checks, normalising
from exact_dp.scoring.boundary.wrappers.rebuilding import GIVE_ENV, bare_env, rebuilt
from exact_dp.scoring.boundary.wrappers.statistics import load_statistics
from exact_dp.scoring.boundary.wrappers.surveying import (
    Survey,
    own_environment,
    survey,
    survey_wrapper,
)
from exact_dp.scoring.boundary.wrappers.wrapped_env import WrappedEnv
from gridbalance_env import FlatAction, GridBalanceError
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.wrapping import Wrapper


def wrapped_env_for(
    policy: Any,
    codec: Codec,
    path: Path | None,
    given: Survey | None,
    wrapper: Wrapper | None,
    vecnormalize: Any,
    cautions: list[Warning],
) -> WrappedEnv:
    """One copy's wrappers, and around them those of a whole vector environment.

    `path` is the policy's zip, and `given` is what `env` shows. Doubts are added to `cautions`.
    """
    own = own_environment(policy)
    inner, origin = _one_copy(policy, codec, given, wrapper, own, cautions)
    doubts = checks.missing_wrappers(policy, inner, own)
    if doubts and not given:  # `env` is the last word on the wrappers
        raise GridBalanceError(f"{doubts[0]} {GIVE_ENV}")
    borrowed = normalising.borrowed_statistics(policy, inner, own, cautions)

    source = vecnormalize
    if source is None:
        source = normalising.find_statistics(policy, path, given, own, codec, cautions)
    statistics = None if source is None or source is False else load_statistics(source)
    if statistics and not statistics.norm_obs:
        statistics = None
    if (
        statistics
        and vecnormalize is None
        and inner is not own
        and inner.foreign
        and is_sb3_model(policy)
    ):
        checks.refuse_normalising_twice(policy, WrappedEnv(inner.another, codec, borrowed))
    outer = normalising.vector_layers(inner, given, own, statistics, cautions)
    is_flat = needs_flat_action(inner.single, checks.declared_spaces(policy)[1], cautions)
    unused = [inner.single]

    def build() -> gym.Env:
        # The first call takes the copy that is there, since making one may write files.
        env = unused.pop() if unused else inner.another()
        if is_flat:
            env = FlatAction(env)
        for layer in outer:
            env = normalising.single_form(env, layer)
        return env

    wrapped = WrappedEnv(build, codec, borrowed, inner.varies)
    wrapped.origin = origin
    wrapped.rewarding = inner.rewarding if given or wrapper or not own else own.rewarding
    wrapped.assisted = inner.assisted or bool(own and own.assisted)
    wrapped.statistics_file = source if vecnormalize is None and isinstance(source, Path) else None
    if is_sb3_model(policy):
        doubts += checks.rescaling_doubts(policy, wrapped, bool(given) or vecnormalize is False)
    cautions += map(UserWarning, doubts)
    return wrapped


def _one_copy(
    policy: Any,
    codec: Codec,
    given: Survey | None,
    wrapper: Wrapper | None,
    own: Survey | None,
    guesses: list[Warning],
) -> tuple[Survey, str]:
    """One wrapped copy, and in words where it was found."""
    if given and wrapper:
        raise GridBalanceError("`env` and `wrapper` both give the wrappers. Leave `wrapper` out.")
    if given:
        return _for_scenario(given, codec, guesses), "as env gives them"
    if wrapper:
        return survey_wrapper(wrapper, codec), "as wrapper gives them"
    if own:
        return _for_scenario(own, codec, guesses), "as its own environment shows"
    return survey(rebuilt(codec, *checks.declared_spaces(policy), guesses)), "as its spaces show"


def _for_scenario(found: Survey, codec: Codec, guesses: list[Warning]) -> Survey:
    """A copy of that environment for the scenario that is scored, if need be a new one."""
    if found.codec is None:
        raise GridBalanceError(f"Its environment is not GridBalance's, wrapped. {GIVE_ENV}")
    if found.single is not None and found.codec.scenario == codec.scenario:
        return found
    if found.foreign:
        raise GridBalanceError(
            f"Its environment has {', '.join(found.foreign)}, which cannot be taken from there "
            f"for a single environment of this scenario. {GIVE_ENV}"
        )
    if not found.acting:
        return survey(bare_env(codec))
    return survey(rebuilt(codec, *found.spaces, guesses))

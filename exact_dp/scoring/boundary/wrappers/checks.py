"""Hold the wrappers that were chosen against all that a policy shows of its training."""

from typing import Any

from gymnasium import spaces

from exact_dp.scoring.boundary import sb3_internals
from exact_dp.scoring.boundary.wrappers.rebuilding import GIVE_ENV
from exact_dp.scoring.boundary.wrappers.statistics import GIVE_STATISTICS, looks_raw
from exact_dp.scoring.boundary.wrappers.surveying import Survey
from exact_dp.scoring.boundary.wrappers.wrapped_env import WrappedEnv
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.marks import marks_of
from gridbalance_env.support.errors import GridBalanceError


def declared_spaces(policy: Any) -> tuple[Any, Any]:
    """The observation space and the action space that a policy says it has. Either may be None."""
    codec = getattr(policy, "codec", None)
    if isinstance(codec, Codec):
        return codec.observation_space(), codec.action_space()
    return _declared(policy, "observation_space"), _declared(policy, "action_space")


def _declared(policy: Any, name: str) -> Any:
    space = getattr(policy, name, None)
    return space if isinstance(space, spaces.Space) else None


def missing_wrappers(policy: Any, chosen: Survey, own: Survey | None) -> list[str]:
    """A sentence for each sign that the policy had other wrappers than the `chosen`."""
    doubts = []
    if own and (missing := [name for name in own.acting if name not in chosen.acting]):
        doubts.append(f"Its own environment has {', '.join(missing)}, and this one has not.")
    observations, actions = declared_spaces(policy)
    is_like_ours = observations == chosen.spaces[0] and marks_of(chosen.spaces[0])
    if is_like_ours and marks_of(actions) and not marks_of(observations):
        doubts.append("It was made for observations that a wrapper changed after Features.")
    menu = marks_of(actions).get("ActionMenu")
    if menu and menu != marks_of(chosen.spaces[1]).get("ActionMenu"):
        doubts.append(f"It was made for an ActionMenu with {menu}, and this one differs.")
    return doubts


def refuse_normalising_twice(model: Any, inner: WrappedEnv) -> None:
    """A `make_env` may well apply a model's statistics in a wrapper of its own."""
    before = sb3_internals.unnormalised_observation(model)
    if looks_raw(before, inner.codec) and not looks_raw(
        inner.first_observations().obs, inner.codec
    ):
        raise GridBalanceError(
            "Its VecNormalize took plain observations, and these wrappers change them already. "
            + GIVE_STATISTICS
        )


def rescaling_doubts(model: Any, wrapped: WrappedEnv, is_stated: bool) -> list[str]:
    """A model keeps its last observation, which shows whether any wrapper rescaled it.

    Missing statistics are an error, unless its owner has stated how it is wrapped.
    """
    last = sb3_internals.last_observation(model)
    if last is None or wrapped.observation_space.shape != model.observation_space.shape:
        return []
    was_raw = looks_raw(last, wrapped.codec)
    if was_raw == looks_raw(wrapped.first_observations().obs, wrapped.codec):
        return []
    if was_raw:
        return ["It was trained on plain observations, and is shown rescaled ones."]
    if is_stated:
        return ["It was trained on rescaled observations, and is shown plain ones."]
    raise GridBalanceError(
        f"It was trained on rescaled observations, and their statistics are missing. {GIVE_ENV}"
    )

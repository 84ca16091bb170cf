"""A plain run's settings: the defaults, the user's changes, and the run's length."""

from collections.abc import Mapping
from typing import Any

from agents.training.plain.settings import FAMILY_SETTINGS, QSettings
from agents.training.recipes import validated
from gridbalance_env import GridBalanceError
from gridbalance_env.scenario.families import GridFamily

_LEAST_ROLLOUTS = 400  # a short run takes fewer copies until it has so many
_FEWEST_ENVS = 32


def plain_settings(
    changes: Mapping[str, Any], steps: int | None, family: GridFamily | None = None
) -> QSettings:
    """All the settings of a run on one grid, or on a family."""
    has_context = bool(family and family.context_size)
    defaults = FAMILY_SETTINGS | {"gated": has_context} if family else {}
    settings = validated(QSettings, {**defaults, **changes})
    if settings.gated and not has_context:
        raise GridBalanceError("Training setting 'gated' needs the family's context. Leave it out.")
    if settings.envs % settings.group or settings.batch_size % settings.group:
        raise GridBalanceError(f"envs and batch_size must be multiples of group, {settings.group}.")
    if settings.episode_steps % settings.rollout_steps:
        raise GridBalanceError("episode_steps must be a multiple of rollout_steps.")

    if "envs" in changes:
        return settings

    envs = settings.envs
    most_envs = (steps or settings.steps) / (_LEAST_ROLLOUTS * settings.rollout_steps)
    while envs > max(most_envs, _FEWEST_ENVS) and envs % (2 * settings.group) == 0:
        envs //= 2
    batch_size = settings.batch_size if "batch_size" in changes else min(settings.batch_size, envs)
    return settings.model_copy(update={"envs": envs, "batch_size": batch_size})

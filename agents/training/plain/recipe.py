"""A plain run's settings: the defaults, the user's changes, and the run's length."""

from collections.abc import Mapping
from typing import Any

from agents.networks.agent import FORMAT_4_SETTINGS
from agents.training.plain.settings import FAMILY_SETTINGS, QSettings
from agents.training.recipes import validated
from gridbalance_env import GridBalanceError

_LEAST_ROLLOUTS = 400  # a short run takes fewer copies until it has so many
_FEWEST_ENVS = 32


def plain_settings(
    changes: Mapping[str, Any], steps: int | None, family: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """All the settings, as plain data. `family` is the arguments of the family's environment."""
    has_context = bool(family and family["context"])
    defaults = FAMILY_SETTINGS | {"gated": has_context} if family else {}
    settings = validated(QSettings, {**defaults, **changes})
    if settings.gated and not has_context:
        raise GridBalanceError("Training setting 'gated' needs the family's context. Leave it out.")
    if settings.envs % settings.group or settings.batch_size % settings.group:
        raise GridBalanceError(f"envs and batch_size must be multiples of group, {settings.group}.")
    if settings.episode_steps % settings.rollout_steps:
        raise GridBalanceError("episode_steps must be a multiple of rollout_steps.")

    written = settings.model_dump(mode="json")
    for key in FORMAT_4_SETTINGS:  # unless they are used, the run keeps an earlier format
        if getattr(settings, key) == QSettings.model_fields[key].default:
            del written[key]
    if "envs" in changes:
        return written
    most_envs = (steps or settings.steps) / (_LEAST_ROLLOUTS * settings.rollout_steps)
    while written["envs"] > max(most_envs, _FEWEST_ENVS):
        if written["envs"] % (2 * settings.group):
            break
        written["envs"] //= 2
    if "batch_size" not in changes:
        written["batch_size"] = min(settings.batch_size, written["envs"])
    return written

"""A run's settings: its recipe, the user's changes, and the run's length."""

import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, TypeAdapter, ValidationError

from agents.neural.settings import Settings
from agents.training.plain.settings import QSettings
from gridbalance_env import GridBalanceError
from gridbalance_env.scenario.families import GridFamily

_LEAST_ROLLOUTS = 64  # a short run takes smaller rollouts until it has so many
_Share = Annotated[float, Field(ge=0, le=1)]
_Weight = Annotated[float, Field(ge=0, allow_inf_nan=False)]
# Stable-baselines3 checks few of its arguments before it uses them.
_SB3_TYPES: dict[str, Any] = {
    **dict.fromkeys(
        ("n_steps", "n_epochs", "buffer_size", "target_update_interval", "train_freq"), PositiveInt
    ),
    **dict.fromkeys(("gamma", "gae_lambda", "tau"), _Share),
    **dict.fromkeys(
        ("learning_rate", "clip_range", "clip_range_vf", "max_grad_norm", "target_kl"),
        PositiveFloat,
    ),
    **dict.fromkeys(("normalize_advantage", "use_sde", "optimize_memory_usage"), bool),
    "batch_size": Annotated[int, Field(ge=2)],
    "learning_starts": NonNegativeInt,
    "gradient_steps": Annotated[int, Field(ge=-1)],
    "vf_coef": _Weight,
}
# Settings that would have no effect, by algorithm, with what to use in their place.
_ALWAYS_OVERRULED = {
    "sb3.seed": "`seed`",
    "sb3.policy_kwargs": "policy.KEY",
    "sb3.tensorboard_log": "the run's folder",
    "policy.net_arch": "layers",
    "policy.activation_fn": None,
}
_PPO_ONLY = dict.fromkeys(("critic_common", "hold_bias", "exploration_floor", "last_log_std"))
_EPSILON = [f"sb3.exploration_{name}" for name in ("fraction", "initial_eps", "final_eps")]
_OVERRULED: dict[tuple[str, bool], dict[str, str | None]] = {
    ("ppo", False): {"sb3.ent_coef": "exploration", "dead_zone": None, "last_log_std": None},
    ("ppo", True): {"sb3.ent_coef": "exploration", "menu": None, "hold_bias": None},
    ("dqn", False): {
        **_PPO_ONLY,
        **dict.fromkeys(_EPSILON, "exploration"),
        **dict.fromkeys(("dead_zone", "optimiser")),
    },
    ("sac", True): {**_PPO_ONLY, "menu": None},
}


def _recipe(algo: str, continuous: bool, is_network: bool) -> dict[str, Any]:
    if (algo, continuous) not in _OVERRULED:
        raise GridBalanceError(
            f"There is no '{algo}' for the {'continuous' if continuous else 'lattice'} "
            "environment. Use ppo on either, dqn on the lattice, or sac or pathwise on the "
            "continuous one."
        )
    recipes = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())
    recipe = recipes[algo]["continuous" if continuous else "lattice"]
    return recipe | recipes[algo].get("network", {}) if is_network else recipe


def dotted(changes: Mapping[str, Any]) -> dict[str, Any]:
    """Settings by their dotted keys, such as "sb3.gamma"."""
    flat: dict[str, Any] = {}
    for key, value in changes.items():
        is_table = key in ("sb3", "policy") and isinstance(value, Mapping)
        flat |= (
            {f"{key}.{name}": item for name, item in value.items()} if is_table else {key: value}
        )
    return flat


def _checked(key: str, value: Any) -> Any:
    """A value for stable-baselines3, in its proper type."""
    table, _, name = key.partition(".")
    if table != "sb3" or name not in _SB3_TYPES or value is None:
        return value
    try:
        return TypeAdapter(_SB3_TYPES[name]).validate_python(value)
    except ValidationError as error:
        raise GridBalanceError(
            f"Training setting '{key}' cannot be {value!r}: {error.errors()[0]['msg']}."
        ) from None


def _refuse_overruled(
    algo: str, continuous: bool, changes: dict[str, Any], recipe: Settings
) -> None:
    usual = dotted(recipe.model_dump(mode="json"))
    overruled = _ALWAYS_OVERRULED | _OVERRULED[algo, continuous] | {"head": None}
    if algo == "sac" and not str(changes.get("sb3.ent_coef")).startswith("auto"):
        overruled["sb3.ent_coef"] = "exploration"
    for key, instead in overruled.items():
        if changes.get(key, usual.get(key)) != usual.get(key):
            fix = f"Use {instead} instead." if instead else "Leave it out."
            raise GridBalanceError(f"Training setting '{key}' has no effect on this {algo}. {fix}")


def _fit_to_length(data: dict[str, Any], algo: str, steps: int, given: Mapping[str, Any]) -> None:
    """Shrink what the user left alone, until a short run has time for many updates."""
    sb3 = data["sb3"]
    group = data.get("same_weather", 1)
    per_update = sb3["n_steps"] if algo == "ppo" else 16
    while (
        "envs" not in given
        and data["envs"] * per_update * _LEAST_ROLLOUTS > steps
        and data["envs"] % (2 * group) == 0
    ):
        data["envs"] //= 2
    if algo != "ppo":
        if "sb3.learning_starts" not in given:
            sb3["learning_starts"] = min(sb3["learning_starts"], steps // 4)
        return
    while (
        "sb3.n_steps" not in given
        and 4 * data["envs"] * sb3["n_steps"] > steps
        and sb3["n_steps"] > 3
    ):
        sb3["n_steps"] //= 2
    rollout = data["envs"] * sb3["n_steps"]
    if "sb3.batch_size" not in given and rollout < 24 * sb3["batch_size"]:
        sb3["batch_size"] = max(rollout // 24, math.gcd(rollout, 384), 2)


def validated(kind: Any, data: Mapping[str, Any]) -> Any:
    """Settings of either track, or an error that names the bad one."""
    try:
        return kind(**data)
    except ValidationError as error:
        problem = error.errors()[0]
        raise GridBalanceError(
            f"Training setting '{problem['loc'][0]}': {problem['msg']}. The settings are "
            f"{', '.join(kind.model_fields)}."
        ) from None


def settings_for(
    algo: str,
    continuous: bool,
    changes: Mapping[str, Any] | None = None,
    steps: int | None = None,
    is_network: bool = False,
) -> Settings:
    """The recipe with changes by dotted key, such as `{"sb3.gamma": 0.99}`, for so many steps."""
    data = _recipe(algo, continuous, is_network)
    given = dotted(changes or {})
    given = {key: _checked(key, value) for key, value in given.items()}
    _refuse_overruled(algo, continuous, given, Settings(**data))
    for key, value in given.items():
        table, _, name = key.partition(".")
        if name and table in ("sb3", "policy"):
            data.setdefault(table, {})[name] = value
        else:
            data[key] = value
    settings = validated(Settings, data)
    if settings.envs % settings.same_weather:
        raise GridBalanceError(f"envs must be a multiple of same_weather, {settings.same_weather}.")
    if steps is None and "steps" not in given:
        return settings
    data = settings.model_dump()
    _fit_to_length(data, algo, steps or settings.steps, given)
    return Settings(**data)


# A plain run's settings: the defaults, the user's changes, and the run's length.

_LEAST_PLAIN_ROLLOUTS = 400  # a short run takes fewer copies until it has so many
_FEWEST_ENVS = 32


def plain_settings(
    changes: Mapping[str, Any], steps: int | None, family: GridFamily | None = None
) -> QSettings:
    """All the settings of a run on one grid, or on a family."""
    has_context = bool(family and family.context_size)
    settings = validated(QSettings, {"gated": has_context, **changes})
    if settings.gated and not has_context:
        raise GridBalanceError("Training setting 'gated' needs the family's context. Leave it out.")
    if settings.envs % settings.group or settings.batch_size % settings.group:
        raise GridBalanceError(f"envs and batch_size must be multiples of group, {settings.group}.")
    if settings.episode_steps % settings.rollout_steps:
        raise GridBalanceError("episode_steps must be a multiple of rollout_steps.")

    if "envs" in changes:
        return settings

    envs = settings.envs
    most_envs = (steps or settings.steps) / (_LEAST_PLAIN_ROLLOUTS * settings.rollout_steps)
    while envs > max(most_envs, _FEWEST_ENVS) and envs % (2 * settings.group) == 0:
        envs //= 2
    batch_size = settings.batch_size if "batch_size" in changes else min(settings.batch_size, envs)
    return settings.model_copy(update={"envs": envs, "batch_size": batch_size})

"""Training settings. The tuned values are data, in `settings.toml`."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, ValidationError

from agents.interface import Head
from gridbalance_env import GridBalanceError

Algo = Literal["ppo", "dqn", "sac"]


class Settings(BaseModel):
    """All that a training run takes, beside its scenario, seed and length."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    steps: PositiveInt  # the default length
    envs: PositiveInt
    same_weather: PositiveInt = 1  # copies in each group that shares its weather
    episode_periods: PositiveInt = 288
    start_temper: Annotated[float, Field(gt=0, le=1)] = (
        0.3  # a power on the start weather's chances
    )
    head: Head
    menu: tuple[int, ...] = (0,)  # the orders on offer, in blocks
    dead_zone: Annotated[float, Field(ge=0, lt=1)] = 0.0
    hold_bias: float = 0.0  # the initial logit of holding, above the other orders'
    cycling_at_shutdown: float = 0.5
    reward_scale: PositiveFloat = 1.0
    layers: tuple[PositiveInt, ...]
    activation: Literal["tanh", "relu"] = "relu"
    learning_rate: PositiveFloat  # it falls in a straight line to nothing
    entropy: float = 0.0  # PPO's entropy bonus, or DQN's exploration rate
    entropy_decay: PositiveFloat = 1.0  # the power of the remaining share that it falls with
    sb3: dict[str, Any] = {}  # further arguments of the stable-baselines3 class
    policy: dict[str, Any] = {}  # and of its policy


def settings_for(algo: str, continuous: bool, changes: Mapping[str, Any] | None = None) -> Settings:
    """The tuned settings, with changes by dotted key, such as `{"sb3.gamma": 0.99}`."""
    tuned = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())
    data = tuned.get(algo, {}).get("continuous" if continuous else "lattice")
    if data is None:
        raise GridBalanceError(
            f"There is no '{algo}' for the {'continuous' if continuous else 'lattice'} "
            "environment. Use ppo on either, dqn on the lattice, or sac on the continuous one."
        )
    for key, value in (changes or {}).items():
        table, _, name = key.rpartition(".")
        (data.setdefault(table, {}) if table in ("sb3", "policy") else data)[
            name if table in ("sb3", "policy") else key
        ] = value
    try:
        settings = Settings(**data)
    except ValidationError as error:
        problem = error.errors()[0]
        raise GridBalanceError(
            f"Training setting '{problem['loc'][0]}': {problem['msg']}. The settings are "
            f"{', '.join(Settings.model_fields)}."
        ) from None
    if settings.envs % settings.same_weather:
        raise GridBalanceError(f"envs must be a multiple of same_weather, {settings.same_weather}.")
    return settings

"""Training settings. The tuned values are data, in `settings.toml`."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, ValidationError

from agents.networks.controls import Head
from gridbalance_env import GridBalanceError


class Settings(BaseModel):
    """All that a training run takes, beside its scenario, seed and length."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    steps: PositiveInt  # the default length
    envs: PositiveInt
    episode_periods: PositiveInt = 288
    # Episodes begin in weather drawn with its long-run chances to this power.
    start_temper: Annotated[float, Field(gt=0, le=1)] = 0.3
    same_weather: PositiveInt = 1  # copies in each group that shares its weather
    critic_common: float = 1.0  # how much of a group's common error PPO's critic learns from
    head: Head
    menu: tuple[int, ...] = (0,)  # the orders on offer, in blocks
    dead_zone: Annotated[float, Field(ge=0, lt=1)] = 0.0  # Gaussian outputs within this hold
    hold_bias: float = 0.0  # the initial logit of holding, above the other orders'
    cycling_at_shutdown: float = 0.7  # the share of the cycling cost that is charged then
    water_value: float = 0.9  # the credit for stored water, as a share of the peaking price
    reward_scale: PositiveFloat = 1.0  # at 1, the unit is a period of the fleet at that price
    layers: tuple[PositiveInt, ...]  # hidden sizes; the activation is ReLU
    learning_rate: PositiveFloat  # it falls in a straight line to nothing
    # PPO's exploration bonus or DQN's epsilon, which fall likewise; or SAC's temperature, which
    # falls geometrically to a fiftieth.
    exploration: float = 0.0
    sb3: dict[str, Any] = {}  # further arguments of the stable-baselines3 class
    policy: dict[str, Any] = {}  # and of its policy, such as log_std_init


def settings_for(algo: str, continuous: bool, changes: Mapping[str, Any] | None = None) -> Settings:
    """The tuned settings, with changes by dotted key, such as `{"sb3.gamma": 0.99}`."""
    tuned = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())
    data = tuned.get(algo, {}).get("continuous" if continuous else "lattice")
    if data is None:
        raise GridBalanceError(
            f"There is no '{algo}' for the {'continuous' if continuous else 'lattice'} "
            "environment. Use ppo on either, dqn on the lattice, or sac on the continuous one."
        )
    tuned_head = data["head"]
    for key, value in (changes or {}).items():
        table, _, name = key.partition(".")
        if name and table in ("sb3", "policy"):
            data.setdefault(table, {})[name] = value
        else:
            data[key] = value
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
    if settings.head != tuned_head:
        raise GridBalanceError(f"The head of {algo} here is {tuned_head}. Leave that setting out.")
    return settings

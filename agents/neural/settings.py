"""The settings that a stored agent was trained with, and that say how it acts."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt


class Settings(BaseModel):
    """All that a training run takes, beside its scenario, seed and length."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    steps: PositiveInt  # the default length
    envs: PositiveInt
    episode_periods: PositiveInt = 288
    # Episodes begin in weather drawn with its stationary probabilities to this power.
    start_temper: Annotated[float, Field(gt=0, le=1)] = 0.3
    same_weather: PositiveInt = 1  # copies in each group that shares its weather
    critic_common: float = 1.0  # how much of a group's common error PPO's critic learns from
    head: Literal["menu", "flat", "gaussian"]  # an entry and a move, the two as one, or a `Box`
    features: Literal[1, 2] = 1  # their version
    menu: tuple[int, ...] | None = None  # fixed orders in blocks, in place of the usual menu
    dead_zone: Annotated[float, Field(ge=0, lt=1)] = 0.0  # Gaussian outputs within this hold
    hold_bias: float = 0.0  # the initial logit of holding, above the other orders'
    cycling_at_shutdown: float = 0.7  # the share of the cycling cost that is charged then
    water_value: float = 0.9  # the credit for stored energy, as a share of the peaking price
    reward_scale: PositiveFloat = 1.0  # at 1, the unit is a period of the fleet at that price
    layers: tuple[Annotated[int, Field(ge=1, le=8192)], ...]  # hidden sizes; the activation is ReLU
    learning_rate: PositiveFloat  # it falls in a straight line to nothing
    # PPO's exploration bonus or DQN's epsilon, which fall likewise; or SAC's temperature, which
    # falls geometrically to a fiftieth.
    exploration: Annotated[float, Field(ge=0)] = 0.0
    # PPO alone. Its bonus falls no lower than this share of `exploration`.
    exploration_floor: Annotated[float, Field(ge=0, le=1)] = 0.0
    # PPO's log standard deviation stays below a line from `policy.log_std_init` to this.
    last_log_std: float | None = None
    optimiser: Literal["adam", "soap"] = "adam"  # PPO's or SAC's
    sb3: dict[str, Any] = {}  # further arguments of the stable-baselines3 class
    policy: dict[str, Any] = {}  # and of its policy, such as log_std_init

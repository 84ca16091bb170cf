"""The plain learner's settings. The defaults serve every single grid."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt

_Share = Annotated[float, Field(ge=0, le=1)]


class QSettings(BaseModel):
    """All that `QLearner` takes, beside its environments and its seed."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    steps: PositiveInt = 50_000_000  # the default length, over all copies
    envs: PositiveInt = 2048
    group: PositiveInt = 4  # copies that are reset with one seed, for common random numbers
    episode_steps: PositiveInt = 672
    staggered: bool = True  # whether the groups restart in turns, or all at once

    rollout_steps: PositiveInt = 16
    discount: _Share = 0.999
    trace: _Share = 0.75  # the lambda of Q(lambda)

    layers: tuple[Annotated[int, Field(ge=1, le=2048)], ...] = (96, 96, 96)
    activation: Literal["relu", "hardswish"] = "relu"
    optimiser: Literal["soap", "adam"] = "soap"
    learning_rate: PositiveFloat = 0.002  # it falls in a straight line to nothing
    batch_size: PositiveInt = 2048
    weigh_by_noise: bool = True  # whether errors count less where they are usually large
    gated: bool = False  # whether a context in the observation scales the hidden units
    # Factors on the last layer's rate: for the value and the first head, and for the second head.
    output_rates: tuple[PositiveFloat, PositiveFloat] = (1.0, 1.0)

    # The probabilities of exploring. The first part of an action has many values, in a natural
    # order.
    first_exploration: tuple[_Share, _Share] = (0.03, 0.003)  # at the start, and at the end
    near_share: _Share = 0.8  # of those, the share that stay near the greedy value
    second_exploration: _Share = 0.12
    persistence: _Share = 0.8  # the probability that an exploring second part is repeated


# What differs by default where one network learns many grids. With a context it is also gated.
FAMILY_SETTINGS = {
    "activation": "hardswish",
    "output_rates": (0.2, 0.04),
    "trace": 0.6,
    "learning_rate": 0.004,
}

"""The plain learner's settings. The defaults serve every single grid, and the family."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat, PositiveInt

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
    discount: _Share = 0.9995
    trace: _Share = 0.75  # the lambda of Q(lambda)
    cut: NonNegativeFloat = 3.0  # how many usual errors below the best end a trace; 0 for never
    second_trace: _Share = 0.3  # that of the second head's own target
    second_weight: PositiveFloat = 4.0  # of that target, against the first

    layers: tuple[Annotated[int, Field(ge=1, le=2048)], ...] = (96, 96, 96, 96)
    ordinal: bool = True  # whether the first head adds up its outputs from the middle outward
    activation: Literal["relu", "hardswish"] = "hardswish"
    optimiser: Literal["soap", "adam"] = "soap"
    learning_rate: PositiveFloat = 0.004  # it falls in a straight line to nothing
    batch_size: PositiveInt = 2048
    weigh_by_noise: bool = True  # whether errors count less where they are usually large
    gated: bool = False  # whether a context in the observation scales the hidden units
    # Factors on the last layer's rate: for the value and the first head, and for the second head.
    output_rates: tuple[PositiveFloat, PositiveFloat] = (0.25, 0.1)

    # The probabilities of exploring. The first part of an action has many values, in a natural
    # order.
    first_exploration: tuple[_Share, _Share] = (0.012, 0.002)  # at the start, and at the end
    near_share: _Share = 0.9  # of those, the share that stay near the greedy value
    noise_exploration: _Share = 0.015  # a further one, where errors have their mean size
    second_exploration: _Share = 0.12
    persistence: _Share = 0.8  # the probability that an exploring second part is repeated

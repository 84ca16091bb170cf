"""The pathwise learner's settings, with their defaults."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt


class PathwiseSettings(BaseModel):
    """All that a run takes, beside its scenario, seed and length."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    steps: PositiveInt = 50_000_000  # the default length; the tail's steps count too
    envs: PositiveInt = 64
    horizon: PositiveInt = 96  # periods whose actions an update improves
    tail: NonNegativeInt = 96  # further periods, in which only their later effects count
    scattered: Annotated[float, Field(ge=0, le=1)] = 0.05  # copies that get a random plant
    layers: tuple[Annotated[int, Field(ge=1, le=8192)], ...] = (96, 96, 96)  # of hardswish units
    learning_rate: PositiveFloat = 5e-3  # after a brief rise, it falls in a line to nothing
    # Cycling is cheaper for about this share of a run. A fleet that never stops is a local optimum.
    cheap_cycling: Annotated[float, Field(ge=0, le=1)] = 0.25
    # A fading penalty on outputs beyond 1. Without it a fleet can stay off for good.
    saturation: Annotated[float, Field(ge=0)] = 3e-4
    # Another on what a full or an empty fleet or store refuses. The cost has no gradient there.
    refusal: Annotated[float, Field(ge=0)] = 2e-3

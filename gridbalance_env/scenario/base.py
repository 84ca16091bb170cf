"""The kinds of number in a scenario, and what all its tables have in common."""

import difflib
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_serializer,
    model_validator,
)


def _number(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError(f"must be a plain number, not {value!r}")
    return value


Number = Annotated[float, BeforeValidator(_number), Field(ge=-1e12, le=1e12)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(gt=0, le=1)]
Levels = Annotated[int, BeforeValidator(_number), Field(ge=2, le=1_000_000)]
Values = Annotated[tuple[Number, ...], Field(min_length=1)]
Matrix = tuple[tuple[NonNegative, ...], ...]


class Table(BaseModel):
    """An immutable table, which refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    market_keys: ClassVar[tuple[str, ...]] = ()  # those that only format 3 has

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, Mapping) else ():
            if key not in known:
                close = difflib.get_close_matches(str(key), known, n=1)
                keys = ", ".join(known)
                hint = f"did you mean '{close[0]}'?" if close else f"the keys here are {keys}"
                raise ValueError(f"unknown key '{key}'; {hint}")
        return data

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, serialise: Any) -> dict[str, Any]:
        """Keys of format 3 are written only if they are used, so that older formats lack them."""
        data = serialise(self)
        return {key: value for key, value in data.items() if value or key not in self.market_keys}

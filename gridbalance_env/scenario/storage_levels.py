"""Storage levels for a store of a new size or power. A period must move a whole number of them."""

import itertools
import math
import numbers
from fractions import Fraction
from typing import Any

from gridbalance_env.scenario.schema import PERIOD_HOURS, Storage
from gridbalance_env.support.errors import GridBalanceError

_MOST_STEPS = 24  # a period; the solver's work grows with their square


def check_size(name: str, size: Any) -> None:
    """Refuse what is no size."""
    is_number = isinstance(size, numbers.Real) and not isinstance(size, bool)
    if not (is_number and 0 <= size < 1e12):
        raise GridBalanceError(f"{name} must be 0 or a positive number, not {size!r}.")


def resized(storage: Storage, energy_gwh: float) -> dict[str, Any]:
    """The coarsest levels, no coarser than now, that hold the size and (nearly) the rate."""
    period_gwh = storage.rate_gw * PERIOD_HOURS
    now = storage.max_steps
    for slack, steps in itertools.product((1e-7, 0.025), range(now, now + 4)):
        gaps = energy_gwh * steps / period_gwh
        if math.isclose(gaps, round(gaps), rel_tol=slack):
            rate_gw = round(storage.rate_gw * gaps / round(gaps), 9)
            keys = {"energy_gwh": energy_gwh, "levels": round(gaps) + 1, "rate_gw": rate_gw}
            return {f"storage.{key}": value for key, value in keys.items()}
    raise GridBalanceError(
        f"{energy_gwh:g} GWh is not a whole number of storage steps. "
        f"Choose a multiple of {storage.step_gwh:.9g} GWh."
    )


def levels_for(storage: Storage, energy_gwh: float, rate_gw: float) -> int:
    """The fewest levels, no fewer than now, that hold exactly this size and this power."""
    check_size("storage.energy_gwh", energy_gwh)
    check_size("storage.rate_gw", rate_gw)
    periods = energy_gwh / (rate_gw * PERIOD_HOURS)
    ratio = Fraction(periods).limit_denominator(_MOST_STEPS)  # gaps, over steps a period
    if not ratio or not math.isclose(ratio, periods, rel_tol=1e-6):
        nearest_gw = energy_gwh / (max(round(periods), 1) * PERIOD_HOURS)
        raise GridBalanceError(
            f"No even levels hold {energy_gwh:g} GWh at storage.rate_gw = {rate_gw:g}. Choose a "
            f"rounder power, or {nearest_gw:.9g}."
        )
    gaps = ratio.numerator * math.ceil((storage.levels - 1) / ratio.numerator)
    return gaps + 1

"""The learning curve that `regret_callback` leaves on a model, and that its zip then holds."""

import json
from typing import Any

from exact_dp.scoring.setting import Setting

_ATTRIBUTE = "gridbalance_curve"
_FORMAT = 1


def _terms(setting: Setting) -> str:
    return json.dumps([setting.scenario.to_dict(), setting.continuous], sort_keys=True)


def curve_of(model: Any, setting: Setting) -> list[dict[str, Any]]:
    """A model's scores during its training, if they were taken in this setting.

    Each has its `steps`, a figure in `usd_per_day` with its `ci95`, and whether that `is_gap`. A
    stored figure that is not was measured from the lattice's DP policy.
    """
    kept = getattr(model, _ATTRIBUTE, {})
    fits = kept.get("format") == _FORMAT and kept["setting"] == _terms(setting)
    return kept["points"] if fits else []


def extend_curve(model: Any, setting: Setting, point: dict[str, Any]) -> None:
    """Add a score. It replaces any that are no earlier, as after a reset of the step counter."""
    earlier = [each for each in curve_of(model, setting) if each["steps"] < point["steps"]]
    curve = {"format": _FORMAT, "setting": _terms(setting), "points": [*earlier, point]}
    setattr(model, _ATTRIBUTE, curve)

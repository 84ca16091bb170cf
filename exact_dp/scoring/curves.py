"""Learning curves: those that agents and models keep, and their mean over seeds."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from exact_dp.runtime.archives import meta_of_archive
from exact_dp.runtime.shipped import shipped_files
from exact_dp.scoring.player import DP_READING, Player
from exact_dp.scoring.result import Score
from exact_dp.scoring.seeds import mean_regret
from exact_dp.scoring.setting import Setting
from gridbalance_env.simulation.policy import StatePolicy

_ATTRIBUTE = "gridbalance_curve"
_FORMAT = 1


class Point(NamedTuple):
    """The regret after so many steps of training, and its interval if it has one."""

    steps: int
    regret_usd_per_day: float
    ci95: tuple[float, float] | None = None


Curve = list[Point]


def _terms(setting: Setting) -> str:
    limits = [setting.limited.limits] if setting.limited else []
    return json.dumps([setting.scenario.to_dict(), setting.continuous, *limits], sort_keys=True)


def _kept_by(model: Any, setting: Setting) -> list[dict[str, Any]]:
    """What `regret_callback` left on a model, and so in its zip, if that was in this setting."""
    kept = getattr(model, _ATTRIBUTE, {})
    fits = kept.get("format") == _FORMAT and kept["setting"] == _terms(setting)
    return kept["points"] if fits else []


def extend_curve(model: Any, setting: Setting, point: dict[str, Any]) -> None:
    """Add a score. It replaces any that are no earlier, as after a reset of the step counter."""
    earlier = [each for each in _kept_by(model, setting) if each["steps"] < point["steps"]]
    curve = {"format": _FORMAT, "setting": _terms(setting), "points": [*earlier, point]}
    setattr(model, _ATTRIBUTE, curve)


def record_of(policy: Any) -> dict[str, Any] | None:
    """How one of GridBalance's own agents was trained. Any other policy has None."""
    record = getattr(policy, "record", None) if isinstance(policy, StatePolicy) else None
    return record if isinstance(record, dict) else None


def _dp_regret(setting: Setting, scores: Sequence[Score]) -> float:
    """What a stored continuous curve lacks, if it was measured from the lattice's policy."""
    own = (score for score in scores if score.reading == DP_READING)
    return next((score.regret_usd_per_day for score in own if setting.continuous), 0.0)


def _recorded(record: Mapping[str, Any], dp_usd: float) -> Curve:
    shift = 0.0 if record.get("curve_from_optimum") else dp_usd
    return [Point(steps, usd + shift) for steps, usd in record["curve"]]


def kept_curves(
    policies: Mapping[str, Any], setting: Setting, scores: Sequence[Score]
) -> dict[str, Curve]:
    """The curves that were taken during training, of our agents and of `Player`s' models."""
    dp_usd = _dp_regret(setting, scores)
    curves: dict[str, Curve] = {}
    for name, policy in policies.items():
        if (record := record_of(policy)) and policy.codec.scenario == setting.scenario:
            curves[name] = [] if setting.limited else _recorded(record, dp_usd)
        elif isinstance(policy, Player):
            curves[name] = []
            for point in _kept_by(policy.policy, setting):
                shift = 0.0 if point["is_gap"] else dp_usd
                ends = point["ci95"] and (point["ci95"][0] + shift, point["ci95"][1] + shift)
                curves[name].append(Point(point["steps"], point["usd_per_day"] + shift, ends))
    return {name: curve for name, curve in curves.items() if curve}


def shipped_curves(setting: Setting, scores: Sequence[Score]) -> dict[str, Curve]:
    """Those of the shipped agents of this scenario and environment."""
    curves = {}
    for name, path in shipped_files(setting.scenario).items():
        record = meta_of_archive(path)["record"]
        if record["curve"] and record["continuous"] == setting.continuous and not setting.limited:
            curves[f"shipped {name}"] = _recorded(record, _dp_regret(setting, scores))
    return curves


def over_seeds(
    curves: Mapping[str, Curve], methods: Mapping[str, Sequence[str]]
) -> dict[str, Curve]:
    """Replace the curves of each method's seeds by their mean, if they were taken at equal steps.

    `methods` has the names of each one's seeds.
    """
    curves = dict(curves)
    for method, seeds in methods.items():
        steps = {tuple(point.steps for point in curves.get(name, ())) for name in seeds}
        if len(steps) == 1 and seeds[0] in curves:
            curves[method] = [
                Point(at[0].steps, *mean_regret(np.array([p.regret_usd_per_day for p in at])))
                for at in zip(*map(curves.pop, seeds), strict=True)
            ]
    return curves

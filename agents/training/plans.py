"""A run's plan, which is all that defines it, and the check of the arguments that make one."""

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.networks.agent import FORMAT_4_SETTINGS, PATHWISE, TRACKS, format_for
from agents.networks.settings import LATER_SETTINGS, Settings
from agents.training.pathwise.settings import PathwiseSettings
from agents.training.plain.recipe import plain_settings
from agents.training.plain.settings import QSettings
from agents.training.recipes import settings_for, validated
from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_env.scenario.catalog import DEFAULT, Model, ModelLike, load_model
from gridbalance_env.scenario.families import GridFamily
from gridbalance_env.scenario.family import checked_grids
from gridbalance_env.support.errors import whole_number

PLAN_NAME = "run.json"
PLAIN_ALGO = "q-learning"
AnySettings = Settings | QSettings | PathwiseSettings
_OWN_SETTINGS: dict[str, type[AnySettings]] = {PLAIN_ALGO: QSettings, PATHWISE: PathwiseSettings}


@dataclasses.dataclass(frozen=True)
class Plan:
    """One run. It has either a scenario or a family.

    Attributes:
        step_limit: it ends at whichever of this and `minute_limit` comes first.
        is_format_1: whether it resumes a run of that format, which is written as it was then.
    """

    scenario: Model | None
    family: GridFamily | None
    algo: str
    continuous: bool
    seed: int
    step_limit: int | None
    minute_limit: float | None
    settings: AnySettings
    is_format_1: bool = False

    def share_done(self, steps: int, seconds: float) -> float:
        """How much of the run is done, by whichever limit is nearer."""
        by_steps = steps / (self.step_limit or math.inf)
        return min(max(by_steps, seconds / 60 / (self.minute_limit or math.inf)), 1.0)

    def terms(self) -> dict[str, Any]:
        """All but its scenario, as plain data. An agent's record begins with these."""
        terms: dict[str, Any] = {"track": "plain"} if self.algo == PLAIN_ALGO else {}
        if self.algo == PATHWISE:
            terms["help"] = "the simulator's gradients"
        if self.family:
            terms["family"] = self.family.to_dict()
        names = "algo", "continuous", "seed", "step_limit", "minute_limit"
        return terms | {name: getattr(self, name) for name in names} | {"settings": self._written()}

    def _written(self) -> dict[str, Any]:
        """Later formats' settings are left out at their defaults, so the file keeps the earlier."""
        written = self.settings.model_dump(mode="json")
        later = {PLAIN_ALGO: FORMAT_4_SETTINGS, PATHWISE: ()}.get(self.algo, LATER_SETTINGS)
        for key in later:
            if getattr(self.settings, key) == type(self.settings).model_fields[key].default:
                del written[key]
        if self.is_format_1:
            del written["features"]
            written["menu"] = written["menu"] or [0]
        return written

    def to_dict(self) -> dict[str, Any]:
        """The content of its file."""
        terms = self.terms()
        run_format = 1 if self.is_format_1 else format_for(terms)
        return {
            "format": run_format,
            "scenario": self.scenario and self.scenario.to_dict(),
            **terms,
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Plan":
        """The reverse of `to_dict`."""
        kind = _OWN_SETTINGS.get(data["algo"], Settings)
        keys = "algo", "continuous", "seed", "step_limit", "minute_limit"
        return cls(
            data["scenario"] and load_model(data["scenario"]),
            GridFamily(**data["family"]) if "family" in data else None,
            **{key: data[key] for key in keys},
            settings=kind(**data["settings"]),
            is_format_1=data["format"] == 1,
        )


def stored_plan(out: Path) -> dict[str, Any]:
    """The plan of the run in a folder; empty if there is none."""
    try:
        return dict(json.loads((out / PLAN_NAME).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _family_of(family: bool, training_grids: Any, context: bool) -> GridFamily | None:
    """None for a run on one grid."""
    if not family:
        if training_grids is not None or not context:
            raise GridBalanceError(
                "`training_grids` and `context=False` are for the family. Add `family=True`."
            )
        return None
    members = GridFamily(checked_grids(training_grids), context)
    if held_out := members.held_out():
        raise GridBalanceError(
            f"`training_grids` includes the test grid {held_out[0]:,}. Keep below that number."
        )
    return members


def plan_of(
    scenario: ModelLike | None = None,
    algo: str | None = None,
    *,
    track: str | None = None,
    out: Path | None = None,
    continuous: bool | None = None,
    seed: int = 0,
    steps: int | None = None,
    minutes: float | None = None,
    settings: Mapping[str, Any] | None = None,
    family: bool = False,
    training_grids: Sequence[int] | None = None,
    context: bool = True,
) -> Plan:
    """The plan for these arguments, which `agents.train` describes.

    If `out` holds a run with an earlier recipe, the defaults are the ones that it began with.
    """
    algo = chosen_algo(algo, track, family)
    members = _family_of(family, training_grids, context)
    if family and scenario is not None:
        raise GridBalanceError("With `family=True` each episode draws its grid. Give no scenario.")
    if continuous is None:
        continuous = algo in ("sac", PATHWISE)
    if minutes is not None and not 0 < minutes < math.inf:
        raise GridBalanceError(f"minutes must be a positive number, not {minutes!r}.")
    if steps is not None:
        steps = whole_number("steps", steps, 1)

    stored = stored_plan(out) if out else {}
    is_format_1 = stored.get("format") == 1
    chosen: AnySettings
    if algo == PATHWISE:
        if not continuous:
            raise GridBalanceError("The lattice has no gradients. Leave `continuous` out.")
        chosen = validated(PathwiseSettings, settings or {})
    elif algo != PLAIN_ALGO:
        chosen = settings_for(algo, continuous, settings, steps, 1 if is_format_1 else 2)
        written = chosen.model_dump(mode="json", exclude=set(LATER_SETTINGS))
        if not is_format_1 and written != stored.get("settings"):
            chosen = settings_for(algo, continuous, settings, steps)
    elif continuous:
        raise GridBalanceError("The plain learner is for the lattice. Leave continuous out.")
    else:
        chosen = plain_settings(settings or {}, steps, members)

    load: Any = load_model if algo == PATHWISE else load_scenario
    return Plan(
        scenario=None if family else load(DEFAULT if scenario is None else scenario),
        family=members,
        algo=algo,
        continuous=continuous,
        seed=whole_number("seed", seed, 0, 2**32 - 1),
        step_limit=chosen.steps if steps is None and minutes is None else steps,
        minute_limit=minutes,
        settings=chosen,
        is_format_1=is_format_1 and algo not in _OWN_SETTINGS,
    )


def chosen_algo(algo: str | None, track: str | None, family: bool = False) -> str:
    """Either of the two settles the other. With neither, it is PPO on the assisted track."""
    if family:
        if algo not in (None, PLAIN_ALGO) or track not in (None, "plain"):
            raise GridBalanceError(
                f"The family has the plain track's {PLAIN_ALGO} alone, since our wrappers are "
                "built for one grid. Leave out the algorithm and the track."
            )
        return PLAIN_ALGO
    if track not in (None, *TRACKS):
        raise GridBalanceError(f"Unknown track {track!r}. Choose plain or assisted.")
    if algo is None:
        return PLAIN_ALGO if track == "plain" else "ppo"
    if track is not None and (algo == PLAIN_ALGO) != (track == "plain"):
        raise GridBalanceError(
            f"The {track} track has no '{algo}'. The plain track has {PLAIN_ALGO} alone, and "
            "scripts/train_ppo.py trains a PPO for it. Leave out the algorithm or the track."
        )
    return algo

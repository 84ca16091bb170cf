"""A run's plan, which is all that defines it, and the check of the arguments that make one."""

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.neural.agent import FORMAT, PATHWISE, TRACKS
from agents.neural.settings import Settings
from agents.training.pathwise.settings import PathwiseSettings
from agents.training.plain.settings import QSettings
from agents.training.recipes import dotted, plain_settings, settings_for, validated
from gridbalance_env import GridBalanceError, Network
from gridbalance_env.scenario.catalog import DEFAULT, Model, ModelLike, load_model
from gridbalance_env.scenario.families import GridFamily
from gridbalance_env.scenario.family import checked_grids
from gridbalance_env.support.errors import whole_number

PLAN_NAME = "run.json"
PLAIN_ALGO = "q-learning"
AnySettings = Settings | QSettings | PathwiseSettings
_OWN_SETTINGS: dict[str, type[AnySettings]] = {PLAIN_ALGO: QSettings, PATHWISE: PathwiseSettings}
# A plain run's recipe, where its file does not say. The defaults differ.
_BEFORE_FORMAT_6 = {
    "ordinal": False,
    "activation": "relu",
    "output_rates": (1.0, 1.0),
    "cut": 0.0,
    "noise_exploration": 0.0,
    "second_weight": 1.0,
}


@dataclasses.dataclass(frozen=True)
class Plan:
    """One run. It has either a scenario or a family.

    Attributes:
        step_limit: it ends at whichever of this and `minute_limit` comes first.
        changed: the dotted keys of the settings that the user gave.
    """

    scenario: Model | None
    family: GridFamily | None
    algo: str
    continuous: bool
    seed: int
    step_limit: int | None
    minute_limit: float | None
    settings: AnySettings
    changed: tuple[str, ...] = ()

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
        terms |= {name: getattr(self, name) for name in names}
        return terms | {"settings": self.settings.model_dump(mode="json")}

    def to_dict(self) -> dict[str, Any]:
        """The content of its file."""
        scenario = self.scenario and self.scenario.to_dict()
        return {"format": FORMAT, "scenario": scenario, **self.terms(), "changed": [*self.changed]}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Plan":
        """The reverse of `to_dict`, for any format."""
        keys = "algo", "continuous", "seed", "step_limit", "minute_limit"
        return cls(
            data["scenario"] and load_model(data["scenario"]),
            GridFamily(**data["family"]) if "family" in data else None,
            **{key: data[key] for key in keys},
            settings=settings_in(data),
            changed=tuple(data.get("changed", ())),
        )


def settings_in(record: Mapping[str, Any]) -> AnySettings:
    """The settings in a run's file or an agent's record, with any that its format lacks."""
    lacked = {}
    if record["algo"] == PLAIN_ALGO:
        lacked = _BEFORE_FORMAT_6 | {"second_trace": record["settings"]["trace"]}
    return _OWN_SETTINGS.get(record["algo"], Settings)(**lacked | record["settings"])


def stored_plan(out: Path) -> Plan | None:
    """The plan of the run in a folder, if there is one."""
    path = out / PLAN_NAME
    if not path.exists():
        return None
    try:
        data = json.loads(path.read_bytes())
        if data["format"] <= FORMAT:
            return Plan.from_dict(data)
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise GridBalanceError(
            f"{path} is damaged or is not a GridBalance run ({type(error).__name__}). Restore it "
            "from a copy, or choose another folder."
        ) from error
    raise GridBalanceError(
        f"{path} has run format {data['format']}, and this release reads up to format {FORMAT}. "
        "Upgrade GridBalance."
    )


def _with_defaults_of(stored: Plan, asked: Plan, has_limit: bool) -> Plan:
    """The plan that was asked for, where the stored run's values stand in for today's defaults.

    So the command that began a run resumes it, even if the recipe has changed since.
    """
    if not has_limit and stored.step_limit == stored.settings.steps:
        asked = dataclasses.replace(asked, step_limit=stored.step_limit)
    then, now = (dotted(plan.settings.model_dump(mode="json")) for plan in (stored, asked))
    if all(then.get(key) == now.get(key) for key in (*stored.changed, *asked.changed)):
        return dataclasses.replace(asked, settings=stored.settings, changed=stored.changed)
    return asked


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

    If `out` holds a run, the defaults are the ones that it began with.
    """
    algo = chosen_algo(algo, track, family)
    members = _family_of(family, training_grids, context)
    if family and scenario is not None:
        raise GridBalanceError("With `family=True` each episode draws its grid. Give no scenario.")
    model = None if family else load_model(DEFAULT if scenario is None else scenario)
    is_network = isinstance(model, Network)
    if is_network and (continuous is False or algo in ("dqn", PLAIN_ALGO)):
        raise GridBalanceError("A network has no lattice. Train ppo, sac or pathwise on it.")
    if continuous is None:
        continuous = is_network or algo in ("sac", PATHWISE)
    if minutes is not None and not 0 < minutes < math.inf:
        raise GridBalanceError(f"minutes must be a positive number, not {minutes!r}.")
    if steps is not None:
        steps = whole_number("steps", steps, 1)

    chosen: AnySettings
    if algo == PATHWISE:
        if not continuous:
            raise GridBalanceError("The lattice has no gradients. Leave `continuous` out.")
        chosen = validated(PathwiseSettings, settings or {})
    elif algo != PLAIN_ALGO:
        chosen = settings_for(algo, continuous, settings, steps, is_network)
    elif continuous:
        raise GridBalanceError("The plain learner is for the lattice. Leave continuous out.")
    else:
        chosen = plain_settings(settings or {}, steps, members)

    asked = Plan(
        scenario=model,
        family=members,
        algo=algo,
        continuous=continuous,
        seed=whole_number("seed", seed, 0, 2**32 - 1),
        step_limit=chosen.steps if steps is None and minutes is None else steps,
        minute_limit=minutes,
        settings=chosen,
        changed=tuple(sorted(dotted(settings or {}))),
    )
    if out and (stored := stored_plan(out)):
        return _with_defaults_of(stored, asked, steps is not None or minutes is not None)
    return asked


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

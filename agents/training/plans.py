"""Check a run's arguments, and turn them into its plan: all that defines it, as plain data."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.networks.agent import TRACKS, format_for
from agents.networks.settings import LATER_SETTINGS, Settings
from agents.training.plain.recipe import plain_settings
from agents.training.recipes import settings_for
from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike
from gridbalance_env.scenario.family import checked_grids, held_out_among, plain_grids
from gridbalance_env.support.errors import whole_number

PLAN_NAME = "run.json"
PLAIN_ALGO = "q-learning"


def stored_plan(out: Path) -> dict[str, Any]:
    """The plan of the run in a folder; empty if there is none."""
    try:
        return dict(json.loads((out / PLAN_NAME).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _family_terms(family: bool, training_grids: Any, context: bool) -> dict[str, Any] | None:
    """The arguments of the family's environment, as plain data; None for a run on one grid."""
    if not family:
        if training_grids is not None or not context:
            raise GridBalanceError(
                "`training_grids` and `context=False` are for the family. Add `family=True`."
            )
        return None
    grids = checked_grids(training_grids)
    if held_out := held_out_among(grids):
        raise GridBalanceError(
            f"`training_grids` includes the test grid {held_out[0]:,}. Keep below that number."
        )
    return {"grids": plain_grids(grids), "context": bool(context)}


def plan_of(
    scenario: ScenarioLike | None = None,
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
) -> dict[str, Any]:
    """The plan for these arguments, which `agents.train` describes.

    If `out` holds a run of format 1, the defaults are the ones that it began with.
    """
    algo = chosen_algo(algo, track, family)
    terms = _family_terms(family, training_grids, context)
    if family and scenario is not None:
        raise GridBalanceError("With `family=True` each episode draws its grid. Give no scenario.")
    if continuous is None:
        continuous = algo == "sac"
    if minutes is not None and not 0 < minutes < math.inf:
        raise GridBalanceError(f"minutes must be a positive number, not {minutes!r}.")
    if steps is not None:
        steps = whole_number("steps", steps, 1)

    if algo == PLAIN_ALGO:
        if continuous:
            raise GridBalanceError("The plain learner is for the lattice. Leave continuous out.")
        written = plain_settings(settings or {}, steps, terms)
        opening: dict[str, Any] = {"track": "plain"} | ({"family": terms} if terms else {})
        run_format = format_for(opening | {"settings": written})
    else:
        opening = {}
        run_format = 1 if out and stored_plan(out).get("format") == 1 else 2
        written = _written(settings_for(algo, continuous, settings, steps, run_format), run_format)
        if run_format != 1:
            run_format = format_for({"settings": written})
    return {
        "format": run_format,
        **opening,
        "scenario": None
        if family
        else load_scenario(DEFAULT if scenario is None else scenario).to_dict(),
        "algo": algo,
        "continuous": continuous,
        "seed": whole_number("seed", seed, 0, 2**32 - 1),
        "step_limit": written["steps"] if steps is None and minutes is None else steps,
        "minute_limit": minutes,
        "settings": written,
    }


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


def _written(settings: Settings, run_format: int) -> dict[str, Any]:
    """Settings as a run of this format holds them."""
    written = settings.model_dump(mode="json")
    for key in LATER_SETTINGS:
        if written[key] == Settings.model_fields[key].default:
            del written[key]
    if run_format == 1:
        del written["features"]
        written["menu"] = written["menu"] or [0]
    return written

"""Guess which file holds the `VecNormalize` of a saved model."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from exact_dp.scoring.boundary import sb3_internals
from exact_dp.scoring.boundary.inference import inferred
from exact_dp.scoring.boundary.wrappers.statistics import load_statistics
from gridbalance_env.support.errors import GridBalanceError


def statistics_beside(path: Path, model: Any, guesses: list[Warning]) -> Path | None:
    """The file of statistics beside a model's zip, if there is one."""
    if found := _beside(path, model):
        guesses.append(
            inferred(
                f"Its statistics are taken from {found.name}, by that file's name and place.",
                f"`vecnormalize={found.name!r}`",
            )
        )
    return found


def _beside(path: Path, model: Any) -> Path | None:
    """The file that is named like a model's zip, or the folder's one if that is this model's."""
    pickles = sorted(path.parent.glob("*.pkl"))
    marked = [file for file in pickles if re.search(r"(?i)vec.?norm", file.stem)]
    named = [file for file in marked + pickles if _plain_name(file) == _plain_name(path)]
    # RL Baselines3 Zoo keeps the file in a folder named after the model.
    named += path.with_suffix("").glob("vecnormalize.pkl")
    if named:
        return named[0]

    general = [file for file in marked if not _plain_name(file)]
    if len(general) != 1:
        return None
    has_neighbours = any(other != path for other in path.parent.glob("*.zip"))
    if has_neighbours and not _saved_together(model, load_statistics(general[0])):
        raise GridBalanceError(
            f"{general[0]} lies beside several zips, and was not saved with {path.name}. Name "
            f"each model's own file after it, as {path.stem}_vecnormalize.pkl, or give it as "
            "`vecnormalize`."
        )
    return general[0]


def _plain_name(file: Path) -> str:
    return re.sub(r"vec.?norm(ali[sz]e[dr]?)?|stats|[\W_]", "", file.stem.lower())


def _saved_together(model: Any, normaliser: Any) -> bool:
    """Each keeps the last observation that it saw, and those agree only if the moment was one."""
    last = sb3_internals.last_observation(model)
    expected = normaliser.normalize_obs(normaliser.get_original_obs())
    if not isinstance(last, np.ndarray) or last.shape != expected.shape:
        return False
    return np.allclose(last, expected, atol=1e-5)

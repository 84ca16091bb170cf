"""Find the statistics by which a model's observations were normalised in training."""

import os
import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np

from exact_dp.scoring import sb3_internals
from exact_dp.scoring.kinds import is_sb3_vector
from exact_dp.scoring.stacks.surveying import Survey
from gridbalance_env.assistance.features import version_of_size
from gridbalance_env.assistance.margins import are_unscaled
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError, require

GIVE_STATISTICS = (
    "Give the VecNormalize of its training, or the file that it saved, as `vecnormalize`. If it "
    "needs none, give `vecnormalize=False`."
)


def looks_raw(batch: Any, codec: Codec) -> bool:
    """Whether these are the environment's observations or our features, and not rescaled."""
    if not isinstance(batch, np.ndarray) or batch.ndim != 2 or batch.dtype.kind != "f":
        return False
    if batch.shape[1] == codec.size:
        return codec.is_raw(batch)
    return version_of_size(codec, batch.shape[1]) is not None and are_unscaled(batch)


def is_normaliser(layer: Any) -> bool:
    """Whether a vector wrapper is a `VecNormalize`."""
    return is_sb3_vector(layer, "VecNormalize")


def observations_seen(normaliser: Any) -> float:
    """How many observations a normaliser of either library has taken in."""
    running = normaliser.obs_rms
    parts = running.values() if isinstance(running, dict) else [running]
    return min(part.count for part in parts)


def predates(model: Any, seen: float) -> bool:
    """Whether a model was trained before it met statistics of `seen` observations."""
    if model.num_timesteps == 0:
        return False
    # Loading a model onto an environment clears its last observation.
    was_loaded = sb3_internals.last_observation(model) is None
    return seen < 1 or (was_loaded and seen < model.num_timesteps)


def load_statistics(source: Any) -> Any:
    """A `VecNormalize`, from itself or from its file. Loading runs the file's pickle."""
    require("stable_baselines3", "rl")
    found = source
    if isinstance(source, str | os.PathLike):
        try:
            found = pickle.loads(Path(source).read_bytes())
        except Exception as error:  # unpickling can raise anything
            raise GridBalanceError(
                f"Cannot load {source}: {error}. Give a file that VecNormalize.save wrote."
            ) from error
    if not is_normaliser(found):
        raise GridBalanceError(f"{source} is no VecNormalize. Give one, or the file that it saved.")
    return found


def find_statistics(
    model: Any, path: Path | None, given: Survey | None, own: Survey | None, codec: Codec
) -> Any:
    """A `VecNormalize` in the `given` environment or the model's `own`, or the file of one.

    Returns None if the policy needs none. `model` is None for any other kind of policy.
    """
    in_given = _normaliser_in(given)
    if in_given and (not in_given.norm_obs or observations_seen(in_given) >= 1):
        return in_given
    in_own = _normaliser_in(own)
    if in_own and not (in_own.norm_obs and predates(model, observations_seen(in_own))):
        return in_own

    if not in_given and not in_own:
        if model is None or sb3_internals.unnormalised_observation(model) is None:
            return None
        if looks_raw(sb3_internals.last_observation(model), codec):
            return None  # it normalised the rewards alone
    if path and (beside := _statistics_beside(path, model)):
        return beside
    raise GridBalanceError(
        "It has a VecNormalize, or was trained under one, and the statistics are missing. "
        + GIVE_STATISTICS
    )


def _normaliser_in(shown: Survey | None) -> Any:
    layers = list(filter(is_normaliser, shown.outer)) if shown else []
    if len(layers) > 1:
        raise GridBalanceError("Its environment has two VecNormalize. Give env= with one.")
    return layers[0] if layers else None


def _statistics_beside(path: Path, model: Any) -> Path | None:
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

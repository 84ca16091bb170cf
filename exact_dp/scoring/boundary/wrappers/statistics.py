"""Find the statistics by which a model's observations were normalised in training."""

import os
import pickle
from pathlib import Path
from typing import Any

import numpy as np

from exact_dp.scoring.boundary import sb3_internals
from exact_dp.scoring.boundary.kinds import is_sb3_model, is_sb3_vector
from exact_dp.scoring.boundary.wrappers.surveying import Survey
from gridbalance_env.assistance.features import version_of_size
from gridbalance_env.assistance.margins import are_unscaled
from gridbalance_env.scenario.family import PARAMETERS
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError, require

GIVE_STATISTICS = (
    "Give the VecNormalize of its training, or the file that it saved, as "
    "`vecnormalize=statistics`. If it needs none, give `vecnormalize=False`."
)


def looks_raw(batch: Any, codec: Codec) -> bool:
    """Whether these are the environment's observations or our features, and not rescaled."""
    if not isinstance(batch, np.ndarray) or batch.ndim != 2 or batch.dtype.kind != "f":
        return False
    if version_of_size(codec, batch.shape[1]) is not None:
        return are_unscaled(batch)
    sizes = codec.size, codec.size + len(PARAMETERS)  # the family's end in its context
    return batch.shape[1] in sizes and codec.is_raw(batch[:, : codec.size])


def is_normaliser(layer: Any) -> bool:
    """Whether a vector wrapper is a `VecNormalize`."""
    return is_sb3_vector(layer, "VecNormalize")


def observations_seen(normaliser: Any) -> float:
    """How many observations a normaliser of either library has taken in."""
    running = normaliser.obs_rms
    parts = running.values() if isinstance(running, dict) else [running]
    return min(part.count for part in parts)


def predates(model: Any, normaliser: Any, is_frozen: bool) -> bool:
    """Whether a model was trained before it met a normaliser of either library.

    One that was frozen during training has seen fewer steps than the model, and is still its own.
    """
    if model.num_timesteps == 0:
        return False
    copies = model.n_envs
    seen = observations_seen(normaliser) * (1 if is_normaliser(normaliser) else copies)
    if seen < 1:
        return True
    # Loading a model onto an environment clears its last observation.
    if sb3_internals.last_observation(model) is not None:
        return False
    return seen < (2 * copies if is_frozen else model.num_timesteps)  # a reset adds one for each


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


def live_statistics(model: Any, given: Survey | None, own: Survey | None) -> Any:
    """The `VecNormalize` of training in the `given` environment or the model's `own`, if any."""
    in_given = _normaliser_in(given)
    if in_given and (not in_given.norm_obs or observations_seen(in_given) >= 1):
        return in_given
    in_own = _normaliser_in(own)
    if in_own and not (in_own.norm_obs and predates(model, in_own, not in_own.training)):
        return in_own
    return None


def needs_statistics(model: Any, given: Survey | None, own: Survey | None, codec: Codec) -> bool:
    """Whether a policy has a `VecNormalize` of observations, or was trained under one."""
    if _normaliser_in(given) or _normaliser_in(own):
        return True
    if not is_sb3_model(model) or sb3_internals.unnormalised_observation(model) is None:
        return False
    return not looks_raw(sb3_internals.last_observation(model), codec)  # or just of the rewards


def _normaliser_in(shown: Survey | None) -> Any:
    layers = list(filter(is_normaliser, shown.outer)) if shown else []
    if len(layers) > 1:
        raise GridBalanceError("Its environment has two VecNormalize. Give env= with one.")
    return layers[0] if layers else None

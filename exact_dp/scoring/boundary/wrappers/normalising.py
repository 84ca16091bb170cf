"""Give one copy of an environment the normalisers and the frame stack of a model's training."""

from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.wrappers import FlattenObservation, FrameStackObservation

from exact_dp.scoring.boundary.inference.files import statistics_beside
from exact_dp.scoring.boundary.inference.wrappers import stacks_frames_itself
from exact_dp.scoring.boundary.kinds import is_sb3_model
from exact_dp.scoring.boundary.wrappers.layers import Normalised, normalisers_in
from exact_dp.scoring.boundary.wrappers.rebuilding import GIVE_ENV
from exact_dp.scoring.boundary.wrappers.statistics import (
    GIVE_STATISTICS,
    is_normaliser,
    live_statistics,
    needs_statistics,
    observations_seen,
    predates,
)
from exact_dp.scoring.boundary.wrappers.surveying import Survey
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError


def borrowed_statistics(
    policy: Any, inner: Survey, own: Survey | None, cautions: list[Warning]
) -> list[Any]:
    """Statistics for a `NormalizeObservation` that has not the model's, from one that has."""
    layers = normalisers_in(inner.single)
    is_new = [observations_seen(layer) < 1 and layer.update_running_mean for layer in layers]
    if not any(is_new) and inner is not own:
        return []
    fix = "Give `env=make_env`, and set the obs_rms of training on the wrapper in make_env."
    if not is_sb3_model(policy):
        cautions.append(
            UserWarning(
                "Its NormalizeObservation is new, and learns its statistics as it plays. If the "
                f"policy was trained under others, this score is wrong. {fix}"
            )
        )
        return []
    if own and len(normalisers_in(own.single)) == len(layers):
        layers = normalisers_in(own.single)
    if any(predates(policy, layer, not layer.update_running_mean) for layer in layers):
        raise GridBalanceError(
            "Its NormalizeObservation is newer than its training, so the statistics are missing. "
            f"{fix}"
        )
    return [layer.obs_rms for layer in layers if observations_seen(layer) >= 1]


def find_statistics(
    policy: Any,
    path: Path | None,
    given: Survey | None,
    own: Survey | None,
    codec: Codec,
    guesses: list[Warning],
) -> Any:
    """A policy's `VecNormalize` or its file, where its owner gave none. None if it needs none."""
    if found := live_statistics(policy, given, own):
        return found
    if not needs_statistics(policy, given, own, codec):
        return None
    if path and (beside := statistics_beside(path, policy, guesses)):
        return beside
    raise GridBalanceError(
        "It has a VecNormalize, or was trained under one, and the statistics are missing. "
        + GIVE_STATISTICS
    )


def vector_layers(
    inner: Survey, given: Survey | None, own: Survey | None, statistics: Any, guesses: list[Warning]
) -> list[Any]:
    """The wrappers of the whole vector environment, with `statistics` for any `VecNormalize`."""
    layers = given.outer if given else []
    if not layers and own:
        layers = own.outer
        shapes = inner.spaces[0].shape, own.spaces[0].shape
        if not all(map(is_normaliser, layers)) and stacks_frames_itself(*shapes, guesses):
            layers = list(filter(is_normaliser, layers))
    if not any(map(is_normaliser, layers)):
        layers = [*layers, statistics]
    layers = [statistics if is_normaliser(layer) else layer for layer in layers]
    return [layer for layer in layers if layer is not None]


def single_form(env: gym.Env, layer: Any) -> gym.Env:
    """Do to one environment what a `VecNormalize` or a `VecFrameStack` does to each of many."""
    shape = env.observation_space.shape
    if not is_normaliser(layer):
        if shape is None or len(shape) != 1:
            raise GridBalanceError(f"Its VecFrameStack stacks no plain vectors. {GIVE_ENV}")
        frames = FrameStackObservation(env, layer.stacked_obs.n_stack, padding_type="zero")
        return FlattenObservation(frames)
    if layer.observation_space.shape != shape:
        raise GridBalanceError(
            f"Its statistics are for observations of shape {layer.observation_space.shape}, not "
            f"{shape}. Check the scenario. If that is right, give its wrappers as `env=make_env`."
        )
    return Normalised(env, layer)

"""Stable-baselines3's models: their zips, their statistics and their probabilities.

This is all that scoring takes from that library beyond its documented interface, and the tests
fail if a release changes any of it. Importing this imports no torch.
"""

import contextlib
import importlib
import json
import os
import pickle
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import FlattenObservation, FrameStackObservation

from exact_dp.scoring.environment import GIVE_ENV, Survey, WrappedEnv, normalisers_in, survey
from exact_dp.scoring.policies import is_instance, probabilities_in
from gridbalance_env.assistance.features import are_our_features
from gridbalance_env.scenario.family import PARAMETERS
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.simulator import EPISODE_PERIODS
from gridbalance_env.support.errors import GridBalanceError, require

_GIVE_STATISTICS = (
    "Give the VecNormalize of its training, or the file that it saved, as "
    "`vecnormalize=statistics`. Or put that file beside the zip, as NAME_vecnormalize.pkl."
)
_MOST_DRIFT = 0.1  # between the steps that a model and its statistics have seen, as a share
_ALGORITHMS = {  # by the module of the policy's class
    "sb3_contrib.common.maskable": "MaskablePPO",
    "sb3_contrib.common.recurrent": "RecurrentPPO",
    "sb3_contrib.qrdqn": "QRDQN",
    "sb3_contrib.tqc": "TQC",
    "sb3_contrib.crossq": "CrossQ",
    "sb3_contrib.ars": "ARS",
    "stable_baselines3.dqn": "DQN",
    "stable_baselines3.sac": "SAC",
    "stable_baselines3.td3": "TD3",
}


def is_sb3_model(value: Any) -> bool:
    """Whether this is an algorithm of stable-baselines3 or of sb3-contrib."""
    return is_instance(value, "stable_baselines3.common.base_class", "BaseAlgorithm")


def own_environment(policy: Any) -> Survey | None:
    """What the environment of a live model shows."""
    if is_sb3_model(policy) and policy.get_env() is not None:
        return survey(policy.get_env())
    return None


def check_model(policy: Any) -> None:
    """Refuse a network that comes without its model, and a model whose training diverged."""
    if is_instance(policy, "stable_baselines3.common.policies", "BaseModel"):
        raise GridBalanceError(
            f"A {type(policy).__name__} is a network of stable-baselines3, and only its model "
            "knows its wrappers and statistics. Score the model itself: exact_dp.score(model)."
        )
    if is_stock_model(policy) and any(each.isnan().any() for each in policy.policy.parameters()):
        raise GridBalanceError("Its weights hold NaN, so its training diverged. Train it again.")


def is_stock_model(policy: Any) -> bool:
    """Whether this is a model of stable-baselines3 or sb3-contrib with the library's `predict`."""
    return is_sb3_model(policy) and all(
        getattr(owner.predict, "__module__", "").startswith(("stable_baselines3.", "sb3_contrib."))
        for owner in (policy, policy.policy)
    )


def load_zip(path: Path) -> Any:
    """A saved model of stable-baselines3 or sb3-contrib. Loading it runs its pickle."""
    if path.is_dir() or path.suffix == ".npz":
        raise GridBalanceError(
            f"{path} is no zip of stable-baselines3. If 'gridbalance train' wrote it, score "
            f"agents.load_agent({str(path)!r})."
        )
    require("stable_baselines3", "rl")
    if _is_from_sbx(path):
        raise GridBalanceError(
            f"{path} is a model of SBX, whose networks are JAX's. Load it with SBX's own class, "
            "and score the model that you get, with env=make_env."
        )
    try:
        library, algorithm = _algorithm_in_zip(path)
        return getattr(importlib.import_module(library), algorithm).load(path, device="cpu")
    except Exception as error:  # unpickling can raise anything
        raise GridBalanceError(
            f"Cannot load {path} as a stable-baselines3 model: {error}. Save one with model.save."
        ) from error


def probabilities_of(model: Any, obs: Any, masks: np.ndarray | None) -> np.ndarray | None:
    """Each flat action's probability in training, for a model without memory; None if unknown."""
    import torch

    if hasattr(model, "exploration_rate"):
        greedy = model.policy.predict(obs, deterministic=True)[0]
        chosen = np.eye(model.action_space.n)[greedy]
        return (1 - model.exploration_rate) * chosen + model.exploration_rate / chosen.shape[1]
    if not hasattr(model.policy, "get_distribution"):
        return None
    if model.policy.training:
        model.policy.set_training_mode(False)  # as its `predict` does
    tensor = model.policy.obs_to_tensor(obs)[0]
    with torch.no_grad():
        found = model.policy.get_distribution(tensor, *([] if masks is None else [masks]))
    # MaskablePPO alone calls those of several parts `distributions`.
    return probabilities_in(getattr(found, "distributions", None) or found.distribution)


class TrainingNoise:
    """A model with state-dependent exploration (`use_sde`), which draws new noise as in training.

    The model's own `predict` would keep one matrix of noise for ever. That matrix is left as it is.
    """

    def __init__(self, model: Any) -> None:
        self._model = model
        self._rollout_steps = _rollout_steps(model)
        self._steps = 0
        self._noise: dict[str, Any] = {}

    def predict(self, obs: Any, **keywords: Any) -> Any:
        """The model's answer, under this player's noise."""
        model = self._model
        step = self._steps % self._rollout_steps
        self._steps += 1
        with _exploration_noise(model, self._noise):
            if step == 0 or (model.sde_sample_freq > 0 and step % model.sde_sample_freq == 0):
                model.policy.reset_noise(len(keywords["episode_start"]))
            return model.predict(obs, **keywords)


def _rollout_steps(model: Any) -> int:
    """How many steps each copy takes between two updates, an episode counting as seven days."""
    if hasattr(model, "train_freq"):
        count, unit = model.train_freq
        return count * (EPISODE_PERIODS if unit.value == "episode" else 1)
    return model.n_steps


@contextlib.contextmanager
def _exploration_noise(model: Any, noise: dict[str, Any]) -> Iterator[None]:
    """Give a model with `use_sde` other noise for a while. `noise` keeps any that it then draws."""
    distribution = getattr(model.policy, "actor", model.policy).action_dist
    names = "weights_dist", "exploration_mat", "exploration_matrices"
    own = {name: getattr(distribution, name) for name in names}
    vars(distribution).update(noise)
    try:
        yield
    finally:
        noise.update({name: getattr(distribution, name) for name in names})
        vars(distribution).update(own)


def _is_from_sbx(path: Any) -> bool:
    """Whether a zip's policy class is SBX's. This reads its description, and runs no pickle."""
    try:
        with zipfile.ZipFile(path) as archive:
            module = json.loads(archive.read("data"))["policy_class"]["__module__"]
    except (OSError, ValueError, LookupError, TypeError, zipfile.BadZipFile):
        return False
    return module.partition(".")[0] == "sbx"


def _algorithm_in_zip(path: Any) -> tuple[str, str]:
    """The library and the class that can load a saved model. This runs the zip's pickle."""
    from stable_baselines3.common.save_util import load_from_zip_file

    data = load_from_zip_file(path, device="cpu")[0] or {}
    policies = [base.__module__ for base in data["policy_class"].__mro__]
    for marker, algorithm in _ALGORITHMS.items():
        if any(module.startswith(marker) for module in policies):
            return marker.partition(".")[0], algorithm
    if "cg_max_steps" in data:
        return "sb3_contrib", "TRPO"
    return "stable_baselines3", "PPO" if "clip_range" in data else "A2C"


class VecNormalize(gym.ObservationWrapper):
    """A single environment under the statistics of stable-baselines3's wrapper of this name."""

    def __init__(self, env: gym.Env, normaliser: Any) -> None:
        super().__init__(env)
        self.normaliser = normaliser

    def observation(self, observation: Any) -> Any:
        """One observation or a batch. The statistics are left as they are."""
        return self.normaliser.normalize_obs(observation)


def _is_normaliser(layer: Any) -> bool:
    return is_instance(layer, "stable_baselines3.common.vec_env", "VecNormalize")


def around_one_copy(env: gym.Env, layers: list[Any]) -> gym.Env:
    """Do to one environment what each `VecNormalize` and `VecFrameStack` does to many."""
    for layer in layers:
        shape = env.observation_space.shape
        if not _is_normaliser(layer):
            if shape is None or len(shape) != 1:
                raise GridBalanceError(f"Its VecFrameStack stacks no plain vectors. {GIVE_ENV}")
            frames: Any = FrameStackObservation(env, layer.stacked_obs.n_stack, padding_type="zero")
            env = FlattenObservation(frames)
        elif layer.observation_space.shape != shape:
            raise GridBalanceError(
                f"Its statistics are for observations of shape {layer.observation_space.shape}, "
                f"not {shape}. Check the scenario. If that is right, its wrappers are missing. "
                + GIVE_ENV
            )
        else:
            env = VecNormalize(env, layer)
    return env


def statistics_beside(path: Path) -> Path | None:
    """The file of statistics that is named after a zip, if there is one."""
    names = (path.with_name(f"{path.stem}{mark}vecnormalize.pkl") for mark in "_-")
    return next(filter(Path.is_file, names), None)


def vector_layers(policy: Any, layers: list[Any], statistics: Any, inner: WrappedEnv) -> list[Any]:
    """The wrappers of a whole vector environment that go around `inner`.

    Args:
        policy: the model, whose training the statistics must be of.
        layers: each `VecNormalize` and `VecFrameStack` of its environment.
        statistics: a `VecNormalize` or its file, in place of that environment's; False for none.
        inner: one copy, with its own wrappers.
    """
    if sum(map(_is_normaliser, layers)) > 1:
        raise GridBalanceError(f"Its environment has two VecNormalize. {GIVE_ENV}")
    if statistics is False:
        return [layer for layer in layers if not _is_normaliser(layer)]
    if statistics is not None:
        given = _load_statistics(statistics)
        layers = [given if _is_normaliser(layer) else layer for layer in layers]
        layers = layers if given in layers else [*layers, given]
    normaliser = next(filter(_is_normaliser, layers), None)
    if normaliser is None:
        _refuse_missing_statistics(policy, inner)
    elif not normaliser.norm_obs:
        return [layer for layer in layers if layer is not normaliser]
    else:
        _refuse_other_statistics(policy, normaliser, inner)
    return layers


def _load_statistics(source: Any) -> Any:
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
    if not _is_normaliser(found):
        raise GridBalanceError(f"{source} is no VecNormalize. Give one, or the file that it saved.")
    return found


def _are_raw(batch: Any, codec: Codec) -> bool:
    """Whether these are observations that some state gives, or our features, and not rescaled."""
    if not isinstance(batch, np.ndarray) or batch.ndim != 2 or batch.dtype.kind != "f":
        return False
    if (are_ours := are_our_features(codec, batch)) is not None:
        return are_ours
    sizes = codec.size, codec.size + len(PARAMETERS)  # the family's end in its context
    return batch.shape[1] in sizes and codec.is_raw(batch[:, : codec.size])


def _observations_seen(normaliser: Any) -> float:
    """How many observations a normaliser of either library has taken in."""
    running = normaliser.obs_rms
    parts = running.values() if isinstance(running, dict) else [running]
    return min(part.count for part in parts)


def _last_observations(model: Any) -> tuple[Any, Any]:
    """A model's last batch as it saw it, and before any `VecNormalize`. Either may be None.

    A zip keeps both. Loading a model onto an environment clears the first.
    """
    return getattr(model, "_last_obs", None), getattr(model, "_last_original_obs", None)


def _changes_plain_observations(original: Any, inner: WrappedEnv) -> bool:
    """Whether a model's `VecNormalize` took plain observations, and these wrappers show others."""
    is_plain = _are_raw(inner.first_observations().obs, inner.codec)
    return _are_raw(original, inner.codec) and not is_plain


def _refuse_missing_statistics(policy: Any, inner: WrappedEnv) -> None:
    """The wrappers may apply a model's statistics themselves, and then show no raw observation."""
    seen, original = _last_observations(policy) if is_sb3_model(policy) else (None, None)
    if original is None or _are_raw(seen, inner.codec):  # it normalised nothing, or only rewards
        return
    if not _changes_plain_observations(original, inner):
        raise GridBalanceError(
            "It was trained under a VecNormalize, and the statistics are missing. "
            f"{_GIVE_STATISTICS} If it needs none, give `vecnormalize=False`."
        )


def _refuse_other_statistics(policy: Any, normaliser: Any, inner: WrappedEnv) -> None:
    count = _observations_seen(normaliser)
    steps = policy.num_timesteps if is_sb3_model(policy) else None
    if count < 1 and steps != 0:
        raise GridBalanceError(
            "Its VecNormalize has learnt nothing, so the statistics are missing. "
            + _GIVE_STATISTICS
        )
    if not steps:
        return
    seen, original = _last_observations(policy)
    if _changes_plain_observations(original, inner):
        raise GridBalanceError(
            "Its VecNormalize took plain observations, and these wrappers change them already. If "
            "they apply its statistics, give `vecnormalize=False`."
        )
    if normaliser is policy.get_vec_normalize_env() and seen is not None:
        return  # it has trained in this very environment
    # Each keeps the last observation that it saw, and those agree if they were saved together.
    if isinstance(seen, np.ndarray) and normaliser.training:
        expected = normaliser.normalize_obs(normaliser.get_original_obs())
        if seen.shape == expected.shape and np.allclose(seen, expected, atol=1e-5):
            return
        is_its_own = False
    elif normaliser.training:
        is_its_own = abs(count - steps) <= _MOST_DRIFT * steps + 2 * policy.n_envs
    else:  # its owner froze it, so it need only have seen more than a reset
        is_its_own = count >= 2 * policy.n_envs
    if not is_its_own:
        raise GridBalanceError(
            f"Its statistics, of {count:,.0f} observations, were not saved with this model of "
            f"{steps:,} steps. {_GIVE_STATISTICS} If these are the right ones, say so with: "
            "statistics.training = False"
        )


def check_observations(policy: Any, env: WrappedEnv) -> None:
    """Refuse observations that are scaled otherwise than in training, where that can be seen."""
    steps = policy.num_timesteps if is_sb3_model(policy) else None
    seen = _last_observations(policy)[0] if steps else None
    for layer in normalisers_in(env.shown.single):
        count = _observations_seen(layer)
        was_loaded = steps and seen is None and layer.update_running_mean
        if (count < 2 and steps != 0) or (was_loaded and count * policy.n_envs < steps):
            raise GridBalanceError(
                "Its NormalizeObservation has not learnt the statistics of its training. Give "
                "`env=make_env`, and in make_env write: env.obs_rms = the_obs_rms_of_training"
            )
    if seen is None:
        return
    was_raw = _are_raw(seen, env.codec)
    if was_raw != _are_raw(env.first_observations().obs, env.codec):
        trained, shown = ("plain", "rescaled") if was_raw else ("rescaled", "plain")
        raise GridBalanceError(
            f"It was trained on {trained} observations, and would be shown {shown} ones. {GIVE_ENV}"
        )

"""Everything that scoring needs from stable-baselines3 beyond its documented interface.

Its test fails if a release of that library changes any of this. Importing it imports no torch.
"""

import contextlib
import json
import zipfile
from collections.abc import Iterator
from typing import Any

from gridbalance_env.simulation.simulator import EPISODE_PERIODS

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


def last_observation(model: Any) -> Any:
    """The last batch of observations that a model was trained on, or None. A zip keeps it."""
    return getattr(model, "_last_obs", None)


def unnormalised_observation(model: Any) -> Any:
    """A batch as it was before `VecNormalize`. None unless the model was trained under one."""
    return getattr(model, "_last_original_obs", None)


def rollout_steps(model: Any) -> int:
    """How many steps each copy takes between two updates, an episode counting as seven days."""
    if hasattr(model, "train_freq"):
        count, unit = model.train_freq
        return count * (EPISODE_PERIODS if unit.value == "episode" else 1)
    return model.n_steps


@contextlib.contextmanager
def exploration_noise(model: Any, noise: dict[str, Any]) -> Iterator[None]:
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


def is_from_sbx(path: Any) -> bool:
    """Whether a zip's policy class is SBX's. This reads its description, and runs no pickle."""
    try:
        with zipfile.ZipFile(path) as archive:
            module = json.loads(archive.read("data"))["policy_class"]["__module__"]
    except (OSError, ValueError, LookupError, TypeError, zipfile.BadZipFile):
        return False
    return module.partition(".")[0] == "sbx"


def algorithm_in_zip(path: Any) -> tuple[str, str]:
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

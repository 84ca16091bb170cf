"""Everything that scoring needs from stable-baselines3 beyond its documented interface.

Its test fails if a release of that library changes any of this. Importing it imports no torch.
"""

import json
import zipfile
from typing import Any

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

"""Open a zip of stable-baselines3, call a torch module, and find the model behind a method."""

import functools
import gc
import importlib
from pathlib import Path
from typing import Any

import numpy as np

from exact_dp.scoring import sb3_internals
from exact_dp.scoring.kinds import is_instance, is_sb3_model
from gridbalance_env.support.errors import GridBalanceError, require


class TorchModule:
    """Calls a module on tensors, in evaluation mode."""

    def __init__(self, module: Any) -> None:
        self.module = module
        self.observation_space = getattr(module, "observation_space", None)
        self.action_space = getattr(module, "action_space", None)

    def __call__(self, observation: np.ndarray, **keywords: Any) -> Any:
        """The module's output. Its mode is left as it was."""
        import torch

        weight = next(self.module.parameters(), torch.zeros(1))
        for key in keywords.keys() & {"episode_start", "action_masks"}:
            keywords[key] = torch.as_tensor(keywords[key], device=weight.device)
        in_training = [part for part in self.module.modules() if part.training]
        try:
            self.module.eval()
            with torch.no_grad():
                return self.module(torch.as_tensor(observation).to(weight), **keywords)
        except NotImplementedError:
            raise GridBalanceError(
                f"The module {type(self.module).__name__} has no forward method. Score a function "
                "that takes observations and returns its actions."
            ) from None
        finally:
            for part in in_training:
                part.training = True


def load_zip(path: Path) -> Any:
    """A saved model of stable-baselines3 or sb3-contrib. Loading it runs its pickle."""
    if path.is_dir() or path.suffix == ".npz":
        raise GridBalanceError(
            f"{path} is no zip of stable-baselines3. If 'gridbalance train' wrote it, score "
            f"agents.load_agent({str(path)!r})."
        )
    require("stable_baselines3", "rl")
    if sb3_internals.is_from_sbx(path):
        raise GridBalanceError(
            f"{path} is a model of SBX, whose networks are JAX's. Load it with SBX's own class, "
            "and score the model that you get, with env=make_env."
        )
    try:
        library, algorithm = sb3_internals.algorithm_in_zip(path)
        return getattr(importlib.import_module(library), algorithm).load(path, device="cpu")
    except Exception as error:  # unpickling can raise anything
        raise GridBalanceError(
            f"Cannot load {path} as a stable-baselines3 model: {error}. Save one with model.save."
        ) from error


def whole_policy(part: Any) -> tuple[Any, bool]:
    """The object that `model.predict` or `model.policy` belongs to, since it shows the wrappers.

    The second result is False if a `functools.partial` has asked for random actions.
    """
    if isinstance(part, functools.partial) and not part.args:
        owner, _ = whole_policy(part.func)
        if is_sb3_model(owner) and part.keywords.keys() <= {"deterministic"}:
            return owner, part.keywords.get("deterministic", True)
    if getattr(part, "__name__", None) in ("predict", "forward"):
        owner = getattr(part, "__self__", part)
        if part.__name__ == "predict" or not hasattr(owner, "predict"):
            part = owner
    if is_instance(part, "stable_baselines3.common.policies", "BasePolicy"):
        # A network keeps no reference to its model, so every live model is asked.
        for model in filter(is_sb3_model, gc.get_objects()):
            if getattr(model, "policy", None) is part:
                return model, True
    return part, True

"""Give stable-baselines3 models, their zips and torch modules a `predict` for raw observations."""

import os
import pickle
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from exact_dp.scoring.adapters.views import View, Wrapper, view_of
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.support import sb3_internals
from gridbalance_env.support.errors import GridBalanceError, require


def is_instance(value: Any, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that nobody has imported yet."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_sb3_model(value: Any) -> bool:
    """Whether this is an algorithm of stable-baselines3 or of sb3-contrib."""
    return is_instance(value, "stable_baselines3.common.base_class", "BaseAlgorithm")


class Transformed:
    """A model, and what must be done to an observation before it sees it."""

    def __init__(self, model: Any, normaliser: Any) -> None:
        self.model, self.normaliser = model, normaliser
        self.observation_space, self.action_space = model.observation_space, model.action_space

    def predict(self, observation: np.ndarray, **keywords: Any) -> Any:
        """The model's own `predict`. The statistics are left as they are."""
        return self.model.predict(self.normaliser.normalize_obs(observation), **keywords)


class TorchModule:
    """A module from observations to actions or, on the lattice, to a score for each action."""

    def __init__(self, module: Any, view: View) -> None:
        self.module, self.space = module, view.action_space

    def predict(self, observation: np.ndarray) -> tuple[np.ndarray, None]:
        """Run the module in evaluation mode, and take the highest scores."""
        import torch

        weight = next(self.module.parameters(), torch.zeros(1))
        training = [part for part in self.module.modules() if part.training]
        try:
            self.module.eval()
            with torch.no_grad():
                output = self.module(torch.as_tensor(observation).to(weight))
        except NotImplementedError:
            raise GridBalanceError(
                f"The module {type(self.module).__name__} has no forward method. Score a function "
                "that takes observations and returns its actions."
            ) from None
        finally:
            for part in training:
                part.training = True
        output = output[0] if isinstance(output, tuple) else output  # such as (logits, value)
        output = output.mode if isinstance(output, torch.distributions.Distribution) else output
        values = output.cpu().numpy()
        if isinstance(self.space, spaces.MultiDiscrete) and values.dtype.kind == "f":
            orders, moves = self.space.nvec
            if values.shape[-1:] == (orders * moves,):
                return values.argmax(axis=-1), None
            if values.shape[-1:] == (orders + moves,):
                heads = np.split(values, [orders], axis=-1)
                return np.stack([head.argmax(axis=-1) for head in heads], axis=-1), None
        return values, None


def load_zip(path: Path) -> Any:
    """A saved model of stable-baselines3 or sb3-contrib. Loading it runs its pickle."""
    require("stable_baselines3", "rl")
    try:
        library, algorithm = sb3_internals.algorithm_in_zip(path)
        return getattr(__import__(library), algorithm).load(path, device="cpu")
    except Exception as error:  # unpickling can raise anything
        raise GridBalanceError(
            f"Cannot load {path} as a stable-baselines3 model: {error}. Save one with model.save."
        ) from error


def statistics_beside(path: Path) -> Path | None:
    """The file that is named like the zip, or the folder's one that is named for no zip at all."""

    def plain(file: Path) -> str:
        return re.sub(r"vec.?norm(ali[sz]e[dr]?)?|stats|[\W_]", "", file.stem.lower())

    pickles = sorted(path.parent.glob("*.pkl"))
    marked = [file for file in pickles if re.search(r"(?i)vec.?norm", file.stem)]
    # RL Baselines3 Zoo keeps the file in a folder named after the model.
    marked += sorted(path.with_suffix("").glob("vecnormalize.pkl"))
    named = [file for file in marked + pickles if plain(file) == plain(path)]
    general = [file for file in marked if not plain(file)]
    return named[0] if named else general[0] if len(general) == 1 else None


def _normaliser(source: Any, view: View) -> Any:
    require("stable_baselines3", "rl")
    found = source
    if isinstance(source, str | os.PathLike):
        try:
            found = pickle.loads(Path(source).read_bytes())
        except Exception as error:  # unpickling can raise anything
            raise GridBalanceError(
                f"Cannot load {source}: {error}. Give a file that VecNormalize.save wrote."
            ) from error
    if not is_instance(found, "stable_baselines3.common.vec_env", "VecNormalize"):
        raise GridBalanceError(f"{source} is no VecNormalize. Give one, or the file that it saved.")
    if found.observation_space.shape != (view.size,):
        raise GridBalanceError(
            f"The statistics in {source} are for observations of shape "
            f"{found.observation_space.shape}, not ({view.size},). Check the scenario."
        )
    return found


def _with_statistics(
    model: Any, path: Path | None, given: Any, view: View
) -> tuple[Any, list[str]]:
    """The model behind its `VecNormalize`, if it needs one, and what to warn of."""
    if given is None and path is None:
        given = model.get_vec_normalize_env()
    # Only the environment's own observations show whether they were transformed.
    last = None if view.features else sb3_internals.last_observation(model)
    if given is not None:
        return Transformed(model, _normaliser(given, view)), []
    if model.observation_space.shape != (view.size,) or (
        last is not None and view.codec.is_raw(last)
    ):
        return model, []
    if last is None and not sb3_internals.met_vec_normalize(model):
        return model, []
    if path is not None and (beside := statistics_beside(path)):
        return Transformed(model, _normaliser(beside, view)), []
    fix = (
        "Give the file that VecNormalize.save wrote, as vecnormalize= or --vecnormalize, or put it "
        "beside the zip as vecnormalize.pkl."
    )
    if last is None:
        return model, [f"It was trained under VecNormalize, and is scored without. {fix}"]
    raise GridBalanceError(
        f"{path or 'The model'} was trained on transformed observations, as under VecNormalize, "
        f"and their statistics are missing. {fix} For other wrappers, use exact_dp.RecordRegret."
    )


def adapted(
    policy: Any, codec: Codec, vecnormalize: Any = None, wrapper: Wrapper | None = None
) -> tuple[Any, View, list[str]]:
    """An object with `predict`, or a function, with its view, and any warnings."""
    path = Path(policy) if isinstance(policy, str | os.PathLike) else None
    policy = policy if path is None else load_zip(path)
    # Our own policies bring their features and their menu with them.
    view = View(codec) if isinstance(policy, StatePolicy) else view_of(policy, codec, wrapper)
    if is_sb3_model(policy):
        model, notes = _with_statistics(policy, path, vecnormalize, view)
        return model, view, notes
    if vecnormalize is not None:
        raise GridBalanceError("vecnormalize is for a stable-baselines3 model. Leave it out.")
    if is_instance(policy, "torch.nn", "Module") and not hasattr(policy, "predict"):
        return TorchModule(policy, view), view, []
    if isinstance(policy, type) or not callable(getattr(policy, "predict", policy)):
        what = (
            f"The class {policy.__name__}"
            if isinstance(policy, type)
            else f"A {type(policy).__name__}"
        )
        raise GridBalanceError(
            f"{what} is not a policy. Give a function from observations to actions, a torch "
            "module, or an object whose predict(obs) returns (action, state)."
        )
    return policy, view, []

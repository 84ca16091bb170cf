"""Call a torch module, and open and call stable-baselines3's models."""

import contextlib
import importlib
import inspect
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from exact_dp.scoring.boundary import sb3_internals
from exact_dp.scoring.boundary.kinds import is_instance, is_sb3_model
from gridbalance_env.support.errors import GridBalanceError, require


class TorchModule:
    """Calls a module on tensors, in evaluation mode.

    Observations keep their own type if the module takes that. Otherwise they get the first type of
    float that it takes.
    """

    def __init__(self, module: Any) -> None:
        self.module = module
        self.observation_space = getattr(module, "observation_space", None)
        self.action_space = getattr(module, "action_space", None)
        self._dtypes: list[Any] | None = None  # the one that worked, once one has

    @classmethod
    def around(cls, function: Any) -> Any:
        """Make a torch module or an exported program take arrays. Others stay as they are."""
        if is_instance(function, "torch.export", "ExportedProgram"):
            function = function.module()
        return cls(function) if is_instance(function, "torch.nn", "Module") else function

    def __call__(self, observation: Any, *state: Any, **keywords: Any) -> Any:
        """The module's output. Its mode is left as it was."""
        import torch

        if inspect.getattr_static(self.module, "forward") is torch.nn.Module.forward:
            raise GridBalanceError(
                f"The module {type(self.module).__name__} has no forward method. Score a function "
                "that takes observations and returns its actions."
            )
        device = next(self.module.parameters(), torch.zeros(1)).device
        for key in keywords.keys() & {"episode_start", "action_masks"}:
            keywords[key] = torch.as_tensor(keywords[key], device=device)
        errors = []
        with _evaluating(self.module), torch.no_grad():
            for dtype in self._dtypes or self._candidate_dtypes():
                try:
                    output = self.module(_tensors(observation, device, dtype), *state, **keywords)
                except Exception as error:  # the module is the user's code
                    errors.append(error)
                else:
                    self._dtypes = [dtype]
                    return output
        raise errors[0]

    def _candidate_dtypes(self) -> list[Any]:
        import torch

        own = [weight.dtype for weight in self.module.parameters() if weight.is_floating_point()]
        return [
            None,
            *dict.fromkeys([*own, torch.float32, torch.float64, torch.bfloat16, torch.half]),
        ]


def _tensors(observation: Any, device: Any, dtype: Any) -> Any:
    """A copy of an observation of any space, with a tensor for each array."""
    import torch

    if isinstance(observation, Mapping):
        return {key: _tensors(part, device, dtype) for key, part in observation.items()}
    if isinstance(observation, tuple):
        return tuple(_tensors(part, device, dtype) for part in observation)
    return torch.tensor(observation, dtype=dtype, device=device)


@contextlib.contextmanager
def _evaluating(module: Any) -> Iterator[None]:
    """A frozen or an exported module keeps the mode that it was made in."""
    in_training = [part for part in module.modules() if getattr(part, "training", False)]
    try:
        if in_training:
            with contextlib.suppress(NotImplementedError):
                module.eval()
        yield
    finally:
        for part in in_training:
            part.training = True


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


class TrainingNoise:
    """A model with state-dependent exploration (`use_sde`), which draws new noise as in training.

    The model's own `predict` would keep one matrix of noise for ever. That matrix is left as it is.
    """

    def __init__(self, model: Any) -> None:
        self._model = model
        self._rollout_steps = sb3_internals.rollout_steps(model)
        self._steps = 0
        self._noise: dict[str, Any] = {}

    def predict(self, obs: Any, **keywords: Any) -> Any:
        """The model's answer, under this player's noise."""
        model = self._model
        step = self._steps % self._rollout_steps
        self._steps += 1
        with sb3_internals.exploration_noise(model, self._noise):
            if step == 0 or (model.sde_sample_freq > 0 and step % model.sde_sample_freq == 0):
                model.policy.reset_noise(len(keywords["episode_start"]))
            return model.predict(obs, **keywords)

"""Save and restore a model in training, without pickle: weights, optimisers and replay buffer."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from agents.training import sb3_internals
from exact_dp.runtime.archives import read_archive, write_archive

NAME = "checkpoint.npz"
_FILE = "training checkpoint", 1


def _pack(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """JSON for nested state, with its tensors moved to `arrays`. Keys may be integers."""
    if isinstance(value, torch.Tensor):
        name = f"tensor{len(arrays)}"
        arrays[name] = value.detach().numpy()
        return {"tensor": name}
    if isinstance(value, dict):
        return {"items": [[key, _pack(item, arrays)] for key, item in value.items()]}
    return [_pack(item, arrays) for item in value] if isinstance(value, list | tuple) else value


def _unpack(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, dict) and "tensor" in value:
        return torch.from_numpy(arrays[value["tensor"]])
    if isinstance(value, dict):
        return {key: _unpack(item, arrays) for key, item in value["items"]}
    return [_unpack(item, arrays) for item in value] if isinstance(value, list) else value


def save(path: Path, model: Any, record: dict[str, Any]) -> None:
    """Write the model's state and the run's record, atomically."""
    arrays: dict[str, np.ndarray] = {}
    meta = {"record": record, "parameters": _pack(model.get_parameters(), arrays)}
    more_values, more_arrays = sb3_internals.unsaved_state(model)
    write_archive(path, *_FILE, meta | more_values, arrays | more_arrays)


def restore(path: Path, model: Any) -> dict[str, Any]:
    """Load a checkpoint into a model that was built the same way, and return the record."""
    with read_archive(path, *_FILE) as (meta, arrays):
        model.set_parameters(_unpack(meta["parameters"], arrays))
        model.num_timesteps = meta["record"]["steps"]
        sb3_internals.restore_unsaved_state(model, meta, arrays)
        return meta["record"]


def save_state(path: Path, state: dict[str, Any], record: dict[str, Any]) -> None:
    """Write any nested state of tensors and numbers, and the run's record, atomically."""
    arrays: dict[str, np.ndarray] = {}
    write_archive(path, *_FILE, {"record": record, "parameters": _pack(state, arrays)}, arrays)


def restore_state(path: Path, load: Callable[[dict[str, Any]], None]) -> dict[str, Any]:
    """Give the state that `save_state` wrote to `load`, and return the record."""
    with read_archive(path, *_FILE) as (meta, arrays):
        load(_unpack(meta["parameters"], arrays))
        return meta["record"]

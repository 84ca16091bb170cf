"""Save and restore a model in training, without pickle: weights, optimisers and replay buffer."""

from pathlib import Path
from typing import Any

import numpy as np
import torch

from gridbalance_env.support.files import read_archive, write_archive

_FILE = "training checkpoint", 1
_BUFFER_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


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
    if getattr(model, "log_ent_coef", None) is not None:  # SAC with sb3.ent_coef="auto"
        arrays["log_ent_coef"] = model.log_ent_coef.detach().numpy()
    if buffer := getattr(model, "replay_buffer", None):
        meta["buffer"] = [buffer.pos, buffer.full]
        arrays |= {name: getattr(buffer, name) for name in _BUFFER_ARRAYS}
    write_archive(path, *_FILE, meta, arrays)


def restore(path: Path, model: Any) -> dict[str, Any]:
    """Load a checkpoint into a model that was built the same way, and return the record."""
    with read_archive(path, *_FILE) as (meta, arrays):
        model.set_parameters(_unpack(meta["parameters"], arrays))
        model.num_timesteps = meta["record"]["steps"]
        if "log_ent_coef" in arrays:
            model.log_ent_coef.data.copy_(torch.from_numpy(arrays["log_ent_coef"]))
        if "buffer" in meta:
            buffer = model.replay_buffer
            buffer.pos, buffer.full = meta["buffer"]
            for name in _BUFFER_ARRAYS:
                getattr(buffer, name)[:] = arrays[name]
        return meta["record"]

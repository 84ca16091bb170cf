"""Save and restore any learner's state, without pickle."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from agents.training.learner import Learner, State
from exact_dp.runtime.archives import read_archive, write_archive
from gridbalance_env.support.files import atomic

NAME = "checkpoint.npz"
_FILE = "training checkpoint", 1


def mapped(function: Callable[[Any], Any], state: Any) -> Any:
    """A nested state, with a function applied to each of its leaves."""
    if isinstance(state, dict):
        return {key: mapped(function, item) for key, item in state.items()}
    if isinstance(state, list | tuple):
        return [mapped(function, item) for item in state]
    return function(state)


def _pack(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """JSON for nested state, with its arrays moved to `arrays`. Keys may be integers."""
    if isinstance(value, np.ndarray):
        name = f"tensor{len(arrays)}"
        arrays[name] = value
        return {"tensor": name}
    if isinstance(value, dict):
        return {"items": [[key, _pack(item, arrays)] for key, item in value.items()]}
    return [_pack(item, arrays) for item in value] if isinstance(value, list) else value


def _unpack(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, dict) and "tensor" in value:
        return arrays.pop(value["tensor"])
    if isinstance(value, dict):
        return {key: _unpack(item, arrays) for key, item in value["items"]}
    return [_unpack(item, arrays) for item in value] if isinstance(value, list) else value


def save(path: Path, state: State, record: dict[str, Any]) -> None:
    """Write a learner's state and the run's record, atomically."""
    arrays = {key: value for key, value in state.items() if isinstance(value, np.ndarray)}
    nested = {key: value for key, value in state.items() if key not in arrays}
    meta = {key: _pack(value, arrays) for key, value in nested.items()}
    with atomic(path) as file:
        write_archive(file, *_FILE, meta | {"record": record}, arrays)


def restore(path: Path, learner: Learner) -> dict[str, Any]:
    """Load a checkpoint into a learner of the same plan, and return the record."""
    with read_archive(path, *_FILE) as (meta, arrays):
        record = meta.pop("record")
        nested = {key: _unpack(value, arrays) for key, value in meta.items()}
        learner.restore(nested | arrays, record["steps"])
        return record

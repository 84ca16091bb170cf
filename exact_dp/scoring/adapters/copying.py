"""Copies of a policy that share no memory and no random numbers, and seeded global generators.

The pickles here never leave the process.
"""

import contextlib
import io
import pickle
import random
import sys
import types
from collections.abc import Iterator
from typing import Any

import cloudpickle
import numpy as np

from exact_dp.scoring.adapters.libraries import is_instance, is_sb3_model
from exact_dp.solution import Solution
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.policy import StatePolicy

_LARGE_BYTES = 1_000_000  # an array above this is taken for weights or a table, and not copied
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def is_ours(policy: Any) -> bool:
    """Whether this is one of GridBalance's own policies, as we wrote it."""
    package = type(policy).__module__.partition(".")[0]
    unchanged = isinstance(policy, StatePolicy) and not {"predict", "choose"} & set(vars(policy))
    return unchanged and package in ("exact_dp", "agents")


def _is_shared(value: Any) -> bool:
    """Whether copies may share this: it is code, or large and not changed by acting."""
    if isinstance(value, types.FunctionType):
        return value.__closure__ is None
    if isinstance(value, np.ndarray):
        return value.nbytes > _LARGE_BYTES
    return (
        isinstance(value, type | types.ModuleType | Codec | Solution)
        or (is_ours(value) and value.repeatable)
        or is_sb3_model(value)
        or is_instance(value, "stable_baselines3.common.vec_env", "VecEnv")
        or is_instance(value, "torch.nn", "Parameter")
    )


def _reseeded(generator: Any, seed: int) -> Any:
    if isinstance(generator, np.random.Generator):
        return np.random.default_rng(seed)
    return (
        np.random.RandomState(seed)
        if isinstance(generator, np.random.RandomState)
        else random.Random(seed)
    )


class Snapshot:
    """A policy as it was handed over. If it cannot be copied, each "copy" is the policy itself."""

    def __init__(self, policy: Any, seed: int) -> None:
        self._policy, self._seed = policy, seed
        self._kept_out: dict[int, Any] = {}
        kept_out = self._kept_out

        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, value: Any) -> int | None:
                if not (isinstance(value, _GENERATORS) or _is_shared(value)):
                    return None
                kept_out[id(value)] = value
                return id(value)

        buffer = io.BytesIO()
        try:
            Pickler(buffer).dump(policy)
            self._pickle: bytes | None = buffer.getvalue()
            self.copy()
        except Exception:  # pickling can raise anything
            self._pickle = None

    def copy(self, number: int = 0) -> Any:
        """A new copy, whose own random generators are seeded by `number`."""
        if self._pickle is None:
            return self._policy
        seeds = np.random.default_rng([self._seed, number])
        replacements = {
            key: _reseeded(value, int(seeds.integers(2**32)))
            if isinstance(value, _GENERATORS)
            else value
            for key, value in self._kept_out.items()
        }

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, key: int) -> Any:
                return replacements[key]

        return Unpickler(io.BytesIO(self._pickle)).load()


@contextlib.contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the global generators of Python, numpy and torch, and put them back afterwards."""
    torch = sys.modules.get("torch")
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    torch_state = torch and torch.get_rng_state()
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if torch:
        torch.default_generator.manual_seed(seed % 2**63)
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        if torch:
            torch.set_rng_state(torch_state)

"""Copies of a policy or an environment that share no memory and no random numbers.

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
import gymnasium as gym
import numpy as np

from exact_dp.scoring.kinds import is_instance, is_ours, is_sb3_model, is_sb3_vector
from exact_dp.solution import Solution
from gridbalance_env.assistance.controls import Controls
from gridbalance_env.assistance.features import FeatureMap
from gridbalance_env.simulation.codec import Codec

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def _is_shared(value: Any) -> bool:
    """Whether copies may share this: it is code, a log file, or not changed by acting."""
    if isinstance(value, types.FunctionType):
        return value.__closure__ is None
    if isinstance(value, np.ndarray):
        return isinstance(value, np.memmap) or (value.flags.owndata and not value.flags.writeable)
    return (
        isinstance(value, type | types.ModuleType | Codec | Solution | FeatureMap | Controls)
        or (is_ours(value) and value.repeatable)
        or is_sb3_model(value)
        or is_sb3_vector(value)
        or is_instance(value, "stable_baselines3.common.monitor", "ResultsWriter")
    )


def _reseeded(generator: Any, seed: int) -> Any:
    if isinstance(generator, np.random.Generator):
        return np.random.default_rng(seed)
    if isinstance(generator, np.random.RandomState):
        return np.random.RandomState(seed)
    return random.Random(seed)


class Snapshot:
    """An object as it was handed over. If it cannot be copied, each "copy" is the object itself.

    Attributes:
        content: its pickle, without its generators and what is shared. None if it has none.
    """

    def __init__(self, original: Any, seed: int = 0) -> None:
        self._original = original
        self._seed = seed
        kept_out: list[Any] = []
        numbers: dict[int, int] = {}  # their places in that list, by identity
        self._kept_out = kept_out

        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, value: Any) -> int | None:
                if not (isinstance(value, _GENERATORS) or _is_shared(value)):
                    return None
                if id(value) not in numbers:
                    numbers[id(value)] = len(kept_out)
                    kept_out.append(value)
                return numbers[id(value)]

        buffer = io.BytesIO()
        try:
            Pickler(buffer).dump(original)
            self.content: bytes | None = buffer.getvalue()
            self.copy()
        except Exception:  # pickling can raise anything
            self.content = None

    def copy(self, number: int = 0) -> Any:
        """A new copy, whose own random generators are seeded by `number`."""
        if self.content is None:
            return self._original
        seeds = np.random.default_rng([self._seed, number])
        replacements = list(self._kept_out)
        for key, value in enumerate(self._kept_out):
            if isinstance(value, _GENERATORS):
                replacements[key] = _reseeded(value, int(seeds.integers(2**32)))

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, key: int) -> Any:
                return replacements[key]

        return Unpickler(io.BytesIO(self.content)).load()

    def generator_states(self) -> bytes:
        """Where the original's generators and the global ones stand now. Any draw changes this."""
        own = [value for value in self._kept_out if isinstance(value, _GENERATORS)]
        return pickle.dumps([own, random.getstate(), np.random.get_state()])  # noqa: NPY002


def fingerprint(value: Any) -> bytes | None:
    """Bytes that are the same for two objects that were built alike. None if it has no pickle."""

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> str | None:
            if is_instance(part, "torch", "Tensor"):  # whose own pickle holds its address
                return str(part.tolist())
            is_left_out = isinstance(part, (gym.Env, *_GENERATORS)) or _is_shared(part)
            return type(part).__name__ if is_left_out else None

    buffer = io.BytesIO()
    try:
        Pickler(buffer).dump(value)
    except Exception:  # pickling can raise anything
        return None
    return buffer.getvalue()


@contextlib.contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the global generators of Python, numpy and torch, and put them back afterwards."""
    torch = sys.modules.get("torch")
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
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

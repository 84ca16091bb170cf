"""Copies of a policy or an environment that share no memory and no random numbers.

The pickles here never leave the process.
"""

import copy
import io
import pickle
import types
from typing import Any

import cloudpickle
import numpy as np

from exact_dp.scoring.boundary.kinds import is_constant, is_generator
from exact_dp.scoring.boundary.tracing import reseed


def _is_code(value: Any) -> bool:
    if isinstance(value, types.FunctionType):
        return value.__closure__ is None
    return isinstance(value, type | types.ModuleType)


class Snapshot:
    """An object as it was handed over. If it cannot be copied, each "copy" is the object itself."""

    def __init__(self, original: Any, seed: int = 0) -> None:
        self._original = original
        self._seed = seed
        kept_out: list[Any] = []
        numbers: dict[int, int] = {}  # their places in that list, by identity
        self._kept_out = kept_out

        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, value: Any) -> int | None:
                if not (is_generator(value) or is_constant(value) or _is_code(value)):
                    return None
                if id(value) not in numbers:
                    numbers[id(value)] = len(kept_out)
                    kept_out.append(value)
                return numbers[id(value)]

        self._buffer = io.BytesIO()
        self.can_copy = True
        try:
            Pickler(self._buffer).dump(original)
            self.copy()
        except Exception:  # pickling can raise anything
            self.can_copy = False

    def copy(self, number: int = 0) -> Any:
        """A new copy, whose own random generators are seeded by `number`."""
        if not self.can_copy:
            return self._original
        seeds = np.random.default_rng([self._seed, number])
        replacements = [copy.deepcopy(v) if is_generator(v) else v for v in self._kept_out]
        for generator in filter(is_generator, replacements):
            reseed(generator, int(seeds.integers(2**32)))

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, key: int) -> Any:
                return replacements[key]

        return Unpickler(io.BytesIO(self._buffer.getvalue())).load()

"""What acting leaves behind: changes in the objects that a policy can reach, and draws.

Memory or randomness may take years to change an action, but any use of them leaves such a trace.
"""

import collections
import contextlib
import functools
import hashlib
import itertools
import logging
import random
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from exact_dp.scoring.boundary.kinds import is_constant, is_generator, is_instance
from gridbalance_env.support.layers import PACKAGES

_MOST_OBJECTS = 200_000
_LIBRARIES = {"numpy", "scipy", "torch", "jax", "gymnasium", "stable_baselines3", "sb3_contrib"}
_LIBRARIES |= {"numba", "pytest", *PACKAGES, *sys.stdlib_module_names}
_ATOMS = type(None), int, float, complex, str, bytes, range, slice, np.generic, np.dtype
_ATOMS_BY_REPR = (*_ATOMS, itertools.count, bytearray)
_SEQUENCES = list, tuple, set, frozenset, collections.deque


class Trace:
    """The contents of everything that an object can reach, at one moment.

    The walk follows attributes, containers, closures, and the globals that the user's code names.

    Attributes:
        digest: of those contents. None if some of them cannot be read.
        generators: the random generators among them, whose states are not in the digest.
    """

    def __init__(self, root: object, skipped: tuple[type, ...] = (), code: bool = True) -> None:
        """`skipped` types are left out. Without `code`, so are globals and class attributes."""
        self._code = code
        self._hash = hashlib.blake2b()
        self._is_whole = True
        self.generators: list[Any] = []
        seen: dict[int, object] = {}  # it keeps them alive, so that no identity is used again
        waiting = [root]
        while waiting and len(seen) < _MOST_OBJECTS:
            value = waiting.pop()
            try:
                if isinstance(value, _ATOMS_BY_REPR):
                    self._hash.update(repr(value).encode(errors="replace"))
                elif id(value) not in seen and not isinstance(value, skipped):
                    seen[id(value)] = value
                    self._hash.update(type(value).__name__.encode())
                    waiting.extend(self._parts(value))
            except Exception:  # reading an attribute can run any code
                self._is_whole = False
        self.digest = self._hash.digest() if self._is_whole and not waiting else None

    def _parts(self, value: Any) -> Iterable[object]:
        if is_generator(value):
            self.generators.append(value)
            return ()
        if is_constant(value) or isinstance(value, logging.Logger | types.ModuleType | np.ufunc):
            return ()
        if is_instance(value, "torch", "Tensor"):
            value = value.detach().cpu().to_dense().double().numpy()
        if isinstance(value, np.ndarray):
            if value.dtype == object:
                return value.ravel()
            self._hash.update(value.tobytes())
            return ()
        if isinstance(value, type):
            return [*vars(value).values(), *value.__bases__] if self._is_users(value) else ()
        if isinstance(value, types.FunctionType):
            return self._function_parts(value)
        if isinstance(value, types.MethodType | types.BuiltinMethodType | types.MethodWrapperType):
            return value.__self__, getattr(value, "__func__", None)
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        return self._object_parts(value)

    def _function_parts(self, function: types.FunctionType) -> list[object]:
        parts: list[object] = [function.__defaults__, function.__kwdefaults__, vars(function)]
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # an empty one
                parts.append(cell.cell_contents)
        if self._is_users(function):
            names = _names_in(function.__code__)
            parts += [function.__globals__.get(name) for name in names]
            for module in [part for part in parts if isinstance(part, types.ModuleType)]:
                if module.__name__.partition(".")[0] not in _LIBRARIES:
                    parts += [vars(module).get(name) for name in names]
        return parts

    def _object_parts(self, value: Any) -> list[object]:
        kind = type(value)
        slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
        parts = [kind, getattr(value, "__dict__", None), *(getattr(value, n, None) for n in slots)]
        if isinstance(value, dict):
            parts += [*value, *value.values()]
        elif isinstance(value, _SEQUENCES):
            parts += value
        elif isinstance(value, Iterator) or is_instance(value, "torch", "ScriptModule"):
            self._is_whole = False  # these hide their state
        return parts

    def _is_users(self, code: type | types.FunctionType) -> bool:
        return self._code and str(code.__module__).partition(".")[0] not in _LIBRARIES


def _names_in(code: types.CodeType) -> list[str]:
    inner = [each for each in code.co_consts if isinstance(each, types.CodeType)]
    return [*code.co_names, *itertools.chain.from_iterable(map(_names_in, inner))]


def _with_globals(generators: Iterable[Any]) -> list[Any]:
    """These generators, and the global ones of Python, NumPy and torch."""
    functions: list[Any] = [random.random, np.random.get_state]
    everyones = [function.__self__ for function in functions]
    if torch := sys.modules.get("torch"):
        everyones.append(torch.default_generator)
    return list({id(each): each for each in [*everyones, *generators]}.values())


def _state_of(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return generator.getstate() if isinstance(generator, random.Random) else generator.get_state()


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.set_state(state)


def reseed(generator: Any, seed: int) -> None:
    """Seed a generator of any library, in place."""
    if isinstance(generator, np.random.Generator):
        _set_state(generator, type(generator.bit_generator)(seed).state)
    else:
        getattr(generator, "manual_seed", generator.seed)(seed % 2**32)


def draws_made(generators: Iterable[Any] = ()) -> bytes | None:
    """Where these generators and the global ones stand. Any draw changes it."""
    states = [_state_of(each) for each in _with_globals(generators)]
    return Trace([hash(state) if _is_pythons(state) else state for state in states]).digest


def _is_pythons(state: Any) -> bool:
    """Python's state is 625 separate numbers, which are slow to walk."""
    return isinstance(state, tuple) and isinstance(state[1], tuple)


@contextlib.contextmanager
def seeded(seed: int, generators: Iterable[Any] = ()) -> Iterator[None]:
    """Seed these generators and the global ones, and put them back afterwards."""
    before = [(each, _state_of(each)) for each in _with_globals(generators)]
    for number, (generator, _) in enumerate(before):
        reseed(generator, seed + (number << 24))
    try:
        yield
    finally:
        for generator, state in before:
            _set_state(generator, state)

"""Compile kernels with numba, cached where it is safe to cache them.

This is the one module that relies on parts of numba which it does not document: the options `_nrt`
and `no_cfunc_wrapper`, `enable_caching`, the cache object and `to_fixed_tuple`. The tests fail if
they change.
"""

import contextlib
import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import intrinsic
from numba.np.unsafe.ndarray import to_fixed_tuple as to_fixed_tuple
from numba.types import intp, void

from gridbalance_env.support.digests import code_digest
from gridbalance_env.support.files import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_folder(module: str) -> str:
    """A folder named after all the code that a module's kernels can use.

    Numba notices edits to a kernel's own file only. A new folder for new code also catches edits
    to its callees and constants, and lies outside the install, which may be read-only.
    """
    return str(Path(numba.config.CACHE_DIR or cache_folder()) / code_digest(module))


class _ForgivingCache:
    """Numba's cache of one function, except that trouble with it only costs a compilation."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # a damaged file can raise anything as it is unpickled
            with contextlib.suppress(OSError):
                self._cache.flush()  # an empty index, which the new code is then saved to
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):  # the disk may be full, or the index still damaged
            self._cache.save_overload(*arguments)


def _compile(function: Function, **options: Any) -> Function:
    # "contract" allows fused multiply-adds and, unlike full fastmath, keeps inf and NaN meaningful.
    options |= {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    # No kernel is passed around as a value, so the entry point for that need not be compiled.
    compiled = numba.njit(no_cfunc_wrapper=True, **options)(function)
    folder = _cache_folder(function.__module__)
    uncached = getattr(compiled, "_cache", None)  # NUMBA_DISABLE_JIT leaves a plain function
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder
    try:
        with contextlib.suppress(RuntimeError, AttributeError):  # nothing at all is writable
            compiled.enable_caching()
            # If our folder cannot be written, numba picks another that lacks the digest, and
            # would run old kernels from it. They are then compiled anew in each process.
            is_ours = Path(compiled._cache.cache_path).is_relative_to(folder)
            compiled._cache = _ForgivingCache(compiled._cache) if is_ours else uncached
    finally:
        numba.config.CACHE_DIR = previous
    return compiled


def kernel(function: Function) -> Function:
    """A compiled function. It holds no lock and starts no thread, so it survives `fork`."""
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """A compiled function that allocates nothing, so it needs no reference counts on its arrays.

    Those counts are atomic: in an inner loop they cost more than the arithmetic, and threads that
    share an array would contend for them. It must not return an array, which its caller would
    free once too often.
    """
    return _compile(function, _nrt=False, forceinline=True)


def large_kernel(function: Function) -> Function:
    """As `inner_kernel`, but not copied into each caller, which would take long to compile."""
    return _compile(function, _nrt=False)


@intrinsic
def store_all(context: Any, array: Any, values: Any) -> Any:
    """In a kernel, write a tuple of floats to the start of a one-dimensional array.

    A loop over a long tuple is not unrolled, and then finds each item through a table of jumps.
    That took a third of an environment's step.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        set_item = context.get_function(operator.setitem, void(array, intp, values.dtype))
        for n in range(len(values)):
            item = builder.extract_value(arguments[1], n)
            set_item(builder, (arguments[0], context.get_constant(intp, n), item))
        return context.get_dummy_value()

    return void(array, values), generate

"""Compile kernels with numba, cached where it is safe to cache them.

This is the one module that relies on parts of numba which it does not document: the options `_nrt`
and `no_cfunc_wrapper`, `enable_caching` and the cache object. Its test fails if they change.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

from gridbalance_env.support.files import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
_PACKAGES = ("gridbalance_env", "exact_dp", "agents")  # each may call those before it


@functools.cache
def _cache_folder(package: str) -> str:
    """A folder named after all kernel sources that `package` can call.

    Numba notices edits to a kernel's own file only. A new folder for new sources also catches
    edits to its callees, and lies outside the install, which may be read-only.
    """
    digest, installed = hashlib.sha256(), Path(__file__).parents[2]
    below = _PACKAGES[: _PACKAGES.index(package)] if package in _PACKAGES else _PACKAGES[:1]
    for name in (*below, package):
        for path in sorted((installed / name).rglob("*.py")):
            source = path.read_bytes()
            if b"support.compiling" in source or b"numba.extending" in source:
                digest.update(source)
    return str(Path(numba.config.CACHE_DIR or cache_folder()) / digest.hexdigest()[:16])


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
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder(function.__module__.partition(".")[0])
    try:
        # Where nothing is writable, compile anew in each process.
        with contextlib.suppress(RuntimeError, AttributeError):
            compiled.enable_caching()
            compiled._cache = _ForgivingCache(compiled._cache)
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

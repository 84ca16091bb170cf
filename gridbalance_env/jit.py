"""Compile kernels with numba, cached where it is safe to cache them."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _cache_folder(package: Path) -> str:
    """A folder named after all kernel sources that `package` can call.

    Numba notices edits to a kernel's own file only. A new folder for new sources also catches
    edits to its callees, and lies outside the install, which may be read-only.
    """
    digest = hashlib.sha256()
    upstream = {Path(__file__).parent, package}
    for path in sorted(path for folder in upstream for path in folder.glob("*.py")):
        source = path.read_bytes()
        if b"gridbalance_env.jit" in source or b"numba.extending" in source:
            digest.update(source)
    root = numba.config.CACHE_DIR or platformdirs.user_cache_dir("gridbalance")
    return str(Path(root) / digest.hexdigest()[:16])


def _compile(function: Function, **options: Any) -> Function:
    # "contract" allows fused multiply-adds and, unlike full fastmath, keeps inf and NaN meaningful.
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"}, **options)(
        function
    )
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder(Path(function.__code__.co_filename).parent)
    try:
        # Where nothing is writable, compile anew in each process.
        with contextlib.suppress(RuntimeError, AttributeError):
            compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = previous
    return compiled


def kernel(function: Function) -> Function:
    """A compiled function. It holds no lock and starts no thread, so it survives `fork`."""
    return _compile(function)


def step(function: Function) -> Function:
    """A compiled function that allocates nothing, so it needs no reference counts on its arrays.

    Those counts are atomic: in an inner loop they cost more than the arithmetic, and threads that
    share an array would contend for them. It must not return an array, which its caller would
    free once too often.
    """
    return _compile(function, _nrt=False, forceinline=True)

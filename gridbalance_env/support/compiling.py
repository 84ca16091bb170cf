"""Compile kernels with numba, cached where it is safe to cache them.

This is the one module that relies on parts of numba which it does not document: the options `_nrt`
and `no_cfunc_wrapper`, and the making of an array. The tests fail if they change.
"""

import functools
import operator
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.cgutils import alloca_once
from numba.extending import intrinsic
from numba.types import Array, UniTuple, float64, intp, void
from numpy.typing import NDArray

from gridbalance_env.support.digests import code_digest
from gridbalance_env.support.files import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    # This allows fused multiply-adds and, unlike full fastmath, keeps inf and NaN meaningful.
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,  # no kernel is passed around as a value
}
INLINED = _OPTIONS | {"_nrt": False, "forceinline": True}  # as `inner_kernel` explains


@functools.cache
def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _compile(function: Function, **options: Any) -> Function:
    """Numba caches the function in a folder that is named after all the code that it can use.

    Numba notices edits to a kernel's own file only. A new folder for new code also catches edits
    to its callees and constants, and lies outside the install, which may be read-only. In place of
    a folder that cannot be written numba would pick one without the digest, so then none is used.
    """
    folder = cache_folder() / code_digest(function.__module__)
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return numba.njit(nogil=True, cache=_is_writable(folder), **_OPTIONS | options)(function)
    finally:
        numba.config.CACHE_DIR = previous


def kernel(function: Function) -> Function:
    """A compiled function. It holds no lock and starts no thread, so it survives `fork`."""
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """A compiled function that allocates nothing, so it needs no reference counts on its arrays.

    Those counts are atomic: in an inner loop they cost more than the arithmetic, and threads that
    share an array would contend for them. It must not return an array, which its caller would
    free once too often.
    """
    return _compile(function, **INLINED)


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


@intrinsic(prefer_literal=True)
def load_all(context: Any, array: Any, count: Any) -> Any:
    """The reverse of `store_all`, for a constant count."""
    result = UniTuple(array.dtype, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        get_item = context.get_function(operator.getitem, array.dtype(array, intp))
        places = (context.get_constant(intp, n) for n in range(len(result)))
        items = [get_item(builder, (arguments[0], place)) for place in places]
        return context.make_tuple(builder, result, items)

    return result(array, count), generate


@intrinsic(prefer_literal=True)
def stack_table(context: Any, rows: Any, columns: Any) -> Any:
    """In a kernel, an uninitialised table of floats of a constant shape, on the stack.

    The compiler knows that it overlaps no other array, which lets it vectorise loops over it.
    """
    shape = rows.literal_value, columns.literal_value
    kind = Array(float64, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = alloca_once(builder, context.get_data_type(float64), shape[0] * shape[1])
        numbers = [context.get_constant(intp, n) for n in (*shape, 8 * shape[1], 8)]
        table = context.make_array(kind)(context, builder)
        context.populate_array(
            table, data=data, shape=numbers[:2], strides=numbers[2:], itemsize=8, meminfo=None
        )
        return table._getvalue()

    return kind(rows, columns), generate


# Types for the kernels' array arguments. `Annotated[Floats, "rows, width"]` gives the shape.

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]

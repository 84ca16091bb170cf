"""The few operations that the model is written in, so that one source serves three libraries.

A function marked `@pure` stays a Python function. Given NumPy arrays it works on them elementwise,
given JAX's it can be traced and differentiated, and a kernel that calls it compiles it for scalars.
It may use arithmetic, comparisons and the operations here. It may not branch on a number or write
to an array.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba.extending import overload, register_jitable

from gridbalance_env.support.compiling import INLINED

Function = TypeVar("Function", bound=Callable[..., Any])
Number = Any  # a float, or an array of any library


def pure(function: Function) -> Function:
    """Let kernels call a function that is written in these operations."""
    return register_jitable(**INLINED)(function)


def _library(*values: Number) -> Any:
    """NumPy, unless one of the values belongs to another library."""
    for value in values:
        if not isinstance(value, np.ndarray | np.generic | float | int):
            return value.__array_namespace__()
    return np


def minimum(first: Number, second: Number) -> Number:
    """The lesser of two."""
    return _library(first, second).minimum(first, second)


def maximum(first: Number, second: Number) -> Number:
    """The greater of two."""
    return _library(first, second).maximum(first, second)


def floor(value: Number) -> Number:
    """Rounded down."""
    return _library(value).floor(value)


def where(condition: Number, if_so: Number, if_not: Number) -> Number:
    """One of two values. Any condition but zero holds."""
    return _library(condition, if_so, if_not).where(condition, if_so, if_not)[()]


def _in_kernels(operation: Callable[..., Number], on_scalars: Callable[..., Number]) -> None:
    overload(operation, jit_options=INLINED, strict=False)(lambda *types: on_scalars)


_in_kernels(minimum, lambda *values: min(values[0], values[1]))
_in_kernels(maximum, lambda *values: max(values[0], values[1]))
_in_kernels(floor, lambda *values: np.floor(values[0]))
_in_kernels(where, lambda *values: values[1] if values[0] else values[2])


@pure
def clip(value: Number, low: Number, high: Number) -> Number:
    """The nearest point of [low, high]."""
    return minimum(maximum(value, low), high)

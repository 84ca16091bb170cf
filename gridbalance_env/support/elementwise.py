"""The few operations that the model is written in, so that one source serves three libraries.

A function marked `@pure` stays a Python function. Given NumPy arrays it works on them elementwise,
given JAX's it can be traced and differentiated, and a kernel that calls it compiles it for scalars.
It may use arithmetic, comparisons and the operations here. It may not branch on a number or write
to an array.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from gridbalance_env.support.compiling import inline_in_kernels

Function = TypeVar("Function", bound=Callable[..., Any])
Number = Any  # a float, or an array of any library


def pure(function: Function) -> Function:
    """Let kernels call a function that is written in these operations."""
    inline_in_kernels(function, function)
    return function


def library(*values: Number) -> Any:
    """NumPy, unless one of the values belongs to another library."""
    for value in values:
        if not isinstance(value, np.ndarray | np.generic | float | int):
            return value.__array_namespace__()
    return np


def minimum(first: Number, second: Number) -> Number:
    """The lesser of two."""
    return library(first, second).minimum(first, second)


def maximum(first: Number, second: Number) -> Number:
    """The greater of two."""
    return library(first, second).maximum(first, second)


def floor(value: Number) -> Number:
    """Rounded down."""
    return library(value).floor(value)


def where(condition: Number, if_so: Number, if_not: Number) -> Number:
    """One of two values. Any condition but zero holds."""
    return library(condition, if_so, if_not).where(condition, if_so, if_not)[()]


def rank(rising: Number, value: Number) -> Number:
    """How many numbers along a last axis are at most the value. In a kernel, one must exceed it."""
    return (value[..., None] >= rising).sum(axis=-1)


def _rank_by_search(rising: np.ndarray, value: float) -> np.uint64:
    count = np.uint64(0)
    if len(rising) > 8:  # the first are counted at once, which saves mispredicted branches
        for n in range(8):
            count += np.uint64(value >= rising[n])
    while value >= rising[count]:
        count += np.uint64(1)
    return count


inline_in_kernels(rank, _rank_by_search)
inline_in_kernels(minimum, lambda first, second: min(first, second))
inline_in_kernels(maximum, lambda first, second: max(first, second))
inline_in_kernels(floor, lambda value: np.floor(value))
inline_in_kernels(where, lambda condition, if_so, if_not: if_so if condition else if_not)


@pure
def clip(value: Number, low: Number, high: Number) -> Number:
    """The nearest point of [low, high]."""
    return minimum(maximum(value, low), high)

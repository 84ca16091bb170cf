"""A branch that survives `vmap`, which turns a plain `cond` into running both sides."""

from collections.abc import Callable
from typing import TypeVar

import jax

Result = TypeVar("Result")


@jax.custom_batching.custom_vmap
def _in_any_copy(flag: jax.Array) -> jax.Array:
    return flag


@_in_any_copy.def_vmap
def _over_copies(size: int, is_batched: list[bool], flags: jax.Array) -> tuple[jax.Array, bool]:
    return _in_any_copy(flags.any()), False


def told_if_any(flag: jax.Array, function: Callable[[bool], Result]) -> Result:
    """Call `function` with whether `flag` holds in any copy, so that it can skip needless work.

    XLA fuses nothing across the branch. On a CPU that is a gain in itself: a loop that also slices
    the inputs of a `scan`, or looks up a table, gets no vector instructions.
    """
    return jax.lax.cond(_in_any_copy(flag), lambda: function(True), lambda: function(False))

"""Spaces that are sampled with a JAX key, as gymnax's are."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Box:
    """Numbers from `low` to `high`."""

    low: np.ndarray
    high: np.ndarray
    shape: tuple[int, ...]
    dtype = jnp.float32

    def sample(self, key: jax.Array) -> jax.Array:
        """A uniform draw."""
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, x: ArrayLike) -> jax.Array:
        """Whether the space holds `x`."""
        x = jnp.asarray(x)
        return jnp.all((x >= self.low) & (x <= self.high))


@dataclass(frozen=True, eq=False)
class Discrete:
    """Whole numbers from 0 up to below `n`. With a `shape`, each has its own `n`."""

    n: int | np.ndarray
    shape: tuple[int, ...] = ()
    dtype = jnp.int32

    def sample(self, key: jax.Array) -> jax.Array:
        """A uniform draw."""
        return jax.random.randint(key, self.shape, 0, self.n, self.dtype)

    def contains(self, x: ArrayLike) -> jax.Array:
        """Whether the space holds `x`."""
        x = jnp.asarray(x)
        return jnp.all((x >= 0) & (x < self.n) & (x % 1 == 0))

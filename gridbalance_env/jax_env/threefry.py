"""The words of `jax.random.bits`, one at a time.

On a CPU, JAX runs its generator as a loop, which no other work can be fused with. Written out,
the same rounds fuse, and a word that is never used costs nothing.
"""

import jax
import numpy as np

_PARITY = np.uint32(0x1BD11BDA)
_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)


def random_words(key: jax.Array, number: int) -> tuple[jax.Array, jax.Array]:
    """JAX's word of that number, and an independent one that JAX throws away.

    They come from Threefry-2x32 with 20 rounds (Salmon and others, 2011).
    """
    first, second = jax.random.key_data(key)[-2:]
    keys = first, second, first ^ second ^ _PARITY
    left, right = first, second + number
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            left = left + right
            right = left ^ (right << bits | right >> 32 - bits)
        left, right = left + keys[group % 3], right + keys[(group + 1) % 3] + group
    return left ^ right, left

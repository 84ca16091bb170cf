"""Our unrolled generator against JAX's own."""

import jax
import numpy as np
import pytest

from gridbalance_env.jax_env.threefry import random_words


@pytest.mark.parametrize("make", [jax.random.key, jax.random.PRNGKey])
def test_the_words_are_those_of_jax(make):
    for key in make(0), *jax.random.split(make(7), 3):
        words = [random_words(key, number)[0] for number in range(5)]
        np.testing.assert_array_equal(words, jax.random.bits(key, (5,), np.uint32))


def test_the_spare_word_is_uniform_and_independent():
    keys = jax.random.split(jax.random.key(0), 16_000)
    word, spare = jax.vmap(random_words, (0, None))(keys, 1)
    counts = np.bincount(4 * (word >> 30) + (spare >> 30), minlength=16)
    assert abs(counts - 1000).max() < 4 * 1000**0.5

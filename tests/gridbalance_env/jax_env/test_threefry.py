"""Our unrolled generator against JAX's own."""

import jax
import numpy as np
import pytest

from gridbalance_env.jax_env.threefry import random_word


@pytest.mark.parametrize("make", [jax.random.key, jax.random.PRNGKey])
def test_the_words_are_those_of_jax(make):
    for key in make(0), *jax.random.split(make(7), 3):
        words = [random_word(key, number) for number in range(5)]
        np.testing.assert_array_equal(words, jax.random.bits(key, (5,), np.uint32))

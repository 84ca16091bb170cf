import jax
import jax.numpy as jnp
import numpy as np
import pytest

from gridbalance_env.jax_env.environment import cond_on_any


def scaled(flag, value):
    return cond_on_any(flag, lambda in_any: value * (3.0 if in_any else 2.0))


@pytest.mark.parametrize(("flags", "factor"), [([[0, 0], [0, 0]], 2), ([[0, 0], [1, 0]], 3)])
def test_all_copies_take_one_branch_and_keep_their_gradients(flags, factor):
    flags, values = jnp.array(flags, bool), jnp.arange(4.0).reshape(2, 2)
    found, slopes = jax.vmap(jax.vmap(jax.value_and_grad(scaled, 1)))(flags, values)
    np.testing.assert_array_equal(found, factor * values)
    np.testing.assert_array_equal(slopes, factor)

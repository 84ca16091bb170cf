"""One source for the step: compiled by numba, on NumPy batches, and traced by JAX."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.step import Action, Noise, step
from gridbalance_env.support.compiling import kernel
from tests.support import random_market, random_scenario

BATCH = 16
KINDS = st.sampled_from([random_scenario, random_market])


@kernel
def compiled_step(grid, plant, action, noise):
    return step(grid, plant, action, noise)


def random_inputs(grid, seed):
    """Plants, actions and noises as (fields, batch). The first plant has nothing running."""
    rng = np.random.default_rng(seed)
    running, committed, not_off = np.sort(rng.uniform(0, grid.blocks, (3, BATCH)), axis=0)
    level = rng.uniform(0, grid.top_level, BATCH)
    plant = np.array([committed, committed - running, not_off - committed, level])
    plant[:, 0] = 0
    action = rng.uniform(-1, 1, (3, BATCH)) * [[grid.blocks], [grid.max_move], [0]]
    action[0, 0] = 0
    noise = rng.random((5, BATCH)) * [[8], [3], [2], [1], [1]]
    if grid.whole:
        return np.floor(plant), np.rint(action), noise
    return plant, action, noise


def flat_step(grid, plant, action, noise, function=step):
    after, info = function(grid, tuple(plant), Action(*action), Noise(*noise))
    return (*after, *info)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 200), KINDS, st.booleans())
def test_numba_numpy_and_jax_play_the_same_period(seed, make, continuous):
    grid = grid_of(make(seed), continuous)
    inputs = random_inputs(grid, seed)
    rows = zip(*(each.T for each in inputs), strict=True)
    expected = np.array([flat_step(grid, *row, compiled_step) for row in rows]).T
    on_batch = np.broadcast_arrays(*flat_step(grid, *inputs))
    np.testing.assert_allclose(on_batch, expected, rtol=1e-12, atol=1e-8)
    with jax.enable_x64():
        traced = jax.jit(jax.vmap(flat_step, (None, 1, 1, 1)))(grid, *inputs)
    np.testing.assert_allclose(traced, expected, rtol=1e-12, atol=1e-8)


@pytest.mark.parametrize("make", [random_scenario, random_market])
def test_gradients_in_float32_are_finite_even_with_nothing_running(make):
    def cost_usd(grid, plant, action, noise):
        return jax.vmap(flat_step, (None, 1, 1, 1))(grid, plant, action, noise)[4].sum()

    grid = grid_of(make(4), continuous=True)
    gradients = jax.jit(jax.grad(cost_usd, (0, 1, 2)))(grid, *random_inputs(grid, 0))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradients))
    assert abs(gradients[2][0]).max() > 0

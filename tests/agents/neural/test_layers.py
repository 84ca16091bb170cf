import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn.functional import hardswish, relu

from agents.neural.layers import Layers


@given(st.lists(st.integers(1, 150), min_size=2, max_size=4), st.booleans())
def test_the_layers_give_what_dense_products_do(sizes, is_smooth):
    rng = np.random.default_rng(sizes)
    layers = [
        (rng.normal(0, before**-0.5, (after, before)), rng.normal(size=after))
        for before, after in itertools.pairwise(sizes)
    ]
    features = values = rng.normal(size=(5, sizes[0]))
    for weight, bias in layers:
        expected = values @ weight.T + bias
        values = (hardswish if is_smooth else relu)(torch.from_numpy(expected)).numpy()
    np.testing.assert_allclose(Layers(sizes[0], layers, is_smooth)(features), expected, atol=1e-4)


def test_layers_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="follows 4 values"):
        Layers(4, [(np.zeros((2, 3)), np.zeros(2))])


def test_a_rows_result_never_depends_on_its_batch():
    rng = np.random.default_rng(0)
    shapes = (40, 7), (33, 40), (3, 33)
    layers = Layers(7, [(rng.normal(size=shape), rng.normal(size=shape[0])) for shape in shapes])
    features = rng.normal(size=(11, 7))
    features[2, 0] = np.nan
    together = layers(features)
    np.testing.assert_array_equal(together, np.vstack([layers(row[None]) for row in features]))
    assert np.isnan(together).all(axis=1).tolist() == [n == 2 for n in range(11)]

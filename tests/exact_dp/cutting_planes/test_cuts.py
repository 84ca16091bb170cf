"""The successors of a node."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from exact_dp.cutting_planes.cuts import RARE_SHARE, ranked_successors


@given(st.integers(0, 1000), st.integers(1, 12))
def test_ranking_keeps_every_successor_and_calls_only_the_least_likely_rare(seed, size):
    weights = np.random.default_rng(seed).random((size, size)).round(1) ** 4 + np.eye(size)
    transition = weights / weights.sum(axis=1, keepdims=True)
    first, first_rare, nodes, probabilities = ranked_successors(transition)
    for row, wanted in enumerate(transition):
        own = slice(first[row], first[row + 1])
        np.testing.assert_array_equal(np.bincount(nodes[own], probabilities[own], size), wanted)
        rare = probabilities[first_rare[row] : own.stop].sum()
        least_common = probabilities[own.start : first_rare[row]].min()
        assert rare - 1e-12 <= RARE_SHARE < rare + least_common + 1e-12

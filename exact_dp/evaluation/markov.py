"""Direct solves for Markov chains, which stay accurate however small a probability is.

An LU factorisation of I - P subtracts, and so loses a transition of probability 1e-16 beside one of
nearly 1. This is the elimination of Grassmann, Taksar and Heyman (1985), which never subtracts, in
blocks so that matrix products do the work.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


def recurrent_labels(transition: sparse.csr_array) -> np.ndarray:
    """Number the recurrent classes from 0, and give each state its class's number, or -1.

    They are the strongly connected components that no transition leaves.
    """
    count, component = csgraph.connected_components(transition, connection="strong")
    source = component.repeat(np.diff(transition.indptr))
    is_leaving = (source != component[transition.indices]) & (transition.data != 0)
    is_closed = np.ones(count, bool)
    is_closed[source[is_leaving]] = False
    return np.where(is_closed, is_closed.cumsum() - 1, -1)[component]


def total_before_exit(within: np.ndarray, exits: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Solve x = amounts + within @ x, for a set of transient states.

    Args:
        within: (n, n) probabilities of moving among them. The diagonal is not read.
        exits: (n,) probabilities of leaving them.
        amounts: (n, columns) of what a visit to each state adds, none of it negative.
    """
    if len(within) == 1:
        return amounts / exits
    first, second = slice(len(within) // 2), slice(len(within) // 2, None)
    crossing = within[first, second]
    size = crossing.shape[1]
    # From the first half: where it enters the second, whether it exits, and what it adds till then.
    inner = total_before_exit(
        within[first, first],
        exits[first] + crossing.sum(axis=1),
        np.column_stack([crossing, exits[first], amounts[first]]),
    )
    detours = within[second, first] @ inner
    outer = total_before_exit(
        within[second, second] + detours[:, :size],
        exits[second] + detours[:, size],
        amounts[second] + detours[:, size + 1 :],
    )
    return np.vstack([inner[:, size + 1 :] + inner[:, :size] @ outer, outer])


def stationary_distribution(transition: np.ndarray) -> np.ndarray:
    """Of an irreducible chain, from its dense (n, n) matrix. The diagonal is not read."""
    if len(transition) == 1:
        return np.ones(1)
    half = len(transition) // 2
    crossing = transition[:half, half:]
    visits = total_before_exit(transition[:half, :half], crossing.sum(axis=1), np.eye(half))
    detours = transition[half:, :half] @ visits
    second = stationary_distribution(transition[half:, half:] + detours @ crossing)
    weights = np.concatenate([second @ detours, second])
    return weights / weights.sum()

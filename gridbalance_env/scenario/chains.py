"""Long-run behaviour of the small Markov chains that drive the weather."""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy.sparse import csgraph, csr_array

Result = TypeVar("Result")


def _by_pattern(function: Callable[[np.ndarray], Result]) -> Callable[[np.ndarray], Result]:
    """Give a function the matrix of possible moves, and remember its result, which is shared.

    Every variation of a scenario is validated anew, and mostly has the same chains.
    """

    @functools.lru_cache(maxsize=64)
    def remembered(size: int, pattern: bytes) -> Result:
        return function(np.frombuffer(pattern, bool).reshape(size, size))

    @functools.wraps(function)
    def ask(transition: np.ndarray) -> Result:
        return remembered(len(transition), (transition > 0).tobytes())

    return ask


@_by_pattern
def closed_classes(moves: np.ndarray) -> tuple[np.ndarray, ...]:
    """The sets of states that the chain never leaves once it is in them."""
    count, label = csgraph.connected_components(csr_array(moves), connection="strong")
    source, target = np.nonzero(moves)
    leaky = set(label[source[label[source] != label[target]]])
    return tuple(np.flatnonzero(label == group) for group in range(count) if group not in leaky)


@_by_pattern
def period(moves: np.ndarray) -> int:
    """The period of a chain with one closed class; 1 if it is aperiodic."""
    states = closed_classes(moves)[0]
    edges = moves[np.ix_(states, states)]
    depth = csgraph.shortest_path(csr_array(edges), unweighted=True, indices=0).astype(int)
    source, target = np.nonzero(edges)
    return math.gcd(*(depth[source] + 1 - depth[target]))


def stationary(transition: np.ndarray) -> np.ndarray:
    """The stationary distribution of a chain with one closed class.

    Grassmann, Taksar and Heyman's elimination never subtracts, so that even very sticky chains
    come out to full precision. The solver's bounds rest on these weights.
    """
    states = closed_classes(transition)[0]
    reduced = transition[np.ix_(states, states)].astype(float)
    for last in range(len(states) - 1, 0, -1):
        reduced[:last, last] /= reduced[last, :last].sum()
        reduced[:last, :last] += np.outer(reduced[:last, last], reduced[last, :last])
    weights = np.ones(len(states))
    for state in range(1, len(states)):
        weights[state] = weights[:state] @ reduced[:state, state]
    distribution = np.zeros(len(transition))
    distribution[states] = weights / weights.sum()
    return distribution


def moments(levels: np.ndarray, transition: np.ndarray) -> tuple[float, float, float]:
    """A chain's long-run mean, variance and one-period autocorrelation."""
    weights = stationary(transition)
    mean = weights @ levels
    deviation = levels - mean
    variance = weights @ deviation**2
    covariance = weights @ (deviation * (transition @ deviation))
    return mean, variance, covariance / variance if variance > 0 else 0.0

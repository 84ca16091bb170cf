"""Long-run behaviour of the small Markov chains that drive the weather."""

import math

import numpy as np
from scipy.sparse import csgraph, csr_array


def closed_classes(transition: np.ndarray) -> list[np.ndarray]:
    """The sets of states that the chain never leaves once it is in them."""
    count, label = csgraph.connected_components(csr_array(transition > 0), connection="strong")
    source, target = np.nonzero(transition)
    leaky = set(label[source[label[source] != label[target]]])
    return [np.flatnonzero(label == group) for group in range(count) if group not in leaky]


def period(transition: np.ndarray) -> int:
    """The period of a chain with one closed class; 1 if it is aperiodic."""
    states = closed_classes(transition)[0]
    edges = transition[np.ix_(states, states)] > 0
    depth = csgraph.shortest_path(csr_array(edges), unweighted=True, indices=0).astype(int)
    source, target = np.nonzero(edges)
    return math.gcd(*(depth[source] + 1 - depth[target]))


def stationary(transition: np.ndarray) -> np.ndarray:
    """The long-run distribution of a chain with one closed class.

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

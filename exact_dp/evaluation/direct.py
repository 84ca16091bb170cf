"""A policy's limiting distribution by direct solves, where it reaches few enough states."""

import numpy as np
from scipy import sparse

from exact_dp.evaluation import markov
from exact_dp.evaluation.chain import PolicyChain, StateSet
from exact_dp.iteration import ConvergenceError

MOST_STATES = 4096  # in any one period; a dense matrix of a cycle then takes 134 MB


def limit(
    chain: PolicyChain, closed: StateSet, start: np.ndarray, start_probabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The states of period 0 and their limiting probabilities, from a start within `closed`."""
    periods = chain.flow.scenario.periods
    states = [closed.numbers(period) for period in range(periods)]
    steps = []  # two for each period, since their product has many more entries
    for period in range(periods):
        acting = chain.acting(period, states[period])
        steps += [acting.matrix, chain.chance(acting.after, states[(period + 1) % periods])]
    first = np.zeros(len(states[0]))
    first[np.searchsorted(states[0], start)] = start_probabilities
    return states[0], _limit_of(steps, first)


def _limit_of(steps: list[sparse.csr_array], first: np.ndarray) -> np.ndarray:
    """The limit of period 0's distribution, given the transition matrices of one cycle.

    Each recurrent class has its stationary distribution, times the probability of absorption in it.
    """
    periods = range(len(steps))
    labels = _labels(steps)
    probabilities = np.zeros_like(first)
    with np.errstate(all="ignore"):
        for label, weight in enumerate(_absorption(steps, labels, first)):
            members = [np.flatnonzero(each == label) for each in labels]
            within = [steps[t][members[t]][:, members[(t + 1) % len(steps)]] for t in periods]
            cycle = _through_cycle(within, np.arange(len(members[0])))
            probabilities[members[0]] = weight * markov.stationary_distribution(cycle)
    if not abs(probabilities.sum() - 1) < 1e-9:
        raise ConvergenceError("Its long run depends on probabilities too small for a float.")
    return probabilities


def _labels(steps: list[sparse.csr_array]) -> list[np.ndarray]:
    """Before each step, each state's recurrent class, or -1 for a transient state."""
    # Block t leads to block t + 1, and the last block to the first.
    sizes = [step.shape[0] for step in steps]
    whole = sparse.block_diag(steps, format="csr")
    shifted = whole.data, (whole.indices + sizes[0]) % sum(sizes), whole.indptr
    labels = markov.recurrent_labels(sparse.csr_array(shifted, shape=whole.shape))
    return np.split(labels, np.cumsum(sizes)[:-1])


def _through_cycle(steps: list[sparse.csr_array], sources: np.ndarray) -> np.ndarray:
    """These rows of the product of all the steps."""
    reached = steps[0][sources].T.toarray()
    for step in steps[1:]:
        reached = step.T.tocsr() @ reached
    return reached.T


def _absorption(
    steps: list[sparse.csr_array], labels: list[np.ndarray], first: np.ndarray
) -> np.ndarray:
    """The probability of ending in each recurrent class."""
    classes = labels[0].max() + 1
    if classes == 1:
        return np.ones(1)
    membership = (labels[0][:, None] == np.arange(classes)).astype(float)
    transient = np.flatnonzero(labels[0] < 0)
    if len(transient):
        cycle = _through_cycle(steps, transient)
        entering = cycle @ membership
        within = cycle[:, transient]
        membership[transient] = markov.total_before_exit(within, entering.sum(axis=1), entering)
    return first @ membership

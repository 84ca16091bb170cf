"""What becomes of the states that a policy is only passing through.

A `PlantChain` mixes all the states of a group, so it can only guess. These functions follow the
states themselves.
"""

from collections.abc import Callable

import numpy as np

from exact_dp.evaluation.plant_chain import Groups, PlantChain
from exact_dp.iteration import ConvergenceError
from exact_dp.kernels.flow import Cycle, Distribution, side_by_side

# Carries a part of a distribution through one cycle: each period, and what follows.
RunCycle = Callable[[Distribution], tuple[Cycle, Distribution]]

CYCLES_BETWEEN_JUMPS = 3  # for the weather and the pending blocks to adjust
_LASTING = 0.9  # an outflow lasts if it is at least this share of the cycle before's
_MOST_STUCK = 3e-4  # of all that is drained
_MOST_DROPPED = 10  # times the flow's goal, for the states that are too unlikely to follow


def is_recurrent(
    groups: Groups, run_cycle: RunCycle, start: Distribution, members: np.ndarray
) -> bool:
    """Whether some of what is in these groups stays there for ever.

    A policy may run through them in the middle of a shutdown, and yet never leave once it has come
    to rest in them. So their states go on alone. In a recurrent class, the outflow then dies away.
    """
    part, _ = groups.split(start, members)
    previous_outflow = np.inf
    while len(part.strips):
        # As the whole distribution, it loses the least by the states that are dropped.
        whole = np.full(groups.count, 1 / groups.probabilities(part).sum())
        _, end = run_cycle(groups.scaled(part, whole))
        part, gone = groups.split(end, members)
        outflow = groups.probabilities(gone).sum()
        if outflow == 0:
            return True
        if outflow > _LASTING * previous_outflow:
            return False
        previous_outflow = outflow
    return False


def drained(
    groups: Groups, run_cycle: RunCycle, start: Distribution, passing: np.ndarray, goal: float
) -> Distribution:
    """`start`, with all that is in the `passing` groups moved to where it first leaves them.

    The cycles spent in each passing state solve `stays = source + (one cycle of stays)`. We iterate
    on that until the exits change by less than the share `goal`, and let the chain set each group's
    total. That they add up to the source shows that no recurrent class was missed.

    Raises:
        ConvergenceError: some of it never leaves.
    """
    source, rest = groups.split(start, passing)
    arriving = groups.probabilities(source)
    stuck = ConvergenceError("Its limiting distribution could not be determined.")
    stays = source
    exits = np.zeros(groups.count)
    while True:
        for _ in range(CYCLES_BETWEEN_JUMPS):
            periods, end = run_cycle(stays)
            kept, gone = groups.split(end, passing)
            stays = _added(source, kept)
        previous_exits = exits
        exits = groups.probabilities(gone)
        if abs(exits - previous_exits).sum() < goal * exits.sum():
            break
        chain = PlantChain(groups, periods)
        totals = chain.probabilities.copy()
        members = np.intersect1d(passing, np.flatnonzero(chain.leaves))
        try:
            totals[members] = chain.cycles_within(members, arriving)
        except np.linalg.LinAlgError:
            raise stuck from None
        stays = groups.scaled(periods[0][0], chain.factors(totals))

    lost = abs(exits.sum() - arriving.sum())
    if lost > _MOST_STUCK * arriving.sum() + _MOST_DROPPED * groups.flow.precision.goal:
        raise stuck
    whole = np.full(groups.count, arriving.sum() / exits.sum())
    return _added(rest, groups.scaled(gone, whole))


def _added(first: Distribution, second: Distribution) -> Distribution:
    strips, shares = side_by_side(first, second)
    return Distribution(strips, shares[0] + shares[1])

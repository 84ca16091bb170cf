"""Speed up the iteration towards the stationary distribution of one recurrent class.

Weather and pending blocks forget their past within days. Committed blocks and stored energy need
not: a policy that changes them only in rare weather can drift for centuries. So states are put in
*groups* by those two, and one cycle's flows give the probabilities of moving between groups. Each
group is then rescaled to its stationary probability in that small chain. This is the iterative
aggregation of Koury, McAllister and Stewart (1984).

A group can mix states of different classes, so this is valid within a single class only.
"""

from typing import Annotated

import numpy as np
from scipy import sparse

from exact_dp.evaluation import markov
from exact_dp.kernels.flow import Choices, Distribution, ForwardPass
from exact_dp.kernels.lanes import LANES
from gridbalance_env.support.arrays import Floats, Ints
from gridbalance_env.support.compiling import kernel

_MOST_GROUPS = 2000  # beyond this, neighbouring storage levels share a group
# A group counts once it is this much likelier than the states that are dropped. A rarer one may
# have lost the very states by which the policy leaves it, and would look like a recurrent class.
_MARGIN = 1000


class Groups:
    """The groups of one scenario's states."""

    def __init__(self, flow: ForwardPass) -> None:
        self.flow = flow
        _, self._levels, width = flow.shape
        self._strips_per_cell = width // LANES
        dispatchable, up, down = flow.fleets.blocks.T
        self._committed = dispatchable + up - down  # by row
        commitments = flow.scenario.fleet.levels
        self._level_bins = min(self._levels, max(_MOST_GROUPS // commitments, 1))
        self.count = commitments * self._level_bins

    def of(self, now: Distribution | Choices) -> np.ndarray:
        """Each strip's group."""
        return self._number(*self._plants(now))

    def probabilities(self, now: Choices) -> np.ndarray:
        """The probability of being in each group."""
        by_strip = (now.shares * self.flow.weather_probabilities(now.strips)).sum(axis=1)
        return np.bincount(self.of(now), by_strip, self.count)

    def scaled(self, now: Distribution, factors: np.ndarray) -> Distribution:
        """A distribution with each group multiplied by its factor."""
        factor = factors[self.of(now)].astype(now.shares.dtype)
        kept = factor > 0
        return Distribution(now.strips[kept], now.shares[kept] * factor[kept, None])

    def moves(self, now: Choices) -> sparse.csr_array:
        """The probability that this period leads from one group to another: (to, from)."""
        committed, level = self._plants(now)
        actions = self.flow.codes.table
        flows = np.zeros((self.flow.scenario.fleet.levels, self._levels, len(actions)))
        _add_flows(committed, level, now, self.flow.weather_by_strip, flows)

        committed, level, code = np.nonzero(flows)
        flow = flows[committed, level, code]
        orders, moves = actions[code].T
        source = self._number(committed, level)
        target = self._number(committed + orders, np.minimum(level + moves, self._levels - 1))
        probability = flow / np.bincount(source, flow)[source]
        return sparse.csr_array((probability, (target, source)), shape=(self.count, self.count))

    def _plants(self, now: Distribution | Choices) -> tuple[np.ndarray, np.ndarray]:
        """Each strip's committed blocks and state of charge."""
        row, level = np.divmod(now.strips // self._strips_per_cell, self._levels)
        return self._committed[row], level

    def _number(self, committed: np.ndarray, level: np.ndarray) -> np.ndarray:
        return committed * self._level_bins + level * self._level_bins // self._levels


@kernel
def _add_flows(
    committed: Annotated[Ints, "rows"],
    level: Annotated[Ints, "strips"],
    now: Choices,
    weather_probabilities: Annotated[Floats, "width / lanes, lanes"],
    flows: Annotated[Floats, "N + 1, levels, codes"],
) -> None:
    """Add each state's probability to `flows`, which is (committed, level, action code)."""
    for n, strip in enumerate(now.strips):
        probabilities = weather_probabilities[strip % len(weather_probabilities)]
        for lane in range(LANES):
            if now.shares[n, lane] > 0:
                flows[committed[n], level[n], now.codes[n, lane]] += (
                    now.shares[n, lane] * probabilities[lane]
                )


class GroupChain:
    """How one cycle moved a distribution between groups.

    Attributes:
        probabilities: of each group, as the cycle began.
        stationary: of each group in the long run. It is None while the distribution is still
            spreading into new groups, and if the moves between some groups are too rare to be seen.
    """

    def __init__(self, groups: Groups, cycle: list[Choices]) -> None:
        self.probabilities = groups.probabilities(cycle[0])
        least = _MARGIN * groups.flow.precision.least_probability
        is_known = self.probabilities > least
        known = np.flatnonzero(is_known)
        reached = np.eye(groups.count)[:, known]
        for now in cycle:
            reached = groups.moves(now) @ reached

        self.stationary: np.ndarray | None = None
        spreading = reached[~is_known].sum(axis=0) @ self.probabilities[known]
        labels = markov.recurrent_labels(sparse.csr_array(reached[known].T))
        if spreading < _MARGIN * least and labels.max() == 0:
            members = known[labels == 0]
            self.stationary = np.zeros(groups.count)
            transition = reached[members][:, labels == 0].T
            self.stationary[members] = markov.stationary_distribution(transition)

    def factors(self) -> np.ndarray:
        """What each group must be multiplied by, to have its stationary probability."""
        assert self.stationary is not None
        is_held = self.probabilities > 0
        return np.divide(self.stationary, self.probabilities, out=is_held * 0.0, where=is_held)

"""A small Markov chain that stands for a policy's slow part: its commitment and its stored energy.

Weather and pending blocks forget their past within days. Committed blocks and stored energy need
not: a policy that changes them only in rare weather can drift for centuries. So states are put in
*groups* by those two, and one cycle's flows give the probabilities of moving between groups. That
chain's limit is a small linear solve, however slow the drift (Koury, McAllister and Stewart, 1984).
"""

from typing import Annotated

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from exact_dp.kernels.flow import Cycle, Distribution, ForwardPass
from exact_dp.kernels.lanes import LANES
from exact_dp.kernels.shapes import Codes
from gridbalance_env.scenario import chains
from gridbalance_env.support.arrays import Floats, Ints
from gridbalance_env.support.compiling import kernel

_MOST_GROUPS = 2000  # beyond this, neighbouring state of charges share a group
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

    def of(self, now: Distribution) -> np.ndarray:
        """Each strip's group."""
        return self._number(*self._plants(now))

    def probabilities(self, now: Distribution) -> np.ndarray:
        """The probability of being in each group."""
        by_strip = (now.shares * self.flow.weather_probabilities(now.strips)).sum(axis=1)
        return np.bincount(self.of(now), by_strip, self.count)

    def scaled(self, now: Distribution, factors: np.ndarray) -> Distribution:
        """A distribution with each group multiplied by its factor."""
        factor = factors[self.of(now)].astype(now.shares.dtype)
        kept = factor > 0
        return Distribution(now.strips[kept], now.shares[kept] * factor[kept, None])

    def split(self, now: Distribution, members: np.ndarray) -> tuple[Distribution, Distribution]:
        """The part of a distribution that is in these groups, and the rest."""
        inside = np.zeros(self.count)
        inside[members] = 1
        return self.scaled(now, inside), self.scaled(now, 1 - inside)

    def moves(self, now: Distribution, codes: np.ndarray) -> sparse.csr_array:
        """The probability that this period leads from one group to another: (to, from)."""
        committed, level = self._plants(now)
        actions = self.flow.codes.table
        flows = np.zeros((self.flow.scenario.fleet.levels, self._levels, len(actions)))
        _add_flows(committed, level, now, codes, self.flow.weather_by_strip, flows)

        committed, level, code = np.nonzero(flows)
        flow = flows[committed, level, code]
        orders, moves = actions[code].T
        source = self._number(committed, level)
        target = self._number(committed + orders, np.minimum(level + moves, self._levels - 1))
        probability = flow / np.bincount(source, flow)[source]
        return sparse.csr_array((probability, (target, source)), shape=(self.count, self.count))

    def _plants(self, now: Distribution) -> tuple[np.ndarray, np.ndarray]:
        """Each strip's committed blocks and state of charge."""
        row, level = np.divmod(now.strips // self._strips_per_cell, self._levels)
        return self._committed[row], level

    def _number(self, committed: np.ndarray, level: np.ndarray) -> np.ndarray:
        return committed * self._level_bins + level * self._level_bins // self._levels


@kernel
def _add_flows(
    committed: Annotated[Ints, "rows"],
    level: Annotated[Ints, "strips"],
    now: Distribution,
    codes: Codes,
    weather_probabilities: Annotated[Floats, "width / lanes, lanes"],
    flows: Annotated[Floats, "N + 1, levels, codes"],
) -> None:
    """Add each state's probability to `flows`, which is (committed, level, action code)."""
    for n, strip in enumerate(now.strips):
        probabilities = weather_probabilities[strip % len(weather_probabilities)]
        for lane in range(LANES):
            if now.shares[n, lane] > 0:
                flows[committed[n], level[n], codes[n, lane]] += (
                    now.shares[n, lane] * probabilities[lane]
                )


class PlantChain:
    """How one cycle moved a distribution between groups.

    Attributes:
        probabilities: of each group, as the cycle began.
        recurrent classes: the sets of groups that the policy was never seen to leave.
        passing: the other groups that it is in.
        leaves: for each group, whether the policy was seen to leave it.
        complete: False while the distribution is still spreading into new groups.
    """

    def __init__(self, groups: Groups, cycle: Cycle) -> None:
        self.probabilities = groups.probabilities(cycle[0][0])
        least = _MARGIN * groups.flow.precision.least_probability
        known = np.flatnonzero(self.probabilities > least)

        reached = np.eye(groups.count)[:, known]
        for now, codes in cycle:
            reached = groups.moves(now, codes) @ reached
        # Only the probabilities of leaving a group are kept. One minus the probability of staying
        # would lose the smallest of them to round-off.
        self._leaving = np.zeros((groups.count, groups.count))
        self._leaving[known] = reached.T
        self._can_stay = self._leaving.diagonal() > 0
        np.fill_diagonal(self._leaving, 0)
        self.leaves = self._leaving.any(axis=1)

        unknown = self.probabilities <= least
        self.complete = self.probabilities @ self._leaving[:, unknown].sum(axis=1) < _MARGIN * least
        closed = chains.closed_classes(self._leaving[np.ix_(known, known)])
        self.recurrent = [known[members] for members in closed]
        self.passing = np.setdiff1d(known, np.concatenate(self.recurrent))

    def transient_classes(self) -> list[np.ndarray]:
        """The sets of passing groups among which the policy can go round for a while."""
        moves = sparse.csr_array(self._leaving[np.ix_(self.passing, self.passing)])
        count, labels = csgraph.connected_components(moves, connection="strong")
        sets = [self.passing[labels == label] for label in range(count)]
        return [members for members in sets if len(members) > 1 or self._can_stay[members[0]]]

    def close(self, transient: np.ndarray) -> None:
        """Count one of the `transient classes` as a recurrent class."""
        others = np.setdiff1d(np.arange(len(self.probabilities)), transient)
        self._leaving[np.ix_(transient, others)] = 0
        self.recurrent.append(transient)
        self.passing = np.setdiff1d(self.passing, transient)

    def cycles_within(self, members: np.ndarray, arriving: np.ndarray) -> np.ndarray:
        """The expected cycles that the distribution `arriving` spends in each of these groups."""
        balance = np.diag(self._leaving[members].sum(axis=1))
        balance -= self._leaving[np.ix_(members, members)]
        return np.linalg.solve(balance.T, arriving[members]).clip(min=0)

    def passing_cycles(self) -> float:
        """How many cycles the policy is expected to take to reach a recurrent class."""
        return float(self.cycles_within(self.passing, self.probabilities).sum())

    def limit(self) -> np.ndarray:
        """Each group's probability in the long run."""
        stays = self.cycles_within(self.passing, self.probabilities)
        caught = self.probabilities + stays @ self._leaving[self.passing]
        limit = np.zeros_like(caught)
        for members in self.recurrent:
            limit[members] = caught[members].sum() * chains.stationary(
                self._leaving[np.ix_(members, members)]
            )
        return limit / limit.sum()

    def drift(self) -> float:
        """Total variation between the groups' distribution and its limit. 0 if not `complete`."""
        if not self.complete:
            return 0.0
        return float(abs(self.limit() - self.probabilities).sum()) / 2

    def factors(self, wanted: np.ndarray) -> np.ndarray:
        """What each group must be multiplied by, to have the probability that is `wanted`."""
        return np.divide(
            wanted, self.probabilities, out=np.zeros_like(wanted), where=self.probabilities > 0
        )

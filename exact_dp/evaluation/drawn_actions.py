"""Remember a stochastic policy's probabilities, so that it is asked about a state only once."""

from collections.abc import Callable

import numpy as np

from exact_dp.evaluation.action_cache import TooManyStatesError, over_budget
from exact_dp.kernels.flow import Choices, Distribution, ForwardPass
from exact_dp.kernels.lanes import LANES
from gridbalance_env.support.memory import budget_bytes

MOST_STATES = 15_000_000

# Given a period and sorted strip numbers: the choices there, if every state had a share of 1.
AskAll = Callable[[int, np.ndarray], Choices]


class DrawnActions:
    """One policy's choices in the strips that it has been likely enough to visit."""

    def __init__(self, flow: ForwardPass, ask: AskAll, most_states: int) -> None:
        """It raises `TooManyStatesError` once a period has more than its part of `most_states`."""
        self._ask = ask
        periods = flow.scenario.periods
        nothing = np.empty((0, LANES))
        none: tuple[np.ndarray, np.ndarray] = (
            np.empty(0, np.int64),
            nothing.astype(flow.precision.dtype),
        )
        self._known = [Choices(*none, nothing.astype(flow.codes.dtype))] * periods
        self._asked = [none[0]] * periods
        self._most_states = most_states // periods
        self._states_per_strip = LANES * len(flow.weather.stationary) / flow.shape[2]
        self.strips = 0
        # A row is held here, and again for each of the two cycles that an iteration compares.
        row_bytes = 8 + LANES * (flow.codes.dtype.itemsize + flow.floor.itemsize)
        self._most_strips = budget_bytes() / (3 * row_bytes)

    def choices(self, flow: ForwardPass, period: int, now: Distribution) -> Choices:
        """Each state's share, divided among its actions."""
        if len(new := np.setdiff1d(now.strips, self._asked[period], assume_unique=True)):
            self._learn(period, new)
        known = self._known[period]
        place = np.searchsorted(now.strips, known.strips)
        rows = np.flatnonzero(np.append(now.strips, -1)[place] == known.strips)
        shares = known.shares.take(rows, axis=0) * now.shares.take(place[rows], axis=0)
        return Choices(known.strips[rows], shares, known.codes.take(rows, axis=0))

    def _learn(self, period: int, strips: np.ndarray) -> None:
        asked = np.union1d(self._asked[period], strips)
        if len(asked) * self._states_per_strip > self._most_states + 0.5:
            raise TooManyStatesError(
                f"It draws its actions, and can reach over {self._most_states:,} states in one "
                "period."
            )
        answers = self._ask(period, strips)
        if self.strips + len(answers.strips) > self._most_strips:
            raise over_budget()
        both = Choices(*map(np.concatenate, zip(self._known[period], answers, strict=True)))
        order = np.argsort(both.strips, kind="stable")
        self._known[period] = Choices(*(rows.take(order, axis=0) for rows in both))
        self._asked[period] = asked
        self.strips += len(answers.strips)

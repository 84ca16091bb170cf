"""Remember a policy's actions or their probabilities, so that it is asked about a state once.

States come in *strips* of 16 lanes. A distribution is a sorted array of strip numbers, (strips,),
with each state's *share*, (strips, 16). An action is one small integer, its *code*. The code
`unknown` is less than any other. A state is asked about once its share is above its weather state's
*floor*.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from exact_dp.kernels.flow import Choices, Distribution, ForwardPass
from exact_dp.kernels.lanes import LANES, if_less, less_bits, load, load_whole, splat, store
from exact_dp.kernels.layout import ByWeather, Codes, Shares, Strips
from exact_dp.policies.mixed import MixedPolicy
from exact_dp.policies.packed import PlainPolicy, RecordedPolicy
from gridbalance_env.support.compiling import kernel
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.memory import BUDGET_VARIABLE, budget_bytes

# Given a period, sorted strip numbers and the (strips, lanes) states that are wanted: their
# feasible actions in `ActionCodes`. Any other lane may hold its action too, or the unknown code.
Ask = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


class Answers(Protocol):
    """What a policy does, as the forward pass takes it.

    Attributes:
        strips: how many rows of choices it knows, over all periods.
    """

    strips: int

    def choices(self, flow: ForwardPass, period: int, now: Distribution) -> Choices:
        """The actions in `now`, which may lose its least likely states."""


class TooManyStatesError(GridBalanceError):
    """A policy visits too many states for an exact evaluation."""


def over_budget() -> TooManyStatesError:
    """The error for answers that outgrow the memory."""
    return TooManyStatesError(
        f"It visits more states than the memory budget holds. Set {BUDGET_VARIABLE} to what can be "
        "spared."
    )


@kernel
def _lacks_a_code(
    floor: ByWeather, strip: int, shares: Shares, codes: Codes, n: int, unknown: int
) -> bool:
    """Whether row n, which is this strip's, has a state above the floor whose code is unknown."""
    at = n * LANES
    unknown_bits = less_bits(load_whole(shares, codes, at), splat(shares, unknown + 0.5))
    if not unknown_bits:
        return False
    own_floor = load(floor, strip * LANES % len(floor))
    likely_bits = less_bits(own_floor, load(shares, at))
    return (unknown_bits & likely_bits) != 0


@kernel
def _look_up(
    known_strips: Strips,
    known_codes: Codes,
    unknown: int,
    floor: ByWeather,
    strips: Strips,
    shares: Shares,
    codes: Codes,
    lacking: Strips,
) -> int:
    """Fill in the known `codes`, and list the places in `strips` that must be asked about.

    Returns how many of those there are.
    """
    count = 0
    at = 0
    for n, strip in enumerate(strips):
        # Both lists are sorted, so one pass through each finds every match.
        while at < len(known_strips) and known_strips[at] < strip:
            at += 1
        if at < len(known_strips) and known_strips[at] == strip:
            store(codes, n * LANES, load(known_codes, at * LANES))
        else:
            store(codes, n * LANES, splat(codes, unknown))
        if _lacks_a_code(floor, strip, shares, codes, n, unknown):
            lacking[count] = n
            count += 1
    return count


@kernel
def _merge(
    old_strips: Strips,
    old_codes: Codes,
    new_strips: Strips,
    new_codes: Codes,
    strips: Strips,
    codes: Codes,
) -> int:
    """Write two sorted lists as one, and return its length. The new codes replace the old."""
    old = 0
    new = 0
    count = 0
    while old < len(old_strips) or new < len(new_strips):
        has_old = old < len(old_strips)
        if new == len(new_strips) or (has_old and old_strips[old] < new_strips[new]):
            strips[count] = old_strips[old]
            store(codes, count * LANES, load(old_codes, old * LANES))
            old += 1
        else:
            strips[count] = new_strips[new]
            store(codes, count * LANES, load(new_codes, new * LANES))
            if has_old and old_strips[old] == new_strips[new]:
                old += 1
            new += 1
        count += 1
    return count


@kernel
def _drop_unknown(shares: Shares, codes: Codes, unknown: int) -> None:
    """Take its share from each state that has no code."""
    least_code = splat(shares, unknown + 0.5)
    zero = splat(shares, 0.0)
    for at in range(0, shares.size, LANES):
        code = load_whole(shares, codes, at)
        store(shares, at, if_less(code, least_code, zero, load(shares, at)))


class ActionCache:
    """One policy's actions in the states that it has been likely enough to visit."""

    def __init__(self, flow: ForwardPass, ask: Ask) -> None:
        self._ask = ask
        self._unknown = flow.codes.unknown
        nothing = np.empty(0, np.int64), np.empty((0, LANES), flow.codes.dtype)
        # For each period, the sorted strips that were asked about, and their codes.
        self._known = [nothing] * len(flow.weather.demand_gw)
        self.strips = 0  # how many are known, over all periods
        # A strip's number and codes are held here, and again with its shares for one cycle.
        strip_bytes = 2 * 8 + LANES * (2 * flow.codes.dtype.itemsize + flow.floor.itemsize)
        self._most_strips = budget_bytes() / strip_bytes / 2  # the solver's tables need room too

    def choices(self, flow: ForwardPass, period: int, now: Distribution) -> Choices:
        """The actions in `now`. Its states that are too unlikely to ask about lose their share."""
        codes = np.empty(now.shares.shape, flow.codes.dtype)
        lacking = np.empty_like(now.strips)
        count = _look_up(*self._known[period], self._unknown, flow.floor, *now, codes, lacking)
        if count:
            lacking = lacking[:count]
            codes[lacking] = self._asked(flow, period, now, lacking, codes.take(lacking, axis=0))
        self._check_room()
        _drop_unknown(now.shares, codes, self._unknown)
        return Choices(*now, codes)

    def _asked(
        self,
        flow: ForwardPass,
        period: int,
        now: Distribution,
        lacking: np.ndarray,
        known_codes: np.ndarray,
    ) -> np.ndarray:
        """The codes of the `lacking` strips, once the policy has been asked. They are kept."""
        strips = now.strips[lacking]
        floors = flow.floor.reshape(-1, LANES)
        # `take` copies whole rows several times faster than indexing does.
        is_likely = now.shares.take(lacking, axis=0) > floors.take(strips % len(floors), axis=0)
        is_unknown = known_codes == self._unknown
        answers = self._ask(period, strips, is_likely & is_unknown)
        codes = np.maximum(known_codes, answers)

        count_before = len(self._known[period][0])
        all_strips = np.empty(count_before + len(strips), np.int64)
        all_codes = np.empty((len(all_strips), LANES), codes.dtype)
        count = _merge(*self._known[period], strips, codes, all_strips, all_codes)
        self._known[period] = all_strips[:count], all_codes[:count]
        self.strips += count - count_before
        return codes

    def _check_room(self) -> None:
        if self.strips > self._most_strips:
            raise over_budget()


class OptimalActions(ActionCache):
    """The optimal policy's. Where its actions are not compressed, they need no cache."""

    def __init__(self, flow: ForwardPass, optimum: RecordedPolicy) -> None:
        super().__init__(flow, lambda period, strips, _: optimum.codes(period, strips, flow.team))
        self._optimum = optimum
        self._counts = [0] * flow.scenario.periods

    def choices(self, flow: ForwardPass, period: int, now: Distribution) -> Choices:
        """The actions in `now`."""
        if not isinstance(self._optimum, PlainPolicy):
            return super().choices(flow, period, now)
        self.strips += len(now.strips) - self._counts[period]
        self._counts[period] = len(now.strips)
        self._check_room()
        return Choices(*now, self._optimum.codes(period, now.strips, flow.team))


class MixedActions:
    """A `MixedPolicy`'s choices: a row for each of its parts, in each strip."""

    def __init__(self, flow: ForwardPass, policy: MixedPolicy) -> None:
        self._policy = policy
        self._parts = [OptimalActions(flow, part.actions) for part in policy.parts]
        self.strips = 0

    def choices(self, flow: ForwardPass, period: int, now: Distribution) -> Choices:
        """Each state's share, divided among the parts. Those that act alike share a row."""
        codes = np.array([part.choices(flow, period, now).codes for part in self._parts])
        self.strips = sum(part.strips for part in self._parts)
        rows = [Choices(now.strips, now.shares.copy(), codes[0])]
        differing = np.flatnonzero((codes != codes[0]).any(axis=(0, 2)))
        strips = now.strips[differing]
        shares = self._policy.probabilities(period, strips) * now.shares[differing]
        shares = shares.astype(now.shares.dtype)
        rows[0].shares[differing] = shares[0]
        rows += [Choices(strips, shares[n], codes[n, differing]) for n in range(1, len(codes))]
        every = Choices(*map(np.concatenate, zip(*rows, strict=True)))
        order = np.argsort(every.strips, kind="stable")
        return Choices(*(each.take(order, axis=0) for each in every))


# Remember a stochastic policy's probabilities, so that it is asked about a state only once.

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

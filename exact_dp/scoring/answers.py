"""Remember what a policy does in each state, so that it is asked only once."""

from collections.abc import Callable

import numpy as np

from exact_dp.kernels.flow import Distribution, ForwardPass
from exact_dp.kernels.lanes import LANES, if_less, less_bits, load, load_whole, splat, store
from exact_dp.policies.packed import PlainPolicy, RecordedPolicy
from gridbalance_env.support.compiling import inner_kernel, kernel
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.memory import BUDGET_VARIABLE, budget_bytes

# Given a period, sorted strip numbers and the (strips, lanes) states that are wanted: their
# feasible actions in `ActionCodes`. Any other lane may hold its action too, or the unknown code.
Ask = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


class TooManyStatesError(GridBalanceError):
    """The states that a policy visits do not fit the memory budget."""


@kernel
def _look_up(
    known: np.ndarray,
    answers: np.ndarray,
    unknown: int,
    floor: np.ndarray,
    strips: np.ndarray,
    shares: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The known codes in `strips`, and the places of the strips that lack one above the floor."""
    codes, lacking = np.empty(shares.shape, answers.dtype), np.empty(len(strips), np.int64)
    at = count = 0
    least_code = splat(shares, unknown + 0.5)
    for n in range(len(strips)):
        while at < len(known) and known[at] < strips[n]:
            at += 1
        if at < len(known) and known[at] == strips[n]:
            store(codes, n * LANES, load(answers, at * LANES))
        else:
            codes[n] = unknown
        open_bits = less_bits(load_whole(shares, codes, n * LANES), least_code)
        if open_bits:
            likely_bits = less_bits(
                load(floor, strips[n] * LANES % len(floor)), load(shares, n * LANES)
            )
            lacking[count] = n
            count += (open_bits & likely_bits) != 0
    return codes, lacking[:count]


@kernel
def _merged(
    known: np.ndarray, answers: np.ndarray, new: np.ndarray, codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Two sorted lists of strips with their codes, as one. The new codes replace the known."""
    size = len(known) + len(new)
    strips, out = np.empty(size, known.dtype), np.empty((size, LANES), answers.dtype)
    i = j = count = 0
    while i < len(known) or j < len(new):
        if j == len(new) or (i < len(known) and known[i] < new[j]):
            strips[count] = known[i]
            store(out, count * LANES, load(answers, i * LANES))
            i += 1
        else:
            strips[count] = new[j]
            store(out, count * LANES, load(codes, j * LANES))
            i += i < len(known) and known[i] == new[j]
            j += 1
        count += 1
    return strips[:count], out[:count]


@inner_kernel
def _drop_unknown(shares: np.ndarray, codes: np.ndarray, unknown: int) -> None:
    least_code, zero = splat(shares, unknown + 0.5), splat(shares, 0.0)
    for at in range(0, shares.size, LANES):
        store(
            shares, at, if_less(load_whole(shares, codes, at), least_code, zero, load(shares, at))
        )


class Answers:
    """One policy's actions in the states that it has been likely enough to visit."""

    def __init__(self, flow: ForwardPass, ask: Ask) -> None:
        self._ask = ask
        self._unknown = flow.codes.unknown
        nothing = np.empty(0, np.int64), np.empty((0, LANES), flow.codes.dtype)
        self._known = [nothing] * len(flow.weather.demand_gw)
        self.strips = 0  # how many are known, over all periods
        # A strip's number and codes are held here, and again with its shares for one cycle.
        strip_bytes = 2 * 8 + LANES * (2 * flow.codes.dtype.itemsize + flow.floor.itemsize)
        self._most_strips = budget_bytes() / strip_bytes / 2

    def codes(self, flow: ForwardPass, period: int, now: Distribution) -> np.ndarray:
        """The actions in `now`. Its states that are too unlikely to ask about lose their share."""
        known = self._known[period]
        codes, lacking = _look_up(*known, self._unknown, flow.floor, *now)
        if len(lacking):
            strips, held = now.strips[lacking], codes.take(lacking, axis=0)
            floors = flow.floor.reshape(-1, LANES)
            likely = now.shares.take(lacking, axis=0) > floors.take(strips % len(floors), axis=0)
            answers = self._ask(period, strips, likely & (held == self._unknown))
            codes[lacking] = held = np.maximum(held, answers)  # the unknown code is the least
            self._known[period] = _merged(*known, strips, held)
            self.strips += len(self._known[period][0]) - len(known[0])
        self._check_room()
        _drop_unknown(now.shares, codes, self._unknown)
        return codes

    def _check_room(self) -> None:
        if self.strips > self._most_strips:
            raise TooManyStatesError(
                f"It visits more states than the memory budget holds. Set {BUDGET_VARIABLE} to "
                "what can be spared."
            )


class OptimalAnswers(Answers):
    """The optimal policy's. Where its actions are not compressed, they need no remembering."""

    def __init__(self, flow: ForwardPass, optimum: RecordedPolicy) -> None:
        super().__init__(flow, lambda period, strips, _: optimum.codes(period, strips, flow.team))
        self._optimum, self._counts = optimum, [0] * flow.scenario.periods

    def codes(self, flow: ForwardPass, period: int, now: Distribution) -> np.ndarray:
        """The actions in `now`."""
        if not isinstance(self._optimum, PlainPolicy):
            return super().codes(flow, period, now)
        self.strips += len(now.strips) - self._counts[period]
        self._counts[period] = len(now.strips)
        self._check_room()
        return self._optimum.codes(period, now.strips, flow.team)

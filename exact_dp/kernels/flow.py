"""Run the forward kernel over periods, for one scenario, and take expectations along the way.

A table is (rows, levels, width), by fleet state, storage level and weather state; `layout` draws
it. A *strip* is 16 neighbouring values. A state's *share* is its probability given its weather
state.
"""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from scipy import sparse

from exact_dp.kernels import forward, layout
from exact_dp.kernels.lanes import LANES
from exact_dp.kernels.layout import aligned, padded
from exact_dp.kernels.threads import Team
from gridbalance_env.model import costs
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.physics import Grid, default_start
from gridbalance_env.model.step import Action, Noise, account
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.chains import stationary
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.info import INFO_KEYS, info_keys
from gridbalance_env.support.compiling import Floats, kernel, store_all

_FLOAT32_STATES = 5_000_000  # a smaller lattice is quick enough at full precision
_SHARED_STRIPS = 1500  # fewer take less time than handing them to other threads
_LARGEST_FLOOR = 1e-6  # so that even the rarest weather keeps some states
_CO2 = INFO_KEYS.index("co2_t")
_COST = INFO_KEYS.index("cost_usd")
_CYCLING = INFO_KEYS.index("cycling_usd")
_LOSS = INFO_KEYS.index("storage_loss_gw")
_STORED = INFO_KEYS.index("stored_gwh")


class Precision(NamedTuple):
    """How closely a distribution is followed. The last three are total variations."""

    dtype: type
    least_probability: float  # a state less likely than this may be dropped
    rough_probabilities: tuple[float, ...]  # the same for the optimal policy's first cycles
    goal: float  # how near a settled distribution is to its limit
    optimum_goal: float
    noise: float  # the change over a cycle below which round-off hides any progress


_SINGLE = Precision(np.float32, 1e-11, (1e-7, 1e-9), goal=1e-6, optimum_goal=5e-5, noise=1e-7)
_DOUBLE = Precision(np.float64, 1e-14, (), goal=1e-9, optimum_goal=1e-9, noise=1e-13)
_LINEAR = Precision(np.float64, 1e-14, (), goal=1e-7, optimum_goal=1e-7, noise=1e-9)


class Distribution(NamedTuple):
    """Sorted strip numbers, and (strips, lanes) probabilities given the weather state."""

    strips: np.ndarray
    shares: np.ndarray


class Outcomes(NamedTuple):
    """One period under a policy, with every one of `INFO_KEYS`."""

    expected: np.ndarray  # (keys,)
    probabilities: np.ndarray  # (dispatches,)
    info: np.ndarray  # (dispatches, keys), but without the starts and the state of charge
    started_blocks: float


class Choices(NamedTuple):
    """A distribution over states and actions. The actions are feasible, and in `ActionCodes`.

    A deterministic policy has one row for each strip. A stochastic one repeats a strip for each
    action that it may take there, with that action's part of the shares.
    """

    strips: np.ndarray
    shares: np.ndarray
    codes: np.ndarray


def side_by_side(first: Distribution, second: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """The strips of either distribution, and the (2, strips, lanes) shares that each gives them."""
    strips = np.sort(np.concatenate([first.strips, second.strips]), kind="stable")
    # A stable sort merges two sorted lists quickly, where np.union1d would start afresh.
    is_new = np.append(True, np.diff(strips) > 0)
    strips = strips[is_new]
    shares = np.zeros((2, len(strips), LANES), first.shares.dtype)
    for side, each in zip(shares, (first, second), strict=True):
        side[np.searchsorted(strips, each.strips)] = each.shares
    return strips, shares


def _reversed(matrix: np.ndarray) -> np.ndarray:
    """Where a stationary chain came from. States that it never visits stay put."""
    joint = (stationary(matrix)[:, None] * matrix).T
    never_visited = joint.sum(axis=1) == 0
    joint += np.diag(never_visited)
    return joint / joint.sum(axis=1, keepdims=True)


def _inflows(fleets: layout.Fleets) -> forward.Inflows:
    """Each row has four outcomes of rounding. This lists them by where they lead."""
    rows = len(fleets.outcome)
    targets = fleets.outcome.ravel()
    sources = np.repeat(np.arange(rows), 4)
    matrix = sparse.csr_array((fleets.probability.ravel(), (targets, sources)), shape=(rows, rows))
    matrix.eliminate_zeros()
    return forward.Inflows(
        matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
    )


@kernel
def _list_dispatches(
    grid: Grid,
    capacity_gw: Annotated[Floats, "capacities"],
    power_gw: Annotated[Floats, "weather, 3"],
    probabilities: Annotated[Floats, "capacities, moves, weather"],
    listed: Annotated[Floats, "dispatches"],
    info: Annotated[Floats, "dispatches, keys"],
) -> None:
    """Fill `listed` and `info` for each dispatch that can occur."""
    reach = layout.reach_of(grid)
    row = 0
    for n, move_index, w in np.ndindex(probabilities.shape):
        if not probabilities[n, move_index, w] > 0:
            continue
        action = Action(0.0, float(move_index - reach), 0.0, 0.0)
        noise = Noise(power_gw[w, 0], power_gw[w, 1], power_gw[w, 2], 0.0, 0.0)
        store_all(info[row], account(grid, capacity_gw[n], 0.0, action, noise)[:])
        listed[row] = probabilities[n, move_index, w]
        row += 1


def precision_for(scenario: Scenario, linear: bool) -> Precision:
    """That of a scenario's forward pass."""
    if linear:
        return _LINEAR
    return _SINGLE if scenario.states > _FLOAT32_STATES else _DOUBLE


class ForwardPass:
    """Forward steps for one scenario.

    Each step makes up for dropped states, so that the weather keeps its stationary distribution. A
    `linear` pass does not, and so can also carry a part of a distribution.
    """

    def __init__(self, scenario: Scenario, team: Team, linear: bool = False) -> None:
        self.scenario = scenario
        self.linear = linear
        self.team = team
        self.grid = grid_of(scenario)
        self.weather = weather_of(scenario)
        self.shape = layout.table_shape(scenario)
        self.fleets = layout.fleets_of(self.grid)
        self.codes = layout.ActionCodes(self.grid)
        self.precision = precision_for(scenario, linear)
        self.floor = self.floor_for(self.precision.least_probability)

        self._weather_probabilities = padded(self.weather.stationary, self.shape[2])
        self.weather_by_strip = self._weather_probabilities.reshape(-1, LANES)
        self._power_gw = self.weather.power_gw
        self._capacity_gw, self._capacity_class = layout.capacity_classes(self.fleets)
        self._tasks = layout.largest_first(self.grid)
        level, move = np.indices((self.shape[1], self.codes.moves))
        moving = Action(0.0, move - self.codes.reach)
        self._storing = account(self.grid, 0.0, level, moving, Noise(0, 0, 0))
        self._allocate()

    def _allocate(self) -> None:
        """The kernels' arguments and working memory, which every step uses again."""
        dtype = self.precision.dtype
        rows, levels, width = self.shape
        dispatchable = self.fleets.blocks[:, 0]
        first_row = np.searchsorted(dispatchable, np.arange(len(self._tasks) + 1))
        self._first_strip = first_row * levels * width // LANES  # of each k, and then the end
        self._kept = aligned((len(self._tasks), width), dtype)
        ordered = forward.Ordered(
            table=aligned(self.shape, dtype),
            cells=np.zeros((rows, levels), bool),
            rows=np.zeros(rows, bool),
            kept=self._kept,
            first_row=first_row,
        )
        reversed_chains = [_reversed(matrix) for matrix in self.weather.matrices]
        bands = layout.bands_of(reversed_chains, width, dtype)

        # Numba looks up the type of a plain tuple several times faster than a named one's.
        self._acting = tuple(self.fleets), self.codes.table, tuple(ordered)
        self._arriving = tuple(_inflows(self.fleets)), tuple(bands), tuple(ordered)
        self._scratch = []
        for _ in range(self.team.size):
            scratch = forward.Scratch(
                rows=aligned((5, levels, width), dtype),
                levels=np.zeros(levels, np.int64),
                scale=aligned((width,), dtype),
            )
            self._scratch.append(tuple(scratch))

        # Each k writes its strips into its own part of this, so threads need not agree on places.
        strips = int(self._first_strip[-1])
        self._room = Distribution(np.empty(strips, np.int64), aligned((strips, LANES), dtype))

    def floor_for(self, least_probability: float) -> np.ndarray:
        """The share that this probability is of each weather state: (width,)."""
        floor = least_probability / np.maximum(self.weather.stationary, 1e-100)
        return padded(np.minimum(floor, _LARGEST_FLOOR), self.shape[2], self.precision.dtype)

    def start(self) -> Distribution:
        """The environment's default start, in period 0."""
        plant = default_start(self.grid, self.weather.net_gw[0])
        states = layout.numbers_of(self.grid, self.shape, list(plant), np.arange(len(plant[0])))
        strips, place = np.unique(states // LANES, return_inverse=True)
        shares: np.ndarray = np.zeros((len(strips), LANES), self.precision.dtype)
        shares[place, states % LANES] = 1
        return Distribution(strips, shares)

    def advance(self, now: Choices) -> Distribution:
        """The next period's distribution."""
        edges = np.searchsorted(now.strips, self._first_strip)  # where each k's strips begin
        ends = self._first_strip[:-1].copy()
        act_queue = np.zeros(1, np.int64)
        arrive_queue = np.zeros(1, np.int64)

        def act(member: int) -> None:
            forward.act(self._acting, edges, *now, self._tasks, act_queue)

        def arrive(member: int) -> None:
            scratch = self._scratch[member]
            forward.arrive(
                self._arriving, self.floor, *self._room, ends, self._tasks, arrive_queue, scratch
            )

        team = self.team if len(now.strips) >= _SHARED_STRIPS else Team(1)
        team.run(act)
        if self.linear:
            # As if every weather state had kept its whole share, so that nothing is made up for.
            self._kept[:] = 1 / len(self._kept)
        team.run(arrive)
        parts = [*map(slice, self._first_strip.tolist(), ends.tolist())]
        return Distribution(*(np.concatenate([own[part] for part in parts]) for own in self._room))

    def weather_probabilities(self, strips: np.ndarray) -> np.ndarray:
        """The stationary probability of each lane's weather state: (strips, lanes)."""
        return self.weather_by_strip[strips % len(self.weather_by_strip)]

    def expected_info(self, periods: list[Choices]) -> np.ndarray:
        """The expected values of `info_keys` in each period."""
        keys = len(info_keys(self.scenario.has_market))
        return np.array(self.measure(periods, lambda outcomes: outcomes.expected[:keys]))

    def measure(self, periods: list[Choices], function: Callable[[Outcomes], Any]) -> list[Any]:
        """What the function makes of each period's outcomes."""
        results: list[Any] = [None] * len(periods)

        def work(member: int) -> None:
            for period in range(member, len(periods), self.team.size):
                results[period] = function(self.outcomes(period, periods[period]))

        self.team.run(work)
        return results

    def outcomes(self, period: int, now: Choices) -> Outcomes:
        """What may happen in one period."""
        sums = self.empty_tallies(now.shares.dtype.type)
        self.tally(now, sums)
        return self.mean_outcomes(period, sums)

    def empty_tallies(self, dtype: type) -> forward.Tallies:
        """For `tally` to add shares of this type to."""
        _, levels, width = self.shape
        return forward.Tallies(
            by_capacity=aligned((len(self._capacity_gw), self.codes.moves, width), dtype),
            by_level=aligned((levels, self.codes.moves, width), dtype),
            started=aligned((width,), dtype),
        )

    def tally(self, now: Choices, sums: forward.Tallies) -> None:
        """Add a distribution and its actions to `sums`."""
        forward.tally(self.fleets, self._capacity_class, self.codes.table, *now, sums)

    def mean_outcomes(self, period: int, sums: forward.Tallies) -> Outcomes:
        """The outcomes of the mean of the distributions that were tallied for this period."""
        # These turn shares into probabilities, and make up for the states that were dropped.
        kept = sums.by_capacity.sum(axis=(0, 1), dtype=float)
        weights = self._weather_probabilities / (1.0 if self.linear else np.maximum(kept, 1e-300))
        power_gw = self._power_gw[period]
        probabilities = (sums.by_capacity * weights)[..., : len(power_gw)]

        listed = np.empty(np.count_nonzero(probabilities > 0))
        info = np.empty((len(listed), len(INFO_KEYS)))
        _list_dispatches(self.grid, self._capacity_gw, power_gw, probabilities, listed, info)
        out = np.einsum("d,dk->k", listed, info)  # in one fixed order, unlike a matrix product

        # The storage's figures depend on its level, and the starts on the order.
        by_level = (sums.by_level * weights).sum(axis=2)
        started = (sums.started * weights).sum()
        out[_LOSS] = (by_level * self._storing.storage_loss_gw).sum()
        out[_STORED] = (by_level * self._storing.stored_gwh).sum()
        out[_CYCLING] = costs.cycling_usd(self.grid, started)
        out[_COST] += out[_CYCLING]
        out[_CO2] += self.grid.start_co2_t * started
        return Outcomes(out, listed, info, started)

"""Run the forward kernel over periods, for one scenario, and take expectations along the way."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from exact_dp.kernels import forward, layout
from exact_dp.kernels.lanes import LANES, load, store
from exact_dp.kernels.layout import aligned, padded
from exact_dp.kernels.threads import Team
from gridbalance_env.model import physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.chains import stationary
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.dynamics import INFO_KEYS, period_info
from gridbalance_env.simulation.simulator import default_start
from gridbalance_env.support.compiling import kernel

_FLOAT32_STATES = 5_000_000  # a smaller lattice is quick enough at full precision
_SHARED_STRIPS = 1500  # fewer take less time than handing them to other threads
_LARGEST_FLOOR = 1e-6  # so that even the rarest weather keeps some states
_COST, _CYCLING, _LOSS, _STORED = map(
    INFO_KEYS.index, ("cost_usd", "cycling_usd", "storage_loss_gw", "stored_gwh")
)


class Precision(NamedTuple):
    """How closely a distribution is followed. The last three are total variations."""

    dtype: type
    least_chance: float  # a state less likely than this may be dropped
    rough_chances: tuple[float, ...]  # the same for the optimal policy's first cycles
    goal: float  # how near a settled distribution is to its limit
    optimum_goal: float
    noise: float  # the change over a cycle below which round-off hides any progress


_SINGLE = Precision(np.float32, 1e-11, (1e-7, 1e-9), goal=1e-6, optimum_goal=5e-5, noise=1e-7)
_DOUBLE = Precision(np.float64, 1e-14, (), goal=1e-9, optimum_goal=1e-9, noise=1e-13)
_LINEAR = Precision(np.float64, 1e-14, (), goal=1e-7, optimum_goal=1e-7, noise=1e-9)


class Distribution(NamedTuple):
    """Sorted strip numbers, and (strips, lanes) chances given the weather state."""

    strips: np.ndarray
    shares: np.ndarray


Cycle = list[tuple[Distribution, np.ndarray]]  # each period's, with its actions in `ActionCodes`


def side_by_side(first: Distribution, second: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """The strips of either distribution, and the (2, strips, lanes) shares that each gives them."""
    strips = np.sort(np.concatenate([first.strips, second.strips]), kind="stable")
    strips = strips[np.append(True, np.diff(strips) > 0)]
    shares = np.zeros((2, len(strips), LANES), first.shares.dtype)
    for side, each in zip(shares, (first, second), strict=True):
        side[np.searchsorted(strips, each.strips)] = each.shares
    return strips, shares


def _reversed(matrix: np.ndarray) -> np.ndarray:
    """Where a stationary chain came from. States that it never visits stay put."""
    joint = (stationary(matrix)[:, None] * matrix).T
    joint += np.diag(joint.sum(axis=1) == 0)
    return joint / joint.sum(axis=1, keepdims=True)


def _inflows(fleets: layout.Fleets) -> forward.Inflows:
    rows = len(fleets.outcome)
    places = fleets.outcome.ravel(), np.repeat(np.arange(rows), 4)
    matrix = sparse.csr_array((fleets.chance.ravel(), places), shape=(rows, rows))
    matrix.eliminate_zeros()
    return forward.Inflows(
        matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
    )


@kernel
def _joined(
    strips: np.ndarray, shares: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The parts from `starts` to `ends`, in new arrays."""
    count, to = (ends - starts[:-1]).sum(), 0
    all_strips, all_shares = np.empty(count, np.int64), np.empty((count, LANES), shares.dtype)
    for part in range(len(ends)):
        for at in range(starts[part], ends[part]):
            all_strips[to] = strips[at]
            store(all_shares, to * LANES, load(shares, at * LANES))
            to += 1
    return all_strips, all_shares


@kernel
def _expected_info(
    grid: Grid,
    capacity_gw: np.ndarray,
    power_gw: np.ndarray,
    sums: forward.Tallies,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """`weights` turns shares into chances, and `power_gw` is (weather states, 3)."""
    reach = layout.reach_of(grid)
    for n, index in np.ndindex(sums.by_capacity.shape[:2]):
        capacity, move = capacity_gw[n], float(index - reach)
        for w in range(len(power_gw)):
            chance = sums.by_capacity[n, index, w] * weights[w]
            if chance > 0:
                demand, wind, solar = power_gw[w, 0], power_gw[w, 1], power_gw[w, 2]
                needed = demand + physics.storage_gw(grid, move)
                total = physics.output_gw(grid, capacity, needed, wind + solar)
                info = period_info(grid, (demand, wind, solar), 0.0, 0.0, move, capacity, total)
                for key in range(len(info)):
                    out[key] += chance * info[key]
    # Those figures lack what depends on the level and on the order.
    out[_LOSS] = out[_STORED] = 0.0
    for level, index in np.ndindex(sums.by_level.shape[:2]):
        chance = (sums.by_level[level, index] * weights).sum()
        info = period_info(grid, (0.0, 0.0, 0.0), float(level), 0.0, float(index - reach), 0.0, 0.0)
        out[_LOSS] += chance * info.storage_loss_gw
        out[_STORED] += chance * info.stored_gwh
    out[_CYCLING] = physics.cycling_usd(grid, (sums.started * weights).sum())
    out[_COST] += out[_CYCLING]


class ForwardPass:
    """Forward steps for one scenario.

    Each step makes up for dropped states, so that the weather keeps its long-run distribution. A
    `linear` pass does not, and so can also carry a part of a distribution.
    """

    def __init__(self, scenario: Scenario, team: Team, linear: bool = False) -> None:
        self.scenario = scenario
        self.linear = linear
        self.grid, self.weather = physics.grid_of(scenario), weather_of(scenario)
        self.shape, self.fleets = layout.table_shape(scenario), layout.fleets_of(self.grid)
        self.codes, self.team = layout.ActionCodes(self.grid), team
        self.precision = _SINGLE if scenario.states > _FLOAT32_STATES else _DOUBLE
        if linear:
            self.precision = _LINEAR
        dtype, (rows, levels, width) = self.precision.dtype, self.shape
        self._weather_chances = padded(self.weather.stationary, width)
        self.weather_by_strip = self._weather_chances.reshape(-1, LANES)
        self._power_gw = self.weather.power_gw
        self.floor = self.floor_for(self.precision.least_chance)
        self._capacity_gw, self._capacity_class = layout.capacity_classes(self.fleets)

        self._tasks = layout.largest_first(self.grid)
        first_row = np.searchsorted(self.fleets.blocks[:, 0], np.arange(len(self._tasks) + 1))
        self._first_strip = first_row * levels * width // LANES
        kept = self._kept = aligned((len(self._tasks), width), dtype)
        held = np.zeros((rows, levels), bool), np.zeros(rows, bool)
        ordered = aligned(self.shape, dtype), *held, kept, first_row
        bands = layout.bands_of([*map(_reversed, self.weather.matrices)], width, dtype)
        self._acting = tuple(self.fleets), self.codes.table, ordered
        self._arriving = tuple(_inflows(self.fleets)), tuple(bands), ordered
        self._scratch = [
            (
                aligned((5, levels, width), dtype),
                np.zeros(levels, np.int64),
                aligned((width,), dtype),
            )
            for _ in range(team.size)
        ]
        strips = int(self._first_strip[-1])
        self._room = Distribution(np.empty(strips, np.int64), aligned((strips, LANES), dtype))

    def floor_for(self, least_chance: float) -> np.ndarray:
        """The share that this chance is of each weather state: (width,)."""
        floor = least_chance / np.maximum(self.weather.stationary, 1e-100)
        return padded(np.minimum(floor, _LARGEST_FLOOR), self.shape[2], self.precision.dtype)

    def start(self) -> Distribution:
        """The environment's default start, in period 0."""
        plant = default_start(self.grid, self.weather.net_gw[0])
        states = layout.numbers_of(self.grid, self.shape, list(plant), np.arange(plant.shape[1]))
        strips, place = np.unique(states // LANES, return_inverse=True)
        shares: np.ndarray = np.zeros((len(strips), LANES), self.precision.dtype)
        shares[place, states % LANES] = 1
        return Distribution(strips, shares)

    def advance(self, now: Distribution, codes: np.ndarray) -> Distribution:
        """The next period's distribution, given each state's action in `ActionCodes`."""
        edges, ends = np.searchsorted(now.strips, self._first_strip), self._first_strip[:-1].copy()
        acting, arriving = np.zeros((2, 1), np.int64)

        def act(member: int) -> None:
            forward.act(self._acting, edges, *now, codes, self._tasks, acting)

        def arrive(member: int) -> None:
            (strips, shares), work = self._room, self._scratch[member]
            forward.arrive(
                self._arriving, self.floor, strips, shares, ends, self._tasks, arriving, work
            )

        team = self.team if len(now.strips) >= _SHARED_STRIPS else Team(1)
        team.run(act)
        if self.linear:
            self._kept[:] = 1 / len(
                self._kept
            )  # as if every weather state had kept its whole share
        team.run(arrive)
        return Distribution(*_joined(*self._room, self._first_strip, ends))

    def weather_chances(self, strips: np.ndarray) -> np.ndarray:
        """The long-run chance of each lane's weather state: (strips, lanes)."""
        return self.weather_by_strip[strips % len(self.weather_by_strip)]

    def expected_info(self, periods: Cycle) -> np.ndarray:
        """The expected values of `INFO_KEYS`, for each period's distribution and action codes."""
        out = np.empty((len(periods), len(INFO_KEYS)))

        def work(member: int) -> None:
            for period in range(member, len(periods), self.team.size):
                out[period] = self.period_info(period, *periods[period])

        self.team.run(work)
        return out

    def period_info(self, period: int, now: Distribution, codes: np.ndarray) -> np.ndarray:
        """The same for one period."""
        _, levels, width = self.shape
        leading = (len(self._capacity_gw), self.codes.moves), (levels, self.codes.moves), ()
        sums = forward.Tallies(
            *(aligned((*lead, width), now.shares.dtype.type) for lead in leading)
        )
        forward.tally(self.fleets, self._capacity_class, self.codes.table, *now, codes, sums)
        kept = sums.by_capacity.sum(axis=(0, 1), dtype=float)
        weights = self._weather_chances / np.maximum(kept, 1e-300)
        out = np.zeros(len(INFO_KEYS))
        _expected_info(self.grid, self._capacity_gw, self._power_gw[period], sums, weights, out)
        return out

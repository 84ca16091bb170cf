"""Relative value iteration on cuts, with new trial points wherever the policy finds them low."""

import math
from collections.abc import Callable

import numpy as np

from exact_dp.cutting_planes import certificate, cuts, passes
from exact_dp.cutting_planes.cuts import Cuts, values_at
from exact_dp.cutting_planes.paths import Paths
from exact_dp.cutting_planes.policy import GreedyPolicy
from exact_dp.cutting_planes.stage import new_solver, stage_of
from exact_dp.kernels.lanes import LANES
from exact_dp.kernels.threads import Team
from gridbalance_env.model.costs import full_load_price
from gridbalance_env.model.reference_prices import storage_step_usd
from gridbalance_env.model.system import System, system_of
from gridbalance_env.scenario.catalog import Model
from gridbalance_env.scenario.schema import PERIODS_PER_DAY

# Three multiples of the target, which is the mean shortfall of a period that a sweep aims at.
_THRESHOLD = 2.0  # a greater shortfall on a typical path makes a trial point
_LEAST_GAIN = 0.1  # a trial point whose cut adds less is dropped
_TOLERANCE = 0.3  # of the linear programs
_RARITY_EXPONENT = 0.36  # all are looser in rare weather, by this power of its probability
_EXPLORING = 20.0  # and the threshold is so many times looser on the exploring paths
_TIGHTENING = 0.25  # the target falls at least by this factor in each day's sweeps
_LEAST_TARGET = 0.05  # of the mean shortfall that was found
_TYPICAL_PATHS = 512, 1536  # the least and the most
_PATHS_A_STATE = 16  # of the weather
# A network's cuts fall short everywhere, so it explores less than one zone does.
_EXPLORING_PATHS_OF_ONE, _EXPLORING_PATHS_OF_SEVERAL = 768, 256
_SPANS = 0.2, 0.5  # the shares of all passes that a certificate reaches back
_ALL_SPANS = 0.1, 0.2, 0.3, 0.38, 0.44, 0.5, 0.55, 0.6, 0.65
_MOST_HISTORY = 48  # earlier passes whose cuts of period 0 are kept
_REFINEMENTS = 4  # of one certificate
_ROOM_BYTES = 1.6e9  # for all cuts, if every node were full
_PERIOD_WORK = 8e5  # what Python adds to one period of a pass


def most_cuts(system: System) -> int:
    """How many cuts a node may keep."""
    nodes = system.weathers[0].demand_gw.size
    return int(
        np.clip(_ROOM_BYTES / (nodes * cut_bytes(system)), 64, 256 * max(len(system.grids) ** 2, 2))
    )


def cut_bytes(system: System) -> int:
    """The memory for a cut and its trial point, and for its copy in the policy."""
    return 32 * (len(system.limits) + 1)


class Sweeps:
    """The state of one solve. A sweep is a call of `backward`, and then one of `forward`.

    Attributes:
        lower: the best lower bound so far, in dollars a day.
        count: the number of backward passes so far.
        estimate: the last forward pass's estimate of what the relaxation's policy costs.
        work: roughly the nanoseconds of one core so far, counted alike on every machine.
    """

    def __init__(
        self,
        model: Model,
        generator: np.random.Generator,
        team: Team,
        goal: float,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        """No trial point is added for a shortfall that is small beside `goal`, a relative gap.

        `tick` is called in every period.
        """
        self._tick = tick
        self._model = model
        self._team = team
        self._goal = goal
        self._system = system = system_of(model)
        self._stage = stage_of(system)
        self._most_cuts = most_cuts(system)
        self._stationary = stationary = system.weathers[0].stationary
        self._successors = cuts.ranked_successors(system.weathers[0].transition())
        self._usd_per_day = self._stage.unit_usd * PERIODS_PER_DAY / model.periods
        rarity = np.maximum(stationary, 1e-9) ** -_RARITY_EXPONENT
        self._leniency = rarity / (rarity @ stationary)
        typical = int(np.clip(_PATHS_A_STATE * len(stationary), *_TYPICAL_PATHS))
        is_one = len(system.grids) == 1
        exploring = _EXPLORING_PATHS_OF_ONE if is_one else _EXPLORING_PATHS_OF_SEVERAL
        self.paths = Paths(system, typical, exploring, generator)
        self._solvers = [new_solver(self._stage) for _ in range(team.size)]
        most_fresh = np.full(1, len(self.paths.plants))
        self._fresh = [cuts.room_for(most_fresh, len(system.limits)) for _ in range(team.size)]
        self._trials = [self._first_trials(period) for period in range(model.periods)]
        size = len(stationary)
        # Any start is valid. Stored energy has a usual price, so a long store is not first drained.
        worth = [
            [0, 0, 0, min(full_load_price(g) * g.step_gw, storage_step_usd(g))]
            for g in system.grids
        ]
        first = np.append(worth, 0) / -self._stage.unit_usd
        self._cuts = [cuts.packed(np.ones(size, np.int64), np.tile(first, (size, 1)))] * (
            model.periods + 1
        )  # the last are period 0's of the pass before
        self._shifts = np.zeros((model.periods, size))
        # A node that is nearly full asks more of a cut, by this much in the program's unit.
        self._crowding = np.zeros((model.periods, size))
        # For some earlier passes, the cuts that it began from and the mean shifts before it.
        self._history: dict[int, tuple[Cuts, float]] = {}
        self._shifted = 0.0
        self._cycle_shift = 0.0
        self._target = 0.1  # in the program's unit of money
        self.count = 0
        self.work = 0.0
        self.lower = -math.inf
        self.estimate = math.inf

    def _first_trials(self, period: int) -> passes.States:
        """The plain start, and empty and full fleets and stores.

        Period 0 has the start alone, since far-off cuts there loosen the certificate.
        """
        weather = np.arange(len(self._stationary))
        trials = passes.States(
            np.append(weather, len(weather)), self._system.start(period, weather)
        )
        if period == 0:
            return trials
        limits = self._system.limits
        corners = [
            limits * np.resize([fleet, 0, 0, store], len(limits))
            for fleet in (0, 1)
            for store in (0, 1)
        ]
        return passes.extended(trials, weather.repeat(4), np.tile(corners, (len(weather), 1)))

    def _share_out(self, period: int, run: Callable[[passes.Step, int], None]) -> None:
        """Each of the team's members calls `run`, which takes nodes until none is left."""
        step = passes.Step(
            self._system.power_gw[period],
            self._cuts[period + 1],
            self._successors,
            _TOLERANCE * self._target * self._leniency,
            np.zeros(len(self._stationary)),
            np.zeros(1, np.int64),
        )
        self._team.run(lambda member: run(step, member))
        self.work += step.work.sum() + _PERIOD_WORK
        self._tick()

    def _backed_up(
        self, period: int, trials: passes.States, least_gains: np.ndarray, shifts: np.ndarray
    ) -> tuple[Cuts, np.ndarray]:
        """The cuts at these trial points, and which of them were kept."""
        made = cuts.room_for(np.diff(trials.first), len(self._system.limits))
        is_kept = np.empty(len(trials.plants), bool)

        def run(step: passes.Step, member: int) -> None:
            solver = self._solvers[member]
            passes.backward(self._stage, step, solver, trials, least_gains, made, shifts, is_kept)

        self._share_out(period, run)
        return made, is_kept

    def _least_gains(self, period: int) -> np.ndarray:
        return np.maximum(_LEAST_GAIN * self._target * self._leniency, self._crowding[period])

    def backward(self) -> None:
        """Replace every cut, from the last period to the first, and select the trial points."""
        self._cuts[-1] = self._cuts[0]
        self._remember()
        most = self._most_cuts
        for period in reversed(range(self._model.periods)):
            trials = self._trials[period]
            least_gains = self._least_gains(period)
            made, is_kept = self._backed_up(period, trials, least_gains, self._shifts[period])
            self._cuts[period] = made
            self._trials[period] = passes.States(
                np.append(0, made.sizes.cumsum()), trials.plants[is_kept]
            )
            is_crowded = made.sizes > 0.7 * most
            self._crowding[period] = np.where(
                is_crowded, 1.2 * least_gains, 0.9 * self._crowding[period]
            )
        self._cycle_shift = float(self._shifts.sum(axis=0) @ self._stationary)
        self._shifted += self._cycle_shift
        self.count += 1

    def _remember(self) -> None:
        """Keep the cuts that this pass begins from. The history thins out evenly as it grows."""
        self._history[self.count] = self._cuts[0], self._shifted
        stride = 2 ** max(math.ceil(math.log2((self.count + 1) / _MOST_HISTORY)), 0)
        self._history = {
            n: kept for n, kept in self._history.items() if n % stride == 0 or n == self.count
        }

    def certify(self, thoroughly: bool = False) -> None:
        """Raise the lower bound, by comparing with some earlier passes.

        Long spans spread the certificate's loss thin, and short ones leave out poor early passes.
        """
        wanted = (self.count * (1 - share) for share in (_ALL_SPANS if thoroughly else _SPANS))
        passes_back = {min(self._history, key=lambda n: abs(n - at)) for at in wanted}
        for first in sorted(passes_back):
            old, shifted = self._history[first]
            rise = self._least_rise(old)
            total = self._shifted - shifted + float(rise @ self._stationary)
            self.lower = max(self.lower, self._usd_per_day * total / (self.count - first))

    def _least_rise(self, old: Cuts) -> np.ndarray:
        """For each weather state, how far period 0's cuts lie above these at least.

        Far from the policy's paths the cuts are extrapolated, and they rise and fall from one pass
        to the next. So further cuts lift the new ones wherever the rise is least.
        """
        size = len(self._stationary)
        weather = np.repeat(np.arange(size), np.diff(old.first, append=len(old.blocks)) * LANES)
        trials = self._trials[0]
        new = self._cuts[0]
        at = trials.weather, trials.plants
        enough = np.minimum.reduceat(values_at(new, *at) - values_at(old, *at), trials.first[:-1])
        for refinement in range(_REFINEMENTS + 1):
            found = certificate.rises(self._system, old, new, enough, self._team)
            self.work += found.work.sum()
            is_low = found.least < enough[weather] - self._target
            if refinement == _REFINEMENTS or not is_low.any():
                break
            trials = passes.extended(trials, weather[is_low], found.plants[is_low])
            # The first trial points are the same, and so are the shifts.
            new = self._backed_up(0, trials, np.zeros(size), np.empty(size))[0]
        worst = np.argsort(found.least - enough[weather], kind="stable")[
            : min(is_low.sum(), 2 * size)
        ]
        self.paths.divert(weather[worst], found.plants[worst])
        return np.minimum.reduceat(found.least, LANES * old.first)

    def forward(self) -> None:
        """Take the paths through one cycle, and add trial points where the cuts fall short."""
        periods = self._model.periods
        typical = slice(self.paths.typical)
        starts = self.paths.weather[typical], self.paths.plants[typical]
        rise = (values_at(self._cuts[0], *starts) - values_at(self._cuts[-1], *starts)).mean()
        shortfall = sum(self._advance(period) for period in range(periods))
        cycle = self._cycle_shift + rise + shortfall
        self.estimate = self._usd_per_day * float(cycle)
        least = max(0.6 * self._goal * abs(cycle), 1e-6) / periods
        tighter = self._target * _TIGHTENING ** min(periods / PERIODS_PER_DAY, 1)
        self._target = max(
            min(shortfall / periods, tighter), least, _LEAST_TARGET * shortfall / periods
        )

    def _advance(self, period: int) -> float:
        """Play one period. Returns the typical paths' mean shortfall."""
        paths = self.paths
        states, order = passes.grouped(paths.weather, paths.plants, len(self._leniency))
        weather = paths.weather[order]
        count = len(weather)
        found = passes.Findings(
            np.empty(count), np.empty(count, bool), np.empty(paths.plants.shape)
        )
        is_typical = order < paths.typical
        least_gains = self._least_gains(period)[weather]
        thresholds = _THRESHOLD / _LEAST_GAIN * least_gains * np.where(is_typical, 1, _EXPLORING)
        known = self._cuts[period], self._shifts[period]

        def run(step: passes.Step, member: int) -> None:
            room = self._solvers[member], self._fresh[member]
            passes.forward(self._stage, step, *room, states, *known, thresholds, found)

        self._share_out(period, run)

        trials = self._trials[period]
        new = np.flatnonzero(found.is_new)
        rank = np.arange(len(new)) - np.searchsorted(weather[new], weather[new])
        new = new[np.diff(trials.first)[weather[new]] + rank < self._most_cuts]
        self._trials[period] = passes.extended(trials, weather[new], states.plants[new])
        paths.plants[order] = found.next_plants
        promise = np.empty(count)
        promise[order] = found.is_new * found.shortfall / self._leniency[weather]
        paths.clone(promise)
        paths.move_weather()
        return float(found.shortfall[is_typical].mean())

    def policy(self) -> GreedyPolicy:
        """The greedy policy of the cuts as they stand."""
        known = cuts.joined(self._cuts[:-1])
        return GreedyPolicy(self._model, known, self._shifts.copy(), self._stage.unit_usd)

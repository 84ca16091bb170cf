"""Relative value iteration on planes, with new anchors wherever the policy finds them too low."""

import itertools
import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from exact_dp.cutting_planes import certificate, passes
from exact_dp.cutting_planes.paths import TYPICAL, Paths
from exact_dp.cutting_planes.planes import (
    TERMS,
    Planes,
    joined,
    packed,
    room_for,
    successors_of,
    values_at,
)
from exact_dp.cutting_planes.policy import GreedyPolicy
from exact_dp.cutting_planes.stage import stage_of
from exact_dp.kernels.threads import Team
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario
from gridbalance_env.simulation.reset_options import default_start

# Two multiples of the target, which is the mean shortfall of a period that a round aims at.
_THRESHOLD = 2.0  # a greater shortfall on a typical path makes an anchor
_TOLERANCE = 0.3  # of the linear programs
_RARITY_EXPONENT = 0.3  # both are looser in rare weather, by this power of its probability
_ATYPICAL = 10.0  # and the threshold is so many times looser on the other paths
_TIGHTENING = 0.6  # the target falls at least by this factor in each day's rounds
_SPANS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8])  # shares of the history that are certified
_MOST_HISTORY = 1024


class Rounds:
    """The state of one solve. A round is a call of `backward`, and then one of `forward`.

    Attributes:
        lower: the best lower bound so far, in dollars a day.
        sweeps: the number of backward passes so far.
        estimate: the last forward pass's estimate of what the relaxation's policy costs.
    """

    def __init__(self, scenario: Scenario, seed: int, team: Team, goal: float) -> None:
        """No anchor is added for a shortfall that is small beside `goal`, a relative gap."""
        self._scenario = scenario
        self._team = team
        self._goal = goal
        self._stage = stage_of(scenario)
        self._weather = weather = weather_of(scenario)
        self._successors = successors_of(sparse.csr_array(weather.transition()))
        self._usd_per_day = self._stage.unit_usd * PERIODS_PER_DAY / scenario.periods
        rarity = np.maximum(weather.stationary, 1e-9) ** -_RARITY_EXPONENT
        self._leniency = rarity / (rarity @ weather.stationary)

        self.paths = Paths(scenario, np.random.default_rng(seed))
        self._anchors = [self._first_anchors(period) for period in range(scenario.periods)]
        size = len(weather.stationary)
        zero = packed(np.ones(size, np.int64), np.zeros((size, TERMS)))
        self._planes = [zero] * (scenario.periods + 1)  # the last are period 0's of the pass before
        self._shifts = np.zeros(weather.demand_gw.shape)
        # For each recent pass, the planes that it began from and the mean of its shifts.
        self._history: deque[tuple[Planes, float]] = deque(maxlen=_MOST_HISTORY)
        self._target = 0.1  # in the program's unit of money
        self.sweeps = 0
        self.lower = -math.inf
        self.estimate = math.inf

    def _first_anchors(self, period: int) -> passes.States:
        """The default start, and an empty and a full fleet and store.

        Period 0 has the default start alone, since far-off planes there loosen the certificate.
        """
        grid = self._stage.grid
        plants = default_start(grid, self._weather.net_gw[period]).T.copy()
        anchors = passes.States(np.arange(len(plants) + 1), plants)
        if period == 0:
            return anchors
        extremes = itertools.product((0.0, grid.blocks), [0.0], [0.0], (0.0, grid.top_level))
        return passes.in_every_weather(anchors, np.unique(list(extremes), axis=0))

    def _share_out(self, kernel: Callable[..., None], period: int, *arguments: Any) -> None:
        step = passes.Step(
            self._weather.demand_gw[period],
            self._weather.renewable_gw[period],
            self._planes[period + 1],
            self._successors,
            _TOLERANCE * self._target * self._leniency,
        )
        claimed = np.zeros(1, np.int64)
        self._team.run(lambda _: kernel(self._stage, step, *arguments, claimed))

    def _backed_up(self, period: int, anchors: passes.States) -> Planes:
        planes = room_for(np.diff(anchors.first))
        self._share_out(passes.backward, period, anchors, planes, self._shifts[period])
        return planes

    def backward(self) -> None:
        """Replace every plane, from the last period to the first, and raise the lower bound."""
        self._planes[-1] = self._planes[0]
        for period in reversed(range(self._scenario.periods)):
            self._planes[period] = self._backed_up(period, self._anchors[period])
        mean_shift = float(self._shifts.sum(axis=0) @ self._weather.stationary)
        self._history.appendleft((self._planes[-1], mean_shift))
        self.sweeps += 1
        self._certify()

    def _certify(self) -> None:
        grid = self._stage.grid
        # The first anchors are the same, and so are the shifts.
        anchors = passes.in_every_weather(self._anchors[0], certificate.probes(grid))
        new = self._backed_up(0, anchors)
        shifts = np.cumsum([mean_shift for _, mean_shift in self._history])
        # Long spans spread the certificate's loss thin, and short ones leave out poor early passes.
        for span in np.unique(np.ceil(len(shifts) * _SPANS).astype(int)).tolist():
            rises = certificate.least_rises(grid, self._history[span - 1][0], new)
            total = float(shifts[span - 1] + rises @ self._weather.stationary)
            self.lower = max(self.lower, self._usd_per_day * total / span)

    def forward(self) -> None:
        """Take the paths through one cycle, and add anchors where the planes fall short."""
        periods = self._scenario.periods
        starts = self.paths.weather[:TYPICAL], self.paths.plants[:TYPICAL]
        rise = (values_at(self._planes[0], *starts) - values_at(self._planes[-1], *starts)).mean()
        shortfall = sum(self._advance(period) for period in range(periods))
        cycle = self._history[0][1] + rise + shortfall
        self.estimate = self._usd_per_day * float(cycle)
        least = max(self._goal * abs(cycle), 1e-6) / periods
        tighter = self._target * _TIGHTENING ** min(periods / PERIODS_PER_DAY, 1)
        self._target = max(min(shortfall / periods, tighter), least)

    def _advance(self, period: int) -> float:
        """Play one period. Returns the typical paths' mean shortfall."""
        weather = self.paths.weather
        states, order = passes.grouped(weather, self.paths.plants, len(self._leniency))
        count = len(weather)
        found = passes.Findings(np.empty(count), np.empty(count, bool), np.empty((count, 4)))
        leniency = self._leniency[weather[order]]
        thresholds = _THRESHOLD * self._target * leniency * np.where(order < TYPICAL, 1, _ATYPICAL)
        planes = self._planes[period]
        shifts = self._shifts[period]
        self._share_out(passes.forward, period, states, planes, shifts, thresholds, found)

        new = weather[order][found.is_anchor], states.plants[found.is_anchor]
        self._anchors[period] = passes.extended(self._anchors[period], *new)
        self.paths.plants[order] = found.next_plants
        promise = np.empty(count)
        promise[order] = found.is_anchor * found.shortfall / leniency
        self.paths.clone(promise)
        self.paths.move_weather()
        return float(found.shortfall[order < TYPICAL].mean())

    def policy(self) -> GreedyPolicy:
        """The greedy policy of the planes as they stand."""
        planes = joined(self._planes[:-1])
        return GreedyPolicy(self._scenario, planes, self._shifts.copy(), self._stage.unit_usd)

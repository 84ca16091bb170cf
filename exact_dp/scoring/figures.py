"""A `Score`'s figures and their intervals, from an exact run or from a sample."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from exact_dp.evaluation.charging import Charges
from exact_dp.evaluation.exact import Run, step_costs_usd
from exact_dp.horizon import least_expected_usd
from exact_dp.kernels.backward import BackwardPass, team_for
from exact_dp.kernels.flow import precision_for
from exact_dp.limits.solution import ConstrainedSolution
from exact_dp.runtime.cache import CacheEntry
from exact_dp.runtime.progress import Report, reporter, silent
from exact_dp.scoring import estimators
from exact_dp.scoring.player import OwnPlayer, Player
from exact_dp.scoring.result import daily_figures, later
from exact_dp.scoring.sampling import Sample, Sampling, worst_usd_per_day
from exact_dp.scoring.setting import Setting
from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario
from gridbalance_env.simulation.info import INFO_KEYS
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.simulation.simulator import EPISODE_PERIODS
from gridbalance_env.support.digests import code_digest
from gridbalance_env.support.intervals import mean_and_interval

# What policies are measured against: the solver's policy, and the best possible episode.


@functools.lru_cache(maxsize=64)
def least_episode_usd(scenario: Scenario) -> float:
    """The least expected cost of the default episode on the lattice, as precise as a policy's."""
    precision = precision_for(scenario, linear=False)
    tol = precision.goal / 2
    entry = CacheEntry("episodes", code_digest(__name__), scenario.to_dict(), EPISODE_PERIODS, tol)
    if not (kept := entry.read()):
        with team_for(scenario) as team:
            backward = BackwardPass(scenario, precision.dtype, team)
            usd = least_expected_usd(backward, scenario, EPISODE_PERIODS, silent, tol)
        kept = {"usd": usd}
        entry.write(kept)
    return kept["usd"]


class ReferencePolicy:
    """One of the solvers' policies, on the weather of a sampling. Each sample is taken once."""

    def __init__(self, policy: StatePolicy, sampling: Sampling) -> None:
        self.player: Player = OwnPlayer(policy, sampling.codec).prepare()
        self._sampling = sampling
        self._samples: dict[int, Sample] = {}
        self.episode_usd: float | None = None

    def sample(self, burn_in: int, report: Report | None = None) -> Sample:
        """Its run on the weather that follows this burn-in."""
        if burn_in not in self._samples:
            with reporter(False) as quietly:
                terms = burn_in, "Playing the solver's policy", report or quietly
                self._samples[burn_in] = self._sampling.play(self.player, *terms)
        return self._samples[burn_in]

    def beside(self, sample: Sample, report: Report | None = None) -> Sample:
        """Its run on the weather of another policy's sample."""
        if sample.starts:
            return self._sampling.beside(sample, self.player)
        return self.sample(sample.burn_in, report)

    def exact_episode_usd(self) -> float:
        """A lattice policy's expected cost over the default episode."""
        if self.episode_usd is None:
            markov = self.player.markov
            assert markov
            self.episode_usd = float(step_costs_usd(lambda _: markov, EPISODE_PERIODS).sum())
        return self.episode_usd


# The figures.

Figures = dict[str, Any]  # some of a `Score`'s attributes
Interval = tuple[float, float]

_NOTABLE_DRIFT_DAYS = 30
_TIES_USD_PER_DAY = 0.1  # the most that advantages too small to count can add up to
_UNSETTLED = UserWarning(
    "It had not settled when the simulation ended. Its regret is that of the last days, and its "
    "long run may lie anywhere in its range."
)
_FORESIGHT = UserWarning(
    "Its cost beside the solver's policy on the same weather disagrees with the sum of its "
    "advantages, as when a wrapper shows it future weather. The figure is that paired difference, "
    "which is noisier and can be negative."
)
_BELOW_THE_BOUND = UserWarning(
    "It costs less than the proved lower bound, by more than the sample's noise. Unless it sees "
    "future weather, that is a bug in GridBalance. Please report it, with the scenario."
)


class RegretEstimator:
    """Finds the figures of one setting and one sampling.

    Attributes:
        optimal: the lattice's optimal policy. The scorer sets it, once it has been recorded.
    """

    optimal: ReferencePolicy | None = None

    def __init__(self, setting: Setting, sampling: Sampling) -> None:
        self._setting = setting
        self._sampling = sampling
        self._codec = setting.codec

    @functools.cached_property
    def _greedy(self) -> ReferencePolicy:
        assert self._setting.optimum
        return ReferencePolicy(self._setting.optimum.policy, self._sampling)

    @property
    def reference(self) -> ReferencePolicy:
        """The solver's policy that a comparison lists."""
        if self._codec.continuous:
            return self._greedy
        assert self.optimal
        return self.optimal

    def exact(self, run: Run, charges: Charges | None, player: Player) -> Figures:
        """Those of an exact run. The solver's policy has no `charges`."""
        figures = daily_figures(run.mean_info) | self._no_regret()
        if charges:
            solution, objective = self._setting.yardstick()
            regret = float(charges.by_stream.sum())
            cost = float(estimators.priced_usd_per_day(run.mean_info, objective))
            # The cost above the optimum is a second way to the regret, which dropped states move
            # far more. So the difference of the two stands for that error.
            error = abs(cost - solution.usd_per_day - regret) + run.distance * cost
            error += solution.upper_usd_per_day - solution.lower_usd_per_day + _TIES_USD_PER_DAY
            figures |= self._regret(charges, regret, (max(regret - error, 0.0), regret + error))
            player.notes += filter(None, [_slowness(run.drift_days)])
        episode_usd, scenario = run.episode_usd, self._codec.scenario
        return _with_gap(figures) | {
            "method": "exact",
            "episode_return": REWARD_PER_USD * episode_usd,
            "episode_regret_usd": later(
                lambda: max(episode_usd - least_episode_usd(scenario), 0.0)
            ),
        }

    def sampled(
        self, sample: Sample, charges: Charges | None, player: Player, report: Report
    ) -> Figures:
        """Those of a sample. On the lattice any but the solver's policy has `charges`."""
        figures = daily_figures(sample.mean_info, self._codec.info_keys)
        figures["days"] = self._sampling.days
        if not sample.settled:
            player.warn(_UNSETTLED)
        elif sample.starts:
            player.notes.append(
                f"It played one run. The interval is from the means of {sample.means.shape[1]} "
                f"batches, after {sample.burn_in / PERIODS_PER_DAY:,.0f} days of burn-in."
            )
        elif sample.burn_in > self._sampling.burn_in:
            player.notes.append(
                "It is slow to settle, so it was scored after "
                f"{sample.burn_in / PERIODS_PER_DAY:,.0f} days of burn-in, on later weather than "
                "the others."
            )
        figures["settled"] = sample.settled
        if sample.episode_usd is not None:
            returns = mean_and_interval(REWARD_PER_USD * sample.episode_usd)
            figures["episode_return"], figures["episode_return_ci95"] = returns
        if self._codec.continuous:
            return figures | self._continuous(sample, player, report)
        assert self.optimal
        base = self.optimal.beside(sample, report)
        regret = self._checked(sample, base, charges, player) if charges else self._no_regret()
        return figures | _with_gap(regret) | self._episode_regret(sample, base, self.optimal)

    def _continuous(self, sample: Sample, player: Player, report: Report) -> Figures:
        """The regret is the cost above the middle of the optimum's bracket."""
        optimum = self._setting.optimum
        assert optimum
        charges = estimators.controlled_charges(sample, optimum)
        regret, interval = self._above_the_bracket(sample, charges, player, report)

        def by_decision() -> dict[str, float]:
            storage = min(estimators.storage_usd_per_day(sample, optimum), max(regret, 0.0))
            return {"capacity": regret - storage, "storage": storage}

        split = {} if self._setting.is_network else later(by_decision)
        return _with_gap(self._regret(charges, regret, interval)) | {"regret_by_decision": split}

    def _checked(self, sample: Sample, base: Sample, charges: Charges, player: Player) -> Figures:
        """The regret by summed advantages, or by the paired rollout if that contradicts them."""
        solution, objective = self._setting.yardstick()
        summed = estimators.by_stream_usd_per_day(charges)
        paired = estimators.paired_usd_per_day(sample, base, self._codec, solution, objective)
        foresees = estimators.disagree(summed, paired, solution.usd_per_day)
        regret, (low, high) = mean_and_interval(paired if foresees else summed)
        if not sample.settled:
            high = worst_usd_per_day(self._codec) - self._setting.solved().usd_per_day
            high += 0.0 if objective is None else abs(regret)
            low = -high
        if not foresees:
            low = max(low, 0.0)  # none beats the optimum
        figures = self._regret(charges, regret, (low, high))
        if foresees:
            player.warn(_FORESIGHT)
            figures["regret_by_decision"]["foresight"] = regret - float(summed.mean())
        return figures

    def _above_the_bracket(
        self, sample: Sample, charges: Charges, player: Player, report: Report
    ) -> tuple[float, Interval]:
        """The cost above the middle of the optimum's bracket, and above either of its ends."""
        optimum = self._setting.optimum
        assert optimum
        base = self._greedy.beside(sample, report)
        usd, base_usd = (
            optimum.usd_per_day + estimators.by_stream_usd_per_day(each)
            for each in (charges, estimators.controlled_charges(base, optimum))
        )
        paired = estimators.paired_usd_per_day(sample, base, self._codec, optimum)
        if foresees := estimators.disagree(usd - base_usd, paired, optimum.lower_usd_per_day):
            player.warn(_FORESIGHT)
            usd = paired + base_usd
        cost, (low, high) = mean_and_interval(usd)
        # Twice the 95% margin, so that the solver's own policy is not accused by chance.
        is_below = 2 * high - cost < optimum.lower_usd_per_day - _TIES_USD_PER_DAY
        if is_below and sample.settled and not foresees:
            player.warn(_BELOW_THE_BOUND)
        if not sample.settled:
            low, high = optimum.lower_usd_per_day, worst_usd_per_day(self._codec)
        least = -math.inf if foresees or (is_below and sample.settled) else 0.0
        ends = low - optimum.upper_usd_per_day, high - optimum.lower_usd_per_day
        return max(cost - optimum.usd_per_day, least), (max(ends[0], least), max(ends[1], least))

    def _episode_regret(self, sample: Sample, base: Sample, optimal: ReferencePolicy) -> Figures:
        """The paired difference from the solver's policy, plus that policy's exact figure."""
        if sample.episode_usd is None or base.episode_usd is None:
            return {}
        paired_usd = sample.episode_usd - base.episode_usd

        @functools.cache
        def figures() -> Figures:
            offset_usd = optimal.exact_episode_usd() - least_episode_usd(self._codec.scenario)
            usd, interval = mean_and_interval(paired_usd + offset_usd)
            return {"episode_regret_usd": usd, "episode_regret_ci95": interval}

        return _each_later(figures, ("episode_regret_usd", "episode_regret_ci95"))

    def _regret(self, charges: Charges, regret: float, interval: Interval) -> Figures:
        capacity, storage = charges.by_stream.sum(axis=0).tolist()
        return {
            "regret_usd_per_day": regret,
            "regret_ci95": interval,
            "regret_by_decision": {"capacity": capacity, "storage": storage},
            "regret_by_period": charges.by_period,
            "regret_by_weather": charges.by_weather.reshape(self._codec.weather.shape),
        }

    def _no_regret(self) -> Figures:
        nothing = Charges(*map(np.zeros, ((2, 2), *self._codec.weather.demand_gw.shape)))
        return self._regret(nothing, 0.0, (0.0, 0.0))


def _with_gap(figures: Figures) -> Figures:
    """The optimality gap is the regret, under another name."""
    return figures | {
        "optimality_gap_usd_per_day": figures["regret_usd_per_day"],
        "optimality_gap_ci95": figures["regret_ci95"],
    }


def under_limits(figures: Figures, run: Run | Sample, limited: ConstrainedSolution) -> Figures:
    """From the figures against the Lagrangian to those against the constrained optimum.

    The advantages add up to the cost above the lower bound, plus each mean's excess over its limit
    at its shadow price. A mean below its limit earns nothing, so that part is charged back.
    """
    limits, prices = limited.limits, limited.shadow_prices
    slack_usd = np.zeros(3)  # and the ends of its interval
    for key, limit in limits.items():
        mean = figures["means"][key]
        ends = mean, mean
        if isinstance(run, Sample):
            ends = mean_and_interval(run.means[INFO_KEYS.index(key)])[1]
        slack_usd += prices[key] * np.maximum(limit - np.array([mean, *ends[::-1]]), 0)
    width = limited.upper_usd_per_day - limited.lower_usd_per_day
    usd = np.array([figures["regret_usd_per_day"], *figures["regret_ci95"]]) + slack_usd
    usd -= width * np.array([0.5, 1, 0])
    foresees = "foresight" in figures["regret_by_decision"]
    regret, low, high = (usd if foresees else usd.clip(min=0)).tolist()
    own = {
        "regret_usd_per_day": regret,
        "regret_ci95": (low, high),
        "regret_by_decision": figures["regret_by_decision"] | {"slack": float(slack_usd[0])},
        "violations": {key: max(figures["means"][key] - limits[key], 0.0) for key in limits},
        "meets_limits": all(limited._is_met(key, figures["means"][key]) for key in limits),
        "episode_regret_usd": None,
        "episode_regret_ci95": None,
    }
    return _with_gap(figures | own)


def _each_later(find: Callable[[], Figures], keys: tuple[str, ...]) -> Figures:
    def one(key: str) -> Any:
        return find()[key]

    return {key: later(functools.partial(one, key)) for key in keys}


def _slowness(drift_days: float) -> str:
    """What to say of a policy that is slow to reach its exact long run."""
    if math.isinf(drift_days):
        return "It nears its limit too slowly to measure, so no simulation will show this figure."
    if drift_days > _NOTABLE_DRIFT_DAYS:
        return (
            f"It takes roughly {float(f'{drift_days:.1g}'):,.0f} days or more to settle, so a "
            "shorter simulation will show another figure."
        )
    return ""

"""Score policies on the same weather, by summed advantages. `docs/scoring.md` has the method."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from exact_dp.policies.tables import check_tables_fit
from exact_dp.solution import Solution
from exact_dp.solver import solve
from gridbalance_env import Policy, load_scenario
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.dynamics import COST_PARTS, INFO_KEYS
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.simulation.rollout import begin, play
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.errors import whole_number
from gridbalance_env.support.progress import Report, reporter

DAYS = 2048
BURN_IN_DAYS = 2


@dataclass(frozen=True, eq=False)
class Score:
    """One policy's result. Money is in dollars a day.

    On the lattice, regret is the long-run cost above the optimum. In the continuous environment it
    is the paired difference from the DP policy, and can be negative.
    """

    name: str
    kind: str  # "optimal" (the solver's policy), "baseline" or "agent"
    regret_usd_per_day: float
    regret_ci95: tuple[float, float] | None  # a replay, being one history, has none
    cost_usd_per_day: float  # the plain mean over the simulated days
    cost_parts_usd_per_day: dict[str, float]
    curtailed_gwh_per_day: float
    regret_by_decision: dict[str, float]  # "capacity" and "storage"
    # Each of these two adds up to the regret.
    regret_by_period: np.ndarray = field(repr=False)
    regret_by_weather: np.ndarray = field(repr=False)  # an axis for each chain, lowest level first
    sample_day: dict[str, np.ndarray] = field(repr=False)  # `info` over the same day for all

    def to_dict(self) -> dict[str, Any]:
        """The headline figures, ready for JSON."""
        plain = {key: value for key, value in vars(self).items() if key != "sample_day"}
        return {key: value for key, value in plain.items() if not isinstance(value, np.ndarray)}


@dataclass
class Tally:
    """Sums over the scored periods of one policy's run."""

    by_stream: np.ndarray  # (streams, 2): the order's and the move's advantages
    by_period: np.ndarray
    by_weather: np.ndarray
    info: np.ndarray  # (keys,)
    day: list[np.ndarray] = field(default_factory=list, init=False)


class Scorer:
    """One protocol: so many streams of weather, each with a burn-in and whole cycles."""

    def __init__(
        self, solution: Solution, continuous: bool = False, seed: int = 0, days: int = DAYS
    ) -> None:
        self.solution, self.continuous = solution, continuous
        self.seed = whole_number("seed", seed, 0)
        days, cycle = whole_number("days", days, 8), solution.scenario.periods
        self.streams = min(max(days // 16, 8), 128)
        self.periods = cycle * math.ceil(days * PERIODS_PER_DAY / self.streams / cycle)
        self.burn_in = cycle * math.ceil(BURN_IN_DAYS * PERIODS_PER_DAY / cycle)
        self.days = self.streams * self.periods / PERIODS_PER_DAY
        self.reference = solution.continuous_policy if continuous else solution.policy
        self._reference_tally: Tally | None = None

    def tally(self, policy: Policy, label: str = "", report: Report | None = None) -> Tally:
        """Simulate one policy."""
        if policy is self.reference and self._reference_tally:
            return self._reference_tally
        simulator = Simulator(self.streams, self.continuous, self.solution.scenario)
        codec, length = simulator.codec, self.burn_in + self.periods
        begin(simulator, self.seed)
        shapes = (self.streams, 2), *codec.weather.demand_gw.shape, len(INFO_KEYS)
        tally = Tally(*map(np.zeros, shapes))
        for step, (obs, actions, info) in enumerate(play(policy, simulator, length)):
            if report:
                report(f"Scoring {label}", step / length)
            if step < self.burn_in:
                continue
            state = codec.decode(obs)
            advantages = self.reference.advantages(state, codec.decode_action(actions))
            tally.by_stream += advantages
            tally.by_period[step % len(tally.by_period)] += advantages.sum()
            np.add.at(tally.by_weather, state.weather, advantages.sum(axis=1))
            tally.info += info.sum(axis=1)
            if len(tally.day) < PERIODS_PER_DAY:
                tally.day.append(info[:, 0])
        if policy is self.reference:
            self._reference_tally = tally
        return tally

    def score(self, name: str, policy: Policy, report: Report | None = None) -> Score:
        """Simulate one policy, and set it against the solver's."""
        own = self.tally(policy, name, report)
        excess = [own.by_stream, own.by_period, own.by_weather]
        if self.continuous:  # on the lattice the reference's advantages are all zero
            base = self.tally(self.reference, "the DP policy", report)
            excess = [own.by_stream - base.by_stream, own.by_period - base.by_period]
            excess.append(own.by_weather - base.by_weather)
        by_stream, by_period, by_weather = (values / self.days for values in excess)
        regret, (low, high) = mean_and_interval(by_stream.sum(axis=1) * self.streams)
        interval = (low if self.continuous else max(low, 0.0)), high  # nothing beats the optimum
        return Score(
            name,
            kind_of(policy, self.reference),
            regret,
            interval,
            *daily_figures(own.info, self.days),
            dict(zip(("capacity", "storage"), by_stream.sum(axis=0).tolist(), strict=True)),
            by_period,
            by_weather.reshape(self.reference.codec.weather.shape),
            dict(zip(INFO_KEYS, np.array(own.day).T, strict=True)),
        )


def kind_of(policy: Policy, reference: Policy) -> str:
    """The solver's policy, one of our baselines, or anything else."""
    if policy is reference:
        return "optimal"
    return "baseline" if isinstance(policy, StatePolicy) and not policy.learned else "agent"


def daily_figures(info: np.ndarray, days: float) -> tuple[float, dict[str, float], float]:
    """The cost, its parts and the GWh curtailed, from sums of `info` values over `days`."""
    daily = dict(zip(INFO_KEYS, (info / days).tolist(), strict=True))
    parts = {key.removesuffix("_usd"): daily[key] for key in COST_PARTS}
    return daily["cost_usd"], parts, daily["curtailed_gw"] * 24 / PERIODS_PER_DAY


def mean_and_interval(samples: np.ndarray) -> tuple[float, tuple[float, float]]:
    """The mean of independent samples, and Student's 95% interval."""
    mean, count = float(samples.mean()), len(samples)
    half = float(special.stdtrit(count - 1, 0.975) * samples.std(ddof=1) / math.sqrt(count))
    return mean, (mean - half, mean + half)


def solved(scenario: ScenarioLike | Solution, progress: bool | None = None) -> Solution:
    """The solution itself, or a new one. A lattice too big to score is refused before solving."""
    if isinstance(scenario, Solution):
        return scenario
    scenario = load_scenario(scenario)
    check_tables_fit(scenario)
    return solve(scenario, progress=progress)


def compare(
    policies: Mapping[str, Policy],
    scenario: ScenarioLike | Solution = DEFAULT,
    *,
    continuous: bool = False,
    seed: int = 0,
    days: int = DAYS,
    progress: bool | None = None,
) -> list[Score]:
    """Score named policies, and the solver's own, on the same weather; the best comes first.

    Args:
        policies: objects with `predict(obs) -> (action, state)`. They are asked for deterministic
            actions, and given `state`, `episode_start` and `action_masks` if they take them.
        scenario: a scenario, or its `Solution` to save solving it again.
        continuous: score in `GridBalanceContinuous-v0`, against the DP policy.
        seed: chooses the weather.
        days: how many days to score, in all.
        progress: whether to show progress; by default, in a terminal.
    """
    scorer = Scorer(solved(scenario, progress), continuous, seed, days)
    named = list(policies.items())
    if all(policy is not scorer.reference for _, policy in named):
        named.insert(0, ("dp" if continuous else "optimal", scorer.reference))
    with reporter(progress) as report:
        scores = [scorer.score(name, policy, report) for name, policy in named]
    return sorted(scores, key=lambda score: score.regret_usd_per_day)


def score(
    policy: Policy,
    scenario: ScenarioLike | Solution = DEFAULT,
    *,
    continuous: bool = False,
    seed: int = 0,
    days: int = DAYS,
) -> Score:
    """Score one policy. The arguments are as for `compare`."""
    return Scorer(solved(scenario), continuous, seed, days).score(type(policy).__name__, policy)

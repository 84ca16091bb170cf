"""Score policies against the optimum: exactly where that can be done, else by sampling."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from exact_dp.iteration import ConvergenceError
from exact_dp.policies.packed import PackedPolicy
from exact_dp.policies.tables import check_tables_fit
from exact_dp.scoring.action_cache import TooManyStatesError
from exact_dp.scoring.adapters.entrant import Entrant, enter
from exact_dp.scoring.adapters.submission import Submission
from exact_dp.scoring.charging import Charges, charge, check_scoring_fits
from exact_dp.scoring.drift import worst_usd_per_day
from exact_dp.scoring.exact import exact_run
from exact_dp.scoring.result import Score, daily_figures, kind_of
from exact_dp.scoring.runs import Run
from exact_dp.scoring.sampled import DAYS, Sampling, mean_and_interval
from exact_dp.solution import Solution
from exact_dp.solver import solve
from gridbalance_env.scenario.catalog import ScenarioLike, load_scenario
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.info import by_key
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.progress import Report, reporter

METHODS = ("auto", "exact", "sampled")
_NOTABLE_DRIFT_DAYS = 30
_TIES_USD_PER_DAY = 0.1  # the most that advantages too small to count can add up to


def scenario_of(scenario: ScenarioLike | Solution) -> Scenario:
    """The scenario itself, or a solution's."""
    return scenario.scenario if isinstance(scenario, Solution) else load_scenario(scenario)


def solved(scenario: ScenarioLike | Solution, progress: bool | None = None) -> Solution:
    """The solution itself, or a new one."""
    return scenario if isinstance(scenario, Solution) else solve(scenario, progress=progress)


def chosen_method(method: str | None, seed: int | None, days: int | None) -> str:
    """Whoever names a seed or a number of days, and no method, is asking for a sample."""
    if method is None:
        return "auto" if seed is None and days is None else "sampled"
    if method not in METHODS:
        raise GridBalanceError(f"Unknown method {method!r}. Choose from {', '.join(METHODS)}.")
    return method


class Scorer:
    """One scenario and one way of scoring. It solves the scenario once the policies have passed."""

    def __init__(
        self,
        scenario: ScenarioLike | Solution,
        continuous: bool = False,
        method: str = "auto",
        seed: int | None = None,
        days: int | None = None,
    ) -> None:
        if continuous and method == "exact":
            raise GridBalanceError(
                "The continuous environment can only be sampled. Leave the method out."
            )
        model = scenario_of(scenario)
        (check_tables_fit if continuous else check_scoring_fits)(model)
        self._given = scenario
        self.method = method
        self.codec = Codec(model, continuous)
        if days is None:
            days = DAYS
        self.sampling = Sampling(self.codec, 0 if seed is None else seed, days)
        self._dp_run: Run | None = None

    def solution(self, progress: bool | None = None) -> Solution:
        """The scenario's solution."""
        self._given = solved(self._given, progress)
        return self._given

    @property
    def reference_name(self) -> str:
        """What the solver's own policy is called."""
        return "dp" if self.codec.continuous else "optimal"

    def is_reference(self, policy: Any) -> bool:
        """Whether this is the solver's own policy."""
        if not isinstance(self._given, Solution):
            return False
        if isinstance(policy, Submission) and policy.env is None and policy.wrapper is None:
            policy = policy.policy
        return policy is (
            self._given.continuous_policy if self.codec.continuous else self._given.policy
        )

    def score(self, name: str, policy: Any, progress: bool | None = False) -> Score:
        """Score one policy, or one `Submission`."""
        if self.is_reference(policy):
            return self.score_all({}, name, progress)[0]
        return self.score_all({name: policy}, None, progress)[0]

    def score_all(
        self, policies: Mapping[str, Any], reference: str | None, progress: bool | None = False
    ) -> list[Score]:
        """Score named policies and, under the name `reference`, the solver's. That comes first."""
        entrants = {name: self._entrant(name, policy) for name, policy in policies.items()}
        solution = self.solution(progress)
        scores = []
        with reporter(progress) as report:
            runs = {name: self._run(name, entrant, report) for name, entrant in entrants.items()}
            optimum = None
            if not self.codec.continuous:
                optimum = None if reference is None else PackedPolicy(solution.scenario)
                itineraries = [run.itinerary for run in runs.values() if run.itinerary]
                for run, charges in zip(
                    runs.values(), charge(solution, itineraries, report, optimum), strict=True
                ):
                    run.charges = charges
                    run.itinerary = None
            if reference is not None:
                scores.append(self._reference_score(reference, optimum, report))
            for name, run in runs.items():
                assert run.charges
                # On the lattice the solver's policy is never charged anything.
                base = self._dp(report).charges if self.codec.continuous else None
                charges = run.charges.less(base) if base else run.charges
                entrant = entrants[name]
                scores.append(self._score(name, kind_of(entrant.policy), run, charges, entrant))
        return scores

    def _entrant(self, name: str, policy: Any) -> Entrant:
        sampling = self.sampling
        entrant = enter(policy, self.codec, sampling.streams, seed=sampling.seed, name=name)
        if self.method == "exact" and entrant.obstacle:
            raise self._inexact(name, entrant.obstacle)
        return entrant

    def _inexact(self, name: str, reason: str) -> GridBalanceError:
        return GridBalanceError(
            f"{name} cannot be scored exactly. {reason} Leave the method out, and it is sampled."
        )

    def _run(self, name: str, entrant: Entrant, report: Report) -> Run:
        label = f"Scoring {name}"
        if self.codec.continuous:
            return self.sampling.run(entrant, self.solution().continuous_policy, label, report)
        if self.method == "sampled":
            return self.sampling.run(entrant, None, label, report)

        reason = entrant.obstacle
        converges = True
        if reason is None:
            try:
                run = exact_run(entrant, self.sampling.sample_day(entrant), label, report)
                entrant.recheck()
                if entrant.obstacle is None:
                    return run
                reason = entrant.obstacle
            except TooManyStatesError as error:
                reason = str(error)
            except ConvergenceError as error:
                reason = str(error)
                converges = False
        if self.method == "exact":
            raise self._inexact(name, reason)
        entrant.notes.append(f"It was sampled. {reason}")
        run = self.sampling.run(entrant, None, label, report)
        run.settled = run.settled and converges
        return run

    def _dp(self, report: Report) -> Run:
        if self._dp_run is None:
            entrant = self._entrant("dp", self.solution().continuous_policy)
            self._dp_run = self._run("the DP policy", entrant, report)
        return self._dp_run

    def _reference_score(self, name: str, optimum: PackedPolicy | None, report: Report) -> Score:
        entrant = None if optimum is None else self._entrant(name, optimum)
        run = self._dp(report) if entrant is None else self._run(name, entrant, report)
        nothing = Charges(*map(np.zeros, ((2, 2), *self.codec.weather.demand_gw.shape)))
        return self._score(name, "optimal", run, nothing, entrant)

    def _score(
        self, name: str, kind: str, run: Run, charges: Charges, entrant: Entrant | None
    ) -> Score:
        notes = entrant.notes if entrant else []
        figures = daily_figures(run.mean_info)
        capacity, storage = charges.by_stream.sum(axis=0).tolist()
        interval = 0.0, 0.0
        if kind != "optimal":
            interval = self._interval(run, charges, figures["cost_usd_per_day"])
            notes = [*notes, *_settling_notes(name, run)]
        return Score(
            name=name,
            kind=kind,
            regret_usd_per_day=float(charges.by_stream.sum()),
            regret_ci95=interval,
            **figures,
            regret_by_decision={"capacity": capacity, "storage": storage},
            regret_by_period=charges.by_period,
            regret_by_weather=charges.by_weather.reshape(self.codec.weather.shape),
            sample_day=by_key(run.sample_day),
            method=run.method,
            days=None if run.method == "exact" else self.sampling.days,
            notes=tuple(notes),
            reading=entrant.reading if entrant and kind != "optimal" else "The solver's policy.",
            episode_return=run.episode_return,
            episode_return_ci95=run.episode_return_ci95,
            settled=run.settled,
        )

    def _interval(self, run: Run, charges: Charges, cost: float) -> tuple[float, float]:
        """Where the long-run regret lies."""
        if not run.settled:
            high = worst_usd_per_day(self.codec) - self.solution().usd_per_day
            low = -high
        elif run.method == "exact":
            regret = float(charges.by_stream.sum())
            error = self._numerical_error(run, regret, cost)
            low = regret - error
            high = regret + error
        else:
            by_stream = charges.by_stream.sum(axis=1)
            _, (low, high) = mean_and_interval(by_stream * len(by_stream))
        if not self.codec.continuous:
            low = max(low, 0.0)  # none beats the optimum
        return low, high

    def _numerical_error(self, run: Run, regret: float, cost: float) -> float:
        """The solver's gap, what the distribution may still move, and what dropped states shift.

        The summed advantages and the cost above the optimum are two ways to the same figure, and
        dropped states move the second far more. So their difference stands for that error.
        """
        solution = self.solution()
        gap = solution.upper_usd_per_day - solution.lower_usd_per_day
        disagreement = abs(cost - solution.usd_per_day - regret)
        return gap + run.distance * cost + disagreement + _TIES_USD_PER_DAY


def _settling_notes(name: str, run: Run) -> list[str]:
    """What to say of a policy that is slow to reach its long run. The worst case also warns."""
    if not run.settled:
        note = (
            "It had not settled when the simulation ended. Its regret is that of the last days, "
            "and its long run may lie anywhere in its range."
        )
        warnings.warn(f"{name}: {note}", stacklevel=2)
        return [note]
    if run.longer_burn_in_days:
        return [
            f"It is slow to settle, or to show its memory, so it was scored after "
            f"{run.longer_burn_in_days:,.0f} days of burn-in, on later weather than the others."
        ]
    if run.drift_days > _NOTABLE_DRIFT_DAYS:
        return [
            f"It takes roughly {float(f'{run.drift_days:.1g}'):,.0f} days to settle, so a shorter "
            "simulation will show another figure."
        ]
    return []


def ranked(scores: list[Score]) -> list[Score]:
    """The best first."""
    return sorted(scores, key=lambda score: score.regret_usd_per_day)

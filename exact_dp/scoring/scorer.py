"""Score policies against the optimum: exactly where that can be done, else by sampling."""

import functools
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from exact_dp.evaluation.action_cache import TooManyStatesError
from exact_dp.evaluation.charging import Charges, charge, check_scoring_fits
from exact_dp.evaluation.drawn_actions import MOST_STATES
from exact_dp.evaluation.exact import exact_run
from exact_dp.evaluation.runs import Run
from exact_dp.iteration import ConvergenceError
from exact_dp.policies.packed import PackedPolicy
from exact_dp.policies.tables import check_tables_fit
from exact_dp.runtime.cores import cases_at_once, side_by_side
from exact_dp.runtime.progress import Report, reporter
from exact_dp.scoring.actor import Actor
from exact_dp.scoring.drift import worst_usd_per_day
from exact_dp.scoring.result import Score, daily_figures, unused_name
from exact_dp.scoring.sampled import DAYS, Sampling
from exact_dp.scoring.setting import Setting
from exact_dp.scoring.submission import Submission
from gridbalance_env.simulation.info import by_key
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.intervals import mean_and_interval

METHODS = ("auto", "exact", "sampled")
_NOTABLE_DRIFT_DAYS = 30
_QUICK_STOCHASTIC_STATES = 4_000_000  # with more, an exact score takes far longer than a sample
_TIES_USD_PER_DAY = 0.1  # the most that advantages too small to count can add up to


class Scorer:
    """One setting and one way of scoring. It solves the scenario once the policies have passed."""

    def __init__(
        self,
        setting: Setting,
        method: str | None = None,
        seed: int | None = None,
        days: int | None = None,
        default_days: int | None = None,
    ) -> None:
        """A call that gives `seed` or `days`, and no `method`, is asking for a sample."""
        if method is None:
            method = "auto" if seed is None and days is None else "sampled"
        if method not in METHODS:
            raise GridBalanceError(f"Unknown method {method!r}. Choose from {', '.join(METHODS)}.")
        if setting.continuous and method == "exact":
            raise GridBalanceError(
                "The continuous environment can only be sampled. Leave the method out."
            )
        (check_tables_fit if setting.continuous else check_scoring_fits)(setting.scenario)
        self.setting = setting
        self.method = method
        self.codec = setting.codec
        if days is None:
            days = default_days or DAYS
        self.sampling = Sampling(self.codec, 0 if seed is None else seed, days)
        self._dp_run: Run | None = None

    def _is_reference(self, policy: Any) -> bool:
        if isinstance(policy, Submission) and policy.env is None and policy.wrapper is None:
            policy = policy.policy
        return self.setting.is_reference(policy)

    @property
    def reference_name(self) -> str:
        """What the solver's own policy is called, unless one of the others has that name."""
        return "dp" if self.codec.continuous else "optimal"

    def compare(
        self,
        policies: Mapping[str, Any],
        progress: bool | None = False,
        known: Mapping[str, Score] | None = None,
    ) -> list[Score]:
        """Score named policies or `Submission`s, and the solver's own. The best comes first.

        The scores that are `known` already, by name, are not found again.
        """
        known = known or {}
        own = [name for name, policy in policies.items() if self._is_reference(policy)][:1]
        reference = own[0] if own else unused_name(self.reference_name, policies)
        others = {name: each for name, each in policies.items() if name not in [*own, *known]}
        found = self._score_all(others, None if reference in known else reference, progress)
        scores = {score.name: score for score in found} | dict(known)
        in_order = [scores[name] for name in dict.fromkeys([reference, *policies])]
        return sorted(in_order, key=lambda score: score._leading_usd_per_day)

    def score(self, name: str, policy: Any, progress: bool | None = False) -> Score:
        """Score one policy, or one `Submission`."""
        if self._is_reference(policy):
            return self._score_all({}, name, progress)[0]
        return self._score_all({name: policy}, None, progress)[0]

    def _score_all(
        self, policies: Mapping[str, Any], reference: str | None, progress: bool | None = False
    ) -> list[Score]:
        """Score named policies and, under the name `reference`, the solver's. That comes first."""
        if not policies and reference is None:
            return []
        actors = {name: self._actor(name, policy) for name, policy in policies.items()}
        solution = self.setting.solution(progress)
        scores = []
        with reporter(progress) as report:
            runs = self._runs(actors, report)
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
                actor = actors[name]
                scores.append(self._score(name, actor.kind, run, charges, actor))
        return scores

    def _actor(self, name: str, policy: Any) -> Actor:
        sampling = self.sampling
        submission = policy if isinstance(policy, Submission) else Submission(policy)
        actor = submission.actor(self.codec)
        actor.prepare(sampling.streams, seed=sampling.seed, name=name)
        if self.method == "exact" and not actor.knows_probabilities:
            raise self._inexact(name, str(actor.obstacle))
        return actor

    def _inexact(self, name: str, reason: str) -> GridBalanceError:
        return GridBalanceError(
            f"{name} cannot be scored exactly. {reason} Leave the method out, and it is sampled."
        )

    def _runs(self, actors: Mapping[str, Actor], report: Report) -> dict[str, Run]:
        """Our own policies run side by side, which is quicker than all cores on each in turn."""
        own = [name for name, actor in actors.items() if not actor.external]
        own.sort(key=lambda name: actors[name].kind)  # agents first, since they take longest
        at_once = 1
        if len(own) > 2 and not self.codec.continuous:
            at_once = cases_at_once(self.codec.scenario.states)
        tasks = [functools.partial(self._run, name, actors[name]) for name in own]
        runs = dict(zip(own, side_by_side(tasks, at_once, report), strict=True))
        return {
            name: runs.get(name) or self._run(name, each, report) for name, each in actors.items()
        }

    def _run(self, name: str, actor: Actor, report: Report) -> Run:
        label = f"Scoring {name}"
        if self.codec.continuous or self.method == "sampled":
            return self.sampling.run(actor, self.setting, label, report)

        converges = True
        try:
            if actor.knows_probabilities:
                run = self._exact_run(actor, label, report)
                actor.recheck()
                if actor.knows_probabilities:
                    return run
            reason = str(actor.obstacle)
        except TooManyStatesError as error:
            reason = str(error)
        except ConvergenceError as error:
            reason = str(error)
            converges = False
        if self.method == "exact":
            raise self._inexact(name, reason)
        actor.notes.append(f"It was sampled. {reason}")
        run = self.sampling.run(actor, self.setting, label, report)
        run.settled = run.settled and converges
        return run

    def _exact_run(self, actor: Actor, label: str, report: Report) -> Run:
        day = self.sampling.sample_day(actor)
        most = MOST_STATES if self.method == "exact" else _QUICK_STOCHASTIC_STATES
        return exact_run(actor.batched()._replace(most_states=most), day, label, report)

    def _dp(self, report: Report) -> Run:
        if self._dp_run is None:
            actor = self._actor("dp", self.setting.solution().continuous_policy)
            self._dp_run = self._run("the DP policy", actor, report)
        return self._dp_run

    def _reference_score(self, name: str, optimum: PackedPolicy | None, report: Report) -> Score:
        actor = None if optimum is None else self._actor(name, optimum)
        run = self._dp(report) if actor is None else self._run(name, actor, report)
        nothing = Charges(*map(np.zeros, ((2, 2), *self.codec.weather.demand_gw.shape)))
        return self._score(name, "optimal", run, nothing, actor)

    def _score(
        self, name: str, kind: str, run: Run, charges: Charges, actor: Actor | None
    ) -> Score:
        notes = actor.notes if actor else []
        figures = daily_figures(run.mean_info)
        capacity, storage = charges.by_stream.sum(axis=0).tolist()
        interval = 0.0, 0.0
        if kind != "optimal":
            interval = self._interval(run, charges, figures["cost_usd_per_day"])
            notes = [*notes, *_settling_notes(name, run)]
        regret = float(charges.by_stream.sum())
        gap, gap_interval = self._gap(run) if self.codec.continuous else (regret, interval)
        return Score(
            name=name,
            kind=kind,
            regret_usd_per_day=regret,
            regret_ci95=interval,
            **figures,
            regret_by_decision={"capacity": capacity, "storage": storage},
            regret_by_period=charges.by_period,
            regret_by_weather=charges.by_weather.reshape(self.codec.weather.shape),
            sample_day=by_key(run.sample_day),
            method=run.method,
            days=None if run.method == "exact" else self.sampling.days,
            notes=tuple(notes),
            reading=actor.reading if actor and kind != "optimal" else "The solver's policy.",
            episode_return=run.episode_return,
            episode_return_ci95=run.episode_return_ci95,
            settled=run.settled,
            optimality_gap_usd_per_day=gap,
            optimality_gap_ci95=gap_interval,
        )

    def _gap(self, run: Run) -> tuple[float, tuple[float, float]] | tuple[None, None]:
        """The cost above the middle of the optimum's bracket, and above either of its ends."""
        optimum = self.setting.optimum
        if optimum is None or run.controlled_usd_per_day is None:
            return None, None
        cost, (low, high) = mean_and_interval(run.controlled_usd_per_day)
        if not run.settled:
            low = optimum.lower_usd_per_day
            high = worst_usd_per_day(self.codec)
        ends = low - optimum.upper_usd_per_day, high - optimum.lower_usd_per_day
        return max(cost - optimum.usd_per_day, 0.0), (max(ends[0], 0.0), max(ends[1], 0.0))

    def _interval(self, run: Run, charges: Charges, cost: float) -> tuple[float, float]:
        """Where the long-run regret lies."""
        if not run.settled:
            high = worst_usd_per_day(self.codec) - self.setting.solution().usd_per_day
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
        solution = self.setting.solution()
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
    if math.isinf(run.drift_days):
        return ["It nears its limit too slowly to measure, so no simulation will show this figure."]
    if run.drift_days > _NOTABLE_DRIFT_DAYS:
        return [
            f"It takes roughly {float(f'{run.drift_days:.1g}'):,.0f} days to settle, so a shorter "
            "simulation will show another figure."
        ]
    return []

"""Score policies against the optimum: exactly where that can be done, else by sampling."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

from exact_dp.evaluation.action_cache import MOST_STATES, TooManyStatesError
from exact_dp.evaluation.charging import Charges, charge, check_scoring_fits
from exact_dp.evaluation.exact import Run, exact_run, mixed_run
from exact_dp.iteration import ConvergenceError
from exact_dp.policies.mixed import MixedPolicy
from exact_dp.policies.packed import quickest_record
from exact_dp.policies.tables import check_tables_fit
from exact_dp.runtime.cores import cases_at_once, side_by_side
from exact_dp.runtime.progress import Report, reporter
from exact_dp.scoring.estimators import itinerary_of
from exact_dp.scoring.figures import (
    ReferencePolicy,
    RegretEstimator,
    least_episode_usd,
    under_limits,
)
from exact_dp.scoring.player import OwnPlayer, Player
from exact_dp.scoring.result import Score, unused_name
from exact_dp.scoring.sampling import DAYS, Sample, Sampling
from exact_dp.scoring.setting import Setting
from exact_dp.scoring.submission import Submission
from gridbalance_env.support.errors import GridBalanceError

OPTIMAL, DP = "optimal", "dp"  # the names of the solvers' policies
METHODS = ("auto", "exact", "sampled")
# One long run asks about one observation at a time. In a network the solver's own policy, which
# every sample is paired with, is slow.
_SLOW_DAYS = 512
_QUICK_STOCHASTIC_STATES = 4_000_000  # with more, an exact score takes far longer than a sample


def _drawn_once(player: Player) -> MixedPolicy | None:
    """Its policy, if each run of that follows one of several that have exact scores."""
    policy = None if player.external else player.policy
    return policy if isinstance(policy, MixedPolicy) and not policy.stationary else None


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
        self._one_run = method == "sampled"
        if method is None:
            method = "auto" if seed is None and days is None else "sampled"
        if method not in METHODS:
            raise GridBalanceError(f"Unknown method {method!r}. Choose from {', '.join(METHODS)}.")
        if setting.continuous and method == "exact":
            raise GridBalanceError(
                "The continuous environment can only be sampled. Leave the method out."
            )
        if not setting.continuous:
            check_scoring_fits(setting.scenario)
        self.setting = setting
        self.method = method
        self.codec = setting.codec
        if days is None:
            days = default_days or (_SLOW_DAYS if setting.is_network or self._one_run else DAYS)
        self.sampling = Sampling(self.codec, 0 if seed is None else seed, days)
        self._estimator = RegretEstimator(setting, self.sampling)

    def _is_reference(self, policy: Any) -> bool:
        if isinstance(policy, Submission) and policy.env is None and policy.wrapper is None:
            policy = policy.policy
        return self.setting.is_reference(policy)

    def with_dp(self, policies: Mapping[str, Any], progress: bool | None) -> dict[str, Any]:
        """On a continuous grid, a comparison also lists the lattice's policy, as a baseline."""
        if not self.codec.continuous or self.setting.is_network:
            return dict(policies)
        check_tables_fit(self.setting.scenario)
        dp = self.setting.solution(progress).continuous_policy
        if any(dp is getattr(each, "policy", each) for each in policies.values()):
            return dict(policies)
        return {unused_name(DP, policies): dp, **policies}

    def compare(
        self,
        policies: Mapping[str, Any],
        progress: bool | None = False,
        known: Mapping[str, Score] | None = None,
    ) -> list[Score]:
        """Score named policies or `Submission`s, and the solver's own. The best comes first.

        Those that break a limit come last. The scores that are `known` already, by name, are not
        found again.
        """
        known = known or {}
        policies = self.with_dp(policies, progress)
        own = [name for name, policy in policies.items() if self._is_reference(policy)][:1]
        reference = own[0] if own else unused_name(OPTIMAL, policies)
        others = {name: each for name, each in policies.items() if name not in [*own, *known]}
        found = self._score_all(others, None if reference in known else reference, progress)
        scores = {score.name: score for score in found} | dict(known)
        in_order = [scores[name] for name in dict.fromkeys([reference, *policies])]
        return sorted(
            in_order, key=lambda score: (not score.meets_limits, score.regret_usd_per_day)
        )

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
        if self.setting.limited and reference:  # its policy is scored as any other is
            scores = self._score_all(
                {reference: self.setting.limited.policy, **policies}, None, progress
            )
            own = {"kind": "optimal", "reading": "The solver's policy."}
            return [dataclasses.replace(scores[0], **own), *scores[1:]]  # type: ignore[arg-type]
        players = {name: self._player(name, policy) for name, policy in policies.items()}
        self.setting.solved(progress)
        with reporter(progress) as report:
            runs = self._runs(players, report)
            charges = self._charges(runs, reference is not None, report)
            scores = [
                self._score(name, players[name], runs.pop(name), charges.get(name), report)
                for name in players
            ]
            return scores if reference is None else [self._solvers(reference, report), *scores]

    def _charges(
        self, runs: Mapping[str, Run | Sample], with_solvers: bool, report: Report
    ) -> dict[str, Charges]:
        """On the lattice, one backward pass charges everyone and records the optimal policy."""
        if self.codec.continuous:
            return {}
        is_needed = with_solvers or any(isinstance(run, Sample) for run in runs.values())
        optimum = None
        if is_needed and self._estimator.optimal is None:
            optimum = quickest_record(self.setting.scenario)
        itineraries = [
            itinerary_of(run, self.codec) if isinstance(run, Sample) else run.itinerary
            for run in runs.values()
        ]
        solution, objective = self.setting.yardstick()
        charges = charge(solution, itineraries, report, optimum, objective=objective)
        if optimum:
            self._estimator.optimal = ReferencePolicy(optimum, self.sampling)
        return dict(zip(runs, charges, strict=True))

    def _player(self, name: str, policy: Any) -> Player:
        submission = policy if isinstance(policy, Submission) else Submission(policy)
        player = submission.player(self.codec)
        player.prepare(self.sampling.seed, name, self._one_run or submission.one_run)
        if self.method == "exact" and not (player.markov or _drawn_once(player)):
            raise self._inexact(name, player.obstacle)
        return player

    def _inexact(self, name: str, reason: str) -> GridBalanceError:
        return GridBalanceError(
            f"{name} cannot be scored exactly. {reason} Leave the method out, and it is sampled."
        )

    def _runs(self, players: Mapping[str, Player], report: Report) -> dict[str, Run | Sample]:
        """Our own policies run side by side, which is quicker than all cores on each in turn."""
        own = [name for name, player in players.items() if not player.external]
        own.sort(key=lambda name: players[name].kind)  # agents first, since they take longest
        at_once = 1
        if len(own) > 2 and not self.codec.continuous:
            at_once = cases_at_once(self.codec.scenario.states)
        tasks: dict[str | None, Any] = {}
        if at_once > 1 and self.method != "sampled":
            # A table's episode regrets need this figure, which costs less to find among the others.
            tasks[None] = lambda _: least_episode_usd(self.setting.scenario)
        tasks |= {name: functools.partial(self._run, name, players[name]) for name in own}
        runs = dict(zip(tasks, side_by_side([*tasks.values()], at_once, report), strict=True))
        return {
            name: runs.get(name) or self._run(name, each, report) for name, each in players.items()
        }

    def _run(self, name: str, player: Player, report: Report) -> Run | Sample:
        label = f"Scoring {name}"
        if self.codec.continuous or self.method == "sampled" or player.one_run:
            return self.sampling.run(player, label, report)
        if mixed := _drawn_once(player):
            parts = [OwnPlayer(part.actions, self.codec).prepare() for part in mixed.parts]
            runs: Any = [self._run(name, each, report) for each in parts]
            if all(isinstance(run, Run) for run in runs):
                return mixed_run(runs, [part.weight for part in mixed.parts])
        converges = True
        try:
            if markov := player.markov:
                most = MOST_STATES if self.method == "exact" else _QUICK_STOCHASTIC_STATES
                day = self.sampling.sample_day(player)
                run = exact_run(markov._replace(most_states=most), day, label, report)
                if player.still_markov():
                    return run
            reason = player.obstacle
        except (TooManyStatesError, ConvergenceError) as error:
            reason = str(error)
            converges = not isinstance(error, ConvergenceError)
        if self.method == "exact":
            raise self._inexact(name, reason)
        player.notes.append(f"It was sampled. {reason}")
        sample = self.sampling.run(player, label, report)
        sample.settled = sample.settled and converges
        return sample

    def _solvers(self, name: str, report: Report) -> Score:
        """The score of the solver's own policy."""
        reference = self._estimator.reference
        run: Run | Sample
        if self.codec.continuous or self.method == "sampled":
            run = reference.sample(self.sampling.burn_in, report)
            run = dataclasses.replace(run, settled=True)  # the bracket holds its cost in any case
        else:
            run = self._run(name, reference.player, report)
        if isinstance(run, Run):
            reference.episode_usd = run.episode_usd
        own = {"kind": "optimal", "reading": "The solver's policy."}
        return self._score(name, reference.player, run, None, report, **own)

    def _score(
        self,
        name: str,
        player: Player,
        run: Run | Sample,
        charges: Charges | None,
        report: Report,
        **own: str,
    ) -> Score:
        if isinstance(run, Run):
            figures = self._estimator.exact(run, charges, player)
        else:
            figures = self._estimator.sampled(run, charges, player, report)
        if self.setting.limited:
            figures = under_limits(figures, run, self.setting.limited)
        figures |= {"kind": player.kind, "reading": player.reading, **own}
        day = dict(zip(self.codec.info_keys, run.sample_day, strict=False))
        return Score(name=name, sample_day=day, notes=tuple(player.notes), **figures)

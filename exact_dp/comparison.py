"""From a researcher's seeds and checkpoints to a table, learning curves and a report."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.limits.solution import ConstrainedSolution
from exact_dp.scoring.api import scorer_for
from exact_dp.scoring.curves import Curve, Point, kept_curves, over_seeds, record_of, shipped_curves
from exact_dp.scoring.player import Player
from exact_dp.scoring.result import Score
from exact_dp.scoring.scorer import Scorer
from exact_dp.scoring.seeds import SeedSummary, summary_of
from exact_dp.scoring.setting import Setting
from exact_dp.scoring.submission import Submission
from exact_dp.solution import Solution
from gridbalance_env.scenario.catalog import ModelLike
from gridbalance_env.support.errors import GridBalanceError, whole_number
from gridbalance_env.support.files import PathLike
from gridbalance_env.wrapping import Wrapper


class Comparison(list[Score]):
    """A list of scores, the best first. Printing it shows their table, and that of the seeds.

    Attributes:
        seeds: a `SeedSummary` for each method that was given as a list, unless one of its scores
            never settled.
        curves: by name, the learning curves: lists of `(steps, regret_usd_per_day, ci95)`. Seeds
            that were scored at the same steps share one, their mean with its interval. If there is
            any curve, those of the scenario's shipped agents follow.
        optimum_usd_per_day: the cost that the regrets are measured from.
    """

    def __init__(
        self,
        scores: Iterable[Score],
        seeds: dict[str, SeedSummary],
        curves: dict[str, Curve],
        setting: Setting,
    ) -> None:
        super().__init__(scores)
        self.seeds = seeds
        self.curves = curves
        self.optimum_usd_per_day = setting.solved().usd_per_day
        self._prices = setting.limited.shadow_prices if setting.limited else {}
        self._currency = setting.scenario.currency

    def __str__(self) -> str:
        from exact_dp.reports import currency, output, ranking

        currency.use(self._currency)
        tables = [ranking.regrets_table(self, self.optimum_usd_per_day, self._prices)]
        tables += [ranking.seeds_table(self.seeds.values(), self)] if self.seeds else []
        return "".join(map(output.text_of, tables))


class _Checkpoint(NamedTuple):
    """One policy of a run, with its statistics. A policy that came alone has no `steps`."""

    steps: int | None
    policy: Any
    vecnormalize: Any


def _alike(name: str, given: Any, statistics: Any) -> list[Any]:
    """The statistics of each seed in a list, or of each checkpoint in a mapping."""
    if statistics is None or statistics is False:
        return [statistics] * len(given)
    if isinstance(given, Mapping):
        if isinstance(statistics, Mapping) and statistics.keys() == given.keys():
            return [statistics[steps] for steps in given]
    elif isinstance(statistics, list | tuple) and len(statistics) == len(given):
        return list(statistics)
    shape = "a mapping with the same steps" if isinstance(given, Mapping) else "a list as long"
    raise GridBalanceError(
        f"Each policy of {name} has statistics of its own. Give its `vecnormalize` as {shape}."
    )


def _checkpoints(name: str, run: Any, statistics: Any) -> list[_Checkpoint]:
    """One run's policies, the last of which is ranked."""
    if not isinstance(run, Mapping):
        return [_Checkpoint(None, run, statistics)]
    if not run:
        raise GridBalanceError(f"{name} has no checkpoint. Give at least one.")
    trainable = (p for p in run.values() if hasattr(p, "state_dict") or hasattr(p, "learn"))
    if any(count > 1 for count in Counter(map(id, trainable)).values()):
        raise GridBalanceError(
            f"Two checkpoints of {name} are one object, so both have its last weights. Keep each "
            "with copy.deepcopy, or save it to a file."
        )
    steps = [whole_number(f"The steps of a checkpoint of {name}", each, 0) for each in run]
    found = map(_Checkpoint, steps, run.values(), _alike(name, run, statistics))
    return sorted(found, key=lambda checkpoint: checkpoint.steps or 0)


def _runs_and_methods(
    policies: Mapping[str, Any], statistics: Mapping[str, Any]
) -> tuple[dict[str, list[_Checkpoint]], dict[str, list[str]]]:
    """Every run by its name, and the names of the runs of each list of seeds."""
    if unknown := set(statistics) - set(policies):
        raise GridBalanceError(
            f"vecnormalize names no policy with {unknown.pop()!r}. Check the name."
        )
    runs, methods = {}, {}
    for name, given in policies.items():
        if not isinstance(given, list | tuple):
            runs[name] = _checkpoints(name, given, statistics.get(name))
            continue
        if not given:
            raise GridBalanceError(f"{name} has no seed. Give at least one.")
        methods[name] = [f"{name}/{number}" for number in range(len(given))]
        own = _alike(name, given, statistics.get(name))
        for seed, run, its_statistics in zip(methods[name], given, own, strict=True):
            if seed in policies:
                raise GridBalanceError(f"{seed} is also the name of a seed of {name}. Rename it.")
            runs[seed] = _checkpoints(seed, run, its_statistics)
    return runs, methods


def _label(name: str, checkpoint: _Checkpoint) -> str:
    return name if checkpoint.steps is None else f"{name} at {checkpoint.steps:,} steps"


def _ready(name: str, checkpoint: _Checkpoint, terms: Submission, scorer: Scorer) -> Any:
    """What the scorer takes for a policy. One that does not fit is refused before any solve."""
    submission = terms.shared_with(checkpoint.policy, checkpoint.vecnormalize)
    try:
        player = submission.player(scorer.codec)
    except GridBalanceError as error:
        raise GridBalanceError(f"{_label(name, checkpoint)}: {error}") from None
    return player if player.external else submission


def _curve(checkpoints: list[_Checkpoint], scores: list[Score]) -> Curve:
    """A score that never settled is no figure, and is left out."""
    return [
        Point(checkpoint.steps, score.regret_usd_per_day, score.regret_ci95)
        for checkpoint, score in zip(checkpoints, scores, strict=True)
        if checkpoint.steps is not None and score.settled
    ]


def _checked_outputs(
    out: PathLike | None, figures: PathLike | None
) -> tuple[Path | None, Path | None]:
    """Before any work, the report and the figures must have a place to go."""
    if out is None and figures is None:
        return None, None
    from exact_dp.reports import output

    page, folder = (None if each is None else Path(each) for each in (out, figures))
    output.check_outputs(output.with_suffixes(page, ".html", ".csv"))
    output.check_figures(folder)
    return page, folder


def compare(
    policies: Mapping[str, Any],
    scenario: ModelLike | Solution | ContinuousSolution | ConstrainedSolution | None = None,
    *,
    env: Any = None,
    deterministic: bool = True,
    continuous: bool | None = None,
    seed: int | None = None,
    days: int | None = None,
    method: str | None = None,
    vecnormalize: Mapping[str, Any] | None = None,
    wrapper: Wrapper | None = None,
    progress: bool | None = None,
    out: PathLike | None = None,
    figures: PathLike | None = None,
) -> Comparison:
    """Score several policies beside the solver's own, over their seeds and their training.

    Args:
        policies: by name. Each is anything that `score` takes, or a mapping from training steps to
            such checkpoints, of which the last is ranked. A list of either is one method's seeds.
        scenario: a built-in name, a path, a `Scenario`, a `Network`, or its solution to save
            solving again. By default it is that of `env`, of a live model's environment, or of one
            of our agents. A `ConstrainedSolution` scores under its limits.
        env: a function that returns the policy's own environment, with all its wrappers.
            GridBalance's own policies ignore it.
        deterministic: False draws the policy's actions at random, as in its training.
        continuous: use `GridBalanceContinuous-v0`. By default, only with a `ContinuousSolution`, or
            if `env` or the policy shows that one. Its optimum is solved once, and cached.
        seed: chooses the sampled weather; 0 by default. All sampled policies use common random
            numbers.
        days: how many days to sample in all; 2,048 by default, and 512 in a network or in one
            long run.
        method: "auto" is exact where the policy allows it, and is the default unless `seed` or
            `days` is given. "exact" refuses to sample. "sampled" plays a policy of your own in one
            long run, and so is right for anything callable.
        vecnormalize: by the policy's name, its `VecNormalize` or the file that it saved; or False
            for none. Seeds and checkpoints each have their own, in a like list or mapping.
        wrapper: in place of `env`, a function that wraps an environment of the scenario.
            GridBalance's own policies ignore it.
        progress: whether to show progress; by default, in a terminal.
        out: an HTML file for the report. A CSV is written beside it.
        figures: a folder for the report's figures, as SVG and PDF.

    Returns:
        A `Comparison`: a `Score` for each, the best first. The seeds of "mine" are named "mine/0"
        and so on. The solver's policy is "optimal", and a continuous grid also has the lattice's,
        "dp". If `policies` has such a name, ours gets " (solver)".
    """
    runs, methods = _runs_and_methods(policies, vecnormalize or {})
    page, folder = _checked_outputs(out, figures)
    terms = Submission(None, env, wrapper, None, deterministic)
    every = [checkpoint.policy for run in runs.values() for checkpoint in run]
    setting = terms.setting(scenario, continuous, every)
    scorer = scorer_for(setting, method, seed, days)
    ready = {name: [_ready(name, c, terms, scorer) for c in run] for name, run in runs.items()}

    scores = scorer.compare({name: run[-1] for name, run in ready.items()}, progress)
    by_name = {score.name: score for score in scores}
    ranked = {name: p if isinstance(p, Player) else p.policy for name, (*_, p) in ready.items()}
    curves = kept_curves(ranked, setting, scores)
    for name, run in runs.items():
        earlier = zip(run[:-1], ready[name], strict=False)
        own = [scorer.score(_label(name, at), policy, progress) for at, policy in earlier]
        if curve := _curve(run, [*own, by_name[name]]):
            curves[name] = curve
    curves = over_seeds(curves, methods)
    if curves:
        shipped = shipped_curves(setting, scores)
        curves |= {name: curve for name, curve in shipped.items() if name not in curves}
    summaries = {}
    for name, members in methods.items():
        if all(by_name[member].settled for member in members):
            seeds = [(record_of(ranked[member]) or {}).get("seed") for member in members]
            summaries[name] = summary_of(name, [by_name[member] for member in members], seeds)

    if page or folder:
        from exact_dp.reports.ranking import ranking_of

        label = Path(scenario).name if isinstance(scenario, str | os.PathLike) else "your scenario"
        found = scores, ranked, list(summaries.values()), curves
        ranking_of(label, scorer, *found, True, progress).write(page, folder)
    return Comparison(scores, summaries, curves, setting)

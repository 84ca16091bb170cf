"""Keep the scores of GridBalance's own policies, for `compare` and the suite alike."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.by_name import BASELINES, NETWORK_BASELINES
from agents.neural.agent import Agent
from exact_dp import Score
from exact_dp.runtime.cache import CacheEntry
from exact_dp.scoring import DP, OPTIMAL, Scorer
from gridbalance_env.support.digests import code_digest

_SOLVERS = "the solver's policy"
_ARRAYS = ("regret_by_period", "regret_by_weather")
_TUPLES = (
    "regret_ci95",
    "episode_return_ci95",
    "notes",
    "optimality_gap_ci95",
    "episode_regret_ci95",
)


def compare_with_cache(scorer: Scorer, policies: Mapping[str, Any]) -> list[Score]:
    """Score what `by_name.gather` returned. A score from the cache has `cached` set."""
    policies = scorer.with_dp(policies, progress=True)
    identities = {name: _identity(scorer, name, policy) for name, policy in policies.items()}
    identities[OPTIMAL] = _SOLVERS
    entries = {name: _entry(scorer, each, True) for name, each in identities.items() if each}
    known = {name: _score(name, kept) for name, entry in entries.items() if (kept := entry.read())}
    scores = scorer.compare(policies, progress=True, known=known)
    for score in scores:
        if score.name in entries and not score.cached:
            _keep(scorer, score, entries[score.name])
    return scores


def score_with_cache(scorer: Scorer, name: str, policy: Any) -> Score:
    """As `compare_with_cache`, for one policy."""
    identity = _SOLVERS if scorer.setting.is_reference(policy) else _identity(scorer, name, policy)
    if not identity:
        return scorer.score(name, policy)
    entry = _entry(scorer, identity, False)
    if kept := entry.read():
        return _score(name, kept)
    score = scorer.score(name, policy)
    _keep(scorer, score, entry)
    return score


def _entry(scorer: Scorer, identity: str, progress: bool) -> CacheEntry:
    setting = scorer.setting
    solution = setting.solved(progress)
    return CacheEntry(
        "scores",
        code_digest(__name__),
        solution.scenario.to_dict(),
        [solution.lower_usd_per_day, solution.upper_usd_per_day],  # a stored one may be looser
        [setting.continuous, scorer.method, scorer.sampling.seed, scorer.sampling.days],
        setting.limited and [setting.limited.limits, setting.limited.shadow_prices],
        identity,
    )


def _keep(scorer: Scorer, score: Score, entry: CacheEntry) -> None:
    """A policy that could have had an exact score may get one next time, with more memory."""
    always_sampled = scorer.setting.continuous or scorer.method == "sampled"
    is_final = score.method == "exact" or always_sampled or score.name == "random"
    if is_final and score.settled:
        entry.write(_plain(score))


def _identity(scorer: Scorer, name: str, policy: Any) -> str | None:
    """What tells one of our policies from every other. Anyone else's has None."""
    if name == DP and scorer.setting.continuous:
        return f"the DP policy of an optimum of {scorer.setting.solution().usd_per_day}"
    if type(policy) is Agent:
        return policy._fingerprint() if policy.repeatable else None
    is_baseline = type(policy).__module__.startswith("agents.baselines.") and name in (
        *BASELINES,
        *NETWORK_BASELINES,
    )
    return name if is_baseline else None


def _plain(score: Score) -> dict[str, Any]:
    arrays = {key: getattr(score, key).tolist() for key in _ARRAYS}
    day = {key: values.tolist() for key, values in score.sample_day.items()}
    return dataclasses.asdict(score) | arrays | {"sample_day": day}


def _score(name: str, kept: dict[str, Any]) -> Score:
    kept |= {key: np.array(kept[key]) for key in _ARRAYS}
    kept |= {key: tuple(kept[key]) for key in _TUPLES if kept[key] is not None}
    day = {key: np.array(values) for key, values in kept["sample_day"].items()}
    kept.update(name=name, sample_day=day, cached=True)
    return Score(**kept)

"""The suite's jobs. Each scores one policy on one grid, wherever it runs."""

import base64
import tempfile
import threading
from pathlib import Path
from typing import Any

import numpy as np

from agents import by_name
from agents.score_cache import score_with_cache
from exact_dp import DeterministicPolicy
from exact_dp.scoring import DP, Scorer, Setting, Submission
from gridbalance_env import Policy, Scenario, assist, load_scenario
from gridbalance_env.assistance.features import Prices, Worth
from gridbalance_env.assistance.margins import Margins
from gridbalance_env.assistance.menu import MENU

_RUN_KEYS = (
    "regret_usd_per_day",
    "regret_ci95",
    "optimality_gap_usd_per_day",
    "optimality_gap_ci95",
    "method",
    "settled",
    "notes",
    "reading",
    "episode_return",
    "episode_regret_usd",
    "episode_regret_ci95",
)
_latest = threading.local()


def _scorer(scenario: Scenario, continuous: bool) -> Scorer:
    """Each thread keeps its last one, since that holds the solutions and the DP policy's run."""
    if getattr(_latest, "key", None) != (scenario, continuous):
        vars(_latest).clear()
        setting = Setting(scenario, continuous)
        if continuous:
            setting.find_optimum(progress=False)
        _latest.scorer = Scorer(setting)
        _latest.key = scenario, continuous
    return _latest.scorer


def figures_of(
    policy: Any, scenario: Scenario, continuous: bool, name: str = "the agent"
) -> dict[str, Any]:
    """One run of `Standings`, and under "grid" what is known of the optimum."""
    scorer = _scorer(scenario, continuous)
    setting = scorer.setting
    score = score_with_cache(scorer, name, policy)
    grid = {"optimum_usd_per_day": (setting.optimum or setting.solution()).usd_per_day}
    if setting.optimum:
        grid["lower_usd_per_day"] = setting.optimum.lower_usd_per_day
        grid["upper_usd_per_day"] = setting.optimum.upper_usd_per_day
    return {key: getattr(score, key) for key in _RUN_KEYS} | {"grid": grid}


def score_baseline(
    scenario: dict[str, Any], name: str, version: int, continuous: bool
) -> dict[str, Any]:
    """A job. `version` is the suite's, so that its results are kept apart from another's."""
    model = load_scenario(scenario)
    policy: Policy
    if name == DP:
        policy = _scorer(model, continuous).setting.solution().continuous_policy
    else:
        policy = by_name.baseline(name, model, continuous=continuous, progress=False)
    return figures_of(policy, model, continuous, name)


def score_control(scenario: dict[str, Any]) -> dict[str, Any]:
    """A job."""
    return figures_of(
        Submission(DeterministicPolicy(control), wrapper=assist), load_scenario(scenario), False
    )


def score_files(
    scenario: dict[str, Any],
    files: list[list[str]],
    wrapped: bool,
    deterministic: bool,
    continuous: bool,
) -> dict[str, Any]:
    """A job. The first of the [name, content] pairs is the agent, and any other its statistics."""
    model = load_scenario(scenario)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name, _ in files]
        for path, (_, content) in zip(paths, files, strict=True):
            path.write_bytes(base64.b64decode(content))
        terms = Submission(None, wrapper=assist if wrapped else None, deterministic=deterministic)
        ((_, policy),) = by_name.agents_at(str(paths[0]), model, continuous, terms)
    return figures_of(policy, model, continuous)


# The assisted track's control: what the wrappers give with no learning at all.
#
# It is written for storage that moves one level a period, as every grid of the suite has.

_START = MENU.index("start what pays")
_STOP = MENU.index("stop what does not pay, and relieve in 3 periods")
_RELEASE, _HOLD, _CHARGE = range(3)


def control(features: np.ndarray) -> np.ndarray:
    """An entry of the menu and a storage move, for a batch of `assist`'s features."""
    margins = Margins(*features.T[: len(Margins._fields)])
    worth = Worth(*features.T[-len(Worth._fields + Prices._fields) : -len(Prices._fields)])
    prices = Prices(*features.T[-len(Prices._fields) :])

    order = np.where(worth.start_gain > 0, _START, _STOP)
    pumps = ((prices.pumping < 0) & (margins.charge_below_full > 0)) | (prices.pumping_far < 0)
    move = np.select([pumps, prices.releasing < 0], [_CHARGE, _RELEASE], _HOLD)
    return np.stack([order, move], axis=-1)

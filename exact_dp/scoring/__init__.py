"""Turn any policy into a `Score`.

Other packages use the names below, and none of the modules:

    Submission(policy, env, ...).setting(scenario)  ->  Setting, the scenario and its solution
    Submission(policy, env, ...).player(codec)      ->  Player, which plays and replays the policy
    Scorer(setting).score(name, submission)         ->  Score
"""

from exact_dp.scoring.curves import kept_curves, over_seeds
from exact_dp.scoring.operation import operation
from exact_dp.scoring.player import ImpureError, Player
from exact_dp.scoring.policies import DeterministicPolicy
from exact_dp.scoring.record_regret import RegretMeter
from exact_dp.scoring.result import daily_figures, unused_name
from exact_dp.scoring.sb3 import is_sb3_model
from exact_dp.scoring.scorer import DP, OPTIMAL, Scorer
from exact_dp.scoring.seeds import SeedSummary, summary_of
from exact_dp.scoring.setting import Setting
from exact_dp.scoring.submission import Submission

__all__ = [
    "DP",
    "OPTIMAL",
    "DeterministicPolicy",
    "ImpureError",
    "Player",
    "RegretMeter",
    "Scorer",
    "SeedSummary",
    "Setting",
    "Submission",
    "daily_figures",
    "is_sb3_model",
    "kept_curves",
    "operation",
    "over_seeds",
    "summary_of",
    "unused_name",
]

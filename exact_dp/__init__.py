"""The exact solvers, exact policy evaluation, and scores for any policy."""

from typing import TYPE_CHECKING

from exact_dp import aliases
from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.discounted import DiscountedSolution
from exact_dp.evaluation.breakdown import Evaluation, evaluate
from exact_dp.evaluation.distribution import StateDistribution
from exact_dp.evaluation.matrices import TabularMDP, tabular
from exact_dp.evaluation.operation import Operation, operation
from exact_dp.evaluation.values import PolicyValues
from exact_dp.horizon import HorizonSolution, solve_horizon
from exact_dp.iteration import ConvergenceError
from exact_dp.loading import load, load_horizon
from exact_dp.scoring.api import compare, regret_callback, score
from exact_dp.scoring.boundary.inference import InferenceWarning
from exact_dp.scoring.declared import DeterministicPolicy, RecurrentPolicy, StochasticPolicy
from exact_dp.scoring.record_regret import RecordRegret
from exact_dp.scoring.result import Score
from exact_dp.scoring.returns import episode_return, policy_values, state_distribution
from exact_dp.solution import Solution
from exact_dp.solver import solve
from gridbalance_env.support.aliases import lazy_names
from gridbalance_env.support.versions import __version__ as __version__

if TYPE_CHECKING:
    from exact_dp.aliases import Battery, Study, Valuation, paper, sweep, value

__all__ = [
    "Battery",
    "ContinuousSolution",
    "ConvergenceError",
    "DeterministicPolicy",
    "DiscountedSolution",
    "Evaluation",
    "HorizonSolution",
    "InferenceWarning",
    "Operation",
    "PolicyValues",
    "RecordRegret",
    "RecurrentPolicy",
    "Score",
    "Solution",
    "StateDistribution",
    "StochasticPolicy",
    "Study",
    "TabularMDP",
    "Valuation",
    "compare",
    "episode_return",
    "evaluate",
    "load",
    "load_horizon",
    "operation",
    "paper",
    "policy_values",
    "regret_callback",
    "score",
    "solve",
    "solve_horizon",
    "state_distribution",
    "sweep",
    "tabular",
    "value",
]
__getattr__, __dir__ = lazy_names(__name__, dict.fromkeys(aliases.__all__, aliases.__name__))

"""The exact solvers, exact policy evaluation, and scores for any policy."""

from exact_dp.comparison import Comparison, compare
from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.discounted import DiscountedSolution
from exact_dp.evaluation.breakdown import Evaluation, evaluate
from exact_dp.evaluation.distribution import StateDistribution
from exact_dp.evaluation.matrices import TabularMDP, tabular
from exact_dp.evaluation.values import PolicyValues
from exact_dp.horizon import HorizonSolution, solve_horizon
from exact_dp.iteration import ConvergenceError
from exact_dp.limits.solution import ConstrainedSolution
from exact_dp.loading import load
from exact_dp.pareto import ParetoFront, pareto_front
from exact_dp.scoring.api import regret_callback, score
from exact_dp.scoring.operation import Operation, operation
from exact_dp.scoring.policies import DeterministicPolicy, RecurrentPolicy, StochasticPolicy
from exact_dp.scoring.record_regret import RecordRegret
from exact_dp.scoring.result import Score
from exact_dp.scoring.returns import episode_return, policy_values, state_distribution
from exact_dp.scoring.seeds import SeedSummary
from exact_dp.solution import Solution
from exact_dp.solving import solve
from gridbalance_env.support.versions import __version__ as __version__

__all__ = [
    "Comparison",
    "ConstrainedSolution",
    "ContinuousSolution",
    "ConvergenceError",
    "DeterministicPolicy",
    "DiscountedSolution",
    "Evaluation",
    "HorizonSolution",
    "Operation",
    "ParetoFront",
    "PolicyValues",
    "RecordRegret",
    "RecurrentPolicy",
    "Score",
    "SeedSummary",
    "Solution",
    "StateDistribution",
    "StochasticPolicy",
    "TabularMDP",
    "compare",
    "episode_return",
    "evaluate",
    "load",
    "operation",
    "pareto_front",
    "policy_values",
    "regret_callback",
    "score",
    "solve",
    "solve_horizon",
    "state_distribution",
    "tabular",
]

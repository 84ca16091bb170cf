"""The exact solver, and what rests on it: scores for any policy, and studies of many cases."""

from exact_dp.discounted import DiscountedSolution
from exact_dp.horizon import HorizonSolution, load_horizon, solve_horizon
from exact_dp.iteration import ConvergenceError
from exact_dp.loading import load
from exact_dp.scoring.api import compare, episode_return, regret_callback, score
from exact_dp.scoring.evaluation import Evaluation, evaluate
from exact_dp.scoring.record_regret import RecordRegret
from exact_dp.scoring.result import Score
from exact_dp.solution import Solution
from exact_dp.solver import solve
from exact_dp.studies.paper import Study, paper
from exact_dp.studies.sweeps import sweep
from exact_dp.studies.valuation.api import value
from exact_dp.studies.valuation.battery import Battery
from exact_dp.studies.valuation.result import Valuation

__all__ = [
    "Battery",
    "ConvergenceError",
    "DiscountedSolution",
    "Evaluation",
    "HorizonSolution",
    "RecordRegret",
    "Score",
    "Solution",
    "Study",
    "Valuation",
    "compare",
    "episode_return",
    "evaluate",
    "load",
    "load_horizon",
    "paper",
    "regret_callback",
    "score",
    "solve",
    "solve_horizon",
    "sweep",
    "value",
]

"""GridBalance's exact solver."""

from exact_dp.evaluation import Evaluation, evaluate
from exact_dp.horizon import HorizonSolution, solve_horizon
from exact_dp.solution import Solution, load
from exact_dp.solver import ConvergenceError, solve

__all__ = [
    "ConvergenceError",
    "Evaluation",
    "HorizonSolution",
    "Solution",
    "evaluate",
    "load",
    "solve",
    "solve_horizon",
]

"""GridBalance's exact solver."""

from exact_dp.cases import sweep
from exact_dp.evaluation import Evaluation, evaluate
from exact_dp.horizon import HorizonSolution, load_horizon, solve_horizon
from exact_dp.solution import Solution, load
from exact_dp.solver import ConvergenceError, solve
from exact_dp.study import Study, paper

__all__ = [
    "ConvergenceError",
    "Evaluation",
    "HorizonSolution",
    "Solution",
    "Study",
    "evaluate",
    "load",
    "load_horizon",
    "paper",
    "solve",
    "solve_horizon",
    "sweep",
]

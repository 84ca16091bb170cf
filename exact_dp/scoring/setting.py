"""The scenario and the environment in which policies are scored."""

import functools
from typing import Any

import numpy as np

from exact_dp.base_solution import BaseSolution
from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.limits.solution import ConstrainedSolution
from exact_dp.runtime.shipped import shipped_optimum
from exact_dp.solution import Solution, long_run_solution
from exact_dp.solving import solve
from gridbalance_env.scenario.catalog import ModelLike, load_model, load_scenario
from gridbalance_env.scenario.network import Network
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError


class Setting:
    """A scenario, the lattice or the continuous environment, and the solution once it is needed.

    Attributes:
        optimum: the continuous model's solution, once it has been given or found.
        limited: the solution under limits, if one was given. Regrets are then measured from it.
    """

    def __init__(self, scenario: ModelLike | BaseSolution, continuous: bool = False) -> None:
        self._solution = None
        self.optimum: ContinuousSolution | None = None
        self.limited: ConstrainedSolution | None = None
        if isinstance(scenario, ConstrainedSolution):
            if continuous:
                raise GridBalanceError(
                    "Limits are for the lattice. Score a policy of GridBalance-v0 under them."
                )
            self.limited = scenario
            scenario = scenario.scenario
        elif isinstance(scenario, ContinuousSolution):
            if not continuous and not isinstance(scenario.scenario, Network):
                raise GridBalanceError(
                    "A continuous solution is for GridBalanceContinuous-v0. For the lattice, give "
                    "the scenario or its lattice solution."
                )
            scenario.check_usable()
            self.optimum = scenario
            scenario = scenario.scenario
        elif isinstance(scenario, BaseSolution):
            self._solution = long_run_solution(scenario)
            scenario = scenario.scenario
        self.scenario: Any = load_model(scenario)  # a `Scenario` or a `Network`
        self.is_network = isinstance(self.scenario, Network)
        self.continuous = continuous or self.is_network

    @functools.cached_property
    def codec(self) -> Codec:
        """The environment's observations and actions."""
        return Codec(self.scenario, self.continuous)

    def solution(self, progress: bool | None = None) -> Solution:
        """The solution that was given. Otherwise the first call solves the scenario."""
        if self.limited:
            return long_run_solution(self.limited)  # which refuses it
        if self._solution is None:
            self._solution = solve(load_scenario(self.scenario), progress=progress)
        return self._solution

    def solved(self, progress: bool | None = None) -> Any:
        """The solution of any kind whose `usd_per_day` the regrets are measured from."""
        if self.continuous:
            return self.find_optimum(progress)
        return self.limited or self.solution(progress)

    def yardstick(self) -> tuple[Solution, np.ndarray | None]:
        """The lattice's solution whose advantages are charged, and the objective that it has."""
        if not self.limited:
            return self.solution(), None
        dual = self.limited._dual
        return Solution(self.scenario, dual.lower, dual.upper, 0, 0.0, dual.table), dual.objective

    def find_optimum(self, progress: bool | None = None) -> ContinuousSolution:
        """Solve the continuous model, unless its solution was given or is shipped."""
        if self.optimum is None and (path := shipped_optimum(self.scenario)):
            self.optimum = ContinuousSolution._read(path, self.scenario)
        if self.optimum is None:
            self.optimum = solve(self.scenario, continuous=True, progress=progress)
        return self.optimum

    def is_reference(self, policy: object) -> bool:
        """Whether this is the solver's own policy."""
        if self.limited:  # whose policy takes work to make
            return policy is vars(self.limited).get("policy", self)
        solution = self.optimum if self.continuous else self._solution
        return solution is not None and policy is solution.policy

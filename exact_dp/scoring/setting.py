"""The scenario and the environment in which policies are scored."""

import functools
from typing import Any

from exact_dp.base_solution import BaseSolution
from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.runtime.shipped import shipped_optimum
from exact_dp.solution import Solution, long_run_solution
from exact_dp.solver import solve
from gridbalance_env.scenario.catalog import ModelLike, load_model, load_scenario
from gridbalance_env.scenario.network import Network
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError


class Setting:
    """A scenario, the lattice or the continuous environment, and the solution once it is needed.

    Attributes:
        optimum: the continuous model's solution, once it has been given or found.
    """

    def __init__(self, scenario: ModelLike | BaseSolution, continuous: bool = False) -> None:
        self._solution = None
        self.optimum: ContinuousSolution | None = None
        if isinstance(scenario, ContinuousSolution):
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
        if self._solution is None:
            self._solution = solve(load_scenario(self.scenario), progress=progress)
        return self._solution

    def find_optimum(self, progress: bool | None = None) -> ContinuousSolution:
        """Solve the continuous model, unless its solution was given or is shipped."""
        if self.optimum is None and (path := shipped_optimum(self.scenario)):
            self.optimum = ContinuousSolution._read(path, self.scenario)
        if self.optimum is None:
            self.optimum = solve(self.scenario, continuous=True, progress=progress)
        return self.optimum

    def is_reference(self, policy: object) -> bool:
        """Whether this is the solver's own policy."""
        solution = self.optimum if self.continuous else self._solution
        return solution is not None and policy is solution.policy

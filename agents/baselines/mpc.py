"""Model-predictive control: a rolling linear program over the expected forecast."""

import copy
import itertools
from typing import Any, NamedTuple, Self

import highspy
import numpy as np

from agents.baselines.tuning_cache import TUNING_SEED, cached_tuning, in_parallel
from exact_dp.runtime.progress import Report
from gridbalance_env import GridBalanceError
from gridbalance_env.model import costs, physics
from gridbalance_env.model.linear_program import DispatchProgram
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.dynamics import COMMITTED
from gridbalance_env.simulation.info import COST
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.simulation.rollout import begin, play
from gridbalance_env.simulation.simulator import Simulator

_HORIZON = 48
_END_SHARE = 0.6
_RESERVES = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0)  # those that tuning tries
_TUNING_STREAMS = 24
_TUNING_PERIODS = 144


class Plan(NamedTuple):
    """The least cost, and the first period's order in blocks and move in steps."""

    cost_usd: float
    order: float
    move: float


class RollingProgram:
    """A short program in HiGHS. Each solve starts from the last one's basis."""

    def __init__(self, program: DispatchProgram) -> None:
        self._program = program
        matrix = program.matrix
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._rows, self._columns = (np.arange(size, dtype=np.int32) for size in matrix.shape)
        self._zeros = np.zeros(len(self._columns))
        free = np.full(len(self._rows), np.inf)
        self._highs.addVars(len(self._columns), self._zeros, self._zeros)
        self._highs.changeColsCost(len(self._columns), self._columns, program.cost)
        self._highs.addRows(
            len(free), -free, free, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )

    def solve(
        self,
        plant: np.ndarray,
        demand_gw: np.ndarray,
        renewable_gw: np.ndarray,
        reserve_gw: np.ndarray | float = 0.0,
    ) -> Plan:
        """Plan from (committed, up, down, level)."""
        program = self._program
        highs = self._highs
        grid = self._program.grid
        upper = program.row_limits(plant, demand_gw - renewable_gw, reserve_gw)
        highs.changeRowsBounds(
            len(upper), self._rows, np.where(self._rows < program.equalities, upper, -np.inf), upper
        )
        upper = program.column_limits(demand_gw, renewable_gw)
        highs.changeColsBounds(len(upper), self._columns, self._zeros, upper)
        # A basis can be ill-conditioned: `foresight.py` says why. The last resort needs none.
        for solver in "simplex", "simplex", "ipm":
            highs.setOptionValue("solver", solver)
            highs.run()
            if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
                break
            highs.clearSolver()
        else:
            raise GridBalanceError(
                f"HiGHS stopped with status {status.name}. Check the scenario for extreme prices."
            )
        first_values = highs.getSolution().col_value[:: program.periods]
        first = dict(zip(program.columns, first_values, strict=True))
        order = (first["start"] - first["stop"]) / grid.block_gw
        draw_gw = first["charge"] * grid.charge_gw - first["release"] * grid.release_gw
        move = physics.move_for(grid, draw_gw)
        return Plan(highs.getObjectiveValue() * program.unit_usd, order, move)


class ModelPredictive(StatePolicy):
    """Plan 12 hours ahead on expected demand and renewables, and carry out the first period.

    Like an operator, it keeps a reserve above minimum load: `reserve` standard deviations of the
    forecast's error. Without one it would plan to run exactly where any surprise is fined.
    """

    repeatable = False  # among equally good plans, the solver's choice depends on its last basis

    def __init__(self, codec: Codec, reserve: float) -> None:
        super().__init__(codec)
        self.reserve = reserve
        weather = codec.weather
        self._program = DispatchProgram(codec.grid, _HORIZON, 2, _END_SHARE)
        firm = costs.firm_gw(codec.grid, weather.demand_gw, weather.renewable_gw)
        variance = weather.forecast(firm**2, _HORIZON) - weather.forecast(firm, _HORIZON) ** 2
        self._forecast = np.array(
            [
                weather.forecast(weather.demand_gw, _HORIZON),
                weather.forecast(weather.renewable_gw, _HORIZON),
                reserve * np.sqrt(np.maximum(variance, 0)),
            ]
        )
        self._programs: list[RollingProgram] = []  # one for each stream, to reuse its basis

    def __getstate__(self) -> dict[str, Any]:
        """A copy begins without programs, and so without bases."""
        return vars(self) | {"_programs": []}

    def fresh(self) -> Self:
        """A copy that has solved nothing yet."""
        return copy.copy(self)

    def choose(self, state: State) -> np.ndarray:
        """Solve one program for each state."""
        count = len(state.period)
        plants = np.array(state[:4]).T
        while len(self._programs) < count:
            self._programs.append(RollingProgram(self._program))
        weather_states, weights = self.codec.weather.corners(state.positions)
        choice = np.empty((count, 2))
        for i, program in enumerate(self._programs[:count]):
            demand, renewable, reserve = (
                weights[i] @ self._forecast[:, state.period[i], weather_states[i]]
            )
            demand = np.maximum(demand + state.demand_gw[i] - demand[0], 0)
            renewable = np.maximum(renewable + state.renewable_gw[i] - renewable[0], 0)
            choice[i] = program.solve(plants[i], demand, renewable, reserve)[1:]
        return choice


def _tune(codec: Codec, report: Report) -> list[float]:
    """The reserve of least plain simulated cost. Candidates use common random numbers."""
    steps_done = itertools.count(1)

    def cost(reserve: float) -> float:
        simulator = Simulator(_TUNING_STREAMS, codec.continuous, codec.scenario)
        begin(simulator, TUNING_SEED)
        total = 0.0
        for _, _, info in play(ModelPredictive(codec, reserve), simulator, _TUNING_PERIODS):
            total += info[COST].sum()
            report("Tuning MPC's reserve", next(steps_done) / (_TUNING_PERIODS * len(_RESERVES)))
        # Cycling is charged at shutdown, as in the rule's tuning, so that the end is not favoured.
        return total - codec.grid.start_usd * simulator.plant[COMMITTED].sum()

    return [_RESERVES[int(np.argmin(in_parallel(cost, _RESERVES)))]]


def tuned_mpc(codec: Codec, report: Report) -> ModelPredictive:
    """MPC for one scenario and environment."""
    return ModelPredictive(codec, *cached_tuning("mpc", codec, lambda: _tune(codec, report)))

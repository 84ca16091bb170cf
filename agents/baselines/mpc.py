"""Model-predictive control: a rolling linear program over the expected forecast."""

import copy
import itertools
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple, Self

import highspy
import numpy as np
from scipy import sparse

from agents.baselines.tuning import TUNING_SEED, cached_tuning
from exact_dp.runtime.progress import Report
from gridbalance_env import GridBalanceError
from gridbalance_env.model import costs, physics, power_flow
from gridbalance_env.model.linear_program import DispatchProgram
from gridbalance_env.model.system import System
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
    """The least cost, and the first period's choice: each zone's order and move, then the flows."""

    cost_usd: float
    choice: np.ndarray


class RollingProgram:
    """A short program in HiGHS. Each solve starts from the last one's basis.

    It is the zones' own programs side by side, with a flow for each line and period in their
    power balances, and Kirchhoff's voltage law for each loop and period.
    """

    def __init__(self, programs: Sequence[DispatchProgram], system: System) -> None:
        self._programs = programs
        periods = programs[0].periods
        flows = []
        for program, signs in zip(programs, system.wiring.incidence, strict=True):
            balance = sparse.eye_array(program.matrix.shape[0]).tocsc()[
                :, program.rows_of("balance")
            ]
            flows.append(sparse.kron(-signs[None], balance))
        own = sparse.block_diag([program.matrix for program in programs])
        laws = power_flow.voltage_laws(system.wiring, system.reactance)
        loops = sparse.kron(sparse.coo_array(laws), sparse.eye_array(periods))
        matrix = sparse.block_array([[own, sparse.vstack(flows)], [None, loops]], format="csr")
        self._loop_limits = np.zeros(loops.shape[0])
        self._flow_gw = system.line_gw.repeat(periods)
        self._unit_usd = programs[0].unit_usd
        cost = [program.cost * program.unit_usd / self._unit_usd for program in programs]
        self._is_equality = np.concatenate(
            [np.arange(p.matrix.shape[0]) < p.equalities for p in programs]
            + [self._loop_limits == 0]
        )
        self._rows, self._columns = (np.arange(size, dtype=np.int32) for size in matrix.shape)
        self._lower = np.append(np.zeros(own.shape[1]), -self._flow_gw)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        free = np.full(len(self._rows), np.inf)
        count = len(self._columns)
        self._highs.addVars(count, self._lower, self._lower)
        self._highs.changeColsCost(count, self._columns, np.concatenate([*cost, 0 * self._flow_gw]))
        self._highs.addRows(
            len(free), -free, free, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )

    def solve(
        self,
        plants: np.ndarray,
        demand_gw: np.ndarray,
        renewable_gw: np.ndarray,
        reserve_gw: np.ndarray,
    ) -> Plan:
        """Plan from each zone's (committed, up, down, level). The powers are (zones, periods)."""
        highs = self._highs
        rows, columns = [], []
        for zone, program in enumerate(self._programs):
            net_gw = demand_gw[zone] - renewable_gw[zone]
            rows.append(
                program.row_limits(plants[4 * zone : 4 * zone + 4], net_gw, reserve_gw[zone])
            )
            columns.append(program.column_limits(demand_gw[zone], renewable_gw[zone]))
        upper = np.concatenate([*rows, self._loop_limits])
        lower = np.where(self._is_equality, upper, -np.inf)
        highs.changeRowsBounds(len(upper), self._rows, lower, upper)
        upper = np.concatenate([*columns, self._flow_gw])
        highs.changeColsBounds(len(upper), self._columns, self._lower, upper)
        # A basis can be ill-conditioned: `replaying.py` says why. The last resort needs none.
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
        return Plan(highs.getObjectiveValue() * self._unit_usd, self._first_choice())

    def _first_choice(self) -> np.ndarray:
        values = iter(self._highs.getSolution().col_value[:: self._programs[0].periods])
        choice = []
        for program in self._programs:
            grid = program.grid
            first = dict(zip(program.columns, values, strict=False))
            draw_gw = first["charge"] * grid.charge_gw - first["release"] * grid.release_gw
            choice += [
                (first["start"] - first["stop"]) / grid.block_gw,
                physics.move_for(grid, draw_gw),
            ]
        return np.array([*choice, *values])


class ModelPredictive(StatePolicy):
    """Plan 12 hours ahead on expected demand and renewables, and carry out the first period.

    Like an operator, it keeps a reserve above minimum load: `reserve` standard deviations of the
    forecast's error. Without one it would plan to run exactly where any surprise is fined. In a
    network it plans all zones and flows together, and each zone keeps its own reserve.
    """

    repeatable = False  # among equally good plans, the solver's choice depends on its last basis

    def __init__(self, codec: Codec, reserve: float) -> None:
        super().__init__(codec)
        self.reserve = reserve
        self._system = system = codec.system
        self._zones = [DispatchProgram(grid, _HORIZON, 2, _END_SHARE) for grid in system.grids]
        forecasts = []
        for grid, weather in zip(system.grids, system.weathers, strict=True):
            firm = costs.firm_gw(grid, weather.demand_gw, weather.renewable_gw)
            tables = weather.demand_gw, weather.renewable_gw, firm, firm**2
            demand, renewable, mean, square = (weather.forecast(each, _HORIZON) for each in tables)
            forecasts.append(
                [demand, renewable, reserve * np.sqrt(np.maximum(square - mean**2, 0))]
            )
        self._forecast = np.swapaxes(forecasts, 0, 1)  # (3, zones, periods, weather, horizon)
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
        while len(self._programs) < count:
            self._programs.append(RollingProgram(self._zones, self._system))
        weather_states, weights = self.codec.weather.corners(state.positions)
        choice = np.empty((count, len(self.codec.reach)))
        for i, plants in enumerate(state.plants):
            ahead = weights[i] @ self._forecast[:, :, state.period[i]][:, :, weather_states[i]]
            now = np.reshape([state.demand_gw[i], state.renewable_gw[i]], (2, -1, 1))
            demand, renewable = ahead[:2] + now - ahead[:2, :, :1]
            if not self.codec.is_network:  # a zone's load may be negative
                demand = demand.clip(0)
            choice[i] = self._programs[i].solve(plants, demand, renewable.clip(0), ahead[2]).choice
        return choice


def _tune(codec: Codec, report: Report, pool: Executor) -> list[float]:
    """The reserve of least plain simulated cost. Candidates use common random numbers."""
    steps_done = itertools.count(1)

    def cost(reserve: float) -> float:
        simulator = Simulator(max(_TUNING_STREAMS // codec.zones, 1), codec.continuous, codec)
        begin(simulator, TUNING_SEED)
        total = 0.0
        for _, _, info in play(ModelPredictive(codec, reserve), simulator, _TUNING_PERIODS):
            total += info[COST].sum()
            report("Tuning MPC's reserve", next(steps_done) / (_TUNING_PERIODS * len(_RESERVES)))
        # Cycling is charged at shutdown, as in the rule's tuning, so that the end is not favoured.
        start_usd = [grid.start_usd for grid in codec.system.grids]
        return total - start_usd @ simulator.plant[COMMITTED::4].sum(axis=1)

    return [_RESERVES[int(np.argmin(list(pool.map(cost, _RESERVES))))]]


def tuned_mpc(codec: Codec, report: Report) -> ModelPredictive:
    """MPC for one scenario and environment."""
    return ModelPredictive(
        codec, *cached_tuning("mpc", codec, lambda pool: _tune(codec, report, pool))
    )

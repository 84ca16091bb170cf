"""The lattice's Markov decision process as matrices, for other people's solvers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from exact_dp.evaluation.sizes import check_size
from exact_dp.evaluation.stochastic_chain import start_of
from exact_dp.evaluation.transitions import Choices, Lattice
from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.scenario.catalog import ScenarioLike, load_scenario
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.probabilities import action_count
from gridbalance_env.support.memory import check_fits

MOST_PAIRS = 5_000_000  # of a state and an action
_ENTRY_BYTES = 24  # a probability and its column, held twice while the periods are joined


@dataclass(frozen=True, eq=False)
class TabularMDP:
    """What `tabular` returns. The actions are numbered as `FlatAction` numbers them.

    Attributes:
        scenario: the scenario that it describes.
        observations: (states, fields), as `GridBalance-v0` shows each state.
        rewards: (states, actions), in the environment's units.
        transitions: a SciPy CSR array of (states * actions, states). The row of state s and action
            a is s * actions + a. An infeasible action has the row of the one that it is clipped to.
        start: (states,), the probability of each state at the default start.
    """

    scenario: Scenario = field(repr=False)
    observations: np.ndarray
    rewards: np.ndarray
    transitions: sparse.csr_array
    start: np.ndarray
    _lattice: Lattice = field(repr=False)

    def index(self, observation: Any) -> Any:
        """Find the number of an observed state.

        Args:
            observation: one observation of `GridBalance-v0`, or a batch.

        Returns:
            Its row in `observations`, or an array of those.
        """
        lattice = self._lattice
        state = lattice.codec.decode_exactly(observation)
        shape = self.scenario.periods, lattice.cells, lattice.weather_states
        index = np.ravel_multi_index((state.period, lattice.cells_of(state), state.weather), shape)
        return int(index[0]) if np.ndim(observation) == 1 else index


def _pairs(scenario: Scenario) -> int:
    moves = 2 * scenario.storage.max_steps + 1 if scenario.storage else 1
    return scenario.states * (2 * scenario.fleet.levels - 1) * moves


def _one_period(lattice: Lattice, period: int) -> tuple[np.ndarray, sparse.csr_array]:
    """One period's rows of the costs and of the transitions."""
    actions = action_count(lattice.codec.action_space())
    cells = np.arange(lattice.cells)
    states = lattice.cells * lattice.weather_states
    each = [lattice.choices(period, cells, np.tile(row, (states, 1))) for row in np.eye(actions)]
    choices = Choices(*map(np.concatenate, zip(*each, strict=True)))
    by_state = np.arange(actions * states).reshape(actions, states).T.ravel()
    acting = lattice.acting(choices, cells, lattice.cells)[by_state]
    step = lattice.whole_step(acting, lattice.rounding)
    step.sort_indices()

    periods = lattice.codec.scenario.periods
    columns = step.indices + (period + 1) % periods * states
    rows = sparse.csr_array((step.data, columns, step.indptr), (len(by_state), periods * states))
    return choices.usd[by_state].reshape(states, actions), rows


def tabular(scenario: ScenarioLike = "small") -> TabularMDP:
    """Write out the Markov decision process of `GridBalance-v0`.

    Args:
        scenario: a built-in name, a path or a `Scenario`, with at most five million pairs of a
            state and an action.

    Returns:
        The `TabularMDP`.

    Example:
        >>> import exact_dp
        >>> mdp = exact_dp.tabular("small")
        >>> mdp.rewards.shape, mdp.transitions.shape
        ((37800, 27), (1020600, 37800))
    """
    model = load_scenario(scenario)
    check_size("tabular", model, _pairs, MOST_PAIRS, "pairs of a state and an action")
    lattice = Lattice(Codec(model))
    weather = lattice.codec.weather
    successors = lattice.rounding.nnz / lattice.cells
    for matrix in weather.matrices:
        successors *= np.count_nonzero(matrix) / len(matrix)
    check_fits(
        "The transition matrix", _ENTRY_BYTES * _pairs(model) * successors, "Use fewer levels"
    )

    periods = range(model.periods)
    usd, rows = zip(*(_one_period(lattice, period) for period in periods), strict=True)
    observations = [lattice.observations(period, np.arange(lattice.cells)) for period in periods]
    start = np.zeros((model.periods, lattice.cells, lattice.weather_states))
    first = start_of(lattice)
    start[first.period, first.cells, first.weather] = first.probabilities
    return TabularMDP(
        model,
        np.vstack(observations),
        REWARD_PER_USD * np.vstack(usd),
        sparse.vstack(rows, format="csr"),
        start.ravel(),
        lattice,
    )

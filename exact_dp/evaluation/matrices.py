"""The lattice's Markov decision process as matrices, for other people's solvers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from exact_dp.evaluation.asking import BatchedPolicy, answers_of, states_of
from exact_dp.evaluation.chain import PolicyChain
from exact_dp.evaluation.exact import forward_pass
from exact_dp.evaluation.sizes import check_size
from exact_dp.kernels.layout import numbers_of, table_shape
from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.scenario.catalog import ScenarioLike, load_scenario
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.probabilities import action_count, unflattened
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
    _codec: Codec = field(repr=False)

    def index(self, observation: Any) -> Any:
        """Find the number of an observed state.

        Args:
            observation: one observation of `GridBalance-v0`, or a batch.

        Returns:
            Its row in `observations`, or an array of those.
        """
        state = self._codec.decode_exactly(observation)
        shape = (*table_shape(self.scenario)[:2], len(self._codec.weather.stationary))
        index = numbers_of(self._codec.grid, shape, state[:4], state.weather)
        index += state.period * np.prod(shape)
        return int(index[0]) if np.ndim(observation) == 1 else index


def _pairs(scenario: Scenario) -> int:
    moves = 2 * scenario.storage.max_steps + 1 if scenario.storage else 1
    return scenario.states * (2 * scenario.fleet.levels - 1) * moves


def _one_period(
    chain: PolicyChain, codec: Codec, period: int
) -> tuple[np.ndarray, sparse.csr_array]:
    """One period's rows of the costs and of the transitions."""
    states = chain.every_state()
    chance = chain.chance(states, states)
    space = codec.action_space()
    usd = []
    steps = []
    for action in unflattened(np.arange(action_count(space)), space):
        chain.answers = answers_of(_always(codec, action), chain.flow)
        acting = chain.acting(period, states)
        usd.append(acting.usd)
        steps.append(acting.matrix @ chance[np.searchsorted(states, acting.after)])

    by_state = np.arange(len(steps) * len(states)).reshape(len(steps), -1).T.ravel()
    step = sparse.vstack(steps, format="csr")[by_state]
    step.sort_indices()
    periods = codec.scenario.periods
    columns = step.indices + (period + 1) % periods * len(states)
    shape = len(by_state), periods * len(states)
    return np.column_stack(usd), sparse.csr_array((step.data, columns, step.indptr), shape)


def _always(codec: Codec, action: np.ndarray) -> BatchedPolicy:
    return BatchedPolicy(codec, lambda obs: np.tile(action, (len(obs), 1)))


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
    codec = Codec(model)
    periods = range(model.periods)
    with forward_pass(codec, linear=True) as flow:
        chain = PolicyChain(flow, answers_of(_always(codec, np.zeros(2)), flow))
        states = chain.every_state()
        successors = chain.rounding.nnz * chain.weather.nnz / len(states)
        size = _ENTRY_BYTES * _pairs(model) * successors
        check_fits("The transition matrix", size, "Use fewer levels")
        usd, rows = zip(*(_one_period(chain, codec, period) for period in periods), strict=True)

    plants, weather = states_of(flow.fleets, flow.shape, states)
    numbers, probabilities = chain.states_of(flow.start())
    start = np.zeros(model.states)
    start[np.searchsorted(states, numbers)] = probabilities
    return TabularMDP(
        model,
        np.vstack([codec.encode(plants, period, weather) for period in periods]),
        REWARD_PER_USD * np.vstack(usd),
        sparse.vstack(rows, format="csr"),
        start,
        codec,
    )

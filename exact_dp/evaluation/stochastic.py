"""The long run and the episodes of a stochastic policy without memory, without sampling."""

import itertools
import math

import numpy as np

from exact_dp.evaluation import direct
from exact_dp.evaluation.charging import Itinerary, Visits
from exact_dp.evaluation.linear import approximate_solution
from exact_dp.evaluation.runs import UNSETTLED, Run
from exact_dp.evaluation.stochastic_chain import Probabilities, StochasticChain, start_of
from exact_dp.iteration import ConvergenceError
from exact_dp.kernels import layout
from exact_dp.kernels.flow import ForwardPass
from exact_dp.kernels.threads import Team
from exact_dp.runtime.progress import Report
from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.info import info_keys
from gridbalance_env.simulation.simulator import EPISODE_PERIODS

_MOST_ERROR = 1e-8  # of the cost


def stochastic_costs_usd(
    codec: Codec, policy: Probabilities, steps: int, state: State | None
) -> np.ndarray:
    """The expected cost of each of the first steps, from one state or from the default start."""
    chain = StochasticChain(codec, policy)
    start = start_of(chain.lattice, state)
    chain.explore(start, steps)
    return chain.costs_usd(start, steps)


def _certified_limit(chain: StochasticChain, first: np.ndarray) -> tuple[np.ndarray, float] | None:
    """A stationary distribution of period 0, and the most that its cost is wrong by, as a share.

    For any values, the least and the greatest change over a cycle bound the average cost from every
    start, whatever the recurrent classes. A solution of Poisson's equation makes the two meet.
    Returns None if they do not: the classes then differ in cost, or the chain mixes too slowly.
    """
    usd = chain.back_up_cycle(np.zeros(len(first)), 1.0, costs=True)
    values = approximate_solution(lambda v: v - chain.back_up_cycle(v, 1.0, False) + first @ v, usd)
    change = chain.back_up_cycle(values, 1.0, costs=True) - values
    scale = max(abs(change).max(), 1.0)
    round_off = np.finfo(float).eps * len(chain.steps) * abs(values).max()
    if not np.ptp(change) + round_off <= _MOST_ERROR * scale:
        return None

    limit = approximate_solution(lambda p: p - chain.advance_cycle(p) + first * p.sum(), first)
    limit = limit.clip(min=0) / limit.clip(min=0).sum()
    moved = abs(chain.advance_cycle(limit) - limit).sum()
    error = (abs(change - limit @ usd).max() + round_off) / scale
    return (limit, error) if max(error, moved) <= _MOST_ERROR else None


def _limit(chain: StochasticChain, first: np.ndarray) -> tuple[np.ndarray, float]:
    """As `_certified_limit`, or else by a direct solve of every recurrent class."""
    if found := _certified_limit(chain, first):
        return found
    if max(step.usd.size for step in chain.steps) > direct.MOST_STATES:
        raise ConvergenceError(
            "It forgets its past too slowly to iterate, and it reaches too many states for a "
            "direct solve."
        )
    matrices = [chain.lattice.whole_step(step.acting, step.rounding) for step in chain.steps]
    return direct.limit_of(matrices, first), 0.0


def _visits(chain: StochasticChain, period: int, probabilities: np.ndarray) -> Visits:
    """One for each state and action that has any probability."""
    step = chain.steps[period]
    width = layout.table_shape(chain.lattice.codec.scenario)[2]
    states = step.cells[:, None] * width + np.arange(probabilities.shape[1])
    counts = np.diff(step.acting.indptr)
    weights = np.repeat(probabilities.ravel(), counts) * step.acting.data
    is_taken = weights > 0
    daily = weights[is_taken] * (PERIODS_PER_DAY / len(chain.steps))
    codes = step.codes[is_taken].astype(layout.ActionCodes(chain.lattice.codec.grid).dtype)
    return Visits(np.repeat(states.ravel(), counts)[is_taken], daily, codes)


def _expected_info(flow: ForwardPass, period: int, visits: Visits) -> np.ndarray:
    """Tally the visits as the forward pass would, and price them."""
    _, levels, width = flow.shape
    cell, w = np.divmod(visits.states, width)
    row, level = np.divmod(cell, levels)
    order, move = flow.codes.table[visits.codes].T
    ordered = row + np.where(order > 0, order * (flow.fleets.blocks[row, 0] + 1), -order)
    capacity = layout.capacity_classes(flow.fleets)[1][ordered]
    sums = flow.empty_tallies(np.float64)
    for table, first_axis in (sums.by_capacity, capacity), (sums.by_level, level):
        places = np.ravel_multi_index((first_axis, move + flow.codes.reach, w), table.shape)
        table[:] = np.bincount(places, visits.weights, table.size).reshape(table.shape)
    sums.started[:] = np.bincount(w, visits.weights * order.clip(min=0), width)
    return flow.mean_outcomes(period, sums).expected[: len(info_keys(flow.grid))]


def _cycles_to_settle(chain: StochasticChain, now: np.ndarray, limit: np.ndarray) -> float:
    """Roughly how long the rest of the way to the limit takes, at the present speed."""
    gap = abs(now - limit).sum() / 2
    if gap < UNSETTLED:
        return 0.0
    change = abs(now - chain.advance_cycle(now)).sum() / 2
    return gap / change if change > 1e-13 else math.inf


def stochastic_run(
    codec: Codec, policy: Probabilities, most_states: int, sample_day: np.ndarray, report: Report
) -> Run:
    """A policy's first episode and its long run.

    Raises:
        TooManyStatesError: it reaches too many states.
        ConvergenceError: its long run could not be proved.
    """
    chain = StochasticChain(codec, policy, most_states)
    start = start_of(chain.lattice)
    chain.explore(start, None, report)
    first = chain.distribution(start)
    limit, error = _limit(chain, first.ravel())
    periods = len(chain.steps)
    cycle = list(itertools.islice(chain.following(0, limit.reshape(first.shape)), periods))

    episode_usd = 0.0
    later = chain.following(0, first)
    for step in range(periods * math.ceil(EPISODE_PERIODS / periods)):
        now = next(later)
        if step < EPISODE_PERIODS:
            episode_usd += float((now * chain.steps[step % periods].usd).sum())

    def visits(period: int) -> Visits:
        return _visits(chain, period, cycle[period])

    flow = ForwardPass(codec.scenario, Team(1))
    return Run(
        method="exact",
        mean_info=np.mean([_expected_info(flow, t, visits(t)) for t in range(periods)], axis=0),
        sample_day=sample_day,
        itinerary=Itinerary(visits),
        distance=error,
        drift_days=_cycles_to_settle(chain, next(later).ravel(), limit) * periods / PERIODS_PER_DAY,
        episode_return=REWARD_PER_USD * episode_usd,
    )

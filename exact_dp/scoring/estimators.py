"""From a sample to a long-run cost above the solver's policy: two quiet ways, and their check.

Summed advantages and the cuts' control variate have little noise. Both assume that an action does
not depend on weather that is still to come. The paired rollout assumes nothing, and checks them.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.evaluation.asking import codes_of
from exact_dp.evaluation.charging import Charges, Itinerary, Visits
from exact_dp.kernels.layout import ActionCodes, numbers_of, table_shape
from exact_dp.scoring.sampling import Sample
from exact_dp.solution import Solution
from gridbalance_env.model.costs import LIMITED_KEYS
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.info import COST, INFO_KEYS

_FALSE_ALARM = 1e-4  # the probability that an honest policy fails the check
_SPLIT_STREAMS = 16  # the solver must choose in each of their states
_ROUND_OFF = 1e-5  # of the cost


def _days_in(sample: Sample) -> float:
    """Of one stream."""
    return len(sample.actions) / PERIODS_PER_DAY


def itinerary_of(sample: Sample, codec: Codec) -> Itinerary:
    """A lattice sample's visits, to be charged their advantages."""
    shape = table_shape(codec.scenario)
    codes = ActionCodes(codec.grid)
    streams = sample.actions.shape[1]

    def visits(period: int) -> Visits:
        state, actions = sample.in_period(codec, period)
        numbers = numbers_of(codec.grid, shape, state[:4], state.weather)
        done = codes_of(codec, codes, np.array(state[:4]), state.demand_gw, actions)
        weights = np.full(len(numbers), 1 / (streams * _days_in(sample)))
        return Visits(numbers, weights, done, np.arange(len(numbers)) % streams)

    return Itinerary(visits, streams)


def _charges(
    sample: Sample, codec: Codec, usd_of: Callable[[State, np.ndarray], np.ndarray]
) -> Charges:
    """Add up a function of states and choices that gives (batch, 2) dollars."""
    cycle, size = codec.weather.demand_gw.shape
    streams = sample.actions.shape[1]
    charges = Charges(np.zeros((streams, 2)), np.zeros(cycle), np.zeros(size))
    for period in range(cycle):
        state, actions = sample.in_period(codec, period)
        usd = usd_of(state, codec.decode_action(actions)) / (streams * _days_in(sample))
        charges.by_stream += usd.reshape(-1, streams, 2).sum(axis=0)
        charges.by_period[period] = usd.sum()
        np.add.at(charges.by_weather, state.weather, usd.sum(axis=1))
    return charges


def controlled_charges(sample: Sample, optimum: ContinuousSolution) -> Charges:
    """A sample's costs above the optimum, with the cuts as a control variate."""
    policy = optimum.policy

    def usd_of(state: State, choice: np.ndarray) -> np.ndarray:
        usd = policy.controlled_costs_usd(state, choice) - optimum.usd_per_day / PERIODS_PER_DAY
        return np.outer(usd, [1, 0])

    return _charges(sample, policy.codec, usd_of)


def storage_usd_per_day(sample: Sample, optimum: ContinuousSolution) -> float:
    """What the solver's storage moves would have saved after the same orders, in a few streams."""
    policy = optimum.policy

    def usd_of(state: State, choice: np.ndarray) -> np.ndarray:
        mended = np.column_stack([choice[:, 0], policy.choose(state)[:, 1]])
        own, better = (policy.controlled_costs_usd(state, each) for each in (choice, mended))
        return np.outer(np.maximum(own - better, 0), [0, 1])

    few = replace(
        sample,
        observations=sample.observations[:, :_SPLIT_STREAMS],
        actions=sample.actions[:, :_SPLIT_STREAMS],
    )
    return float(_charges(few, policy.codec, usd_of).by_stream.sum())


def by_stream_usd_per_day(charges: Charges) -> np.ndarray:
    """Each stream's own figure."""
    return charges.by_stream.sum(axis=1) * len(charges.by_stream)


def _worth_usd(
    obs: np.ndarray, codec: Codec, solution: Solution | ContinuousSolution
) -> np.ndarray:
    """Roughly the relative value of each state at the start of a cycle. Lower is better."""
    if isinstance(solution, ContinuousSolution):
        return solution.values(obs)
    state = codec.decode(obs)
    plant = np.rint(np.array(state[:4]))
    numbers = numbers_of(codec.grid, table_shape(codec.scenario), plant, state.weather)
    return solution._table.take(numbers)


def priced_usd_per_day(means: np.ndarray, objective: np.ndarray | None) -> Any:
    """A day's cost under any objective, from a period's mean `info`, with the keys first."""
    usd = means[COST]
    if objective is not None:
        for key, price in zip(LIMITED_KEYS, objective[1:], strict=True):
            usd = usd + price * means[INFO_KEYS.index(key)] if price else usd
    return PERIODS_PER_DAY * usd


def paired_usd_per_day(
    sample: Sample,
    reference: Sample,
    codec: Codec,
    solution: Solution | ContinuousSolution,
    objective: np.ndarray | None = None,
) -> np.ndarray:
    """Each stream's cost less that of the solver's policy on the same weather.

    Both are charged for the worth that their plant and storage lost over the scored days. That
    vanishes in the long run, and keeps a short one from favouring a policy that drains its store.
    """

    def usd_per_day(each: Sample) -> np.ndarray:
        start, end = (_worth_usd(each.observations[at], codec, solution) for at in (0, -1))
        return priced_usd_per_day(each.means, objective) + (end - start) / _days_in(each)

    return usd_per_day(sample) - usd_per_day(reference)


def disagree(quiet: np.ndarray, paired: np.ndarray, usd_per_day: float) -> bool:
    """Whether two estimates for each stream differ by more than their noise explains."""
    difference = paired - quiet
    error = difference.std(ddof=1) / math.sqrt(len(difference))
    by_chance = special.stdtrit(len(difference) - 1, 1 - _FALSE_ALARM / 2) * error
    return bool(abs(difference.mean()) > by_chance + _ROUND_OFF * abs(usd_per_day))

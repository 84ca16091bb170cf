"""A policy's episodes and its long run, without sampling."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from exact_dp.evaluation.action_cache import Answers, OptimalActions
from exact_dp.evaluation.asking import BatchedPolicy, answers_of
from exact_dp.evaluation.chain import PolicyChain, listed
from exact_dp.evaluation.charging import Itinerary, Visits
from exact_dp.evaluation.long_run import LongRun
from exact_dp.evaluation.steady_state import (
    SteadyState,
    optimal_steady_state,
    run_cycle,
    total_variation,
)
from exact_dp.kernels.backward import team_for
from exact_dp.kernels.flow import Choices, Distribution, ForwardPass
from exact_dp.kernels.lanes import LANES
from exact_dp.kernels.layout import numbers_of, padded, table_shape
from exact_dp.runtime.progress import Report
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.info import COST
from gridbalance_env.simulation.simulator import EPISODE_PERIODS
from gridbalance_env.support.compiling import Floats, kernel


@dataclass
class Run:
    """One policy's exact long run, and its first episode."""

    mean_info: np.ndarray  # (keys,): for one period
    sample_day: np.ndarray  # (keys, periods)
    itinerary: Itinerary  # its weights give dollars a day
    distance: float  # as in `SteadyState`
    drift_days: float  # the least that it takes to settle
    episode_usd: float


_UNSETTLED = 0.01  # the total variation from the limit, after an episode, that is worth a note
_RAREST_WEATHER = 1e-12  # the forward pass divides by a weather state's stationary probability


@contextlib.contextmanager
def forward_pass(codec: Codec, linear: bool = False) -> Iterator[ForwardPass]:
    """A forward pass with its threads."""
    with team_for(codec.scenario) as team:
        yield ForwardPass(codec.scenario, team, linear)


@kernel
def _add_by_weather(choices: Choices, totals: Annotated[Floats, "width"]) -> None:
    for n, strip in enumerate(choices.strips):
        first = strip * LANES % len(totals)
        for lane in range(LANES):
            totals[first + lane] += choices.shares[n, lane]


def visits_of(codec: Codec, choices: Choices, total: float) -> Visits:
    """One period's states and actions, with weights that add up to `total`.

    The weights make up for dropped states, so that the weather has its stationary distribution.
    """
    kept = np.zeros(table_shape(codec.scenario)[2])
    _add_by_weather(choices, kept)
    stationary = padded(codec.weather.stationary, len(kept))
    return Visits(*listed(choices, total * stationary / np.maximum(kept, 1e-300)))


def step_costs_usd(
    policy_at: Callable[[int], BatchedPolicy], steps: int, state: State | None = None
) -> np.ndarray:
    """The expected cost of each of the first steps, from one state or from the default start.

    `policy_at` gives each step's policy. Its answers are remembered while it stays the same.
    """
    policy = policy_at(0)
    codec = policy.codec
    costs_usd = []
    with forward_pass(codec, linear=state is not None) as flow:
        chain = PolicyChain(flow, answers_of(policy, flow))
        first_period = 0
        now = flow.start()
        if state is not None:
            first_period = int(state.period[0])
            number = numbers_of(codec.grid, flow.shape, state[:4], state.weather)
            if codec.weather.stationary[state.weather] < _RAREST_WEATHER:
                return _costs_by_matrices(chain, first_period, number, steps)
            now = chain.distribution(number, np.ones(1))

        answers = chain.answers
        for step in range(steps):
            if policy is not (policy := policy_at(step)):
                answers = answers_of(policy, flow)
            period = (first_period + step) % codec.scenario.periods
            choices = answers.choices(flow, period, now)
            costs_usd.append(flow.outcomes(period, choices).expected[COST])
            now = flow.advance(choices)
    return np.array(costs_usd)


def _costs_by_matrices(
    chain: PolicyChain, first_period: int, numbers: np.ndarray, steps: int
) -> np.ndarray:
    """The same from weather that the long run never has. It is much slower."""
    every_state = chain.every_state()
    probabilities = np.ones(1)
    costs_usd = []
    for step in range(first_period, first_period + steps):
        acting = chain.acting(step % chain.flow.scenario.periods, numbers)
        costs_usd.append(probabilities @ acting.usd)
        following = probabilities @ acting.matrix @ chain.chance(acting.after, every_state)
        numbers, probabilities = every_state[following > 0], following[following > 0]
    return np.array(costs_usd)


def _first_episode(flow: ForwardPass, answers: Answers) -> tuple[float, Distribution]:
    """The expected cost of the default episode, and the start of the cycle after it.

    A period's visits are tallied together, so that its dispatches are priced once and not daily.
    """
    length = flow.scenario.periods
    now = flow.start()
    count = min(length, EPISODE_PERIODS)
    tallies = [flow.empty_tallies(flow.precision.dtype) for _ in range(count)]
    for first_step in range(0, EPISODE_PERIODS, length):
        periods, now = run_cycle(flow, answers, now)
        for period, choices in enumerate(periods[: EPISODE_PERIODS - first_step]):
            flow.tally(choices, tallies[period])

    cost_usd = 0.0
    for period, sums in enumerate(tallies):
        visits = len(range(period, EPISODE_PERIODS, length))
        cost_usd += visits * float(flow.mean_outcomes(period, sums).expected[COST])
    return cost_usd, now


def _cycles_to_settle(
    flow: ForwardPass, answers: Answers, now: Distribution, limit: Distribution
) -> float:
    """The least time to the limit, since no later cycle moves a distribution more than the next."""
    gap = total_variation(flow, now, limit)
    if gap < _UNSETTLED:
        return 0.0
    change = total_variation(flow, now, run_cycle(flow, answers, now)[1])
    return gap / change if change > flow.precision.noise else math.inf


def limit_of(
    flow: ForwardPass, answers: Answers, later: Distribution, report: Report, label: str
) -> SteadyState:
    """The long run that follows the default start, and so `later`. Raises as `LongRun` does."""
    if isinstance(answers, OptimalActions):
        return optimal_steady_state(flow, answers, later, report, label)
    return LongRun(flow, answers, report, label).limit(later)


def mixed_run(runs: Sequence[Run], weights: Sequence[float]) -> Run:
    """The expectation of several policies' runs, of which one is drawn at the start."""

    def visits(period: int) -> Visits:
        each = [run.itinerary.visits(period) for run in runs]
        rows = ((v.states, w * v.weights, v.codes) for v, w in zip(each, weights, strict=True))
        return Visits(*map(np.concatenate, zip(*rows, strict=True)))

    return Run(
        mean_info=np.dot(weights, [run.mean_info for run in runs]),
        sample_day=runs[0].sample_day,
        itinerary=Itinerary(visits),
        distance=max(run.distance for run in runs),
        drift_days=max(run.drift_days for run in runs),
        episode_usd=float(np.dot(weights, [run.episode_usd for run in runs])),
    )


def exact_run(policy: BatchedPolicy, sample_day: np.ndarray, label: str, report: Report) -> Run:
    """A policy's first episode and its long run."""
    codec = policy.codec
    days = codec.scenario.periods / PERIODS_PER_DAY
    report(label, 0.0)
    with forward_pass(codec) as flow:
        answers = answers_of(policy, flow)
        episode_usd, later = _first_episode(flow, answers)
        settled = limit_of(flow, answers, later, report, label)
        drift_cycles = _cycles_to_settle(flow, answers, later, settled.start)
        mean_info = flow.expected_info(settled.periods).mean(axis=0)
    return Run(
        mean_info=mean_info,
        sample_day=sample_day,
        itinerary=Itinerary(lambda period: visits_of(codec, settled.periods[period], 1 / days)),
        distance=settled.distance,
        drift_days=drift_cycles * days,
        episode_usd=episode_usd,
    )

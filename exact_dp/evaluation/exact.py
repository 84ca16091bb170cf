"""Run a deterministic, memoryless policy on the lattice without sampling."""

import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from exact_dp.evaluation.action_cache import ActionCache, Ask, OptimalActions
from exact_dp.evaluation.chain import PolicyChain
from exact_dp.evaluation.charging import Itinerary, Visits
from exact_dp.evaluation.long_run import LongRun
from exact_dp.evaluation.runs import UNSETTLED, Run, codes_of
from exact_dp.evaluation.steady_state import optimal_steady_state, run_cycle, total_variation
from exact_dp.horizon import HorizonPolicy
from exact_dp.kernels import layout
from exact_dp.kernels.backward import team_for
from exact_dp.kernels.flow import Cycle, Distribution, ForwardPass
from exact_dp.kernels.lanes import LANES
from exact_dp.kernels.layout import Fleets, place_of
from exact_dp.kernels.shapes import Codes, Shares, Strips
from exact_dp.kernels.threads import Team
from exact_dp.policies.packed import RecordedPolicy
from exact_dp.runtime.progress import Report
from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation import dynamics
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.dynamics import COMMITTED, DOWN, LEVEL, PERIOD, UP, WEATHER
from gridbalance_env.simulation.info import COST
from gridbalance_env.simulation.simulator import EPISODE_PERIODS
from gridbalance_env.simulation.sources import chain_source
from gridbalance_env.support.arrays import Floats, Ints
from gridbalance_env.support.compiling import kernel
from gridbalance_env.support.errors import GridBalanceError

_BATCH = 4096  # observations at once; a network's layers then stay in cache

Act = Callable[[np.ndarray], np.ndarray]  # from a batch of observations to their actions


class BatchedPolicy(NamedTuple):
    """All that exact evaluation knows of a policy.

    Attributes:
        codec: the scenario's observations and actions.
        act: maps (n, fields) observations to (n, 2) actions, and depends on nothing else.
        thread_safe: whether `act` may be called from several threads at once.
        recorded: the same actions as a table, if the solver has one. It is quicker to read.
    """

    codec: Codec
    act: Act
    thread_safe: bool = False
    recorded: RecordedPolicy | None = None


@kernel
def _wanted_states(
    fleets: Fleets,
    shape: tuple[int, int, int],
    period: int,
    strips: Strips,
    places: Annotated[Ints, "batch"],
) -> tuple[np.ndarray, np.ndarray]:
    """The simulator's `plant` and `exogenous` arrays for some lanes of `strips`, by flat place."""
    plant = np.empty((4, len(places)))
    exogenous = np.empty((2, len(places)), np.uint64)
    for i, place in enumerate(places):
        row, level, w = place_of(shape, strips[place // LANES] * LANES + place % LANES)
        k, u, d = fleets.blocks[row]
        plant[COMMITTED, i] = k + u - d
        plant[UP, i] = u
        plant[DOWN, i] = d
        plant[LEVEL, i] = level
        exogenous[PERIOD, i] = period
        exogenous[WEATHER, i] = w
    return plant, exogenous


def _asking(codec: Codec, act: Act, team: Team | None) -> Ask:
    """Show a policy the very observations that the environment would, on a team's threads."""
    fleets = layout.fleets_of(codec.grid)
    shape = layout.table_shape(codec.scenario)
    source = chain_source(codec)
    codes = layout.ActionCodes(codec.grid)
    highest = codec.encode_action(np.full(2, np.inf))

    def answers(period: int, strips: np.ndarray, places: np.ndarray) -> np.ndarray:
        plant, exogenous = _wanted_states(fleets, shape, period, strips, places)
        obs = np.empty((len(places), codec.size), np.float32)
        dynamics.observe(codec.grid, source, plant, exogenous, obs)
        actions = np.asfortranarray(act(obs))  # so that numpy loops along the batch
        if (bad := (actions < 0) | (actions > highest) | (actions != np.rint(actions))).any():
            at = bad.any(axis=1).argmax()
            raise GridBalanceError(
                f"Malformed action {actions[at]} for the observation {obs[at].round(3).tolist()}: "
                f"give whole numbers within {codec.action_space()}."
            )
        demand_gw = codec.weather.demand_gw[period].take(exogenous[WEATHER].view(np.int64))
        return codes_of(codec, codes, tuple(plant), demand_gw, actions)

    def ask(period: int, strips: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        places = np.flatnonzero(wanted)
        out = np.full(wanted.shape, codes.unknown, codes.dtype)
        batches = np.array_split(places, -(-len(places) // _BATCH))
        waiting = iter(batches)

        def work(member: int) -> None:
            for batch in waiting:
                out.put(batch, answers(period, strips, batch))

        if team and len(batches) > 1:
            team.run(work)
        else:
            work(0)
        return out

    return ask


@kernel
def _listed(
    stationary: Annotated[Floats, "weather"],
    width: int,
    strips: Strips,
    shares: Shares,
    codes: Codes,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers, probabilities and action codes of the states that have a share."""
    kept = np.zeros(width)
    count = 0
    for n in range(len(strips)):
        first = strips[n] * LANES % width
        for lane in range(LANES):
            kept[first + lane] += shares[n, lane]
            count += shares[n, lane] > 0
    states = np.empty(count, np.int64)
    probabilities = np.empty(count)
    actions = np.empty(count, codes.dtype)
    i = 0
    for n in range(len(strips)):
        first = strips[n] * LANES % width
        for lane in range(LANES):
            if shares[n, lane] > 0:
                states[i] = strips[n] * LANES + lane
                actions[i] = codes[n, lane]
                probabilities[i] = shares[n, lane] * stationary[first + lane] / kept[first + lane]
                i += 1
    return states, probabilities, actions


def _itinerary(codec: Codec, cycle: Cycle) -> Itinerary:
    width = layout.table_shape(codec.scenario)[2]
    daily = codec.weather.stationary * PERIODS_PER_DAY / len(cycle)

    def visits(period: int) -> Visits:
        now, codes = cycle[period]
        return Visits(*_listed(daily, width, *now, codes))

    return Itinerary(visits)


def _answers(policy: BatchedPolicy, flow: ForwardPass) -> ActionCache:
    if policy.recorded:
        return OptimalActions(flow, policy.recorded)
    team = flow.team if policy.thread_safe else None
    return ActionCache(flow, _asking(policy.codec, policy.act, team))


def _first_episode(flow: ForwardPass, answers: ActionCache) -> tuple[float, Distribution]:
    """The expected cost of the default episode, and the start of the cycle after it.

    A period's visits are tallied together, so that its dispatches are priced only once.
    """
    length = flow.scenario.periods
    now = flow.start()
    tallies = [
        flow.empty_tallies(flow.precision.dtype) for _ in range(min(length, EPISODE_PERIODS))
    ]
    for first_step in range(0, EPISODE_PERIODS, length):
        periods, now = run_cycle(flow, answers, now)
        for period, visit in enumerate(periods[: EPISODE_PERIODS - first_step]):
            flow.tally(*visit, tallies[period])

    cost_usd = 0.0
    for period, sums in enumerate(tallies):
        visits = len(range(period, EPISODE_PERIODS, length))
        cost_usd += visits * float(flow.mean_outcomes(period, sums).expected[COST])
    return cost_usd, now


def expected_costs_usd(policy: BatchedPolicy, steps: int) -> np.ndarray:
    """The expected cost of each of the first `steps` from the default start."""
    scenario = policy.codec.scenario
    costs_usd = []
    with team_for(scenario) as team:
        flow = ForwardPass(scenario, team)
        answers = _answers(policy, flow)
        now = flow.start()
        for _ in range(math.ceil(steps / scenario.periods)):
            periods, now = run_cycle(flow, answers, now)
            costs_usd.append(flow.expected_info(periods)[:, COST])
    return np.concatenate(costs_usd)[:steps]


def costs_from_usd(policy: BatchedPolicy, steps: int, state: State) -> np.ndarray:
    """The same from one state, whose weather must have a stationary probability above zero."""
    codec = policy.codec
    costs_usd = []
    with team_for(codec.scenario) as team:
        flow = ForwardPass(codec.scenario, team, linear=True)
        answers = _answers(policy._replace(recorded=None), flow)
        number = layout.numbers_of(codec.grid, flow.shape, state[:4], state.weather)
        now = PolicyChain(flow, answers).distribution(number, np.ones(1))
        for step in range(steps):
            period = (int(state.period[0]) + step) % codec.scenario.periods
            codes = answers.codes(flow, period, now)
            costs_usd.append(flow.outcomes(period, now, codes).expected[COST])
            now = flow.advance(now, codes)
    return np.array(costs_usd)


def horizon_costs_usd(policy: HorizonPolicy, codec: Codec, steps: int) -> np.ndarray:
    """The same for a policy whose only memory is the number of the step."""
    if policy.codec.scenario != codec.scenario:
        raise GridBalanceError("This policy was solved for another scenario. Give that one.")

    def act(obs: np.ndarray) -> np.ndarray:
        return policy.predict(obs, state=len(costs_usd))[0]

    costs_usd: list[float] = []
    ask = _asking(codec, act, None)
    with team_for(codec.scenario) as team:
        flow = ForwardPass(codec.scenario, team)
        now = flow.start()
        for step in range(steps):
            period = step % codec.scenario.periods
            # No answer holds for a later step, so each step has a memory of its own.
            codes = ActionCache(flow, ask).codes(flow, period, now)
            costs_usd.append(flow.outcomes(period, now, codes).expected[COST])
            now = flow.advance(now, codes)
    return np.array(costs_usd)


def _cycles_to_settle(
    flow: ForwardPass, answers: ActionCache, now: Distribution, limit: Distribution
) -> float:
    """Roughly how long the rest of the way to the limit takes, at the present speed."""
    gap = total_variation(flow, now, limit)
    if gap < UNSETTLED:
        return 0.0
    change = total_variation(flow, now, run_cycle(flow, answers, now)[1])
    return gap / change if change > flow.precision.noise else math.inf


def exact_run(policy: BatchedPolicy, sample_day: np.ndarray, label: str, report: Report) -> Run:
    """A policy's first episode and its long run. Raises as `LongRun` does."""
    scenario = policy.codec.scenario
    report(label, 0.0)
    with team_for(scenario) as team:
        flow = ForwardPass(scenario, team)
        answers = _answers(policy, flow)
        episode_usd, start = _first_episode(flow, answers)
        if isinstance(answers, OptimalActions):
            settled = optimal_steady_state(flow, answers, start, report, label)
        else:
            settled = LongRun(flow, answers, report, label).limit(start)
        drift_cycles = _cycles_to_settle(flow, answers, start, settled.periods[0][0])
        mean_info = flow.expected_info(settled.periods).mean(axis=0)
    return Run(
        method="exact",
        mean_info=mean_info,
        sample_day=sample_day,
        itinerary=_itinerary(policy.codec, settled.periods),
        distance=settled.distance,
        drift_days=drift_cycles * scenario.periods / PERIODS_PER_DAY,
        episode_return=REWARD_PER_USD * episode_usd,
    )

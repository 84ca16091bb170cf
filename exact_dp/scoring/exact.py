"""Run a deterministic, memoryless policy on the lattice without sampling."""

import numpy as np

from exact_dp.kernels import layout
from exact_dp.kernels.backward import team_for
from exact_dp.kernels.flow import ForwardPass
from exact_dp.kernels.lanes import LANES
from exact_dp.kernels.layout import Fleets, place_of
from exact_dp.kernels.threads import Team
from exact_dp.policies.packed import RecordedPolicy
from exact_dp.scoring.adapters.entrant import Entrant
from exact_dp.scoring.answers import Answers, Ask
from exact_dp.scoring.charging import Itinerary, Visits
from exact_dp.scoring.runs import Run, codes_of
from exact_dp.scoring.steady_state import SteadyState, optimal_steady_state, steady_state
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation import dynamics
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.dynamics import COMMITTED, DOWN, LEVEL, PERIOD, UP, WEATHER
from gridbalance_env.simulation.sources import chain_source
from gridbalance_env.support.compiling import kernel
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.progress import Report

_MOST_STEPS = 1e9  # of strips, some minutes' work; a policy that settles more slowly is sampled
_BATCH = 4096  # observations at once; a network's layers then stay in cache


@kernel
def _wanted_states(
    fleets: Fleets, shape: tuple[int, int, int], period: int, strips: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The simulator's `plant` and `exogenous` arrays for some lanes of `strips`, by flat place."""
    plant, exogenous = np.empty((4, len(places))), np.empty((2, len(places)), np.uint64)
    for i, place in enumerate(places):
        row, level, w = place_of(shape, strips[place // LANES] * LANES + place % LANES)
        k, u, d = fleets.blocks[row]
        plant[COMMITTED, i], plant[UP, i], plant[DOWN, i], plant[LEVEL, i] = k + u - d, u, d, level
        exogenous[PERIOD, i], exogenous[WEATHER, i] = period, w
    return plant, exogenous


def _asking(entrant: Entrant, team: Team) -> Ask:
    """Show a policy the very observations that the environment would."""
    codec = entrant.codec
    fleets, shape = layout.fleets_of(codec.grid), layout.table_shape(codec.scenario)
    source, codes = chain_source(codec), layout.ActionCodes(codec.grid)
    highest = codec.encode_action(np.full(2, np.inf))

    def answers(period: int, strips: np.ndarray, places: np.ndarray) -> np.ndarray:
        plant, exogenous = _wanted_states(fleets, shape, period, strips, places)
        obs = np.empty((len(places), codec.size), np.float32)
        dynamics.observe(codec.grid, source, plant, exogenous, obs)
        actions = np.asfortranarray(entrant.actions(obs))  # so that numpy loops along the batch
        if (bad := (actions < 0) | (actions > highest) | (actions != np.rint(actions))).any():
            at = bad.any(axis=1).argmax()
            raise GridBalanceError(
                f"Malformed action {actions[at]} for the observation {obs[at].round(3).tolist()}: "
                f"give whole numbers within {codec.action_space()}."
            )
        demand_gw = codec.weather.demand_gw[period].take(exogenous[WEATHER].view(np.int64))
        return codes_of(codec, codes, tuple(plant), demand_gw, actions)

    def ask(period: int, strips: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        places, out = np.flatnonzero(wanted), np.full(wanted.shape, codes.unknown, codes.dtype)
        batches = np.array_split(places, -(-len(places) // _BATCH))
        waiting = iter(batches)

        def work(member: int) -> None:
            for batch in waiting:
                out.put(batch, answers(period, strips, batch))

        if entrant.thread_safe and len(batches) > 1:
            team.run(work)
        else:
            work(0)
        return out

    return ask


@kernel
def _listed(
    stationary: np.ndarray, width: int, strips: np.ndarray, shares: np.ndarray, codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers, chances and action codes of the states that have a share."""
    kept, count = np.zeros(width), 0
    for n in range(len(strips)):
        first = strips[n] * LANES % width
        for lane in range(LANES):
            kept[first + lane] += shares[n, lane]
            count += shares[n, lane] > 0
    states, chances = np.empty(count, np.int64), np.empty(count)
    actions, i = np.empty(count, codes.dtype), 0
    for n in range(len(strips)):
        first = strips[n] * LANES % width
        for lane in range(LANES):
            if shares[n, lane] > 0:
                states[i], actions[i] = strips[n] * LANES + lane, codes[n, lane]
                chances[i] = shares[n, lane] * stationary[first + lane] / kept[first + lane]
                i += 1
    return states, chances, actions


def _itinerary(codec: Codec, settled: SteadyState) -> Itinerary:
    width = layout.table_shape(codec.scenario)[2]
    daily = codec.weather.stationary * PERIODS_PER_DAY / len(settled.periods)

    def visits(period: int) -> Visits:
        now, codes = settled.periods[period]
        return Visits(*_listed(daily, width, *now, codes))

    return Itinerary(visits)


def exact_run(entrant: Entrant, sample_day: np.ndarray, label: str, report: Report) -> Run:
    """A policy's long run from the default start. Raises as `steady_state` does."""
    codec, policy = entrant.codec, entrant.policy
    if isinstance(policy, RecordedPolicy):
        settled = optimal_steady_state(policy, report, label, most_steps=_MOST_STEPS)
    else:
        with team_for(codec.scenario) as team:
            flow = ForwardPass(codec.scenario, team)
            answers = Answers(flow, _asking(entrant, team))
            settled = steady_state(flow, answers, report, label, _MOST_STEPS)
    itinerary = _itinerary(codec, settled)
    return Run("exact", settled.info.mean(axis=0), sample_day, itinerary, distance=settled.distance)

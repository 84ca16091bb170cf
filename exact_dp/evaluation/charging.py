"""Charge policies for their mistakes, all in one backward pass that holds no whole cycle.

A visit is charged its advantage, Q(s, a) - min Q(s, .). Over a policy's long run these add up to
its cost above the optimum.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from exact_dp.kernels.backward import BackwardPass, check_room, team_for
from exact_dp.kernels.bellman import TIE_USD
from exact_dp.kernels.layout import (
    ActionCodes,
    CodeTable,
    Fleets,
    PowerGw,
    fleets_of,
    ordered_row,
    place_of,
)
from exact_dp.policies.packed import RecordedPolicy
from exact_dp.runtime.progress import Report
from exact_dp.solution import Solution
from gridbalance_env.model import costs, physics
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.physics import Grid
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.compiling import Floats, kernel


class Visits(NamedTuple):
    """Where a policy is in one period of the cycle, and what it does there."""

    states: np.ndarray  # their numbers
    weights: np.ndarray
    codes: np.ndarray  # feasible actions, in `ActionCodes`
    streams: np.ndarray | None = None  # if sampled, the stream of each visit


class Itinerary(NamedTuple):
    """All that one policy is charged for."""

    visits: Callable[[int], Visits]  # by period
    streams: int = 1


@dataclass
class Charges:
    """One policy's weighted advantages, summed in three ways."""

    by_stream: np.ndarray  # (streams, 2): the orders' and the storage moves'
    by_period: np.ndarray
    by_weather: np.ndarray


def check_scoring_fits(scenario: Scenario) -> None:
    """Refuse at once if the backward pass, the forward pass and the packed policy would not fit."""
    check_room(scenario, "Scoring", 5.5 + scenario.periods / 80)


@kernel
def _charge(
    grid: Grid,
    objective: np.ndarray | None,
    fleets: Fleets,
    actions: CodeTable,
    power_gw: PowerGw,
    tables: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    visits: tuple[np.ndarray, np.ndarray, np.ndarray],
    out: Annotated[Floats, "visits, 2"],
) -> None:
    """Fill `out`, (visits, 2), with the order's and the move's weighted advantage.

    The move's is what the best move would have saved after the same order.
    """
    (future, values, best_codes, shift) = tables
    (states, weights, codes) = visits
    for i in range(len(states)):
        if codes[i] == best_codes[states[i]]:
            out[i, 0] = out[i, 1] = 0.0
            continue
        row, level, w = place_of(future.shape, states[i])
        ordered = ordered_row(fleets, row, actions[codes[i], 0])
        demand_gw = power_gw[0, w]
        renewable_gw = power_gw[1, w]
        capacity_gw = fleets.capacity_gw[ordered]
        taken = best = np.inf
        release = int(physics.max_release(grid, float(level), demand_gw))
        charge = int(physics.max_charge(grid, float(level)))
        for move in range(-release, charge + 1):
            cost = costs.weighted_dispatch_usd(
                grid, objective, capacity_gw, float(move), demand_gw, renewable_gw
            )
            after = min(level + move, future.shape[1] - 1)
            for way in range(4):
                cost += (
                    fleets.probability[ordered, way]
                    * future[fleets.outcome[ordered, way], after, w]
                )
            best = min(best, cost)
            taken = cost if move == actions[codes[i], 1] else taken
        cycling = costs.cycling_usd(grid, float(actions[codes[i], 0]))
        by_order = best + cycling - shift[w] - values[row, level, w]
        by_move = taken - best
        # The kernel passes over a few near ties on its way to the best action.
        out[i, 0] = weights[i] * by_order if by_order > 4 * TIE_USD else 0.0
        out[i, 1] = weights[i] * by_move if by_move > 4 * TIE_USD else 0.0


def charge(
    solution: Solution,
    itineraries: Sequence[Itinerary],
    report: Report,
    optimum: RecordedPolicy | None = None,
    threads: int | None = None,
    objective: np.ndarray | None = None,
) -> list[Charges]:
    """Charge each itinerary. The same pass records the optimal actions in `optimum`, if given.

    `objective` is the one that the solution minimises.
    """
    scenario = solution.scenario
    future = solution._table
    with team_for(scenario, threads) as team:
        backward = BackwardPass(scenario, np.float64, team, objective=objective)
        decisions = backward.decisions()
        weather = backward.weather
        grid = costs.with_objective(grid_of(scenario), objective)
        (_, levels, width) = backward.shape
        fleets = fleets_of(grid)
        periods = scenario.periods
        size = len(weather.stationary)
        actions = ActionCodes(grid).table
        totals = [
            Charges(np.zeros((streams, 2)), np.zeros(periods), np.zeros(size))
            for _, streams in itineraries
        ]

        everyone: dict[int, Visits] = {}

        def list_visits(period: int, waiting: Iterator[int], member: int) -> None:
            for n in waiting:
                everyone[n] = itineraries[n].visits(period)
                decisions.wanted[everyone[n].states // (levels * width)] = True

        def charge_period(period: int, waiting: Iterator[int], member: int) -> None:
            power_gw = np.stack([weather.demand_gw[period], weather.renewable_gw[period]])
            tables = future, decisions.values, decisions.actions.ravel(), backward.shift(future)
            for n in waiting:
                visits, total = everyone[n], totals[n]
                usd = np.empty((len(visits.states), 2))
                _charge(grid, objective, fleets, actions, power_gw, tables, visits[:3], usd)
                both = usd[:, 0] + usd[:, 1]
                total.by_period[period] = both.sum()
                total.by_weather += np.bincount(visits.states % width, both, size)
                if visits.streams is None:
                    total.by_stream[0] += usd[:, 0].sum(), usd[:, 1].sum()
                else:
                    np.add.at(total.by_stream, visits.streams, usd)

        for period in range(periods - 1, -1, -1):
            report("Comparing with the optimal decisions", 1 - (period + 1) / periods)
            decisions.wanted[:] = False
            team.run(functools.partial(list_visits, period, iter(range(len(totals)))))
            step = optimum.recording(period, decisions, team) if optimum else nullcontext(decisions)
            with step as decisions:
                earlier = backward.step(period, future, decisions, partial=True)
            team.run(functools.partial(charge_period, period, iter(range(len(totals)))))
            future = earlier
    return totals

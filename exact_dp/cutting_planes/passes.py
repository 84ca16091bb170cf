"""One period of the backward pass and of the forward pass. Threads share out its nodes."""

from typing import Annotated, NamedTuple

import numpy as np

from exact_dp.cutting_planes import cuts
from exact_dp.cutting_planes import stage as stages
from exact_dp.cutting_planes.cuts import ZERO, Cuts, Successors
from exact_dp.cutting_planes.stage import Future, Solver, Stage
from exact_dp.kernels.lanes import claim
from gridbalance_env.support.compiling import Floats, Ints, kernel


class States(NamedTuple):
    """States of the plants, grouped by weather state."""

    first: np.ndarray  # (weather states + 1,): where each group begins
    plants: np.ndarray  # (states, 4 x zones)

    @property
    def weather(self) -> np.ndarray:
        """Each state's."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))


class Step(NamedTuple):
    """One period's nodes, and the cuts of the period after it."""

    power_gw: np.ndarray  # (weather states, zones, 2)
    future: Cuts
    successors: Successors
    tolerance: np.ndarray  # for each node's programs
    work: np.ndarray  # gets each node's, as in a `Search`
    claimed: np.ndarray  # (1,): how many nodes the threads have taken


def grouped(weather: np.ndarray, plants: np.ndarray, size: int) -> tuple[States, np.ndarray]:
    """Sort states by their weather, of which there are `size`. Also returns the order."""
    weather = weather.astype(np.min_scalar_type(size))  # numpy sorts small types in linear time
    order = np.argsort(weather, kind="stable")
    first = np.append(0, np.cumsum(np.bincount(weather, minlength=size)))
    return States(first, plants.take(order, axis=0)), order


def extended(states: States, weather: np.ndarray, plants: np.ndarray) -> States:
    """With more states at the end of their groups."""
    every_weather = np.append(states.weather, weather)
    return grouped(every_weather, np.vstack([states.plants, plants]), len(states.first) - 1)[0]


@kernel
def backward(
    stage: Stage,
    step: Step,
    solver: Solver,
    trials: States,
    least_gains: Annotated[Floats, "weather"],
    made: Cuts,
    shifts: Annotated[Floats, "weather"],
    is_kept: Annotated[Ints, "trial points"],
) -> None:
    """Fill `made` with the cut at each trial point, less the node's shift.

    The shift is the value at the node's first trial point, as in relative value iteration. A cut is
    kept only if it raises the earlier ones at its own point by more than the node's least gain.
    """
    while True:
        node = claim(step.claimed)
        if node >= len(shifts):
            return
        solver.search.work[0] = 0.0
        future = Future(step.future, step.successors, node, ZERO)
        first = trials.first[node]
        stages.turn_to(stage, solver, step.power_gw[node])
        stages.begin(stage, future, solver, trials.plants[first])
        for i in range(first, trials.first[node + 1]):
            plant = trials.plants[i]
            optimum = stages.solve(stage, future, solver, plant, step.tolerance[node])
            if i == first:
                shifts[node] = optimum
            gain = optimum - shifts[node] - cuts.value_at(made, node, plant, solver.search)
            is_kept[i] = gain > least_gains[node]
            if is_kept[i]:
                solver.cut[-1] -= shifts[node]
                cuts.append(made, node, solver.cut)
        step.work[node] = solver.search.work[0]


class Findings(NamedTuple):
    """What the forward pass finds in each path's state."""

    shortfall: np.ndarray  # how far the cuts lie below the program's optimum
    is_new: np.ndarray  # whether it becomes a trial point
    next_plants: np.ndarray


@kernel
def forward(
    stage: Stage,
    step: Step,
    solver: Solver,
    fresh: Cuts,
    paths: States,
    known: Cuts,
    shifts: Annotated[Floats, "weather"],
    thresholds: Annotated[Floats, "paths"],
    found: Findings,
) -> None:
    """Solve each path's program, and compare its optimum with the cuts of the backward pass.

    A state becomes a trial point if they fall short by more than the path's threshold, and so do
    the cuts of the trial points that were just found. `fresh` is room for those, in one node.
    """
    while True:
        node = claim(step.claimed)
        if node >= len(shifts):
            return
        first = paths.first[node]
        end = paths.first[node + 1]
        if first == end:
            continue
        solver.search.work[0] = 0.0
        future = Future(step.future, step.successors, node, ZERO)
        stages.turn_to(stage, solver, step.power_gw[node])
        stages.begin(stage, future, solver, paths.plants[first])
        cuts.clear(fresh, ZERO)
        for i in range(first, end):
            plant = paths.plants[i]
            optimum = stages.solve(stage, future, solver, plant, step.tolerance[node])
            found.shortfall[i] = optimum - cuts.value_at(known, node, plant, solver.search)
            found.shortfall[i] -= shifts[node]
            found.is_new[i] = found.shortfall[i] > thresholds[i] and (
                optimum - cuts.value_at(fresh, ZERO, plant, solver.search) > thresholds[i]
            )
            if found.is_new[i]:
                cuts.append(fresh, ZERO, solver.cut)
            stages.next_state(stage, solver, found.next_plants[i])
        step.work[node] = solver.search.work[0]

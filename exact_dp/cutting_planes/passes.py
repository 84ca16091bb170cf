"""One period of the backward pass and of the forward pass. Threads share out its nodes."""

from typing import Annotated, NamedTuple

import numpy as np

from exact_dp.cutting_planes import stage as stages
from exact_dp.cutting_planes.planes import (
    INTERCEPT,
    Planes,
    Plant,
    Successors,
    empty_blocks,
    height,
    highest,
    highest_at,
    plant_at,
    put,
)
from exact_dp.cutting_planes.stage import Period, Stage
from exact_dp.kernels.lanes import LANES, claim
from gridbalance_env.model import physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.support.arrays import Floats, Ints
from gridbalance_env.support.compiling import inner_kernel, kernel
from gridbalance_env.support.elementwise import clip


class States(NamedTuple):
    """States of the plant, grouped by weather state."""

    first: np.ndarray  # (weather states + 1,): where each group begins
    plants: np.ndarray  # (states, 4)


class Step(NamedTuple):
    """One period's nodes, and the planes of the period after it."""

    demand_gw: np.ndarray  # (weather states,)
    renewable_gw: np.ndarray
    future: Planes
    successors: Successors
    tolerance: np.ndarray  # for each node's programs


def grouped(weather: np.ndarray, plants: np.ndarray, size: int) -> tuple[States, np.ndarray]:
    """Sort states by their weather, of which there are `size`. Also returns the order."""
    weather = weather.astype(np.min_scalar_type(size))  # numpy sorts small types in linear time
    order = np.argsort(weather, kind="stable")
    first = np.append(0, np.cumsum(np.bincount(weather, minlength=size)))
    return States(first, plants[order]), order


def extended(states: States, weather: np.ndarray, plants: np.ndarray) -> States:
    """With more states at the end of their groups."""
    size = len(states.first) - 1
    every_weather = np.append(np.repeat(np.arange(size), np.diff(states.first)), weather)
    return grouped(every_weather, np.vstack([states.plants, plants]), size)[0]


def in_every_weather(states: States, plants: np.ndarray) -> States:
    """With the same further states in each group."""
    size = len(states.first) - 1
    return extended(states, np.repeat(np.arange(size), len(plants)), np.tile(plants, (size, 1)))


@kernel
def _period(grid: Grid, step: Step, node: int) -> Period:
    """The range of draws is that of all states, so that a plane holds for them all."""
    release = physics.max_release(grid, grid.top_level, step.demand_gw[node])
    charge = physics.max_charge(grid, 0.0)
    draws_gw = physics.storage_gw(grid, -release), physics.storage_gw(grid, charge)
    power_gw = step.demand_gw[node], step.renewable_gw[node]
    return Period(
        power_gw, draws_gw, (grid.blocks, grid.blocks), step.future, step.successors, node
    )


@inner_kernel
def _possible(grid: Grid, plant: Plant) -> Plant:
    """Undo what round-off may have added to a state."""
    committed = clip(plant[0], 0.0, grid.blocks)
    up = clip(plant[1], 0.0, committed)
    down = clip(plant[2], 0.0, grid.blocks - committed)
    return committed, up, down, clip(plant[3], 0.0, grid.top_level)


@kernel
def backward(
    stage: Stage,
    step: Step,
    anchors: States,
    planes: Planes,
    shifts: Annotated[Floats, "weather"],
    claimed: Annotated[Ints, "1"],
) -> None:
    """Fill `planes` with the plane of each anchor, less the node's shift.

    The shift is the value at the node's first anchor, as in relative value iteration.
    """
    solver = stages.new_solver(stage)
    while True:
        node = claim(claimed)
        if node >= len(shifts):
            return
        period = _period(stage.grid, step, node)
        first = anchors.first[node]
        stages.begin(stage, period, solver, plant_at(anchors.plants, first))
        for i in range(first, anchors.first[node + 1]):
            plant = plant_at(anchors.plants, i)
            plane = stages.solve(stage, period, solver, plant, step.tolerance[node])
            if i == first:
                shifts[node] = height(plane, plant)
            shifted = plane[0], plane[1], plane[2], plane[3], plane[INTERCEPT] - shifts[node]
            put(planes.blocks, LANES * planes.first[node] + i - first, shifted)


class Findings(NamedTuple):
    """What the forward pass finds in each path's state."""

    shortfall: np.ndarray  # how far the planes lie below the program's optimum
    is_anchor: np.ndarray
    next_plants: np.ndarray  # (paths, 4)


@kernel
def forward(
    stage: Stage,
    step: Step,
    paths: States,
    planes: Planes,
    shifts: Annotated[Floats, "weather"],
    thresholds: Annotated[Floats, "paths"],
    found: Findings,
    claimed: Annotated[Ints, "1"],
) -> None:
    """Solve each path's program, and compare its optimum with the planes of the backward pass.

    A state becomes an anchor if they fall short by more than the path's threshold, and so do the
    planes of the anchors that were just found.
    """
    solver = stages.new_solver(stage)
    while True:
        node = claim(claimed)
        if node >= len(shifts):
            return
        first = paths.first[node]
        end = paths.first[node + 1]
        if first == end:
            continue
        period = _period(stage.grid, step, node)
        stages.begin(stage, period, solver, plant_at(paths.plants, first))
        fresh = empty_blocks(1 + (end - first) // LANES)
        added = 0
        for i in range(first, end):
            plant = plant_at(paths.plants, i)
            plane = stages.solve(stage, period, solver, plant, step.tolerance[node])
            optimum = height(plane, plant)
            known = height(highest_at(planes, node, plant), plant) + shifts[node]
            found.shortfall[i] = optimum - known
            known = max(known, height(highest(fresh, 0, 1 + added // LANES, plant), plant))
            found.is_anchor[i] = optimum - known > thresholds[i]
            if found.is_anchor[i]:
                put(fresh, added, plane)
                added += 1
            after = _possible(stage.grid, stages.next_plant(stage, solver.basis.point))
            for n in range(4):
                found.next_plants[i, n] = after[n]

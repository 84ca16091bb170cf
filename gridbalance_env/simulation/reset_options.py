"""The start of an episode: the default one, and what the options of `reset` change in it."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridbalance_env.model.physics import Grid, default_start
from gridbalance_env.scenario.schema import PERIOD_HOURS, Scenario
from gridbalance_env.simulation.dynamics import COMMITTED, DOWN, LEVEL, UP
from gridbalance_env.support.errors import GridBalanceError, whole_number

PLANT_OPTIONS = ("committed_gw", "pending_up_gw", "pending_down_gw", "stored_gwh")


def start_plant(grid: Grid, net_gw: np.ndarray, options: Mapping[str, Any]) -> np.ndarray:
    """The default start, with any of `PLANT_OPTIONS`. The grid's fields are arrays, by copy."""
    plant = np.array(default_start(grid, net_gw))
    units = np.array([grid.block_gw] * 3 + [grid.step_gw * PERIOD_HOURS])
    for row, (name, unit) in enumerate(zip(PLANT_OPTIONS, units, strict=True)):
        if name not in options:
            continue
        value = options[name]
        if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
            raise GridBalanceError(f"{name} must be a number, at least 0, not {value!r}.")
        count = float(value) / unit
        is_whole = abs(count - count.round()) < 1e-6
        if np.any(grid.whole) and not is_whole.all():
            raise GridBalanceError(
                f"On the lattice {name} must be a multiple of {unit[~is_whole][0]:.9g}."
            )
        plant[row] = np.where(is_whole, count.round(), count)

    if "committed_gw" not in options:
        plant[COMMITTED] = plant[COMMITTED].clip(plant[UP], grid.blocks - plant[DOWN]).clip(0)
    too_much = plant[COMMITTED] + plant[DOWN] > grid.blocks + 1e-9
    if (too_much | (plant[UP] > plant[COMMITTED]) | (plant[LEVEL] > grid.top_level)).any():
        raise GridBalanceError(
            "That start state is impossible. Keep pending_up_gw <= committed_gw, committed_gw "
            f"+ pending_down_gw <= {np.min(grid.blocks * grid.block_gw):g} and stored_gwh <= "
            f"{np.min(grid.top_level * units[LEVEL]):g}."
        )
    return plant


def weather_state(scenario: Scenario, levels: Any) -> int:
    """The joint state of the chains, from a level number for each in the order of the file."""
    noise = scenario.chains
    if not isinstance(levels, Sequence | np.ndarray) or len(levels) != len(noise):
        raise GridBalanceError(
            f"The 'weather' option lists a level number for each of the {len(noise)} chains, "
            f"the load's first; got {levels!r}."
        )
    state = 0
    for level, chain in zip(levels, noise, strict=True):
        order = np.argsort(chain.values, kind="stable").tolist()
        level = whole_number("A weather level", level, 0, len(order) - 1)
        state = state * len(order) + order.index(level)
    return state

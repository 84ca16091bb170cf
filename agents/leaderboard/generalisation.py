"""An entry to the family's suite: one agent, on unseen grids and on some of its own."""

import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym

from agents.leaderboard.entries import Entry, Runner, runners_of, sources_in
from agents.neural.agent import Agent
from exact_dp.scoring import is_sb3_model
from gridbalance_env import GridBalanceError, Scenario, family_grid
from gridbalance_env.scenario import family

_TRAINING_GRIDS_SCORED = 16
UNKNOWN_PAST = (
    "It cannot be checked that it never trained on a test grid. A zip shows only the grids of the "
    "first environment that its model was made for, and a live model also those of its present one."
)


def by_name(grids: Iterable[int | str]) -> dict[str, Scenario]:
    """The family's grids with these numbers or names."""
    return {family.name_of(number): family_grid(number) for number in map(_number, grids)}


def _number(grid: int | str) -> int:
    if isinstance(grid, str) and not family.is_name(grid):
        raise GridBalanceError(f"'{grid}' is not in the family. Name a grid such as family-0.")
    return family.number_of(grid)


def _make_env(entry: Entry, grid: str) -> gym.Env:
    env = gym.make("GridBalanceFamily-v0", grids=[grid], context=entry.context)
    return entry.wrapper(env) if entry.wrapper else env


def _shows_its_environment(source: Any) -> bool:
    return isinstance(source, Path | Agent) or is_sb3_model(source)


def runners_on(entry: Entry, grids: Mapping[str, Scenario]) -> list[Runner]:
    """Each of an entry's agents on each of these grids."""
    given = entry.agents
    if isinstance(given, Mapping):
        if list(given) != ["family"]:
            raise GridBalanceError(
                f"{entry.name} has agents for separate grids, and in the family one agent plays "
                "them all. Give that agent, or a list with one for each seed."
            )
        given = given["family"]
    sources = sources_in(given)
    needs_env = entry.wrapper or not all(map(_shows_its_environment, sources))
    if needs_env and entry.env is None and not entry.wrapped:
        entry = replace(entry, env=functools.partial(_make_env, entry), wrapper=None)
    return runners_of(replace(entry, agents=dict.fromkeys(grids, sources)), grids, False)


def training_grids_of(entry: Entry, runners: Sequence[Runner]) -> dict[str, Scenario]:
    """The first few grids that all of an entry's agents trained on; none if that is not known.

    An agent that is known to have met a test grid is refused.
    """
    known = [runner.history.grids for runner in runners]
    if entry.training_grids is not None:
        stated = family.checked_grids(entry.training_grids)
        known = [stated, *filter(None, known)]

    met = [number for grids in filter(None, known) for number in family.held_out_among(grids)]
    met += [number for runner in runners for number in runner.test_grids_met]
    if met:
        raise GridBalanceError(
            f"{entry.name} trained on the test grid {met[0]:,}, so it cannot be tested on it. "
            f"Train on grids below {family.TEST_GRIDS[0]:,}."
        )

    sets = list(dict.fromkeys(filter(None, known)))
    if None in known:
        return {}
    in_order = sets[0] if isinstance(sets[0], range) else dict.fromkeys(sets[0])
    shared = (number for number in in_order if all(number in grids for grids in sets))
    return by_name(itertools.islice(shared, _TRAINING_GRIDS_SCORED))

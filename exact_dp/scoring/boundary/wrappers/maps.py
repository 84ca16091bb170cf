"""Wrappers without memory, as two functions of a batch: what they show, and what an action does.

An exact score asks about millions of states in no order, which no wrapper's `step` could follow.
"""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from exact_dp.scoring.boundary.copying import Snapshot
from exact_dp.scoring.boundary.tracing import Trace, draws_made, seeded
from exact_dp.scoring.boundary.wrappers.layers import MARKING, acts, layers_of, name_of, only_maps
from exact_dp.scoring.boundary.wrappers.wrapped_env import (
    Observations,
    WrappedEnv,
    as_batch,
    joined,
    started,
)
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.rollout import run
from gridbalance_env.wrappers import flat_masks

_TRIAL_PERIODS = 480


class Maps:
    """Wrappers, from the inside out, that each map observations or actions."""

    def __init__(self, codec: Codec, layers: Sequence[Any] = (), by_row: bool = False) -> None:
        """With `by_row`, other people's wrappers are given one row of a batch at a time."""
        self._codec = codec
        self._layers = layers
        self._by_row = by_row

    def observations(self, raw: np.ndarray, masked: bool) -> Observations:
        """What a policy is shown of the environment's own observations."""
        obs = raw
        for layer in self._layers:
            if name_of(layer) == "Features":
                obs = layer.features.of(obs)
            elif isinstance(layer, gym.ObservationWrapper):
                obs = self._mapped(layer.observation, obs, layer.observation_space)
        return Observations(obs, self._masks(raw) if masked else None)

    def actions(self, actions: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """The environment's own actions for a policy's."""
        for layer in reversed(self._layers):
            if name_of(layer) == "ActionMenu":
                actions = layer.controls.translate(actions, raw)
            elif name_of(layer) == "FlatAction":
                actions = np.stack(np.divmod(actions, layer.env.action_space.nvec[1]), axis=1)
            elif isinstance(layer, gym.ActionWrapper):
                actions = self._mapped(layer.action, actions, layer.env.action_space)
        return actions

    def _masks(self, raw: np.ndarray) -> np.ndarray:
        masks = self._codec.action_masks(raw)
        for layer in self._layers:
            if name_of(layer) == "ActionMenu":
                masks = layer.controls.masks(raw)
            elif name_of(layer) == "FlatAction":
                masks = flat_masks(masks, layer.env.action_space)
        return masks

    def _mapped(
        self, function: Callable[[Any], Any], batch: np.ndarray, space: gym.Space
    ) -> np.ndarray:
        """`space` is that of the results."""
        if self._by_row:
            return as_batch([function(row) for row in batch.copy()], space)
        return np.asarray(function(batch.copy()))


def _is_a_map(layer: Any) -> bool:
    if name_of(layer) in MARKING:
        return True
    if hasattr(layer, "action_masks"):
        return False
    return only_maps(layer, gym.ObservationWrapper) or only_maps(layer, gym.ActionWrapper)


def maps_of(env: WrappedEnv) -> Maps | None:
    """The wrappers as maps, if those repeat a run through the wrappers and leave no trace."""
    # With no simulator, a wrapper that looks into the environment fails, and reads nothing stale.
    layers = [layer for layer in layers_of(env.copy(0, None)) if acts(layer)]
    if env.varies or len(layers) != len(env.acting) or not all(map(_is_a_map, layers)):
        return None
    if all(name_of(layer) in MARKING for layer in layers):
        return Maps(env.codec, layers)
    for by_row in False, True:
        maps = Maps(env.codec, layers, by_row)
        try:
            with seeded(0):
                if _repeats(maps, env, layers):
                    return maps
        except Exception:  # the wrappers are the user's code
            continue
    return None


def _repeats(maps: Maps, env: WrappedEnv, layers: list[Any]) -> bool:
    space = Snapshot(env.action_space).copy()
    space.seed(0)
    chosen = as_batch([space.sample() for _ in range(_TRIAL_PERIODS)], space)
    episodes = env.episodes(1, _TRIAL_PERIODS, 0)
    seen = []
    for action in np.split(chosen, len(chosen)):
        seen.append(episodes.observations(masked=False))
        episodes.step(action)
    taken = episodes.actions_taken()
    again = iter(taken)
    steps = run(lambda _: next(again), started(env.codec, 1, 0), len(taken))
    raw = np.concatenate([obs for obs, _, _ in steps])

    before = Trace(layers)
    draws = draws_made(before.generators)
    return (
        _close(maps.observations(raw, masked=False).obs, joined(seen).obs)
        and _close(maps.actions(chosen, raw), taken[:, 0])
        and before.digest is not None
        and Trace(layers).digest == before.digest
        and draws_made(before.generators) == draws
    )


def _close(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape == second.shape and second.dtype == object:
        return all(map(data_equivalence, first, second))
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=1e-6)

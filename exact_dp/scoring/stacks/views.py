"""A stack without memory, as two functions of a batch: what it shows, and what an action does.

An exact score asks about millions of states in no order, which no wrapper's `step` could follow.
"""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from exact_dp.scoring.copying import Snapshot
from exact_dp.scoring.stacks.layers import MARKING, acts, layers_of, name_of, only_maps
from exact_dp.scoring.stacks.stack import ObservationBatch, Stack, as_batch
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.wrappers import flat_masks


class View:
    """Wrappers, from the inside out, that each map observations or actions."""

    def __init__(self, codec: Codec, layers: Sequence[Any] = (), by_row: bool = False) -> None:
        """With `by_row`, other people's wrappers are given one row of a batch at a time."""
        self._codec = codec
        self._layers = layers
        self._by_row = by_row

    def sight(self, raw: np.ndarray, masked: bool) -> ObservationBatch:
        """What a policy is shown of the environment's own observations."""
        obs = raw
        for layer in self._layers:
            if name_of(layer) == "Features":
                obs = layer.features.of(obs)
            elif isinstance(layer, gym.ObservationWrapper):
                obs = self._mapped(layer.observation, obs, layer.observation_space)
        return ObservationBatch(obs, self._masks(raw) if masked else None)

    def act(self, actions: np.ndarray, raw: np.ndarray) -> np.ndarray:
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


def view_of(
    stack: Stack, raw: np.ndarray, done: np.ndarray, seen: ObservationBatch, chosen: np.ndarray
) -> View | None:
    """The view of a stack, if there is one that repeats a run through the stack itself.

    In that run the environment showed `raw` and took `done`, while the policy was shown `seen` and
    answered with `chosen`.
    """
    # With no simulator, a wrapper that looks into the environment fails, and reads nothing stale.
    env = stack.copy(0, None)
    layers = [layer for layer in layers_of(env) if acts(layer)]
    if stack.varies or len(layers) != len(stack.acting) or not all(map(_is_a_map, layers)):
        return None
    if len(raw) != len(chosen):
        return None

    for by_row in False, True:
        view = View(stack.codec, layers, by_row)
        before = Snapshot(layers)
        draws_before = before.generator_states()
        try:
            sight = view.sight(raw, seen.masks is not None)
            repeats = _close(sight.obs, seen.obs) and _close(view.act(chosen, raw), done)
        except Exception:  # the wrappers are the user's code
            continue
        # Memory or randomness may be too slow to show in the run, but any use of them leaves a
        # trace.
        if before.content is None or Snapshot(layers).content != before.content:
            return None
        if before.generator_states() != draws_before:
            return None
        if repeats and data_equivalence(sight.masks, seen.masks):
            return view
    return None


def _close(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape == second.shape and second.dtype == object:
        return all(map(data_equivalence, first, second))
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=1e-6)

"""Run any object with a `predict` method in a batch of grids."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium.utils import seeding

from gridbalance_env.simulation.policy import Policy
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.errors import GridBalanceError


class _Caller:
    """Calls `predict` as its signature asks, in batches if it can take them."""

    def __init__(self, policy: Policy, simulator: Simulator) -> None:
        if not callable(getattr(policy, "predict", None)):
            raise GridBalanceError(
                f"A {type(policy).__name__} is not a policy. Give an object with a predict(obs) "
                "method that returns (action, state)."
            )
        self.predict: Any = policy.predict
        self.simulator, self.takes = simulator, inspect.signature(policy.predict).parameters
        self.batched: bool | None = None
        self.states: dict[int | None, Any] = {}

    def __call__(self, obs: np.ndarray) -> np.ndarray:
        masks = None
        if "action_masks" in self.takes and not self.simulator.codec.continuous:
            masks = self.simulator.action_masks()
        if self.batched is None:
            try:
                actions = self._shaped(self._ask(None, obs, masks), len(obs))
                self.batched = True
                return actions
            except Exception:
                # It may take one observation at a time; if not, its error comes again below.
                self.batched = False
        if self.batched:
            return self._shaped(self._ask(None, obs, masks), len(obs))
        rows = [self._ask(i, row, None if masks is None else masks[i]) for i, row in enumerate(obs)]
        return self._shaped(rows, len(obs))

    def _ask(self, key: int | None, obs: np.ndarray, masks: np.ndarray | None) -> Any:
        first = np.full(len(np.atleast_2d(obs)), key not in self.states)
        offered = {"deterministic": True, "action_masks": masks, "episode_start": first}
        offered["state"] = self.states.get(key)
        answer = self.predict(obs.copy(), **{k: v for k, v in offered.items() if k in self.takes})
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise GridBalanceError("predict(obs) must return a pair: the action, then None.")
        action, self.states[key] = answer
        return action

    def _shaped(self, actions: Any, count: int) -> np.ndarray:
        array, codec = np.asarray(actions), self.simulator.codec
        if array.shape == (count,) and array.dtype.kind in "iu" and not codec.continuous:
            array = np.stack(np.divmod(array, 2 * int(codec.grid.max_move) + 1), axis=1)
        if array.shape != (count, *(self.simulator.action_space.shape or ())):
            raise GridBalanceError(
                f"For {count} observations the policy gave actions of shape {array.shape}. Each "
                f"must lie in {self.simulator.action_space}."
            )
        return array


def begin(simulator: Simulator, seed: int, options: dict[str, Any] | None = None) -> None:
    """Start every copy. Different seeds share no weather, whatever the number of copies."""
    generator = seeding.np_random(seed)[0]
    for env in range(simulator.size):
        simulator.seed(env, generator)
    simulator.start(np.arange(simulator.size), options)


def play(
    policy: Policy, simulator: Simulator, periods: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield each period's observations, actions and `info` values, (keys, copies)."""
    act, obs = _Caller(policy, simulator), simulator.observe()
    for _ in range(periods):
        actions = act(obs)
        following, info = simulator.step(actions)
        yield obs, actions, info
        obs = following

"""Anybody's policy, made ready to be scored, replayed or recorded."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np

from exact_dp.scoring.adapters import probing
from exact_dp.scoring.adapters.calling import (
    Convention,
    check_actions,
    check_spaces,
    find_convention,
)
from exact_dp.scoring.adapters.copying import Snapshot, is_ours, seeded_globals
from exact_dp.scoring.adapters.libraries import adapted
from exact_dp.scoring.adapters.probing import Call, Player
from exact_dp.scoring.adapters.views import Wrapper
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.rollout import Step, begin, run
from gridbalance_env.simulation.simulator import Simulator

# How several streams of weather are played: all by the policy itself, all by one copy of it, each
# by a copy of its own, or by the policy itself one whole stream after another.
Seating = Literal["itself", "one copy", "own copies", "in turn"]

_PROBE_PERIODS = 288
_PROBE_STREAMS_ALONE = 4  # for a policy that is slow because it takes one observation at a time
_RECHECKED = {"batch": 200_000, "single": 20_000, "row": 20_000}
_UNREPEATABLE = "It does not always act alike on the same observation: it has memory or randomness."


class Entrant:
    """A policy, with how to call it and what is known about it.

    The experiments run on copies where they can, so a policy with memory is left as it came.

    Attributes:
        obstacle: why it cannot be scored exactly; None if the observation alone decides its action.
        notes: what its owner should know.
        thread_safe: whether `actions` may be called from several threads at once.
    """

    def __init__(
        self,
        policy: Any,
        codec: Codec,
        streams: int,
        periods: int,
        seed: int = 0,
        vecnormalize: Any = None,
        wrapper: Wrapper | None = None,
        name: str = "The policy",
    ) -> None:
        """`streams` and `periods` are the size of the run that may follow."""
        self.codec, self._seed = codec, seed
        self.policy, self.view, self.notes = adapted(policy, codec, vecnormalize, wrapper)
        self.notes += check_spaces(self.policy, self.view)
        for note in self.notes:
            warnings.warn(f"{name}: {note}", stacklevel=2)
        self.obstacle: str | None = None
        self._seating: Seating = "itself"
        self._calls: list[Call] = []
        self._rechecked = 0
        self.memory_periods = 0
        self.thread_safe = is_ours(self.policy) and self.policy.thread_safe
        if is_ours(self.policy):
            self._convention = Convention(self.view, "batch", frozenset())
            self.obstacle = None if self.policy.repeatable else _UNREPEATABLE
            self.policy = self.policy.fresh()
        else:
            self._snapshot = Snapshot(self.policy, seed)
            self._probe(streams, min(periods, _PROBE_PERIODS))

    def actions(self, obs: np.ndarray) -> np.ndarray:
        """What a policy without an `obstacle` does on each of a batch of observations."""
        actions = self._convention.ask(self.policy, obs)[0]
        if not is_ours(self.policy) and self._rechecked < _RECHECKED[self._convention.form]:
            self._calls.append(Call(obs, None, actions))
            self._rechecked += len(obs)
        return actions

    def recheck(self) -> None:
        """Ask again what `actions` asked, which shows up rare randomness and slow memory."""
        if not probing.answers_again(self.policy, self._convention, self._calls):
            self.obstacle = _UNREPEATABLE
            self._seat(self._probed)

    def play(self, simulator: Simulator, periods: int) -> Iterator[Step]:
        """Run every stream of a simulator that has been started."""
        with seeded_globals(self._seed):
            yield from run(self._actor(simulator, periods), simulator, periods)

    def _player(self, number: int = 0) -> Player:
        return Player(self._snapshot.copy(number), self._convention)

    def _actor(self, simulator: Simulator, periods: int) -> Callable[[np.ndarray], np.ndarray]:
        if self._seating == "itself":
            return Player(self.policy, self._convention)
        if self._seating == "one copy":
            return self._player()
        if self._seating == "own copies":
            players = [self._player(stream) for stream in range(simulator.size)]
            return lambda obs: np.concatenate(
                [p(row[None]) for p, row in zip(players, obs, strict=True)]
            )
        # The same actions give the same run, so each stream is played alone and then all repeated.
        alone = [
            [
                actions[0]
                for _, actions, _ in run(self._player(stream), simulator.alone(stream), periods)
            ]
            for stream in range(simulator.size)
        ]
        script = iter(np.array(alone).swapaxes(0, 1))
        return lambda obs: next(script)

    def _probe(self, streams: int, periods: int) -> None:
        def started(size: int) -> Simulator:
            simulator = Simulator(size, self.codec.continuous, self.codec.scenario)
            begin(simulator, self._seed)
            return simulator

        # Given two observations, one pair of actions would pass for a flat action for each.
        obs = started(3 if streams == 2 else streams).observe()
        with seeded_globals(self._seed):
            self._convention = find_convention(self._snapshot.copy, self.view, obs)
        if self._convention.form != "batch":
            streams = min(streams, _PROBE_STREAMS_ALONE)
        with seeded_globals(self._seed):
            player = self._player()
            calls = self._probed = probing.record_calls(player, started(streams), periods)
            check_actions(np.concatenate([call.actions for call in calls]), self.codec)
            pure = probing.answers_again(player.policy, self._convention, calls)
        if not pure:
            self.obstacle = _UNREPEATABLE
            self._seat(calls)
        elif any(call.state is not None for call in calls):
            self.obstacle = "It returns a state for its next call, so it has memory."
        else:
            self._calls = list(calls)
            self._check_batches(player.policy, calls)

    def _check_batches(self, policy: Any, calls: list[Call]) -> None:
        """Code for one observation can run on a batch, and mean something else there."""
        try:
            if self._convention.form != "batch" or probing.ignores_batch(
                policy, self._convention, calls
            ):
                return
            self._convention, self._calls = self._one_at_a_time(calls), []
        except Exception:
            self.obstacle = "It takes batches of one size only, as if it had memory."

    def _one_at_a_time(self, calls: list[Call]) -> Convention:
        if self._convention.form != "batch":
            return self._convention
        return find_convention(self._snapshot.copy, self.view, calls[0].obs[:1], ("single", "row"))

    def _seat(self, calls: list[Call]) -> None:
        """Keep streams from meeting in a policy that holds memory or randomness in itself."""
        self._seating = "one copy"
        with seeded_globals(self._seed):
            if len(calls[0].obs) == 1:
                return
            if self._convention.form == "batch" and probing.keeps_streams_apart(
                self._player(), calls
            ):
                return
            try:
                self._convention = self._one_at_a_time(calls)
            except Exception:
                self.notes.append(
                    "It takes only whole batches, and is trusted to keep their rows apart."
                )
                return
            if probing.copies_are_apart([self._player() for _ in range(3)], calls):
                self._seating = "own copies"
            else:
                self._seating = "in turn"
                self.notes.append(
                    "Copies of it share their memory or their random numbers, so it played the "
                    "streams one after another."
                )

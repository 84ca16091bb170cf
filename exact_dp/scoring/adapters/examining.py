"""Play a policy as its owner would, one step at a time, and see what else it allows."""

from dataclasses import replace
from typing import Any

import numpy as np

from exact_dp.scoring.adapters import probing
from exact_dp.scoring.adapters.calling import Convention, find_convention, keywords_of
from exact_dp.scoring.adapters.outputs import other_environment
from exact_dp.scoring.adapters.probing import Call, Player
from exact_dp.scoring.copying import Snapshot
from exact_dp.scoring.kinds import is_sb3_model
from exact_dp.scoring.stacks.stack import Episodes, Stack, joined, started
from exact_dp.scoring.stacks.views import View, view_of
from gridbalance_env.simulation.rollout import run
from gridbalance_env.support.errors import GridBalanceError

_BATCHED_CALLS = 288  # of a policy with memory, to see whether it keeps a batch's rows apart


class Examination:
    """What a policy's plain rollout shows. It runs on a copy where it can.

    Attributes:
        policy: the copy that played it.
        plain: how its owner would call it.
        calls: those of the rollout.
        pure: whether the object answers alike whenever it is asked alike.
        memory_periods: if not, within how many periods that showed.
        changes_itself: whether acting leaves a trace in the object.
        copies_are_apart: whether its copies share neither memory nor random numbers.
        batch: a way to call it on many observations that gives the same actions, if there is one.
        view: its wrappers as functions, if they have no memory.
    """

    def __init__(
        self, policy: Any, stack: Stack, streams: int, seed: int, lengths: list[int]
    ) -> None:
        """The rollout is checked after each of the `lengths`, in periods."""
        self.snapshot = Snapshot(policy, seed)
        self._stack = stack
        self._seed = seed
        self._is_sb3 = is_sb3_model(policy)
        self.plain, width = self._plain_convention(policy, streams)
        simulator = started(stack.codec, width, seed)
        episodes = Episodes(stack, simulator, range(width), lengths[-1] + 1, seed)
        self._player = Player(self.snapshot.copy(), self.plain)
        self.policy = self._player.policy
        self.calls: list[Call] = []
        self._roll_out(episodes, lengths)
        self.has_state = any(call.answer.state is not None for call in self.calls)
        self.copies_are_apart = self.pure or self._copies_are_apart()
        self.batch = self._batch_convention()
        self.view: View | None = self._view(episodes, simulator)

    def _plain_convention(self, policy: Any, streams: int) -> tuple[Convention, int]:
        """The convention, and how many streams it needs at once."""
        stack = self._stack
        masked = "action_masks" in keywords_of(policy) and not stack.codec.continuous

        def tried(width: int, *forms: Any) -> tuple[Convention, int]:
            simulator = started(stack.codec, width, self._seed)
            sight = Episodes(stack, simulator, range(width), 1, self._seed).sight(masked)
            return find_convention(self.snapshot.copy, stack, sight, forms), width

        try:
            return tried(1, "single", "row")
        except Exception as error:  # the policy is the user's code
            try:
                return tried(streams, "batch")
            except Exception:
                raise error from None

    def _roll_out(self, episodes: Episodes, lengths: list[int]) -> None:
        """Memory can take long to matter, so the run is asked again at ever greater lengths."""
        player = self._player
        self._step(episodes)  # a first call may set things up
        before = Snapshot(player.policy).content
        self.pure = True
        self.memory_periods = 0
        self.changes_itself = False
        for length in lengths:
            is_last = length == lengths[-1] and len(lengths) > 1
            if is_last and not self.changes_itself:
                break  # the longest run is kept for a policy that gives cause
            while episodes.played < length:
                self._step(episodes)
            self._check_kind_of_actions(probing.actions_of(self.calls), whole_run=True)
            self.changes_itself = Snapshot(player.policy).content != before
            if not self.answers_again():
                self.pure = False
                self.memory_periods = 2 * length  # asking again has doubled the calls
                break

    def _step(self, episodes: Episodes) -> None:
        call = self._player.recorded(episodes.sight(self.plain.masked))
        self.calls.append(call)
        try:
            episodes.step(call.answer.actions)
        except GridBalanceError:
            self._check_kind_of_actions(call.answer.actions, whole_run=False)
            raise

    def answers_again(self) -> bool:
        """Whether the policy that played the rollout would still play it so."""
        return probing.answers_again(self.policy, self.plain, self.calls)

    def _check_kind_of_actions(self, actions: np.ndarray, whole_run: bool) -> None:
        """Refuse actions that can only have been meant for the other environment."""
        codec = self._stack.codec
        if self._stack.action_space != codec.action_space():
            return
        if codec.continuous:
            is_whole = bool((actions == np.rint(actions)).all())
            mistaken = whole_run and is_whole and actions.min() >= 0 and actions.max() > 1
        else:
            mistaken = actions.dtype.kind == "f" and abs(actions).max() <= 1
        if mistaken:
            raise other_environment(codec) from None

    def _copies_are_apart(self) -> bool:
        player = Player(self.snapshot.copy(), self.plain)
        neighbour = Player(self.snapshot.copy(), self.plain)
        return probing.copies_are_apart(player, neighbour, self.calls[:_BATCHED_CALLS])

    def _batch_convention(self) -> Convention | None:
        batch = replace(self.plain, form="batch")
        if self._is_sb3 or self.plain.form == "batch":
            return batch
        if self.pure and not self.has_state:
            return batch if probing.ignores_order(self.policy, batch, self.calls) else None

        if not self.copies_are_apart:
            return None  # a trial batch would spoil the memory that they share
        days = self.calls[:_BATCHED_CALLS]
        runs = [days, self._own_run(days[::-1], 1), self._own_run(days[1:], 2)]
        player = Player(self.snapshot.copy(), batch)
        return batch if probing.keeps_streams_apart(player, runs) else None

    def _own_run(self, calls: list[Call], number: int) -> list[Call]:
        """What another copy does on these observations."""
        player = Player(self.snapshot.copy(number), self.plain)
        return [player.recorded(call.sight) for call in calls]

    def _view(self, episodes: Episodes, simulator: Any) -> View | None:
        script = episodes.script()
        actions = iter(script)
        raw = [obs for obs, _, _ in run(lambda _: next(actions), simulator, len(script))]
        seen = joined([call.sight for call in self.calls])
        chosen = probing.actions_of(self.calls)
        return view_of(self._stack, np.concatenate(raw), np.concatenate(script), seen, chosen)

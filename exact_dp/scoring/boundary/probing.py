"""Play an undeclared policy as its owner would, to see whether it has memory or randomness."""

import random
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from exact_dp.scoring.boundary.adapted import Act
from exact_dp.scoring.boundary.calling import Call, Convention, acting, playing
from exact_dp.scoring.boundary.copying import Snapshot
from exact_dp.scoring.boundary.distributions import table_of
from exact_dp.scoring.boundary.outputs import other_environment
from exact_dp.scoring.boundary.tracing import Trace, draws_made, seeded
from exact_dp.scoring.boundary.trying import plain_convention
from exact_dp.scoring.boundary.wrappers.wrapped_env import Observations, WrappedEnv, joined
from exact_dp.scoring.player import UNREPEATABLE
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.support.errors import GridBalanceError

# The run is checked at each of these lengths. It stops after the third if acting leaves no trace,
# and after the fourth if no trace can be read.
_PERIODS = 48, 288, 1440, 7200, 36_000
_REPEATED_CALLS = 288
_BATCH = 61  # a prime, so that no batch is a whole day
_NEAR_TIES = 1 / 5000  # round-off differs between batch sizes, and may tip so many choices
_KEPT_ROWS, _MOST_KEPT_BATCHES = 16, 600
_DRAWS = (
    "It draws random numbers, so it has randomness or memory. A sample can miss what it does only "
    "rarely, though that may decide its long run."
)
_SHARED_MEMORY = UserWarning(
    "Its memory lies where it cannot be copied or reset, such as in a global. Each stream went on "
    "from the memory that the last run left, so its score may be wrong. Keep that memory in the "
    "state of an exact_dp.RecurrentPolicy."
)


def share_differing(first: np.ndarray, second: np.ndarray, are_tables: bool = False) -> float:
    """Of the rows of two batches of actions, or of probabilities, beyond round-off."""
    if first.dtype == object:
        return 1 - float(np.mean(list(map(data_equivalence, first, second))))
    differs = ~(abs(first.astype(float) - second) <= (1e-7 + 2e-4 * second if are_tables else 1e-4))
    return float(differs.reshape(len(first), -1).any(axis=1).mean())


def _actions_of(calls: Sequence[Call]) -> np.ndarray:
    return np.concatenate([call.answer.actions for call in calls])


def _holds(check: Callable[[], bool]) -> bool:
    """A policy that fails under a check has failed the check."""
    try:
        return check()
    except Exception:  # the policy is the user's code
        return False


class Probe:
    """One plain run of a copy of a policy, and what it shows.

    Attributes:
        original: the object that was handed over; `snapshot` makes copies of it as it came.
        policy: the copy that played.
        plain: how its owner would call it.
        calls: those of the run.
        generators: the random generators that it can reach.
        obstacle: why it is opaque; empty if it answers alike whenever it is asked alike.
        memory_periods: within how many periods any memory showed.
        has_state: whether it returns a state for its next call.
    """

    def __init__(
        self, original: Any, env: WrappedEnv, streams: int, periods: int | None, seed: int
    ) -> None:
        self.original = original
        self.snapshot = Snapshot(original, seed)
        self.policy = self.snapshot.copy()
        self.generators = Trace(self.policy).generators
        self.calls: list[Call] = []
        self.obstacle = ""
        self.memory_periods = 0
        self._env = env
        self._changes = self._draws = False
        with seeded(seed, self.generators):
            self.plain, width = plain_convention(self.snapshot.copy, env, streams, seed)
            # A run of known length needs no longer search for memory than itself.
            self._play(width, sorted({min(each, periods or each) for each in _PERIODS}), seed)
        self.has_state = any(call.answer.state is not None for call in self.calls)
        if self.plain.form == "batch" and not self.obstacle:
            self.obstacle = "It takes batches of one size only, as if it had memory."
        if self.obstacle and not _holds(self._starts_afresh):
            self.plain.guesses[str(_SHARED_MEMORY)] = _SHARED_MEMORY

    @property
    def assumption(self) -> str:
        """What an exact score takes on trust."""
        change = ", although it changes itself as it acts" if self._changes else ""
        return (
            "It is assumed to have no memory or randomness, since it showed none in "
            f"{len(self.calls) / PERIODS_PER_DAY:,.0f} days of play{change}."
        )

    def _play(self, width: int, lengths: list[int], seed: int) -> None:
        episodes = self._env.episodes(width, lengths[-1] + 1, seed)
        play = playing(self.policy, self.plain, repeatable=True)

        def step() -> None:
            self.calls.append(call := play(episodes.observations(self.plain.masked)))
            try:
                episodes.step(call.answer.actions)
            except GridBalanceError:
                self._check_kind_of_actions(call.answer.actions, whole_run=False)
                raise

        step()  # a first call may set things up
        before = Trace(self.policy)
        self.generators = before.generators
        for number, length in enumerate(lengths):
            while episodes.played < length:
                step()
            self._check_kind_of_actions(_actions_of(self.calls), whole_run=True)
            self._changes = Trace(self.policy).digest != before.digest
            draws = draws_made(self.generators)  # from here on, the wrappers make none
            repeats = _holds(self._answers_again)
            self._draws = draws_made(self.generators) != draws
            if self._draws or not repeats:
                self.obstacle = _DRAWS if self._draws else UNREPEATABLE
                self.memory_periods = 0 if repeats else 2 * length  # it has been asked twice
                return
            if not self._changes and number >= (2 if before.digest else 3):
                return

    def _check_kind_of_actions(self, actions: np.ndarray, whole_run: bool) -> None:
        """Refuse actions that can only have been meant for the other environment."""
        codec = self._env.codec
        if self._env.action_space != codec.action_space():
            return
        if codec.continuous:
            is_whole = bool((actions == np.rint(actions)).all())
            mistaken = whole_run and is_whole and actions.min() >= 0 and actions.max() > 1
        else:
            mistaken = actions.dtype.kind == "f" and abs(actions).max() <= 1
        if mistaken:
            raise other_environment(codec) from None

    def _answers_again(self, calls: Sequence[Call] = ()) -> bool:
        """Whether the same calls in another order get the same answers."""
        calls = list(calls or self.calls)
        random.Random(len(calls)).shuffle(calls)  # a reversal can match a counter's cycle
        again = [self.plain.ask(self.policy, *call[:3]).actions for call in calls]
        return not share_differing(np.concatenate(again), _actions_of(calls))

    def repeated(self, convention: Convention) -> tuple[np.ndarray, np.ndarray]:
        """A new copy's actions on the run's first observations, and those of the run."""
        calls = self.calls[:_REPEATED_CALLS]
        act = acting(self.snapshot.copy(), convention)
        with seeded(0, self.generators):
            return np.concatenate([act(call.batch) for call in calls]), _actions_of(calls)

    def _starts_afresh(self) -> bool:
        """Whether a new copy acts alike, whatever other copies have done before it."""
        first, played = self.repeated(self.plain)
        with seeded(0, self.generators):
            acting(self.snapshot.copy(), self.plain)(self.calls[-1].batch)
        second, _ = self.repeated(self.plain)
        return not (
            share_differing(first, second) or (not self._draws and share_differing(first, played))
        )

    def quickest(self) -> Convention:
        """Whole batches, if they give the same actions. Code for one row can misread a batch."""
        batched = replace(self.plain, form="batch")
        check = self._keeps_rows_apart if self.has_state else self._ignores_order
        return batched if _holds(lambda: check(batched)) else self.plain

    def _ignores_order(self, batched: Convention) -> bool:
        act = acting(self.policy, batched, first=False)
        groups = (self.calls[at : at + _BATCH] for at in range(0, len(self.calls), _BATCH))
        answers = [act(joined([call.batch for call in group])) for group in groups]
        return share_differing(np.concatenate(answers), _actions_of(self.calls)) <= _NEAR_TIES

    def _keeps_rows_apart(self, batched: Convention) -> bool:
        days = [call.batch for call in self.calls[:_REPEATED_CALLS]]
        alone = [acting(self.policy, self.plain) for _ in range(3)]
        together = acting(self.policy, batched)
        for rows in zip(days, days[::-1], days[1:], strict=False):
            expected = np.concatenate([act(row) for act, row in zip(alone, rows, strict=True)])
            if share_differing(together(joined(rows)), expected):
                return False
        return True

    def shows_probabilities(self, convention: Convention) -> bool:
        """Whether it gives its probabilities, and the same ones before and after its run."""
        batch = joined([call.batch for call in self.calls[: _PERIODS[0]]])
        before, after = (
            table_of(p, convention, batch) for p in (self.snapshot.copy(), self.policy)
        )
        return before is not None and after is not None and not share_differing(before, after, True)

    def still_repeats(self) -> bool:
        """Whether it still answers as it did in its first days."""
        return _holds(lambda: self._answers_again(self.calls[:_REPEATED_CALLS]))


def watched(
    answers: Act, are_tables: bool, generators: list[Any] | None = None
) -> tuple[Act, Callable[[], bool]]:
    """The same function, and a check that it would give some of its answers again.

    With `generators`, it also fails the check if it has advanced those or the global ones.
    """
    asked: list[tuple[Observations, np.ndarray]] = []
    drew = False

    def watching(batch: Observations) -> np.ndarray:
        nonlocal drew
        before = None if generators is None else draws_made(generators)
        result = answers(batch)
        drew = drew or (generators is not None and draws_made(generators) != before)
        if len(asked) < _MOST_KEPT_BATCHES:
            some = slice(None, None, len(result) // _KEPT_ROWS + 1)
            asked.append((batch.rows(some).copy(), result[some].copy()))
        return result

    def holds() -> bool:
        batches, results = zip(*asked[::-1], strict=True)
        again = answers(joined(batches))
        return (
            not drew and share_differing(again, np.concatenate(results), are_tables) <= _NEAR_TIES
        )

    return watching, lambda: _holds(holds)

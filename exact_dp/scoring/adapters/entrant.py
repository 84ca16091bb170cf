"""Anybody's policy, made ready to be scored, replayed or recorded."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from exact_dp.scoring.adapters import probing
from exact_dp.scoring.adapters.examining import Examination
from exact_dp.scoring.adapters.libraries import TorchModule
from exact_dp.scoring.adapters.probing import Player
from exact_dp.scoring.adapters.submission import Reading, read
from exact_dp.scoring.chances import chances_of, table_in, table_of_model
from exact_dp.scoring.copying import seeded_globals
from exact_dp.scoring.kinds import is_sb3_model
from exact_dp.scoring.stacks.stack import Episodes, Sight, joined
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.rollout import Step, run
from gridbalance_env.simulation.simulator import Simulator

_PROBE_PERIODS = 288  # the plain rollout goes on to 25 times this, or 125 times if there is cause
_RECHECKED_ROWS = 16  # of each batch that an exact score asks about
_MOST_RECHECKED = 10_000
_UNREPEATABLE = "It does not always act alike on the same observation: it has memory or randomness."


def enter(
    policy: Any,
    codec: Codec,
    streams: int,
    periods: int | None = None,
    seed: int = 0,
    name: str = "The policy",
) -> "Entrant":
    """Take a policy or a `Submission`, for a run of this size. None stands for the long run."""
    reading = read(policy, codec)
    if reading.stack is None:
        entrant = Entrant(reading, codec, seed)
    else:
        entrant = Guest(reading, codec, seed, streams, periods)
    for note in entrant.warnings:
        warnings.warn(f"{name}: {note}", stacklevel=2)
    return entrant


class Entrant:
    """One of our own policies, which say for themselves how they behave.

    Attributes:
        obstacle: why it cannot be scored exactly; None if the observation alone decides its action.
        warnings: what may make its score wrong.
        notes: those, and all else that its owner should know.
        reading: in a sentence, how it is called and through which wrappers.
        thread_safe: whether `actions` may be called from several threads at once.
        memory_periods: for how long its first days may be unlike its later ones.
    """

    def __init__(self, reading: Reading, codec: Codec, seed: int) -> None:
        self.codec = codec
        self.warnings = list(reading.notes)
        self.notes = list(reading.notes)
        self.memory_periods = 0
        self._seed = seed
        self.policy = reading.policy
        self.obstacle: str | None = None
        self.thread_safe = False
        self.reading = "GridBalance's own policy, in the environment as it is."
        if reading.stack is None:
            policy = self.policy if reading.deterministic else self.policy.stochastic(seed)
            self.policy = policy.fresh()
            self.obstacle = None if policy.repeatable else _UNREPEATABLE
            self.thread_safe = policy.thread_safe

    def actions(self, obs: np.ndarray) -> np.ndarray:
        """What a policy without an `obstacle` does on each of a batch of observations."""
        return self.policy.predict(obs)[0]

    def chances(self, obs: np.ndarray, actions: np.ndarray) -> np.ndarray | None:
        """The chance of each of a batch of lattice actions that it took; None if not known."""
        if self.codec.continuous:
            return None
        if self.obstacle is None:
            return np.ones(len(obs))
        return self._drawn_chances(obs, actions)

    def _drawn_chances(self, obs: np.ndarray, actions: np.ndarray) -> np.ndarray | None:
        return self.policy.chances(obs, actions)

    def recheck(self) -> None:
        """After an exact score, look again for an `obstacle`."""

    def play(self, simulator: Simulator, periods: int) -> Iterator[Step]:
        """Run every stream of a simulator that has been started."""
        self.policy = self.policy.fresh()
        return run(self.actions, simulator, periods)


class Guest(Entrant):
    """Any other policy. Whatever is quicker than its plain rollout must act as that did."""

    def __init__(
        self, reading: Reading, codec: Codec, seed: int, streams: int, periods: int | None
    ) -> None:
        super().__init__(reading, codec, seed)
        assert reading.stack
        self._stack = reading.stack
        lengths = _rollout_lengths(reading, periods)
        with seeded_globals(seed):
            self._exam = exam = Examination(self.policy, self._stack, streams, seed, lengths)
        self._batch = exam.batch
        self._deterministic = reading.deterministic
        self._asked: list[tuple[Sight, np.ndarray]] = []
        self.memory_periods = exam.memory_periods
        self.obstacle = self._first_obstacle()
        if not reading.deterministic:
            self._make_stochastic()
        self._note_doubts()
        self.reading = _sentence(reading, exam)

    def _first_obstacle(self) -> str | None:
        exam = self._exam
        if not exam.pure:
            return _UNREPEATABLE
        if exam.has_state:
            return "It returns a state for its next call, so it has memory."
        if exam.plain.form == "batch":
            return "It takes batches of one size only, as if it had memory."
        if exam.view is None:
            return f"Its wrappers may have memory or randomness: {', '.join(self._stack.acting)}."
        return None

    def _make_stochastic(self) -> None:
        exam = self._exam
        self.obstacle = "Its actions are drawn at random."
        player = Player(exam.snapshot.copy(), replace(exam.plain, deterministic=False))
        calls = exam.calls[:_PROBE_PERIODS]
        with seeded_globals(self._seed):
            drawn = [player.recorded(call.sight) for call in calls]
        if not probing.share_differing(probing.actions_of(drawn), probing.actions_of(calls)):
            self.warnings.append("deterministic=False changed none of its first actions.")
            self.notes.append(self.warnings[-1])
        # Code that draws for itself may toss one coin for a whole batch, as DQN does. The streams
        # would then share their luck, and their interval would be too narrow.
        draws_by_row = is_sb3_model(self.policy) and not hasattr(self.policy, "exploration_rate")
        if "deterministic" in exam.plain.keywords and not draws_by_row:
            self._batch = exam.plain if exam.plain.form == "batch" else None

    def _note_doubts(self) -> None:
        exam = self._exam
        if exam.plain.form == "batch":
            self.notes.append("It takes only whole batches, and is trusted to keep rows apart.")
        elif not exam.copies_are_apart:
            self.notes.append(
                "Copies of it share their memory or their random numbers, so it played the "
                "streams one after another."
            )
        if exam.pure and exam.changes_itself:
            days = len(exam.calls) / PERIODS_PER_DAY
            self.notes.append(
                f"It changes itself as it acts. No action showed that in {days:,.0f} days, so it "
                "is taken to remember nothing by it."
            )

    def actions(self, obs: np.ndarray) -> np.ndarray:
        """What a policy without an `obstacle` does on each of a batch of observations."""
        exam = self._exam
        assert exam.view
        sight = exam.view.sight(obs, exam.plain.masked)
        actions = (self._batch or exam.plain).ask(exam.policy, sight, first=False).actions
        if len(self._asked) * _RECHECKED_ROWS < _MOST_RECHECKED:
            some = slice(None, None, len(obs) // _RECHECKED_ROWS + 1)
            self._asked.append((sight.rows(some).copy(), actions[some].copy()))
        return exam.view.act(actions, obs)

    def _drawn_chances(self, obs: np.ndarray, actions: np.ndarray) -> np.ndarray | None:
        exam = self._exam
        view = exam.view
        if self._deterministic or view is None or exam.has_state or not exam.pure:
            return None
        sight = view.sight(obs, exam.plain.masked)
        table = None
        if is_sb3_model(self.policy):
            table = table_of_model(self.policy, sight.obs, sight.masks)
        elif exam.batch:
            drawing = replace(exam.batch, deterministic=False)
            table = table_in(drawing.call(exam.policy, sight, None, False))
        if table is None:
            return None
        space = self._stack.action_space
        return chances_of(actions, table, space, lambda answers: view.act(answers, obs))

    def recheck(self) -> None:
        """The exact score showed it rare states, which may have woken some memory or randomness."""
        exam = self._exam
        sight = joined([sight for sight, _ in self._asked])
        answered = np.concatenate([actions for _, actions in self._asked])
        one_by_one = exam.plain.ask(exam.policy, sight, first=False).actions
        if not probing.agree(one_by_one, answered) or not exam.answers_again():
            self.obstacle = _UNREPEATABLE
            self._batch = None
            exam.pure = False

    def play(self, simulator: Simulator, periods: int) -> Iterator[Step]:
        """Run every stream of a simulator that has been started."""
        with seeded_globals(self._seed):
            yield from run(self._actor(simulator, periods), simulator, periods)

    def _actor(self, simulator: Simulator, periods: int) -> Callable[[np.ndarray], np.ndarray]:
        exam = self._exam
        view = exam.view
        shares_a_player = exam.pure or self._batch is not None
        if shares_a_player and view:
            player = self._player(0)
            return lambda raw: view.act(player(view.sight(raw, exam.plain.masked)).actions, raw)

        # The same actions give the same run, so the streams are played apart and then repeated.
        streams = range(simulator.size)
        if exam.plain.form == "batch" or (shares_a_player and self._stack.copies_are_apart()):
            groups: list[Sequence[int]] = [streams]
        else:
            groups = [[stream] for stream in streams]
        scripts = [self._script(simulator, group, periods) for group in groups]
        actions = iter(np.concatenate(scripts, axis=1))
        return lambda raw: next(actions)

    def _script(self, simulator: Simulator, streams: Sequence[int], periods: int) -> np.ndarray:
        player = self._player(streams[0])
        episodes = Episodes(self._stack, simulator, streams, periods, self._seed)
        while episodes.played < periods:
            episodes.step(player(episodes.sight(self._exam.plain.masked)).actions)
        return episodes.script()

    def _player(self, number: int) -> Player:
        """A policy with memory or luck of its own is left as it came, and a copy plays."""
        exam = self._exam
        plays_itself = exam.pure and self._deterministic
        policy = self.policy if plays_itself else exam.snapshot.copy(number)
        convention = replace(self._batch or exam.plain, deterministic=self._deterministic)
        return Player(policy, convention)


def _rollout_lengths(reading: Reading, periods: int | None) -> list[int]:
    """A run of known length needs no longer search for memory than itself."""
    lengths = [_PROBE_PERIODS // 6, *(_PROBE_PERIODS * 5**power for power in range(4))]
    if is_sb3_model(reading.policy):
        return lengths[:3]  # it keeps all its memory in the state that it returns
    if periods is None:
        return lengths
    return [*(length for length in lengths[:-1] if length < periods), periods, periods]


def _sentence(reading: Reading, exam: Examination) -> str:
    assert reading.stack
    if is_sb3_model(reading.policy):
        what = f"A stable-baselines3 {type(reading.policy).__name__}"
    elif isinstance(reading.policy, TorchModule):
        what = "A torch module"
    elif hasattr(reading.policy, "predict"):
        what = "An object's predict"
    else:
        what = "A function"

    form = exam.calls[0].answer.form.replace("scores", "scores, of which the highest is taken,")
    returned = f"{form} and a state" if exam.has_state else form.rstrip(",")
    masks = "takes masks and " if exam.plain.masked else ""
    manner = "deterministic" if reading.deterministic else "stochastic"
    if reading.stack.acting:
        where = f"through {', '.join(reading.stack.acting)}, {reading.origin}"
    else:
        where = "in the environment as it is"
    return f"{what} that {masks}returns {returned}, run as {manner}, {where}."

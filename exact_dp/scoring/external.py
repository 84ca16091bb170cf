"""Run a user's policy: find out how to call it, and whether it has memory or randomness."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from exact_dp.scoring.actor import UNREPEATABLE, Actor
from exact_dp.scoring.adapters import probing
from exact_dp.scoring.adapters.calling import Play, playing
from exact_dp.scoring.adapters.examining import examine
from exact_dp.scoring.adapters.libraries import TorchModule, TrainingNoise
from exact_dp.scoring.copying import seeded_globals
from exact_dp.scoring.distributions import table_of
from exact_dp.scoring.kinds import is_sb3_model
from exact_dp.scoring.stacks.stack import Episodes, ObservationBatch, Stack, joined
from exact_dp.scoring.stochastic_policy import Drawing
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.probabilities import translated
from gridbalance_env.simulation.rollout import Step, run
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.errors import GridBalanceError

_PROBE_PERIODS = 288  # the plain rollout goes on to 25 times this, or 125 times if there is cause
_RECHECKED_ROWS = 16  # of each batch that an exact score asks about
_MOST_RECHECKED = 10_000
_PROBED_TABLES = 48


class ExternalPolicy(Actor):
    """Anyone else's policy. Any quicker way of calling it must act as its plain rollout did."""

    external = True

    def __init__(
        self, policy: Any, stack: Stack, deterministic: bool, cautions: list[Warning]
    ) -> None:
        super().__init__(policy, stack.codec, deterministic, cautions)
        self._stack = stack

    def _examine(self, streams: int, periods: int | None, seed: int) -> None:
        self._seed = seed
        lengths = _rollout_lengths(self.policy, periods)
        with seeded_globals(seed):
            self._exam = exam = examine(self.policy, self._stack, streams, seed, lengths)
        self._batch = exam.batch
        self._table_form = exam.batch or exam.plain
        self._asked: list[tuple[ObservationBatch, np.ndarray]] = []
        self.memory_periods = exam.memory_periods
        self.obstacle = self._first_obstacle()
        self.knows_probabilities = self.obstacle is None and not self.codec.continuous
        if not self.deterministic:
            self._make_stochastic()
        self._warn_of_guesses()
        self._note_doubts()
        self.reading = self._sentence()

    def _first_obstacle(self) -> str | None:
        exam = self._exam
        if not exam.pure:
            return UNREPEATABLE
        if exam.has_state:
            return "It returns a state for its next call, so it has memory."
        if exam.plain.form == "batch":
            return "It takes batches of one size only, as if it had memory."
        if exam.view is None:
            return f"Its wrappers may have memory or randomness: {', '.join(self._stack.acting)}."
        return None

    def _make_stochastic(self) -> None:
        exam = self._exam
        self.knows_probabilities = self.knows_probabilities and self._shows_probabilities()
        self.obstacle = self.obstacle or (
            "Its actions are drawn at random. They are scored exactly only if their probabilities "
            "are known, as from a torch Categorical or an exact_dp.StochasticPolicy."
        )
        if isinstance(self.policy, Drawing):
            return
        play = playing(self._copy(0), replace(exam.plain, deterministic=False))
        calls = exam.calls[:_PROBE_PERIODS]
        with seeded_globals(self._seed):
            drawn = [play(call.sight) for call in calls]
        if not probing.share_differing(probing.actions_of(drawn), probing.actions_of(calls)):
            self._warn(UserWarning("`deterministic=False` changed none of its first actions."))
        # Code that draws for itself may toss one coin for a whole batch, as DQN does. The streams
        # would then share their draws, and their interval would be too narrow.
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
        self._remember(sight, actions)
        return exam.view.act(actions, obs)

    def _table(self, sight: ObservationBatch) -> np.ndarray | None:
        return table_of(self._exam.policy, self._table_form, sight)

    def _gives_tables_again(self, asked: list[tuple[ObservationBatch, np.ndarray]]) -> bool:
        """Whether it repeats these probabilities, when it is asked for them in another order."""
        again = self._table(
            joined([sight for sight, _ in asked]).rows(slice(None, None, -1)).copy()
        )
        before = np.vstack([table for _, table in asked])[::-1]
        return again is not None and np.allclose(again, before, rtol=2e-4, atol=1e-7)

    def _shows_probabilities(self) -> bool:
        """Whether it gives its probabilities, and the same ones before and after its rollout."""
        unplayed = self._exam.snapshot.copy()
        sights = [call.sight for call in self._exam.calls[:_PROBED_TABLES]]
        asked = [(sight, table_of(unplayed, self._table_form, sight)) for sight in sights]
        known = [(sight, table) for sight, table in asked if table is not None]
        return len(known) == len(asked) and self._gives_tables_again(known)

    def _drawn_probabilities(self, obs: np.ndarray) -> np.ndarray:
        view = self._exam.view
        assert view
        sight = view.sight(obs, self._exam.plain.masked)
        if (table := self._table(sight)) is None:
            raise GridBalanceError(
                f"{self._name} returns a distribution for some observations only. Return one for "
                "all of them, or give `method='sampled'`."
            )
        self._remember(sight, table)
        act = functools.partial(view.act, raw=obs)
        return translated(table, self._stack.action_space, act, self.codec.action_space())

    def _remember(self, sight: ObservationBatch, answers: np.ndarray) -> None:
        """Keep some rows of a batch for `recheck`."""
        if len(self._asked) * _RECHECKED_ROWS < _MOST_RECHECKED:
            some = slice(None, None, len(answers) // _RECHECKED_ROWS + 1)
            self._asked.append((sight.rows(some).copy(), answers[some].copy()))

    def recheck(self) -> None:
        """The exact score showed it rare states, which may have woken some memory or randomness."""
        exam = self._exam
        if self.obstacle is None:
            sight = joined([sight for sight, _ in self._asked])
            answered = np.concatenate([actions for _, actions in self._asked])
            repeats = probing.agree(
                exam.plain.ask(exam.policy, sight, first=False).actions, answered
            )
        else:
            repeats = self._gives_tables_again(self._asked)
        if not repeats or not probing.answers_again(exam.policy, exam.plain, exam.calls):
            self.obstacle = UNREPEATABLE
            self.knows_probabilities = False
            self._batch = None
            exam.pure = False
        self._warn_of_guesses()

    def play(self, simulator: Simulator, periods: int) -> Iterator[Step]:
        """Run every stream of a simulator that has been started."""
        with seeded_globals(self._seed):
            yield from run(self._actor(simulator, periods), simulator, periods)
        self._warn_of_guesses()

    def _actor(self, simulator: Simulator, periods: int) -> Callable[[np.ndarray], np.ndarray]:
        exam = self._exam
        view = exam.view
        shares_a_player = exam.pure or self._batch is not None
        if shares_a_player and view:
            play = self._playing_in(0)
            return lambda raw: view.act(
                play(view.sight(raw, exam.plain.masked)).answer.actions, raw
            )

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
        play = self._playing_in(streams[0])
        episodes = Episodes(self._stack, simulator, streams, periods, self._seed)
        while episodes.played < periods:
            episodes.step(play(episodes.sight(self._exam.plain.masked)).answer.actions)
        return episodes.script()

    def _playing_in(self, stream: int) -> Play:
        """A policy with memory or randomness of its own is left as it came, and a copy plays."""
        exam = self._exam
        plays_itself = exam.pure and self.deterministic
        policy = self.policy if plays_itself else self._copy(stream)
        convention = replace(self._batch or exam.plain, deterministic=self.deterministic)
        return playing(policy, convention)

    def _copy(self, stream: int) -> Any:
        if is_sb3_model(self.policy) and self.policy.use_sde and not self.deterministic:
            return TrainingNoise(self.policy)
        return self._exam.snapshot.copy(stream)

    def _warn_of_guesses(self) -> None:
        """Of those that are new. A policy may give another kind of output only in a rare state."""
        for text, guess in self._exam.plain.guesses.items():
            if text not in self.notes:
                self._warn(guess)

    def _sentence(self) -> str:
        exam = self._exam
        if is_sb3_model(self.policy):
            what = f"A stable-baselines3 {type(self.policy).__name__}"
        elif isinstance(self.policy, TorchModule):
            what = "A torch module"
        elif isinstance(self.policy, Drawing):
            what = "A StochasticPolicy"
        elif hasattr(self.policy, "predict"):
            what = "An object's predict"
        else:
            what = "A function"

        form = exam.calls[0].answer.form.replace("scores", "scores, of which the highest is taken,")
        returned = f"{form} and a state" if exam.has_state else form.rstrip(",")
        if isinstance(self.policy, Drawing):
            returned = "probabilities"
        masks = "takes masks and " if exam.plain.masked else ""
        manner = "deterministic" if self.deterministic else "stochastic"
        if self._stack.acting:
            where = f"through {', '.join(self._stack.acting)}, {self._stack.origin}"
        else:
            where = "in the environment as it is"
        return f"{what} that {masks}returns {returned}, run as {manner}, {where}."


def _rollout_lengths(policy: Any, periods: int | None) -> list[int]:
    """A run of known length needs no longer search for memory than itself."""
    lengths = [_PROBE_PERIODS // 6, *(_PROBE_PERIODS * 5**power for power in range(4))]
    if is_sb3_model(policy):
        return lengths[:3]  # it keeps all its memory in the state that it returns
    if periods is None:
        return lengths
    return [*(length for length in lengths[:-1] if length < periods), periods, periods]

"""A policy that is ready to be scored, replayed or recorded."""

import copy
import functools
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from exact_dp.evaluation.asking import BatchedPolicy
from exact_dp.policies.continuous import DPPolicy
from exact_dp.policies.mixed import MixedPolicy
from exact_dp.policies.packed import RecordedPolicy
from exact_dp.runtime.progress import Report
from exact_dp.scoring import sb3
from exact_dp.scoring.environment import Episodes, Maps, WrappedEnv, started
from exact_dp.scoring.policies import (
    Act,
    Caller,
    Observations,
    RecurrentPolicy,
    StochasticPolicy,
    global_draws,
    joined,
    seeded,
)
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.simulation.probabilities import flat_actions, translated, unflattened
from gridbalance_env.simulation.rollout import Step, begin, play, run
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.errors import GridBalanceError

_CHECK_PERIODS = 2 * PERIODS_PER_DAY
_ROWS_KEPT = 4096  # of an evaluation's questions, to be asked again after it
_ROUND_OFF = 1e-4  # of a probability or a continuous action
_MOST_TIES = 0.25  # the share of answers that round-off in a batch may change
_TWO_ANSWERS = "It gave one observation two answers, so it has memory or randomness."
_HIDDEN_DRAWS = (
    "Its actions are drawn at random. They are scored exactly only if their probabilities are "
    "known, as from a torch Categorical or an exact_dp.StochasticPolicy."
)


class ImpureError(GridBalanceError):
    """A policy is not the pure function that its type says. `reason` says how that showed."""

    def __init__(self, reason: str) -> None:
        super().__init__(
            f'{reason} Give `method="sampled"`, which plays it in one long run and assumes nothing.'
        )
        self.reason = reason


DP_READING = "The lattice solver's policy, carried over to continuous actions."


class Player:
    """All that scoring knows of a policy, with its wrappers. Call `prepare` before other methods.

    Attributes:
        policy: the object that was handed over, or that a zip held.
        external: whether it is anyone else's.
        assisted: whether it was given any wrapper of the suite's assisted track.
        statistics_file: the file beside its zip that holds its `VecNormalize`, if one does.
        trained_on: the scenario of a live model's environment.
        test_grids_met: the family's test grids in any copy of that environment.
        reward_wrappers: the names of its wrappers that may change the reward.
        markov: it as a function of the observation, if it is one. Exact evaluation needs that.
        obstacle: why it is not.
        one_run: whether it must play one stream at a time, since nothing is assumed of it.
        notes: all that its owner should know.
        reading: a sentence on how it is called, and through which wrappers.
    """

    external = False
    assisted = False
    statistics_file: Path | None = None
    trained_on: Scenario | None = None
    test_grids_met: Sequence[int] = ()
    reward_wrappers: Sequence[str] = ()
    markov: BatchedPolicy | None = None
    obstacle = "It has memory or randomness."
    one_run = False
    reading = "GridBalance's own policy, in the environment as it is."

    def __init__(
        self,
        policy: object,
        codec: Codec,
        deterministic: bool = True,
        cautions: Sequence[Warning] = (),
    ) -> None:
        """`cautions` say what may make its score wrong. Each becomes a warning and a note."""
        self.policy = policy
        self.codec = codec
        self.deterministic = deterministic
        self.notes: list[str] = []
        self._cautions = list(cautions)

    @property
    def kind(self) -> str:
        """Either "baseline", for one of our policies that does not learn, or "agent"."""
        is_baseline = isinstance(self.policy, StatePolicy) and not self.policy.learned
        return "baseline" if is_baseline else "agent"

    def prepare(self, seed: int = 0, name: str = "The policy", one_run: bool = False) -> Self:
        """Get ready to play. With `one_run`, nothing is assumed of anyone else's policy."""
        self.notes = []
        self.one_run = one_run and self.external
        self._name = name
        for caution in self._cautions:
            self.warn(caution)
        self._prepare(seed)
        return self

    def _prepare(self, seed: int) -> None:
        raise NotImplementedError

    def play(self, simulator: Simulator, periods: int) -> Iterator[Step]:
        """Run every stream of a simulator that has been started."""
        raise NotImplementedError

    def still_markov(self) -> bool:
        """Whether it is still a function of the observation, now that it has been evaluated."""
        return self.markov is not None

    def warn(self, caution: Warning) -> None:
        """Warn once, and keep the warning as a note."""
        if str(caution) not in self.notes:
            self.notes.append(str(caution))
            warnings.warn(f"{self._name}: {caution}", type(caution), stacklevel=3)

    def probabilities(self, obs: np.ndarray, actions: np.ndarray) -> np.ndarray | None:
        """The probability of each of a batch of lattice actions that it took, if that is known."""
        if self.markov is None:
            return None
        if not self.markov.stochastic:
            return np.ones(len(obs))
        taken = flat_actions(actions, self.codec.action_space())
        return self.markov.function(obs)[np.arange(len(obs)), taken]

    def replay(
        self, simulator: Simulator, label: str, report: Report
    ) -> tuple[np.ndarray, np.ndarray]:
        """Play a whole record. Returns (periods, fields) observations and (keys, periods) info."""
        periods = len(simulator.source.fields) - 1
        observations = []
        rows = []
        begin(simulator, 0, {"period": 0})
        for obs, _, info in self.play(simulator, periods):
            observations.append(obs[0])
            rows.append(info[:, 0])
            report(label, len(rows) / periods)
        return np.array(observations), np.array(rows).T


class OwnPlayer(Player):
    """One of GridBalance's own policies, which says itself what it is."""

    policy: StatePolicy

    def _prepare(self, seed: int) -> None:
        policy = (self.policy if self.deterministic else self.policy.stochastic(seed)).fresh()
        self._playing = policy
        if isinstance(policy, DPPolicy):
            self.reading = DP_READING
        if self.codec.continuous:
            return
        if policy.repeatable:
            recorded = policy if isinstance(policy, RecordedPolicy) else None
            self.markov = BatchedPolicy(
                self.codec, lambda obs: policy.predict(obs)[0], False, policy.thread_safe, recorded
            )
        elif policy.action_probabilities(self.codec.observation_space().low[None]) is not None:
            mixed = policy if isinstance(policy, MixedPolicy) else None
            self.markov = BatchedPolicy(self.codec, self._table, stochastic=True, recorded=mixed)

    def _table(self, obs: np.ndarray) -> np.ndarray:
        table = self._playing.action_probabilities(obs)
        assert table is not None
        return table

    def play(self, simulator: Simulator, periods: int) -> Iterator[Step]:
        """Run every stream of a simulator that has been started."""
        return play(self._playing.fresh(), simulator, periods)


class UserPlayer(Player):
    """Anyone else's policy, in its wrappers. Its type says what it is, and a check may refute that.

    The check plays some days, and then asks about the same states again in another order.
    """

    policy: Any
    external = True

    def __init__(
        self, policy: object, env: WrappedEnv, deterministic: bool, cautions: Sequence[Warning]
    ) -> None:
        super().__init__(policy, env.codec, deterministic, cautions)
        self._env = env
        self._as_typed = Caller(policy, env.observation_space, env.action_space)
        if self.codec.continuous:
            self._as_typed.keywords.discard("action_masks")
        manner = "deterministic" if deterministic else "stochastic"
        where = "in the environment as it is"
        if env.shown.acting:
            where = f"through {', '.join(env.shown.acting)}"
        self.reading = f"{self._as_typed.description}, run as {manner}, {where}."

    def _prepare(self, seed: int) -> None:
        self._seed = seed
        self._caller = copy.copy(self._as_typed)
        self._maps: Maps | None = None
        self._pure: Act | None = None  # its actions, or its probabilities if it `_has_table`
        self._has_table = isinstance(self.policy, StochasticPolicy)
        self._asked: list[tuple[Observations, np.ndarray]] = []
        self._rows_kept = 0
        self._draws: tuple[Any, ...] = ()  # the global generators, as an evaluation began
        self.markov = None
        if not (self.one_run and self._env.is_foreign):
            self._maps = self._env.maps()
        if self.one_run:
            self._caller.batched &= not self._caller.has_predict  # as its owner would call it
            self.obstacle = "Nothing is assumed of it."
            return
        with seeded(seed):
            self._check()
        if self._pure and not self._maps:
            self.obstacle = self._about_wrappers()
        elif self._pure and not self.codec.continuous:
            self.markov = BatchedPolicy(self.codec, self._answers, self._has_table)

    def _about_wrappers(self) -> str:
        return f"Its wrappers may have memory or randomness: {', '.join(self._env.shown.acting)}."

    def _check(self) -> None:
        """Find the pure function that its type promises, if it promises one, and test that."""
        caller = self._caller
        first = self._first_observations()
        if isinstance(self.policy, RecurrentPolicy) or self._returns_a_state(first):
            self.obstacle = "It returns a state for its next call, so it has memory."
            return
        if not self.deterministic and not self._has_table:
            self._has_table = self._probabilities(first) is not None
        function = self._table if self._has_table else caller.likeliest
        self._checked = self._played(function)
        _refuse_another_answer(function, *self._checked)
        if self.deterministic or self._has_table:
            self._pure = function
            return
        self.obstacle = _HIDDEN_DRAWS
        # Its own code may toss one coin for a whole batch, which would tie the streams together.
        caller.batched &= not caller.has_predict or sb3.is_stock_model(self.policy)

    def _first_observations(self) -> Observations:
        with Episodes(self._env.make, started(self.codec, 1, 0), [0], 1) as episodes:
            return episodes.observations(self._caller.masked)

    def _returns_a_state(self, first: Observations) -> bool:
        """A `predict` that takes no batch, unlike stable-baselines3's own, is then asked singly."""
        caller = self._caller
        if not caller.has_predict:
            return False
        try:
            outputs, states = caller.outputs(joined([first] * 3), True, first=True)
            caller.actions(outputs, 3, True)
        except GridBalanceError:
            caller.batched = False
            states = caller.outputs(first, True, first=True)[1]
        return states[0] is not None

    def _probabilities(self, batch: Observations) -> np.ndarray | None:
        if sb3.is_stock_model(self.policy):
            return sb3.probabilities_of(self.policy, *self._caller.arguments(batch))
        return self._caller.probabilities(batch)

    def _table(self, batch: Observations) -> np.ndarray:
        if (table := self._probabilities(batch)) is None:
            raise GridBalanceError(
                "It returns a distribution for some observations only. Return one for all of them."
            )
        return table

    def _drawn(self, table: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        cumulative = table.cumsum(axis=1)
        draws = generator.random((len(table), 1)) * cumulative[:, -1:]
        return unflattened((cumulative <= draws).sum(axis=1), self._env.action_space)

    def _played(self, function: Act) -> tuple[Observations, np.ndarray]:
        """What it was shown over some days of one run, and what it answered."""
        generator = np.random.default_rng(self._seed)
        shown, answers = [], []

        def act(batch: Observations) -> np.ndarray:
            shown.append(batch)
            answers.append(function(batch))
            return self._drawn(answers[-1], generator) if self._has_table else answers[-1]

        for _ in self._steps(act, started(self.codec, 1, self._seed), [0], _CHECK_PERIODS):
            pass
        return joined(shown), np.concatenate(answers)

    def _ask(self, batch: Observations) -> np.ndarray:
        """Its pure function. The first questions are kept, to be asked again."""
        assert self._pure
        answers = self._pure(batch)
        if self._rows_kept < _ROWS_KEPT and len(self._asked) < _CHECK_PERIODS:
            self._asked.append((batch, answers))
            self._rows_kept += len(answers)
        return answers

    def _check_again(self) -> None:
        """An evaluation asks far more than the first check did, and so may wake a rare fault."""
        assert self._pure
        _refuse_another_answer(self._pure, *self._checked)
        if singly := [pair for pair in self._asked if len(pair[1]) == 1]:
            shown, given = zip(*singly, strict=True)
            _refuse_another_answer(self._pure, joined(shown), np.concatenate(given))
        for batch, answers in reversed(self._asked):
            if len(answers) > 1 and _differ(self._pure(batch), answers).any():
                raise ImpureError(_TWO_ANSWERS)
        self._asked.clear()
        self._rows_kept = 0

    def _answers(self, raw: np.ndarray) -> np.ndarray:
        """Its actions or their probabilities, in the environment's own spaces."""
        maps = self._maps
        assert maps
        self._draws = self._draws or global_draws()
        answers = self._ask(maps.observations(raw, self._caller.masked))
        if not self._has_table:
            return maps.actions(answers, raw)
        act = functools.partial(maps.actions, raw=raw)
        return translated(answers, self._env.action_space, act, self.codec.action_space())

    def still_markov(self) -> bool:
        """Refuses a policy that is not. If it is the wrappers that changed, it must be sampled."""
        if self._maps and self._pure:
            if self._draws:
                _refuse_draws_since(self._draws)
            self._check_again()
            if not self._env.repeats_trial(self._maps):
                self._maps = self.markov = None
                self.obstacle = self._about_wrappers()
        return self.markov is not None

    def _acting(self, generator: np.random.Generator) -> Act:
        """What acts in a new run."""
        ask = self._ask if self._pure else self._table
        if self._has_table:
            return lambda batch: self._drawn(ask(batch), generator)
        if self._pure:
            return ask
        if not self.deterministic and sb3.is_stock_model(self.policy) and self.policy.use_sde:
            noisy = Caller(sb3.TrainingNoise(self.policy), *self._env.shown.spaces)
            return noisy.acting(deterministic=False)
        return self._caller.acting(self.deterministic)

    def play(self, simulator: Simulator, periods: int) -> Iterator[Step]:
        """Run every stream of a simulator that has been started."""
        generator = np.random.default_rng([self._seed, 1])
        streams = range(simulator.size)
        with seeded(self._seed):
            before = global_draws()
            if len(streams) == 1 or self._plays_side_by_side():
                yield from self._steps(self._acting(generator), simulator, streams, periods)
            else:
                # The same actions give the same run, so the streams are played apart and repeated.
                taken = []
                for stream in streams:
                    alone = simulator.copies(slice(stream, stream + 1))
                    steps = self._steps(self._acting(generator), alone, [0], periods)
                    taken.append([actions[0] for _, actions, _ in steps])
                again = iter(np.stack(taken, axis=1))
                yield from run(lambda _: next(again), simulator, periods)
            if self._pure and self._maps:  # other wrappers may draw for themselves
                _refuse_draws_since(before)
            if self._pure:
                self._check_again()

    def _plays_side_by_side(self) -> bool:
        return not self.one_run and (self._maps is not None or self._env.copies_are_apart())

    def _steps(
        self, act: Act, simulator: Simulator, streams: Sequence[int], periods: int
    ) -> Iterator[Step]:
        """Play through the wrappers as maps or, failing that, through an environment a stream."""
        masked = self._caller.masked
        if maps := self._maps:
            yield from run(
                lambda raw: maps.actions(act(maps.observations(raw, masked)), raw),
                simulator,
                periods,
            )
            return
        with Episodes(self._env.make, simulator, streams, periods) as episodes:
            clock = iter(range(periods))

            def taken(raw: np.ndarray) -> np.ndarray:
                period = next(clock)
                while episodes.played <= period:
                    episodes.step(act(episodes.observations(masked)))
                return episodes.actions_taken(period)

            yield from run(taken, simulator, periods)


def _refuse_draws_since(before: tuple[Any, ...]) -> None:
    """A library that was first imported meanwhile has no earlier state."""
    if any(then not in (None, now) for then, now in zip(before, global_draws(), strict=True)):
        raise ImpureError("It draws from a global random generator.")


def _refuse_another_answer(function: Act, shown: Observations, answers: np.ndarray) -> None:
    """`answers` were given singly. Round-off in a batch may tip a tie, so that is asked singly."""
    order = np.random.default_rng(0).permutation(len(answers))
    before = global_draws()
    differing = order[_differ(function(shown.rows(order)), answers[order])]
    _refuse_draws_since(before)
    if any(_differ(function(shown.rows([row])), answers[[row]]).any() for row in differing):
        raise ImpureError(_TWO_ANSWERS)
    if len(differing) > _MOST_TIES * len(order):
        raise ImpureError("Its answer to an observation depends on the rest of the batch.")


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Which rows of two batches of answers differ by more than round-off."""
    if first.dtype == object:
        return np.array([not data_equivalence(*pair) for pair in zip(first, second, strict=True)])
    return (abs(first - second) > _ROUND_OFF).reshape(len(first), -1).any(axis=1)

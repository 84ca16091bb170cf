"""Play anyone else's policy through its wrappers."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from exact_dp.evaluation.asking import BatchedPolicy
from exact_dp.scoring.boundary.adapted import Declared, Opaque
from exact_dp.scoring.boundary.adapting import adapt
from exact_dp.scoring.boundary.tracing import seeded
from exact_dp.scoring.boundary.wrappers.maps import Maps, maps_of
from exact_dp.scoring.boundary.wrappers.wrapped_env import Episodes, WrappedEnv
from exact_dp.scoring.player import Player
from gridbalance_env.simulation.probabilities import translated
from gridbalance_env.simulation.rollout import Step, run
from gridbalance_env.simulation.simulator import Simulator


class UserPlayer(Player):
    """A declared policy under stateless wrappers acts on batches. Any other is stepped."""

    external = True

    def __init__(
        self, policy: object, env: WrappedEnv, deterministic: bool, cautions: list[Warning]
    ) -> None:
        super().__init__(policy, env.codec, deterministic, cautions)
        self._env = env
        self.assisted = env.assisted
        self.statistics_file = env.statistics_file
        self.reward_wrappers = env.rewarding

    def _prepare(self, streams: int, periods: int | None, seed: int) -> None:
        env = self._env
        self._seed = seed
        self._maps = maps_of(env)
        self._become(adapt(self.policy, env, self.deterministic, streams, periods, seed))
        manner = "deterministic" if self.deterministic else "stochastic"
        where = "in the environment as it is"
        if env.acting:
            where = f"through {', '.join(env.acting)}, {env.origin}"
        self.reading = f"{self._adapted.description}, run as {manner}, {where}."

    def _become(self, adapted: Declared | Opaque) -> None:
        self._adapted = adapted
        self.markov = None
        self.obstacle = adapted.obstacle
        if isinstance(adapted, Opaque):
            self.memory_periods = adapted.memory_periods
            if adapted.whole_batches:
                self.notes.append("It takes only whole batches, and is trusted to keep rows apart.")
        elif adapted.answers and not self._maps:
            names = ", ".join(self._env.acting)
            self.obstacle = f"Its wrappers may have memory or randomness: {names}."
        elif adapted.answers and self._maps and not self.codec.continuous:
            function = functools.partial(self._answers, adapted, self._maps)
            self.markov = BatchedPolicy(self.codec, function, adapted.stochastic)
            self.assumption = adapted.assumption
        self._pass_on_cautions()

    def _answers(self, policy: Declared, maps: Maps, raw: np.ndarray) -> np.ndarray:
        """Its actions or their probabilities, in the environment's own spaces."""
        assert policy.answers
        answers = policy.answers(maps.observations(raw, policy.masked))
        if not policy.stochastic:
            return maps.actions(answers, raw)
        act = functools.partial(maps.actions, raw=raw)
        return translated(answers, self._env.action_space, act, self.codec.action_space())

    def still_markov(self) -> bool:
        """Whether an exact evaluation, which shows it rare states, woke no memory or randomness."""
        adapted = self._adapted
        if isinstance(adapted, Declared) and adapted.fallback and not adapted.holds():
            self._become(adapted.fallback)
        self._pass_on_cautions()
        return self.markov is not None

    def play(self, simulator: Simulator, periods: int) -> Iterator[Step]:
        """Run every stream of a simulator that has been started."""
        with seeded(self._seed, self._adapted.generators):
            yield from run(self._acting(simulator, periods), simulator, periods)
        self._pass_on_cautions()

    def _acting(self, simulator: Simulator, periods: int) -> Callable[[np.ndarray], np.ndarray]:
        adapted = self._adapted
        if isinstance(adapted, Opaque):
            together = adapted.whole_batches
        elif maps := self._maps:
            act = adapted.begin(0)
            return lambda raw: maps.actions(act(maps.observations(raw, adapted.masked)), raw)
        else:
            together = self._env.copies_are_apart()
        # The same actions give the same run, so the streams are played apart and then repeated.
        streams = range(simulator.size)
        groups: list[Sequence[int]] = [streams] if together else [[one] for one in streams]
        taken = [self._stepped(simulator, group, periods) for group in groups]
        actions = iter(np.concatenate(taken, axis=1))
        return lambda raw: next(actions)

    def _stepped(self, simulator: Simulator, streams: Sequence[int], periods: int) -> np.ndarray:
        act = self._adapted.begin(streams[0])
        episodes = Episodes(self._env, simulator, streams, periods, self._seed)
        while episodes.played < periods:
            episodes.step(act(episodes.observations(self._adapted.masked)))
        return episodes.actions_taken()

    def _pass_on_cautions(self) -> None:
        """A policy may give another kind of output only in a rare state."""
        for caution in self._adapted.cautions.values():
            self.warn(caution)

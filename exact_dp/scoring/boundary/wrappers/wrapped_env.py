"""A user's wrapped environment, copied for each stream of weather and played as it is."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from exact_dp.scoring.boundary.copying import Snapshot
from exact_dp.scoring.boundary.tracing import seeded
from exact_dp.scoring.boundary.wrappers.layers import normalisers_in, without_bookkeeping
from exact_dp.scoring.boundary.wrappers.statistics import observations_seen
from exact_dp.scoring.boundary.wrappers.surveying import ONE_GRID, survey
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.network_simulator import simulator_for
from gridbalance_env.simulation.rollout import begin
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.errors import GridBalanceError

_TRIAL_STEPS = 48
_TRIAL_RESETS = 40


class Observations(NamedTuple):
    """What a policy is shown of a batch of grids."""

    obs: np.ndarray
    masks: np.ndarray | None = None

    def copy(self) -> "Observations":
        """One that keeps no larger batch alive."""
        return Observations(self.obs.copy(), None if self.masks is None else self.masks.copy())

    def rows(self, chosen: slice) -> "Observations":
        """Some of the grids."""
        return Observations(self.obs[chosen], None if self.masks is None else self.masks[chosen])


def as_batch(items: Sequence[Any], space: gym.Space) -> np.ndarray:
    """An array with a row for each item. Those of a `Dict` or `Tuple` space stay whole."""
    if space.shape is not None:
        return np.array(items)
    return np.fromiter(items, object, len(items))


def joined(batches: Sequence[Observations]) -> Observations:
    """Several batches as one."""
    obs = np.concatenate([batch.obs for batch in batches])
    masks = [batch.masks for batch in batches if batch.masks is not None]
    return Observations(obs, np.concatenate(masks) if masks else None)


def started(codec: Codec, streams: int, seed: int) -> Simulator:
    """So many grids at the default start."""
    simulator = simulator_for(codec.scenario, streams, codec.continuous)
    begin(simulator, seed)
    return simulator


class WrappedEnv:
    """The wrapped environment that `build` returns. That one is never changed or stepped.

    Attributes:
        acting: the names of the wrappers that may change observations or actions.
        rewarding: the names of those that may change the reward.
        varies: whether each new copy draws its wrappers' settings.
        origin: where the wrappers were found, in words.
        assisted: whether the policy had any wrapper of the suite's assisted track.
        statistics_file: the file beside the policy's zip that holds its `VecNormalize`, if one
            does.
    """

    origin = ""
    assisted = False
    statistics_file: Path | None = None

    def __init__(
        self,
        build: Callable[[], gym.Env],
        codec: Codec,
        borrowed: Sequence[Any] = (),
        varies: bool = False,
    ) -> None:
        """`borrowed` are statistics for its `NormalizeObservation`s, from the inside out."""
        self.codec = codec
        self._build = build
        self._borrowed = borrowed
        self._original = build()
        self._snapshot = Snapshot(self._original)
        self.observation_space = self._original.observation_space
        self.action_space = self._original.action_space
        self.varies = varies
        shown = survey(self._original)
        self.acting = shown.acting
        self.rewarding = shown.rewarding
        if shown.foreign:
            self._refuse_changing_grids()

    def _refuse_changing_grids(self) -> None:
        env = self._new(0)
        base = env.unwrapped
        for seed in range(_TRIAL_RESETS):
            with seeded(seed):
                env.reset(seed=seed)
            if env.unwrapped is not base or base.codec.scenario != self.codec.scenario:
                raise GridBalanceError(
                    f"A wrapper changes the grid, or makes a new one, at each reset. {ONE_GRID}"
                )

    def _new(self, number: int) -> Any:
        if self._snapshot.can_copy and not self.varies:
            env = self._snapshot.copy(number)
        else:
            with seeded(number):
                env = self._build()
        if env.unwrapped is self._original.unwrapped:
            raise GridBalanceError(
                "The policy's environment cannot be copied, and scoring needs one for each stream "
                "of weather. Give a function that makes a new one on every call, as `env=make_env`."
            )
        return without_bookkeeping(env)

    def copy(self, number: int, simulator: "Tape | None") -> gym.Env:
        """A new copy that runs on `simulator`, with its normalisers frozen."""
        env = self._new(number)
        env.unwrapped.adopt(simulator)
        for layer, statistics in zip(normalisers_in(env), self._borrowed, strict=False):
            layer.obs_rms = statistics
        for layer in normalisers_in(env):
            if observations_seen(layer) >= 1:
                layer.update_running_mean = False
        return env

    def episodes(self, streams: int, periods: int, seed: int) -> "Episodes":
        """So many copies, each at the default start."""
        return Episodes(self, started(self.codec, streams, seed), range(streams), periods, seed)

    def first_observations(self, masked: bool = False) -> Observations:
        """As a batch of one."""
        return self.episodes(1, 1, 0).observations(masked)

    def copies_are_apart(self) -> bool:
        """Whether one copy gives the same run when another is stepped beside it."""
        simulator = started(self.codec, 2, 0)
        runs = []
        for streams in [0], [0, 1]:
            with seeded(0):
                episodes = Episodes(self, simulator, streams, _TRIAL_STEPS, 0)
                space = Snapshot(self.action_space).copy()
                space.seed(0)
                seen = []
                while episodes.played < _TRIAL_STEPS:
                    actions = as_batch([space.sample(), space.sample()], space)
                    episodes.step(actions[: len(streams)])
                    seen.append(episodes.observations(masked=False).obs[0])
            runs.append((seen, episodes.actions_taken()[:, 0]))
        (seen_alone, done_alone), (seen_beside, done_beside) = runs
        same_observations = data_equivalence(seen_alone, seen_beside[: len(seen_alone)])
        return same_observations and np.array_equal(done_alone, done_beside)


class Tape:
    """Stands for one stream of a simulator, and writes down the actions that reach it."""

    def __init__(self, simulator: Simulator, stream: int, periods: int) -> None:
        self._own = simulator.alone(stream)
        self.window = None  # the caller knows where a record ends
        self.info_keys = simulator.info_keys
        codec = simulator.codec
        self.actions = np.zeros(
            (periods, len(codec.reach)), float if codec.continuous else np.int64
        )
        self.played = 0

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # as when a wrapper copies its environment
            raise AttributeError(name)
        return getattr(self._own, name)

    def seed(self, env: int, generator: np.random.Generator) -> None:
        """The stream has its weather already."""

    divert = seed

    def start(self, chosen: np.ndarray, options: Any = None) -> None:
        """The stream has its start already."""
        if self.played:
            raise GridBalanceError(
                "A wrapper resets the environment by itself, and a score is of one endless run. "
                "Leave that wrapper out of env."
            )

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray]:
        """Play a period. Once the tape is full, time stands still."""
        if self.played == len(self.actions):
            return self.observe(), np.zeros((len(self.info_keys), 1))
        result = self._own.step(actions)
        self.actions[self.played] = actions[0]
        self.played += 1
        return result


class Episodes:
    """Some streams of a simulator, each behind its own wrappers. The simulator does not move."""

    def __init__(
        self,
        wrapped: WrappedEnv,
        simulator: Simulator,
        streams: Sequence[int],
        periods: int,
        seed: int,
    ) -> None:
        self._space = wrapped.observation_space
        self._tapes = [Tape(simulator, stream, periods) for stream in streams]
        self._envs = []
        self._obs = []
        self._idle_steps = 0
        for stream, tape in zip(streams, self._tapes, strict=True):
            own_seed = int(np.random.default_rng([seed, stream]).integers(2**31))
            env = wrapped.copy(own_seed, tape)
            self._obs.append(env.reset(seed=own_seed)[0])
            self._envs.append(env)

    @property
    def played(self) -> int:
        """How many periods every stream has played. A wrapper may play several in one step."""
        return min(tape.played for tape in self._tapes)

    def observations(self, masked: bool) -> Observations:
        """What the outermost wrappers show now."""
        obs = as_batch(self._obs, self._space)
        if not masked:
            return Observations(obs)
        return Observations(
            obs, np.array([env.get_wrapper_attr("action_masks")() for env in self._envs])
        )

    def step(self, actions: np.ndarray) -> None:
        """Give each copy its action."""
        before = self.played
        self._obs = [env.step(one)[0] for env, one in zip(self._envs, actions.copy(), strict=True)]
        self._idle_steps = self._idle_steps + 1 if self.played == before else 0
        if self._idle_steps > 100 * _TRIAL_STEPS:
            raise GridBalanceError("The wrappers never step the environment. Check their step().")

    def actions_taken(self) -> np.ndarray:
        """The environment's own actions so far: (periods, streams, action)."""
        return np.stack([tape.actions[: self.played] for tape in self._tapes], axis=1)

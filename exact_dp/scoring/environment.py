"""A user's environment: what it shows, and how a policy is played through its wrappers."""

import contextlib
import copy
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import NormalizeObservation

from exact_dp.scoring.policies import Observations, as_batch, is_instance, joined, seeded
from gridbalance_env import ActionMenu, Features, FlatAction
from gridbalance_env.family_env import Family, with_one_scenario
from gridbalance_env.scenario.families import GridFamily
from gridbalance_env.scenario.network import Network
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.base_env import BaseEnv
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.marks import marks_of
from gridbalance_env.simulation.rollout import begin, run
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.wrappers import flat_masks
from gridbalance_env.wrapping import Wrapper

GIVE_ENV = "Give a function that makes its wrapped environment, as `env=make_env`."
ONE_GRID = (
    "A score is of one grid, so give each scenario an environment of its own, and score each."
)
SEVERAL_GRIDS = (
    "The environment draws from several of the family's grids, and a score is of one. Make it with "
    "grids=[n] for one grid, or score all the test grids with agents.suite(family=True)."
)
# These count steps, end episodes or write files. A score is one endless run, so they are cut out.
_BOOKKEEPING = {
    "Autoreset",
    "HumanRendering",
    "Monitor",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordCost",
    "RecordEpisodeStatistics",
    "RecordRegret",
    "RecordVideo",
    "RenderCollection",
    "TimeLimit",
    "VecCheckNan",
    "VecMonitor",
    "VecVideoRecorder",
}
# These change the reward or the start, and neither what a policy sees nor what its action does.
_TRAINING_ONLY = {"NormalizeReward", "ScatteredStarts", "ShapedReward", "VectorReward"}
# A policy's spaces record these, with their arguments.
RECORDED = {"ActionMenu", "Family", "Features", "FlatAction"}
ASSISTING = {"ActionMenu", "Features", "ScatteredStarts", "ShapedReward"}
_KNOWN_PACKAGES = ("gymnasium", "stable_baselines3", "gridbalance_env", "exact_dp")

_ENDLESS = 10**9  # a time limit that stands for none
_DRAWS = 24  # calls of `make_env`, which must all give one scenario
_TRIAL_COPIES, _TRIAL_PERIODS = 8, 60
_MOST_IDLE_STEPS = 5000


def _name_of(layer: Any) -> str:
    """A wrapper's name. Our two forms share one, and no user's class passes for a known one."""
    kind = type(layer)
    if kind.__module__.partition(".")[0] in _KNOWN_PACKAGES:
        return kind.__name__.removeprefix("_Vector")
    if kind.__name__ in _BOOKKEEPING | _TRAINING_ONLY | RECORDED:
        return f"{kind.__module__}.{kind.__name__}"
    return kind.__name__


def _layers_of(env: Any) -> list[Any]:
    """A single environment's wrappers, from the inside out."""
    return [*_layers_of(env.env), env] if isinstance(env, gym.Wrapper) else []


def _is_stock(layer: Any, *kinds: type[gym.Wrapper]) -> bool:
    """Whether a wrapper is of one of Gymnasium's simple kinds, and keeps that kind's methods."""
    own = type(layer)
    return any(
        isinstance(layer, kind) and own.step is kind.step and own.reset is kind.reset
        for kind in kinds
    )


def _acts(layer: Any) -> bool:
    """Whether a wrapper may change what a policy sees, or what its action does."""
    is_known = _name_of(layer) in _BOOKKEEPING | _TRAINING_ONLY
    return not is_known and not _is_stock(layer, gym.RewardWrapper)


def _rewards(layer: Any) -> bool:
    """Whether a wrapper may change the reward."""
    is_known = _name_of(layer) in _BOOKKEEPING | RECORDED | {"ScatteredStarts"}
    return not is_known and not _is_stock(layer, gym.ObservationWrapper, gym.ActionWrapper)


def normalisers_in(env: Any) -> list[Any]:
    """Gymnasium's own normalisers of observations, from the inside out."""
    return [layer for layer in _layers_of(env) if isinstance(layer, NormalizeObservation)]


@dataclass
class Survey:
    """What one environment shows, single or vector.

    Attributes:
        codec: of its scenario; None if no GridBalance environment is inside it, in this process.
        modelled: whether it has the scenario's own weather and curtailment policy.
        single: one wrapped copy. It is None if the wrappers are those of a whole vector.
        spaces: the observation space and the action space of one wrapped copy.
        names: all the wrappers of a copy, from the inside out.
        acting: those of them that may change observations or actions.
        rewarding: those of them that may change the reward.
        grids: each copy's scenario, or the grids of its family.
        outer: each `VecNormalize` and `VecFrameStack` around the copies, from the inside out.
        time_limit: the steps after which an episode is truncated, if it ever is.
        mixed: whether its copies, or its episodes, have different scenarios.
        of_family: whether it is `GridBalanceFamily-v0`. The codec is then its first grid's.
        factory: the function that made it, if one did.
    """

    codec: Codec | None = None
    modelled: bool = True
    single: Any = None
    spaces: tuple[Any, Any] = (None, None)
    names: list[str] = field(default_factory=list)
    acting: list[str] = field(default_factory=list)
    rewarding: list[str] = field(default_factory=list)
    grids: list[Any] = field(default_factory=list)
    outer: list[Any] = field(default_factory=list)
    time_limit: int | None = None
    mixed: bool = False
    of_family: bool = False
    factory: Callable[[], Any] | None = None

    @property
    def scenario(self) -> Scenario | None:
        """The grid that a policy of this environment is for. The family's is for any of them."""
        return self.codec.scenario if self.codec and not self.of_family else None

    def test_grids(self) -> list[int]:
        """The built-in family's test grids in any of its copies."""
        families = [
            GridFamily(each, False) for each in self.grids if not isinstance(each[0], Network)
        ]
        return [number for family in families for number in family.held_out()]

    def add(self, layer: Any) -> None:
        """Put a wrapper around the others."""
        name = _name_of(layer)
        self.names.append(name)
        if _acts(layer):
            self.acting.append(name)
        if _rewards(layer):
            self.rewarding.append(name)

    def maker(self, codec: Codec) -> Callable[[], gym.Env]:
        """A function that gives a new single environment like this one, for a scenario."""
        if self.single is not None and self.codec and self.codec.scenario == codec.scenario:
            if factory := self.factory:
                return lambda: survey(factory()).single
            return functools.partial(_copy_of, self.single)
        if not (foreign := [name for name in self.acting if name not in RECORDED]):
            return functools.partial(rebuilt, codec, *self.spaces)
        raise GridBalanceError(
            f"Its environment has {', '.join(foreign)}, which cannot be taken from there for a "
            f"single environment of this scenario. {GIVE_ENV}"
        )


def survey(env: Any) -> Survey:
    """Look into an environment of any library, without changing it."""
    if isinstance(env, gym.Env):
        return _of_single(env)
    if is_instance(env, "stable_baselines3.common.vec_env", "VecEnvWrapper"):
        return _around(survey(env.venv), env)
    if isinstance(env, gym.vector.VectorWrapper):
        found = _around(survey(env.env), env)
        found.spaces = env.single_observation_space, env.single_action_space
        return found
    if isinstance(env, BaseEnv):  # a native vector environment
        native: Any = env
        found = _of_base(native)
        found.spaces = native.single_observation_space, native.single_action_space
        found.time_limit = native.max_episode_steps if native.max_episode_steps < _ENDLESS else None
        return found
    if hasattr(env, "native"):  # from agents.make_vec_env
        return survey(env.native)
    if hasattr(env, "envs"):
        return _of_copies(env.envs)
    if isinstance(env, gym.vector.AsyncVectorEnv):
        return _of_copies([make() for make in env.env_fns])
    if is_instance(env, "stable_baselines3.common.vec_env", "VecEnv") and env.has_attr("grids"):
        return Survey(grids=[grids for grids in env.get_attr("grids") if grids])
    return Survey()


def _of_base(base: Any) -> Survey:
    found = Survey(base.codec, base.modelled, grids=[base.grids or [base.codec.scenario]])
    if not type(base).__module__.startswith("gridbalance_env."):
        found.add(base)  # a subclass can do all that a wrapper can
    if base.grids is not None:
        found.of_family = True
        found.mixed = base.scenario is None
        found.acting.append("Family")  # that wrapper stands in for it
    return found


def _of_single(env: gym.Env) -> Survey:
    if not isinstance(env.unwrapped, BaseEnv):
        return Survey()
    found = _of_base(env.unwrapped)
    found.single = env
    found.spaces = env.observation_space, env.action_space
    for layer in _layers_of(env):
        found.add(layer)
        if isinstance(layer, gym.wrappers.TimeLimit):
            limit = layer.get_wrapper_attr("_max_episode_steps")
            found.time_limit = min(limit, found.time_limit or limit)
    return found


def _of_copies(copies: Sequence[Any]) -> Survey:
    """The first copy stands for all. If their scenarios differ, it cannot say which to score."""
    found, *others = map(survey, copies)
    found.grids += [grids for other in others for grids in other.grids]
    codecs = [each.codec for each in (found, *others) if each.codec]
    found.mixed |= any(codec.scenario != codecs[0].scenario for codec in codecs)
    return found


def _around(found: Survey, layer: Any) -> Survey:
    """Add a wrapper of a whole vector environment."""
    name = _name_of(layer)
    if name in ("VecNormalize", "VecFrameStack"):
        found.outer.append(layer)
        found.rewarding += [name] if getattr(layer, "norm_reward", False) else []
        return found
    found.add(layer)
    if name in found.acting:
        found.single = None  # one copy does not show all that is done to it
    return found


def survey_given(env: Any) -> Survey:
    """Look into what a user gave as `env`: an environment, or a function that makes one."""
    if isinstance(env, Survey):
        return env
    found = survey(env() if callable(env) else env)
    if found.codec is None:
        raise GridBalanceError(
            "`env` must be a function that returns gym.make('GridBalance-v0') or another of our "
            "ids, inside any gymnasium.Wrapper and in this process. If your environment holds ours "
            "in another way, score it in your own loop with exact_dp.RecordRegret."
        )
    if found.mixed and found.of_family:
        raise GridBalanceError(SEVERAL_GRIDS)
    if found.mixed:
        raise GridBalanceError(f"The copies in `env` have different scenarios. {ONE_GRID}")
    if not found.modelled:
        raise GridBalanceError(
            "A score needs the scenario's own weather and curtailment policy. Leave series= and "
            "curtailment='manual' out of env. For a record, use gridbalance_studies.replay."
        )
    return _made_by(env, found) if callable(env) else found


def survey_wrapper(wrapper: Wrapper, codec: Codec) -> Survey:
    """Look into what a user gave as `wrapper`."""

    def factory() -> gym.Env:
        return wrapper(bare_env(codec))

    found = survey(factory())
    if found.single is None:
        raise GridBalanceError("`wrapper` must return the environment inside its wrappers.")
    found.factory = factory
    return found


def _made_by(factory: Callable[[], Any], found: Survey) -> Survey:
    """Call the factory several times more, since one environment may be a random draw."""
    assert found.codec
    found.factory = factory
    for draw in range(_DRAWS):
        with seeded(draw):
            other = survey(factory())
        if other.codec is None or other.codec.scenario != found.codec.scenario:
            raise GridBalanceError(f"`env` gives another scenario on another call. {ONE_GRID}")
        if other.names != found.names:
            raise GridBalanceError(
                "`env` gives other wrappers on another call. Score each in turn."
            )
    return found


def bare_env(codec: Codec) -> gym.Env:
    """The environment as `gym.make` gives it, since some wrappers read its spec."""
    kind = "Continuous" if codec.continuous else ""
    if codec.is_network:
        kind = "Network"
    return gym.make(f"GridBalance{kind}-v0", scenario=codec.scenario, disable_env_checker=True)


def rebuilt(codec: Codec, observations: Any, actions: Any) -> gym.Env:
    """The environment with those of our wrappers that these spaces record. Either may be None."""
    env = bare_env(codec)
    recorded = marks_of(actions)
    if "Family" in recorded:
        env = Family(env, **recorded["Family"])
    if "ActionMenu" in recorded:
        env = ActionMenu(env, **recorded["ActionMenu"])
    if "FlatAction" in recorded:
        env = FlatAction(env)
    if "Features" in marks_of(observations):
        env = Features(env, **marks_of(observations)["Features"])
    return env


@contextlib.contextmanager
def _without_bookkeeping(env: gym.Env, base: gym.Env) -> Iterator[Any]:
    """For a while, link the other wrappers up around `base`. Yields the outermost."""
    links = [(layer, layer.env) for layer in _layers_of(env)]
    try:
        for layer, _ in links:
            if _name_of(layer) not in _BOOKKEEPING:
                layer.env = base
                base = layer
        yield base
    finally:
        for layer, inner in links:
            layer.env = inner


def _copy_of(env: gym.Env) -> gym.Env:
    """A live environment is left as it is, and so are its monitors' files."""
    with _without_bookkeeping(env, env.unwrapped) as kept:
        try:
            return copy.deepcopy(kept)
        except Exception as error:  # the wrappers are the user's code
            raise GridBalanceError(
                f"Its environment cannot be copied ({error}). {GIVE_ENV}"
            ) from error


def started(codec: Codec, streams: int, seed: int) -> Simulator:
    """So many grids at the default start."""
    simulator = Simulator(streams, codec.continuous, codec)
    begin(simulator, seed)
    return simulator


class _Tape:
    """Stands for one stream of a simulator, and writes down the actions that reach it."""

    def __init__(self, simulator: Simulator, stream: int, periods: int) -> None:
        self._own = simulator.copies(slice(stream, stream + 1))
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
                "Leave that wrapper out of `env`."
            )

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray]:
        """Play a period. Once the tape is full, time stands still."""
        if self.played == len(self.actions):
            return self.observe(), np.zeros((len(self.info_keys), 1))
        result = self._own.step(actions)
        self.actions[self.played] = actions[0]
        self.played += 1
        return result


@contextlib.contextmanager
def _running_on(env: gym.Env, tape: _Tape | None) -> Iterator[Any]:
    """For a while, an environment plays one endless run on a tape, with its normalisers frozen."""
    base: Any = with_one_scenario(env.unwrapped)
    learning = [layer for layer in normalisers_in(env) if layer.update_running_mean]
    with _without_bookkeeping(env, base) as kept, base.unwrapped.running_on(tape):
        for layer in learning:
            layer.update_running_mean = False
        try:
            yield kept
        finally:
            for layer in learning:
                layer.update_running_mean = True


class Episodes(contextlib.ExitStack):
    """Some streams of a simulator, each in an environment of its own. The simulator stays put."""

    def __init__(
        self,
        make: Callable[[], gym.Env],
        simulator: Simulator,
        streams: Sequence[int],
        periods: int,
    ) -> None:
        super().__init__()
        self._tapes = [_Tape(simulator, stream, periods) for stream in streams]
        self._idle_steps = 0
        made = [make() for _ in streams]
        if len({id(env.unwrapped) for env in made}) < len(made):
            raise GridBalanceError(
                "`env` returns the same environment twice, and each stream of weather needs its "
                "own. Make a new one on every call."
            )
        with contextlib.ExitStack() as stack:
            self._envs = list(map(stack.enter_context, map(_running_on, made, self._tapes)))
            self._obs = list(map(self._reset, self._envs))
            self.push(stack.pop_all())

    def _reset(self, env: gym.Env) -> Any:
        base = env.unwrapped
        obs = env.reset(seed=np.random.randint(2**31))[0]  # noqa: NPY002 (the caller seeds it)
        if env.unwrapped is not base:
            raise GridBalanceError(f"A wrapper changes the grid at a reset. {ONE_GRID}")
        return obs

    @property
    def played(self) -> int:
        """How many periods every stream has played. A wrapper may play several in one step."""
        return min(tape.played for tape in self._tapes)

    def observations(self, masked: bool) -> Observations:
        """What the outermost wrappers show now."""
        obs = as_batch(self._obs, self._envs[0].observation_space)
        if not masked:
            return Observations(obs)
        masks = [env.get_wrapper_attr("action_masks")() for env in self._envs]
        return Observations(obs, np.array(masks))

    def step(self, actions: np.ndarray) -> None:
        """Give each copy its action."""
        before = self.played
        self._obs = [env.step(one)[0] for env, one in zip(self._envs, actions.copy(), strict=True)]
        self._idle_steps = self._idle_steps + 1 if self.played == before else 0
        if self._idle_steps > _MOST_IDLE_STEPS:
            raise GridBalanceError("The wrappers never step the environment. Check their step().")

    def actions_taken(self, periods: int | slice = slice(None)) -> np.ndarray:
        """The environment's own actions, as (periods, streams, action)."""
        return np.stack([tape.actions[periods] for tape in self._tapes], axis=-2)


class Maps:
    """Wrappers without memory, as functions of a batch: what they show, and what an action does.

    An exact score asks about millions of states in no order, which no `step` could follow.
    """

    def __init__(self, codec: Codec, layers: Sequence[Any], by_row: bool = False) -> None:
        """With `by_row`, other people's wrappers are given one row of a batch at a time."""
        self._codec = codec
        self._layers = [(_name_of(layer), layer) for layer in layers]
        self._by_row = by_row

    def observations(self, raw: np.ndarray, masked: bool) -> Observations:
        """What a policy is shown of the environment's own observations."""
        obs = raw
        for name, layer in self._layers:
            if name == "Features":
                obs = layer.features.of(obs)
            elif isinstance(layer, gym.ObservationWrapper):
                obs = self._mapped(layer.observation, obs, layer.observation_space)
        return Observations(obs, self._masks(raw) if masked else None)

    def actions(self, actions: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """The environment's own actions for a policy's."""
        for name, layer in reversed(self._layers):
            if name == "ActionMenu":
                actions = layer.controls.translate(actions, raw)
            elif name == "FlatAction":
                actions = np.stack(np.divmod(actions, layer.env.action_space.nvec[1]), axis=1)
            elif isinstance(layer, gym.ActionWrapper):
                actions = self._mapped(layer.action, actions, layer.env.action_space)
        return actions

    def _masks(self, raw: np.ndarray) -> np.ndarray:
        masks = self._codec.action_masks(raw)
        for name, layer in self._layers:
            if name == "ActionMenu":
                masks = layer.controls.masks(raw)
            elif name == "FlatAction":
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
    if _name_of(layer) in RECORDED:
        return True
    is_simple = _is_stock(layer, gym.ObservationWrapper, gym.ActionWrapper)
    return is_simple and not hasattr(layer, "action_masks")


def _blinded(env: gym.Env) -> gym.Env:
    """A shallow copy with no simulator, so that a wrapper which looks inside fails."""
    with _running_on(env, None) as running:
        outermost = copy.copy(running.unwrapped)
        for layer in map(copy.copy, _layers_of(running)):
            layer.env = outermost
            outermost = layer
    return outermost


def _close(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape == second.shape and second.dtype == object:
        return all(map(data_equivalence, first, second))
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=1e-6)


class WrappedEnv:
    """The single environment in which a policy plays. `make` gives a new one on every call."""

    def __init__(self, make: Callable[[], gym.Env], codec: Codec) -> None:
        self.make = make
        self.codec = codec
        self.shown = survey(make())
        self.observation_space, self.action_space = self.shown.spaces
        self.is_foreign = not RECORDED.issuperset(self.shown.acting)

    def first_observations(self) -> Observations:
        """As a batch of one."""
        with seeded(0), Episodes(self.make, started(self.codec, 1, 0), [0], 1) as episodes:
            return episodes.observations(masked=False)

    def maps(self) -> Maps | None:
        """The wrappers as maps, if their kinds allow that and a trial does not refute it."""
        env = _blinded(self.make())
        layers = [layer for layer in _layers_of(env) if _acts(layer)]
        if len(layers) != len(self.shown.acting) or not all(map(_is_a_map, layers)):
            return None
        ways = (Maps(self.codec, layers, by_row) for by_row in (False, True))
        return next(filter(self.repeats_trial, ways), None)

    def repeats_trial(self, maps: Maps) -> bool:
        """Whether the maps give what the wrappers did in the trial, when asked in another order."""
        if not self.is_foreign:
            return True
        raw, seen, chosen, taken = self._trial
        order = np.random.default_rng(0).permutation(len(raw))
        try:
            with seeded(1):
                shown = maps.observations(raw[order], masked=False).obs
                done = maps.actions(chosen[order], raw[order])
        except Exception:  # a wrapper may take no batch, or look into its environment
            return False
        return _close(shown, seen[order]) and _close(done, taken[order])

    def _random_play(self, streams: range) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What some copies showed, the random actions that they were given, and those they took."""
        space = copy.deepcopy(self.action_space)
        space.seed(0)
        seen, chosen = [], []
        simulator = started(self.codec, _TRIAL_COPIES, 0)
        with seeded(0), Episodes(self.make, simulator, streams, _TRIAL_PERIODS) as episodes:
            while episodes.played < _TRIAL_PERIODS:
                actions = as_batch([space.sample() for _ in range(_TRIAL_COPIES)], space)
                seen.append(episodes.observations(masked=False))
                chosen.append(actions[: len(streams)])
                episodes.step(chosen[-1])
            return joined(seen).obs, np.concatenate(chosen), episodes.actions_taken()

    @functools.cached_property
    def _trial(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Several copies side by side. Returns the raw observations, and then as `_random_play`."""
        seen, chosen, taken = self._random_play(range(_TRIAL_COPIES))
        again = iter(taken)
        steps = run(lambda _: next(again), started(self.codec, _TRIAL_COPIES, 0), len(taken))
        return np.concatenate([obs for obs, _, _ in steps]), seen, chosen, np.concatenate(taken)

    def copies_are_apart(self) -> bool:
        """Whether a copy gives the same run alone as it does beside others."""
        seen, _, taken = self._random_play(range(1))
        _, seen_beside, _, taken_beside = self._trial
        first = slice(None, None, _TRIAL_COPIES)
        is_alike = _close(seen, seen_beside[first][: len(seen)])
        return is_alike and _close(taken[:, 0], taken_beside[first])

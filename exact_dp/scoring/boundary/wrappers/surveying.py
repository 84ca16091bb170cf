"""What an environment of any library shows: its scenario, and the wrappers of one of its copies."""

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import gymnasium as gym

from exact_dp.scoring.boundary.kinds import is_sb3_model, is_sb3_vector
from exact_dp.scoring.boundary.tracing import Trace, seeded
from exact_dp.scoring.boundary.wrappers.layers import (
    ASSISTING,
    BOOKKEEPING,
    MARKING,
    TRAINING_ONLY,
    Query,
    acts,
    layers_of,
    name_of,
    rewards,
    wrapper_names,
)
from gridbalance_env.scenario.families import GridFamily
from gridbalance_env.scenario.network import Network
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.base_env import BaseEnv
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.wrapping import Wrapper

ONE_GRID = (
    "A score is of one grid, so give each scenario an environment of its own, and score each."
)
SEVERAL_GRIDS = (
    "The environment draws from several of the family's grids, and a score is of one. Make it with "
    "grids=[n] for one grid, or score all the test grids with agents.suite(family=True)."
)
_ENDLESS = 10**9  # a time limit that stands for none
_FEWEST_DRAWS, _MOST_DRAWS = 8, 40
_DRAWING_SECONDS = 2.0


@dataclass
class Survey:
    """One environment, single or vector.

    Attributes:
        codec: of its scenario; None if there is no GridBalance environment inside.
        modelled: whether it has the scenario's own weather and curtailment policy.
        single: one wrapped copy. It is None for copies in other processes, or in a native vector.
        spaces: the observation space and the action space of one wrapped copy.
        names: all the wrappers of a copy, from the inside out.
        acting: those of them that may change observations or actions.
        rewarding: those of them that may change the reward.
        grids: each copy's scenario, or the grids of its family.
        outer: each `VecNormalize` and `VecFrameStack` around the copies, from the inside out.
        time_limit: the steps after which an episode is truncated, if it ever is.
        mixed: whether its copies, or its episodes, have different scenarios.
        of_family: whether it is `GridBalanceFamily-v0`. The codec is then its first grid's.
        is_remote: whether they live in other processes.
        factory: the function that made it, if one did.
        varies: whether that function gives its wrappers other settings from one call to the next.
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
    is_remote: bool = False
    factory: Callable[[], Any] | None = None
    varies: bool = False

    @property
    def scenario(self) -> Scenario | None:
        """The grid that a policy of this environment is for. The family's is for any of them."""
        return self.codec.scenario if self.codec and not self.of_family else None

    @property
    def foreign(self) -> list[str]:
        """The acting wrappers that cannot be made again from the spaces."""
        return [name for name in self.acting if name not in MARKING]

    @property
    def assisted(self) -> bool:
        """Whether it has any of the four wrappers of the suite's assisted track."""
        return not ASSISTING.isdisjoint(self.names)

    def test_grids(self) -> list[int]:
        """The built-in family's test grids in any of its copies."""
        families = [
            GridFamily(each, False) for each in self.grids if not isinstance(each[0], Network)
        ]
        return [number for family in families for number in family.held_out()]

    def another(self) -> gym.Env:
        """A new copy if there is a function to make one, and otherwise the one that is there."""
        return survey(self.factory()).single if self.factory else self.single

    def add(self, name: str) -> None:
        """Put a wrapper of which only the name is known around the others."""
        self.names.append(name)
        if name not in BOOKKEEPING | TRAINING_ONLY:
            self.acting.append(name)


def survey(env: Any) -> Survey:
    """Look into an environment, without changing it."""
    if isinstance(env, gym.Env):
        return _of_single(env)
    if is_sb3_vector(env, "VecEnvWrapper"):
        return _around(survey(env.venv), env)
    if isinstance(env, gym.vector.VectorWrapper):
        found = _around(survey(env.env), env)
        found.spaces = env.single_observation_space, env.single_action_space
        return found
    if isinstance(env, BaseEnv):  # a native vector environment
        native: Any = env
        spaces = native.single_observation_space, native.single_action_space
        limit = native.max_episode_steps if native.max_episode_steps < _ENDLESS else None
        return _of_base(functools.partial(getattr, env), spaces=spaces, time_limit=limit)
    if hasattr(env, "native"):  # from agents.make_vec_env
        return survey(env.native)
    if hasattr(env, "envs"):
        return _of_copies(env.envs)
    if is_sb3_vector(env) and env.has_attr("codec"):
        return _with_remote_wrappers(_of_remote(env), env)
    if isinstance(env, gym.vector.AsyncVectorEnv):
        found = survey(env.env_fns[0]())
        found.is_remote = True
        return _together(found, _of_remote(env)) if found.codec else found
    return Survey()


def survey_given(env: Any) -> Survey:
    """Look into what a user gave as `env`: an environment, or a function that makes one."""
    if isinstance(env, Survey):
        return env
    found = survey(env() if callable(env) else env)
    if found.codec is None:
        raise GridBalanceError(
            "env must be a function that returns gym.make('GridBalance-v0') or another of our "
            "ids, inside any gymnasium.Wrapper. If your environment holds ours in another way, "
            "score it in your own loop with exact_dp.RecordRegret."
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
    name = "GridBalanceContinuous-v0" if codec.continuous else "GridBalance-v0"
    name = "GridBalanceNetwork-v0" if isinstance(codec.scenario, Network) else name

    def factory() -> gym.Env:
        # Some wrappers read the spec that `gym.make` adds.
        return wrapper(gym.make(name, scenario=codec.scenario, disable_env_checker=True))

    found = survey(factory())
    if found.single is None:
        raise GridBalanceError("`wrapper` must return the environment inside its wrappers.")
    return _made_by(factory, found)


def own_environment(policy: Any) -> Survey | None:
    """What the environment of a live stable-baselines3 model shows."""
    if is_sb3_model(policy) and policy.get_env() is not None:
        return survey(policy.get_env())
    return None


def _made_by(factory: Callable[[], Any], found: Survey) -> Survey:
    """Call the factory several times more, since one environment may be a random draw."""
    found.factory = factory
    settings = _settings(found)
    began = time.monotonic()
    for draw in range(_MOST_DRAWS):
        if draw >= _FEWEST_DRAWS and time.monotonic() - began > _DRAWING_SECONDS:
            break
        with seeded(draw):
            other = survey(factory())
        assert found.codec
        if other.codec is None or other.codec.scenario != found.codec.scenario:
            raise GridBalanceError(f"`env` gives another scenario on another call. {ONE_GRID}")
        if other.names != found.names:
            raise GridBalanceError(
                "`env` gives other wrappers on another call. Score each in turn."
            )
        found.varies = found.varies or _settings(other) != settings
        if other.is_remote:
            break  # each call starts processes, and each of those is a draw already
    return found


def _settings(found: Survey) -> bytes | None:
    """The attributes of other people's wrappers, in a form that can be compared."""
    layers = [layer for layer in layers_of(found.single) if name_of(layer) in found.foreign]
    own = [{key: item for key, item in vars(each).items() if key != "env"} for each in layers]
    return Trace(own, skipped=(gym.Env,), code=False).digest


def _of_base(read: Callable[[str], Any], **known: Any) -> Survey:
    """The innermost environment, whose attributes `read` gives by name."""
    found = Survey(read("codec"), read("modelled"), **known)
    found.grids = [read("grids") or [read("codec").scenario]]
    if (subclass := read("_subclass")) is not None:
        found.add(subclass)  # it can do all that a wrapper can
    if read("grids") is not None:
        found.of_family = True
        found.mixed = read("scenario") is None
        found.add("Family")  # that wrapper stands in for it
    return found


def _of_copies(copies: Sequence[Any]) -> Survey:
    """The first copy stands for all. If their scenarios differ, it cannot say which to score."""
    return _together(*map(survey, copies))


def _together(found: Survey, *others: Survey) -> Survey:
    found.grids += [grids for other in others for grids in other.grids]
    codecs = [each.codec for each in (found, *others) if each.codec]
    found.mixed |= any(codec.scenario != codecs[0].scenario for codec in codecs)
    return found


def _of_single(env: gym.Env) -> Survey:
    base = env.unwrapped
    if not isinstance(base, BaseEnv):
        return Survey()
    spaces = env.observation_space, env.action_space
    found = _of_base(functools.partial(getattr, base), single=env, spaces=spaces)
    for layer in layers_of(env):
        found.names.append(name_of(layer))
        if isinstance(layer, gym.wrappers.TimeLimit):
            limit = layer.get_wrapper_attr("_max_episode_steps")
            found.time_limit = min(limit, found.time_limit or limit)
        if rewards(layer):
            found.rewarding.append(name_of(layer))
        if acts(layer):
            found.acting.append(name_of(layer))
    return found


def _of_remote(env: Any) -> Survey:
    """The innermost environments of copies in other processes."""
    read = functools.cache(env.get_attr)

    def of_copy(number: int) -> Survey:
        return _of_base(lambda name: read(name)[number], is_remote=True)

    return _together(*map(of_copy, range(env.num_envs)))


def _with_remote_wrappers(found: Survey, env: Any) -> Survey:
    """Wrappers may hold what cannot be sent, so a copy is only asked which ones it has."""
    known = sorted(wrapper_names())
    found.spaces = env.observation_space, env.action_space
    for name in [*known, None]:
        query = Query([name], True) if name else Query(known, False)
        if env.env_is_wrapped(query, 0)[0]:
            found.names.append(name or "a wrapper of its own")
            for names, test in (found.acting, acts), (found.rewarding, rewards):
                if env.env_is_wrapped(replace(query, test=test), 0)[0]:
                    names.append(found.names[-1])
    if "TimeLimit" in found.names:
        found.time_limit = env.get_attr("_max_episode_steps")[0]
    return found


def _around(found: Survey, layer: Any) -> Survey:
    """Add a wrapper of a whole vector environment."""
    name = name_of(layer)
    if is_sb3_vector(layer) and name in ("VecNormalize", "VecFrameStack"):
        found.outer.append(layer)
        found.rewarding += [name] if getattr(layer, "norm_reward", False) else []
        return found
    found.add(name)
    if name not in BOOKKEEPING | MARKING | {"ScatteredStarts"}:
        found.rewarding.append(name)
    if name in found.acting:
        found.single = None  # one copy no longer shows all that is done to it
    return found

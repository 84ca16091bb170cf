"""What each wrapper of a single environment can do to a policy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
from gymnasium.wrappers import NormalizeObservation

from gridbalance_env.family_env import with_one_scenario

# These count steps, end episodes or write files. A score is one endless run, so they are cut out.
BOOKKEEPING = frozenset(
    {
        "Autoreset",
        "HumanRendering",
        "Monitor",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "RecordRegret",
        "RecordVideo",
        "RenderCollection",
        "TimeLimit",
        "VecCheckNan",
        "VecMonitor",
        "VecVideoRecorder",
    }
)
# These change the reward or the start, and neither what a policy sees nor what its action does.
TRAINING_ONLY = frozenset({"NormalizeReward", "ScatteredStarts", "ShapedReward"})
# A policy's spaces show these, with their arguments.
MARKING = frozenset({"ActionMenu", "Family", "Features", "FlatAction"})
ASSISTING = frozenset({"ActionMenu", "Features", "ScatteredStarts", "ShapedReward"})

_KNOWN_PACKAGES = ("gymnasium", "stable_baselines3", "gridbalance_env", "exact_dp")


class Normalised(gym.ObservationWrapper):
    """A single environment under the statistics of a vector environment's normaliser."""

    def __init__(self, env: gym.Env, normaliser: Any) -> None:
        super().__init__(env)
        self.normaliser = normaliser

    def observation(self, observation: Any) -> Any:
        """One observation or a batch. The statistics are left as they are."""
        return self.normaliser.normalize_obs(observation)


def name_of(layer: Any) -> str:
    """A wrapper's name. Our two forms share one, and no user's class passes for a known one."""
    return _name_of_class(type(layer))


def _name_of_class(kind: type) -> str:
    name = kind.__name__
    if kind is Normalised:
        return "VecNormalize"
    if kind.__module__.partition(".")[0] in _KNOWN_PACKAGES:
        return name.removeprefix("_Vector")
    if name in BOOKKEEPING | TRAINING_ONLY | MARKING:
        return f"{kind.__module__}.{name}"
    return name


def wrapper_names(base: type = gym.Wrapper) -> set[str]:
    """The names of all the wrappers that have been defined in this process."""
    return {_name_of_class(base)}.union(*map(wrapper_names, base.__subclasses__()))


@dataclass(frozen=True)
class Query:
    """Stands for a class in stable-baselines3's `env_is_wrapped`, and so asks a remote copy.

    It matches a wrapper that is `among` these names, or is not, and that passes the `test`.
    """

    names: list[str]
    among: bool
    test: Callable[[Any], bool] = bool

    def __instancecheck__(self, layer: Any) -> bool:
        return (name_of(layer) in self.names) == self.among and self.test(layer)


def layers_of(env: Any) -> list[Any]:
    """A single environment's wrappers, from the inside out."""
    if not isinstance(env, gym.Wrapper):
        return []
    return [*layers_of(env.env), env]


def only_maps(layer: Any, kind: type[gym.Wrapper]) -> bool:
    """Whether a wrapper is of one of Gymnasium's simple kinds, and keeps that kind's methods."""
    own = type(layer)
    return isinstance(layer, kind) and own.step is kind.step and own.reset is kind.reset


def acts(layer: Any) -> bool:
    """Whether a wrapper may change what a policy sees, or what its action does."""
    if name_of(layer) in BOOKKEEPING | TRAINING_ONLY:
        return False
    return not only_maps(layer, gym.RewardWrapper)


def rewards(layer: Any) -> bool:
    """Whether a wrapper may change the reward."""
    if name_of(layer) in BOOKKEEPING | MARKING | {"ScatteredStarts"}:
        return False
    return not only_maps(layer, gym.ObservationWrapper) and not only_maps(layer, gym.ActionWrapper)


def normalisers_in(env: Any) -> list[Any]:
    """Gymnasium's own normalisers of observations, from the inside out."""
    return [layer for layer in layers_of(env) if isinstance(layer, NormalizeObservation)]


def without_bookkeeping(env: Any) -> Any:
    """Relink an environment's wrappers, and return the outermost that is left."""
    kept = with_one_scenario(env.unwrapped)
    for layer in layers_of(env):
        if name_of(layer) not in BOOKKEEPING:
            layer.env = kept
            kept = layer
    return kept

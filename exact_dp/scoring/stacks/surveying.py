"""What an environment of any library shows: its scenario, and the wrappers of one of its copies."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym

from exact_dp.scoring.kinds import is_sb3_vector
from exact_dp.scoring.stacks.layers import (
    ASSISTING,
    BOOKKEEPING,
    MARKING,
    TRAINING_ONLY,
    acts,
    layers_of,
    name_of,
)
from gridbalance_env.simulation.base_env import BaseEnv
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError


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
        outer: each `VecNormalize` and `VecFrameStack` around the copies, from the inside out.
        factory: the function that made it, if one did.
    """

    codec: Codec | None = None
    modelled: bool = True
    single: Any = None
    spaces: tuple[Any, Any] = (None, None)
    names: list[str] = field(default_factory=list)
    acting: list[str] = field(default_factory=list)
    outer: list[Any] = field(default_factory=list)
    factory: Callable[[], Any] | None = None

    @property
    def foreign(self) -> list[str]:
        """The acting wrappers that cannot be made again from the spaces."""
        return [name for name in self.acting if name not in MARKING]

    @property
    def assisted(self) -> bool:
        """Whether it has any of the four wrappers of the suite's assisted track."""
        return not ASSISTING.isdisjoint(self.names)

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
        return Survey(env.codec, env.modelled, spaces=spaces)
    if hasattr(env, "native"):  # from agents.make_vec_env
        return survey(env.native)
    if hasattr(env, "envs"):
        return survey(env.envs[0])
    if is_sb3_vector(env):
        spaces = env.observation_space, env.action_space
        return _of_remote(env, env.env_method("__str__")[0], spaces)
    if isinstance(env, gym.vector.AsyncVectorEnv):
        spaces = env.single_observation_space, env.single_action_space
        return _of_remote(env, env.call("__str__")[0], spaces)
    return Survey()


def survey_given(env: Any) -> Survey:
    """Look into what a user gave as `env`: an environment, or a function that makes one."""
    if isinstance(env, Survey):
        return env
    found = survey(env() if callable(env) else env)
    if found.codec is None:
        raise GridBalanceError(
            "env must be a function that returns gym.make('GridBalance-v0') or its continuous "
            "twin, inside any gymnasium.Wrapper. If your environment holds ours in another way, "
            "score it in your own loop with exact_dp.RecordRegret."
        )
    if not found.modelled:
        raise GridBalanceError(
            "A score needs the scenario's own weather and curtailment policy. Leave series= and "
            "curtailment='manual' out of env. For a record, use gridbalance_studies.replay."
        )
    if callable(env):
        found.factory = env
    return found


def _of_single(env: gym.Env) -> Survey:
    base = env.unwrapped
    if not isinstance(base, BaseEnv):
        return Survey()
    found = Survey(base.codec, base.modelled, env, (env.observation_space, env.action_space))
    if not type(base).__module__.startswith("gridbalance_env."):
        found.add(type(base).__name__)  # a subclass can do all that a wrapper can
    for layer in layers_of(env):
        found.names.append(name_of(layer))
        if acts(layer):
            found.acting.append(name_of(layer))
    return found


def _of_remote(env: Any, description: str, spaces: tuple[Any, Any]) -> Survey:
    """Copies in other processes may hold what cannot be sent, so only their names are asked for."""
    names = re.findall(r"<(\w+)", description)
    bases = [n for n, name in enumerate(names) if re.fullmatch(r"GridBalance\w*Env", name)]
    if not bases:
        return Survey()
    found = Survey(env.get_attr("codec")[0], env.get_attr("modelled")[0], spaces=spaces)
    for name in reversed(names[: bases[0]]):
        found.add(name)
    return found


def _around(found: Survey, layer: Any) -> Survey:
    """Add a wrapper of a whole vector environment."""
    name = name_of(layer)
    if is_sb3_vector(layer) and name in ("VecNormalize", "VecFrameStack"):
        found.outer.append(layer)
        return found
    found.add(name)
    if name in found.acting:
        found.single = None  # one copy no longer shows all that is done to it
    return found

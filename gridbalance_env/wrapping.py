"""What all our wrappers share: one name for both forms, masks, and a look at what lies inside."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError

Wrapper = Callable[[gym.Env], gym.Env]

_CHANGING = {
    "observations": (gym.ObservationWrapper, gym.vector.VectorObservationWrapper),
    "actions": (gym.ActionWrapper, gym.vector.VectorActionWrapper),
}


def _layers(env: Any) -> list[Any]:
    """An environment's wrappers from the outside in, and then the environment itself."""
    if isinstance(env, gym.Wrapper | VectorWrapper):
        return [env, *_layers(env.env)]
    if isinstance(env, gym.vector.SyncVectorEnv):
        return [env, *_layers(env.envs[0])]  # its copies are all wrapped alike
    return [env]


def _setting(env: Any, name: str) -> Any:
    """An attribute of the innermost environment, which may be in another process."""
    innermost = _layers(env)[-1]
    if isinstance(innermost, gym.vector.AsyncVectorEnv):
        return innermost.get_attr(name)[0]
    return getattr(innermost, name)


def _is_unchanged(env: Any, codec: Codec, what: str) -> bool:
    """Whether the "observations" or the "actions" are still the environment's own."""
    prefix = "single_" if isinstance(env, VectorEnv) else ""
    if what == "observations":
        has_own_space = getattr(env, f"{prefix}observation_space") == codec.observation_space()
    else:
        has_own_space = getattr(env, f"{prefix}action_space") == codec.action_space()
    # A wrapper can change the values and keep the space.
    is_mapped = any(isinstance(layer, _CHANGING[what]) for layer in _layers(env))
    return has_own_space and not is_mapped


def innermost_codec(env: Any, wrapper: str) -> Codec:
    """That of any GridBalance environment. The family's is its first grid's."""
    try:
        return _setting(env, "codec")
    except AttributeError:
        raise GridBalanceError(
            f"{wrapper} wraps a GridBalance environment from gym.make or gym.make_vec, and this "
            f"is a {type(env).__name__}. For a stable-baselines3 VecEnv, pass "
            f"wrapper_class={wrapper} to make_vec_env."
        ) from None


def codec_of(env: Any, wrapper: str, *own: str, modelled: bool = False) -> Codec:
    """The codec of a GridBalance environment, for a wrapper that is about to go round it.

    `own` names what must still be the environment's own: "observations", "actions" or both. With
    `modelled`, it must also have the scenario's own weather and curtailment policy.
    """
    codec = innermost_codec(env, wrapper)
    if _setting(env, "grids") is not None:
        raise GridBalanceError(
            f"{wrapper} is built from one grid's model, and GridBalanceFamily-v0 draws its grids. "
            "Wrap gym.make('GridBalance-v0', scenario='family-N') for each grid."
        )
    if modelled and not _setting(env, "modelled"):
        raise GridBalanceError(
            f"{wrapper} needs the scenario's own weather and curtailment policy. Leave out series= "
            "and curtailment='manual'."
        )
    for what in own:
        if not _is_unchanged(env, codec, what):
            raise GridBalanceError(
                f"{wrapper} must see the environment's own {what}. Wrap the environment in it "
                "first, and in wrappers that change them afterwards."
            )
    return codec


def call_inside(env: Any, method: str, *arguments: Any) -> Any:
    """Call the outermost layer that has a method. Gymnasium's own vectors call each copy's."""
    while not hasattr(env, method) and isinstance(env, gym.Wrapper | VectorWrapper):
        env = env.env
    if isinstance(env, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv):
        return np.array(env.call(method, *arguments))
    return getattr(env, method)(*arguments)


class SingleForm(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """A wrapper whose name, given a vector environment, makes its `vector_form` instead."""

    vector_form: Any

    def __new__(cls, env: Any = None, *arguments: Any, **keywords: Any) -> Any:
        """Copying and pickling call this without an environment."""
        if isinstance(env, VectorEnv):
            return cls.vector_form(env, *arguments, **keywords)
        return super().__new__(cls)

    def __init__(self, env: gym.Env, **recorded: Any) -> None:
        """`recorded` goes into the environment's spec, from which Gymnasium can make it again."""
        gym.utils.RecordConstructorArgs.__init__(self, **recorded)
        gym.Wrapper.__init__(self, env)

    def action_masks(self) -> np.ndarray:
        """Which actions are feasible."""
        return call_inside(self.env, "action_masks")


class VectorForm(VectorWrapper):
    """The base of the vector forms."""

    def action_masks(self) -> np.ndarray:
        """Which actions are feasible, with a row for each copy."""
        return call_inside(self.env, "action_masks")


class StepWatcher(VectorForm):
    """A vector wrapper that knows each step's first observation, in any autoreset mode."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._mode = AutoresetMode(env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
        self._restarting = np.zeros(env.num_envs, bool)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin episodes."""
        everyone = np.ones(self.num_envs, bool)
        # It is read first, since Gymnasium's own vectors take it out of the options.
        chosen = np.array((options or {}).get("reset_mask", everyone))
        obs, info = self.env.reset(seed=seed, options=options)
        self._obs = obs.copy()
        # A copy that was reset by hand will not also restart itself on the next step.
        self._restarting = self._restarting & ~chosen
        return obs, info

    def watched_step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, tuple]:
        """The observations before, which copies played and did not just restart, and the step."""
        before = self._obs
        played = ~self._restarting
        result = self.env.step(actions)
        obs, _, terminated, truncated, _ = result
        self._obs = obs.copy()
        if self._mode is AutoresetMode.NEXT_STEP:
            # In this mode a copy spends the step after its last on restarting.
            self._restarting = terminated | truncated
        return before, played, result

    def copy_plants(self, sources: np.ndarray) -> np.ndarray:
        """As the native vector environment's."""
        obs = call_inside(self.env, "copy_plants", sources)
        self._obs = obs.copy()
        return obs

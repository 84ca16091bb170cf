"""Choose a policy's stack from all that its owner gave and all that it shows, or refuse."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium import spaces
from gymnasium.wrappers import FlattenObservation, FrameStackObservation

from exact_dp.scoring import sb3_internals
from exact_dp.scoring.kinds import is_sb3_model
from exact_dp.scoring.stacks.layers import Normalised, normalisers_in
from exact_dp.scoring.stacks.rebuilding import GIVE_ENV, bare_env, rebuilt
from exact_dp.scoring.stacks.stack import Stack
from exact_dp.scoring.stacks.statistics import (
    GIVE_STATISTICS,
    find_statistics,
    is_normaliser,
    load_statistics,
    looks_raw,
    observations_seen,
    predates,
)
from exact_dp.scoring.stacks.surveying import Survey, survey
from gridbalance_env import FlatAction, GridBalanceError
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.marks import marks_of
from gridbalance_env.wrapping import Wrapper


def own_environment(policy: Any) -> Survey | None:
    """What the environment of a live stable-baselines3 model shows."""
    if is_sb3_model(policy) and policy.get_env() is not None:
        return survey(policy.get_env())
    return None


def declared_spaces(policy: Any) -> tuple[Any, Any]:
    """The observation space and the action space that a policy says it has. Either may be None."""
    codec = getattr(policy, "codec", None)
    if isinstance(codec, Codec):
        return codec.observation_space(), codec.action_space()
    return _declared(policy, "observation_space"), _declared(policy, "action_space")


def _declared(policy: Any, name: str) -> Any:
    space = getattr(policy, name, None)
    return space if isinstance(space, spaces.Space) else None


@dataclass
class Choice:
    """The evidence on one policy's wrappers, which `stack` weighs.

    Attributes:
        path: the policy's zip, if it came from one.
        given: what its owner's `env` shows.
        notes: what its owner must be warned of.
        origin: where the wrappers were found, in words.
        assisted: whether any of the evidence shows a wrapper of the suite's assisted track.
        statistics_file: the file beside the zip that was used, if one was.
    """

    policy: Any
    codec: Codec
    path: Path | None = None
    given: Survey | None = None
    wrapper: Wrapper | None = None
    vecnormalize: Any = None
    notes: list[str] = field(default_factory=list)
    origin: str = ""
    assisted: bool = False
    statistics_file: Path | None = None

    def stack(self) -> Stack:
        """One copy's wrappers, and around them those of a whole vector environment."""
        self._own = own_environment(self.policy)
        inner = self._inner()
        self._compare_with_own(inner)
        self.assisted = inner.assisted or bool(self._own and self._own.assisted)
        borrowed = self._borrowed_statistics(inner)
        outer = self._outer(inner, borrowed)
        wants_flat = isinstance(declared_spaces(self.policy)[1], spaces.Discrete)
        unused = [inner.single]

        def build() -> gym.Env:
            # The first call takes the copy that is there, since making one may write files.
            env = unused.pop() if unused else _another(inner)
            if wants_flat and isinstance(env.action_space, spaces.MultiDiscrete):
                env = FlatAction(env)
            for layer in outer:
                env = _single_form(env, layer)
            return env

        stack = Stack(build, self.codec, borrowed)
        if is_sb3_model(self.policy):
            self._compare_with_training(stack)
        return stack

    def _inner(self) -> Survey:
        """One wrapped copy. What the owner gave comes first, and a policy's spaces last."""
        wrapper = self.wrapper
        if self.given and wrapper:
            raise GridBalanceError("env and wrapper both give the wrappers. Leave wrapper out.")
        if self.given:
            self.origin = "as env gives them"
            return self._with_single(self.given)
        if wrapper:
            self.origin = "as wrapper gives them"
            return self._made_by(lambda: wrapper(self._registered_env()))
        if self._own:
            self.origin = "as its own environment shows"
            return self._with_single(self._own)
        self.origin = "as its spaces show"
        return survey(rebuilt(self.codec, *declared_spaces(self.policy), self.notes))

    def _registered_env(self) -> gym.Env:
        """Some wrappers read the spec that `gym.make` adds."""
        name = "GridBalanceContinuous-v0" if self.codec.continuous else "GridBalance-v0"
        return gym.make(name, scenario=self.codec.scenario, disable_env_checker=True)

    def _made_by(self, factory: Callable[[], Any]) -> Survey:
        found = survey(factory())
        if found.single is None:
            raise GridBalanceError("wrapper must return the environment inside its wrappers.")
        found.factory = factory
        return found

    def _with_single(self, found: Survey) -> Survey:
        """A copy of that environment for the scenario that is scored, if need be a new one."""
        if found.codec is None:
            raise GridBalanceError(f"Its environment is not GridBalance's, wrapped. {GIVE_ENV}")
        if found.single is not None and found.codec.scenario == self.codec.scenario:
            return found
        if found.foreign:
            raise GridBalanceError(
                f"Its environment has {', '.join(found.foreign)}, which cannot be taken from there "
                f"for a single environment of this scenario. {GIVE_ENV}"
            )
        if not found.acting:
            return survey(bare_env(self.codec))
        return survey(rebuilt(self.codec, *found.spaces, self.notes))

    def _compare_with_own(self, inner: Survey) -> None:
        """`env` is the last word on the wrappers. `wrapper` may not drop any that are known."""
        own = self._own
        if own and own.codec and own.codec.scenario != self.codec.scenario:
            keys = ", ".join(own.codec.scenario.differences(self.codec.scenario))
            self.notes.append(f"Its environment has another scenario, which differs in {keys}.")

        doubts = []
        if own and (missing := [name for name in own.acting if name not in inner.acting]):
            doubts.append(f"Its own environment has {', '.join(missing)}, and this one has not.")
        observations, actions = declared_spaces(self.policy)
        is_like_ours = observations == inner.spaces[0] and marks_of(inner.spaces[0])
        if is_like_ours and marks_of(actions) and not marks_of(observations):
            doubts.append("It was made for observations that a wrapper changed after Features.")
        menu = marks_of(actions).get("ActionMenu")
        if menu and menu != marks_of(inner.spaces[1]).get("ActionMenu"):
            doubts.append(f"It was made for an ActionMenu with {menu}, and this one differs.")
        if doubts and not self.given:
            raise GridBalanceError(f"{doubts[0]} {GIVE_ENV}")
        self.notes += doubts

    def _borrowed_statistics(self, inner: Survey) -> list[Any]:
        """Statistics for a `NormalizeObservation` that has not the model's, from one that has."""
        layers = normalisers_in(inner.single)
        own = normalisers_in(self._own.single) if self._own else []
        is_new = [observations_seen(layer) < 1 and layer.update_running_mean for layer in layers]
        if not any(is_new) and inner is not self._own:
            return []
        fix = "Give env=make_env, and set the obs_rms of training on the wrapper in make_env."
        if not is_sb3_model(self.policy):
            self.notes.append(
                "Its NormalizeObservation is new, and learns its statistics as it plays. If the "
                f"policy was trained under others, this score is wrong. {fix}"
            )
            return []
        if len(own) != len(layers):
            own = layers
        copies = self.policy.n_envs
        if any(predates(self.policy, copies * observations_seen(layer)) for layer in own):
            raise GridBalanceError(
                f"Its NormalizeObservation is newer than its training, so the statistics are "
                f"missing. {fix}"
            )
        return [layer.obs_rms for layer in own if observations_seen(layer) >= 1]

    def _outer(self, inner: Survey, borrowed: list[Any]) -> list[Any]:
        """The vector wrappers, with the right statistics in the place of any `VecNormalize`."""
        layers = self.given.outer if self.given else []
        if not layers and self._own:
            layers = self._own.outer
            if inner.spaces[0].shape != self._own.spaces[0].shape:  # it stacks its frames itself
                layers = [layer for layer in layers if is_normaliser(layer)]
        statistics = self._statistics()
        if statistics is not None and self.vecnormalize is None:
            self._refuse_normalising_twice(inner, borrowed)
        if not any(map(is_normaliser, layers)):
            layers = [*layers, statistics]
        layers = [statistics if is_normaliser(layer) else layer for layer in layers]
        return [layer for layer in layers if layer is not None]

    def _statistics(self) -> Any:
        """The `VecNormalize` to apply to observations, or None."""
        if self.vecnormalize is False:
            return None
        source = self.vecnormalize
        if source is None:
            model = self.policy if is_sb3_model(self.policy) else None
            source = find_statistics(model, self.path, self.given, self._own, self.codec)
            if isinstance(source, Path):
                self.statistics_file = source
        if source is None:
            return None
        found = load_statistics(source)
        return found if found.norm_obs else None

    def _refuse_normalising_twice(self, inner: Survey, borrowed: list[Any]) -> None:
        """A `make_env` may well apply the same statistics in a wrapper of its own."""
        if inner is self._own or not inner.foreign or not is_sb3_model(self.policy):
            return
        before = sb3_internals.unnormalised_observation(self.policy)
        now = Stack(lambda: _another(inner), self.codec, borrowed).first_observation()
        if looks_raw(before, self.codec) and not looks_raw(now, self.codec):
            raise GridBalanceError(
                "Its VecNormalize took plain observations, and these wrappers change them "
                f"already. {GIVE_STATISTICS}"
            )

    def _compare_with_training(self, stack: Stack) -> None:
        """A model keeps its last observation, which shows whether any wrapper rescaled it."""
        last = sb3_internals.last_observation(self.policy)
        if last is None or stack.observation_space.shape != self.policy.observation_space.shape:
            return
        was_raw = looks_raw(last, self.codec)
        if was_raw == looks_raw(stack.first_observation(), self.codec):
            return
        if was_raw:
            self.notes.append("It was trained on plain observations, and is shown rescaled ones.")
        elif self.given or self.vecnormalize is False:
            self.notes.append("It was trained on rescaled observations, and is shown plain ones.")
        else:
            raise GridBalanceError(
                f"It was trained on rescaled observations, and their statistics are missing. "
                f"{GIVE_ENV}"
            )


def _another(found: Survey) -> gym.Env:
    """A new copy if there is a function to make one, and otherwise the one that is there."""
    return survey(found.factory()).single if found.factory else found.single


def _single_form(env: gym.Env, layer: Any) -> gym.Env:
    """Do to one environment what a `VecNormalize` or a `VecFrameStack` does to each of many."""
    shape = env.observation_space.shape
    if not is_normaliser(layer):
        if shape is None or len(shape) != 1:
            raise GridBalanceError(f"Its VecFrameStack stacks no plain vectors. {GIVE_ENV}")
        frames = FrameStackObservation(env, layer.stacked_obs.n_stack, padding_type="zero")
        return FlattenObservation(frames)
    if layer.observation_space.shape != shape:
        raise GridBalanceError(
            f"Its statistics are for observations of shape {layer.observation_space.shape}, not "
            f"{shape}. Check the scenario. If that is right, give its wrappers as env=make_env."
        )
    return Normalised(env, layer)

"""A policy with all that its owner said of it, and how that becomes a `Player`."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gymnasium import spaces

from exact_dp.base_solution import BaseSolution
from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.scoring.boundary.inference.owners import whole_policy
from exact_dp.scoring.boundary.kinds import is_ours
from exact_dp.scoring.boundary.libraries import TorchModule, load_zip
from exact_dp.scoring.boundary.outputs import other_environment
from exact_dp.scoring.boundary.user_player import UserPlayer
from exact_dp.scoring.boundary.wrappers.checks import declared_spaces
from exact_dp.scoring.boundary.wrappers.choosing import wrapped_env_for
from exact_dp.scoring.boundary.wrappers.layers import MARKING
from exact_dp.scoring.boundary.wrappers.rebuilding import GIVE_ENV
from exact_dp.scoring.boundary.wrappers.surveying import (
    SEVERAL_GRIDS,
    Survey,
    own_environment,
    survey_given,
    survey_wrapper,
)
from exact_dp.scoring.declared import StochasticPolicy
from exact_dp.scoring.player import OwnPlayer, Player
from exact_dp.scoring.setting import Setting
from gridbalance_env.scenario.catalog import DEFAULT, ModelLike, differences
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.wrapping import Wrapper


@dataclass
class Submission:
    """A policy and how to call it. `exact_dp.score` describes each attribute.

    Without a policy, it holds the terms that several policies share.
    """

    policy: Any = None
    env: Any = None
    wrapper: Wrapper | None = None
    vecnormalize: Any = None
    deterministic: bool = True

    def __post_init__(self) -> None:
        if self.env is not None:
            self.env = survey_given(self.env)

    def shared_with(self, policy: Any, vecnormalize: Any = None) -> "Submission":
        """These terms, for one of several policies. GridBalance's own bring their wrappers."""
        if is_ours(policy):
            return Submission(policy, None, None, vecnormalize, self.deterministic)
        return replace(self, policy=policy, vecnormalize=vecnormalize)

    def setting(
        self,
        scenario: ModelLike | BaseSolution | None = None,
        continuous: bool | None = None,
        policies: list[Any] | None = None,
    ) -> Setting:
        """Where to score the policy, or all of `policies`.

        The arguments come first, then `env` or live models' environments, then the default.
        """
        shown = [self.env]
        if self.env is None:
            shown = [own_environment(whole_policy(p, [])[0]) for p in policies or [self.policy]]
        codecs = [own.codec for own in shown if own and own.codec]
        if continuous is None:
            is_shown = any(codec.continuous for codec in codecs)
            continuous = is_shown or isinstance(scenario, ContinuousSolution)

        if scenario is None:
            if any(own and own.mixed and own.of_family for own in shown):
                raise GridBalanceError(f"{SEVERAL_GRIDS} Or name a scenario, such as family-0.")
            is_mixed = any(own and own.mixed for own in shown)
            if is_mixed or any(codec.scenario != codecs[0].scenario for codec in codecs):
                raise GridBalanceError(
                    "The models' environments have different scenarios. Name one."
                )
            return Setting(codecs[0].scenario if codecs else DEFAULT, continuous)
        setting = Setting(scenario, continuous)
        if self.env is not None and setting.scenario != self.env.codec.scenario:
            keys = ", ".join(differences(self.env.codec.scenario, setting.scenario))
            raise GridBalanceError(
                f"`env` has another scenario than the one given, and differs in {keys}. Leave the "
                "scenario out, and it is read from `env`."
            )
        return setting

    def player(self, codec: Codec) -> Player:
        """Load the policy, find its wrappers and check that it fits. A `Player` stays as it is."""
        if isinstance(self.policy, Player):
            return self.policy
        path = Path(self.policy) if isinstance(self.policy, str | os.PathLike) else None
        cautions: list[Warning] = []
        policy, deterministic = whole_policy(load_zip(path) if path else self.policy, cautions)
        deterministic = deterministic and self.deterministic
        deterministic = deterministic and not isinstance(policy, StochasticPolicy)
        policy = policy.on(codec.scenario) if is_ours(policy) else _callable(policy)

        own = own_environment(policy)
        shown = self.env or own
        if shown and shown.codec and shown.codec.continuous != codec.continuous:
            raise other_environment(codec)
        cautions += _other_scenario(policy, own, codec)
        is_unwrapped = self.env is None and self.wrapper is None and self.vecnormalize is None
        if is_ours(policy) and is_unwrapped:
            return OwnPlayer(policy, codec, deterministic, cautions)

        wrapped = wrapped_env_for(
            policy, codec, path, self.env, self.wrapper, self.vecnormalize, cautions
        )
        # Our own policies bring their features and their menu with them.
        if is_ours(policy) and (not wrapped.acting or MARKING.intersection(wrapped.acting)):
            if unused := ", ".join(name for name in wrapped.acting if name not in MARKING):
                cautions.append(
                    UserWarning(f"It brings its own wrappers, so {unused} is left out.")
                )
            player: Player = OwnPlayer(policy, codec, deterministic, cautions)
            player.reward_wrappers = wrapped.rewarding
            return player
        _check_spaces(policy, wrapped.observation_space, wrapped.action_space, codec)
        player = UserPlayer(policy, wrapped, deterministic, cautions)
        player.trained_on = own.scenario if own else None
        player.test_grids_met = own.test_grids() if own else ()
        return player

    def time_limit(self, codec: Codec) -> int | None:
        """The length of an episode in the policy's environment, if that has one."""
        if self.wrapper and not self.env:
            return survey_wrapper(self.wrapper, codec).time_limit
        shown = self.env or own_environment(whole_policy(self.policy, [])[0])
        return shown.time_limit if shown else None


def _callable(policy: Any) -> Any:
    if not hasattr(policy, "predict"):
        policy = TorchModule.around(policy)
    if isinstance(policy, type):
        what = f"The class {policy.__name__}"
    elif not callable(getattr(policy, "predict", policy)):
        what = f"A {type(policy).__name__}"
    else:
        return policy
    raise GridBalanceError(
        f"{what} is not a policy. Give a function from observations to actions, a torch module, "
        "or an object whose predict(obs) returns (action, state)."
    )


def _other_scenario(policy: Any, own: Survey | None, codec: Codec) -> list[Warning]:
    """A policy's codec or its live environment says what it was made for."""
    own_codec = getattr(policy, "codec", None)
    if isinstance(own_codec, Codec):
        _check_spaces(policy, codec.observation_space(), codec.action_space(), codec)
        made_for: Scenario | None = own_codec.scenario
        subject = "It was made for"
    else:
        made_for = own.scenario if own else None
        subject = "Its environment has"
    if made_for is None or made_for == codec.scenario:
        return []
    keys = ", ".join(differences(made_for, codec.scenario))
    return [UserWarning(f"{subject} another scenario, which differs in {keys}.")]


def _check_spaces(policy: Any, observations: Any, actions: Any, codec: Codec) -> None:
    """Refuse a policy that says it is for other spaces than these."""
    own_observations, own_actions = declared_spaces(policy)
    is_box = isinstance(actions, spaces.Box)
    if own_actions is not None and isinstance(own_actions, spaces.Box) != is_box:
        raise other_environment(codec)
    if own_observations is not None and own_observations.shape != observations.shape:
        raise GridBalanceError(
            f"The policy takes observations of shape {own_observations.shape}, and an observation "
            f"of this scenario has shape {observations.shape}. Check the scenario. If that is "
            f"right, its wrappers are missing. {GIVE_ENV}"
        )
    if own_actions is not None and own_actions != actions:
        raise GridBalanceError(
            f"The policy acts in {own_actions}, and this environment takes {actions}. Check the "
            f"scenario. If that is right, its wrappers are missing. {GIVE_ENV}"
        )

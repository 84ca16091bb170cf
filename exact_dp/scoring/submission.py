"""A policy with all that its owner said of it, and how that becomes a `Player`."""

import functools
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gymnasium import spaces

from exact_dp.base_solution import BaseSolution
from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.scoring import environment, sb3
from exact_dp.scoring.environment import ASSISTING, GIVE_ENV, RECORDED, Survey, WrappedEnv
from exact_dp.scoring.player import OwnPlayer, Player, UserPlayer
from exact_dp.scoring.policies import StochasticPolicy
from exact_dp.scoring.setting import Setting
from gridbalance_env.scenario.catalog import ModelLike, differences
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.marks import marks_of
from gridbalance_env.simulation.policy import StatePolicy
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
    one_run: bool = False  # whether its owner gave `method="sampled"`

    def __post_init__(self) -> None:
        if self.env is not None:
            self.env = environment.survey_given(self.env)

    @property
    def is_continuous(self) -> bool:
        """Whether `env` was given, and has continuous actions."""
        return self.env is not None and self.env.codec.continuous

    def shared_with(self, policy: Any, vecnormalize: Any = None) -> "Submission":
        """These terms, for one of several policies. GridBalance's own bring their wrappers."""
        if _is_ours(policy):
            return Submission(policy, None, None, vecnormalize, self.deterministic)
        return replace(self, policy=policy, vecnormalize=vecnormalize)

    def setting(
        self,
        scenario: ModelLike | BaseSolution | None = None,
        continuous: bool | None = None,
        policies: list[Any] | None = None,
    ) -> Setting:
        """Where to score the policy, or all of `policies`.

        The arguments come first, then `env`, then what the policies themselves were made for.
        """
        policies = policies or [self.policy]
        shown = [self.env]
        if self.env is None:
            shown = list(map(sb3.own_environment, policies))
        codecs = [own.codec for own in shown if own and own.codec]
        if self.env is None and scenario is None:
            codecs += filter(None, map(_made_for, policies))
        if continuous is None:
            is_shown = any(codec.continuous for codec in codecs)
            continuous = is_shown or isinstance(scenario, ContinuousSolution)

        if scenario is None:
            if any(own and own.mixed and own.of_family for own in shown):
                raise GridBalanceError(
                    f"{environment.SEVERAL_GRIDS} Or name a scenario, such as family-0."
                )
            is_mixed = any(own and own.mixed for own in shown)
            if is_mixed or any(codec.scenario != codecs[0].scenario for codec in codecs):
                raise GridBalanceError("The policies were made for different scenarios. Name one.")
            if not codecs:
                raise GridBalanceError(
                    "Nothing says which grid the policy is for. Name its scenario, such as "
                    "miso-coal, or give its environment as `env=make_env`."
                )
            return Setting(codecs[0].scenario, continuous)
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
        policy = sb3.load_zip(path) if path else self.policy
        sb3.check_model(policy)
        deterministic = self.deterministic and not isinstance(policy, StochasticPolicy)
        if _is_ours(policy):
            policy = policy.on(codec.scenario)

        own = sb3.own_environment(policy)
        for shown in self.env, own:
            if shown and shown.codec and shown.codec.continuous != codec.continuous:
                raise _other_environment(codec)
        cautions = _other_scenario(policy, own, codec)
        inner = self._inner(policy, own, codec)
        player: Player
        # Our own policies bring their features and their menu with them.
        if _is_ours(policy) and RECORDED.issuperset(inner.acting) and self.vecnormalize is None:
            player = OwnPlayer(policy, codec, deterministic, cautions)
            player.reward_wrappers = inner.rewarding
            return player

        beside = sb3.statistics_beside(path) if path and self.vecnormalize is None else None
        outer = inner.outer or (own.outer if own else [])
        make = inner.maker(codec)
        statistics = self.vecnormalize if beside is None else beside
        outer = sb3.vector_layers(policy, outer, statistics, WrappedEnv(make, codec))
        env = WrappedEnv(lambda: sb3.around_one_copy(make(), outer), codec)
        _check_spaces(policy, env.observation_space, env.action_space, codec)
        if self.vecnormalize is not False:
            sb3.check_observations(policy, env)

        player = UserPlayer(policy, env, deterministic, cautions)
        recorded = [name for space in _declared_spaces(policy) for name in marks_of(space)]
        player.assisted = not ASSISTING.isdisjoint(recorded + inner.names + (own or inner).names)
        player.reward_wrappers = inner.rewarding
        player.statistics_file = beside
        player.trained_on = own.scenario if own else None
        player.test_grids_met = own.test_grids() if own else ()
        return player

    def _inner(self, policy: Any, own: Survey | None, codec: Codec) -> Survey:
        """The policy's environment: from `env`, `wrapper`, a live model's own, or its spaces."""
        if self.env and self.wrapper:
            raise GridBalanceError("`env` and `wrapper` both give the wrappers. Leave one out.")
        if self.env:
            return self.env
        if self.wrapper:
            given = environment.survey_wrapper(self.wrapper, codec)
            if own and (missing := [name for name in own.acting if name not in given.acting]):
                raise GridBalanceError(
                    f"Its own environment has {', '.join(missing)}, and this one has not. "
                    + GIVE_ENV
                )
            return given
        if own and own.codec is None:
            raise GridBalanceError(
                f"Its environment is in other processes, or is not GridBalance's. {GIVE_ENV}"
            )
        if own:
            return own
        if _is_ours(policy):
            return Survey(codec)
        make = functools.partial(environment.rebuilt, codec, *_declared_spaces(policy))
        return replace(environment.survey(make()), factory=make)

    def time_limit(self, codec: Codec) -> int | None:
        """The length of an episode in the policy's environment, if that has one."""
        if self.wrapper and not self.env:
            return environment.survey_wrapper(self.wrapper, codec).time_limit
        shown = self.env or sb3.own_environment(self.policy)
        return shown.time_limit if shown else None


def _is_ours(policy: Any) -> bool:
    """Whether this is one of GridBalance's own policies, as we wrote it."""
    package = type(policy).__module__.partition(".")[0]
    if not isinstance(policy, StatePolicy) or package not in ("exact_dp", "agents"):
        return False
    return "predict" not in vars(policy) and "choose" not in vars(policy)


def _made_for(policy: Any) -> Codec | None:
    """The codec of the one grid that a policy records. An agent of the family has none."""
    codec = getattr(policy, "codec", None)
    is_of_family = hasattr(policy, "scenario") and policy.scenario is None
    return codec if isinstance(codec, Codec) and not is_of_family else None


def _declared_spaces(policy: Any) -> tuple[Any, Any]:
    """The observation space and the action space that a policy says it has. Either may be None."""
    codec = getattr(policy, "codec", None)
    if isinstance(codec, Codec):
        return codec.observation_space(), codec.action_space()
    found = (getattr(policy, name, None) for name in ("observation_space", "action_space"))
    observations, actions = (each if isinstance(each, spaces.Space) else None for each in found)
    return observations, actions


def _other_environment(codec: Codec) -> GridBalanceError:
    """The error for a policy that was made for the other kind of action."""
    if codec.continuous:
        return GridBalanceError(
            "This policy is for the lattice, GridBalance-v0, and its actions mean something else "
            "in the continuous environment. Give a continuous policy, or score this one on the "
            "lattice."
        )
    return GridBalanceError(
        "Malformed action: this policy is for GridBalanceContinuous-v0, and the lattice takes "
        f"whole numbers in {codec.action_space()}. Score it in that environment, with "
        "`continuous=True`. It has no exact values."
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
    own_observations, own_actions = _declared_spaces(policy)
    is_box = isinstance(actions, spaces.Box)
    if own_actions is not None and isinstance(own_actions, spaces.Box) != is_box:
        raise _other_environment(codec)
    if own_observations is not None and own_observations.shape != observations.shape:
        raise GridBalanceError(
            f"The policy takes observations of shape {own_observations.shape}, and an observation "
            f"of this scenario has shape {observations.shape}. Check the scenario. If that is "
            f"right, its wrappers are missing. {GIVE_ENV}"
        )
    menu = marks_of(own_actions).get("ActionMenu")
    if menu and menu != marks_of(actions).get("ActionMenu"):
        raise GridBalanceError(f"It was made for an ActionMenu with {menu}. {GIVE_ENV}")
    if marks_of(own_actions) and marks_of(observations) and not marks_of(own_observations):
        raise GridBalanceError(f"Its observations were changed after Features. {GIVE_ENV}")
    if own_actions is not None and own_actions != actions:
        raise GridBalanceError(
            f"The policy acts in {own_actions}, and this environment takes {actions}. Check the "
            f"scenario. If that is right, its wrappers are missing. {GIVE_ENV}"
        )

"""Call a policy in the way that it expects, and read its answer."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from gymnasium import spaces

from exact_dp.scoring.adapters.views import View
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError

# A policy is given all observations at once, or one at a time: bare, or as a batch of one.
Form = Literal["batch", "single", "row"]
_OFFERED = ("deterministic", "state", "episode_start", "action_masks")


def _function_of(policy: Any) -> Callable[..., Any]:
    return getattr(policy, "predict", policy)


def _array(value: Any) -> np.ndarray:
    return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)


@dataclass(frozen=True)
class Convention:
    """One way to call a policy."""

    view: View
    form: Form
    keywords: frozenset[str]
    flat_masks: bool = False

    def ask(
        self, policy: Any, obs: np.ndarray, state: Any = None, first: bool = True
    ) -> tuple[np.ndarray, Any]:
        """The (batch, 2) actions, and the state to pass next time: None, if there is none."""
        answers, state = self.answers(policy, obs, state, first)
        return self.view.act(answers, obs), state

    def answers(
        self, policy: Any, raw: np.ndarray, state: Any = None, first: bool = True
    ) -> tuple[np.ndarray, Any]:
        """As `ask`, with the actions still in the policy's own terms."""
        obs, masks = self.view.observe(raw), self._masks(raw)
        if self.form == "batch":
            answer, state = self._call(policy, obs, masks, state, first)
            return self._shaped(answer, len(obs)), state
        answers, states = [], []
        for i, before in enumerate(state or [None] * len(obs)):
            at = i if self.form == "single" else slice(i, i + 1)
            answer, after = self._call(
                policy, obs[at], masks if masks is None else masks[at], before, first
            )
            answers.append(answer[0] if answer.shape in ((1,), (1, 2)) else answer)
            states.append(after)
        return self._shaped(np.array(answers), len(obs)), states if any(
            s is not None for s in states
        ) else None

    def _masks(self, obs: np.ndarray) -> np.ndarray | None:
        if "action_masks" not in self.keywords or self.view.codec.continuous:
            return None
        masks = self.view.masks(obs)
        if not self.flat_masks:
            return masks
        orders, moves = np.split(masks, [self.view.action_space.nvec[0]], axis=1)
        return (orders[:, :, None] & moves[:, None, :]).reshape(len(obs), -1)

    def _call(
        self, policy: Any, obs: np.ndarray, masks: Any, state: Any, first: bool
    ) -> tuple[np.ndarray, Any]:
        starts = np.full(len(obs) if obs.ndim == 2 else 1, first)
        offered = dict(zip(_OFFERED, (True, state, starts, masks), strict=True))
        answer = _function_of(policy)(obs.copy(), **{key: offered[key] for key in self.keywords})
        if not (isinstance(answer, tuple) and len(answer) == 2):
            return _array(answer), None
        action, other = _array(answer[0]), answer[1]
        if "state" in self.keywords and (hasattr(policy, "predict") or action.ndim == obs.ndim):
            return action, other
        if action.ndim < obs.ndim and other is not None:  # it may be (order, move)
            move = _array(other)
            if move.shape == action.shape and move.dtype.kind in (
                "iuf" if self.view.codec.continuous else "iu"
            ):
                return np.stack([action, move], axis=-1), None
        return action, other if "state" in self.keywords else None

    def _shaped(self, actions: np.ndarray, count: int) -> np.ndarray:
        codec = self.view.codec
        if actions.shape == (count,) and actions.dtype.kind in "iu":
            if codec.continuous:
                raise other_environment(codec)
            actions = np.stack(np.divmod(actions, 2 * int(codec.grid.max_move) + 1), axis=1)
        if actions.shape != (count, 2) or actions.dtype.kind not in "iuf":
            raise GridBalanceError(
                f"For {count} observations the policy gave actions of shape {actions.shape} and "
                f"type {actions.dtype}. Each must lie in {self.view.action_space}."
            )
        return actions.copy()  # the policy may reuse its array

    def feasible(self, obs: np.ndarray, actions: np.ndarray) -> bool:
        """Whether lattice actions keep to the masks."""
        masks, orders = self.view.masks(obs), self.view.action_space.nvec[0]
        places = (actions.astype(int) + np.array([0, orders])).clip(0, masks.shape[1] - 1)
        return bool(np.take_along_axis(masks, places, axis=1).all())


def other_environment(codec: Codec) -> GridBalanceError:
    """The error for a policy that was made for the other kind of action."""
    if codec.continuous:
        return GridBalanceError(
            "This policy is for the lattice, GridBalance-v0, and its actions mean something else "
            "in the continuous environment. Leave out continuous=True or --continuous; a replay "
            "takes continuous policies only."
        )
    return GridBalanceError(
        "Malformed action: this policy is for GridBalanceContinuous-v0, and the lattice takes "
        f"whole numbers in {codec.action_space()}. Give continuous=True or --continuous."
    )


def check_spaces(policy: Any, view: View) -> list[str]:
    """Refuse a policy that says it is for other spaces. Returns what to warn of."""
    codec, own = view.codec, getattr(policy, "codec", None)
    observations: Any
    actions: Any
    if isinstance(own, Codec):
        observations, actions = own.observation_space(), own.action_space()
    else:
        observations, actions = (
            getattr(policy, f"{n}_space", None) for n in ("observation", "action")
        )
    if isinstance(actions, spaces.Space) and isinstance(actions, spaces.Box) != codec.continuous:
        raise other_environment(codec)
    if isinstance(observations, spaces.Space) and observations.shape != (view.size,):
        raise GridBalanceError(
            f"The policy takes observations of shape {observations.shape}, and an observation of "
            f"this scenario is {view.size} numbers. Check the scenario. If a wrapper changed the "
            "observations, score the policy in its own loop with exact_dp.RecordRegret."
        )
    ours = view.action_space
    allowed = [ours] if codec.continuous else [ours, spaces.Discrete(int(ours.nvec.prod()))]
    if isinstance(actions, spaces.Space) and actions not in allowed:
        raise GridBalanceError(
            f"The policy acts in {actions}, and this environment takes {ours}. Check the scenario. "
            "If a wrapper changed the actions, use exact_dp.RecordRegret."
        )
    if isinstance(own, Codec) and own.scenario != codec.scenario:
        keys = ", ".join(own.scenario.differences(codec.scenario))
        return [f"It was made for another scenario, which differs in {keys}."]
    return []


def check_actions(actions: np.ndarray, codec: Codec) -> None:
    """Refuse a run of actions that can only have been meant for the other environment."""
    whole = bool((actions == np.rint(actions)).all())
    if codec.continuous:
        mistaken = whole and actions.min() >= 0 and actions.max() > 1
    else:
        mistaken = actions.dtype.kind == "f" and abs(actions).max() <= 1
    if mistaken:
        raise other_environment(codec)


def _keywords(function: Callable[..., Any]) -> tuple[set[str], set[str]]:
    """The keywords on offer that a function names, and those that it takes only by `**`."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):  # a compiled function
        return set(), set()
    named = {parameter.name for parameter in parameters} & set(_OFFERED)
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    return named, set(_OFFERED) - named if takes_any else set()


def _tried(
    convention: Convention, make: Callable[[], Any], obs: np.ndarray, optional: set[str]
) -> tuple[Convention, np.ndarray]:
    """Call once. A keyword that is passed on to something which refuses it is no longer given."""
    try:
        return convention, convention.answers(make(), obs)[0]
    except TypeError as error:
        refused = {key for key in optional & convention.keywords if f"'{key}'" in str(error)}
        if not refused:
            raise
        return _tried(
            replace(convention, keywords=convention.keywords - refused), make, obs, optional
        )


def find_convention(
    make: Callable[[], Any],
    view: View,
    obs: np.ndarray,
    forms: tuple[Form, ...] = ("batch", "single", "row"),
) -> Convention:
    """The first way of calling that works, for the policy that `make` gives."""
    policy = make()
    named, optional = _keywords(_function_of(policy))
    keywords = frozenset(named | optional)
    masked = "action_masks" in keywords and not view.codec.continuous
    declared = getattr(policy, "action_space", None)
    flat = (
        [isinstance(declared, spaces.Discrete)]
        if declared is not None or not masked
        else [False, True]
    )
    errors: dict[Form, Exception] = {}
    for form in forms:
        working = []
        for flat_masks in flat:
            try:
                working.append(
                    _tried(Convention(view, form, keywords, flat_masks), make, obs, optional)
                )
            except Exception as error:
                errors.setdefault(form, error)
        if working:
            obedient = [
                c for c, actions in working if len(working) > 1 and c.feasible(obs, actions)
            ]
            return obedient[0] if obedient else working[0][0]
    raise errors.get("single") or errors[forms[0]]

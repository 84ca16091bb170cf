"""Call a policy in the way that its signature asks for."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import concatenate, create_empty_array

from exact_dp.scoring.adapters.libraries import TorchModule
from exact_dp.scoring.adapters.outputs import as_array, read_halves, read_output
from exact_dp.scoring.stacks.stack import ObservationBatch
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.wrappers import flat_masks

# A policy is given one observation, bare or as a batch of one, or many at once.
Form = Literal["single", "row", "batch"]
_OFFERED = frozenset({"deterministic", "state", "episode_start", "action_masks"})


class Answer(NamedTuple):
    """A batch of actions, their form in words, and the state for the next call or None."""

    actions: np.ndarray
    form: str
    state: Any


def _function_of(policy: Any) -> Callable[..., Any]:
    return getattr(policy, "predict", policy)


def _parameters(policy: Any) -> list[inspect.Parameter]:
    """Those that follow the observation, and that the policy's owner has not set."""
    function = policy.module.forward if isinstance(policy, TorchModule) else _function_of(policy)
    if hasattr(function, "schema"):  # TorchScript, whose first argument is the module
        kind = inspect.Parameter.KEYWORD_ONLY
        return [
            inspect.Parameter(a.name, kind, default=None) for a in function.schema.arguments[2:]
        ]
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):  # a compiled function
        return []
    return [parameter for parameter in parameters if parameter.name not in _bound(policy)]


def _bound(policy: Any) -> set[str]:
    return set(policy.keywords) if isinstance(policy, functools.partial) else set()


def keywords_of(policy: Any) -> frozenset[str]:
    """The keywords on offer that a policy names, or all of them if it takes any."""
    parameters = _parameters(policy)
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return _OFFERED - _bound(policy)
    return _OFFERED.intersection(parameter.name for parameter in parameters)


@dataclass(frozen=True)
class Convention:
    """One way to call a policy.

    Attributes:
        expects_state: whether it names `state`, or is a `predict`, which always returns one.
        flattens_masks: whether it wants a mask for each pair, though its space has two parts.
    """

    observation_space: Any
    action_space: Any
    form: Form
    keywords: frozenset[str]
    expects_state: bool = False
    flattens_masks: bool = False
    deterministic: bool = True

    @property
    def masked(self) -> bool:
        """Whether the policy is given masks."""
        return "action_masks" in self.keywords

    def ask(
        self, policy: Any, sight: ObservationBatch, state: Any = None, first: bool = True
    ) -> Answer:
        """The policy's answer for a batch. `first` says that the episodes have just begun."""
        count = len(sight.obs)
        if self.form == "batch":
            return self._read(self.call(policy, sight, state, first), count)
        answers = []
        for row, before in enumerate(state or [None] * count):
            output = self.call(policy, sight.rows(slice(row, row + 1)), before, first)
            answers.append(self._read(output, 1))
        states = [answer.state for answer in answers]
        has_state = any(state is not None for state in states)
        actions = np.concatenate([answer.actions for answer in answers])
        return Answer(actions, answers[0].form, states if has_state else None)

    def call(
        self, policy: Any, sight: ObservationBatch, state: Any, first: bool, **more: Any
    ) -> Any:
        """What one call returns."""
        obs: Any = sight.obs.copy()
        masks = sight.masks
        if masks is not None and self.flattens_masks:
            masks = flat_masks(masks, self.action_space)
        if self.form == "single":
            obs = obs[0]
            masks = None if masks is None else masks[0]
        elif obs.dtype == object:
            empty: Any = create_empty_array(self.observation_space, len(obs))
            obs = concatenate(self.observation_space, obs, empty)
        offered = {
            "deterministic": self.deterministic,
            "state": state,
            "episode_start": np.full(len(sight.obs), first),
            "action_masks": masks,
        }
        return _function_of(policy)(obs, **{key: offered[key] for key in self.keywords}, **more)

    def _read(self, output: Any, count: int) -> Answer:
        state = None
        if self._ends_in_state(output, count):
            state = output[-1]
            output = output[:-1]
        return Answer(*read_output(output, self.action_space, count, self.deterministic), state)

    def _ends_in_state(self, output: Any, count: int) -> bool:
        if "state" not in self.keywords or not isinstance(output, tuple) or len(output) < 2:
            return False
        if len(output) > 2:
            return True
        if self.expects_state and as_array(output[1]).dtype.kind in "iu":
            return True  # a counter, though it would pass for a move
        return read_halves(output, self.action_space, count, True) is None


def find_convention(
    make: Callable[[], Any], spaces_of: Any, sight: ObservationBatch, forms: Sequence[Form]
) -> Convention:
    """The first of these forms that works, for the policy that `make` gives."""
    policy = make()
    keywords = keywords_of(policy)
    if sight.masks is None:
        keywords -= {"action_masks"}
    named = {parameter.name for parameter in _parameters(policy)}
    expects_state = "state" in named or hasattr(policy, "predict")
    has_two_parts = isinstance(spaces_of.action_space, spaces.MultiDiscrete)
    mask_kinds = [False, True] if "action_masks" in keywords and has_two_parts else [False]

    errors = []
    for form in forms:
        working = []
        for flattens_masks in mask_kinds:
            pair = spaces_of.observation_space, spaces_of.action_space
            convention = Convention(*pair, form, keywords, expects_state, flattens_masks)
            try:
                working.append(_tried(convention, make, sight, named))
            except Exception as error:  # the policy is the user's code
                errors.append(error)
        # Either kind of mask may do without an error. The right one is then the one that it obeys.
        if len(working) > 1:
            working.sort(key=lambda found: not _obeys(sight, found[1], spaces_of.action_space))
        if working:
            _refuse_two_readings(working[0][0], make, sight)
            return working[0][0]
    _refuse_unknown_arguments(policy)
    raise errors[0]


def _tried(
    convention: Convention, make: Callable[[], Any], sight: ObservationBatch, named: set[str]
) -> tuple[Convention, np.ndarray]:
    """Call once. A keyword that is passed on to something which refuses it is no longer given."""
    try:
        return convention, convention.ask(make(), sight).actions
    except TypeError as error:
        refused = {key for key in convention.keywords - named if f"'{key}'" in str(error)}
        if not refused:
            raise
        fewer = replace(convention, keywords=convention.keywords - refused)
        return _tried(fewer, make, sight, named)


def _obeys(sight: ObservationBatch, actions: np.ndarray, space: Any) -> bool:
    assert sight.masks is not None
    places = actions.astype(int) + np.array([0, space.nvec[0]])
    places = places.clip(0, sight.masks.shape[1] - 1)
    return bool(np.take_along_axis(sight.masks, places, axis=1).all())


def _refuse_unknown_arguments(policy: Any) -> None:
    for parameter in _parameters(policy):
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if is_variadic or parameter.name in _OFFERED or parameter.default is not parameter.empty:
            continue
        raise GridBalanceError(
            f"It needs the argument {parameter.name}, and a policy is given only the observation "
            f"and any of {', '.join(sorted(_OFFERED))}. Score a function that supplies the rest."
        )


def _refuse_two_readings(
    convention: Convention, make: Callable[[], Any], sight: ObservationBatch
) -> None:
    """The last part of an output is ignored unless it is a state. It must not be meant as more."""
    output = convention.call(make(), sight, None, True)
    if "state" in convention.keywords or not isinstance(output, tuple) or output[-1] is None:
        return
    halves = read_halves(output, convention.action_space, len(sight.obs), True)
    if len(output) <= (2 if halves else 1):
        return

    second = as_array(output[1])
    is_number = second.dtype.kind in "iuf" and second.size == len(sight.obs)
    first_is_number = as_array(output[0]).shape == second.shape
    if not halves and is_number and first_is_number and np.isin(second, range(100)).all():
        raise GridBalanceError(
            "It returns two numbers, which may be an order and a move, or one flat action and "
            f"something else. Return the action alone, as it lies in {convention.action_space}."
        )
    for parameter in _parameters(make()):
        if parameter.name in _OFFERED or not _is_blank(parameter.default):
            continue
        try:
            convention.call(make(), sight, None, True, **{parameter.name: output[-1]})
        except Exception:  # so that is no place for it
            continue
        raise GridBalanceError(
            f"The last part of its output may be meant for its argument {parameter.name}, as "
            "memory. If so, name that argument state. If not, return the action alone."
        )


def _is_blank(default: Any) -> bool:
    """Whether a default could stand for having no memory yet."""
    if type(default) in (int, float, tuple):
        return not default
    return default is None

"""What a user's policy is, which its type says, and how it is called.

No finite trial can prove that an object has no memory. So nothing here is found by trying:

    a bare function                          a pure function of one observation
    a torch module, a `DeterministicPolicy`  a pure function of a batch
    a `StochasticPolicy`                     a pure function from a batch to probabilities
    a `RecurrentPolicy`                      a function of a batch and a state
    an object with `predict`                 stable-baselines3's convention; pure without a state

An output is an action of the space, in any array type, or torch's distribution over it.
"""

import contextlib
import inspect
import random
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import concatenate, create_empty_array

from gridbalance_env.simulation.probabilities import action_count, joint_probabilities
from gridbalance_env.support.errors import GridBalanceError

_KEYWORDS = ("deterministic", "state", "episode_start", "action_masks")
_ROUND_OFF = 1e-3  # of the sum of a row of probabilities


class DeclaredPolicy:
    """A function of a batch of observations. Its class says what it returns."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise GridBalanceError(
                f"{type(self).__name__} takes a `function` of observations, not a "
                f"{type(function).__name__}."
            )
        self.function = function

    def __call__(self, observation: Any, *arguments: Any, **keywords: Any) -> Any:
        """The function's answer for a batch."""
        return self.function(observation, *arguments, **keywords)


class DeterministicPolicy(DeclaredPolicy):
    """A policy without memory or randomness.

    Args:
        function: maps a batch of observations to a batch of actions. A torch module gets tensors.
            If it has an argument `action_masks`, it gets the masks too.

    Example:
        >>> import numpy as np, exact_dp
        >>> always_on = exact_dp.DeterministicPolicy(lambda obs: np.tile([8, 1], (len(obs), 1)))
        >>> exact_dp.score(always_on, "small").method
        'exact'
    """


class StochasticPolicy(DeclaredPolicy):
    """A policy without memory, given by its probabilities. It is always scored as stochastic.

    Args:
        function: maps a batch of observations to a (batch, flat actions) array of probabilities.
            The flat actions are those of the policy's own environment, numbered as `FlatAction`
            numbers them. If it has an argument `action_masks`, it gets the masks too.

    Example:
        >>> import numpy as np, exact_dp
        >>> uniform = exact_dp.StochasticPolicy(lambda obs: np.full((len(obs), 27), 1 / 27))
        >>> exact_dp.score(uniform, "small").method
        'exact'
    """


class RecurrentPolicy(DeclaredPolicy):
    """A policy that keeps all its memory in a state, which it hands back. Its score is sampled.

    Args:
        function: maps a batch of observations and a state to `(actions, next_state)`. The state is
            None at first. Each row is a run of its own, and may draw its own random numbers. If
            the function has an argument `action_masks`, it gets the masks too.

    Example:
        >>> import numpy as np, exact_dp
        >>> def by_turns(obs, state):
        ...     move = 2 if state == 0 else 0
        ...     return np.tile([8, move], (len(obs), 1)), move
        >>> exact_dp.score(exact_dp.RecurrentPolicy(by_turns), "small", days=8).method
        'sampled'
    """


def is_instance(value: Any, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that nobody has imported yet."""
    return issubclass(type(value), getattr(sys.modules.get(module), name, ()))


def global_draws() -> tuple[Any, ...]:
    """The states of Python's, NumPy's and torch's global generators, in a form to compare."""
    _, keys, *position = np.random.get_state()  # noqa: NPY002
    torch = sys.modules.get("torch")
    torch_state = torch and torch.get_rng_state().numpy().tobytes()
    return random.getstate(), np.asarray(keys).tobytes(), position, torch_state


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators for a while. So scores repeat, and leave training as it was."""
    with contextlib.ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed % 2**63)
        yield


class Observations(NamedTuple):
    """What a policy is shown of a batch of grids."""

    obs: np.ndarray
    masks: np.ndarray | None = None

    def rows(self, chosen: Any) -> "Observations":
        """Some of the grids, by a list of their numbers."""
        return Observations(self.obs[chosen], None if self.masks is None else self.masks[chosen])


def as_batch(items: Sequence[Any], space: gym.Space) -> np.ndarray:
    """An array with a row for each item. Those of a `Dict` or `Tuple` space stay whole."""
    if space.shape is not None:
        return np.array(items)
    return np.fromiter(items, object, len(items))


def joined(batches: Sequence[Observations]) -> Observations:
    """Several batches as one."""
    obs = np.concatenate([batch.obs for batch in batches])
    masks = [batch.masks for batch in batches if batch.masks is not None]
    return Observations(obs, np.concatenate(masks) if masks else None)


# Maps what a policy is shown of some grids to a row for each: an action, or probabilities.
Act = Callable[[Observations], np.ndarray]


class Caller:
    """Calls a policy as its type says, and reads its output.

    Attributes:
        description: what it is, as the start of a sentence.
        keywords: those of stable-baselines3's that it is given.
        has_state: whether it returns a state beside its output.
        batched: whether it is given many observations at once.
    """

    def __init__(self, policy: Any, observations: gym.Space, actions: gym.Space) -> None:
        self.policy = policy
        self.action_space: Any = actions
        self._observation_space = observations
        is_declared = isinstance(policy, DeclaredPolicy)
        self.has_predict = not is_declared and hasattr(policy, "predict")
        function = policy.function if is_declared else getattr(policy, "predict", policy)
        if isinstance(policy, type) or not callable(function):
            what = f"class {policy.__name__}" if isinstance(policy, type) else type(policy).__name__
            raise GridBalanceError(
                f"A {what} is not a policy. Give a function from observations to actions, a torch "
                "module, or an object whose predict(obs) returns (action, state)."
            )
        is_module = is_instance(function, "torch.nn", "Module")
        self._function = _TorchModule(function) if is_module else function
        self.has_state = self.has_predict or isinstance(policy, RecurrentPolicy)
        self.batched = is_declared or is_module or self.has_predict
        self.keywords = self._keywords_of(function.forward if is_module else function)
        if is_declared:
            self.description = f"A {type(policy).__name__}"
        elif self.has_predict:
            self.description = f"The predict of a {type(policy).__name__}"
        else:
            self.description = "A torch module" if is_module else "A function of one observation"

    def _keywords_of(self, function: Any) -> set[str]:
        try:
            parameters = inspect.signature(function).parameters
        except ValueError:  # as for a compiled function
            return set()
        named = set(parameters)
        if self.has_predict and any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
            named |= {"deterministic", "state", "episode_start"}
        offered = set(_KEYWORDS) if self.has_predict else {"deterministic", "action_masks"}
        if isinstance(self.policy, DeclaredPolicy):
            offered.remove("deterministic")
        return named & offered

    @property
    def masked(self) -> bool:
        """Whether the policy is given masks."""
        return "action_masks" in self.keywords

    def arguments(self, batch: Observations) -> tuple[Any, np.ndarray | None]:
        """The observations and the masks of a batch, as a policy takes them."""
        obs: Any = batch.obs.copy()
        if obs.dtype == object:
            empty: Any = create_empty_array(self._observation_space, len(obs))
            obs = concatenate(self._observation_space, obs, empty)
        return obs, batch.masks

    def _call(
        self, obs: Any, masks: Any, count: int, deterministic: bool, state: Any, first: bool
    ) -> tuple[Any, Any]:
        """One call's output, and the state for the next."""
        keywords = {}
        if self.keywords:
            values = deterministic, state, np.full(count, first), masks
            offered = dict(zip(_KEYWORDS, values, strict=True))
            keywords = {key: offered[key] for key in self.keywords}
        more = [state] if isinstance(self.policy, RecurrentPolicy) else []
        try:
            output = self._function(obs, *more, **keywords)
        except GridBalanceError:
            raise
        except Exception as error:  # the policy is the user's code
            raise self._failure(error) from error
        if not self.has_state:
            return output, None
        if not isinstance(output, tuple) or len(output) != 2:
            owner = "predict" if self.has_predict else "A RecurrentPolicy"
            raise GridBalanceError(
                f"{owner} must return `(actions, next_state)`. With no memory, write: return "
                "actions, None"
            )
        if self.has_predict and output[1] is not None and "state" not in self.keywords:
            raise GridBalanceError(
                "Its predict returns a state, and has no argument named state. Add that argument, "
                "or write: return actions, None"
            )
        return output[0], output[1]

    def _failure(self, error: Exception) -> GridBalanceError:
        advice = "If it takes a state, score exact_dp.RecurrentPolicy(function)."
        if not self.batched and not self.has_predict:
            advice = (
                "A bare function is given one observation. If it takes a batch, score "
                f"exact_dp.DeterministicPolicy(function). {advice}"
            )
        return GridBalanceError(f"The policy raised {type(error).__name__}: {error}. {advice}")

    def outputs(
        self, batch: Observations, deterministic: bool, states: Any = None, first: bool = False
    ) -> tuple[list[Any], list[Any]]:
        """The output and the state of each call: one call for the batch, or one for each row."""
        count = len(batch.obs)
        if self.batched:
            calls = [(*self.arguments(batch), count)]
        else:
            masks = [None] * count if batch.masks is None else batch.masks
            calls = list(zip(batch.obs.copy(), masks, [1] * count, strict=True))
        outputs, next_states = [], []
        for call, state in zip(calls, states or [None] * len(calls), strict=True):
            output, next_state = self._call(*call, deterministic, state, first)
            outputs.append(_detached(output))
            next_states.append(next_state)
        return outputs, next_states

    def actions(self, outputs: Sequence[Any], count: int, deterministic: bool) -> np.ndarray:
        """The actions that some calls' outputs stand for, with a row for each observation."""
        space = self.action_space
        if len(outputs) > 1 and all(type(each) is np.ndarray for each in outputs):
            shapes = {each.shape for each in outputs}
            if shapes == {space.shape}:  # reading them all at once is far quicker
                return _read(np.array(outputs), space, count, deterministic)
        each = count // len(outputs)
        return np.concatenate([_read(output, space, each, deterministic) for output in outputs])

    def acting(self, deterministic: bool) -> Act:
        """A function that takes the policy through one run, and carries its state."""
        states = None

        def act(batch: Observations) -> np.ndarray:
            nonlocal states
            outputs, states = self.outputs(batch, deterministic, states, first=states is None)
            return self.actions(outputs, len(batch.obs), deterministic)

        return act

    def likeliest(self, batch: Observations) -> np.ndarray:
        """The actions of a policy without a state."""
        return self.actions(self.outputs(batch, True)[0], len(batch.obs), True)

    def probabilities(self, batch: Observations) -> np.ndarray | None:
        """The probability of each flat action of the policy's space, if its output gives them."""
        outputs = self.outputs(batch, False)[0]
        shape = len(batch.obs), action_count(self.action_space)
        if isinstance(self.policy, StochasticPolicy):
            return _checked_probabilities(outputs[0], shape)
        tables = [table for output in outputs if (table := probabilities_in(output)) is not None]
        is_whole = len(tables) == len(outputs) and np.vstack(tables).shape == shape
        return np.vstack(tables) if is_whole else None


class _TorchModule:
    """Calls a module on tensors, in evaluation mode. Floats get the type of its weights."""

    def __init__(self, module: Any) -> None:
        self._module = module
        weights = [each for each in module.parameters() if each.is_floating_point()]
        self._like = {"device": weights[0].device, "dtype": weights[0].dtype} if weights else {}
        self._in_training = [each for each in module.modules() if getattr(each, "training", False)]

    def __call__(self, obs: Any, *state: Any, **keywords: Any) -> Any:
        import torch

        if "action_masks" in keywords:
            keywords["action_masks"] = self._tensors(keywords["action_masks"])
        for part in self._in_training:
            part.training = False
        try:
            with torch.no_grad():
                return self._module(self._tensors(obs), *state, **keywords)
        finally:
            for part in self._in_training:
                part.training = True

    def _tensors(self, obs: Any) -> Any:
        import torch

        if isinstance(obs, Mapping):
            return {key: self._tensors(part) for key, part in obs.items()}
        if isinstance(obs, tuple):
            return tuple(map(self._tensors, obs))
        tensor = torch.tensor(obs, device=self._like.get("device"))
        return tensor.to(**self._like) if tensor.is_floating_point() else tensor


def _detached(output: Any) -> Any:
    """A policy may reuse its array or its list for the next answer."""
    if isinstance(output, np.ndarray | list) or is_instance(output, "torch", "Tensor"):
        numbers = _numbers(output)
        return output if numbers is None else numbers.copy()
    return tuple(map(_detached, output)) if type(output) is tuple else output


def _numbers(value: Any) -> np.ndarray | None:
    """The numbers in an array of any library, device and precision; None for anything else."""
    if is_instance(value, "torch", "Tensor"):
        value = value.detach().cpu()
        value = value.double() if value.is_floating_point() else value
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        return None
    if array.dtype.kind in "iuf":
        return array
    is_narrow_float = array.dtype.kind == "V" and np.can_cast(array.dtype, float)  # as bfloat16
    return array.astype(float) if is_narrow_float else None


def _is_distribution(value: Any) -> bool:
    return is_instance(value, "torch.distributions", "Distribution")


def _read(output: Any, space: Any, count: int, deterministic: bool) -> np.ndarray:
    """A row for each of `count` observations. A tuple has one item for each part of the action."""
    if space.shape is None:  # a Dict or a Tuple
        if count == 1 and space.contains(output):
            return as_batch([output], space)
        raise _not_an_action(output, space, count)
    width = int(np.prod(space.shape))
    is_split = isinstance(output, tuple | list) and len(output) == width > 1
    parts = output if is_split else [output]
    columns = []
    for number, part in enumerate(parts):
        values = _drawn(part, space, number, deterministic) if _is_distribution(part) else part
        values = None if isinstance(values, tuple) else _numbers(values)
        if values is None or values.size * len(parts) != count * width:
            raise _not_an_action(output, space, count)
        if count > 1 and values.shape[0] != count:
            raise _not_an_action(output, space, count)
        columns.append(values.reshape(count, -1))
    actions = np.hstack(columns).reshape(count, *space.shape)
    if not isinstance(space, spaces.Box):
        return _whole_actions(actions, space)
    # A distribution may reach past the bounds, as in training. The environment then clips.
    if not np.isfinite(actions).all() or not all(map(_is_distribution, parts)):
        is_inside = abs(actions - actions.clip(space.low, space.high)) <= 1e-6
        if not is_inside.all():
            raise GridBalanceError(
                f"Malformed action {actions[(~is_inside).nonzero()[0][0]]}: give numbers within "
                f"{space}. If your training squashed or clipped them, do the same, as in: return "
                "torch.tanh(output), or: return output.clip(-1, 1)"
            )
    return actions


def _whole_actions(actions: np.ndarray, space: Any) -> np.ndarray:
    sizes = space.nvec if isinstance(space, spaces.MultiDiscrete) else space.n
    counted = actions - space.start
    if not (is_good := (counted >= 0) & (counted < sizes) & (counted == np.rint(counted))).all():
        raise GridBalanceError(
            f"Malformed action {actions[(~is_good).nonzero()[0][0]]}: give whole numbers within "
            f"{space}. A policy for GridBalanceContinuous-v0 needs `continuous=True`."
        )
    return actions.astype(np.int64, copy=False)


def _drawn(distribution: Any, space: Any, part: int, deterministic: bool) -> Any:
    """A sample or the mode. Over whole numbers, a distribution counts from the space's start."""
    _refuse_nan(distribution)
    value = _mode(distribution) if deterministic else distribution.sample()
    if not is_instance(distribution, "torch.distributions", "Categorical"):
        return value
    sizes = np.ravel(getattr(space, "nvec", getattr(space, "n", 0)))
    if distribution.param_shape[-1] != sizes[part]:
        return None
    return value + int(np.ravel(space.start)[part])


def _mode(distribution: Any) -> Any:
    """A squashed distribution gives its base's mode, as SAC does."""
    if is_instance(distribution, "torch.distributions", "Independent"):
        return _mode(distribution.base_dist)
    if is_instance(distribution, "torch.distributions", "TransformedDistribution"):
        value = _mode(distribution.base_dist)
        for transform in distribution.transforms:
            value = transform(value)
        return value
    try:
        return distribution.mode
    except NotImplementedError:
        raise GridBalanceError(
            f"Its {type(distribution).__name__} has no mode. Return the action to score, or give "
            "`deterministic=False`."
        ) from None


def _refuse_nan(distribution: Any) -> None:
    """A distribution with NaN parameters still has a mode, which means nothing."""
    for part in vars(distribution).values():
        if _is_distribution(part):
            _refuse_nan(part)
        elif is_instance(part, "torch", "Tensor") and part.isnan().any():
            raise GridBalanceError(
                f"The parameters of its {type(distribution).__name__} hold NaN. Check its weights."
            )


def _not_an_action(output: Any, space: Any, count: int) -> GridBalanceError:
    """The refusal, with the line that would make the usual outputs into actions."""
    numbers = None if isinstance(output, tuple) else _numbers(output)
    what = f"a {type(output).__name__}" if numbers is None else f"numbers of shape {numbers.shape}"
    if isinstance(output, tuple) and output and output[-1] is None:
        line = "score the model itself, and not its predict; or write: return output[0]"
    elif isinstance(output, tuple) and isinstance(space, spaces.Box):
        line = "for SAC's (mean, log_std), write: return torch.tanh(output[0])"
    elif isinstance(output, tuple):
        line = "if its first item is the action, write: return output[0]"
    elif isinstance(space, spaces.Discrete):
        line = "for scores or Q-values, write: return output.argmax(-1)"
    elif isinstance(space, spaces.MultiDiscrete) and len(space.nvec) == 2:
        orders = space.nvec[0]
        line = (
            f"for two heads of logits, write: return output[..., :{orders}].argmax(-1), "
            f"output[..., {orders}:].argmax(-1). For one flat action, give "
            "wrapper=gridbalance_env.FlatAction"
        )
    else:
        line = "return the action alone"
    asked = "one observation" if count == 1 else f"{count:,} observations"
    return GridBalanceError(
        f"For {asked} it returned {what}, and a policy returns actions of shape {space.shape} in "
        f"{space}, or torch distributions over them. To mend that, {line}"
    )


def probabilities_in(output: Any) -> np.ndarray | None:
    """Each flat action's probability, if an output is a `Categorical` for each part."""
    tables = []
    for part in output if isinstance(output, tuple | list) else [output]:
        if not is_instance(part, "torch.distributions", "Categorical"):
            return None
        tables.append(part.probs.detach().cpu().double().numpy().reshape(-1, part.param_shape[-1]))
        if np.isnan(tables[-1]).any():  # far quicker than asking torch
            _refuse_nan(part)
    return joint_probabilities(tables)


def _checked_probabilities(output: Any, shape: tuple[int, int]) -> np.ndarray:
    rows, count = shape
    if not count:
        raise GridBalanceError("A StochasticPolicy needs discrete actions. Use GridBalance-v0.")
    table = _numbers(output * 1 if isinstance(output, np.ndarray) else output)  # a mask counts
    if table is None or table.shape[:1] != (rows,) or table.size != rows * count:
        raise GridBalanceError(
            f"A StochasticPolicy must return a probability for each of the {count} flat actions of "
            f"each observation, as shape {shape}; got {None if table is None else table.shape}."
        )
    table = table.reshape(shape).astype(float)
    sums = table.sum(axis=1, keepdims=True)
    if not (table.min() >= 0 and abs(sums - 1).max() <= _ROUND_OFF):
        raise GridBalanceError(
            "A StochasticPolicy must return probabilities that are not negative, and that sum "
            "to 1 in each row. If these are logits, apply a softmax."
        )
    return table / sums

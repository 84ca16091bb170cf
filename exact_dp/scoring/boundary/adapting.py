"""`adapt`: the one function that finds what a user's object is, and how to call it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from exact_dp.scoring.boundary import distributions
from exact_dp.scoring.boundary.adapted import Act, Declared, Opaque
from exact_dp.scoring.boundary.calling import Convention, acting
from exact_dp.scoring.boundary.kinds import is_sb3_model
from exact_dp.scoring.boundary.libraries import TorchModule, TrainingNoise, is_stock_model
from exact_dp.scoring.boundary.probing import Probe, share_differing, watched
from exact_dp.scoring.boundary.signatures import keywords_of, parameters_of
from exact_dp.scoring.boundary.tracing import draws_made, seeded
from exact_dp.scoring.boundary.wrappers.wrapped_env import Observations, WrappedEnv
from exact_dp.scoring.declared import DeclaredPolicy, RecurrentPolicy, StochasticPolicy
from exact_dp.scoring.player import UNREPEATABLE
from gridbalance_env.support.errors import GridBalanceError

_RECURRENT = "It returns a state for its next call, so it has memory."
_HIDDEN_DRAWS = (
    "Its actions are drawn at random. They are scored exactly only if their probabilities are "
    "known, as from a torch Categorical or an exact_dp.StochasticPolicy."
)
_NO_DRAWS = UserWarning("`deterministic=False` changed none of its first actions.")


def adapt(
    policy: Any, env: WrappedEnv, deterministic: bool, streams: int, periods: int | None, seed: int
) -> Declared | Opaque:
    """What a policy is, for a run of this size. Only an undeclared one is probed."""
    if isinstance(policy, DeclaredPolicy):
        found = _as_declared(policy, env, deterministic)
        if found.answers:  # one more call costs nothing, and catches a declaration that is untrue
            found.fallback = replace(found, answers=None, obstacle=UNREPEATABLE)
            found.answers, found.holds = watched(found.answers, found.stochastic)
        return found
    if is_stock_model(policy):
        return _model(policy, env, deterministic, seed)
    with seeded(seed):
        return _probed(Probe(policy, env, streams, periods, seed), deterministic)


def _batched(env: WrappedEnv, keywords: frozenset[str]) -> Convention:
    if env.codec.continuous:
        keywords -= {"action_masks"}
    return Convention(env.observation_space, env.action_space, "batch", keywords, True)


def _as_declared(policy: DeclaredPolicy, env: WrappedEnv, deterministic: bool) -> Declared:
    function = TorchModule.around(policy.function)
    named = frozenset(parameter.name for parameter in parameters_of(function))
    convention = _batched(env, named & {"action_masks"})

    def declared(begin: Callable[[int], Act], returns: str, **more: Any) -> Declared:
        description = f"A {type(policy).__name__} that returns {returns}"
        terms: dict[str, Any] = {"masked": convention.masked, "cautions": convention.guesses}
        return Declared(begin=begin, description=description, **terms | more)

    if isinstance(policy, StochasticPolicy):
        table = distributions.checked_table(function, convention)
        draw = distributions.drawing(table, env.action_space)
        return declared(lambda _: draw, "probabilities", answers=table, stochastic=True)
    if isinstance(policy, RecurrentPolicy):
        return declared(
            lambda _: _recurrent(function, convention), "actions and a state", obstacle=_RECURRENT
        )
    if not deterministic:
        convention.guesses[str(_NO_DRAWS)] = _NO_DRAWS
    act = acting(function, convention)
    return declared(lambda _: act, "actions", answers=act)


def _recurrent(function: Callable[..., Any], convention: Convention) -> Act:
    state = None

    def step(obs: Any, **masks: Any) -> Any:
        nonlocal state
        output = function(obs, state, **masks)
        if not isinstance(output, tuple) or len(output) != 2:
            raise GridBalanceError("A RecurrentPolicy must return `(actions, next_state)`.")
        actions, state = output
        return actions

    return acting(step, convention)


def _model(model: Any, env: WrappedEnv, deterministic: bool, seed: int) -> Declared:
    """A model of stable-baselines3 keeps all its memory in the state that it returns."""
    if any(weights.isnan().any() for weights in model.policy.parameters()):
        raise GridBalanceError("Its weights hold NaN, so its training diverged. Train it again.")
    greedy = _batched(env, keywords_of(model))
    convention = replace(greedy, deterministic=deterministic)
    first = env.first_observations(greedy.masked)
    with seeded(seed):
        before = draws_made()
        is_recurrent = greedy.ask(model, first).state is not None
        draws = draws_made() != before  # as a network of the user's own may
    has_noise = model.use_sde and not deterministic
    returns = "actions and a state" if is_recurrent else "actions"
    found = Declared(
        begin=lambda _: acting(TrainingNoise(model) if has_noise else model, convention),
        description=_description(model, greedy, returns),
        obstacle=_RECURRENT if is_recurrent else _HIDDEN_DRAWS,
        masked=greedy.masked,
        cautions=greedy.guesses,
    )
    if is_recurrent or draws:
        return found
    if deterministic:
        return replace(found, answers=found.begin(0))
    if distributions.table_of(model, greedy, first) is None:
        return found
    return _with_table(found, model, greedy)


def _with_table(found: Declared, policy: Any, convention: Convention) -> Declared:
    """We draw from its probabilities, since its own code may toss one coin for a whole batch."""

    def table(batch: Observations) -> np.ndarray:
        if (known := distributions.table_of(policy, convention, batch)) is None:
            raise GridBalanceError(
                "It returns a distribution for some observations only. Return one for all of them."
            )
        return known

    draw = distributions.drawing(table, convention.action_space)
    return replace(found, begin=lambda _: draw, answers=table, stochastic=True)


def _probed(probe: Probe, deterministic: bool) -> Declared | Opaque:
    plain = replace(probe.plain, deterministic=deterministic)
    form = probe.calls[0].answer.form.replace("scores", "scores, of which the highest is taken,")
    returns = f"{form} and a state" if probe.has_state else form.rstrip(",")
    common: dict[str, Any] = {
        "description": _description(probe.policy, plain, returns),
        "masked": plain.masked,
        "generators": probe.generators,
        "cautions": plain.guesses,
    }
    opaque = Opaque(
        begin=lambda stream: acting(probe.snapshot.copy(stream), plain),
        obstacle=probe.obstacle or _HIDDEN_DRAWS,
        whole_batches=plain.form == "batch",
        memory_periods=probe.memory_periods,
        **common,
    )
    if not deterministic and not share_differing(*probe.repeated(plain)):
        plain.guesses[str(_NO_DRAWS)] = _NO_DRAWS
    if probe.obstacle:
        return opaque
    quickest = replace(probe.quickest(), deterministic=deterministic)
    if probe.has_state:
        found = Declared(begin=lambda _: acting(probe.original, quickest), **common)
        found.obstacle = _RECURRENT
    else:
        # A copy answers, so that the opaque policy can still start afresh if this proves wrong.
        found = Declared(begin=lambda _: acting(probe.policy, quickest, first=False), **common)
        found = replace(found, obstacle=_HIDDEN_DRAWS, assumption=probe.assumption)
    if deterministic and not probe.has_state:
        found.answers = found.begin(0)
    elif not deterministic and not probe.has_state and probe.shows_probabilities(quickest):
        found = _with_table(found, probe.policy, quickest)
    elif not deterministic and "deterministic" in plain.keywords:
        return opaque  # it draws for itself
    if found.answers:
        found.answers, repeats = watched(found.answers, found.stochastic, probe.generators)
        found.holds = lambda: repeats() and probe.still_repeats()
        found.fallback = replace(opaque, obstacle=UNREPEATABLE)
    return found


def _description(policy: Any, convention: Convention, returns: str) -> str:
    if is_sb3_model(policy):
        what = f"A stable-baselines3 {type(policy).__name__}"
    elif isinstance(policy, TorchModule):
        what = "A torch module"
    else:
        what = "An object's predict" if hasattr(policy, "predict") else "A function"
    return f"{what} that {'takes masks and ' if convention.masked else ''}returns {returns}"

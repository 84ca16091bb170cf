"""Play a policy as its owner would, one step at a time, and see what else it allows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exact_dp.scoring.adapters import probing
from exact_dp.scoring.adapters.calling import Call, Convention, playing
from exact_dp.scoring.adapters.outputs import other_environment
from exact_dp.scoring.adapters.signatures import keywords_of
from exact_dp.scoring.adapters.trying import find_convention
from exact_dp.scoring.copying import Snapshot
from exact_dp.scoring.kinds import is_sb3_model
from exact_dp.scoring.stacks.stack import Episodes, Stack, joined, started
from exact_dp.scoring.stacks.views import View, view_of
from gridbalance_env.simulation.rollout import run
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.errors import GridBalanceError

_BATCHED_CALLS = 288  # of a policy with memory, to see whether it keeps a batch's rows apart


@dataclass
class Findings:
    """What a policy's plain rollout shows.

    Attributes:
        snapshot: the policy as it was handed over.
        policy: the copy that played the rollout.
        plain: how its owner would call it.
        calls: those of the rollout.
        pure: whether the object answers alike whenever it is asked alike.
        memory_periods: if not, within how many periods that showed.
        changes_itself: whether acting leaves a trace in the object.
        has_state: whether it returns a state for its next call.
        copies_are_apart: whether its copies share neither memory nor random numbers.
        batch: a way to call it on many observations that gives the same actions, if there is one.
        view: its wrappers as functions, if they have no memory.
    """

    snapshot: Snapshot
    policy: Any
    plain: Convention
    calls: list[Call]
    pure: bool = True
    memory_periods: int = 0
    changes_itself: bool = False
    has_state: bool = False
    copies_are_apart: bool = True
    batch: Convention | None = None
    view: View | None = None


def examine(policy: Any, stack: Stack, streams: int, seed: int, lengths: list[int]) -> Findings:
    """Play a copy of the policy. The rollout is checked after each of the `lengths`, in periods."""
    snapshot = Snapshot(policy, seed)
    masked = "action_masks" in keywords_of(policy) and not stack.codec.continuous
    plain, width = _plain_convention(snapshot, stack, masked, streams, seed)
    simulator = started(stack.codec, width, seed)
    episodes = Episodes(stack, simulator, range(width), lengths[-1] + 1, seed)
    found = Findings(snapshot, snapshot.copy(), plain, [])
    _roll_out(found, stack, episodes, lengths)
    found.has_state = any(call.answer.state is not None for call in found.calls)
    if not found.pure:
        one, other = (playing(snapshot.copy(), plain) for _ in range(2))
        found.copies_are_apart = probing.copies_are_apart(one, other, found.calls[:_BATCHED_CALLS])
    batch = replace(plain, form="batch")
    if is_sb3_model(policy) or plain.form == "batch" or _acts_alike_in_batches(found, batch):
        found.batch = batch
    found.view = _view(stack, episodes, simulator, found.calls)
    return found


def _plain_convention(
    snapshot: Snapshot, stack: Stack, masked: bool, streams: int, seed: int
) -> tuple[Convention, int]:
    """The convention, and how many streams it needs at once."""

    def tried(width: int, *forms: Any) -> tuple[Convention, int]:
        simulator = started(stack.codec, width, seed)
        sight = Episodes(stack, simulator, range(width), 1, seed).sight(masked)
        return find_convention(snapshot.copy, stack, sight, forms), width

    try:
        return tried(1, "single", "row")
    except Exception as error:  # the policy is the user's code
        try:
            return tried(streams, "batch")
        except Exception:
            raise error from None


def _roll_out(found: Findings, stack: Stack, episodes: Episodes, lengths: list[int]) -> None:
    """Memory can take long to matter, so the run is asked again at ever greater lengths."""
    play = playing(found.policy, found.plain, repeatable=True)

    def step() -> None:
        call = play(episodes.sight(found.plain.masked))
        found.calls.append(call)
        try:
            episodes.step(call.answer.actions)
        except GridBalanceError:
            _check_kind_of_actions(stack, call.answer.actions, whole_run=False)
            raise

    step()  # a first call may set things up
    before = Snapshot(found.policy).content
    for length in lengths:
        is_last = length == lengths[-1] and len(lengths) > 1
        if is_last and not found.changes_itself:
            break  # the longest run is kept for a policy that gives cause
        while episodes.played < length:
            step()
        _check_kind_of_actions(stack, probing.actions_of(found.calls), whole_run=True)
        found.changes_itself = Snapshot(found.policy).content != before
        if not probing.answers_again(found.policy, found.plain, found.calls):
            found.pure = False
            found.memory_periods = 2 * length  # asking again has doubled the calls
            break


def _check_kind_of_actions(stack: Stack, actions: np.ndarray, whole_run: bool) -> None:
    """Refuse actions that can only have been meant for the other environment."""
    codec = stack.codec
    if stack.action_space != codec.action_space():
        return
    if codec.continuous:
        is_whole = bool((actions == np.rint(actions)).all())
        mistaken = whole_run and is_whole and actions.min() >= 0 and actions.max() > 1
    else:
        mistaken = actions.dtype.kind == "f" and abs(actions).max() <= 1
    if mistaken:
        raise other_environment(codec) from None


def _acts_alike_in_batches(found: Findings, batch: Convention) -> bool:
    if found.pure and not found.has_state:
        return probing.ignores_order(found.policy, batch, found.calls)
    if not found.copies_are_apart:
        return False  # a trial batch would spoil the memory that they share
    days = found.calls[:_BATCHED_CALLS]
    runs = [days]
    for number, calls in enumerate([days[::-1], days[1:]], 1):  # what other copies do on these
        play = playing(found.snapshot.copy(number), found.plain)
        runs.append([play(call.sight) for call in calls])
    return probing.keeps_streams_apart(playing(found.snapshot.copy(), batch), runs)


def _view(stack: Stack, episodes: Episodes, simulator: Simulator, calls: list[Call]) -> View | None:
    script = episodes.script()
    actions = iter(script)
    raw = [obs for obs, _, _ in run(lambda _: next(actions), simulator, len(script))]
    seen = joined([call.sight for call in calls])
    return view_of(
        stack, np.concatenate(raw), np.concatenate(script), seen, probing.actions_of(calls)
    )

"""What an agent shows of its own training: how long it was, and which run it came from."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

from agents.networks.agent import Agent
from agents.training import sb3_internals
from exact_dp.scoring import is_sb3_model
from gridbalance_env import GridBalanceError
from gridbalance_env.scenario.families import GridFamily
from gridbalance_env.scenario.family import Grids
from gridbalance_env.simulation.marks import marks_of


@dataclass(frozen=True)
class History:
    """One agent's training. Whatever it does not record is None.

    Attributes:
        steps: the environment steps, over all copies.
        rollout_steps: how many steps it takes at once. It can overshoot a limit by less than this.
        began: when its last call of `learn` began.
        progress: its counters, which differ between the checkpoints of a run.
        grids: the numbers of the family's grids that it trained on.
    """

    steps: int | None = None
    rollout_steps: int = 1
    seed: int | None = None
    began: float | None = None
    progress: tuple[int, int] | None = None
    grids: Grids | None = None

    def within(self, budget_steps: int) -> bool | None:
        """Whether training stopped with the rollout that reached the budget, or sooner."""
        if self.steps is None:
            return None
        return self.steps - self.rollout_steps < budget_steps


def history_of(policy: Any, stated_steps: int | None) -> History:
    """All that a policy's record, counters and spaces show."""
    if isinstance(policy, Agent):
        terms = policy.record.get("family", {})
    else:
        terms = marks_of(getattr(policy, "action_space", None)).get("Family", {})
    grids = None
    if terms.get("grids"):
        members = GridFamily(**terms)
        grids = (tuple(members.held_out()) or None) if members.scenarios else members.numbers
    return replace(_counted(policy, stated_steps), grids=grids)


def _counted(policy: Any, stated_steps: int | None) -> History:
    """A counter can be reset and a statement can be modest, so the greater of the two counts."""
    if isinstance(policy, Agent):
        record = policy.record
        steps = max(record["steps"], stated_steps or 0)
        return History(steps, record["settings"]["envs"], record["seed"])
    if not is_sb3_model(policy):
        counter = getattr(policy, "num_timesteps", None)
        return History(max(counter, stated_steps or 0) if counter else stated_steps)

    counter = policy.num_timesteps
    updates = sb3_internals.updates_made(policy)
    if hasattr(policy, "rollout_buffer"):
        rollout_steps = policy.n_envs * policy.n_steps
        rollouts = updates // getattr(policy, "n_epochs", 1)
        was_reset = rollouts * policy.n_steps > counter // policy.n_envs
    else:
        rollout_steps = policy.n_envs * getattr(getattr(policy, "train_freq", None), "frequency", 1)
        was_reset = False
    if stated_steps is not None:
        known = max(counter, stated_steps)
    else:
        known = None if was_reset or not counter else counter
    return History(known, rollout_steps, policy.seed, policy.start_time or None, (counter, updates))


def refuse_shared_runs(histories: dict[str, History]) -> None:
    """The agents of one grid, by name, stand for separate seeds. Checkpoints of a run do not."""
    for (first_name, first), (second_name, second) in combinations(histories.items(), 2):
        if first.began is not None and first.began == second.began:
            reason = "come from one call of learn"
        elif first.seed is not None and first.seed == second.seed:
            reason = f"both have the seed {first.seed}"
        elif first.seed is None and second.seed is None and first.progress != second.progress:
            reason = "have no seed, and trained for different lengths"
        else:
            continue
        raise GridBalanceError(
            f"{first_name} and {second_name} {reason}, so they may be checkpoints of one run. "
            "Give one agent for each run, and each run a seed of its own."
        )

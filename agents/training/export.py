"""Turn a learner into a stored agent, and check beforehand that this will be the same policy."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from agents.neural.agent import PATHWISE, Agent, FamilyAgent, PathwiseAgent
from agents.training import checkpoint
from agents.training.learner import Learner
from agents.training.plans import Plan
from gridbalance_env import GridBalanceError

_NEAR_TIES = 0.01  # round-off may tip this share of the choices
_ROUND_OFF = 1e-3  # of a continuous action


def agent_of(plan: Plan, learner: Learner, record: dict[str, Any]) -> Agent:
    """The network as it stands."""
    weights = learner.weights()
    if not all(np.isfinite(array).all() for array in weights.values()):
        raise GridBalanceError(
            "Training diverged. Lower learning_rate, and train again in another folder."
        )
    if plan.scenario is None:
        return FamilyAgent(weights, record)
    kind: Any = PathwiseAgent if plan.algo == PATHWISE else Agent
    return kind(plan.scenario, weights, record)


def check_export(plan: Plan, learner: Learner) -> None:
    """Refuse settings that a checkpoint or an agent file cannot hold. The learner is spent.

    A new network's outputs are near zero, where different policies act alike. So it is first given
    random weights, by way of a checkpoint.
    """
    generator = np.random.default_rng(0)

    def scrambled(leaf: Any) -> Any:
        if not isinstance(leaf, np.ndarray) or leaf.dtype.kind != "f":
            return leaf
        noise = generator.uniform(-1, 1, leaf.shape) * max(leaf.shape, default=1) ** -0.5
        return np.asarray(leaf + noise, leaf.dtype)

    try:
        state = learner.state()
        state["parameters"] = checkpoint.mapped(scrambled, state["parameters"])
        with tempfile.TemporaryDirectory() as folder:
            checkpoint.save(path := Path(folder, checkpoint.NAME), state, {"steps": 0})
            checkpoint.restore(path, learner)
        obs, own_actions = learner.own_actions()
        actions = agent_of(plan, learner, plan.terms()).predict(obs)[0]
    except (LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise _refusal(f"it cannot be stored ({type(error).__name__}: {error})") from error
    differs = (abs(actions - own_actions) > _ROUND_OFF).any(axis=1)
    if differs.mean() > _NEAR_TIES:
        raise _refusal(f"the stored agent acted otherwise in {differs.mean():.0%} of trial states")


def _refusal(reason: str) -> GridBalanceError:
    return GridBalanceError(
        f"An agent file cannot hold the model that these settings give: {reason}. Leave out the "
        "sb3 and policy settings that change its network. To keep them, train it with "
        "stable-baselines3 itself, and score that model."
    )

"""Read a policy's action probabilities, where its kind shows them."""

from dataclasses import replace
from typing import Any

import numpy as np

from exact_dp.scoring.adapters.calling import Convention
from exact_dp.scoring.kinds import is_instance, is_sb3_model
from exact_dp.scoring.stacks.stack import ObservationBatch
from exact_dp.scoring.stochastic_policy import Drawing
from gridbalance_env.simulation.probabilities import action_count, joint_probabilities


def table_of(policy: Any, convention: Convention, sight: ObservationBatch) -> np.ndarray | None:
    """The probability of each flat action of the policy's own space; None if that is unknown."""
    count = len(sight.obs)
    if convention.form != "batch" and count > 1:
        rows = [table_of(policy, convention, sight.rows(slice(n, n + 1))) for n in range(count)]
        known = [row for row in rows if row is not None]
        return np.vstack(known) if len(known) == count else None

    batched = replace(convention, form="batch")
    table: np.ndarray | None
    if isinstance(policy, Drawing):
        table = policy.probabilities(batched.arguments(sight)[0])
    elif is_sb3_model(policy):
        table = _table_of_model(policy, *batched.arguments(sight))
    else:
        table = _table_in(replace(convention, deterministic=False).call(policy, sight, None, False))
    is_whole = table is not None and table.shape == (count, action_count(convention.action_space))
    return table if is_whole else None


def _table_in(output: Any) -> np.ndarray | None:
    """From an output that begins with `Categorical`s."""
    parts = output if isinstance(output, tuple | list) else [output]
    tables = []
    for part in parts:
        if isinstance(part, tuple | list) and (inner := _table_in(part)) is not None:
            tables.append(inner)  # as from `predict`, which returns it beside a state
        elif is_instance(part, "torch.distributions", "Categorical"):
            probabilities = part.probs.detach().cpu().double().numpy()
            tables.append(probabilities.reshape(-1, part.param_shape[-1]))
        else:
            break
    return joint_probabilities(tables) if tables else None


def _table_of_model(model: Any, obs: Any, masks: np.ndarray | None) -> np.ndarray | None:
    """From a stable-baselines3 model without memory, unless it draws by a `predict` of its own."""
    import torch

    modules = (getattr(owner.predict, "__module__", "") for owner in (model, model.policy))
    if not all(module.startswith(("stable_baselines3.", "sb3_contrib.")) for module in modules):
        return None
    if hasattr(model, "exploration_rate"):
        greedy = model.policy.predict(obs, deterministic=True)[0]
        chosen = np.eye(model.action_space.n)[greedy]
        return (1 - model.exploration_rate) * chosen + model.exploration_rate / chosen.shape[1]
    if not hasattr(model.policy, "get_distribution"):
        return None
    model.policy.set_training_mode(False)  # as its `predict` does
    tensor = model.policy.obs_to_tensor(obs)[0]
    with torch.no_grad():
        found = model.policy.get_distribution(tensor, *([] if masks is None else [masks]))
    # MaskablePPO alone calls those of several parts `distributions`.
    return _table_in(getattr(found, "distributions", None) or found.distribution)
